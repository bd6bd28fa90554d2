//! How work is shared among threads.

use std::ops::Range;

use rayon::prelude::*;

use crate::column::{BLOCK_ROWS, split_range};

/// The number of rows in one thread's task.
pub(crate) const TASK_ROWS: usize = 64 * BLOCK_ROWS;

/// A part has at least this many rows for each entry of its result, so that merging the results costs little.
const MIN_ROWS_PER_ENTRY: usize = 16;
/// The most parts of one sum. Each holds a partial result in memory.
const MAX_PARTS: usize = 64;

/// Splits the rows into parts that threads add up separately, each into a partial result of `result_size` entries.
///
/// The split depends on these two numbers and not on the number of threads, so the rounding of the sum does not either.
/// There is one part or an even number of them, which keeps two threads equally busy.
pub(crate) fn split_rows(rows: usize, result_size: usize) -> Vec<Range<usize>> {
    let min_rows = (MIN_ROWS_PER_ENTRY * result_size).max(TASK_ROWS);
    let count = (rows / min_rows / 2 * 2).clamp(1, MAX_PARTS);
    let part_rows = rows.div_ceil(count).max(1).next_multiple_of(BLOCK_ROWS);
    split_range(0..rows, part_rows).collect()
}

/// A parallel iterator over long tasks, which are handed to the threads one at a time. By default rayon hands out runs
/// of items, and then one slow core holds up the rest.
pub(crate) fn tasks<I>(items: I) -> impl IndexedParallelIterator<Item = I::Item>
where
    I: IntoParallelIterator<Iter: IndexedParallelIterator>,
{
    items.into_par_iter().with_max_len(1)
}

/// The values at `indices`, in that order.
pub(crate) fn gather<T: Copy + Send + Sync>(values: &[T], indices: &[u32]) -> Vec<T> {
    indices.par_iter().with_min_len(TASK_ROWS).map(|&index| values[index as usize]).collect()
}
