//! Newton's method in one replicate: whether to accept a step, and when to stop.
//!
//! The *size* of a step is the most that its change in any one parameter moves a linear predictor, and the *rate* is
//! that size over the size of the step before. While the steps shrink, the error that is left after one is about its
//! size times the rate. Under separation the likelihood has no finite maximum (Albert and Anderson 1984), and the steps
//! stay long.

use super::Settings;
use crate::line_search::{LineSearch, dot};

/// A fit has converged when its linear predictors are expected to be within this of their limit.
const TOLERANCE: f64 = 1e-8;
/// A step of at most this size ends the search, whatever the rate.
const NEGLIGIBLE_STEP: f64 = TOLERANCE / 100.0;
/// A step of at most this size that is no shorter than the one before consists of rounding error.
const ROUNDING_STEP: f64 = 1e-7;
/// At this rate or below, the convergence counts as fast: the rate can be trusted to predict the next step, and the
/// information matrix need not be computed again.
pub(super) const FAST_RATE: f64 = 0.1;
/// The next rate is allowed to be this many times the last, when the remaining error is predicted.
const RATE_MARGIN: f64 = 4.0;
/// The first step has no step before it. Its rate is guessed as its size, up to 1, times this.
const FIRST_RATE_PER_SIZE: f64 = 0.25;
/// A fit whose steps are still long after this many is diverging.
const STEPS_BEFORE_DIVERGENCE: u32 = 50;
/// A step above this size is long.
const LONG_STEP: f64 = 0.02;
/// A stalled penalized fit is accepted if U′ J⁻¹ U is below this, with the weights scaled to a mean of 1. The next step
/// is then under 10⁻⁴ of the model-based standard errors.
const STALLED_DECREMENT: f64 = 1e-8;

/// How a search ended. Python knows each outcome by its position in this list.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Converged,
    /// The likelihood keeps rising along the last direction, as it does under separation.
    Diverged,
    /// The information was singular at the start. The direction has a 1 for a parameter that is aliased with earlier
    /// ones.
    Singular,
    /// The search is still running, or ran out of passes.
    Unfinished,
}

/// The state of one replicate's search.
pub struct Fit {
    pub outcome: Outcome,
    pub line: LineSearch,
    /// The size of the current step.
    size: f64,
    /// That size over the size of the step before.
    pub(super) rate: f64,
    /// The number of trials that have been accepted.
    steps: u32,
}

impl Fit {
    pub(super) fn new(start: &[f64]) -> Self {
        Self { outcome: Outcome::Unfinished, line: LineSearch::new(start), size: 0.0, rate: 1.0, steps: 0 }
    }

    /// Tries to end a search that rounding error keeps from converging. An unpenalized fit whose steps are still long
    /// is diverging, and a penalized fit is accepted if it is close enough to its maximum.
    pub(super) fn end_if_stalled(&mut self, penalty: f64) {
        if penalty == 0.0 && self.size > LONG_STEP {
            self.outcome = Outcome::Diverged;
        } else if self.steps > 1 && self.line.slope.abs() < STALLED_DECREMENT * penalty {
            self.outcome = Outcome::Converged;
        }
    }

    /// Whether the current step leads so close to the maximum that it can be taken without another pass.
    fn is_last_step(&self) -> bool {
        let rate_is_measured = self.steps > 1;
        let leaves_little = self.rate <= FAST_RATE && RATE_MARGIN * self.size * self.rate <= TOLERANCE;
        let is_rounding_error = self.size <= ROUNDING_STEP && self.rate >= 1.0;
        self.size <= NEGLIGIBLE_STEP || (rate_is_measured && (leaves_little || is_rounding_error))
    }

    /// Accepts or rejects the trial point, and decides whether the search has ended.
    ///
    /// `score` is U at the trial point, and `next_step` is Newton's step J⁻¹ U from there. `singular` is the first
    /// parameter whose pivot in J is 0, and `exact` says that `next_step` leads exactly to the maximum.
    ///
    /// The Newton decrement U′ J⁻¹ U measures how much the likelihood can still rise. The trial is accepted if it
    /// halves that, or if it stops short of the maximum along its line.
    pub(super) fn judge_trial(
        &mut self,
        score: &[f64],
        next_step: Vec<f64>,
        singular: Option<usize>,
        exact: bool,
        settings: &Settings,
    ) {
        let is_first = self.steps == 0;
        let decrement = dot(&next_step, score);
        let trial_slope = dot(&self.line.direction, score);
        let before_maximum = trial_slope >= 0.0;
        let halved = singular.is_none() && decrement.abs() < self.line.slope.abs() / 2.0;
        let accepted = decrement.is_finite() && (is_first || before_maximum || halved);
        if !accepted {
            self.line.shorten(trial_slope);
            self.rate = 1.0;
            return;
        }
        if let Some(parameter) = singular {
            if is_first {
                self.outcome = Outcome::Singular;
                self.line.direction[parameter] += 1.0;
            } else {
                // The information was regular at the start. It has vanished because fitted values have reached the end
                // of their range, as probabilities of 0 or 1 have.
                self.outcome = Outcome::Diverged;
            }
            return;
        }
        let size = next_step.iter().zip(&settings.scales).map(|(step, scale)| (step * scale).abs()).fold(0.0, f64::max);
        self.line.accept();
        self.rate = if is_first { size.min(1.0) * FIRST_RATE_PER_SIZE } else { size / self.size };
        self.line.set_direction(next_step, score);
        self.size = size;
        self.steps += 1;
        if exact || self.is_last_step() {
            self.line.accept();
            self.outcome = Outcome::Converged;
        } else if self.steps >= STEPS_BEFORE_DIVERGENCE && size > LONG_STEP && settings.penalty == 0.0 {
            self.outcome = Outcome::Diverged;
        }
    }
}
