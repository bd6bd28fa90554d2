//! Replicate weights in factored form: main weight × replicate factor × one adjustment factor for each step.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::{LANES, Lanes, Scheme, Tile};
use crate::adjust::{FactorModel, Step};
use crate::column::{BLOCK_ROWS, split_range};
use crate::memory::zeros;
use crate::threads::{TASK_ROWS, gather, tasks};
use crate::{Column, Result, Run};

/// The replicate weights of a sample. They are computed when they are read, for a block of rows and a tile of
/// replicates at a time.
#[derive(Clone)]
pub struct Weights {
    /// The full sample's weight before any step.
    pub main: Column,
    pub source: Source,
    /// The weighting steps, in the order in which they apply.
    pub steps: Vec<Arc<Step>>,
}

/// Where the replicate weights come from, before any weighting step.
#[derive(Clone)]
pub enum Source {
    /// The full sample as the only replicate.
    Main,
    /// The row's main weight times the scheme's factor for its unit. `units` has each row's unit.
    Generated { scheme: Arc<dyn Scheme>, units: Arc<[u32]> },
    /// A column for each replicate. A missing weight is 0.
    Supplied(Vec<Column>),
}

impl Weights {
    pub fn replicates(&self) -> usize {
        match &self.source {
            Source::Main => 1,
            Source::Generated { scheme, .. } => scheme.replicates(),
            Source::Supplied(columns) => columns.len(),
        }
    }

    /// The number of units that have a factor from a scheme. It is 0 if there is no scheme.
    pub(crate) fn unit_count(&self) -> usize {
        match &self.source {
            Source::Generated { scheme, .. } => scheme.psus(),
            _ => 0,
        }
    }

    /// The weights of a new sample whose rows have the factors of `rows` and the main weights `main`. Gives `None` for
    /// supplied replicates and after averaging within households, where the factors cannot be carried over row by row.
    pub(crate) fn select_rows(&self, rows: &[u32], main: Vec<f64>) -> Option<Self> {
        let source = match &self.source {
            Source::Main => Source::Main,
            Source::Generated { scheme, units } => {
                Source::Generated { scheme: scheme.clone(), units: gather(units, rows).into() }
            }
            Source::Supplied(_) => return None,
        };
        let steps = self.steps.iter().map(|step| {
            let Step::Factor { model, multipliers } = &**step else { return None };
            let model = FactorModel { patterns: gather(&model.patterns, rows), ..model.clone() };
            Some(Arc::new(Step::Factor { model, multipliers: multipliers.clone() }))
        });
        Some(Self { main: main.into(), source, steps: steps.collect::<Option<_>>()? })
    }

    /// A reader of the weights in the [`LANES`] replicates from `first`.
    pub(crate) fn tile(&self, run: &Run, first: usize) -> Tile<'_> {
        Tile::new(run, self, first)
    }

    /// The weights of some rows in some replicates, as replicates × rows.
    pub fn matrix(&self, run: &Run, rows: Range<usize>, replicates: Range<usize>) -> Result<Array2<f64>> {
        let mut matrix = zeros((replicates.len(), rows.len()))?;
        run.plan(replicates.len().div_ceil(LANES));
        tasks(matrix.axis_chunks_iter_mut(Axis(0), LANES)).enumerate().try_for_each(|(index, mut out)| {
            let tile = self.tile(run, replicates.start + index * LANES);
            tasks(out.axis_chunks_iter_mut(Axis(1), TASK_ROWS)).enumerate().try_for_each(|(part, mut out)| {
                let mut weights = vec![Lanes::default(); BLOCK_ROWS];
                for block in split_range(0..out.ncols(), BLOCK_ROWS) {
                    tile.read(run, rows.start + part * TASK_ROWS + block.start, &mut weights[..block.len()]);
                    for (lane, out) in out.rows_mut().into_iter().enumerate() {
                        let out = &mut out.into_slice().expect("rows are contiguous")[block.clone()];
                        out.iter_mut().zip(&weights).for_each(|(slot, weights)| *slot = weights[lane]);
                    }
                }
                run.check()
            })?;
            run.step()
        })?;
        Ok(matrix)
    }
}
