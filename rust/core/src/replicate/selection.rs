//! Reads the weights of chosen rows in a chosen order, such as that of their values or their survival times.

use super::{Lanes, Tile, Weights};
use crate::Run;

/// The weights of some rows, in the order in which `rows` lists them.
pub(crate) struct SelectedWeights<'a> {
    weights: &'a Weights,
    rows: &'a [u32],
    /// The same weights as a sample of their own in that order, where they can be made into one.
    reordered: Option<Weights>,
}

/// A reader of a selection's weights in one tile of replicates.
pub(crate) enum SelectionReader<'a> {
    /// For weights that could be reordered in their factored form.
    InOrder(Tile<'a>),
    /// For weights that can be computed only in the order of the data. Those of all rows are stored, and picked from.
    Gathered { weights: &'a [Lanes], rows: &'a [u32] },
}

impl<'a> SelectedWeights<'a> {
    pub fn new(weights: &'a Weights, rows: &'a [u32]) -> Self {
        Self { weights, rows, reordered: weights.select_rows(rows, weights.main.gather(rows)) }
    }

    /// A reader for the tile of the replicates from `first`. The caller keeps `buffer` from one tile to the next, to
    /// save allocating it again.
    pub fn reader<'b>(&'b self, run: &Run, first: usize, buffer: &'b mut Vec<Lanes>) -> SelectionReader<'b> {
        if let Some(reordered) = &self.reordered {
            return SelectionReader::InOrder(reordered.tile(run, first));
        }
        buffer.resize(self.weights.main.rows(), Lanes::default());
        self.weights.tile(run, first).read(run, 0, buffer);
        SelectionReader::Gathered { weights: buffer, rows: self.rows }
    }
}

impl SelectionReader<'_> {
    /// Writes the weights of the selected rows from `start`.
    pub fn read(&self, run: &Run, start: usize, out: &mut [Lanes]) {
        match self {
            Self::InOrder(tile) => tile.read(run, start, out),
            Self::Gathered { weights, rows } => {
                out.iter_mut().zip(&rows[start..]).for_each(|(out, &row)| *out = weights[row as usize]);
            }
        }
    }
}
