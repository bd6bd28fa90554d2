//! Regression by pseudo-maximum likelihood (Binder 1983), fitted in the replicates of a tile side by side.
//!
//! The parameters β maximize the weighted log-likelihood ℓ(β) = Σ w ℓᵢ(β). So they solve U(β) = 0, where U = ∂ℓ/∂β is
//! the *score*. Newton's method takes steps of J⁻¹ U, where J is the *information*: −∂U/∂β, or its expectation. Firth's
//! (1993) fit maximizes ℓ + ½ log |J| instead, which has a finite maximum even under separation.
//!
//! The iteration is kept apart from the data, so that the rows can be streamed or spread over machines. A [`Search`]
//! holds no rows, and asks for U and J at some trial parameters. A [`Regression`] holds a batch of rows and gives their
//! part of those sums, which add up over the batches.

mod cox;
mod family;
mod newton;
mod page;
mod rows;
mod search;
mod shared;

use ndarray::ArrayView2;
use rayon::prelude::*;

use crate::column::{BLOCK_ROWS, split_range};
use crate::replicate::{Lanes, SelectedWeights, Weights};
use crate::threads::tasks;
use crate::{Result, Run};
pub use family::Family;
pub use newton::{Fit, Outcome};
use page::Page;
pub use search::{Search, Settings};

/// The function that a model maximizes.
pub enum Likelihood {
    /// A sum of one term for each observation.
    PerObservation(Family),
    /// Cox's partial likelihood, which needs all the observations in one batch. They must be sorted from the latest
    /// time to the earliest, and the response is 1 for an event. `ends` has the end of each run of equal times. Ties
    /// are handled by Efron's method if `efron` is set, and otherwise by Breslow's.
    Cox { ends: Vec<u32>, efron: bool },
}

/// The data of a model, as the caller supplies them.
pub struct Observations<'a> {
    /// For each observation, its row in the [`Weights`].
    pub rows: &'a [u32],
    /// The model matrix, as observations × columns. It has no intercept in the ordinal and Cox models, where the
    /// thresholds and the baseline hazard take its place.
    pub z: ArrayView2<'a, f64>,
    pub offsets: &'a [f64],
    pub response: &'a [f64],
    /// The number of levels of a multinomial or ordinal response.
    pub levels: usize,
}

/// A model with a batch of observations. Each observation has one or more linear predictors η = offset + x′β, each with
/// its own sparse row x.
pub struct Regression {
    likelihood: Likelihood,
    parameters: usize,
    /// The number of linear predictors of one observation.
    predictors: usize,
    rows: Vec<u32>,
    pages: Vec<Page>,
}

/// Which sums a trial asks for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SumKind {
    /// The score U.
    Score,
    /// The score, and then the lower triangle of the information J.
    Information,
    /// The gradient of Firth's penalty ½ log |J|.
    Penalty,
}

/// A request for the sums at some parameters, in one tile of replicates.
pub struct Trial {
    /// The first replicate of the tile.
    pub first: usize,
    pub kind: SumKind,
    /// The parameters β.
    pub point: Vec<Lanes>,
    /// J⁻¹ as a full square matrix if the penalty's gradient is asked for, and otherwise empty.
    pub inverse: Vec<Lanes>,
}

impl SumKind {
    /// The number of sums.
    fn size(self, parameters: usize) -> usize {
        if self == Self::Information { parameters + triangle_len(parameters) } else { parameters }
    }
}

/// The number of entries in the first `rows` rows of a lower triangle, which is also the index at which the next row
/// starts.
#[inline(always)]
fn triangle_len(rows: usize) -> usize {
    rows * (rows + 1) / 2
}

impl Regression {
    pub fn new(run: &Run, likelihood: Likelihood, observations: &Observations) -> Result<Self> {
        let columns = observations.z.ncols();
        let cuts = observations.levels.saturating_sub(1);
        let (predictors, parameters) = match likelihood {
            Likelihood::PerObservation(Family::Multinomial) => (cuts, cuts * columns),
            Likelihood::PerObservation(Family::Ordinal) => (2, cuts + columns),
            _ => (1, columns),
        };
        let blocks: Vec<_> = split_range(0..observations.rows.len(), BLOCK_ROWS).collect();
        let pages =
            blocks.into_par_iter().map(|block| run.check().map(|()| Page::new(&likelihood, observations, block)));
        let pages = pages.collect::<Result<_>>()?;
        Ok(Self { likelihood, parameters, predictors, rows: observations.rows.to_vec(), pages })
    }

    /// For each parameter, the greatest |x| in its column: the most that a change of 1 in the parameter moves any
    /// linear predictor.
    pub fn largest_predictors(&self) -> Vec<f64> {
        let zeros = || vec![0.0; self.parameters];
        let include_page = |mut largest: Vec<f64>, page: &Page| {
            for &(parameter, value) in &page.x.entries {
                if value.abs() > largest[parameter as usize] {
                    largest[parameter as usize] = value.abs();
                }
            }
            largest
        };
        let merge = |left: Vec<f64>, right: Vec<f64>| left.iter().zip(right).map(|(a, b)| a.max(b)).collect();
        self.pages.par_iter().fold(zeros, include_page).reduce(zeros, merge)
    }

    /// Makes one pass over the observations, and gives the sums that each trial asks for, trial after trial.
    pub fn sums(&self, run: &Run, weights: &Weights, trials: &[Trial]) -> Result<Vec<Lanes>> {
        let sums_by_trial = match &self.likelihood {
            Likelihood::PerObservation(family) => {
                if let Some(sums) = self.sums_at_shared_point(run, *family, weights, trials)? {
                    return Ok(sums);
                }
                run.plan(trials.len());
                let sum =
                    |trial| self.sum_rows(run, *family, weights, trial).and_then(|sums| run.step().map(|()| sums));
                tasks(trials).map(sum).collect::<Result<Vec<_>>>()?
            }
            Likelihood::Cox { ends, efron } => {
                let selection = SelectedWeights::new(weights, &self.rows);
                run.plan(trials.len());
                let sums = trials.par_iter().map_init(Vec::new, |buffer, trial| {
                    let reader = selection.reader(run, trial.first, buffer);
                    let sums = self.sum_risk_sets(run, ends, *efron, &reader, trial);
                    run.step().and(sums)
                });
                sums.collect::<Result<Vec<_>>>()?
            }
        };
        Ok(sums_by_trial.concat())
    }
}
