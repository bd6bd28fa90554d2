//! Solves the symmetric linear equations of a Newton step, in all the replicates of a tile at once.
//!
//! The matrix is factorized as L D L′, with L unit lower triangular and D diagonal. For row i and each column j < i,
//!
//! ```text
//! Lᵢⱼ = (Aᵢⱼ − Σₖ Lᵢₖ Dₖ Lⱼₖ) / Dⱼ    over k < j
//! Dᵢ  = Aᵢᵢ − Σₖ Lᵢₖ² Dₖ             over k < i
//! ```
//!
//! L has no non-zero entry to the left of the first one in the same row of A. So only that part of each row is stored,
//! which is the envelope method of George and Liu (1981).

use crate::replicate::Lanes;
use crate::{Error, Result, Run};

/// The most entries that the matrix may have. With a lane for each replicate, they take 512 MiB in each thread.
const MAX_ENTRIES: usize = 1 << 22;

/// A pivot below this share of its diagonal entry is taken as 0: its variable is a linear combination of the earlier
/// ones, as the last category of a second margin is.
const REDUNDANT_PIVOT: f64 = 1e-11;

/// The storage layout of a symmetric matrix such as Σ w x x′. Each row is stored from its first entry that can be
/// non-zero up to the diagonal, so mutually exclusive categories and separate groups take almost no room.
pub(crate) struct Envelope {
    /// The first stored column of each row.
    first_columns: Vec<usize>,
    /// For each row, the index that its column 0 would have if it were stored.
    origins: Vec<usize>,
    /// The number of stored entries.
    pub len: usize,
}

impl Envelope {
    /// Fails if the matrix would have more than [`MAX_ENTRIES`] entries.
    pub fn new(first_columns: Vec<usize>) -> Result<Self> {
        let mut origins = Vec::new();
        let mut len = 0;
        for (row, first) in first_columns.iter().enumerate() {
            origins.push(len - first);
            len += row - first + 1;
        }
        if len > MAX_ENTRIES {
            return Err(Error::Invalid(format!(
                "{} controls or terms that overlap this much are too many to solve together. Use fewer.",
                first_columns.len()
            )));
        }
        Ok(Self { first_columns, origins, len })
    }

    /// The index of an entry of the lower triangle.
    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> usize {
        self.origins[row] + column
    }

    /// Overwrites `matrix` with its factorization: L below the diagonal, and 1 / D on it. For a redundant variable the
    /// diagonal gets 0, so that a Newton step leaves that variable unchanged.
    pub fn factorize(&self, run: &Run, matrix: &mut [Lanes]) -> Result<()> {
        run.vectorized(
            #[inline(always)]
            || {
                for (row, &first) in self.first_columns.iter().enumerate() {
                    run.check()?;
                    let (above, current_row) = matrix.split_at_mut(self.at(row, first));
                    // First the row gets Lᵢⱼ Dⱼ.
                    for column in first..row {
                        let from = first.max(self.first_columns[column]);
                        let mut entry = current_row[column - first];
                        let earlier_row = &above[self.at(column, from)..self.at(column, column)];
                        for (left, right) in current_row[from - first..].iter().zip(earlier_row) {
                            entry.subtract_product(left, right);
                        }
                        current_row[column - first] = entry;
                    }
                    // Then it is divided by Dⱼ, while the pivot Dᵢ is added up.
                    let diagonal = current_row[row - first];
                    let mut pivot = diagonal;
                    for (column, entry) in (first..row).zip(&mut *current_row) {
                        let scaled = entry.times(&above[self.at(column, column)]);
                        pivot.subtract_product(entry, &scaled);
                        *entry = scaled;
                    }
                    let is_independent = |lane: usize| pivot[lane].abs() > REDUNDANT_PIVOT * diagonal[lane].abs();
                    current_row[row - first] =
                        Lanes::from_fn(|lane| if is_independent(lane) { 1.0 / pivot[lane] } else { 0.0 });
                }
                Ok(())
            },
        )
    }

    /// Overwrites `vector` b with the solution x of L D L′ x = b, by forward substitution, scaling and back
    /// substitution. `matrix` must have been factorized.
    pub fn substitute(&self, run: &Run, matrix: &[Lanes], vector: &mut [Lanes]) {
        run.vectorized(
            #[inline(always)]
            || {
                for (row, &first) in self.first_columns.iter().enumerate() {
                    let (above, rest) = vector.split_at_mut(row);
                    for (entry, value) in matrix[self.at(row, first)..].iter().zip(&above[first..]) {
                        rest[0].subtract_product(entry, value);
                    }
                }
                for (row, value) in vector.iter_mut().enumerate() {
                    *value = value.times(&matrix[self.at(row, row)]);
                }
                for (row, &first) in self.first_columns.iter().enumerate().rev() {
                    let (above, rest) = vector.split_at_mut(row);
                    for (entry, value) in matrix[self.at(row, first)..].iter().zip(&mut above[first..]) {
                        value.subtract_product(entry, &rest[0]);
                    }
                }
            },
        );
    }
}
