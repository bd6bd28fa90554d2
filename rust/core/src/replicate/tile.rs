//! Computes the weights of rows in one tile of replicates.

use std::slice;

use super::supplied::read_supplied;
use super::{Lanes, Source, Weights};
use crate::adjust::{FactorModel, Step};
use crate::{NONE, Run};

/// The most patterns whose factors are stored. More would not fit in the caches, and computing a factor again is then
/// faster than fetching it.
const MAX_STORED_PATTERNS: usize = 1 << 14;
/// The number of rows whose main weights are read at a time.
const ROWS_PER_READ: usize = 128;

/// A reader of the weights in the [`super::LANES`] replicates from `first`. It holds what the rows have in common: the
/// factors of the PSUs and the multipliers of the steps.
pub(crate) struct Tile<'a> {
    weights: &'a Weights,
    first: usize,
    /// The scheme's factor for each unit.
    factors: Vec<Lanes>,
    steps: Vec<TileStep<'a>>,
}

/// A weighting step in one tile of replicates.
struct TileStep<'a> {
    step: &'a Step,
    multipliers: Vec<Lanes>,
    /// The factor of each pattern, if there are few patterns and the step has no limits.
    factors: Option<Vec<Lanes>>,
}

impl<'a> TileStep<'a> {
    fn new(run: &Run, step: &'a Step, first: usize) -> Self {
        let Step::Factor { model, multipliers } = step else {
            return Self { step, multipliers: Vec::new(), factors: None };
        };
        let of_control = |control| Lanes::from_fn(|lane| *multipliers.get((first + lane, control)).unwrap_or(&0.0));
        let multipliers: Vec<_> = (0..model.controls).map(of_control).collect();
        let factors = (model.limits.is_none() && model.pattern_count() <= MAX_STORED_PATTERNS).then(|| {
            let mut factors = Vec::with_capacity(model.pattern_count());
            run.vectorized(
                #[inline(always)]
                || {
                    for pattern in 0..model.pattern_count() as u32 {
                        factors.push(model.factor(pattern, &multipliers, None).0);
                    }
                },
            );
            factors
        });
        Self { step, multipliers, factors }
    }
}

impl<'a> Tile<'a> {
    pub fn new(run: &Run, weights: &'a Weights, first: usize) -> Self {
        let mut factors = vec![Lanes::default(); weights.unit_count()];
        if let Source::Generated { scheme, .. } = &weights.source {
            scheme.fill(run, first, &mut factors);
        }
        let steps = weights.steps.iter().map(|step| TileStep::new(run, step, first)).collect();
        Self { weights, first, factors, steps }
    }

    /// Writes the weights of the rows from `start`.
    pub fn read(&self, run: &Run, start: usize, out: &mut [Lanes]) {
        self.read_after_steps(run, &self.steps, start, out);
    }

    /// The weights to which the limits of `model` apply: the `weights` of the rows from `start`, each divided by the
    /// number of times that the replicate counts the row. That number is the row's replicate weight before any step,
    /// over its main weight. The result is empty if the model has no limits.
    pub fn copy_weights(&self, run: &Run, model: &FactorModel, start: usize, weights: &[Lanes]) -> Vec<Lanes> {
        if model.limits.is_none() {
            return Vec::new();
        }
        let mut copy_weights = vec![Lanes::default(); weights.len()];
        let mut main = vec![0.0; weights.len()];
        // The result first holds the replicate weights before any step.
        self.read_after_steps(run, &[], start, &mut copy_weights);
        run.vectorized(
            #[inline(always)]
            || {
                self.weights.main.read(start, &mut main);
                for ((copy, weight), main) in copy_weights.iter_mut().zip(weights).zip(main) {
                    *copy =
                        Lanes::from_fn(|lane| if copy[lane] == 0.0 { 0.0 } else { weight[lane] / copy[lane] * main });
                }
            },
        );
        copy_weights
    }

    /// Writes the weights of the rows from `start` as they are after `steps`.
    fn read_after_steps(&self, run: &Run, steps: &[TileStep], start: usize, out: &mut [Lanes]) {
        let Some((last, earlier)) = steps.split_last() else {
            return match &self.weights.source {
                Source::Main => self.read_generated(run, None, start, out),
                Source::Generated { units, .. } => self.read_generated(run, Some(units), start, out),
                Source::Supplied(columns) => read_supplied(run, &columns[self.first..], start, out),
            };
        };
        self.read_after_steps(run, earlier, start, out);
        match last.step {
            Step::Factor { model, .. } => {
                let copy_weights = self.copy_weights(run, model, start, out);
                run.vectorized(
                    #[inline(always)]
                    || {
                        let rows = out.iter_mut().zip(&model.patterns[start..]);
                        if let Some(factors) = &last.factors {
                            for (out, &pattern) in rows.filter(|(_, pattern)| **pattern != NONE) {
                                *out = out.times(&factors[pattern as usize]);
                            }
                        } else {
                            for (row, (out, &pattern)) in rows.enumerate() {
                                *out = out.times(&model.factor(pattern, &last.multipliers, copy_weights.get(row)).0);
                            }
                        }
                    },
                );
            }
            Step::Average(households) => {
                for (row, out) in (start..).zip(out) {
                    let members = households.household_of(row);
                    let mut weight = Lanes::default();
                    if members.len() > 1 {
                        *out = Lanes::default();
                        for &member in members {
                            self.read_after_steps(run, earlier, member as usize, slice::from_mut(&mut weight));
                            out.add_scaled(1.0 / members.len() as f64, &weight);
                        }
                    }
                }
            }
        }
    }

    /// Writes the main weights of the rows from `start`, times the factors of their `units` if those are given.
    fn read_generated(&self, run: &Run, units: Option<&[u32]>, start: usize, out: &mut [Lanes]) {
        run.vectorized(
            #[inline(always)]
            || {
                let mut main = [0.0; ROWS_PER_READ];
                let ones = Lanes::splat(1.0);
                for (start, out) in (start..).step_by(main.len()).zip(out.chunks_mut(main.len())) {
                    self.weights.main.read(start, &mut main[..out.len()]);
                    for ((out, weight), row) in out.iter_mut().zip(&main).zip(start..) {
                        let factors = units.map_or(&ones, |units| &self.factors[units[row] as usize]);
                        *out = Lanes::from_fn(|lane| weight * factors[lane]);
                    }
                }
            },
        );
    }
}
