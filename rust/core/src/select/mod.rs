//! Draws a sample from a frame, one stage at a time.
//!
//! A seed must give the same sample in every release and on every platform, so no draw here may change. The draws use
//! only integers and the four basic operations of IEEE arithmetic, in a fixed order.

mod draws;
mod prepare;

use std::ops::Range;

use rayon::prelude::*;

use crate::replicate::random::{Stream, stage_seed};
use crate::{Result, Run};
pub use prepare::{allocate, inclusion};

/// Selection stage k takes its seed from `stage_seed` with this number plus k. The number is far above those of a
/// bootstrap's stages, so a sample and its replicates are independent even if they are given the same seed.
const FIRST_STAGE_KEY: usize = 1 << 30;
/// The number from which `stage_seed` gives the seed of simulated response.
const RESPONSE_KEY: usize = FIRST_STAGE_KEY - 1;
/// The number from which `stage_seed` gives the seeds of a simulation's samples.
const SAMPLES_KEY: usize = FIRST_STAGE_KEY - 2;

/// A frame of fewer units than this is sampled on one thread, as waking a second costs more than the draws.
const MIN_PARALLEL_UNITS: usize = 1 << 20;

/// A method of selection. The functions of `draws.rs` define them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Simple,
    SimpleWithReplacement,
    Systematic,
    Sampford,
    PpsWithReplacement,
    PpsSystematic,
}

/// The frame of one stage, with its units numbered group by group. A group is a stratum within a unit of the stage
/// above.
pub struct Frame<'a> {
    pub method: Method,
    /// The first unit of each group, and then the number of units.
    pub starts: &'a [u32],
    /// The number of draws in each group. Without replacement it is at most the number of the group's units.
    pub counts: &'a [u32],
    /// The expected number of times that each unit is drawn. Within a group these add up to its count.
    pub probabilities: &'a [f64],
}

/// The range of the items that belong to a group.
fn members(starts: &[u32], group: usize) -> Range<usize> {
    starts[group] as usize..starts[group + 1] as usize
}

impl Frame<'_> {
    /// The units drawn from each of `groups` in turn. A group that is listed twice is sampled twice, independently.
    ///
    /// A systematic sample keeps the order of the list. The others come in random order, since a variance method
    /// that compares neighbours would take the frame's order for a stratification that the sample does not have.
    pub fn select(&self, run: &Run, groups: &[u32], seed: u64, stage: usize) -> Result<Vec<u32>> {
        let seed = stage_seed(seed, FIRST_STAGE_KEY + stage);
        let draw = |(place, &group): (usize, &u32)| {
            let units = members(self.starts, group as usize);
            let count = self.counts[group as usize] as usize;
            let stream = Stream::of_stratum(seed, place);
            let probabilities = &self.probabilities[units.clone()];
            let mut drawn = match self.method {
                Method::Simple => draws::simple(stream, units.len(), count),
                Method::SimpleWithReplacement => draws::simple_with_replacement(stream, units.len(), count),
                Method::Systematic => draws::systematic(stream, units.len(), count),
                Method::Sampford => draws::sampford(run, stream, probabilities, count)?,
                Method::PpsWithReplacement => draws::pps_with_replacement(stream, probabilities, count),
                Method::PpsSystematic => draws::pps_systematic(stream, probabilities, count),
            };
            // Floyd's algorithm gives a hash set, whose order varies from run to run. Sorting first makes the shuffle
            // reproducible.
            drawn.sort_unstable();
            if !matches!(self.method, Method::Systematic | Method::PpsSystematic) {
                let order = Stream::of_replicate(seed, place).permutation(count);
                drawn = order.into_iter().map(|index| drawn[index]).collect();
            }
            run.check().map(|()| drawn.into_iter().map(|unit| (units.start + unit) as u32).collect())
        };
        let min_task = if self.probabilities.len() < MIN_PARALLEL_UNITS { groups.len() } else { 1 };
        let samples = groups.par_iter().enumerate().with_min_len(min_task).map(draw);
        Ok(samples.collect::<Result<Vec<Vec<_>>>>()?.concat())
    }
}

/// Draws whether each of `units` responds, independently and with its probability. The draw is keyed by the unit, so
/// one that is listed twice gets the same random number both times.
pub fn respond(units: &[u32], probabilities: &[f64], seed: u64) -> Vec<bool> {
    let stream = Stream::of_stratum(stage_seed(seed, RESPONSE_KEY), 0);
    units
        .iter()
        .zip(probabilities)
        .map(|(&unit, &probability)| draws::uniform(stream, unit as usize) < probability)
        .collect()
}

/// The seed of one of a simulation's samples.
pub fn sample_seed(seed: u64, sample: usize) -> u64 {
    Stream::of_stratum(stage_seed(seed, SAMPLES_KEY), 0).word(sample)
}
