//! The delete-one jackknife and the paired jackknife.

use std::ops::Range;

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::Variant;
use crate::aggregate::UnitTotalsView;
use crate::memory::zeros;
use crate::replicate::random::Stream;
use crate::replicate::{LANES, Lanes, Scheme, Strata, Stratum};
use crate::{Result, Run};

/// A stratified jackknife (Wolter 2007, chapter 4). Each replicate gives one PSU the factor 0, the other PSUs of its
/// stratum n / (n − 1), and all other strata 1.
pub struct Jackknife {
    psus: usize,
    drops: Vec<DroppedPsu>,
    /// The number of replicates in one set. A paired jackknife with its complements has two sets, and the others have
    /// one. Within a set, the replicates are in the order of their strata.
    set_size: usize,
}

/// One replicate: the PSU that it drops, and the range of the PSUs of that stratum.
struct DroppedPsu {
    psu: usize,
    stratum: Range<usize>,
    coefficient: f64,
}

impl DroppedPsu {
    fn new(stratum: &Stratum, psu: usize, share: f64) -> Self {
        Self { psu, stratum: stratum.psus.clone(), coefficient: stratum.fpc * share }
    }

    /// The factor of the stratum's other PSUs.
    fn kept_factor(&self) -> f64 {
        self.stratum.len() as f64 / (self.stratum.len() - 1) as f64
    }
}

impl Jackknife {
    /// Drops every PSU in turn, with c = (1 − f) (n − 1) / n.
    pub fn delete_one(strata: &Strata) -> Self {
        let drops: Vec<_> = (strata.with_variance())
            .flat_map(|(_, stratum)| {
                let size = stratum.psus.len() as f64;
                stratum.psus.clone().map(move |psu| DroppedPsu::new(stratum, psu, (size - 1.0) / size))
            })
            .collect();
        Self { psus: strata.psus(), set_size: drops.len(), drops }
    }

    /// Kish and Frankel's (1974) jackknife for strata of two PSUs, with one replicate for each stratum and c = 1 − f.
    /// It drops the first PSU, or with a seed a random one. The complement drops the other.
    pub fn paired(strata: &Strata, seed: Option<u64>, variant: Variant) -> Self {
        let share = 1.0 / variant.signs().len() as f64;
        let drops = variant.signs().iter().flat_map(|&sign| {
            strata.with_variance().map(move |(index, stratum)| {
                let first = seed.map_or(0, |seed| Stream::of_stratum(seed, index).permutation(2)[0]);
                let dropped = if sign < 0.0 { 1 - first } else { first };
                DroppedPsu::new(stratum, stratum.psus.start + dropped, share)
            })
        });
        Self { psus: strata.psus(), drops: drops.collect(), set_size: strata.with_variance().count() }
    }

    /// Writes one term's total in each replicate of a set, by updating the full-sample total. `units` has the PSU of
    /// each cell, and `value` gives the term's total in a cell.
    ///
    /// With the totals T of the sample, Tₕ of the stratum and t of the dropped PSU,
    ///
    /// ```text
    /// Tᵣ = (T − Tₕ) + (Tₕ − t) n / (n − 1)
    /// ```
    ///
    /// In this form, both differences are exactly 0 if the dropped PSU is the only one with a value. So a domain that
    /// the replicate leaves empty gets a total of exactly 0.
    fn fill_totals(drops: &[DroppedPsu], units: &[u32], value: impl Fn(usize) -> f64, out: &mut [f64]) {
        let total = (0..units.len()).fold(0.0, |sum, cell| sum + value(cell));
        out.fill(total);
        let mut cell = 0;
        let mut replicate = 0;
        // Only the replicates of the strata that have cells differ from the full sample.
        while cell < units.len() {
            replicate += drops[replicate..].partition_point(|drop| drop.stratum.end <= units[cell] as usize);
            let Some(stratum) = drops.get(replicate).map(|drop| &drop.stratum) else { break };
            cell += units[cell..].partition_point(|&unit| (unit as usize) < stratum.start);
            let end = cell + units[cell..].partition_point(|&unit| (unit as usize) < stratum.end);
            let stratum_total = (cell..end).fold(0.0, |sum, cell| sum + value(cell));
            while let Some(drop) = drops.get(replicate).filter(|drop| drop.stratum == *stratum) {
                while cell < end && (units[cell] as usize) < drop.psu {
                    cell += 1;
                }
                let psu_total = if cell < end && units[cell] as usize == drop.psu { value(cell) } else { 0.0 };
                out[replicate] = (total - stratum_total) + (stratum_total - psu_total) * drop.kept_factor();
                replicate += 1;
            }
            cell = end;
        }
    }
}

impl Scheme for Jackknife {
    fn psus(&self) -> usize {
        self.psus
    }

    fn replicates(&self) -> usize {
        self.drops.len()
    }

    fn coefficients(&self) -> Vec<f64> {
        self.drops.iter().map(|drop| drop.coefficient).collect()
    }

    fn fill(&self, _: &Run, first: usize, factors: &mut [Lanes]) {
        factors.fill(Lanes::splat(1.0));
        for (lane, drop) in self.drops[first..].iter().take(LANES).enumerate() {
            let kept_factor = drop.kept_factor();
            factors[drop.stratum.clone()].iter_mut().for_each(|factor| factor[lane] = kept_factor);
            factors[drop.psu][lane] = 0.0;
        }
    }

    fn totals(&self, run: &Run, table: &UnitTotalsView, terms: usize) -> Result<Array2<f64>> {
        let mut totals = zeros((table.slot_count() * terms, self.drops.len()))?;
        if self.set_size == 0 {
            return Ok(totals);
        }
        run.plan(totals.nrows());
        totals.axis_iter_mut(Axis(0)).into_par_iter().enumerate().try_for_each(|(index, row)| {
            let (units, values) = table.slots(index / terms..index / terms + 1);
            let row = row.into_slice().expect("rows are contiguous");
            for (drops, out) in self.drops.chunks(self.set_size).zip(row.chunks_mut(self.set_size)) {
                Self::fill_totals(drops, units, |cell| values[cell * table.width + index % terms], out);
            }
            run.step()
        })?;
        Ok(totals)
    }
}
