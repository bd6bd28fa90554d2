//! The backtracking line search of Newton's method, which calibration and regression share.
//!
//! Both maximize a concave function, and see only its gradient. The *slope* at a point is the gradient there times the
//! direction of the step. It is positive before the maximum along the line and negative beyond it.

/// The secant's estimate of the best step length is used only above this, as a tiny step would gain nothing.
const MIN_SECANT_LENGTH: f64 = 0.1;
/// The secant's estimate is capped at this, so that the next trial differs from the rejected one.
const MAX_SECANT_LENGTH: f64 = 0.9;
/// The factor by which a rejected step is shortened when the secant is not used.
const BACKTRACK_FACTOR: f64 = 0.25;

pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

/// The current point of a search, and the step from it that is being tried.
pub struct LineSearch {
    pub point: Vec<f64>,
    pub direction: Vec<f64>,
    /// The step length: the multiple of `direction` to try next.
    length: f64,
    /// The direction times the gradient at `point`.
    pub(crate) slope: f64,
}

impl LineSearch {
    /// The first trial is `start` itself.
    pub(crate) fn new(start: &[f64]) -> Self {
        Self { point: start.to_vec(), direction: vec![0.0; start.len()], length: 0.0, slope: 0.0 }
    }

    /// One coordinate of the trial point.
    pub(crate) fn trial(&self, index: usize) -> f64 {
        self.point[index] + self.length * self.direction[index]
    }

    /// Sets a new direction, of which the full step is tried first. `gradient` is the gradient at the current point.
    pub(crate) fn set_direction(&mut self, direction: Vec<f64>, gradient: &[f64]) {
        self.slope = dot(&direction, gradient);
        self.direction = direction;
        self.length = 1.0;
    }

    /// Rejects the trial point and shortens the step. A full step is cut to where linear interpolation between the two
    /// slopes gives 0. A step that has been shortened before is cut by a fixed factor.
    pub(crate) fn shorten(&mut self, trial_slope: f64) {
        let secant = self.slope / (self.slope - trial_slope);
        let use_secant = self.length == 1.0 && secant > MIN_SECANT_LENGTH;
        self.length *= if use_secant { secant.min(MAX_SECANT_LENGTH) } else { BACKTRACK_FACTOR };
    }

    /// Accepts the trial point as the current point.
    pub(crate) fn accept(&mut self) {
        self.point = (0..self.point.len()).map(|index| self.trial(index)).collect();
        self.length = 0.0;
    }
}
