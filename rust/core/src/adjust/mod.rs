//! Weighting steps, which are solved again in every replicate.
//!
//! A step multiplies a row's weight by the factor F(x′λ), where x holds the row's values of the calibration variables,
//! or *controls*. A solved step keeps the Lagrange multipliers λ of each replicate, which are few, and never the
//! weights. Rows with the same x share a *pattern*, so x is stored once for all of them.

mod distance;
mod households;
mod solve;

use ndarray::Array2;

use crate::replicate::Lanes;
use crate::{NONE, SparseRows};
pub use distance::Distance;
pub use households::Households;
pub use solve::{Solution, Targets, solve};

/// A weighting step that has been solved.
pub enum Step {
    /// Multiplies each weight by F(x′λ). The multipliers λ are replicates × controls.
    Factor { model: FactorModel, multipliers: Array2<f64> },
    /// Gives the members of a household the mean of their weights.
    Average(Households),
}

/// How a step's adjustment factors follow from its multipliers.
#[derive(Clone)]
pub struct FactorModel {
    /// The pattern of each row. [`NONE`] is for rows whose weight is 0 in every replicate.
    pub patterns: Vec<u32>,
    /// The values of the controls, as patterns × controls.
    pub x: SparseRows,
    pub controls: usize,
    pub distance: Distance,
    /// The least and the greatest factor.
    pub bounds: (f64, f64),
    /// The least and the greatest weight of one copy of a row. A replicate that counts a row twice, as a bootstrap can,
    /// may give it twice as much.
    pub limits: Option<(f64, f64)>,
}

/// The derivative that stands in for 0 where a factor is clamped to a bound or a limit. Were it 0, Newton's method
/// could not free a category whose rows are all clamped.
const CLAMPED_DERIVATIVE: f64 = 1e-4;

impl FactorModel {
    pub(crate) fn pattern_count(&self) -> usize {
        self.x.rows()
    }

    /// A pattern's factor and its derivative with respect to x′λ. `copy_weights` is the weight of one copy of the row
    /// before the step, which is needed only if the model has limits.
    #[inline(always)]
    pub(crate) fn factor(&self, pattern: u32, multipliers: &[Lanes], copy_weights: Option<&Lanes>) -> (Lanes, Lanes) {
        if pattern == NONE {
            return (Lanes::splat(1.0), Lanes::default());
        }
        let u = self.x.product(pattern as usize, multipliers, 0.0);
        let (unclamped, derivative) = self.distance.factor(&u, self.bounds);
        if self.bounds == (f64::NEG_INFINITY, f64::INFINITY) && self.limits.is_none() {
            return (unclamped, derivative);
        }
        let mut factor = Lanes::from_fn(|lane| clamp(unclamped[lane], self.bounds));
        if let (Some(limits), Some(copy_weights)) = (self.limits, copy_weights) {
            factor = Lanes::from_fn(|lane| {
                let weight = factor[lane] * copy_weights[lane];
                let outside_limits = (copy_weights[lane] != 0.0) & ((weight < limits.0) | (weight > limits.1));
                if outside_limits { clamp(weight, limits) / copy_weights[lane] } else { factor[lane] }
            });
        }
        let derivative =
            Lanes::from_fn(|lane| if factor[lane] == unclamped[lane] { derivative[lane] } else { CLAMPED_DERIVATIVE });
        (factor, derivative)
    }
}

/// `f64::clamp` without its check that the bounds are in order.
#[inline(always)]
fn clamp(value: f64, (low, high): (f64, f64)) -> f64 {
    let value = if value < low { low } else { value };
    if value > high { high } else { value }
}
