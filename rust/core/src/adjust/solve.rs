//! Solves the calibration equations by Newton's method (Deville and Särndal 1992).
//!
//! With the weights d before the step and the control totals T, the multipliers λ must satisfy
//!
//! ```text
//! g(λ) = T − Σ d F(x′λ) x = 0
//! ```
//!
//! The gaps g are the gradient of a concave function of λ, so the solution is that function's maximum. Each pass does
//! this, in all the replicates of a tile side by side:
//!
//! 1. Add up the totals Σ d F(x′λ) x and their Jacobian H = Σ d F′(x′λ) x x′ at the trial λ.
//! 2. Accept the trial, or reject it and shorten the step.
//! 3. From an accepted trial, try λ + H⁻¹ g next.
//!
//! A *miss* is the absolute value of a gap, divided by the scale of its control.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use super::FactorModel;
use crate::column::{BLOCK_ROWS, split_range};
use crate::envelope::Envelope;
use crate::line_search::{LineSearch, dot};
use crate::memory::defaults;
use crate::replicate::{LANES, Lanes, Tile, Weights};
use crate::threads::tasks;
use crate::{NONE, Result, Run};

/// The search ends when no miss is greater than this.
const TARGET_MISS: f64 = 1e-12;
/// The search is given up after this many passes.
const MAX_PASSES: u32 = 200;
/// The most patterns whose total weights are kept, which take 64 MiB in each thread. With more patterns, each pass
/// reads the rows again.
const MAX_PATTERN_TOTALS: usize = 1 << 19;

/// The number of rows whose weights are read at a time.
const ROWS_PER_READ: usize = 128;

/// The control totals that the weights must add up to, and how closely.
pub struct Targets<'a> {
    /// Replicates × controls.
    pub totals: ArrayView2<'a, f64>,
    /// The size of each control, against which a miss is measured.
    pub scales: &'a [f64],
    /// The miss that is accepted once the search stops improving. Rounded totals can contradict each other slightly,
    /// and then `TARGET_MISS` cannot be reached.
    pub tolerance: f64,
    /// The multipliers to start from.
    pub start: &'a [f64],
}

/// The result of the search in each replicate. It may have failed, so the caller must check the misses.
pub struct Solution {
    /// Replicates × controls.
    pub multipliers: Array2<f64>,
    pub passes: Vec<u32>,
    /// The greatest miss of any control.
    pub misses: Vec<f64>,
    /// The control that has the greatest miss.
    pub worst_controls: Vec<u32>,
}

/// Finds, for each replicate of `weights`, the multipliers that meet the targets.
pub fn solve(run: &Run, weights: &Weights, model: &FactorModel, targets: &Targets) -> Result<Solution> {
    let envelope = jacobian_envelope(model)?;
    let replicates = weights.replicates();
    run.plan(replicates.div_ceil(LANES));
    let tiles = tasks((0..replicates).into_par_iter().step_by(LANES)).map(|first| {
        let equations = Equations::new(run, weights.tile(run, first), model, &envelope);
        let searches = equations.search(targets, first..replicates.min(first + LANES))?;
        run.step().map(|()| searches)
    });
    let searches: Vec<_> = tiles.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    Ok(Solution {
        multipliers: Array2::from_shape_fn((replicates, model.controls), |(replicate, control)| {
            searches[replicate].line.point[control]
        }),
        passes: searches.iter().map(|search| search.passes).collect(),
        misses: searches.iter().map(|search| search.miss).collect(),
        worst_controls: searches.iter().map(|search| search.worst_control as u32).collect(),
    })
}

/// The layout of the Jacobian. A control's row starts at the first control with which it shares a pattern.
fn jacobian_envelope(model: &FactorModel) -> Result<Envelope> {
    let mut first_columns: Vec<_> = (0..model.controls).collect();
    for entries in (0..model.pattern_count()).map(|pattern| model.x.row(pattern)) {
        for &(control, _) in entries {
            let first_column = &mut first_columns[control as usize];
            *first_column = (*first_column).min(entries[0].0 as usize);
        }
    }
    Envelope::new(first_columns)
}

/// The search in one replicate. It does not depend on the other replicates of its tile.
struct CalibrationSearch {
    line: LineSearch,
    /// The greatest miss at the current point, and the control that has it.
    miss: f64,
    worst_control: usize,
    /// The least value that `miss` has had.
    least_miss: f64,
    passes: u32,
    done: bool,
}

impl CalibrationSearch {
    fn new(start: &[f64]) -> Self {
        Self {
            line: LineSearch::new(start),
            miss: f64::INFINITY,
            worst_control: 0,
            least_miss: f64::INFINITY,
            passes: 0,
            done: false,
        }
    }

    /// Accepts or rejects the trial point, at which the totals fall short of their targets by `gaps`. Returns whether
    /// it was accepted.
    ///
    /// A trial is accepted if it stops short of the maximum along its line, or halves the least miss so far. Otherwise
    /// the step is shortened.
    fn judge_trial(&mut self, gaps: &[f64], targets: &Targets) -> bool {
        let misses = gaps.iter().zip(targets.scales).map(|(gap, scale)| (gap / scale).abs()).zip(0..);
        let (miss, worst_control) = misses.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        let halved = miss < self.least_miss / 2.0;
        let trial_slope = dot(&self.line.direction, gaps);
        let before_maximum = trial_slope >= 0.0 && miss.is_finite();
        let converged = miss <= TARGET_MISS || (miss <= targets.tolerance && !halved);
        self.passes += 1;
        self.done = converged || self.passes == MAX_PASSES;
        if !(converged || halved || before_maximum) {
            self.line.shorten(trial_slope);
            return false;
        }
        self.line.accept();
        self.miss = miss;
        self.worst_control = worst_control;
        self.least_miss = self.least_miss.min(miss);
        true
    }
}

/// The calibration equations of one tile of replicates.
struct Equations<'a> {
    run: &'a Run,
    /// The weights before the step.
    tile: Tile<'a>,
    model: &'a FactorModel,
    envelope: &'a Envelope,
    /// The total weight of each pattern, over which a pass can run in place of the rows. It is absent if there are too
    /// many patterns, or if limits make a row's factor depend on its own weight.
    pattern_weights: Option<Vec<Lanes>>,
}

impl<'a> Equations<'a> {
    fn new(run: &'a Run, tile: Tile<'a>, model: &'a FactorModel, envelope: &'a Envelope) -> Self {
        let pattern_weights = (model.limits.is_none() && model.pattern_count() <= MAX_PATTERN_TOTALS).then(|| {
            let mut pattern_weights = vec![Lanes::default(); model.pattern_count()];
            let mut weights = [Lanes::default(); ROWS_PER_READ];
            for block in split_range(0..model.patterns.len(), weights.len()) {
                tile.read(run, block.start, &mut weights[..block.len()]);
                run.vectorized(
                    #[inline(always)]
                    || {
                        for (&pattern, weight) in model.patterns[block].iter().zip(&weights) {
                            if pattern != NONE {
                                pattern_weights[pattern as usize].add_scaled(1.0, weight);
                            }
                        }
                    },
                );
            }
            pattern_weights
        });
        Self { run, tile, model, envelope, pattern_weights }
    }

    /// Writes the calibrated totals at `multipliers`, and the lower triangle of their Jacobian.
    fn evaluate(&self, multipliers: &[Lanes], totals: &mut [Lanes], jacobian: &mut [Lanes]) -> Result<()> {
        let Self { run, model, .. } = *self;
        totals.fill(Lanes::default());
        jacobian.fill(Lanes::default());
        let mut add = |patterns: &[u32], weights: &[Lanes], copy_weights: &[Lanes]| {
            run.vectorized(
                #[inline(always)]
                || {
                    for (place, &pattern) in patterns.iter().enumerate().filter(|(_, pattern)| **pattern != NONE) {
                        let (factor, derivative) = model.factor(pattern, multipliers, copy_weights.get(place));
                        let weight = factor.times(&weights[place]);
                        let weight_derivative = derivative.times(&weights[place]);
                        let entries = model.x.row(pattern as usize);
                        for (index, &(control, value)) in entries.iter().enumerate() {
                            totals[control as usize].add_scaled(value, &weight);
                            for &(other, other_value) in &entries[..=index] {
                                jacobian[self.envelope.at(control as usize, other as usize)]
                                    .add_scaled(value * other_value, &weight_derivative);
                            }
                        }
                    }
                },
            );
            run.check()
        };
        if let Some(pattern_weights) = &self.pattern_weights {
            return split_range(0..pattern_weights.len(), BLOCK_ROWS).try_for_each(|block| {
                let patterns: [u32; BLOCK_ROWS] = std::array::from_fn(|place| (block.start + place) as u32);
                add(&patterns[..block.len()], &pattern_weights[block], &[])
            });
        }
        let mut weights = [Lanes::default(); ROWS_PER_READ];
        split_range(0..model.patterns.len(), weights.len()).try_for_each(|block| {
            let weights = &mut weights[..block.len()];
            self.tile.read(run, block.start, weights);
            let copy_weights = self.tile.copy_weights(run, model, block.start, weights);
            add(&model.patterns[block], weights, &copy_weights)
        })
    }

    /// Iterates until the search has ended in each of the tile's `replicates`.
    fn search(&self, targets: &Targets, replicates: std::ops::Range<usize>) -> Result<Vec<CalibrationSearch>> {
        let controls = self.model.controls;
        let mut searches: Vec<_> = replicates.clone().map(|_| CalibrationSearch::new(targets.start)).collect();
        let mut gaps = vec![Lanes::default(); controls];
        let mut jacobian = defaults(self.envelope.len)?;
        let lane_of = |vector: &[Lanes], lane: usize| vector.iter().map(|lanes| lanes[lane]).collect::<Vec<_>>();
        loop {
            let trial =
                |control| Lanes::from_fn(|lane| searches.get(lane).map_or(0.0, |search| search.line.trial(control)));
            let multipliers: Vec<_> = (0..controls).map(trial).collect();
            // This writes the calibrated totals, which are then subtracted from their targets in place.
            self.evaluate(&multipliers, &mut gaps, &mut jacobian)?;
            let mut accepted_lanes = Vec::new();
            for ((lane, search), replicate) in searches.iter_mut().enumerate().zip(replicates.clone()) {
                for (gap, total) in gaps.iter_mut().zip(targets.totals.row(replicate)) {
                    gap[lane] = total - gap[lane];
                }
                if !search.done && search.judge_trial(&lane_of(&gaps, lane), targets) {
                    accepted_lanes.push(lane);
                    // No multiplier can meet the total of a control that has no weight at all.
                    let has_no_weight = |&control: &usize| {
                        jacobian[self.envelope.at(control, control)][lane] == 0.0 && gaps[control][lane] != 0.0
                    };
                    if let Some(control) = (0..controls).find(has_no_weight) {
                        search.miss = f64::INFINITY;
                        search.worst_control = control;
                        search.done = true;
                    }
                }
            }
            if searches.iter().all(|search| search.done) {
                return Ok(searches);
            }
            let mut directions = gaps.clone();
            self.envelope.factorize(self.run, &mut jacobian)?;
            self.envelope.substitute(self.run, &jacobian, &mut directions);
            for lane in accepted_lanes {
                searches[lane].line.set_direction(lane_of(&directions, lane), &lane_of(&gaps, lane));
            }
        }
    }
}
