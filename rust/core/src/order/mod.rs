//! Statistics of the order of a variable: its rows are sorted once, and each replicate walks along them.

mod ladder;
mod quantile;

use std::ops::Range;

use ndarray::{Array3, ArrayView3, ArrayViewMut2, Axis};
use rayon::prelude::*;

use crate::memory::zeros;
use crate::replicate::{LANES, Selection, Weights};
use crate::threads::{PART, parts, tasks};
use crate::{Column, NONE, Result, Run};
use ladder::Ladder;
pub use quantile::Rule;

/// The rows that have a value, sorted by domain and then by value. Ties keep the order of the data.
pub struct Sorted {
    pub rows: Vec<u32>,
    values: Vec<f64>,
    /// Where each domain starts, and last where they all end.
    starts: Vec<usize>,
}

impl Sorted {
    pub fn new(column: &Column, domains: &[u32], count: usize) -> Self {
        let values = column.to_vec();
        let used = |part: &Range<usize>| part.clone().filter(|&row| domains[row] != NONE && !values[row].is_nan());
        let parts = parts(values.len(), count);
        let sizes = tasks(&parts).map(|part| {
            let mut sizes = vec![0; count];
            used(part).for_each(|row| sizes[domains[row] as usize] += 1);
            sizes
        });
        let sizes: Vec<_> = sizes.collect();
        let mut starts = vec![0; count + 1];
        for domain in 0..count {
            starts[domain + 1] = starts[domain] + sizes.iter().map(|sizes| sizes[domain]).sum::<usize>();
        }
        // Each part of the rows gets its own stretch of every domain's entries to fill.
        let mut entries = vec![(0.0, 0, 0); starts[count]];
        let (mut rest, mut stretches) = (entries.as_mut_slice(), Vec::from_iter(parts.iter().map(|_| Vec::new())));
        for domain in 0..count {
            for (own, sizes) in stretches.iter_mut().zip(&sizes) {
                own.push(rest.split_off_mut(..sizes[domain]).expect("the rows were counted").iter_mut());
            }
        }
        tasks(&parts).zip(stretches).for_each(|(part, mut own)| {
            for row in used(part) {
                let entry = own[domains[row] as usize].next().expect("the rows were counted");
                // Adding zero turns −0 into +0.
                *entry = (values[row] + 0.0, row as u32, domains[row]);
            }
        });
        entries.par_chunk_by_mut(|a, b| a.2 == b.2).for_each(|entries| {
            entries.par_sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        });
        let (values, rows) = entries.par_iter().with_min_len(PART).map(|&(value, row, _)| (value, row)).unzip();
        Self { rows, values, starts }
    }

    fn domain(&self, domain: usize) -> Range<usize> {
        self.starts[domain]..self.starts[domain + 1]
    }

    /// The quantiles at `probabilities`. Both are domains × quantiles × replicates.
    pub fn quantiles(
        &self,
        run: &Run,
        weights: &Weights,
        probabilities: ArrayView3<f64>,
        rule: Rule,
    ) -> Result<Array3<f64>> {
        self.each::<false>(run, weights, probabilities.len_of(Axis(1)), |ladder, domain, first, mut out| {
            for ((index, lane), out) in out.indexed_iter_mut() {
                *out = ladder.quantile(lane, probabilities[[domain, index, first + lane]], rule);
            }
        })
    }

    /// Σw and Σwx over the rows below each of some `limits`, which are domains × limits × replicates.
    /// These pairs are followed by the same two over all rows, and by ΣΣ wᵢ wⱼ max(xᵢ, xⱼ).
    pub fn sums_below(&self, run: &Run, weights: &Weights, limits: ArrayView3<f64>) -> Result<Array3<f64>> {
        let count = limits.len_of(Axis(1));
        self.each::<true>(run, weights, 2 * count + 3, |ladder, domain, first, mut out| {
            for (lane, mut out) in out.columns_mut().into_iter().enumerate() {
                for index in 0..count {
                    (out[2 * index], out[2 * index + 1]) = ladder.below(lane, limits[[domain, index, first + lane]]);
                }
                (out[2 * count], out[2 * count + 1]) = ladder.below(lane, f64::INFINITY);
                out[2 * count + 2] = ladder.pairs[lane];
            }
        })
    }

    /// Calls `visit(ladder, domain, first, out)` for each domain and each tile of replicates from `first`.
    fn each<const AMOUNTS: bool>(
        &self,
        run: &Run,
        weights: &Weights,
        width: usize,
        visit: impl Fn(&mut Ladder, usize, usize, ArrayViewMut2<f64>) + Sync,
    ) -> Result<Array3<f64>> {
        let mut result = zeros((self.starts.len() - 1, width, weights.replicates()))?;
        let selection = Selection::new(weights, &self.rows);
        run.plan(weights.replicates().div_ceil(LANES));
        let tiles = result.axis_chunks_iter_mut(Axis(2), LANES).enumerate().par_bridge();
        tiles.try_for_each_init(Vec::new, |buffer, (tile, mut out)| {
            let reader = selection.reader(run, tile * LANES, buffer);
            let mut ladder = Ladder::new(run, &reader, &self.values);
            for (domain, out) in out.outer_iter_mut().enumerate() {
                run.check()?;
                ladder.climb::<AMOUNTS>(self.domain(domain));
                visit(&mut ladder, domain, tile * LANES, out);
            }
            run.step()
        })?;
        Ok(result)
    }
}
