//! The quantities that are added up over the rows.

use crate::Column;
use crate::column::BLOCK_ROWS;

/// A quantity to add up over rows: a product of columns, which is 0 where any of them is missing.
#[derive(Clone, Debug)]
pub struct Term {
    /// The index and the power of each column in the product. A power of 0 only requires the value to be present.
    pub factors: Vec<(usize, u8)>,
    /// Whether to count the rows of non-zero weight, in place of weighting them.
    pub counts: bool,
}

impl Term {
    /// Writes the term's unweighted value in at most [`BLOCK_ROWS`] rows from `start`, with NaN where one of its
    /// columns is missing.
    #[inline(always)]
    pub(crate) fn read(&self, columns: &[Column], start: usize, scratch: &mut [f64; BLOCK_ROWS], out: &mut [f64]) {
        let mut factors = self.factors.as_slice();
        if let [(column, 1), rest @ ..] = factors {
            columns[*column].read(start, out);
            factors = rest;
        } else {
            out.fill(1.0);
        }
        let values = &mut scratch[..out.len()];
        for &(column, power) in factors {
            columns[column].read(start, values);
            for (product, value) in out.iter_mut().zip(&*values) {
                *product = if value.is_nan() { f64::NAN } else { *product };
            }
            for _ in 0..power {
                out.iter_mut().zip(&*values).for_each(|(product, value)| *product *= value);
            }
        }
    }
}

/// What to add up over the rows of a sample, and the slot to which each row is added.
pub struct RowTerms<'a> {
    pub columns: &'a [Column],
    pub terms: &'a [Term],
    /// The slot of each row: its domain, or a level within its domain. [`crate::NONE`] leaves it out.
    pub slots: &'a [u32],
    pub slot_count: usize,
}

#[inline(always)]
pub(crate) fn zero_if_nan(value: f64) -> f64 {
    if value.is_nan() { 0.0 } else { value }
}
