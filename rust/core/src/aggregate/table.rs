//! The sparse table of totals by slot and unit, from which all variances of totals are computed.

use std::ops::Range;

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use crate::NONE;
use crate::sparse_vector::SparseVector;

/// The most tasks among which the domains are shared when groups are counted. Each allocates its own scratch.
const MAX_COUNTING_TASKS: usize = 16;

/// The totals of each cell, which is a (slot, unit) pair that has rows. The cells are sorted by slot and then by unit.
///
/// Use [`UnitTotals`], which owns its arrays, or [`UnitTotalsView`], which borrows them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UnitTotalsBase<U, F> {
    /// The index of each slot's first cell, followed by the number of cells.
    pub starts: U,
    /// The unit of each cell.
    pub units: U,
    /// The totals, as cells × terms.
    pub values: F,
    /// The number of terms.
    pub width: usize,
}

pub type UnitTotals = UnitTotalsBase<Vec<u32>, Vec<f64>>;
pub type UnitTotalsView<'a> = UnitTotalsBase<&'a [u32], &'a [f64]>;

impl UnitTotals {
    pub fn view(&self) -> UnitTotalsView<'_> {
        UnitTotalsView { starts: &self.starts, units: &self.units, values: &self.values, width: self.width }
    }
}

impl<'a> UnitTotalsView<'a> {
    pub fn slot_count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The units and the totals of the cells in a range of slots.
    #[inline(always)]
    pub(crate) fn slots(&self, slots: Range<usize>) -> (&'a [u32], &'a [f64]) {
        let from = self.starts[slots.start] as usize;
        let to = self.starts[slots.end] as usize;
        (&self.units[from..to], &self.values[from * self.width..to * self.width])
    }

    /// Iterates over the cells in a range of slots, and gives the unit and the totals of each.
    pub(crate) fn cells(&self, slots: Range<usize>) -> impl Iterator<Item = (u32, &'a [f64])> + use<'a> {
        let (units, values) = self.slots(slots);
        units.iter().copied().zip(values.chunks_exact(self.width))
    }

    /// The sum of two tables that have the same slots and terms, such as those of two batches of rows.
    pub fn plus(&self, other: &UnitTotalsView) -> UnitTotals {
        let values = Vec::with_capacity(self.values.len().max(other.values.len()));
        let mut sum = UnitTotals { starts: vec![0], units: Vec::new(), values, width: self.width };
        for slot in 0..self.slot_count() {
            // Merge the two lists of cells, each of which is sorted by unit.
            let mut both = [self.cells(slot..slot + 1).peekable(), other.cells(slot..slot + 1).peekable()];
            while let Some(unit) = both.iter_mut().filter_map(|cells| cells.peek().map(|cell| cell.0)).min() {
                let first = sum.values.len();
                sum.units.push(unit);
                sum.values.resize(first + self.width, 0.0);
                for (_, values) in both.iter_mut().filter_map(|cells| cells.next_if(|cell| cell.0 == unit)) {
                    sum.values[first..].iter_mut().zip(values).for_each(|(total, value)| *total += value);
                }
            }
            sum.starts.push(sum.units.len() as u32);
        }
        sum
    }

    /// The full-sample totals, as slots × terms. The cells are added in the same order as in a replicate, so a
    /// replicate that changes none of a slot's cells gives exactly the same total.
    pub fn totals(&self) -> Array2<f64> {
        let mut totals = Array2::zeros((self.slot_count(), self.width));
        totals.axis_iter_mut(Axis(0)).into_par_iter().enumerate().for_each(|(slot, row)| {
            let row = row.into_slice().expect("rows are contiguous");
            for (_, values) in self.cells(slot..slot + 1) {
                row.iter_mut().zip(values).for_each(|(total, value)| *total += value);
            }
        });
        totals
    }

    /// For each domain, the number of groups of units that hold members of it. With PSUs and with strata as the groups,
    /// these counts give the domain's degrees of freedom.
    ///
    /// A domain is `levels` consecutive slots, and its members are the rows that the term `members` counts. `groups`
    /// has the group of each unit, or [`NONE`] for a unit that is not to be counted.
    pub fn count_groups(&self, levels: usize, members: usize, groups: &[u32]) -> Vec<u32> {
        let domains = self.slot_count() / levels;
        let count = |seen: &mut SparseVector<()>, domain: usize| {
            seen.clear();
            for (unit, values) in self.cells(domain * levels..(domain + 1) * levels) {
                if values[members] > 0.0 && groups[unit as usize] != NONE {
                    seen.entry(groups[unit as usize]);
                }
            }
            seen.iter().len() as u32
        };
        let tasks = (0..domains).into_par_iter().with_min_len(domains / MAX_COUNTING_TASKS);
        tasks.map_init(|| SparseVector::new(groups.len()), count).collect()
    }
}
