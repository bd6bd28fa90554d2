//! The selection methods. Each draws `count` units from one group, and gives their positions in the group in any order.

use foldhash::{HashSet, HashSetExt};

use crate::replicate::random::{Stream, next_digit};
use crate::{Result, Run};

/// The bits of precision of an `f64`.
const FLOAT_BITS: u32 = f64::MANTISSA_DIGITS;

/// The stream's uniform random number in [0, 1) at `index`.
#[inline(always)]
pub fn uniform(stream: Stream, index: usize) -> f64 {
    (stream.word(index) >> (u64::BITS - FLOAT_BITS)) as i64 as f64 / (1u64 << FLOAT_BITS) as f64
}

/// The stream's uniform random integer below `limit` at `index`.
fn integer_below(stream: Stream, index: usize, limit: usize) -> usize {
    next_digit(&mut stream.word(index), limit)
}

/// The running totals of the units' sizes. Each unit owns an interval as long as its size.
struct CumulativeSizes(Vec<f64>);

impl CumulativeSizes {
    fn new(sizes: impl Iterator<Item = f64>) -> Self {
        let ends = sizes.scan(0.0, |end, size| {
            *end += size;
            Some(*end)
        });
        Self(ends.collect())
    }

    /// The unit whose interval holds the point at `share` of the total. It is never a unit of size 0.
    fn unit_at(&self, share: f64) -> usize {
        let total = self.0[self.0.len() - 1];
        self.0.partition_point(|&end| end <= share * total && end < total)
    }
}

/// Simple random sampling without replacement, by Floyd's algorithm (Bentley and Floyd 1987).
///
/// For each j from N − n to N − 1, it draws a number from 0 to j, and takes j instead if that number is in the sample
/// already. The work is in proportion to the sample size n, and not to the N units of the frame.
pub fn simple(stream: Stream, units: usize, count: usize) -> Vec<usize> {
    let mut drawn = HashSet::with_capacity(count);
    for (index, last) in (units - count..units).enumerate() {
        if !drawn.insert(integer_below(stream, index, last + 1)) {
            drawn.insert(last);
        }
    }
    drawn.into_iter().collect()
}

/// Simple random sampling with replacement: independent draws with equal probabilities.
pub fn simple_with_replacement(stream: Stream, units: usize, count: usize) -> Vec<usize> {
    (0..count).map(|index| integer_below(stream, index, units)).collect()
}

/// Systematic sampling with the fractional interval N / n. With a random integer s below N, draw k takes the unit
/// ⌊(s + k N) / n⌋, so every unit has the probability n / N.
pub fn systematic(stream: Stream, units: usize, count: usize) -> Vec<usize> {
    let start = integer_below(stream, 0, units) as u64;
    (0..count as u64).map(|step| ((start + step * units as u64) / count as u64) as usize).collect()
}

/// Independent draws with probability proportional to size (Hansen and Hurwitz 1943), by cumulative totals.
pub fn pps_with_replacement(stream: Stream, probabilities: &[f64], count: usize) -> Vec<usize> {
    let cumulative = CumulativeSizes::new(probabilities.iter().copied());
    (0..count).map(|index| cumulative.unit_at(uniform(stream, index))).collect()
}

/// The units that are selected with certainty.
fn certainty_units(probabilities: &[f64]) -> Vec<usize> {
    (0..probabilities.len()).filter(|&unit| probabilities[unit] >= 1.0).collect()
}

/// Systematic sampling with probability proportional to size (Madow 1949).
///
/// The certainty units are taken first. The probabilities of the others are laid end to end, and the units at the
/// points u, u + 1, u + 2 and so on are taken, where u is uniform in [0, 1).
pub fn pps_systematic(stream: Stream, probabilities: &[f64], count: usize) -> Vec<usize> {
    let mut drawn = certainty_units(probabilities);
    let cumulative = CumulativeSizes::new(
        probabilities.iter().map(|&probability| if probability < 1.0 { probability } else { 0.0 }),
    );
    let start = uniform(stream, 0);
    let steps = count - drawn.len();
    drawn.extend((0..steps).map(|step| cumulative.unit_at((start + step as f64) / steps as f64)));
    drawn
}

/// Sampford's (1967) method of sampling without replacement with the inclusion probabilities π. A sample s has
///
/// ```text
/// P(s) ∝ Πᵢ πᵢ / (1 − πᵢ) × Σᵢ (1 − πᵢ),  both over the units of s
/// ```
///
/// which is its probability under Poisson sampling, times its sum of 1 − π. So each attempt takes one unit with
/// probability proportional to π (1 − π) and every other unit independently with probability π, and the first attempt
/// that has the right size is kept. That takes about √(6.3 Σ π (1 − π)) attempts, however large the sampling fraction
/// is.
pub fn sampford(run: &Run, stream: Stream, probabilities: &[f64], count: usize) -> Result<Vec<usize>> {
    let mut drawn = certainty_units(probabilities);
    if drawn.len() == count {
        return Ok(drawn);
    }
    let units = probabilities.len();
    let cumulative = CumulativeSizes::new(probabilities.iter().map(|probability| probability * (1.0 - probability)));
    for attempt in 0.. {
        let stream = Stream::of_stratum(stream.word(attempt), 0);
        let first = cumulative.unit_at(uniform(stream, units));
        let is_taken = |&unit: &usize| (unit == first) | (uniform(stream, unit) < probabilities[unit]);
        if (0..units).filter(is_taken).count() == count {
            drawn = (0..units).filter(is_taken).collect();
            break;
        }
        run.check()?;
    }
    Ok(drawn)
}
