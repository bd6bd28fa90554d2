//! Hadamard matrices and orthogonal arrays, for balanced replication. Only a generating sequence is stored, from which
//! any entry can be computed.
//!
//! The constructions are those of Gurney and Jewett (1975) and Paley (1933), and Kronecker products of them. The order
//! in which they are tried fixes the matrix of each order, and so the replicate weights. It must not change.

mod array;
mod field;

use crate::{Error, Result};
pub use array::OrthogonalArray;
pub(crate) use field::prime_power;

/// The largest order of a matrix or an array.
pub(crate) const MAX_ORDER: usize = 1 << 16;

/// A square matrix of ±1 with orthogonal columns. Column 0 is all +1, so every other column has as many +1 as −1.
pub enum Hadamard {
    One,
    /// Order 2ⁿ, from the orthogonal array over GF(2ⁿ).
    Cyclic(OrthogonalArray),
    /// Order q + 1, for a prime power q ≡ 3 (mod 4).
    PaleyI(Conference),
    /// Order 2(q + 1), for a prime power q ≡ 1 (mod 4).
    PaleyII(Conference),
    /// The Kronecker product of two matrices, whose order is the product of theirs.
    Kronecker(Box<Hadamard>, Box<Hadamard>),
}

impl Hadamard {
    /// The matrix of the least order, from `order` upward, that can be built.
    pub fn at_least(order: usize) -> Result<Self> {
        (order.max(1)..=MAX_ORDER).find_map(Self::of_order).ok_or_else(|| {
            Error::Invalid(format!("a Hadamard matrix of order {order} is needed, and the largest is {MAX_ORDER}"))
        })
    }

    fn of_order(order: usize) -> Option<Self> {
        if order == 1 {
            Some(Self::One)
        } else if order.is_power_of_two() {
            Some(Self::Cyclic(OrthogonalArray::new(2, order.ilog2() as usize)))
        } else if !order.is_multiple_of(4) {
            None
        } else if let Some(conference) = Conference::new(order - 1) {
            Some(Self::PaleyI(conference))
        } else if let Some(conference) = (order % 8 == 4).then(|| Conference::new(order / 2 - 1)).flatten() {
            Some(Self::PaleyII(conference))
        } else {
            (2..=order.isqrt()).filter(|&left| order.is_multiple_of(left)).find_map(|left| {
                Some(Self::Kronecker(Box::new(Self::of_order(left)?), Box::new(Self::of_order(order / left)?)))
            })
        }
    }

    pub fn order(&self) -> usize {
        match self {
            Self::One => 1,
            Self::Cyclic(array) => array.rows(),
            Self::PaleyI(conference) => conference.order(),
            Self::PaleyII(conference) => 2 * conference.order(),
            Self::Kronecker(left, right) => left.order() * right.order(),
        }
    }

    pub fn sign(&self, row: usize, column: usize) -> i8 {
        match self {
            Self::One => 1,
            Self::Cyclic(_) if column == 0 => 1,
            Self::Cyclic(array) => 2 * array.symbol(row, column - 1) as i8 - 1,
            Self::PaleyI(conference) => conference.entry(row, column) + i8::from(row == column),
            Self::PaleyII(conference) => {
                let entry = |column: usize| match conference.entry(row / 2, column / 2) {
                    0 => [[1, -1], [-1, -1]][row % 2][column % 2],
                    sign => sign * [[1, 1], [1, -1]][row % 2][column % 2],
                };
                // Multiplying each row by its first entry makes column 0 constant.
                entry(column) * entry(0)
            }
            Self::Kronecker(left, right) => {
                let order = right.order();
                left.sign(row / order, column / order) * right.sign(row % order, column % order)
            }
        }
    }

    /// A function that gives the signs of `rows` in any column. For a Kronecker product it is faster than
    /// [`Self::sign`], as the row numbers are split between the two matrices only once.
    pub fn tile<const N: usize>(&self, rows: [usize; N]) -> Box<dyn Fn(usize) -> [i8; N] + '_> {
        let Self::Kronecker(left, right) = self else {
            return Box::new(move |column| rows.map(|row| self.sign(row, column)));
        };
        let order = right.order();
        let (left, right) = (left.tile(rows.map(|row| row / order)), right.tile(rows.map(|row| row % order)));
        Box::new(move |column| {
            let (left, right) = (left(column / order), right(column % order));
            std::array::from_fn(|lane| left[lane] * right[lane])
        })
    }
}

/// Paley's conference matrix: the quadratic characters χ(a − b) of all pairs of elements of GF(q), with a border in row
/// and column 0. χ is 1 for a square, −1 for any other non-zero element, and 0 for 0.
///
/// With a generator g, index 1 stands for zero and index i + 2 for gⁱ. As χ(gⁱ − gʲ) = (−1)ʲ χ(gⁱ⁻ʲ − 1), it is enough
/// to store χ(gᵈ − 1) for each d.
pub struct Conference {
    characters: Vec<i8>,
}

impl Conference {
    /// The matrix for the field of `order` elements, if there is such a field.
    fn new(order: usize) -> Option<Self> {
        let (prime, degree) = prime_power(order)?;
        let mut powers = field::powers(prime, degree);
        powers.rotate_right(1);
        let mut character = vec![0; order];
        for (exponent, &power) in powers.iter().enumerate() {
            character[power] = parity(exponent);
        }
        let subtract_one = |power: usize| if power.is_multiple_of(prime) { power + prime - 1 } else { power - 1 };
        Some(Self { characters: powers.iter().map(|&power| character[subtract_one(power)]).collect() })
    }

    fn order(&self) -> usize {
        self.characters.len() + 2
    }

    fn entry(&self, row: usize, column: usize) -> i8 {
        let period = self.characters.len();
        let character_of_minus_one = parity(period / 2);
        match (row, column) {
            (0, 0) | (1, 1) => 0,
            (_, 0) => 1,
            (0, _) => character_of_minus_one,
            (_, 1) => parity(row),
            (1, _) => character_of_minus_one * parity(column),
            _ => parity(column) * self.characters[wrap(row + period - column, period)],
        }
    }
}

/// (−1) to the power `exponent`.
fn parity(exponent: usize) -> i8 {
    1 - 2 * (exponent % 2) as i8
}

/// `index` modulo `period`, for an index below twice the period.
#[inline]
fn wrap(index: usize, period: usize) -> usize {
    if index < period { index } else { index - period }
}
