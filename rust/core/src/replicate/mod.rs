//! Replicate factors, weights and totals.

mod condense;
mod lanes;
pub(crate) mod random;
pub mod schemes;
mod selection;
mod supplied;
mod tile;
mod totals;
mod weights;

use std::ops::Range;

use ndarray::Array2;

use crate::aggregate::Table;
use crate::{Result, Run};
pub use lanes::{LANES, Lanes};
pub(crate) use selection::{Reader, Selection};
pub(crate) use tile::Tile;
pub use totals::row_totals;
pub use weights::{Source, Weights};

/// A source of replicate factors, one for each PSU. It never holds the matrix of them.
pub trait Scheme: Send + Sync {
    fn psus(&self) -> usize;

    fn replicates(&self) -> usize;

    /// Each replicate's c in the variance Σ c (θᵣ − θ)².
    fn coefficients(&self) -> Vec<f64>;

    /// Writes each PSU's factors in the [`LANES`] replicates from `first`. Lanes past the last
    /// replicate get any finite value.
    fn fill(&self, run: &Run, first: usize, factors: &mut [Lanes]);

    /// Cuts the PSUs into runs whose factors can be made apart, all but the last of at least `least` PSUs.
    fn sections(&self, _least: usize) -> Vec<Range<usize>> {
        std::iter::once(0..self.psus()).collect()
    }

    /// As [`Self::fill`], for one of the sections.
    fn fill_section(&self, run: &Run, first: usize, _psus: &Range<usize>, factors: &mut [Lanes]) {
        self.fill(run, first, factors);
    }

    /// The totals of the first `terms` terms, as (slots × terms) × replicates.
    fn totals(&self, run: &Run, table: &Table, terms: usize) -> Result<Array2<f64>> {
        totals::table_totals(run, self, table, terms)
    }
}

/// A stratum whose PSUs are numbered consecutively.
#[derive(Clone, Debug)]
struct Stratum {
    psus: Range<usize>,
    /// The finite population correction 1 − f. With 0, the stratum's factors are all 1.
    fpc: f64,
}

/// The strata of a design, in the order of their labels.
#[derive(Clone, Debug)]
pub struct Strata(Vec<Stratum>);

impl Strata {
    /// A stratum of one PSU is given no variance, whatever its correction.
    pub fn new(sizes: &[u32], fpc: &[f64]) -> Self {
        let strata = sizes.iter().zip(fpc).scan(0, |end, (&size, &fpc)| {
            let start = std::mem::replace(end, *end + size as usize);
            Some(Stratum { psus: start..*end, fpc: if size > 1 { fpc } else { 0.0 } })
        });
        Self(strata.collect())
    }

    fn psus(&self) -> usize {
        self.0.last().map_or(0, |stratum| stratum.psus.end)
    }

    /// The strata that have variance, each with its number among all strata.
    fn varying(&self) -> impl Iterator<Item = (usize, &Stratum)> {
        self.0.iter().enumerate().filter(|(_, stratum)| stratum.fpc > 0.0)
    }

    /// Gives factor 1 to the PSUs of the other strata.
    fn fill_fixed(&self, factors: &mut [Lanes]) {
        for stratum in self.0.iter().filter(|stratum| stratum.fpc <= 0.0) {
            factors[stratum.psus.clone()].fill(Lanes::splat(1.0));
        }
    }
}
