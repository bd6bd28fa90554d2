//! Replicate totals, Tᵣ = Σᵢ fᵣᵢ tᵢ.
//!
//! With a scheme's own weights, i runs over the PSUs: tᵢ is a PSU's weighted total and fᵣᵢ its factor. With supplied
//! replicates or weighting steps, i runs over the rows: tᵢ is a row's value and fᵣᵢ its replicate weight. Either way,
//! it is the product of a sparse table of values with one tile of factors at a time.

use std::ops::Range;

use ndarray::{Array2, ArrayViewMut2, Axis};
use rayon::prelude::*;

use super::condense::Condensed;
use super::{LANES, Lanes, Scheme, Weights};
use crate::aggregate::{RowTerms, UnitTotalsView, zero_if_nan};
use crate::column::{BLOCK_ROWS, split_range};
use crate::memory::{defaults, zeros};
use crate::threads::{split_rows, tasks};
use crate::{Result, Run};

/// The least number of PSUs in a section. Their factors in one tile fit in the second-level cache.
const MIN_SECTION_PSUS: usize = 2048;
/// Every section visits every slot, so a section has at least this many PSUs for each slot.
const MIN_SECTION_PSUS_PER_SLOT: usize = 8;
/// The most tiles that use a section's totals while those are in the cache.
const MAX_TILES_PER_SECTION: usize = 4;
/// Tiles are batched only as far as each thread is left with this many tasks.
const MIN_TASKS_PER_THREAD: usize = 4;

/// The number of rows that are sorted by slot at a time. Their weights in one tile fit in the second-level cache.
const PAGE_ROWS: usize = 4 * BLOCK_ROWS;
/// The most tiles that share one sorting of the rows.
const MAX_TILES_PER_PAGE: usize = 8;
/// The most PSU factors that those tiles may hold together, which take 64 MiB.
const MAX_BATCH_FACTORS: usize = 1 << 19;

/// The most terms that the inner loop adds at a time.
const MAX_GROUP_TERMS: usize = 6;

/// Adds to `totals[k]` the sum over some cells of term `k` times the factor of the cell's unit. `values` has `width`
/// terms for each cell, and `factors` starts at the unit `first_unit`.
#[inline(always)]
fn accumulate(units: &[u32], values: &[f64], width: usize, first_unit: usize, factors: &[Lanes], totals: &mut [Lanes]) {
    /// Adds up `N` terms in `W` lanes at a time, so that the sums stay in at most 12 of the 16 registers of AVX2.
    #[inline(always)]
    fn add_group<const N: usize, const W: usize>(
        units: &[u32],
        values: &[f64],
        width: usize,
        first_unit: usize,
        factors: &[Lanes],
        totals: &mut [Lanes],
    ) {
        for part in 0..LANES / W {
            let mut sums: [[f64; W]; N] = std::array::from_fn(|term| totals[term].as_chunks().0[part]);
            for (cell, &unit) in units.iter().enumerate() {
                let factors = factors[unit as usize - first_unit].as_chunks::<W>().0[part];
                let values = &values[cell * width..][..N];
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
    for (index, totals) in totals.chunks_mut(MAX_GROUP_TERMS).enumerate() {
        let values = &values[MAX_GROUP_TERMS * index..];
        match totals.len() {
            6 => add_group::<6, 8>(units, values, width, first_unit, factors, totals),
            5 => add_group::<5, 8>(units, values, width, first_unit, factors, totals),
            4 => add_group::<4, 8>(units, values, width, first_unit, factors, totals),
            3 => add_group::<3, 8>(units, values, width, first_unit, factors, totals),
            2 => add_group::<2, LANES>(units, values, width, first_unit, factors, totals),
            _ => add_group::<1, LANES>(units, values, width, first_unit, factors, totals),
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

/// The totals in each replicate of a scheme, from the table of PSU totals.
pub(super) fn table_totals(
    run: &Run,
    scheme: &(impl Scheme + ?Sized),
    table: &UnitTotalsView,
    terms: usize,
) -> Result<Array2<f64>> {
    let mut result = zeros((table.slot_count() * terms, scheme.replicates()))?;
    let total_count = result.nrows();
    let tiles = scheme.replicates().div_ceil(LANES);
    let sections = scheme.sections(MIN_SECTION_PSUS.max(MIN_SECTION_PSUS_PER_SLOT * table.slot_count()));
    let longest_section = sections.iter().map(Range::len).max().unwrap_or(0);
    let max_batch = sections.len().min(MAX_TILES_PER_SECTION);
    let batch_tiles = (tiles / (MIN_TASKS_PER_THREAD * rayon::current_num_threads())).clamp(1, max_batch);
    run.plan(tiles.div_ceil(batch_tiles));
    let scratch = || Ok((defaults::<Lanes>(longest_section)?, defaults::<Lanes>(batch_tiles * total_count)?));
    // With `par_bridge`, rayon allocates the scratch once for each thread, and not once for each task.
    result.axis_chunks_iter_mut(Axis(1), batch_tiles * LANES).enumerate().par_bridge().try_for_each_init(
        scratch,
        |scratch: &mut Result<_>, (index, mut out)| {
            let (factors, totals) = scratch.as_mut().map_err(|error| error.clone())?;
            totals.fill(Lanes::default());
            // For each slot, the number of its cells that lie in earlier sections.
            let mut cells_done = vec![0; table.slot_count()];
            // For each slot, the units and the totals of its cells in this section.
            let mut cells = Vec::new();
            for psus in &sections {
                cells.clear();
                cells.extend(cells_done.iter_mut().enumerate().map(|(slot, cells_done)| {
                    let (units, values) = table.slots(slot..slot + 1);
                    let from = *cells_done;
                    *cells_done += units[from..].partition_point(|&unit| (unit as usize) < psus.end);
                    (&units[from..*cells_done], &values[from * table.width..])
                }));
                for tile in 0..out.ncols().div_ceil(LANES) {
                    let factors = &mut factors[..psus.len()];
                    scheme.fill_section(run, (index * batch_tiles + tile) * LANES, psus, factors);
                    run.vectorized(
                        #[inline(always)]
                        || {
                            let slot_totals = totals[tile * total_count..].chunks_mut(terms);
                            for ((units, values), totals) in cells.iter().zip(slot_totals) {
                                accumulate(units, values, table.width, psus.start, factors, totals);
                            }
                        },
                    );
                }
            }
            for (tile, out) in out.axis_chunks_iter_mut(Axis(1), LANES).enumerate() {
                store(&totals[tile * total_count..], out);
            }
            run.step()
        },
    )?;
    Ok(result)
}

/// The number of replicates that share one sorting of the rows.
fn batch_size(weights: &Weights) -> usize {
    LANES * (MAX_BATCH_FACTORS / weights.unit_count().max(1)).clamp(1, MAX_TILES_PER_PAGE)
}

/// Some consecutive rows, sorted by slot into the form that [`accumulate`] takes. Each row is a cell, and its position
/// in the page is its unit.
struct SortedPage {
    /// The counters of the counting sort, one for each slot and a last for the rows that are left out. They are all 0
    /// between loads.
    cursors: Vec<u32>,
    /// The slots that occur in the page, each with the range of its cells.
    slots: Vec<(usize, Range<usize>)>,
    units: Vec<u32>,
    values: Vec<f64>,
}

impl SortedPage {
    fn new(rows: &RowTerms) -> Self {
        let values = vec![0.0; PAGE_ROWS * rows.terms.len()];
        Self { cursors: vec![0; rows.slot_count + 1], slots: Vec::new(), units: vec![0; PAGE_ROWS], values }
    }

    fn load(&mut self, run: &Run, rows: &RowTerms, page: Range<usize>) {
        let cursors = self.cursors.as_mut_slice();
        let width = rows.terms.len();
        let slots = || rows.slots[page.clone()].iter().map(|&slot| rows.slot_count.min(slot as usize));
        // Count the rows of each slot.
        self.slots.clear();
        for slot in slots() {
            if cursors[slot] == 0 {
                self.slots.push((slot, 0..0));
            }
            cursors[slot] += 1;
        }
        // Give each slot its range of cells, and point its cursor at the first.
        let mut end = 0;
        for (slot, cells) in &mut self.slots {
            let count = std::mem::replace(&mut cursors[*slot], end as u32) as usize;
            *cells = end..end + count;
            end = cells.end;
        }
        // Assign each row to a cell, and note where that cell's values start.
        let mut cells = [0; PAGE_ROWS];
        for ((unit, cell), slot) in (0..).zip(&mut cells).zip(slots()) {
            *cell = cursors[slot] as usize * width;
            self.units[cursors[slot] as usize] = unit;
            cursors[slot] += 1;
        }
        self.slots.iter().for_each(|(slot, _)| cursors[*slot] = 0);
        self.slots.retain(|(slot, _)| *slot < rows.slot_count);
        // Compute the terms, and copy each row's values to its cell.
        let mut scratch = [0.0; BLOCK_ROWS];
        let mut values = [0.0; BLOCK_ROWS];
        for (block, cells) in split_range(page, BLOCK_ROWS).zip(cells.chunks(BLOCK_ROWS)) {
            for (index, term) in rows.terms.iter().enumerate() {
                let values = &mut values[..block.len()];
                let out = &mut self.values[index..];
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

/// The totals in each replicate, as (slots × terms) × replicates, for weights whose factors differ within a PSU.
pub fn row_totals(run: &Run, weights: &Weights, rows: &RowTerms) -> Result<Array2<f64>> {
    match Condensed::new(run, weights, rows)? {
        Some(cells) => page_totals(run, &cells.weights, &cells.rows()),
        None => page_totals(run, weights, rows),
    }
}

/// The replicate totals by a pass over the rows, a page at a time.
fn page_totals(run: &Run, weights: &Weights, rows: &RowTerms) -> Result<Array2<f64>> {
    let width = rows.terms.len();
    let total_count = rows.slot_count * width;
    let mut result = zeros((total_count, weights.replicates()))?;
    let parts = split_rows(rows.slots.len(), total_count * MAX_TILES_PER_PAGE);
    let batch_replicates = batch_size(weights);
    let pages: usize = parts.iter().map(|part| part.len().div_ceil(PAGE_ROWS)).sum();
    run.plan(pages * weights.replicates().div_ceil(batch_replicates));
    let batches = tasks(result.axis_chunks_iter_mut(Axis(1), batch_replicates)).enumerate();
    batches.filter(|_| total_count > 0).try_for_each(|(batch, mut out)| {
        let firsts = (0..out.ncols()).step_by(LANES).map(|offset| batch * batch_replicates + offset);
        let tiles: Vec<_> = firsts.map(|first| weights.tile(run, first)).collect();
        let add_part = |part: &Range<usize>| {
            let mut totals = defaults::<Lanes>(tiles.len() * total_count)?;
            let mut page = SortedPage::new(rows);
            let mut row_weights = vec![Lanes::default(); PAGE_ROWS];
            for range in split_range(part.clone(), PAGE_ROWS) {
                page.load(run, rows, range.clone());
                for (tile, totals) in
                    tiles.iter().zip(totals.chunks_mut(total_count)).filter(|_| !page.slots.is_empty())
                {
                    tile.read(run, range.start, &mut row_weights[..range.len()]);
                    run.vectorized(
                        #[inline(always)]
                        || {
                            for (slot, cells) in &page.slots {
                                let units = &page.units[cells.clone()];
                                let values = &page.values[cells.start * width..];
                                accumulate(units, values, width, 0, &row_weights, &mut totals[slot * width..][..width]);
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
        let totals = totals.unwrap_or_default();
        for (totals, out) in totals.chunks(total_count).zip(out.axis_chunks_iter_mut(Axis(1), LANES)) {
            store(totals, out);
        }
        Ok(())
    })?;
    Ok(result)
}
