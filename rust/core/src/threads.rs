//! How work is shared among threads.

use std::ops::Range;

use rayon::prelude::*;

use crate::column::{BLOCK, pieces};

/// The rows in one thread's task.
pub(crate) const PART: usize = 64 * BLOCK;

/// Splits `rows` into parts that threads add up apart, each into a result of `size` entries. The split depends on
/// these two numbers alone, and leaves each part far more rows than entries. Several parts are an even number.
pub(crate) fn parts(rows: usize, size: usize) -> Vec<Range<usize>> {
    let count = (rows / (16 * size).max(PART) / 2 * 2).clamp(1, 64);
    pieces(0..rows, rows.div_ceil(count).max(1).next_multiple_of(BLOCK)).collect()
}

/// Long tasks, handed out one by one. Left to itself rayon hands out runs of them, and a slow core holds up the rest.
pub(crate) fn tasks<I>(items: I) -> impl IndexedParallelIterator<Item = I::Item>
where
    I: IntoParallelIterator<Iter: IndexedParallelIterator>,
{
    items.into_par_iter().with_max_len(1)
}

pub(crate) fn gather<T: Copy + Send + Sync>(values: &[T], places: &[u32]) -> Vec<T> {
    places.par_iter().with_min_len(PART).map(|&place| values[place as usize]).collect()
}
