//! The sums of a likelihood that has one term for each observation, with a lane for each replicate:
//!
//! ```text
//! U = Σ w Σₖ uₖ xₖ,   J = Σ w Σₖ Σₗ vₖₗ xₖ xₗ′
//! ```
//!
//! The inner sums run over an observation's linear predictors, and [`Family`] gives their score u and information v.

use std::ops::Range;
use std::slice;

use rayon::prelude::*;

use super::page::Page;
use super::{Family, Regression, SumKind, Trial, triangle_len};
use crate::column::{BLOCK_ROWS, split_range};
use crate::replicate::{Lanes, Tile, Weights};
use crate::sparse_rows::Entry;
use crate::threads::{split_rows, tasks};
use crate::{Result, Run};

/// The number of [`Lanes`] of information that are computed at a time.
const INFORMATION_PER_BLOCK: usize = 32;
/// A page's weights are read as one range if that range has at most this many rows for each observation. Otherwise they
/// are read one by one.
const MAX_SPAN_PER_OBSERVATION: usize = 8;
/// The step in a linear predictor by which the information is differentiated numerically.
const DIFFERENCE_STEP: f64 = 1e-5;

/// The linear predictors of a few observations, with their scores and information. Each stage of the work is a short
/// loop over all of them, so that the processor can overlap the work on consecutive observations.
pub(super) struct DerivativeBlock {
    pub etas: Vec<Lanes>,
    pub scores: Vec<Lanes>,
    pub information: Vec<Lanes>,
}

impl DerivativeBlock {
    /// Room for `rows` observations that have `count` linear predictors each.
    pub fn new(rows: usize, count: usize) -> Self {
        let zeros = |per_row: usize| vec![Lanes::default(); per_row * rows];
        Self { etas: zeros(count), scores: zeros(count), information: zeros(count * count) }
    }

    #[inline(always)]
    fn set_predictors(&mut self, page: &Page, count: usize, rows: &Range<usize>, point: &[Lanes]) {
        for (eta, predictor) in self.etas.iter_mut().zip(rows.start * count..rows.end * count) {
            *eta = page.predictor(predictor, point);
        }
    }

    #[inline(always)]
    pub fn derive(&mut self, family: Family, count: usize, response: impl Iterator<Item = Lanes>) {
        family.derivatives(count, response, &self.etas, &mut self.scores, &mut self.information);
    }
}

/// Adds `factor` times each entry's value to the sum of its parameter.
#[inline(always)]
pub(super) fn scatter_add(entries: &[Entry], factor: Lanes, sums: &mut [Lanes]) {
    for &(parameter, value) in entries {
        sums[parameter as usize].add_scaled(value, &factor);
    }
}

/// x′ J⁻¹ y, for two sparse rows x and y. `inverse` is J⁻¹, with `size` rows and columns.
#[inline(always)]
pub(super) fn leverage(x: &[Entry], y: &[Entry], inverse: &[Lanes], size: usize) -> Lanes {
    let mut sum = Lanes::default();
    for &(a, value) in x {
        for &(b, other_value) in y {
            sum.add_scaled(value * other_value, &inverse[a as usize * size + b as usize]);
        }
    }
    sum
}

/// The weights of a page's observations.
struct PageWeights {
    weights: Vec<Lanes>,
    /// For each observation, the index of its weight.
    places: Vec<usize>,
}

impl PageWeights {
    fn read(&mut self, run: &Run, tile: &Tile, page: &Page) {
        let is_dense = page.span.len() <= MAX_SPAN_PER_OBSERVATION * page.rows.len();
        let needed = if is_dense { page.span.len() } else { page.rows.len() };
        self.weights.resize(needed.max(self.weights.len()), Lanes::default());
        self.places.clear();
        if is_dense {
            tile.read(run, page.span.start, &mut self.weights[..needed]);
            self.places.extend(page.rows.iter().map(|&row| row as usize - page.span.start));
        } else {
            for (&row, weight) in page.rows.iter().zip(&mut self.weights) {
                tile.read(run, row as usize, slice::from_mut(weight));
            }
            self.places.extend(0..needed);
        }
    }

    #[inline(always)]
    fn of(&self, row: usize) -> &Lanes {
        &self.weights[self.places[row]]
    }
}

impl Regression {
    /// Splits the pages into parts that threads add up separately, each into a result of `size` entries.
    pub(super) fn parts(&self, size: usize) -> impl ParallelIterator<Item = &[Page]> {
        tasks(split_rows(self.rows.len(), size))
            .map(|rows| &self.pages[rows.start / BLOCK_ROWS..rows.end.div_ceil(BLOCK_ROWS)])
    }

    /// The sums that one trial asks for.
    pub(super) fn sum_rows(&self, run: &Run, family: Family, weights: &Weights, trial: &Trial) -> Result<Vec<Lanes>> {
        let tile = weights.tile(run, trial.first);
        let size = trial.kind.size(self.parameters);
        let count = self.predictors;
        let block_rows = (INFORMATION_PER_BLOCK / count / count).max(1);
        let add_part = |pages: &[Page]| {
            let mut sums = vec![Lanes::default(); size];
            let mut block = DerivativeBlock::new(block_rows, count);
            let mut weights = PageWeights { weights: Vec::new(), places: Vec::new() };
            for page in pages {
                run.check()?;
                weights.read(run, &tile, page);
                let pass = PagePass { family, page, weights: &weights, trial };
                for rows in split_range(0..page.rows.len(), block_rows) {
                    run.vectorized(
                        #[inline(always)]
                        || match (trial.kind, count) {
                            (SumKind::Penalty, _) => pass.add_penalty(count, rows, &mut block, &mut sums),
                            // The usual case gets its own compiled copy, without the loops over linear predictors.
                            (_, 1) => pass.add(1, rows, &mut block, &mut sums),
                            _ => pass.add(count, rows, &mut block, &mut sums),
                        },
                    );
                }
            }
            Ok(sums)
        };
        let partials = self.parts(size).map(add_part).collect::<Result<Vec<_>>>()?;
        Ok(partials.into_iter().fold(vec![Lanes::default(); size], |mut sums, part| {
            sums.iter_mut().zip(&part).for_each(|(sum, part)| sum.add_scaled(1.0, part));
            sums
        }))
    }
}

/// The work of one trial on one page. In its methods, `count` is the number of an observation's linear predictors.
struct PagePass<'a> {
    family: Family,
    page: &'a Page,
    weights: &'a PageWeights,
    trial: &'a Trial,
}

impl PagePass<'_> {
    /// Adds some observations to the score, and to the information if `sums` has room for it.
    #[inline(always)]
    fn add(&self, count: usize, rows: Range<usize>, block: &mut DerivativeBlock, sums: &mut [Lanes]) {
        let page = self.page;
        let (score, matrix) = sums.split_at_mut(self.trial.point.len());
        block.set_predictors(page, count, &rows, &self.trial.point);
        block.derive(self.family, count, page.response[rows.clone()].iter().map(|&y| Lanes::splat(y)));
        for (row, scores) in rows.clone().zip(block.scores.chunks_exact(count)) {
            for (predictor, predictor_score) in (row * count..).zip(scores) {
                scatter_add(page.x.row(predictor), self.weights.of(row).times(predictor_score), score);
            }
        }
        if matrix.is_empty() {
            return;
        }
        for (row, row_information) in rows.zip(block.information.chunks_exact(count * count)) {
            for (predictor, predictor_information) in (row * count..).zip(row_information.chunks_exact(count)) {
                for (other, information) in (row * count..).zip(predictor_information) {
                    let information = self.weights.of(row).times(information);
                    page.for_lower_triangle(
                        predictor,
                        other,
                        #[inline(always)]
                        |(parameter, value), others| {
                            let matrix_row = &mut matrix[triangle_len(parameter as usize)..];
                            scatter_add(others, Lanes::from_fn(|lane| value * information[lane]), matrix_row);
                        },
                    );
                }
            }
        }
    }

    /// Adds some observations to the gradient of Firth's (1993) penalty, ½ tr(J⁻¹ ∂J/∂β).
    ///
    /// With the leverages hₗₘ = xₗ′ J⁻¹ xₘ, an observation adds ½ w Σₖ (Σₗ Σₘ hₗₘ ∂vₗₘ/∂ηₖ) xₖ. The derivative of its
    /// information v is taken by central differences, so no family needs third derivatives.
    #[inline(always)]
    fn add_penalty(&self, count: usize, rows: Range<usize>, block: &mut DerivativeBlock, sums: &mut [Lanes]) {
        let page = self.page;
        let Trial { point, inverse, .. } = self.trial;
        let mut leverages = vec![Lanes::default(); count * count];
        for row in rows {
            for (pair, entry) in leverages.iter_mut().enumerate() {
                let [x, y] = [pair / count, pair % count].map(|k| page.x.row(row * count + k));
                *entry = leverage(x, y, inverse, point.len());
            }
            block.set_predictors(page, count, &(row..row + 1), point);
            for k in 0..count {
                let eta = block.etas[k];
                let mut gradient = Lanes::default();
                for step in [DIFFERENCE_STEP, -DIFFERENCE_STEP] {
                    block.etas[k] = Lanes::from_fn(|lane| eta[lane] + step);
                    block.derive(self.family, count, [Lanes::splat(page.response[row])].into_iter());
                    for (leverage, information) in leverages.iter().zip(&block.information) {
                        // The 4 is the 2 of the central difference times the 2 of the penalty's ½.
                        gradient.add_scaled(1.0 / (4.0 * step), &leverage.times(information));
                    }
                }
                block.etas[k] = eta;
                scatter_add(page.x.row(row * count + k), gradient.times(self.weights.of(row)), sums);
            }
        }
    }
}
