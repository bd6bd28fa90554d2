//! The variance formula that all replication methods share (Wolter 2007):
//!
//! ```text
//! V = Σᵣ cᵣ (θᵣ − centre)²
//! ```
//!
//! θᵣ is the estimate in replicate r, and cᵣ is the scheme's coefficient for it. A replicate in which the estimate does
//! not exist, as when its domain is empty, is left out. V is then multiplied by the sum of all the coefficients over
//! the sum of those that remain.

use ndarray::Array2;
use rayon::prelude::*;

use crate::memory::zeros;
use crate::replicate::LANES;
use crate::{Result, Run};

/// The fewest differences that are worth a thread's task.
const MIN_TASK_VALUES: usize = 1 << 16;

/// The centre from which the replicates' deviations are measured.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Center {
    /// The full-sample estimate.
    Full,
    /// The mean of the replicates. They form `sets` consecutive sets of equal size, each with its own mean.
    Mean { sets: usize },
    /// The mean of a half-sample and its complement. The half-samples come first, and then their complements in the
    /// same order.
    Pair,
}

/// The replicates of some estimates.
pub struct Replicates<'a> {
    /// θᵣ − θ, as estimates × replicates. A value that is not finite marks a replicate that lacks the estimate.
    pub differences: &'a [f64],
    pub coefficients: &'a [f64],
    pub center: Center,
}

/// Σ term(leftᵢ, rightᵢ), added in a fixed order that the compiler can turn into vector instructions.
#[inline(always)]
fn sum_pairs(left: &[f64], right: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let (lefts, left_rest) = left.as_chunks::<LANES>();
    let (rights, right_rest) = right.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (left, right) in lefts.iter().zip(rights) {
        sums = std::array::from_fn(|lane| sums[lane] + term(left[lane], right[lane]));
    }
    let rest = left_rest.iter().zip(right_rest).map(|(&left, &right)| term(left, right));
    rest.chain(sums).fold(0.0, |sum, term| sum + term)
}

/// Whether a replicate takes part in the variance. One that does not is left out of the centre too.
#[inline(always)]
fn takes_part(difference: f64, coefficient: f64) -> bool {
    difference.is_finite() & (coefficient > 0.0)
}

impl Replicates<'_> {
    /// Writes θᵣ − centre for one estimate, with 0 for the replicates that take no part. Returns the number of
    /// replicates that lack the estimate, and the factor by which the variance makes up for them.
    #[inline(always)]
    fn center_row(&self, row: &[f64], out: &mut [f64]) -> (usize, f64) {
        let coefficients = self.coefficients;
        let subtract = |center: f64, row: &[f64], coefficients: &[f64], out: &mut [f64]| {
            for ((out, &value), &c) in out.iter_mut().zip(row).zip(coefficients) {
                *out = if takes_part(value, c) { value - center } else { 0.0 };
            }
        };
        match self.center {
            Center::Full => subtract(0.0, row, coefficients, out),
            Center::Mean { sets } => {
                let size = row.len() / sets;
                let sets = row.chunks(size).zip(coefficients.chunks(size)).zip(out.chunks_mut(size));
                for ((row, coefficients), out) in sets {
                    let total = sum_pairs(row, coefficients, |value, c| if takes_part(value, c) { value } else { 0.0 });
                    let count = sum_pairs(row, coefficients, |value, c| f64::from(takes_part(value, c)));
                    subtract(total / count, row, coefficients, out);
                }
            }
            Center::Pair => {
                for (half, complement) in (0..).zip(row.len() / 2..row.len()) {
                    let pair_takes_part = takes_part(row[half], coefficients[half])
                        && takes_part(row[complement], coefficients[complement]);
                    out[half] = if pair_takes_part { (row[half] - row[complement]) / 2.0 } else { 0.0 };
                    out[complement] = -out[half];
                }
            }
        }
        let lacking = row.iter().filter(|value| !value.is_finite()).count();
        let remaining_coefficients = || match self.center {
            // A replicate that lacks the estimate is left out together with its complement.
            Center::Pair => {
                let pairs = (0..).zip(row.len() / 2..row.len());
                let complete = pairs.filter(|&(half, complement)| row[half].is_finite() && row[complement].is_finite());
                complete.fold(0.0, |sum, (half, complement)| sum + coefficients[half] + coefficients[complement])
            }
            _ => sum_pairs(row, coefficients, |value, c| if value.is_finite() { c } else { 0.0 }),
        };
        let scale = if lacking == 0 { 1.0 } else { sum_pairs(row, coefficients, |_, c| c) / remaining_coefficients() };
        (lacking, scale)
    }

    /// The differences of each estimate.
    fn rows(&self) -> impl IndexedParallelIterator<Item = &[f64]> {
        self.differences.par_chunks(self.coefficients.len()).with_min_len(MIN_TASK_VALUES / self.coefficients.len())
    }

    /// Each estimate's variance, and the number of replicates that lack it.
    pub fn variances(&self, run: &Run) -> (Vec<f64>, Vec<u32>) {
        let variance = |centered: &mut Vec<f64>, row: &[f64]| {
            run.vectorized(
                #[inline(always)]
                || {
                    let (lacking, scale) = self.center_row(row, centered);
                    (scale * sum_pairs(centered, self.coefficients, |value, c| c * value * value), lacking as u32)
                },
            )
        };
        self.rows().map_init(|| vec![0.0; self.coefficients.len()], variance).unzip()
    }

    /// The deviations √cᵣ (θᵣ − centre), as a matrix D of estimates × replicates. D D′ is the covariance matrix.
    pub fn deviations(&self, run: &Run) -> Result<Array2<f64>> {
        let count = self.coefficients.len();
        let mut deviations = zeros((self.differences.len() / count, count))?;
        let outs = deviations.as_slice_mut().expect("a new array is contiguous").par_chunks_mut(count);
        self.rows().zip(outs).for_each(|(row, out)| {
            run.vectorized(
                #[inline(always)]
                || {
                    let (_, scale) = self.center_row(row, out);
                    out.iter_mut().zip(self.coefficients).for_each(|(value, c)| *value *= (scale * c).sqrt());
                },
            );
        });
        Ok(deviations)
    }
}
