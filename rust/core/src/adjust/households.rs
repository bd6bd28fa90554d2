//! The members of each household, for the step that gives them all the same weight.

use crate::NONE;

/// An index from each row to the rows of its household.
pub struct Households {
    /// Each row's household, or [`NONE`].
    codes: Vec<u32>,
    /// The rows, sorted by household.
    members: Vec<u32>,
    /// The index of each household's first member, followed by the number of members.
    starts: Vec<usize>,
}

impl Households {
    pub fn new(codes: Vec<u32>) -> Self {
        let mut members: Vec<_> = (0..codes.len() as u32).filter(|&row| codes[row as usize] != NONE).collect();
        members.sort_by_key(|&row| codes[row as usize]);
        let count = members.last().map_or(0, |&row| codes[row as usize] + 1);
        let starts = (0..=count).map(|code| members.partition_point(|&row| codes[row as usize] < code)).collect();
        Self { codes, members, starts }
    }

    /// The rows of the household that `row` belongs to. It is empty if the row has no household.
    pub(crate) fn household_of(&self, row: usize) -> &[u32] {
        match self.codes[row] {
            NONE => &[],
            code => &self.members[self.starts[code as usize]..self.starts[code as usize + 1]],
        }
    }
}
