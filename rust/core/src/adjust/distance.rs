//! The calibration functions, which give a row's adjustment factor from u = x′λ.

use crate::replicate::Lanes;

/// Added to the derivative of the logit function, which rounds to 0 near the bounds. Without it, Newton's matrix would
/// be singular for a category whose rows are all at a bound.
const MIN_LOGIT_DERIVATIVE: f64 = 1e-9;

/// The calibration function F of one of the distances of Deville and Särndal (1992). Each has F(0) = F′(0) = 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distance {
    /// F(u) = 1 + u, which gives the generalized regression estimator.
    Linear,
    /// F(u) = exp(u).
    Raking,
    /// A logistic curve between the bounds L < 1 < U:
    ///
    /// ```text
    /// F(u) = U − (U − L) / (1 + exp(A u) (1 − L) / (U − 1)),  A = (U − L) / ((1 − L) (U − 1))
    /// ```
    Logit,
}

impl Distance {
    /// F(u) and its derivative F′(u).
    #[inline(always)]
    pub(super) fn factor(self, u: &Lanes, (low, high): (f64, f64)) -> (Lanes, Lanes) {
        match self {
            Self::Linear => (Lanes::from_fn(|lane| 1.0 + u[lane]), Lanes::splat(1.0)),
            Self::Raking => {
                let factor = u.exp();
                (factor, factor)
            }
            Self::Logit => {
                let width = high - low;
                let odds = (1.0 - low) / (high - 1.0);
                let steepness = width / ((1.0 - low) * (high - 1.0));
                let growth = Lanes::from_fn(|lane| steepness * u[lane]).exp();
                // The distance from F to the upper bound, as a share of the width.
                let share = Lanes::from_fn(|lane| 1.0 / (1.0 + odds * growth[lane]));
                let derivative =
                    |lane: usize| steepness * width * share[lane] * (1.0 - share[lane]) + MIN_LOGIT_DERIVATIVE;
                (Lanes::from_fn(|lane| high - width * share[lane]), Lanes::from_fn(derivative))
            }
        }
    }
}
