use std::ops::Range;

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use crate::NONE;
use crate::sparse::Sparse;

/// Totals for each (slot, unit) pair that has rows, sorted by slot and then by unit.
///
/// It owns vectors when it is made, and borrows slices when a kernel reads it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cells<U, F> {
    /// Where each slot's cells start, and last where they all end.
    pub starts: U,
    pub units: U,
    /// `width` totals for each cell.
    pub values: F,
    pub width: usize,
}

pub type Table<'a> = Cells<&'a [u32], &'a [f64]>;

impl Cells<Vec<u32>, Vec<f64>> {
    pub fn view(&self) -> Table<'_> {
        Cells { starts: &self.starts, units: &self.units, values: &self.values, width: self.width }
    }
}

impl<'a> Table<'a> {
    pub fn slot_count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The units and the totals of a run of slots.
    #[inline(always)]
    pub(crate) fn slots(&self, slots: Range<usize>) -> (&'a [u32], &'a [f64]) {
        let (from, to) = (self.starts[slots.start] as usize, self.starts[slots.end] as usize);
        (&self.units[from..to], &self.values[from * self.width..to * self.width])
    }

    /// Each cell of a run of slots, as its unit and its totals.
    pub(crate) fn cells(&self, slots: Range<usize>) -> impl Iterator<Item = (u32, &'a [f64])> + use<'a> {
        let (units, values) = self.slots(slots);
        units.iter().copied().zip(values.chunks_exact(self.width))
    }

    /// The table of the rows of both, which have the same slots and terms.
    pub fn plus(&self, other: &Table) -> Cells<Vec<u32>, Vec<f64>> {
        let values = Vec::with_capacity(self.values.len().max(other.values.len()));
        let mut sum = Cells { starts: vec![0], units: Vec::new(), values, width: self.width };
        for slot in 0..self.slot_count() {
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

    /// The full-sample totals, slots × terms. Cells are added in the order that replicates add them,
    /// so a replicate that changes none of a slot's cells gives the very same total.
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

    /// For each domain of `levels` slots, the number of groups of units that hold members, which are
    /// the rows that the term `members` counts. A unit whose group is [`NONE`] is passed over.
    pub fn count_groups(&self, levels: usize, members: usize, groups: &[u32]) -> Vec<u32> {
        let domains = self.slot_count() / levels;
        let count = |seen: &mut Sparse<()>, domain: usize| {
            seen.clear();
            for (unit, values) in self.cells(domain * levels..(domain + 1) * levels) {
                if values[members] > 0.0 && groups[unit as usize] != NONE {
                    seen.entry(groups[unit as usize]);
                }
            }
            seen.iter().len() as u32
        };
        let tasks = (0..domains).into_par_iter().with_min_len(domains / 16);
        tasks.map_init(|| Sparse::new(groups.len()), count).collect()
    }
}
