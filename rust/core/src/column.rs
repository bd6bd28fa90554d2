//! Columns of data in Arrow's format, read a block of rows at a time without copying the whole column.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type, UInt8Type, UInt16Type, UInt32Type, UInt64Type,
};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, Float64Array};
use arrow_schema::DataType;
use rayon::prelude::*;

use crate::threads::{TASK_ROWS, gather, tasks};
use crate::{Error, Result, Run};

/// The number of rows that a kernel converts at a time. A few such blocks fit in the first-level cache.
pub(crate) const BLOCK_ROWS: usize = 512;

/// Splits `range` into consecutive ranges of length `size`. The last may be shorter.
pub(crate) fn split_range(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(size).map(move |start| start..range.end.min(start + size))
}

/// Evaluates `$body` with `$values` bound to the numbers of `$chunk`, as a slice of their own type.
macro_rules! with_numbers {
    ($chunk:expr, |$values:ident| $body:expr) => {
        with_numbers!($chunk, $values, $body, Float64: Float64Type, Float32: Float32Type, Int64: Int64Type,
            Int32: Int32Type, Int16: Int16Type, Int8: Int8Type, UInt64: UInt64Type, UInt32: UInt32Type,
            UInt16: UInt16Type, UInt8: UInt8Type)
    };
    ($chunk:expr, $values:ident, $body:expr, $($kind:ident: $type:ty),*) => {
        match $chunk.data_type() {
            $(DataType::$kind => {
                let $values: &[_] = $chunk.as_primitive::<$type>().values();
                $body
            })*
            other => unreachable!("a column of {other} was read as numbers"),
        }
    };
}

/// A number of any width that a column can hold.
pub(crate) trait Number: Copy {
    fn value(self) -> f64;
    /// An unsigned integer that sorts in the same order as the number.
    fn key(self) -> u64;
}

macro_rules! numbers {
    ($($type:ty),*: |$x:ident| $key:expr) => {$(
        impl Number for $type {
            #[inline(always)]
            fn value(self) -> f64 {
                self as f64
            }
            #[inline(always)]
            fn key(self) -> u64 {
                let $x = self;
                $key
            }
        }
    )*};
}
const SIGN_BIT: u64 = 1 << 63;

numbers!(u8, u16, u32, u64: |x| x as u64);
numbers!(i8, i16, i32, i64: |x| (x as i64).cast_unsigned() ^ SIGN_BIT);
// Adding zero turns −0 into +0, so that the two get the same key. The bits of a negative float grow with its magnitude,
// so they are inverted.
numbers!(f32, f64: |x| {
    let bits = (x as f64 + 0.0).to_bits();
    if bits >> 63 == 0 { bits | SIGN_BIT } else { !bits }
});

/// A column of numbers or text, read in place from the chunks that hold it.
#[derive(Clone)]
pub struct Column {
    chunks: Vec<ArrayRef>,
    /// For each chunk, the number of rows in it and in those before it.
    ends: Vec<usize>,
}

/// The numbers of a column's values that are missing, infinite or negative.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct InvalidCounts {
    /// Null or NaN.
    pub missing: usize,
    pub infinite: usize,
    pub negative: usize,
}

impl From<Vec<f64>> for Column {
    fn from(values: Vec<f64>) -> Self {
        Self::new(vec![Arc::new(Float64Array::from(values))]).expect("floats can be read")
    }
}

impl Column {
    pub fn new(mut chunks: Vec<ArrayRef>) -> Result<Self> {
        chunks.retain(|chunk| !chunk.is_empty());
        let is_readable = |kind: &DataType| {
            kind.is_integer() || matches!(kind, DataType::Float32 | DataType::Float64 | DataType::Utf8View)
        };
        if let Some(chunk) = chunks.iter().find(|chunk| !is_readable(chunk.data_type())) {
            return Err(Error::Invalid(format!("cannot read a column of type {}", chunk.data_type())));
        }
        let ends = chunks.iter().scan(0, |end, chunk| {
            *end += chunk.len();
            Some(*end)
        });
        Ok(Self { ends: ends.collect(), chunks })
    }

    pub fn rows(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    pub(crate) fn is_text(&self) -> bool {
        self.chunks.first().is_some_and(|chunk| chunk.data_type() == &DataType::Utf8View)
    }

    pub(crate) fn has_nulls(&self) -> bool {
        self.chunks.iter().any(|chunk| chunk.null_count() > 0)
    }

    /// The chunks that hold `rows`. Each comes with the range of those rows within the chunk, and with their range
    /// counted from `rows.start`.
    #[inline(always)]
    fn chunk_spans(&self, rows: Range<usize>) -> impl Iterator<Item = (&ArrayRef, Range<usize>, Range<usize>)> {
        let first = self.ends.partition_point(|&end| end <= rows.start);
        self.chunks[first..].iter().zip(&self.ends[first..]).map_while(move |(chunk, &end)| {
            let start = end - chunk.len();
            let from = start.max(rows.start);
            let to = end.min(rows.end);
            (from < to).then(|| (chunk, from - start..to - start, from - rows.start..to - rows.start))
        })
    }

    /// Writes `value` into `out` wherever the column is null. `out` stands for the rows from `start`.
    #[inline(always)]
    pub(crate) fn mark_nulls<T: Copy>(&self, start: usize, value: T, out: &mut [T]) {
        for (chunk, in_chunk, in_out) in self.chunk_spans(start..start + out.len()) {
            if let Some(nulls) = chunk.nulls().filter(|nulls| nulls.null_count() > 0) {
                let words = nulls.inner().slice(in_chunk.start, in_chunk.len());
                for (out, valid) in out[in_out].chunks_mut(64).zip(words.bit_chunks().iter_padded()) {
                    for (bit, slot) in out.iter_mut().enumerate() {
                        *slot = if valid >> bit & 1 == 1 { *slot } else { value };
                    }
                }
            }
        }
    }

    /// Reads the rows from `start` as floats, with NaN for null.
    #[inline(always)]
    pub(crate) fn read(&self, start: usize, out: &mut [f64]) {
        for (chunk, in_chunk, in_out) in self.chunk_spans(start..start + out.len()) {
            with_numbers!(chunk, |values| for (slot, number) in out[in_out].iter_mut().zip(&values[in_chunk]) {
                *slot = number.value();
            });
        }
        self.mark_nulls(start, f64::NAN, out);
    }

    /// Borrows the numbers of `rows` as they are stored. That is possible only if they have the type `T` and lie in one
    /// chunk that has no nulls.
    pub(crate) fn borrow_as<T: ArrowPrimitiveType>(&self, rows: Range<usize>) -> Option<&[T::Native]> {
        let (chunk, in_chunk, _) = self.chunk_spans(rows.clone()).next()?;
        let chunk = chunk.as_primitive_opt::<T>()?;
        (in_chunk.len() == rows.len() && chunk.null_count() == 0).then(|| &chunk.values()[in_chunk])
    }

    pub(crate) fn to_vec(&self) -> Vec<f64> {
        let mut values = vec![0.0; self.rows()];
        tasks(values.par_chunks_mut(TASK_ROWS)).enumerate().for_each(|(part, out)| self.read(part * TASK_ROWS, out));
        values
    }

    /// The values of `rows` as floats, in the order given.
    pub(crate) fn gather(&self, rows: &[u32]) -> Vec<f64> {
        gather(&self.to_vec(), rows)
    }

    /// Reads the rows from `start` as integers that sort as the numbers do. The key of a null is arbitrary.
    #[inline(always)]
    pub(crate) fn read_keys(&self, start: usize, out: &mut [u64]) {
        for (chunk, in_chunk, in_out) in self.chunk_spans(start..start + out.len()) {
            with_numbers!(chunk, |values| for (slot, number) in out[in_out].iter_mut().zip(&values[in_chunk]) {
                *slot = number.key();
            });
        }
    }

    /// Reads the rows from `start` as text. A null reads as the empty string.
    pub(crate) fn read_text<'a>(&'a self, start: usize, out: &mut [&'a str]) {
        for (chunk, in_chunk, in_out) in self.chunk_spans(start..start + out.len()) {
            let text = chunk.as_string_view();
            for (slot, row) in out[in_out].iter_mut().zip(in_chunk) {
                *slot = if text.is_valid(row) { text.value(row) } else { "" };
            }
        }
    }

    pub fn count_invalid(&self, run: &Run) -> InvalidCounts {
        let count = |rows: Range<usize>| {
            let mut buffer = [0.0; BLOCK_ROWS];
            run.vectorized(
                #[inline(always)]
                || {
                    let mut counts = InvalidCounts::default();
                    for block in split_range(rows, BLOCK_ROWS) {
                        let values = &mut buffer[..block.len()];
                        self.read(block.start, values);
                        for value in values {
                            counts.missing += usize::from(value.is_nan());
                            counts.infinite += usize::from(value.is_infinite());
                            counts.negative += usize::from(*value < 0.0);
                        }
                    }
                    counts
                },
            )
        };
        let parts: Vec<_> = split_range(0..self.rows(), TASK_ROWS).collect();
        tasks(parts).map(count).reduce(InvalidCounts::default, |a, b| InvalidCounts {
            missing: a.missing + b.missing,
            infinite: a.infinite + b.infinite,
            negative: a.negative + b.negative,
        })
    }
}
