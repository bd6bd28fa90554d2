use std::slice;

use super::supplied::read_supplied;
use super::{Lanes, Source, Weights};
use crate::adjust::{Model, Step};
use crate::{NONE, Run};

/// The weights in the [`super::LANES`] replicates from `first`, with what all rows need for them.
pub(crate) struct Tile<'a> {
    weights: &'a Weights,
    first: usize,
    /// The scheme's factor for each unit.
    factors: Vec<Lanes>,
    steps: Vec<Prepared<'a>>,
}

struct Prepared<'a> {
    step: &'a Step,
    multipliers: Vec<Lanes>,
    /// The factor of each pattern, if they are few and have no limits.
    factors: Option<Vec<Lanes>>,
}

/// The most patterns whose factors are kept. Beyond the caches, working them out again is faster.
const MAX_KEPT: usize = 1 << 14;

impl<'a> Prepared<'a> {
    fn new(run: &Run, step: &'a Step, first: usize) -> Self {
        let Step::Factor { model, multipliers } = step else {
            return Self { step, multipliers: Vec::new(), factors: None };
        };
        let of_control = |control| Lanes::from_fn(|lane| *multipliers.get((first + lane, control)).unwrap_or(&0.0));
        let multipliers: Vec<_> = (0..model.controls).map(of_control).collect();
        let factors = (model.limits.is_none() && model.pattern_count() <= MAX_KEPT).then(|| {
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
        let mut factors = vec![Lanes::default(); weights.units()];
        if let Source::Generated { scheme, .. } = &weights.source {
            scheme.fill(run, first, &mut factors);
        }
        let steps = weights.steps.iter().map(|step| Prepared::new(run, step, first)).collect();
        Self { weights, first, factors, steps }
    }

    /// Writes the weights of the rows from `start`.
    pub fn read(&self, run: &Run, start: usize, out: &mut [Lanes]) {
        self.read_after(run, &self.steps, start, out);
    }

    /// What the limits of `model` apply to, if it has any: the `weights` of the rows from `start`, each
    /// divided by the number of times that the replicate counts the row.
    pub fn copies(&self, run: &Run, model: &Model, start: usize, weights: &[Lanes]) -> Vec<Lanes> {
        if model.limits.is_none() {
            return Vec::new();
        }
        let (mut copies, mut main) = (vec![Lanes::default(); weights.len()], vec![0.0; weights.len()]);
        self.read_after(run, &[], start, &mut copies);
        run.vectorized(
            #[inline(always)]
            || {
                self.weights.main.read(start, &mut main);
                for ((copy, weight), main) in copies.iter_mut().zip(weights).zip(main) {
                    *copy =
                        Lanes::from_fn(|lane| if copy[lane] == 0.0 { 0.0 } else { weight[lane] / copy[lane] * main });
                }
            },
        );
        copies
    }

    fn read_after(&self, run: &Run, steps: &[Prepared], start: usize, out: &mut [Lanes]) {
        let Some((last, earlier)) = steps.split_last() else {
            return match &self.weights.source {
                Source::Main => self.read_generated(run, None, start, out),
                Source::Generated { units, .. } => self.read_generated(run, Some(units), start, out),
                Source::Supplied(columns) => read_supplied(run, &columns[self.first..], start, out),
            };
        };
        self.read_after(run, earlier, start, out);
        match last.step {
            Step::Factor { model, .. } => {
                let copies = self.copies(run, model, start, out);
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
                                *out = out.times(&model.factor(pattern, &last.multipliers, copies.get(row)).0);
                            }
                        }
                    },
                );
            }
            Step::Average(households) => {
                for (row, out) in (start..).zip(out) {
                    let (members, mut weight) = (households.around(row), Lanes::default());
                    if members.len() > 1 {
                        *out = Lanes::default();
                        for &member in members {
                            self.read_after(run, earlier, member as usize, slice::from_mut(&mut weight));
                            out.add_scaled(1.0 / members.len() as f64, &weight);
                        }
                    }
                }
            }
        }
    }

    /// Writes the main weights, times the factors of their units if there are any.
    fn read_generated(&self, run: &Run, units: Option<&[u32]>, start: usize, out: &mut [Lanes]) {
        run.vectorized(
            #[inline(always)]
            || {
                let (mut main, ones) = ([0.0; 128], Lanes::splat(1.0));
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
