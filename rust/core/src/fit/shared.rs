//! The score and the information when all replicates are at the same parameters.
//!
//! That is so for the full sample, and for the first pass of the replicates, which all start from the full sample's
//! fit. Each observation's contribution is then computed once, with a lane for each observation. The contributions are
//! added up by PSU, and the scheme makes the replicates' sums from those like any other totals.

use ndarray::Array2;
use rayon::prelude::*;

use super::page::Page;
use super::rows::DerivativeBlock;
use super::{Family, Likelihood, Regression, SumKind, Trial, triangle_len};
use crate::aggregate::UnitTotals;
use crate::column::{BLOCK_ROWS, split_range};
use crate::replicate::{LANES, Lanes, Scheme, Source, Weights};
use crate::sparse_rows::Entry;
use crate::{Column, Result, Run};

/// The most numbers in the table of sums by PSU, and in that by replicate. They take 128 MiB.
const MAX_VALUES: usize = 1 << 24;
/// The table by PSU may have at most this many numbers for each non-zero entry of the model matrix. With fewer rows to
/// a PSU, replicating the table is more work than a pass over the rows.
const MAX_VALUES_PER_ENTRY: usize = 16;
/// When the rows are split among threads, this many numbers of a partial table count as one entry of the result, as
/// merging them is cheap beside the work on a row.
const VALUES_PER_RESULT_ENTRY: usize = 128;
/// The number of [`Lanes`] of information that are computed at a time.
const INFORMATION_PER_BLOCK: usize = 8;

/// Adds `factor` times each entry's value to the sum of its parameter.
#[inline(always)]
fn scatter_add_scalar(entries: &[Entry], factor: f64, sums: &mut [f64]) {
    for &(parameter, value) in entries {
        sums[parameter as usize] += value * factor;
    }
}

impl Regression {
    /// Adds the weighted score of each observation of a page to the `width` totals of its unit. If `width` leaves room
    /// for it, the lower triangle of the information follows the score.
    ///
    /// `count` is the number of an observation's linear predictors, and `unit_and_weight` gives an observation's unit
    /// and weight from its position in the page.
    #[inline(always)]
    fn add_page(
        &self,
        (family, count): (Family, usize),
        (page, point): (&Page, &[f64]),
        unit_and_weight: impl Fn(usize) -> (usize, f64),
        (totals, width): (&mut [f64], usize),
    ) {
        // The observations are taken in groups of one for each lane.
        let groups = page.rows.len().div_ceil(LANES).min((INFORMATION_PER_BLOCK / count / count).max(1));
        let mut block = DerivativeBlock::new(groups, count);
        let mut response = vec![Lanes::default(); groups];
        for rows in split_range(0..page.rows.len(), groups * LANES) {
            let places = || rows.clone().enumerate().map(|(place, row)| (place / LANES, place % LANES, row));
            for (group, lane, row) in places() {
                response[group][lane] = page.response[row];
                for k in 0..count {
                    block.etas[group * count + k][lane] = page.scalar_predictor(row * count + k, point);
                }
            }
            block.derive(family, count, response.iter().copied());
            for (group, lane, row) in places() {
                let (unit, weight) = unit_and_weight(row);
                let (score, matrix) = totals[unit * width..][..width].split_at_mut(point.len());
                for k in 0..count {
                    let weighted_score = weight * block.scores[group * count + k][lane];
                    scatter_add_scalar(page.x.row(row * count + k), weighted_score, score);
                    let partners = if matrix.is_empty() { 0 } else { count };
                    for l in 0..partners {
                        let information = weight * block.information[(group * count + k) * count + l][lane];
                        page.for_lower_triangle(row * count + k, row * count + l, |(parameter, value), others| {
                            let matrix_row = &mut matrix[triangle_len(parameter as usize)..];
                            scatter_add_scalar(others, value * information, matrix_row);
                        });
                    }
                }
            }
        }
    }

    /// Each observation's unweighted score, as observations × parameters. For Cox's model, whose likelihood is not a
    /// sum over the observations, it is all 0.
    pub fn scores(&self, run: &Run, point: &[f64]) -> Array2<f64> {
        let size = point.len();
        let mut scores = vec![0.0; self.rows.len() * size];
        if let Likelihood::PerObservation(family) = self.likelihood {
            scores.par_chunks_mut(BLOCK_ROWS * size.max(1)).zip(&self.pages).for_each(|(scores, page)| {
                // Each observation is a unit of its own, with the weight 1.
                let place = |row| (page.places[row], 1.0);
                run.vectorized(
                    #[inline(always)]
                    || self.add_page((family, self.predictors), (page, point), place, (scores, size)),
                );
            });
        }
        Array2::from_shape_vec((self.rows.len(), size), scores).expect("a row for each observation")
    }

    /// The sums of the trials, by way of the totals of each PSU. Gives `None` unless all the trials ask for the same
    /// sums at the same parameters, and the weights are the full sample's or a scheme's, with no weighting steps.
    pub(super) fn sums_at_shared_point(
        &self,
        run: &Run,
        family: Family,
        weights: &Weights,
        trials: &[Trial],
    ) -> Result<Option<Vec<Lanes>>> {
        let Some(Trial { kind, point, .. }) = trials.first() else { return Ok(None) };
        let width = kind.size(point.len());
        let point: Vec<_> = point.iter().map(|lanes| lanes[0]).collect();
        let is_shared = |trial: &Trial| {
            trial.kind == *kind && trial.point.iter().zip(&point).all(|(lanes, &value)| *lanes == Lanes::splat(value))
        };
        if *kind == SumKind::Penalty || !weights.steps.is_empty() || !trials.iter().all(is_shared) {
            return Ok(None);
        }
        match &weights.source {
            Source::Main => {
                let sums = self.sums_by_psu(run, (family, &point), &weights.main, None, (1, width))?;
                let sums: Vec<_> = sums.into_iter().map(Lanes::splat).collect();
                Ok(Some(sums.repeat(trials.len())))
            }
            Source::Generated { scheme, units } if self.table_is_small(scheme.as_ref(), width) => {
                let psus = scheme.psus();
                let values = self.sums_by_psu(run, (family, &point), &weights.main, Some(units), (psus, width))?;
                let table =
                    UnitTotals { starts: vec![0, psus as u32], units: (0..psus as u32).collect(), values, width };
                let totals = &scheme.totals(run, &table.view(), width)?;
                let tile = |first, total| Lanes::from_fn(|lane| *totals.get((total, first + lane)).unwrap_or(&0.0));
                let sums = trials.iter().flat_map(|trial| (0..width).map(move |total| tile(trial.first, total)));
                Ok(Some(sums.collect()))
            }
            _ => Ok(None),
        }
    }

    /// Whether a table of `width` sums for each PSU fits in memory, and is less work than the rows.
    fn table_is_small(&self, scheme: &dyn Scheme, width: usize) -> bool {
        let entries: usize = self.pages.iter().map(|page| page.x.entries.len()).sum();
        scheme.psus() * width <= MAX_VALUES.min(MAX_VALUES_PER_ENTRY * entries)
            && scheme.replicates() * width <= MAX_VALUES
    }

    /// The weighted sums at `point`, as `psus` × `width`. `units` has each row's PSU. Without it, all rows are added
    /// together.
    fn sums_by_psu(
        &self,
        run: &Run,
        (family, point): (Family, &[f64]),
        weight: &Column,
        units: Option<&[u32]>,
        (psus, width): (usize, usize),
    ) -> Result<Vec<f64>> {
        let add_part = |pages: &[Page]| {
            let mut totals = vec![0.0; psus * width];
            let mut main = Vec::new();
            for page in pages {
                run.check()?;
                main.resize(page.span.len(), 0.0);
                weight.read(page.span.start, &mut main);
                let unit_and_weight = |row: usize| {
                    let row = page.rows[row] as usize;
                    (units.map_or(0, |units| units[row] as usize), main[row - page.span.start])
                };
                run.vectorized(
                    #[inline(always)]
                    || match self.predictors {
                        // The usual case gets its own compiled copy, without the loops over linear predictors.
                        1 => self.add_page((family, 1), (page, point), unit_and_weight, (&mut totals, width)),
                        count => self.add_page((family, count), (page, point), unit_and_weight, (&mut totals, width)),
                    },
                );
            }
            Ok(totals)
        };
        let partials = self.parts(psus * width / VALUES_PER_RESULT_ENTRY).map(add_part).collect::<Result<Vec<_>>>()?;
        let values = partials.into_iter().reduce(|mut totals, part| {
            totals.iter_mut().zip(part).for_each(|(total, part)| *total += part);
            totals
        });
        Ok(values.unwrap_or_else(|| vec![0.0; psus * width]))
    }
}
