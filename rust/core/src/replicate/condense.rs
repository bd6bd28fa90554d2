//! Adds up the rows that have the same factor in every replicate, before their replicate totals are taken.
//!
//! After weighting steps, a row's factor depends only on its PSU and on its pattern in each step. The rows that agree
//! in all of these form a *class*, and there are often far fewer classes than rows.

use rayon::prelude::*;

use super::{Source, Weights};
use crate::adjust::Step;
use crate::aggregate::{RowTerms, Term, aggregate};
use crate::encode::{Codes, nest};
use crate::threads::{gather, tasks};
use crate::{Column, Result, Run};

/// A smaller sample that has the same replicate totals as the rows, with one row for each (slot, class) pair. Its rows
/// are sorted by slot and PSU, so that their factors stay in the cache.
pub(super) struct Condensed {
    pub weights: Weights,
    columns: Vec<Column>,
    terms: Vec<Term>,
    slots: Vec<u32>,
    slot_count: usize,
}

impl Condensed {
    /// Gives `None` if every row can have a factor of its own, as it can with supplied replicate weights, limits on the
    /// weights or averaging within households.
    pub fn new(run: &Run, weights: &Weights, rows: &RowTerms) -> Result<Option<Self>> {
        let Source::Generated { scheme, units } = &weights.source else { return Ok(None) };
        let mut classes = Codes { codes: units.to_vec(), count: scheme.psus() };
        for step in &weights.steps {
            classes = match &**step {
                Step::Factor { model, .. } if model.limits.is_none() => {
                    nest(run, &classes.codes, &model.patterns, model.pattern_count())?
                }
                _ => return Ok(None),
            };
        }
        let cells = aggregate(run, rows, &weights.main, &classes.codes, classes.count)?;
        // One row of each cell's class supplies the cell's factors. The main weights are in the totals already.
        let examples = gather(&classes.example_rows(), &cells.units);
        let column =
            |term| Column::from(cells.values.iter().skip(term).step_by(cells.width).copied().collect::<Vec<_>>());
        let slots = (0..).zip(cells.starts.windows(2)).flat_map(|(slot, ends)| (ends[0]..ends[1]).map(move |_| slot));
        Ok(weights.select_rows(&examples, vec![1.0; examples.len()]).map(|weights| Self {
            weights,
            columns: tasks(0..cells.width).map(column).collect(),
            terms: (0..cells.width).map(|term| Term { factors: vec![(term, 1)], counts: false }).collect(),
            slots: slots.collect(),
            slot_count: rows.slot_count,
        }))
    }

    pub fn rows(&self) -> RowTerms<'_> {
        RowTerms { columns: &self.columns, terms: &self.terms, slots: &self.slots, slot_count: self.slot_count }
    }
}
