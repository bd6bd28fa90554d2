//! Replicate totals: a sparse table of values times a tile of factors.

use std::ops::Range;

use ndarray::{Array2, ArrayViewMut2, Axis};
use rayon::prelude::*;

use super::condense::Condensed;
use super::{LANES, Lanes, Scheme, Weights};
use crate::aggregate::{Rows, Table, zero_if_nan};
use crate::column::{BLOCK, pieces};
use crate::memory::{defaults, zeros};
use crate::threads::{parts, tasks};
use crate::{Result, Run};

/// Adds to `totals[k]`, for each cell, its term `k` times the factors of its unit. Those start with unit `from`.
#[inline(always)]
fn accumulate(units: &[u32], values: &[f64], width: usize, from: usize, factors: &[Lanes], totals: &mut [Lanes]) {
    /// `N` terms in `W` lanes at a time, with the sums held in 12 of the 16 registers that AVX2 has.
    #[inline(always)]
    fn group<const N: usize, const W: usize>(
        units: &[u32],
        values: &[f64],
        width: usize,
        from: usize,
        factors: &[Lanes],
        totals: &mut [Lanes],
    ) {
        for part in 0..LANES / W {
            let mut sums: [[f64; W]; N] = std::array::from_fn(|term| totals[term].as_chunks().0[part]);
            for (cell, &unit) in units.iter().enumerate() {
                let (factors, values) =
                    (factors[unit as usize - from].as_chunks::<W>().0[part], &values[cell * width..][..N]);
                for term in 0..N {
                    for lane in 0..W {
                        sums[term][lane] += values[term] * factors[lane];
                    }
                }
            }
            for term in 0..N {
                totals[term].as_chunks_mut().0[part] = sums[term];
            }
        }
    }

    if units.is_empty() {
        return;
    }
    for (index, totals) in totals.chunks_mut(6).enumerate() {
        let values = &values[6 * index..];
        match totals.len() {
            6 => group::<6, 8>(units, values, width, from, factors, totals),
            5 => group::<5, 8>(units, values, width, from, factors, totals),
            4 => group::<4, 8>(units, values, width, from, factors, totals),
            3 => group::<3, 8>(units, values, width, from, factors, totals),
            2 => group::<2, LANES>(units, values, width, from, factors, totals),
            _ => group::<1, LANES>(units, values, width, from, factors, totals),
        }
    }
}

/// Copies a tile's totals to its columns of the result.
fn store(totals: &[Lanes], mut out: ArrayViewMut2<f64>) {
    for (row, totals) in out.rows_mut().into_iter().zip(totals) {
        let row = row.into_slice().expect("rows are contiguous");
        row.copy_from_slice(&totals[..row.len()]);
    }
}

/// The PSUs whose factors in one tile fit in the second-level cache.
const SECTION: usize = 2048;

/// The totals in each replicate of a scheme, from the table of PSU totals.
pub(super) fn table_totals(
    run: &Run,
    scheme: &(impl Scheme + ?Sized),
    table: &Table,
    terms: usize,
) -> Result<Array2<f64>> {
    let mut result = zeros((table.slot_count() * terms, scheme.replicates()))?;
    let (series, tiles) = (result.nrows(), scheme.replicates().div_ceil(LANES));
    // Every section visits every slot, so it must have more PSUs than there are slots.
    let sections = scheme.sections(SECTION.max(8 * table.slot_count()));
    let longest = sections.iter().map(Range::len).max().unwrap_or(0);
    // The tiles that use a section's totals while they are in the cache.
    let batch = (tiles / (4 * rayon::current_num_threads())).clamp(1, sections.len().min(4));
    run.plan(tiles.div_ceil(batch));
    let scratch = || Ok((defaults::<Lanes>(longest)?, defaults::<Lanes>(batch * series)?));
    // A bridge makes one scratch for each thread.
    result.axis_chunks_iter_mut(Axis(1), batch * LANES).enumerate().par_bridge().try_for_each_init(
        scratch,
        |scratch: &mut Result<_>, (index, mut out)| {
            let (factors, totals) = scratch.as_mut().map_err(|error| error.clone())?;
            totals.fill(Lanes::default());
            let (mut done, mut cells) = (vec![0; table.slot_count()], Vec::new());
            for psus in &sections {
                cells.clear();
                cells.extend(done.iter_mut().enumerate().map(|(slot, done)| {
                    let ((units, values), from) = (table.slots(slot..slot + 1), *done);
                    *done += units[from..].partition_point(|&unit| (unit as usize) < psus.end);
                    (&units[from..*done], &values[from * table.width..])
                }));
                for tile in 0..out.ncols().div_ceil(LANES) {
                    let factors = &mut factors[..psus.len()];
                    scheme.fill_section(run, (index * batch + tile) * LANES, psus, factors);
                    run.vectorized(
                        #[inline(always)]
                        || {
                            for ((units, values), totals) in cells.iter().zip(totals[tile * series..].chunks_mut(terms))
                            {
                                accumulate(units, values, table.width, psus.start, factors, totals);
                            }
                        },
                    );
                }
            }
            for (tile, out) in out.axis_chunks_iter_mut(Axis(1), LANES).enumerate() {
                store(&totals[tile * series..], out);
            }
            run.step()
        },
    )?;
    Ok(result)
}

/// The rows that are sorted by slot at a time. Their weights in one tile fit in the second-level cache.
const PAGE: usize = 4 * BLOCK;

/// The replicates that share one sorting of the rows: eight tiles, unless their factors take too much memory.
fn batch_size(weights: &Weights) -> usize {
    LANES * ((1 << 19) / weights.units().max(1)).clamp(1, 8)
}

/// A page of rows as a table in which each row is a cell, and its place in the page its unit.
struct Page {
    /// For each slot 0, except while a page is loaded. The last is for the rows that are left out.
    cursors: Vec<u32>,
    slots: Vec<(usize, Range<usize>)>,
    units: Vec<u32>,
    values: Vec<f64>,
}

impl Page {
    fn new(rows: &Rows) -> Self {
        let values = vec![0.0; PAGE * rows.terms.len()];
        Self { cursors: vec![0; rows.slot_count + 1], slots: Vec::new(), units: vec![0; PAGE], values }
    }

    fn load(&mut self, run: &Run, rows: &Rows, page: Range<usize>) {
        let (cursors, width) = (self.cursors.as_mut_slice(), rows.terms.len());
        let slots = || rows.slots[page.clone()].iter().map(|&slot| rows.slot_count.min(slot as usize));
        self.slots.clear();
        for slot in slots() {
            if cursors[slot] == 0 {
                self.slots.push((slot, 0..0));
            }
            cursors[slot] += 1;
        }
        let mut end = 0;
        for (slot, cells) in &mut self.slots {
            *cells = end..end + std::mem::replace(&mut cursors[*slot], end as u32) as usize;
            end = cells.end;
        }
        let (mut cells, mut scratch, mut values) = ([0; PAGE], [0.0; BLOCK], [0.0; BLOCK]);
        for ((unit, cell), slot) in (0..).zip(&mut cells).zip(slots()) {
            (*cell, self.units[cursors[slot] as usize]) = (cursors[slot] as usize * width, unit);
            cursors[slot] += 1;
        }
        self.slots.iter().for_each(|(slot, _)| cursors[*slot] = 0);
        self.slots.retain(|(slot, _)| *slot < rows.slot_count);
        for (block, cells) in pieces(page, BLOCK).zip(cells.chunks(BLOCK)) {
            for (index, term) in rows.terms.iter().enumerate() {
                let (values, out) = (&mut values[..block.len()], &mut self.values[index..]);
                run.vectorized(
                    #[inline(always)]
                    || {
                        term.read(rows.columns, block.start, &mut scratch, values);
                        values.iter_mut().for_each(|value| *value = zero_if_nan(*value));
                    },
                );
                cells.iter().zip(&*values).for_each(|(&cell, &value)| out[cell] = value);
            }
        }
    }
}

/// The totals in each replicate, as (slots × terms) × replicates, for weights that differ within PSUs.
pub fn row_totals(run: &Run, weights: &Weights, rows: &Rows) -> Result<Array2<f64>> {
    match Condensed::new(run, weights, rows)? {
        Some(cells) => page_totals(run, &cells.weights, &cells.rows()),
        None => page_totals(run, weights, rows),
    }
}

fn page_totals(run: &Run, weights: &Weights, rows: &Rows) -> Result<Array2<f64>> {
    let width = rows.terms.len();
    let series = rows.slot_count * width;
    let mut result = zeros((series, weights.replicates()))?;
    let (parts, size) = (parts(rows.slots.len(), series * 8), batch_size(weights));
    let pages: usize = parts.iter().map(|part| part.len().div_ceil(PAGE)).sum();
    run.plan(pages * weights.replicates().div_ceil(size));
    let batches = tasks(result.axis_chunks_iter_mut(Axis(1), size)).enumerate();
    batches.filter(|_| series > 0).try_for_each(|(batch, mut out)| {
        let firsts = (0..out.ncols()).step_by(LANES).map(|offset| batch * size + offset);
        let tiles: Vec<_> = firsts.map(|first| weights.tile(run, first)).collect();
        let add_part = |part: &Range<usize>| {
            let mut totals = defaults::<Lanes>(tiles.len() * series)?;
            let (mut page, mut factors) = (Page::new(rows), vec![Lanes::default(); PAGE]);
            for range in pieces(part.clone(), PAGE) {
                page.load(run, rows, range.clone());
                for (tile, totals) in tiles.iter().zip(totals.chunks_mut(series)).filter(|_| !page.slots.is_empty()) {
                    tile.read(run, range.start, &mut factors[..range.len()]);
                    run.vectorized(
                        #[inline(always)]
                        || {
                            for (slot, cells) in &page.slots {
                                let (units, values) = (&page.units[cells.clone()], &page.values[cells.start * width..]);
                                accumulate(units, values, width, 0, &factors, &mut totals[slot * width..][..width]);
                            }
                        },
                    );
                }
                run.step()?;
            }
            Ok(totals)
        };
        let partials = tasks(&parts).map(add_part).collect::<Result<Vec<_>>>()?;
        let totals = partials.into_iter().reduce(|mut totals, part| {
            totals.iter_mut().zip(&part).for_each(|(total, part)| total.add_scaled(1.0, part));
            totals
        });
        for (totals, out) in totals.unwrap_or_default().chunks(series).zip(out.axis_chunks_iter_mut(Axis(1), LANES)) {
            store(totals, out);
        }
        Ok(())
    })?;
    Ok(result)
}
