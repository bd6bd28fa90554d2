//! Adds up the rows, in one pass and in any order, to the weighted totals of each (slot, unit) pair.

mod table;
mod terms;

use std::ops::Range;

use rayon::prelude::*;

use crate::column::{BLOCK_ROWS, split_range};
use crate::encode::{Codes, nest};
use crate::threads::{gather, split_rows, tasks};
use crate::{Column, Result, Run};
pub use table::{UnitTotals, UnitTotalsBase, UnitTotalsView};
pub(crate) use terms::zero_if_nan;
pub use terms::{RowTerms, Term};

/// The most terms that one task adds side by side. A cell's totals of that many fill one cache line.
const MAX_GROUP_TERMS: usize = 8;

/// Adds up each term, times `weight`, in every (slot, unit) pair that has rows. `units` has each row's unit, as a code
/// below `unit_count`.
pub fn aggregate(run: &Run, rows: &RowTerms, weight: &Column, units: &[u32], unit_count: usize) -> Result<UnitTotals> {
    let cells = nest(run, rows.slots, units, unit_count)?;
    let parts = split_rows(units.len(), cells.count);
    let width = rows.terms.len();
    // If there are fewer parts than threads, the terms are split into more groups. That changes no sum, as each term is
    // added up on its own.
    let threads_per_part = rayon::current_num_threads().div_ceil(parts.len().max(1));
    let group_count = width.div_ceil(MAX_GROUP_TERMS).next_multiple_of(threads_per_part);
    let group_size = width.div_ceil(group_count).next_multiple_of(2);
    // The inner loop is compiled once for each even number of terms.
    let add_part = [add_part::<2>, add_part::<4>, add_part::<6>, add_part::<MAX_GROUP_TERMS>][group_size / 2 - 1];
    run.plan(parts.len() * width.div_ceil(group_size));
    let add_group = |terms: &[Term]| {
        let add = |part| add_part(run, rows.columns, terms, weight, &cells, part);
        tasks(&parts).map(add).collect::<Result<Vec<_>>>()
    };
    let groups = tasks(rows.terms.par_chunks(group_size)).map(add_group).collect::<Result<Vec<_>>>()?;

    // Add the partial totals in the order of the parts, whichever thread finished first.
    let mut values = vec![0.0; cells.count * width];
    values.par_chunks_mut(width).with_min_len(BLOCK_ROWS).enumerate().for_each(|(cell, totals)| {
        for (totals, parts) in totals.chunks_mut(group_size).zip(&groups) {
            for part in parts {
                totals.iter_mut().zip(&part[cell * group_size..]).for_each(|(total, value)| *total += value);
            }
        }
    });
    let examples = cells.example_rows();
    let slots = gather(rows.slots, &examples);
    let starts = (0..=rows.slot_count).map(|slot| slots.partition_point(|&code| (code as usize) < slot) as u32);
    Ok(UnitTotals { starts: starts.collect(), units: gather(units, &examples), values, width })
}

/// The totals of at most `N` terms over one part of the rows, as cells × `N`.
fn add_part<const N: usize>(
    run: &Run,
    columns: &[Column],
    terms: &[Term],
    weight: &Column,
    cells: &Codes,
    part: &Range<usize>,
) -> Result<Vec<f64>> {
    // Rows that are left out are added to one extra cell, so that the loop needs no branch.
    let mut totals = vec![[0.0; N]; cells.count + 1];
    let mut weights = [0.0; BLOCK_ROWS];
    let mut scratch = [0.0; BLOCK_ROWS];
    let mut values = [[0.0; BLOCK_ROWS]; N];
    for block in split_range(part.clone(), BLOCK_ROWS) {
        run.check()?;
        run.vectorized(
            #[inline(always)]
            || {
                let weights = &mut weights[..block.len()];
                weight.read(block.start, weights);
                for (term, values) in terms.iter().zip(&mut values) {
                    term.read(columns, block.start, &mut scratch, &mut values[..block.len()]);
                    for (value, &weight) in values.iter_mut().zip(&*weights) {
                        let multiplier = if term.counts { f64::from(weight != 0.0) } else { weight };
                        *value = zero_if_nan(*value * multiplier);
                    }
                }
                let totals = totals.as_mut_slice();
                let extra_cell = cells.count;
                for (row, &cell) in (0..BLOCK_ROWS).zip(&cells.codes[block]) {
                    let total = &mut totals[extra_cell.min(cell as usize)];
                    *total = std::array::from_fn(|term| total[term] + values[term][row]);
                }
            },
        );
    }
    run.step().map(|()| totals.into_flattened())
}
