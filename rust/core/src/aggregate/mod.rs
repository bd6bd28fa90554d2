//! One pass from unsorted rows to totals per (slot, unit).

mod table;
mod terms;

use std::ops::Range;

use rayon::prelude::*;

use crate::column::{BLOCK, pieces};
use crate::encode::{Codes, nest};
use crate::threads::{gather, parts, tasks};
use crate::{Column, Result, Run};
pub use table::{Cells, Table};
pub(crate) use terms::zero_if_nan;
pub use terms::{Rows, Term};

/// The most terms that one task adds side by side: a cache line for each cell.
const GROUP: usize = 8;

/// Adds up each term, times `weight`, for every (slot, unit) pair. `units` lie below `unit_count`.
pub fn aggregate(
    run: &Run,
    rows: &Rows,
    weight: &Column,
    units: &[u32],
    unit_count: usize,
) -> Result<Cells<Vec<u32>, Vec<f64>>> {
    let cells = nest(run, rows.slots, units, unit_count)?;
    let (parts, width) = (parts(units.len(), cells.count), rows.terms.len());
    // Where the parts are too few, the threads share out the terms, which changes no sum.
    let groups = width.div_ceil(GROUP).next_multiple_of(rayon::current_num_threads().div_ceil(parts.len().max(1)));
    let size = width.div_ceil(groups).next_multiple_of(2);
    let add_part = [add_part::<2>, add_part::<4>, add_part::<6>, add_part::<GROUP>][size / 2 - 1];
    run.plan(parts.len() * width.div_ceil(size));
    let add_group = |terms: &[Term]| {
        let add = |part| add_part(run, rows.columns, terms, weight, &cells, part);
        tasks(&parts).map(add).collect::<Result<Vec<_>>>()
    };
    let groups = tasks(rows.terms.par_chunks(size)).map(add_group).collect::<Result<Vec<_>>>()?;

    let mut values = vec![0.0; cells.count * width];
    values.par_chunks_mut(width).with_min_len(BLOCK).enumerate().for_each(|(cell, totals)| {
        for (totals, parts) in totals.chunks_mut(size).zip(&groups) {
            for part in parts {
                totals.iter_mut().zip(&part[cell * size..]).for_each(|(total, value)| *total += value);
            }
        }
    });
    let examples = cells.examples();
    let slots = gather(rows.slots, &examples);
    let starts = (0..=rows.slot_count).map(|slot| slots.partition_point(|&own| (own as usize) < slot) as u32);
    Ok(Cells { starts: starts.collect(), units: gather(units, &examples), values, width })
}

/// The totals of at most `N` terms in some rows, as cells × `N`.
fn add_part<const N: usize>(
    run: &Run,
    columns: &[Column],
    terms: &[Term],
    weight: &Column,
    cells: &Codes,
    part: &Range<usize>,
) -> Result<Vec<f64>> {
    // Rows that are left out go to one more cell, which spares the loop a branch.
    let mut totals = vec![[0.0; N]; cells.count + 1];
    let (mut weights, mut scratch, mut values) = ([0.0; BLOCK], [0.0; BLOCK], [[0.0; BLOCK]; N]);
    for block in pieces(part.clone(), BLOCK) {
        run.check()?;
        run.vectorized(
            #[inline(always)]
            || {
                let weights = &mut weights[..block.len()];
                weight.read(block.start, weights);
                for (term, values) in terms.iter().zip(&mut values) {
                    term.read(columns, block.start, &mut scratch, &mut values[..block.len()]);
                    for (value, &weight) in values.iter_mut().zip(&*weights) {
                        *value = zero_if_nan(*value * if term.counts { f64::from(weight != 0.0) } else { weight });
                    }
                }
                let (totals, last) = (totals.as_mut_slice(), cells.count);
                for (row, &cell) in (0..BLOCK).zip(&cells.codes[block]) {
                    let total = &mut totals[last.min(cell as usize)];
                    *total = std::array::from_fn(|term| total[term] + values[term][row]);
                }
            },
        );
    }
    run.step().map(|()| totals.into_flattened())
}
