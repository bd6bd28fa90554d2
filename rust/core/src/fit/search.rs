//! The iteration that fits every model, in a range of replicates. It sees only sums, and never the rows.
//!
//! The caller repeats three calls until there are no trials left:
//!
//! 1. [`Search::trials`] gives the parameters to try in each tile, and says which sums are needed.
//! 2. [`super::Regression::sums`] adds those up over the rows.
//! 3. [`Search::step`] solves J δ = U for the next step δ, and lets each replicate's [`Fit`] judge its trial.
//!
//! The information J costs much more than the score U. So while all the steps of a tile shrink fast, it keeps its last
//! J and asks for U alone. Firth's fit takes two passes for a step, as the gradient of its penalty needs J⁻¹.

use std::ops::Range;

use rayon::prelude::*;

use super::newton::FAST_RATE;
use super::{Fit, Outcome, SumKind, Trial};
use crate::column::split_range;
use crate::envelope::Envelope;
use crate::replicate::{LANES, Lanes};
use crate::{Result, Run};

/// A search that has not ended after this many steps is taken to be stalled by rounding error.
const STALLED_STEPS: u32 = 150;
/// A search is given up after this many steps.
const MAX_STEPS: u32 = 300;
/// If every pivot is above this share of its diagonal entry, the rounding error in a step is negligible.
const WELL_CONDITIONED_PIVOT: f64 = 1e-5;
/// A single fit of at most this many parameters computes its information at every step, as that costs less than the
/// passes that it saves.
const MAX_CHEAP_PARAMETERS: usize = 64;
/// The number of times that Halley's step is refined.
const HALLEY_ITERATIONS: usize = 2;
/// Halley's step is used only if it changes every reciprocal pivot of the information by less than this share.
const MAX_HALLEY_CHANGE: f64 = 0.25;

/// What the search must know about the model.
pub struct Settings {
    /// For each parameter, the most that a change of 1 in it moves a linear predictor. Steps are measured on this
    /// scale.
    pub scales: Vec<f64>,
    /// The multiplier of Firth's penalty ½ log |J|, or 0 for no penalty. It is the mean sampling weight, so that the
    /// fit does not depend on the scale of the weights.
    pub penalty: f64,
    /// Whether the log-likelihood is quadratic, as in least squares, so that one step can reach the maximum.
    pub quadratic: bool,
    /// The derivative of the full sample's J at the start with respect to each parameter in turn, each as a lower
    /// triangle. If it is not empty, the first step is Halley's.
    pub information_derivatives: Vec<f64>,
}

/// The searches of a range of replicates.
pub struct Search {
    settings: Settings,
    /// The layout of J, which is a full lower triangle.
    envelope: Envelope,
    tiles: Vec<TileSearch>,
}

/// The searches of one tile of replicates, which ask for the same sums in each pass.
struct TileSearch {
    /// The first replicate of the tile.
    first: usize,
    fits: Vec<Fit>,
    /// The sums to ask for next, or `None` once all the searches have ended.
    kind: Option<SumKind>,
    steps: u32,
    score: Vec<Lanes>,
    /// The last information matrix, factorized.
    factorized: Vec<Lanes>,
}

impl Search {
    /// Starts every replicate at the parameters `start`. The range must begin at a multiple of [`LANES`].
    pub fn new(settings: Settings, start: &[f64], replicates: Range<usize>) -> Result<Self> {
        let tile = |replicates: Range<usize>| TileSearch {
            first: replicates.start,
            fits: replicates.map(|_| Fit::new(start)).collect(),
            kind: Some(SumKind::Information),
            steps: 0,
            score: Vec::new(),
            factorized: Vec::new(),
        };
        let tiles = split_range(replicates, LANES).map(tile).collect();
        Ok(Self { settings, envelope: Envelope::new(vec![0; start.len()])?, tiles })
    }

    /// What the next pass must add up. It is empty once every search has ended.
    pub fn trials(&self, run: &Run) -> Vec<Trial> {
        let size = self.settings.scales.len();
        let trial = |tile: &TileSearch| {
            let kind = tile.kind?;
            // Lanes past the last replicate repeat it.
            let fit = |lane: usize| &tile.fits[lane.min(tile.fits.len() - 1)];
            let point = (0..size).map(|parameter| Lanes::from_fn(|lane| fit(lane).line.trial(parameter))).collect();
            let mut inverse = Vec::new();
            if kind == SumKind::Penalty {
                // Each column of J⁻¹ is the solution for a column of the identity matrix.
                for column in 0..size {
                    inverse.extend((0..size).map(|parameter| Lanes::splat(f64::from(parameter == column))));
                    self.envelope.substitute(run, &tile.factorized, &mut inverse[column * size..]);
                }
            }
            Some(Trial { first: tile.first, kind, point, inverse })
        };
        self.tiles.par_iter().filter_map(trial).collect()
    }

    /// Advances every search, given the sums of the last trials over all the observations.
    pub fn step(&mut self, run: &Run, mut sums: &[Lanes]) -> Result<()> {
        let size = self.settings.scales.len();
        let with_sums = self.tiles.iter_mut().filter_map(|tile| {
            let tile_sums = sums.split_off(..tile.kind?.size(size))?;
            Some((tile_sums, tile))
        });
        let with_sums: Vec<_> = with_sums.collect();
        with_sums.into_par_iter().try_for_each(|(sums, tile)| tile.step(run, &self.settings, &self.envelope, sums))
    }

    pub fn fits(&self) -> impl Iterator<Item = &Fit> {
        self.tiles.iter().flat_map(|tile| &tile.fits)
    }
}

impl TileSearch {
    fn step(&mut self, run: &Run, settings: &Settings, envelope: &Envelope, sums: &[Lanes]) -> Result<()> {
        let size = settings.scales.len();
        let (vector, information) = sums.split_at(size);
        if self.kind == Some(SumKind::Penalty) {
            self.score.iter_mut().zip(vector).for_each(|(score, term)| score.add_scaled(settings.penalty, term));
        } else {
            self.score = vector.to_vec();
        }
        if self.kind == Some(SumKind::Information) {
            self.factorized = information.to_vec();
            envelope.factorize(run, &mut self.factorized)?;
            if settings.penalty > 0.0 {
                self.kind = Some(SumKind::Penalty);
                return Ok(());
            }
        }
        let mut next_step = self.score.clone();
        envelope.substitute(run, &self.factorized, &mut next_step);
        if self.steps == 0 && !settings.information_derivatives.is_empty() {
            self.use_halley_step(run, &settings.information_derivatives, envelope, information, &mut next_step)?;
        }
        self.judge_trials(settings, envelope, information, &next_step);
        self.steps += 1;
        self.kind = self.next_sums(settings);
        Ok(())
    }

    /// Lets each unfinished search judge its trial. `information` is J before it was factorized.
    fn judge_trials(&mut self, settings: &Settings, envelope: &Envelope, information: &[Lanes], next_step: &[Lanes]) {
        let size = settings.scales.len();
        for (lane, fit) in self.fits.iter_mut().enumerate().filter(|(_, fit)| fit.outcome == Outcome::Unfinished) {
            let in_lane = |vector: &[Lanes]| vector.iter().map(|lanes| lanes[lane]).collect::<Vec<_>>();
            let mut diagonal = (0..size).map(|parameter| envelope.at(parameter, parameter));
            // The diagonal of the factorized matrix holds the reciprocal of each pivot, or 0 for an aliased parameter.
            let singular = diagonal.clone().position(|index| self.factorized[index][lane] == 0.0);
            let exact = settings.quadratic
                && self.steps == 0
                && diagonal.all(|index| {
                    (information[index][lane] * self.factorized[index][lane]).abs() * WELL_CONDITIONED_PIVOT < 1.0
                });
            fit.judge_trial(&in_lane(&self.score), in_lane(next_step), singular, exact, settings);
            if self.steps >= STALLED_STEPS && fit.outcome == Outcome::Unfinished {
                fit.end_if_stalled(settings.penalty);
            }
        }
    }

    /// The sums that the next pass must give, or `None` if the tile is done.
    fn next_sums(&self, settings: &Settings) -> Option<SumKind> {
        if self.steps >= MAX_STEPS {
            return None;
        }
        let rates = self.fits.iter().filter(|fit| fit.outcome == Outcome::Unfinished).map(|fit| fit.rate);
        let slowest_rate = rates.reduce(f64::max)?;
        let penalized = settings.penalty > 0.0;
        let information_is_cheap = self.fits.len() == 1 && settings.scales.len() <= MAX_CHEAP_PARAMETERS;
        let needs_information = penalized || information_is_cheap || slowest_rate > FAST_RATE;
        Some(if needs_information { SumKind::Information } else { SumKind::Score })
    }

    /// Replaces the first Newton step by Halley's, which saves a pass or two. To first order, the information after a
    /// step δ is
    ///
    /// ```text
    /// J(δ) = J + Σₖ δₖ ∂J/∂βₖ
    /// ```
    ///
    /// Halley's step solves J(δ / 2) δ = U, here by iteration from Newton's step, and J(δ) becomes the matrix for the
    /// steps that follow. The derivatives are those of the full sample, so a replicate in which they predict a large
    /// change keeps Newton's step and its own J.
    fn use_halley_step(
        &mut self,
        run: &Run,
        information_derivatives: &[f64],
        envelope: &Envelope,
        information: &[Lanes],
        next_step: &mut [Lanes],
    ) -> Result<()> {
        let factorized_at = |share: f64, step: &[Lanes]| {
            let mut matrix = information.to_vec();
            for (derivatives, step) in information_derivatives.chunks(information.len()).zip(step) {
                for (entry, derivative) in matrix.iter_mut().zip(derivatives) {
                    entry.add_scaled(share * derivative, step);
                }
            }
            envelope.factorize(run, &mut matrix).map(|()| matrix)
        };
        let mut step = next_step.to_vec();
        for _ in 0..HALLEY_ITERATIONS {
            let halfway = factorized_at(0.5, &step)?;
            step.clone_from(&self.score);
            envelope.substitute(run, &halfway, &mut step);
        }
        let matrix = factorized_at(1.0, &step)?;
        for lane in 0..LANES {
            let mut diagonal = (0..next_step.len()).map(|parameter| envelope.at(parameter, parameter));
            let relative_change = |index: usize| (matrix[index][lane] / self.factorized[index][lane] - 1.0).abs();
            if diagonal.all(|index| relative_change(index) < MAX_HALLEY_CHANGE) {
                let pairs = next_step.iter_mut().zip(&step).chain(self.factorized.iter_mut().zip(&matrix));
                pairs.for_each(|(newton, halley)| newton[lane] = halley[lane]);
            }
        }
        Ok(())
    }
}
