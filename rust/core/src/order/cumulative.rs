//! The cumulative weights of one domain's sorted rows, in the replicates of a tile.

use std::ops::Range;

use crate::Run;
use crate::column::split_range;
use crate::replicate::{Lanes, SelectionReader};

/// The number of rows from one checkpoint to the next.
pub(super) const CHECKPOINT_ROWS: usize = 32;
/// The number of rows whose weights are read at a time.
const ROWS_PER_READ: usize = 4 * CHECKPOINT_ROWS;

/// The sums over all the rows before some row.
#[derive(Clone, Copy, Default)]
pub(super) struct Checkpoint {
    /// Σw.
    pub weight: Lanes,
    /// The greatest value that Σw has had so far. Negative weights can make Σw fall, and a binary search needs a
    /// sequence that never does.
    pub peak: Lanes,
    /// Σwx.
    weighted_sum: Lanes,
}

/// One domain's cumulative sums, stored only at a checkpoint every few rows. A search finds the checkpoint before its
/// answer, and reads the weights of the rows from there again.
pub(super) struct CumulativeWeights<'a> {
    run: &'a Run,
    reader: &'a SelectionReader<'a>,
    /// The sorted values of all domains.
    all_values: &'a [f64],
    /// The index of this domain's first row among those.
    start: usize,
    /// The sorted values of this domain.
    pub values: &'a [f64],
    pub checkpoints: Vec<Checkpoint>,
    /// ΣΣ wᵢ wⱼ max(xᵢ, xⱼ) over all pairs of rows, from which the Gini coefficient follows.
    pub pair_maxima: Lanes,
    /// The weights that have been read again, a stretch between two checkpoints at a time.
    cached_weights: Vec<Lanes>,
    /// For each stretch, the index of its first weight in `cached_weights`, if it is there.
    cache_starts: Vec<Option<usize>>,
    scratch: Vec<Lanes>,
}

impl<'a> CumulativeWeights<'a> {
    pub fn new(run: &'a Run, reader: &'a SelectionReader<'a>, all_values: &'a [f64]) -> Self {
        Self {
            run,
            reader,
            all_values,
            start: 0,
            values: &[],
            checkpoints: Vec::new(),
            pair_maxima: Lanes::default(),
            cached_weights: Vec::new(),
            cache_starts: Vec::new(),
            scratch: vec![Lanes::default(); ROWS_PER_READ],
        }
    }

    /// Adds up the sorted `rows` of a domain and stores the checkpoints. With `WITH_VALUES` it keeps Σwx and the sum
    /// over pairs. Without, it keeps the peak of Σw, which quantiles need.
    pub fn accumulate<const WITH_VALUES: bool>(&mut self, rows: Range<usize>) {
        self.start = rows.start;
        self.values = &self.all_values[rows.clone()];
        self.pair_maxima = Lanes::default();
        self.cached_weights.clear();
        self.cache_starts.clear();
        self.cache_starts.resize(rows.len().div_ceil(CHECKPOINT_ROWS), None);
        self.checkpoints.clear();
        self.checkpoints.push(Checkpoint::default());
        for block in split_range(rows, self.scratch.len()) {
            self.reader.read(self.run, block.start, &mut self.scratch[..block.len()]);
            self.run.vectorized(
                #[inline(always)]
                || {
                    let mut sums = self.checkpoints[self.checkpoints.len() - 1];
                    let mut pair_maxima = self.pair_maxima;
                    let values = self.all_values[block].chunks(CHECKPOINT_ROWS);
                    for (weights, values) in self.scratch.chunks(CHECKPOINT_ROWS).zip(values) {
                        for (weight, &value) in weights.iter().zip(values) {
                            let cumulative = Lanes::from_fn(|lane| sums.weight[lane] + weight[lane]);
                            if WITH_VALUES {
                                sums.weighted_sum.add_scaled(value, weight);
                                // This row has the greater value in its pair with itself, and in two pairs with each
                                // earlier row. Those pairs weigh w (2 Σw + w), with Σw over the earlier rows.
                                let pair_weight =
                                    Lanes::from_fn(|lane| weight[lane] * (sums.weight[lane] + cumulative[lane]));
                                pair_maxima.add_scaled(value, &pair_weight);
                            } else {
                                sums.peak = Lanes::from_fn(|lane| {
                                    if cumulative[lane] > sums.peak[lane] { cumulative[lane] } else { sums.peak[lane] }
                                });
                            }
                            sums.weight = cumulative;
                        }
                        self.checkpoints.push(sums);
                    }
                    self.pair_maxima = pair_maxima;
                },
            );
        }
    }

    /// The weight in one replicate of the domain's row at `place`.
    #[inline]
    pub fn weight(&mut self, lane: usize, place: usize) -> f64 {
        let cache_start = *self.cache_starts[place / CHECKPOINT_ROWS].get_or_insert_with(|| {
            let cache_start = self.cached_weights.len();
            let first = place - place % CHECKPOINT_ROWS;
            self.cached_weights.resize(cache_start + CHECKPOINT_ROWS.min(self.values.len() - first), Lanes::default());
            self.reader.read(self.run, self.start + first, &mut self.cached_weights[cache_start..]);
            cache_start
        });
        self.cached_weights[cache_start + place % CHECKPOINT_ROWS][lane]
    }

    /// Σw and Σwx over the rows whose value is below `limit`.
    pub fn sums_below(&mut self, lane: usize, limit: f64) -> (f64, f64) {
        if limit.is_nan() {
            return (f64::NAN, f64::NAN);
        }
        let end = self.values.partition_point(|&value| value < limit);
        let checkpoint = if end == self.values.len() { self.checkpoints.len() - 1 } else { end / CHECKPOINT_ROWS };
        let start = (self.checkpoints[checkpoint].weight[lane], self.checkpoints[checkpoint].weighted_sum[lane]);
        (checkpoint * CHECKPOINT_ROWS..end).fold(start, |(weight, weighted_sum), place| {
            let row_weight = self.weight(lane, place);
            (weight + row_weight, weighted_sum + self.values[place] * row_weight)
        })
    }
}
