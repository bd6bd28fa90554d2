//! Reads replicate weights that the user supplied as columns.
//!
//! The data have a column for each replicate, and the kernels need each row's weights side by side. So the work here is
//! to transpose a *strip* of rows from each of a tile's columns.

use std::slice;

use arrow_array::ArrowPrimitiveType;
use arrow_array::types::{Float32Type, Float64Type, Int32Type, Int64Type};

use super::{LANES, Lanes};
use crate::aggregate::zero_if_nan;
use crate::column::{BLOCK_ROWS, Number};
use crate::{Column, Run};

/// The number of rows that are transposed at a time.
const ROWS_PER_READ: usize = 4 * BLOCK_ROWS;

/// Writes the weights of the rows from `start` in the first [`LANES`] columns, with 0 for those that are missing.
pub(super) fn read_supplied(run: &Run, columns: &[Column], start: usize, out: &mut [Lanes]) {
    // A single row is not worth transposing.
    if let [out] = out {
        *out = Lanes::default();
        for (column, weight) in columns.iter().zip(out.iter_mut()) {
            column.read(start, slice::from_mut(weight));
            *weight = zero_if_nan(*weight);
        }
        return;
    }
    // Lanes past the last replicate repeat it.
    let columns = std::array::from_fn(|lane| &columns[lane.min(columns.len() - 1)]);
    for (start, out) in (start..).step_by(ROWS_PER_READ).zip(out.chunks_mut(ROWS_PER_READ)) {
        read_borrowed::<Float64Type>(run, &columns, start, out)
            .or_else(|| read_borrowed::<Int32Type>(run, &columns, start, out))
            .or_else(|| read_borrowed::<Int64Type>(run, &columns, start, out))
            .or_else(|| read_borrowed::<Float32Type>(run, &columns, start, out))
            .unwrap_or_else(|| read_converted(run, &columns, start, out));
    }
}

/// Transposes straight from the columns' own memory. Writes nothing and gives `None` unless every column can be
/// borrowed as a slice of the type `T`.
fn read_borrowed<T>(run: &Run, columns: &[&Column; LANES], start: usize, out: &mut [Lanes]) -> Option<()>
where
    T: ArrowPrimitiveType<Native: Number>,
{
    let mut strips = [[].as_slice(); LANES];
    for (strip, column) in strips.iter_mut().zip(columns) {
        *strip = column.borrow_as::<T>(start..start + out.len())?;
    }
    transpose(run, &strips, out);
    Some(())
}

/// Converts columns of any type to floats, and then transposes those.
fn read_converted(run: &Run, columns: &[&Column; LANES], start: usize, out: &mut [Lanes]) {
    // If the length were a power of two, all the strips would compete for the same cache sets.
    const STRIP_ROWS: usize = BLOCK_ROWS / 2 + 16;
    let mut strips = [[0.0; STRIP_ROWS]; LANES];
    for (start, out) in (start..).step_by(STRIP_ROWS).zip(out.chunks_mut(STRIP_ROWS)) {
        run.vectorized(
            #[inline(always)]
            || {
                for (column, strip) in columns.iter().zip(&mut strips) {
                    column.read(start, &mut strip[..out.len()]);
                }
            },
        );
        transpose(run, &strips.each_ref().map(|strip| &strip[..out.len()]), out);
    }
}

/// Transposes one strip for each lane into the lanes of each row, with 0 for NaN.
fn transpose<T: Number>(run: &Run, strips: &[&[T]; LANES], out: &mut [Lanes]) {
    run.vectorized(
        #[inline(always)]
        || {
            let rows_done = transpose_blocks(run, strips, out);
            for (row, out) in out.iter_mut().enumerate().skip(rows_done) {
                *out = Lanes::from_fn(|lane| zero_if_nan(strips[lane][row].value()));
            }
        },
    );
}

/// Transposes blocks of four rows by four strips with AVX instructions, which compilers do not find by themselves.
/// Returns the number of rows that it has done, which is 0 on a processor without AVX2.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn transpose_blocks<T: Number>(run: &Run, strips: &[&[T]; LANES], out: &mut [Lanes]) -> usize {
    use std::arch::x86_64::_MM_HINT_T0;

    use pulp::cast;

    /// The number of rows done at a time, which use up at least one whole cache line of each strip.
    const RUN_ROWS: usize = LANES;
    /// How many rows ahead the strips are prefetched.
    const PREFETCH_ROWS: usize = 8 * RUN_ROWS;
    const CACHE_LINE_BYTES: usize = 64;

    let Some(simd) = run.avx2() else { return 0 };
    let avx = simd.avx;
    let runs = out.as_chunks_mut::<RUN_ROWS>().0;
    let mut weights = [Lanes::default(); 4];
    for (run_index, out) in runs.iter_mut().enumerate() {
        for (part, strips) in strips.as_chunks::<4>().0.iter().enumerate() {
            for (weights, strip) in weights.iter_mut().zip(strips) {
                let numbers = &strip.as_chunks::<RUN_ROWS>().0[run_index];
                for byte in (0..size_of_val(numbers)).step_by(CACHE_LINE_BYTES) {
                    let ahead = numbers.as_ptr().wrapping_add(PREFETCH_ROWS).wrapping_byte_add(byte);
                    simd.sse._mm_prefetch::<_MM_HINT_T0>(ahead.cast());
                }
                let numbers = *numbers;
                *weights = Lanes::from_fn(|row| zero_if_nan(numbers[row].value()));
            }
            // This barrier keeps the conversion apart from the transposition. If the compiler saw both together, it
            // would convert the numbers one by one.
            let weights = std::hint::black_box(&weights);
            for (block, out) in out.as_chunks_mut::<4>().0.iter_mut().enumerate() {
                let side = |strip: usize| weights[strip].as_chunks::<4>().0[block];
                let [a, b, c, d]: [_; 4] = cast([side(0), side(1), side(2), side(3)]);
                let even = (avx._mm256_unpacklo_pd(a, b), avx._mm256_unpacklo_pd(c, d));
                let odd = (avx._mm256_unpackhi_pd(a, b), avx._mm256_unpackhi_pd(c, d));
                out[0].as_chunks_mut::<4>().0[part] = cast(avx._mm256_permute2f128_pd::<0x20>(even.0, even.1));
                out[1].as_chunks_mut::<4>().0[part] = cast(avx._mm256_permute2f128_pd::<0x20>(odd.0, odd.1));
                out[2].as_chunks_mut::<4>().0[part] = cast(avx._mm256_permute2f128_pd::<0x31>(even.0, even.1));
                out[3].as_chunks_mut::<4>().0[part] = cast(avx._mm256_permute2f128_pd::<0x31>(odd.0, odd.1));
            }
        }
    }
    RUN_ROWS * runs.len()
}

#[cfg(not(target_arch = "x86_64"))]
fn transpose_blocks<T>(_: &Run, _: &[&[T]; LANES], _: &mut [Lanes]) -> usize {
    0
}
