//! The observations of a model in the form that a pass reads: blocks of sparse rows.

use std::ops::Range;

use super::{Family, Likelihood, Observations};
use crate::replicate::Lanes;
use crate::sparse_rows::{Entry, SparseRows};

/// Stands in for an infinite linear predictor. The logistic function of it is 1 to machine precision.
const INFINITE_PREDICTOR: f64 = 1e3;

/// A block of observations.
///
/// They are sorted by their number of non-zero entries, so that the processor can predict where the loop over a row
/// ends. Those of a Cox model stay in the order of their times.
pub(super) struct Page {
    /// The range of rows of the weights, from the first observation's to the last's.
    pub span: Range<usize>,
    /// For each observation, its row of the weights.
    pub rows: Vec<u32>,
    /// For each observation, its position in the block before the sorting.
    pub places: Vec<usize>,
    pub response: Vec<f64>,
    /// The offset of each linear predictor.
    offsets: Vec<f64>,
    /// The row x of each linear predictor, as linear predictors × parameters.
    pub x: SparseRows,
}

/// The non-zero entries of a block of the model matrix, and the index at which each row's entries start and the last
/// row's end.
fn non_zero_entries(observations: &Observations, block: Range<usize>) -> (Vec<Entry>, Vec<usize>) {
    let mut entries = vec![(0, 0.0); block.len() * observations.z.ncols() + 1];
    let mut starts = vec![0];
    for row in block {
        let mut end = starts[starts.len() - 1];
        for (column, &value) in (0..).zip(observations.z.row(row)) {
            // Every value is written, and a zero is then overwritten by the next. That avoids a branch.
            entries[end] = (column, value);
            end += usize::from(value != 0.0);
        }
        starts.push(end);
    }
    (entries, starts)
}

impl Page {
    pub fn new(likelihood: &Likelihood, observations: &Observations, block: Range<usize>) -> Self {
        let columns = observations.z.ncols();
        let cuts = observations.levels.saturating_sub(1);
        let (entries, starts) = non_zero_entries(observations, block.clone());
        let mut places: Vec<_> = (0..block.len()).collect();
        if matches!(likelihood, Likelihood::PerObservation(_)) {
            places.sort_by_key(|&place| starts[place + 1] - starts[place]);
        }
        let span = observations.rows[block.start] as usize..observations.rows[block.end - 1] as usize + 1;
        let x = SparseRows::with_capacity(starts[block.len()]);
        let mut page =
            Self { span, rows: Vec::new(), places: Vec::new(), response: Vec::new(), offsets: Vec::new(), x };
        for &place in &places {
            let row = block.start + place;
            let row_entries = &entries[starts[place]..starts[place + 1]];
            let y = observations.response[row];
            let offset = observations.offsets[row];
            match likelihood {
                // Each level but the first has its own block of parameters.
                Likelihood::PerObservation(Family::Multinomial) => {
                    for first in (0..cuts).map(|level| (level * columns) as u32) {
                        page.push(row_entries.iter().map(|&(column, value)| (first + column, value)), offset);
                    }
                }
                // The linear predictors are threshold − z′β, for the threshold above the level and then for the one
                // below. The thresholds follow β among the parameters, and the outermost two are infinite.
                Likelihood::PerObservation(Family::Ordinal) => {
                    for (cut, infinity) in
                        [(y as usize, INFINITE_PREDICTOR), ((y as usize).wrapping_sub(1), -INFINITE_PREDICTOR)]
                    {
                        if cut < cuts {
                            let negated = row_entries.iter().map(|&(column, value)| (column, -value));
                            page.push(negated.chain([((columns + cut) as u32, 1.0)]), -offset);
                        } else {
                            page.push([], infinity);
                        }
                    }
                }
                _ => page.push(row_entries.iter().copied(), offset),
            }
            page.rows.push(observations.rows[row]);
            page.response.push(y);
        }
        Self { places, ..page }
    }

    fn push(&mut self, entries: impl IntoIterator<Item = Entry>, offset: f64) {
        self.x.push(entries);
        self.offsets.push(offset);
    }

    /// A linear predictor in each replicate of a tile.
    #[inline(always)]
    pub fn predictor(&self, predictor: usize, point: &[Lanes]) -> Lanes {
        self.x.product(predictor, point, self.offsets[predictor])
    }

    /// A linear predictor at a single value of the parameters.
    #[inline(always)]
    pub fn scalar_predictor(&self, predictor: usize, point: &[f64]) -> f64 {
        let add = |sum, &(parameter, value): &Entry| sum + value * point[parameter as usize];
        self.x.row(predictor).iter().fold(self.offsets[predictor], add)
    }

    /// Walks over the lower triangle of the outer product of two rows of `x`. It calls `visit` with each entry of the
    /// row `predictor`, and with those entries of the row `other` whose column is not greater.
    #[inline(always)]
    pub fn for_lower_triangle(&self, predictor: usize, other: usize, mut visit: impl FnMut(Entry, &[Entry])) {
        let others = self.x.row(other);
        let mut end = 0;
        for &entry in self.x.row(predictor) {
            if predictor == other {
                end += 1;
            } else {
                end += others[end..].iter().take_while(|other| other.0 <= entry.0).count();
            }
            visit(entry, &others[..end]);
        }
    }
}
