//! Likelihoods that are sums over the observations, with a lane for each replicate.

use std::ops::Range;
use std::slice;

use rayon::prelude::*;

use super::page::Page;
use super::{Family, Regression, Trial, Want, triangle};
use crate::column::{BLOCK, pieces};
use crate::compressed::Entry;
use crate::replicate::{Lanes, Tile, Weights};
use crate::threads::{parts, tasks};
use crate::{Result, Run};

/// A few observations' predictors, and the derivatives by them. Each stage of the work is a short loop
/// over all of them, in which the processor can overlap one with the next.
pub(super) struct Block {
    pub etas: Vec<Lanes>,
    pub slopes: Vec<Lanes>,
    pub information: Vec<Lanes>,
}

impl Block {
    /// Room for `rows` observations of `count` predictors.
    pub fn new(rows: usize, count: usize) -> Self {
        let zeros = |each: usize| vec![Lanes::default(); each * rows];
        Self { etas: zeros(count), slopes: zeros(count), information: zeros(count * count) }
    }

    #[inline(always)]
    fn place(&mut self, page: &Page, count: usize, rows: &Range<usize>, point: &[Lanes]) {
        for (eta, predictor) in self.etas.iter_mut().zip(rows.start * count..rows.end * count) {
            *eta = page.predictor(predictor, point);
        }
    }

    #[inline(always)]
    pub fn derive(&mut self, family: Family, count: usize, response: impl Iterator<Item = Lanes>) {
        family.derivatives(count, response, &self.etas, &mut self.slopes, &mut self.information);
    }
}

/// Adds `factor` times each entry's value to its parameter's sum.
#[inline(always)]
pub(super) fn scatter(entries: &[Entry], factor: Lanes, sums: &mut [Lanes]) {
    for &(parameter, value) in entries {
        sums[parameter as usize].add_scaled(value, &factor);
    }
}

/// x′ J⁻¹ y, for two sparse rows of `size` parameters.
#[inline(always)]
pub(super) fn leverage(x: &[Entry], y: &[Entry], inverse: &[Lanes], size: usize) -> Lanes {
    let mut sum = Lanes::default();
    for &(a, value) in x {
        for &(b, by) in y {
            sum.add_scaled(value * by, &inverse[a as usize * size + b as usize]);
        }
    }
    sum
}

/// The weights of a page's observations.
struct PageWeights {
    weights: Vec<Lanes>,
    /// The place of each observation's.
    places: Vec<usize>,
}

impl PageWeights {
    /// Rows that lie close are read together with those between them.
    fn read(&mut self, run: &Run, tile: &Tile, page: &Page) {
        let together = page.span.len() <= 8 * page.rows.len();
        let needed = if together { page.span.len() } else { page.rows.len() };
        self.weights.resize(needed.max(self.weights.len()), Lanes::default());
        self.places.clear();
        if together {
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
    /// The pages in parts that threads add up apart, each into a result of `size` entries.
    pub(super) fn parts(&self, size: usize) -> impl ParallelIterator<Item = &[Page]> {
        tasks(parts(self.rows.len(), size)).map(|rows| &self.pages[rows.start / BLOCK..rows.end.div_ceil(BLOCK)])
    }

    pub(super) fn sum_rows(&self, run: &Run, family: Family, weights: &Weights, trial: &Trial) -> Result<Vec<Lanes>> {
        let (tile, size, count) = (weights.tile(run, trial.first), trial.want.size(self.parameters), self.predictors);
        let at_once = (32 / count / count).max(1);
        let add_part = |pages: &[Page]| {
            let (mut sums, mut block) = (vec![Lanes::default(); size], Block::new(at_once, count));
            let mut weights = PageWeights { weights: Vec::new(), places: Vec::new() };
            for page in pages {
                run.check()?;
                weights.read(run, &tile, page);
                let pass = Pass { family, page, weights: &weights, trial };
                for rows in pieces(0..page.rows.len(), at_once) {
                    run.vectorized(
                        #[inline(always)]
                        || match (trial.want, count) {
                            (Want::Penalty, _) => pass.add_penalty(count, rows, &mut block, &mut sums),
                            // The usual count is compiled apart.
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

/// One trial on one page. `count` is the number of an observation's predictors.
struct Pass<'a> {
    family: Family,
    page: &'a Page,
    weights: &'a PageWeights,
    trial: &'a Trial,
}

impl Pass<'_> {
    #[inline(always)]
    fn add(&self, count: usize, rows: Range<usize>, block: &mut Block, sums: &mut [Lanes]) {
        let (page, (score, matrix)) = (self.page, sums.split_at_mut(self.trial.point.len()));
        block.place(page, count, &rows, &self.trial.point);
        block.derive(self.family, count, page.response[rows.clone()].iter().map(|&y| Lanes::splat(y)));
        for (row, slopes) in rows.clone().zip(block.slopes.chunks_exact(count)) {
            for (predictor, slope) in (row * count..).zip(slopes) {
                scatter(page.x.row(predictor), self.weights.of(row).times(slope), score);
            }
        }
        if matrix.is_empty() {
            return;
        }
        for (row, curves) in rows.zip(block.information.chunks_exact(count * count)) {
            for (predictor, curves) in (row * count..).zip(curves.chunks_exact(count)) {
                for (other, curve) in (row * count..).zip(curves) {
                    let curve = self.weights.of(row).times(curve);
                    page.pairs(
                        predictor,
                        other,
                        #[inline(always)]
                        |(parameter, value), others| {
                            let line = &mut matrix[triangle(parameter as usize)..];
                            scatter(others, Lanes::from_fn(|lane| value * curve[lane]), line);
                        },
                    );
                }
            }
        }
    }

    /// ½ tr(J⁻¹ ∂J) is a sum over the observations too. Their information is differenced by each predictor.
    #[inline(always)]
    fn add_penalty(&self, count: usize, rows: Range<usize>, block: &mut Block, sums: &mut [Lanes]) {
        const STEP: f64 = 1e-5;
        let (page, Trial { point, inverse, .. }) = (self.page, self.trial);
        let mut leverages = vec![Lanes::default(); count * count];
        for row in rows {
            for (pair, own) in leverages.iter_mut().enumerate() {
                let [x, y] = [pair / count, pair % count].map(|k| page.x.row(row * count + k));
                *own = leverage(x, y, inverse, point.len());
            }
            block.place(page, count, &(row..row + 1), point);
            for k in 0..count {
                let (eta, mut change) = (block.etas[k], Lanes::default());
                for step in [STEP, -STEP] {
                    block.etas[k] = Lanes::from_fn(|lane| eta[lane] + step);
                    block.derive(self.family, count, [Lanes::splat(page.response[row])].into_iter());
                    for (leverage, information) in leverages.iter().zip(&block.information) {
                        change.add_scaled(1.0 / (4.0 * step), &leverage.times(information));
                    }
                }
                block.etas[k] = eta;
                scatter(page.x.row(row * count + k), change.times(self.weights.of(row)), sums);
            }
        }
    }
}
