//! The delete-a-group jackknife.

use super::snap_to_zero;
use crate::Run;
use crate::replicate::random::Stream;
use crate::replicate::{LANES, Lanes, Scheme, Strata};

/// The delete-a-group jackknife, with Kott's (2001) extension to strata that have fewer PSUs than there are groups.
///
/// Each stratum's PSUs are shuffled and dealt to the R groups in turn, going on where the last stratum stopped.
/// Replicate r drops group r. If d of a stratum's PSUs are in that group, then
///
/// ```text
/// s² = (1 − f) min(1, R (n − 1) / (n (R − 1)))
/// factor = 1 − s for those d PSUs, and 1 + s d / (n − d) for the others
/// c = (R − 1) / R
/// ```
pub struct GroupedJackknife {
    strata: Strata,
    groups: usize,
    group_of: Vec<usize>,
}

impl GroupedJackknife {
    pub fn new(strata: Strata, groups: usize, seed: u64) -> Self {
        let mut group_of = vec![0; strata.psus()];
        let mut next_groups = (0..groups).cycle();
        for (index, stratum) in strata.with_variance() {
            let order = Stream::of_stratum(seed, index).permutation(stratum.psus.len());
            for (psu, group) in order.into_iter().zip(&mut next_groups) {
                group_of[stratum.psus.start + psu] = group;
            }
        }
        Self { strata, groups, group_of }
    }
}

impl Scheme for GroupedJackknife {
    fn psus(&self) -> usize {
        self.strata.psus()
    }

    fn replicates(&self) -> usize {
        self.groups
    }

    fn coefficients(&self) -> Vec<f64> {
        vec![(self.groups - 1) as f64 / self.groups as f64; self.groups]
    }

    fn fill(&self, _: &Run, first: usize, factors: &mut [Lanes]) {
        self.strata.fill_without_variance(factors);
        for (_, stratum) in self.strata.with_variance() {
            let size = stratum.psus.len() as f64;
            let groups = self.groups as f64;
            let extension = (groups * (size - 1.0) / ((groups - 1.0) * size)).min(1.0);
            let scale = (stratum.fpc * extension).sqrt();
            let group_of = &self.group_of[stratum.psus.clone()];
            let mut dropped_psus = Lanes::default();
            for group in group_of.iter().filter(|group| (first..first + LANES).contains(group)) {
                dropped_psus[group - first] += 1.0;
            }
            let kept_factor = Lanes::from_fn(|lane| 1.0 + scale * dropped_psus[lane] / (size - dropped_psus[lane]));
            for (factor, &group) in factors[stratum.psus.clone()].iter_mut().zip(group_of) {
                *factor =
                    Lanes::from_fn(
                        |lane| if group == first + lane { snap_to_zero(1.0 - scale) } else { kept_factor[lane] },
                    );
            }
        }
    }
}
