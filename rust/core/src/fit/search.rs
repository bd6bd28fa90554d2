//! The one fitting loop, for a run of replicates. It sees only sums, and never the rows.

use std::ops::Range;

use rayon::prelude::*;

use super::{Fit, Outcome, Trial, Want};
use crate::column::pieces;
use crate::envelope::Envelope;
use crate::replicate::{LANES, Lanes};
use crate::{Result, Run};

/// The passes after which a search has stalled, and those after which it is given up.
const STALLED: u32 = 150;
const MAX_STEPS: u32 = 300;
/// A pivot above this share of its diagonal entry leaves a step no error of rounding that matters.
const SOUND: f64 = 1e-5;

pub struct Settings {
    /// For each parameter, the most that a change of 1 moves a predictor, on the scale that matters.
    pub scales: Vec<f64>,
    /// The weight of Firth's penalty, ½ log |information|. It is the mean sampling weight, or 0 for none.
    pub penalty: f64,
    /// Whether one step reaches the maximum, as in least squares from nearby.
    pub quadratic: bool,
    /// The derivative of the full sample's information at the start by each parameter in turn, or nothing.
    pub information_derivatives: Vec<f64>,
}

pub struct Search {
    settings: Settings,
    shape: Envelope,
    tiles: Vec<Tile>,
}

/// The replicates from `first`, which keep their information matrices while all their steps shrink fast.
struct Tile {
    first: usize,
    fits: Vec<Fit>,
    /// Nothing once the search is over.
    want: Option<Want>,
    steps: u32,
    score: Vec<Lanes>,
    /// The information's factors.
    matrix: Vec<Lanes>,
}

impl Search {
    /// `replicates` start at a multiple of [`LANES`].
    pub fn new(settings: Settings, start: &[f64], replicates: Range<usize>) -> Result<Self> {
        let tile = |own: Range<usize>| Tile {
            first: own.start,
            fits: own.map(|_| Fit::new(start)).collect(),
            want: Some(Want::Information),
            steps: 0,
            score: Vec::new(),
            matrix: Vec::new(),
        };
        let tiles = pieces(replicates, LANES).map(tile).collect();
        Ok(Self { settings, shape: Envelope::new(vec![0; start.len()])?, tiles })
    }

    /// What the next pass must add up. There is nothing once every fit has ended.
    pub fn trials(&self, run: &Run) -> Vec<Trial> {
        let size = self.settings.scales.len();
        let trial = |tile: &Tile| {
            let (want, mut inverse) = (tile.want?, Vec::new());
            let fit = |lane: usize| &tile.fits[lane.min(tile.fits.len() - 1)];
            let point = (0..size).map(|parameter| Lanes::from_fn(|lane| fit(lane).line.trial(parameter))).collect();
            for one in 0..if want == Want::Penalty { size } else { 0 } {
                inverse.extend((0..size).map(|parameter| Lanes::splat(f64::from(parameter == one))));
                self.shape.substitute(run, &tile.matrix, &mut inverse[one * size..]);
            }
            Some(Trial { first: tile.first, want, point, inverse })
        };
        self.tiles.par_iter().filter_map(trial).collect()
    }

    /// Takes the sums of the trials over all the observations.
    pub fn step(&mut self, run: &Run, mut sums: &[Lanes]) -> Result<()> {
        let size = self.settings.scales.len();
        let shares = self.tiles.iter_mut().filter_map(|tile| Some((sums.split_off(..tile.want?.size(size))?, tile)));
        let shares: Vec<_> = shares.collect();
        shares.into_par_iter().try_for_each(|(sums, tile)| tile.step(run, &self.settings, &self.shape, sums))
    }

    pub fn fits(&self) -> impl Iterator<Item = &Fit> {
        self.tiles.iter().flat_map(|tile| &tile.fits)
    }
}

impl Tile {
    fn step(&mut self, run: &Run, settings: &Settings, shape: &Envelope, sums: &[Lanes]) -> Result<()> {
        let (size, penalized) = (settings.scales.len(), settings.penalty > 0.0);
        let (vector, information) = sums.split_at(size);
        if self.want == Some(Want::Penalty) {
            self.score.iter_mut().zip(vector).for_each(|(score, slope)| score.add_scaled(settings.penalty, slope));
        } else {
            self.score = vector.to_vec();
        }
        if self.want == Some(Want::Information) {
            self.matrix = information.to_vec();
            shape.factorize(run, &mut self.matrix)?;
            if penalized {
                self.want = Some(Want::Penalty);
                return Ok(());
            }
        }
        let mut next = self.score.clone();
        shape.substitute(run, &self.matrix, &mut next);
        if self.steps == 0 && !settings.information_derivatives.is_empty() {
            self.bend(run, &settings.information_derivatives, shape, information, &mut next)?;
        }
        for (lane, fit) in self.fits.iter_mut().enumerate().filter(|(_, fit)| fit.outcome == Outcome::Unfinished) {
            let own = |vector: &[Lanes]| vector.iter().map(|lanes| lanes[lane]).collect::<Vec<_>>();
            let mut diagonal = (0..size).map(|parameter| shape.at(parameter, parameter));
            let singular = diagonal.clone().position(|at| self.matrix[at][lane] == 0.0);
            let exact = settings.quadratic
                && self.steps == 0
                && diagonal.all(|at| (information[at][lane] * self.matrix[at][lane]).abs() * SOUND < 1.0);
            fit.judge(&own(&self.score), own(&next), singular, exact, settings);
            if self.steps >= STALLED && fit.outcome == Outcome::Unfinished {
                fit.stall(settings.penalty);
            }
        }
        self.steps += 1;
        let rates = self.fits.iter().filter(|fit| fit.outcome == Outcome::Unfinished).map(|fit| fit.rate);
        let rate = rates.reduce(f64::max).filter(|_| self.steps < MAX_STEPS);
        // A small matrix for one replicate costs less than the passes that it saves.
        let always = penalized || (self.fits.len() == 1 && size <= 64);
        self.want = rate.map(|rate| if always || rate > 0.1 { Want::Information } else { Want::Score });
        Ok(())
    }

    /// Turns the first step into Halley's, and the matrix into that at its end, which saves a pass or two. Both
    /// take a replicate's information to change as the full sample's does, so they are used only for small changes.
    fn bend(
        &mut self,
        run: &Run,
        information_derivatives: &[f64],
        shape: &Envelope,
        information: &[Lanes],
        next: &mut [Lanes],
    ) -> Result<()> {
        let along = |share: f64, step: &[Lanes]| {
            let mut matrix = information.to_vec();
            for (information_derivatives, step) in information_derivatives.chunks(information.len()).zip(step) {
                matrix
                    .iter_mut()
                    .zip(information_derivatives)
                    .for_each(|(entry, bend)| entry.add_scaled(share * bend, step));
            }
            shape.factorize(run, &mut matrix).map(|()| matrix)
        };
        let mut step = next.to_vec();
        for _ in 0..2 {
            let halfway = along(0.5, &step)?;
            step.clone_from(&self.score);
            shape.substitute(run, &halfway, &mut step);
        }
        let matrix = along(1.0, &step)?;
        for lane in 0..LANES {
            let mut diagonal = (0..next.len()).map(|parameter| shape.at(parameter, parameter));
            if diagonal.all(|at| (matrix[at][lane] / self.matrix[at][lane] - 1.0).abs() < 0.25) {
                let pairs = next.iter_mut().zip(&step).chain(self.matrix.iter_mut().zip(&matrix));
                pairs.for_each(|(plain, bent)| plain[lane] = bent[lane]);
            }
        }
        Ok(())
    }
}
