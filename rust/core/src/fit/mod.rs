//! Regression by pseudo-likelihood, fitted in the replicates of a tile side by side.
//!
//! A [`Search`] holds no rows and asks for sums at some points. A [`Regression`] holds some rows and gives their
//! sums, which add up over the batches of a sample.

mod cox;
mod family;
mod newton;
mod page;
mod rows;
mod search;
mod shared;

use ndarray::ArrayView2;
use rayon::prelude::*;

use crate::column::{BLOCK, pieces};
use crate::replicate::{Lanes, Selection, Weights};
use crate::threads::tasks;
use crate::{Result, Run};
pub use family::Family;
pub use newton::{Fit, Outcome};
use page::Page;
pub use search::{Search, Settings};

pub enum Likelihood {
    /// A sum over the observations.
    Rows(Family),
    /// Cox's partial likelihood, which takes all the observations at once. They are sorted from the latest time
    /// to the earliest, `ends` has the end of each run of equal times, and the response is 1 for an event.
    Cox { ends: Vec<u32>, efron: bool },
}

/// Some observations, as they are given.
pub struct Observations<'a> {
    /// The row of the weights that each one is.
    pub rows: &'a [u32],
    /// Observations × predictors, without an intercept that the model absorbs.
    pub z: ArrayView2<'a, f64>,
    pub offsets: &'a [f64],
    pub response: &'a [f64],
    /// The levels of a multinomial or ordinal response.
    pub levels: usize,
}

/// A model with some observations. Each has one or more linear predictors, each a sparse row of the parameters.
pub struct Regression {
    likelihood: Likelihood,
    parameters: usize,
    predictors: usize,
    rows: Vec<u32>,
    pages: Vec<Page>,
}

/// The sums that a trial asks for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Want {
    Score,
    /// The score, and then the lower triangle of the information J.
    Information,
    /// The gradient of ½ log |J|.
    Penalty,
}

/// The parameters to try in the tile of the replicates from `first`.
pub struct Trial {
    pub first: usize,
    pub want: Want,
    pub point: Vec<Lanes>,
    /// For the penalty, the whole of J⁻¹.
    pub inverse: Vec<Lanes>,
}

impl Want {
    fn size(self, parameters: usize) -> usize {
        parameters + if self == Self::Information { triangle(parameters) } else { 0 }
    }
}

/// Where a row of a lower triangle starts.
#[inline(always)]
fn triangle(row: usize) -> usize {
    row * (row + 1) / 2
}

impl Regression {
    pub fn new(run: &Run, likelihood: Likelihood, given: &Observations) -> Result<Self> {
        let (columns, cuts) = (given.z.ncols(), given.levels.saturating_sub(1));
        let (predictors, parameters) = match likelihood {
            Likelihood::Rows(Family::Multinomial) => (cuts, cuts * columns),
            Likelihood::Rows(Family::Ordinal) => (2, cuts + columns),
            _ => (1, columns),
        };
        let blocks: Vec<_> = pieces(0..given.rows.len(), BLOCK).collect();
        let pages = blocks.into_par_iter().map(|block| run.check().map(|()| Page::new(&likelihood, given, block)));
        Ok(Self { pages: pages.collect::<Result<_>>()?, likelihood, parameters, predictors, rows: given.rows.to_vec() })
    }

    /// For each parameter, the most that a change of 1 moves a linear predictor.
    pub fn largest_predictors(&self) -> Vec<f64> {
        let zeros = || vec![0.0; self.parameters];
        let widen = |mut reach: Vec<f64>, page: &Page| {
            for &(parameter, value) in &page.x.entries {
                if value.abs() > reach[parameter as usize] {
                    reach[parameter as usize] = value.abs();
                }
            }
            reach
        };
        self.pages.par_iter().fold(zeros, widen).reduce(zeros, |a, b| a.iter().zip(b).map(|(a, b)| a.max(b)).collect())
    }

    /// One pass over the observations: the sums that each trial wants, one trial after the other.
    pub fn sums(&self, run: &Run, weights: &Weights, trials: &[Trial]) -> Result<Vec<Lanes>> {
        let each = match &self.likelihood {
            Likelihood::Rows(family) => {
                if let Some(sums) = self.sums_at_shared_point(run, *family, weights, trials)? {
                    return Ok(sums);
                }
                run.plan(trials.len());
                let sum =
                    |trial| self.sum_rows(run, *family, weights, trial).and_then(|sums| run.step().map(|()| sums));
                tasks(trials).map(sum).collect::<Result<Vec<_>>>()?
            }
            Likelihood::Cox { ends, efron } => {
                let selection = Selection::new(weights, &self.rows);
                run.plan(trials.len());
                let sums = trials.par_iter().map_init(Vec::new, |buffer, trial| {
                    let sums =
                        self.sum_risk_sets(run, ends, *efron, &selection.reader(run, trial.first, buffer), trial);
                    run.step().and(sums)
                });
                sums.collect::<Result<Vec<_>>>()?
            }
        };
        Ok(each.concat())
    }
}
