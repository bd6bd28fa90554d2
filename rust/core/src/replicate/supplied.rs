//! From columns of replicate weights to lanes.

use std::slice;

use arrow_array::ArrowPrimitiveType;
use arrow_array::types::{Float32Type, Float64Type, Int32Type, Int64Type};

use super::{LANES, Lanes};
use crate::aggregate::zero_if_nan;
use crate::column::{BLOCK, Number};
use crate::{Column, Run};

/// Writes the weights of the rows from `start` in the first [`LANES`] columns, with 0 for those that are missing.
pub(super) fn read_supplied(run: &Run, columns: &[Column], start: usize, out: &mut [Lanes]) {
    if let [out] = out {
        *out = Lanes::default();
        for (column, weight) in columns.iter().zip(out.iter_mut()) {
            column.read(start, slice::from_mut(weight));
            *weight = zero_if_nan(*weight);
        }
        return;
    }
    let columns = std::array::from_fn(|lane| &columns[lane.min(columns.len() - 1)]);
    for (start, out) in (start..).step_by(4 * BLOCK).zip(out.chunks_mut(4 * BLOCK)) {
        in_place::<Float64Type>(run, &columns, start, out)
            .or_else(|| in_place::<Int32Type>(run, &columns, start, out))
            .or_else(|| in_place::<Int64Type>(run, &columns, start, out))
            .or_else(|| in_place::<Float32Type>(run, &columns, start, out))
            .unwrap_or_else(|| converted(run, &columns, start, out));
    }
}

/// Does nothing unless every column can lend its numbers as a slice of the type `T`.
fn in_place<T>(run: &Run, columns: &[&Column; LANES], start: usize, out: &mut [Lanes]) -> Option<()>
where
    T: ArrowPrimitiveType<Native: Number>,
{
    let mut strips = [[].as_slice(); LANES];
    for (strip, column) in strips.iter_mut().zip(columns) {
        *strip = column.lend::<T>(start..start + out.len())?;
    }
    turn(run, &strips, out);
    Some(())
}

fn converted(run: &Run, columns: &[&Column; LANES], start: usize, out: &mut [Lanes]) {
    // Strips of a power of two would share cache sets.
    const STRIP: usize = BLOCK / 2 + 16;
    let mut strips = [[0.0; STRIP]; LANES];
    for (start, out) in (start..).step_by(STRIP).zip(out.chunks_mut(STRIP)) {
        run.vectorized(
            #[inline(always)]
            || {
                for (column, strip) in columns.iter().zip(&mut strips) {
                    column.read(start, &mut strip[..out.len()]);
                }
            },
        );
        turn(run, &strips.each_ref().map(|strip| &strip[..out.len()]), out);
    }
}

/// From a strip for each lane to the lanes of each row.
fn turn<T: Number>(run: &Run, strips: &[&[T]; LANES], out: &mut [Lanes]) {
    run.vectorized(
        #[inline(always)]
        || {
            let turned = turn_squares(run, strips, out);
            for (row, out) in out.iter_mut().enumerate().skip(turned) {
                *out = Lanes::from_fn(|lane| zero_if_nan(strips[lane][row].value()));
            }
        },
    );
}

/// Turns four rows of four strips at a time, which compilers do not find by themselves. Gives the rows done.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn turn_squares<T: Number>(run: &Run, strips: &[&[T]; LANES], out: &mut [Lanes]) -> usize {
    use std::arch::x86_64::_MM_HINT_T0;

    use pulp::cast;

    /// The rows that use up a cache line of each strip, and how many rows ahead the lines are asked for.
    const LINE: usize = LANES;
    const AHEAD: usize = 8 * LINE;

    let Some(simd) = run.avx2() else { return 0 };
    let (avx, lines) = (simd.avx, out.as_chunks_mut::<LINE>().0);
    let mut weights = [Lanes::default(); 4];
    for (line, out) in lines.iter_mut().enumerate() {
        for (part, strips) in strips.as_chunks::<4>().0.iter().enumerate() {
            for (weights, strip) in weights.iter_mut().zip(strips) {
                let numbers = &strip.as_chunks::<LINE>().0[line];
                for byte in (0..size_of_val(numbers)).step_by(64) {
                    let ahead = numbers.as_ptr().wrapping_add(AHEAD).wrapping_byte_add(byte);
                    simd.sse._mm_prefetch::<_MM_HINT_T0>(ahead.cast());
                }
                let numbers = *numbers;
                *weights = Lanes::from_fn(|row| zero_if_nan(numbers[row].value()));
            }
            // Were it to see both steps at once, the compiler would convert the numbers one by one.
            let weights = std::hint::black_box(&weights);
            for (four, out) in out.as_chunks_mut::<4>().0.iter_mut().enumerate() {
                let side = |strip: usize| weights[strip].as_chunks::<4>().0[four];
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
    LINE * lines.len()
}

#[cfg(not(target_arch = "x86_64"))]
fn turn_squares<T>(_: &Run, _: &[&[T]; LANES], _: &mut [Lanes]) -> usize {
    0
}
