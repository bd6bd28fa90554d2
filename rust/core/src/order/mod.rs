//! Quantiles and the partial sums behind measures of inequality and poverty.
//!
//! The order of the values is the same in every replicate. So the rows are sorted once, and each replicate only
//! cumulates its own weights in that order.

mod cumulative;
mod quantile;

use std::ops::Range;

use ndarray::{Array3, ArrayView3, ArrayViewMut2, Axis};
use rayon::prelude::*;

use crate::memory::zeros;
use crate::replicate::{LANES, SelectedWeights, Weights};
use crate::threads::{TASK_ROWS, split_rows, tasks};
use crate::{Column, NONE, Result, Run};
use cumulative::CumulativeWeights;
pub use quantile::Rule;

/// The rows that have a value, sorted by domain and then by value. Ties keep the order of the data.
pub struct Sorted {
    pub rows: Vec<u32>,
    values: Vec<f64>,
    /// The index of each domain's first row, followed by the number of rows.
    starts: Vec<usize>,
}

impl Sorted {
    /// Groups the rows by domain with a counting sort, and then sorts each domain by value. `domains` has each row's
    /// domain, as a code below `count`.
    pub fn new(column: &Column, domains: &[u32], count: usize) -> Self {
        let values = column.to_vec();
        let used_rows = |part: &Range<usize>| part.clone().filter(|&row| domains[row] != NONE && !values[row].is_nan());
        let parts = split_rows(values.len(), count);
        let sizes = tasks(&parts).map(|part| {
            let mut sizes = vec![0; count];
            used_rows(part).for_each(|row| sizes[domains[row] as usize] += 1);
            sizes
        });
        let sizes: Vec<_> = sizes.collect();
        let mut starts = vec![0; count + 1];
        for domain in 0..count {
            starts[domain + 1] = starts[domain] + sizes.iter().map(|sizes| sizes[domain]).sum::<usize>();
        }
        // An entry is a (value, row, domain). Each part of the rows gets its own stretch of every domain's entries, so
        // that the threads can fill them at the same time.
        let mut entries = vec![(0.0, 0, 0); starts[count]];
        let mut rest = entries.as_mut_slice();
        let mut stretches: Vec<_> = parts.iter().map(|_| Vec::new()).collect();
        for domain in 0..count {
            for (part_stretches, sizes) in stretches.iter_mut().zip(&sizes) {
                part_stretches.push(rest.split_off_mut(..sizes[domain]).expect("the rows were counted").iter_mut());
            }
        }
        tasks(&parts).zip(stretches).for_each(|(part, mut part_stretches)| {
            for row in used_rows(part) {
                let entry = part_stretches[domains[row] as usize].next().expect("the rows were counted");
                // Adding zero turns −0 into +0, which `total_cmp` would otherwise tell apart.
                *entry = (values[row] + 0.0, row as u32, domains[row]);
            }
        });
        entries.par_chunk_by_mut(|a, b| a.2 == b.2).for_each(|entries| {
            entries.par_sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        });
        let (values, rows) = entries.par_iter().with_min_len(TASK_ROWS).map(|&(value, row, _)| (value, row)).unzip();
        Self { rows, values, starts }
    }

    fn domain(&self, domain: usize) -> Range<usize> {
        self.starts[domain]..self.starts[domain + 1]
    }

    /// The quantiles at `probabilities`. That array and the result are domains × quantiles × replicates.
    pub fn quantiles(
        &self,
        run: &Run,
        weights: &Weights,
        probabilities: ArrayView3<f64>,
        rule: Rule,
    ) -> Result<Array3<f64>> {
        self.for_each_domain::<false>(
            run,
            weights,
            probabilities.len_of(Axis(1)),
            |cumulative, domain, first, mut out| {
                for ((index, lane), out) in out.indexed_iter_mut() {
                    *out = cumulative.quantile(lane, probabilities[[domain, index, first + lane]], rule);
                }
            },
        )
    }

    /// Σw and Σwx over the rows whose value is below each of the `limits`, which are domains × limits × replicates.
    ///
    /// The result is domains × sums × replicates. The sums are the two for each limit in turn, then the same two over
    /// all rows, and last ΣΣ wᵢ wⱼ max(xᵢ, xⱼ).
    pub fn sums_below(&self, run: &Run, weights: &Weights, limits: ArrayView3<f64>) -> Result<Array3<f64>> {
        let count = limits.len_of(Axis(1));
        self.for_each_domain::<true>(run, weights, 2 * count + 3, |cumulative, domain, first, mut out| {
            for (lane, mut out) in out.columns_mut().into_iter().enumerate() {
                for index in 0..count {
                    (out[2 * index], out[2 * index + 1]) =
                        cumulative.sums_below(lane, limits[[domain, index, first + lane]]);
                }
                (out[2 * count], out[2 * count + 1]) = cumulative.sums_below(lane, f64::INFINITY);
                out[2 * count + 2] = cumulative.pair_maxima[lane];
            }
        })
    }

    /// Calls `visit(cumulative, domain, first, out)` for each domain and each tile of replicates. `first` is the tile's
    /// first replicate, and `out` is its part of the result, which is `width` × replicates.
    fn for_each_domain<const WITH_VALUES: bool>(
        &self,
        run: &Run,
        weights: &Weights,
        width: usize,
        visit: impl Fn(&mut CumulativeWeights, usize, usize, ArrayViewMut2<f64>) + Sync,
    ) -> Result<Array3<f64>> {
        let mut result = zeros((self.starts.len() - 1, width, weights.replicates()))?;
        let selection = SelectedWeights::new(weights, &self.rows);
        run.plan(weights.replicates().div_ceil(LANES));
        let tiles = result.axis_chunks_iter_mut(Axis(2), LANES).enumerate().par_bridge();
        tiles.try_for_each_init(Vec::new, |buffer, (tile, mut out)| {
            let reader = selection.reader(run, tile * LANES, buffer);
            let mut cumulative = CumulativeWeights::new(run, &reader, &self.values);
            for (domain, out) in out.outer_iter_mut().enumerate() {
                run.check()?;
                cumulative.accumulate::<WITH_VALUES>(self.domain(domain));
                visit(&mut cumulative, domain, tile * LANES, out);
            }
            run.step()
        })?;
        Ok(result)
    }
}
