//! The Rao-Wu-Yue-Beaumont bootstrap, which resamples every stage of a sample.

use super::Bootstrap;
use crate::Run;
use crate::replicate::random::stage_seed;
use crate::replicate::{Lanes, Scheme, Strata};

/// One stage of a sample drawn without replacement. Its units are numbered group by group.
pub struct StageDraw {
    /// The group of each unit: its stratum, or its unit of the stage above.
    pub groups: Vec<u32>,
    /// Each unit's probability of being drawn from its group.
    pub probabilities: Vec<f64>,
}

/// The Rao-Wu-Yue-Beaumont bootstrap (Beaumont and Émond 2022). A unit's factor is the product of one factor from each
/// stage, and c = 1 / R.
///
/// Of a group's n units whose probability π is below 1, n − 1 are drawn with replacement. A unit that is drawn k times
/// gets
///
/// ```text
/// a = 1 + √(1 − π) (k n / (n − 1) − 1)
/// factor = 1 + √δ (a / ā − 1)
/// ```
///
/// where ā is the mean of a over those n units. A certainty unit gets 1. δ is the group's probability of being in the
/// sample, over the expected square of its factor from the stages above. It is 1 at the first stage and can be less
/// below, as
/// resampling the stages above already reflects the rest of a later stage's variance.
pub struct Multistage {
    stages: Vec<ResampledStage>,
    replicates: usize,
}

struct ResampledStage {
    groups: Vec<u32>,
    /// The units with π < 1, each with its √(1 − π).
    uncertain: Vec<(usize, f64)>,
    /// The groups of those units, as the strata of `draws`.
    strata: Strata,
    /// A Rao-Wu bootstrap of those units, whose factors are k n / (n − 1).
    draws: Bootstrap,
    /// Each group's √δ.
    root_deltas: Vec<f64>,
}

impl Multistage {
    pub fn new(draws: Vec<StageDraw>, replicates: usize, seed: u64) -> Self {
        let strata_count = draws[0].groups.last().map_or(0, |&last| last as usize + 1);
        // For each group, its probability of being in the sample and the expected square of its factor.
        let mut above = vec![(1.0, 1.0); strata_count];
        let stages = draws.into_iter().enumerate().map(|(index, StageDraw { groups, probabilities })| {
            let uncertain = probabilities.iter().enumerate().filter(|(_, probability)| **probability < 1.0);
            let uncertain: Vec<_> = uncertain.map(|(unit, probability)| (unit, (1.0 - probability).sqrt())).collect();
            let mut sizes = vec![0; above.len()];
            uncertain.iter().for_each(|&(unit, _)| sizes[groups[unit] as usize] += 1);
            let strata = Strata::new(&sizes, &vec![1.0; sizes.len()]);
            let root_deltas = above.iter().map(|(probability, square)| f64::sqrt(probability / square)).collect();
            let below = groups.iter().zip(&probabilities).map(|(&group, probability)| {
                let (group_probability, mean_square) = above[group as usize];
                let is_resampled = sizes[group as usize] > 1;
                let added_variance = if is_resampled { group_probability * (1.0 - probability) } else { 0.0 };
                (group_probability * probability, mean_square + added_variance)
            });
            above = below.collect();
            let draws = Bootstrap::rao_wu(strata.clone(), replicates, stage_seed(seed, index));
            ResampledStage { groups, uncertain, strata, draws, root_deltas }
        });
        Self { stages: stages.collect(), replicates }
    }
}

impl ResampledStage {
    /// The factors of this stage's units, from those of its groups.
    fn factors(&self, run: &Run, first: usize, above: &[Lanes]) -> Vec<Lanes> {
        let mut drawn = vec![Lanes::default(); self.uncertain.len()];
        self.draws.fill(run, first, &mut drawn);
        let mut factors: Vec<_> = self.groups.iter().map(|&group| above[group as usize]).collect();
        for (group, stratum) in self.strata.with_variance() {
            let units = &self.uncertain[stratum.psus.clone()];
            let drawn = &mut drawn[stratum.psus.clone()];
            let mut mean = Lanes::default();
            for (adjustment, (_, root_fpc)) in drawn.iter_mut().zip(units) {
                *adjustment = Lanes::from_fn(|lane| 1.0 + root_fpc * (adjustment[lane] - 1.0));
                mean.add_scaled(1.0 / units.len() as f64, adjustment);
            }
            for (adjustment, &(unit, _)) in drawn.iter().zip(units) {
                let stage_factor =
                    Lanes::from_fn(|lane| 1.0 + self.root_deltas[group] * (adjustment[lane] / mean[lane] - 1.0));
                factors[unit] = factors[unit].times(&stage_factor);
            }
        }
        factors
    }
}

impl Scheme for Multistage {
    fn psus(&self) -> usize {
        self.stages.last().map_or(0, |stage| stage.groups.len())
    }

    fn replicates(&self) -> usize {
        self.replicates
    }

    fn coefficients(&self) -> Vec<f64> {
        vec![1.0 / self.replicates as f64; self.replicates]
    }

    fn fill(&self, run: &Run, first: usize, factors: &mut [Lanes]) {
        let strata = vec![Lanes::splat(1.0); self.stages[0].root_deltas.len()];
        let last_stage = self.stages.iter().fold(strata, |above, stage| stage.factors(run, first, &above));
        factors.copy_from_slice(&last_stage);
    }
}
