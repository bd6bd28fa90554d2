use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::{LANES, Lanes, Scheme, Tile};
use crate::adjust::{Model, Step};
use crate::column::{BLOCK, pieces};
use crate::memory::zeros;
use crate::threads::{PART, gather, tasks};
use crate::{Column, Result, Run};

/// The replicate weights of the rows, handed out a block of rows and a tile of replicates at a time.
#[derive(Clone)]
pub struct Weights {
    /// The full sample's weight before any step.
    pub main: Column,
    pub source: Source,
    pub steps: Vec<Arc<Step>>,
}

/// The replicate weights before any step.
#[derive(Clone)]
pub enum Source {
    /// The full sample as the only replicate.
    Main,
    /// The row's weight times the factor of its unit.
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

    /// The factors that a tile holds for the scheme.
    pub(crate) fn units(&self) -> usize {
        match &self.source {
            Source::Generated { scheme, .. } => scheme.psus(),
            _ => 0,
        }
    }

    /// The weights of a sample that has the factors of `rows` and other main weights, if a row's factor
    /// can be worked out from the row alone.
    pub(crate) fn of_rows(&self, rows: &[u32], main: Vec<f64>) -> Option<Self> {
        let source = match &self.source {
            Source::Main => Source::Main,
            Source::Generated { scheme, units } => {
                Source::Generated { scheme: scheme.clone(), units: gather(units, rows).into() }
            }
            Source::Supplied(_) => return None,
        };
        let steps = self.steps.iter().map(|step| {
            let Step::Factor { model, multipliers } = &**step else { return None };
            let model = Model { patterns: gather(&model.patterns, rows), ..model.clone() };
            Some(Arc::new(Step::Factor { model, multipliers: multipliers.clone() }))
        });
        Some(Self { main: main.into(), source, steps: steps.collect::<Option<_>>()? })
    }

    pub(crate) fn tile(&self, run: &Run, first: usize) -> Tile<'_> {
        Tile::new(run, self, first)
    }

    /// The weights of some rows in some replicates, as replicates × rows.
    pub fn matrix(&self, run: &Run, rows: Range<usize>, replicates: Range<usize>) -> Result<Array2<f64>> {
        let mut matrix = zeros((replicates.len(), rows.len()))?;
        run.plan(replicates.len().div_ceil(LANES));
        tasks(matrix.axis_chunks_iter_mut(Axis(0), LANES)).enumerate().try_for_each(|(index, mut out)| {
            let tile = self.tile(run, replicates.start + index * LANES);
            tasks(out.axis_chunks_iter_mut(Axis(1), PART)).enumerate().try_for_each(|(part, mut out)| {
                let mut weights = vec![Lanes::default(); BLOCK];
                for block in pieces(0..out.ncols(), BLOCK) {
                    tile.read(run, rows.start + part * PART + block.start, &mut weights[..block.len()]);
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
