//! Replicate factors, replicate weights and replicate totals.
//!
//! A [`Scheme`] gives one factor for each PSU in each replicate. A row's replicate weight is its main weight, times the
//! factor of its PSU, times the factor of each weighting step. [`Weights`] keeps these apart and multiplies them for a
//! block of rows and a tile of replicates at a time, so no matrix of rows × replicates is ever needed.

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

use crate::aggregate::UnitTotalsView;
use crate::{Result, Run};
pub use lanes::{LANES, Lanes};
pub(crate) use selection::{SelectedWeights, SelectionReader};
pub(crate) use tile::Tile;
pub use totals::row_totals;
pub use weights::{Source, Weights};

/// A replication scheme: a source of factors, one for each PSU in each replicate. It computes them when asked, and
/// never holds the whole matrix.
pub trait Scheme: Send + Sync {
    /// The number of PSUs.
    fn psus(&self) -> usize;

    /// The number of replicates.
    fn replicates(&self) -> usize;

    /// Each replicate's coefficient cᵣ in the variance Σ cᵣ (θᵣ − θ)².
    fn coefficients(&self) -> Vec<f64>;

    /// Writes each PSU's factors in the [`LANES`] replicates from `first`. Lanes past the last
    /// replicate get any finite value.
    fn fill(&self, run: &Run, first: usize, factors: &mut [Lanes]);

    /// Splits the PSUs into ranges whose factors can be computed separately, so that they fit in the cache. Each range
    /// but the last has at least `min_psus` PSUs.
    fn sections(&self, _min_psus: usize) -> Vec<Range<usize>> {
        std::iter::once(0..self.psus()).collect()
    }

    /// Does the same as [`Self::fill`] for the PSUs of one section.
    fn fill_section(&self, run: &Run, first: usize, _psus: &Range<usize>, factors: &mut [Lanes]) {
        self.fill(run, first, factors);
    }

    /// The replicate totals of the table's first `terms` terms, as (slots × terms) × replicates.
    fn totals(&self, run: &Run, table: &UnitTotalsView, terms: usize) -> Result<Array2<f64>> {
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
    /// Takes each stratum's number of PSUs and its finite population correction. A stratum of one PSU is given no
    /// variance, whatever its correction.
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

    /// The strata that contribute to the variance, each with its index among all the strata.
    fn with_variance(&self) -> impl Iterator<Item = (usize, &Stratum)> {
        self.0.iter().enumerate().filter(|(_, stratum)| stratum.fpc > 0.0)
    }

    /// Gives the factor 1 to the PSUs of the strata that contribute no variance.
    fn fill_without_variance(&self, factors: &mut [Lanes]) {
        for stratum in self.0.iter().filter(|stratum| stratum.fpc <= 0.0) {
            factors[stratum.psus.clone()].fill(Lanes::splat(1.0));
        }
    }
}
