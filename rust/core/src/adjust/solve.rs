//! Newton's method for Σ w F(x′λ) x = totals, in the replicates of a tile side by side.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use super::Model;
use crate::column::{BLOCK, pieces};
use crate::envelope::Envelope;
use crate::line::{Line, dot};
use crate::memory::defaults;
use crate::replicate::{LANES, Lanes, Tile, Weights};
use crate::threads::tasks;
use crate::{NONE, Result, Run};

/// The search ends when no total is missed by more than this share of its scale.
const AIM: f64 = 1e-12;
const MAX_PASSES: u32 = 200;
/// The most patterns whose totals are held, at 64 MiB for a thread. With more, each pass reads the rows.
const MAX_CELLS: usize = 1 << 19;

/// What the weights must add up to.
pub struct Targets<'a> {
    /// Replicates × controls.
    pub totals: ArrayView2<'a, f64>,
    /// The size of each control, against which a miss is measured.
    pub scales: &'a [f64],
    /// The miss at which to settle when the search gains no more, as rounded totals may disagree.
    pub tolerance: f64,
    /// The multipliers to start from.
    pub start: &'a [f64],
}

/// What the search found for each replicate. The caller must check the misses.
pub struct Solution {
    /// Replicates × controls.
    pub multipliers: Array2<f64>,
    pub passes: Vec<u32>,
    /// The greatest miss, and the control that has it.
    pub misses: Vec<f64>,
    pub worst: Vec<u32>,
}

/// Finds, for each replicate of `weights`, the multipliers that meet the targets.
pub fn solve(run: &Run, weights: &Weights, model: &Model, targets: &Targets) -> Result<Solution> {
    let mut firsts: Vec<_> = (0..model.controls).collect();
    for entries in (0..model.pattern_count()).map(|pattern| model.x.row(pattern)) {
        for &(control, _) in entries {
            firsts[control as usize] = firsts[control as usize].min(entries[0].0 as usize);
        }
    }
    let (envelope, replicates) = (Envelope::new(firsts)?, weights.replicates());
    run.plan(replicates.div_ceil(LANES));
    let tiles = tasks((0..replicates).into_par_iter().step_by(LANES)).map(|first| {
        let equations = Equations::new(run, weights.tile(run, first), model, &envelope);
        let searches = equations.search(targets, first..replicates.min(first + LANES))?;
        run.step().map(|()| searches)
    });
    let searches: Vec<_> = tiles.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    Ok(Solution {
        multipliers: Array2::from_shape_fn((replicates, model.controls), |(at, control)| {
            searches[at].line.point[control]
        }),
        passes: searches.iter().map(|search| search.passes).collect(),
        misses: searches.iter().map(|search| search.miss.0).collect(),
        worst: searches.iter().map(|search| search.miss.1 as u32).collect(),
    })
}

/// One replicate's search. It does not depend on the other replicates of its tile.
///
/// The gaps between the totals and their targets are the gradient of a convex function. A step is
/// taken if it stops short of that function's least value along its line, or halves the least miss.
struct Search {
    line: Line,
    miss: (f64, usize),
    least_miss: f64,
    passes: u32,
    done: bool,
}

impl Search {
    fn new(start: &[f64]) -> Self {
        Self { line: Line::new(start), miss: (f64::INFINITY, 0), least_miss: f64::INFINITY, passes: 0, done: false }
    }

    /// Moves to the trial point and returns true, or else shortens the step.
    fn judge(&mut self, gaps: &[f64], targets: &Targets) -> bool {
        let misses = gaps.iter().zip(targets.scales).map(|(gap, scale)| (gap / scale).abs()).zip(0..);
        let miss = misses.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        let (halved, along) = (miss.0 < self.least_miss / 2.0, dot(&self.line.direction, gaps));
        self.passes += 1;
        let settled = miss.0 <= AIM || (miss.0 <= targets.tolerance && !halved);
        self.done = settled || self.passes == MAX_PASSES;
        if !(settled || halved || (along >= 0.0 && miss.0.is_finite())) {
            self.line.shorten(along);
            return false;
        }
        self.line.advance();
        (self.miss, self.least_miss) = (miss, self.least_miss.min(miss.0));
        true
    }
}

/// A tile's weights before the step.
struct Equations<'a> {
    run: &'a Run,
    tile: Tile<'a>,
    model: &'a Model,
    envelope: &'a Envelope,
    /// Their total in each pattern, where that is all that matters.
    cells: Option<Vec<Lanes>>,
}

impl<'a> Equations<'a> {
    fn new(run: &'a Run, tile: Tile<'a>, model: &'a Model, envelope: &'a Envelope) -> Self {
        let cells = (model.limits.is_none() && model.pattern_count() <= MAX_CELLS).then(|| {
            let (mut cells, mut weights) = (vec![Lanes::default(); model.pattern_count()], [Lanes::default(); 128]);
            for block in pieces(0..model.patterns.len(), weights.len()) {
                tile.read(run, block.start, &mut weights[..block.len()]);
                run.vectorized(
                    #[inline(always)]
                    || {
                        for (&pattern, weight) in model.patterns[block].iter().zip(&weights) {
                            if pattern != NONE {
                                cells[pattern as usize].add_scaled(1.0, weight);
                            }
                        }
                    },
                );
            }
            cells
        });
        Self { run, tile, model, envelope, cells }
    }

    /// The totals at `multipliers`, and their derivatives.
    fn evaluate(&self, multipliers: &[Lanes], totals: &mut [Lanes], matrix: &mut [Lanes]) -> Result<()> {
        let Self { run, model, .. } = *self;
        totals.fill(Lanes::default());
        matrix.fill(Lanes::default());
        let mut add = |patterns: &[u32], weights: &[Lanes], copies: &[Lanes]| {
            run.vectorized(
                #[inline(always)]
                || {
                    for (place, &pattern) in patterns.iter().enumerate().filter(|(_, pattern)| **pattern != NONE) {
                        let (factor, slope) = model.factor(pattern, multipliers, copies.get(place));
                        let (weight, slope) = (factor.times(&weights[place]), slope.times(&weights[place]));
                        let entries = model.x.row(pattern as usize);
                        for (index, &(control, value)) in entries.iter().enumerate() {
                            totals[control as usize].add_scaled(value, &weight);
                            for &(other, by) in &entries[..=index] {
                                matrix[self.envelope.at(control as usize, other as usize)]
                                    .add_scaled(value * by, &slope);
                            }
                        }
                    }
                },
            );
            run.check()
        };
        if let Some(cells) = &self.cells {
            return pieces(0..cells.len(), BLOCK).try_for_each(|block| {
                let patterns: [u32; BLOCK] = std::array::from_fn(|place| (block.start + place) as u32);
                add(&patterns[..block.len()], &cells[block], &[])
            });
        }
        let mut weights = [Lanes::default(); 128];
        pieces(0..model.patterns.len(), weights.len()).try_for_each(|block| {
            let weights = &mut weights[..block.len()];
            self.tile.read(run, block.start, weights);
            add(&model.patterns[block.clone()], weights, &self.tile.copies(run, model, block.start, weights))
        })
    }

    fn search(&self, targets: &Targets, replicates: std::ops::Range<usize>) -> Result<Vec<Search>> {
        let controls = self.model.controls;
        let mut searches: Vec<_> = replicates.clone().map(|_| Search::new(targets.start)).collect();
        let (mut gaps, mut matrix) = (vec![Lanes::default(); controls], defaults(self.envelope.len)?);
        let lane_of = |vector: &[Lanes], lane: usize| vector.iter().map(|lanes| lanes[lane]).collect::<Vec<_>>();
        loop {
            let trial =
                |control| Lanes::from_fn(|lane| searches.get(lane).map_or(0.0, |search| search.line.trial(control)));
            self.evaluate(&(0..controls).map(trial).collect::<Vec<_>>(), &mut gaps, &mut matrix)?;
            let mut moved = Vec::new();
            for ((lane, search), replicate) in searches.iter_mut().enumerate().zip(replicates.clone()) {
                for (gap, total) in gaps.iter_mut().zip(targets.totals.row(replicate)) {
                    gap[lane] = total - gap[lane];
                }
                if !search.done && search.judge(&lane_of(&gaps, lane), targets) {
                    moved.push(lane);
                    // No step can mend a control that has no weight at all.
                    let empty = |&at: &usize| matrix[self.envelope.at(at, at)][lane] == 0.0 && gaps[at][lane] != 0.0;
                    if let Some(control) = (0..controls).find(empty) {
                        (search.miss, search.done) = ((f64::INFINITY, control), true);
                    }
                }
            }
            if searches.iter().all(|search| search.done) {
                return Ok(searches);
            }
            let mut directions = gaps.clone();
            self.envelope.factorize(self.run, &mut matrix)?;
            self.envelope.substitute(self.run, &matrix, &mut directions);
            for lane in moved {
                searches[lane].line.aim(lane_of(&directions, lane), &lane_of(&gaps, lane));
            }
        }
    }
}
