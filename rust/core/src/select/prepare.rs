//! What is fixed before any draw: the sample size of each stratum, and the inclusion probability of each unit.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::members;
use crate::{Result, Run};

/// A probability of at least this counts as 1, so that rounding cannot decide whether a unit is a certainty unit.
const CERTAINTY_THRESHOLD: f64 = 1.0 - 1e-9;

/// Allocates each of the sample sizes `totals` to its strata, in proportion to `shares` and within the bounds `least`
/// and `most`. `starts` has the first stratum of each total, followed by the number of strata.
///
/// This is Webster's method of apportionment (Balinski and Young 1982). Every stratum starts at its lower bound. Each
/// further unit goes to the stratum with the greatest priority share / (n + ½), where n is its size so far, among those
/// below their upper bound. Ties go to the first stratum. The result is each share times a common factor, rounded to
/// the nearest integer and kept within its bounds. If the bounds cannot meet the total, the bounds prevail.
pub fn allocate(
    run: &Run,
    starts: &[u32],
    totals: &[u32],
    shares: &[f64],
    least: &[u32],
    most: &[u32],
) -> Result<Vec<u32>> {
    let mut counts = least.to_vec();
    // A heap needs a total order, which floats lack. Those that are not negative sort as their bits do.
    let queue_entry = |stratum: usize, count: u32| {
        (count < most[stratum]).then(|| {
            let priority = shares[stratum] / (f64::from(count) + 0.5);
            (priority.to_bits(), Reverse(stratum))
        })
    };
    for (parent, &total) in totals.iter().enumerate() {
        let strata = members(starts, parent);
        let at_lower_bounds: u64 = least[strata.clone()].iter().copied().map(u64::from).sum();
        let mut queue: BinaryHeap<_> = strata.filter_map(|stratum| queue_entry(stratum, least[stratum])).collect();
        for _ in at_lower_bounds..u64::from(total) {
            let Some((_, Reverse(stratum))) = queue.pop() else { break };
            counts[stratum] += 1;
            queue.extend(queue_entry(stratum, counts[stratum]));
            run.check()?;
        }
    }
    Ok(counts)
}

/// Inclusion probabilities in proportion to the positive `sizes`: πᵢ = n xᵢ / Σx within a group of n draws.
///
/// Without replacement, a unit whose π would reach 1 becomes a certainty unit, and the formula is applied again to the
/// other units and the remaining draws, until no further unit reaches 1 (Särndal, Swensson and Wretman 1992, section
/// 3.6).
pub fn inclusion(run: &Run, starts: &[u32], counts: &[u32], sizes: &[f64], replace: bool) -> Result<Vec<f64>> {
    let mut probabilities = vec![0.0; sizes.len()];
    for (group, &count) in counts.iter().enumerate() {
        let sizes = &sizes[members(starts, group)];
        let in_group = &mut probabilities[members(starts, group)];
        let mut certain_count = 0;
        loop {
            let is_uncertain = |probability: f64| replace || probability < 1.0;
            let uncertain = sizes.iter().zip(&*in_group).filter(|(_, probability)| is_uncertain(**probability));
            let total: f64 = uncertain.map(|(size, _)| size).sum();
            let remaining_draws = f64::from(count - certain_count);
            let previous_count = certain_count;
            let units = sizes.iter().zip(in_group.iter_mut());
            for (size, probability) in units.filter(|(_, probability)| is_uncertain(**probability)) {
                *probability = size / total * remaining_draws;
                if !replace && *probability >= CERTAINTY_THRESHOLD {
                    *probability = 1.0;
                    certain_count += 1;
                }
            }
            run.check()?;
            if certain_count == previous_count {
                break;
            }
        }
    }
    Ok(probabilities)
}
