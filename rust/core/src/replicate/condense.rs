//! Rows that have the same factor in every replicate can be added up first.

use rayon::prelude::*;

use super::{Source, Weights};
use crate::adjust::Step;
use crate::aggregate::{Rows, Term, aggregate};
use crate::encode::{Codes, nest};
use crate::threads::{gather, tasks};
use crate::{Column, Result, Run};

/// A sample of cells that has the same replicate totals as the rows. The cells are sorted by slot and
/// unit, so their factors stay in the cache.
pub(super) struct Condensed {
    pub weights: Weights,
    columns: Vec<Column>,
    terms: Vec<Term>,
    slots: Vec<u32>,
    slot_count: usize,
}

impl Condensed {
    /// Gives nothing where a row's factor is its own: with supplied weights, limits or averaging.
    pub fn new(run: &Run, weights: &Weights, rows: &Rows) -> Result<Option<Self>> {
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
        let (cells, examples) =
            (aggregate(run, rows, &weights.main, &classes.codes, classes.count)?, classes.examples());
        let examples = gather(&examples, &cells.units);
        let column =
            |term| Column::from(cells.values.iter().skip(term).step_by(cells.width).copied().collect::<Vec<_>>());
        let slots = (0..).zip(cells.starts.windows(2)).flat_map(|(slot, ends)| (ends[0]..ends[1]).map(move |_| slot));
        Ok(weights.of_rows(&examples, vec![1.0; examples.len()]).map(|weights| Self {
            weights,
            columns: tasks(0..cells.width).map(column).collect(),
            terms: (0..cells.width).map(|term| Term { factors: vec![(term, 1)], counts: false }).collect(),
            slots: slots.collect(),
            slot_count: rows.slot_count,
        }))
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows { columns: &self.columns, terms: &self.terms, slots: &self.slots, slot_count: self.slot_count }
    }
}
