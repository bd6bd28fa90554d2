//! Orthogonal arrays from Galois fields.

use super::field::powers;

/// Gurney and Jewett's (1975) orthogonal array. It has pⁿ rows of symbols below the prime p, and any two of its columns
/// show each pair of symbols equally often.
///
/// The constant coefficients of the powers of a generator of GF(pⁿ) form a sequence. The columns are its cyclic shifts,
/// with a last row of zeros, so only that sequence is stored.
pub struct OrthogonalArray {
    prime: usize,
    sequence: Vec<u32>,
}

impl OrthogonalArray {
    pub fn new(prime: usize, degree: usize) -> Self {
        Self { prime, sequence: powers(prime, degree).iter().map(|power| (power % prime) as u32).collect() }
    }

    pub fn rows(&self) -> usize {
        self.sequence.len() + 1
    }

    pub fn columns(&self) -> usize {
        self.sequence.len() / (self.prime - 1)
    }

    #[inline]
    pub fn symbol(&self, row: usize, column: usize) -> usize {
        let period = self.sequence.len();
        if row == period { 0 } else { self.sequence[super::wrap(row + column, period)] as usize }
    }
}
