//! Sparse matrices stored row by row, for the calibration variables and for the predictors of a model.

use crate::replicate::Lanes;

/// A column and its value.
pub type Entry = (u32, f64);

/// A matrix in compressed sparse row (CSR) format.
#[derive(Clone)]
pub struct SparseRows {
    /// The index of each row's first entry, followed by the number of entries.
    pub starts: Vec<u32>,
    /// The non-zero entries. Within a row, their columns ascend.
    pub entries: Vec<Entry>,
}

impl SparseRows {
    /// A matrix with no rows yet, and room for `entries` entries.
    pub(crate) fn with_capacity(entries: usize) -> Self {
        Self { starts: vec![0], entries: Vec::with_capacity(entries) }
    }

    pub(crate) fn push(&mut self, row: impl IntoIterator<Item = Entry>) {
        self.entries.extend(row);
        self.starts.push(self.entries.len() as u32);
    }

    pub(crate) fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub(crate) fn row(&self, row: usize) -> &[Entry] {
        &self.entries[self.starts[row] as usize..self.starts[row + 1] as usize]
    }

    /// The inner product of a row with `vector`, plus `offset`, in each replicate of a tile.
    #[inline(always)]
    pub(crate) fn product(&self, row: usize, vector: &[Lanes], offset: f64) -> Lanes {
        let mut sum = Lanes::splat(offset);
        for &(column, value) in self.row(row) {
            sum.add_scaled(value, &vector[column as usize]);
        }
        sum
    }
}
