//! Arithmetic on all the replicates of a tile at once, written so that it compiles to vector instructions.

use std::f64::consts::LOG2_E;
use std::ops::{Deref, DerefMut};

/// The number of replicates in a tile, which the kernels handle side by side.
pub const LANES: usize = 16;

/// One number for each replicate of a tile.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

/// The argument of the exponential is kept within ± this, so that products of a few exponentials stay finite.
const MAX_EXPONENT: f64 = 200.0;
/// The number of bits of an `f64` that lie below its exponent.
const FRACTION_BITS: u32 = 52;
/// The stored exponent of an `f64` is the true one plus this.
const EXPONENT_BIAS: u64 = 1023;

/// Reduces the range of the exponential (Cody and Waite 1980). Returns 2ᵏ and r such that exp(x) = 2ᵏ exp(r), with
/// |r| ≤ ½ ln 2.
#[inline(always)]
fn split_exp(x: f64) -> (f64, f64) {
    // Adding this rounds a float to an integer, which the low bits of the sum then hold.
    const ROUND: f64 = 1.5 * (1_u64 << FRACTION_BITS) as f64;
    // ln 2 as the sum of two parts. The first has so few bits that its product with a small integer is exact.
    const LN_2: (f64, f64) = (0.693_359_375, -2.121_944_400_546_905_7e-4);
    let x = x.clamp(-MAX_EXPONENT, MAX_EXPONENT);
    let rounded = x * LOG2_E + ROUND;
    let remainder = x - (rounded - ROUND) * LN_2.0 - (rounded - ROUND) * LN_2.1;
    let power = f64::from_bits(rounded.to_bits().wrapping_add(EXPONENT_BIAS) << FRACTION_BITS);
    (power, remainder)
}

impl Lanes {
    /// The same value in every lane.
    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> f64) -> Self {
        // Without this barrier the compiler vectorizes the caller's loop instead of this one, with
        // gathers and scatters that are several times slower.
        std::hint::black_box(());
        let mut lanes = Self::default();
        for lane in 0..LANES {
            lanes[lane] = value(lane);
        }
        lanes
    }

    #[inline(always)]
    pub fn times(&self, other: &Self) -> Self {
        Self::from_fn(|lane| self[lane] * other[lane])
    }

    #[inline(always)]
    pub fn subtract_product(&mut self, left: &Self, right: &Self) {
        *self = Self::from_fn(|lane| self[lane] - left[lane] * right[lane]);
    }

    /// exp(x), by a Taylor series after range reduction. The system's own function is neither vectorized nor the same
    /// on every platform.
    #[inline(always)]
    pub fn exp(&self) -> Self {
        // The coefficients 1 / k!.
        const TAYLOR: [f64; 14] = {
            let mut terms = [1.0; 14];
            let mut k = 1;
            while k < 14 {
                terms[k] = terms[k - 1] / k as f64;
                k += 1;
            }
            terms
        };
        Self::from_fn(
            #[inline(always)]
            |lane| {
                let (power, remainder) = split_exp(self[lane]);
                let mut series = 0.0;
                for pair in (0..7).rev() {
                    series = series * (remainder * remainder) + (TAYLOR[2 * pair] + TAYLOR[2 * pair + 1] * remainder);
                }
                series * power
            },
        )
    }

    /// Writes each exp(x) as a numerator and a denominator, which saves a division for a caller that divides anyway.
    ///
    /// After range reduction it is the Padé approximant of degree 6, (even + odd) / (even − odd). The work is in two
    /// short loops, as the processor overlaps their iterations better than those of one long loop.
    #[inline(always)]
    pub fn exp_as_fractions(values: &[Self], numerators: &mut [Self], denominators: &mut [Self]) {
        // The outputs first hold the two results of the range reduction.
        for (x, (power, remainder)) in values.iter().zip(numerators.iter_mut().zip(&mut *denominators)) {
            let x = *x;
            let mut powers = Self::default();
            *remainder = Self::from_fn(
                #[inline(always)]
                |lane| {
                    let remainder;
                    (powers[lane], remainder) = split_exp(x[lane]);
                    remainder
                },
            );
            *power = powers;
        }
        for (numerator, denominator) in numerators.iter_mut().zip(denominators).take(values.len()) {
            let (power, remainder) = (*numerator, *denominator);
            let square = remainder.times(&remainder);
            let fourth = square.times(&square);
            let even = Self::from_fn(|k| (665_280.0 + 75_600.0 * square[k]) + (840.0 + square[k]) * fourth[k]);
            let odd = Self::from_fn(|k| remainder[k] * ((332_640.0 + 10_080.0 * square[k]) + 42.0 * fourth[k]));
            *numerator = Self::from_fn(|lane| (even[lane] + odd[lane]) * power[lane]);
            *denominator = Self::from_fn(|lane| even[lane] - odd[lane]);
        }
    }

    /// Adds `scale` times `other`.
    #[inline(always)]
    pub fn add_scaled(&mut self, scale: f64, other: &Self) {
        // The compiler uses vector instructions only if it knows that the operands do not overlap, which it does for
        // copies.
        let (mut sum, other) = (*self, *other);
        for lane in 0..LANES {
            sum[lane] += scale * other[lane];
        }
        *self = sum;
    }
}

impl Deref for Lanes {
    type Target = [f64; LANES];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Lanes {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

#[cfg(test)]
mod tests {
    use super::Lanes;

    /// The relative error that is allowed, which is a few units in the last place.
    const TOLERANCE: f64 = 1e-15;

    #[test]
    fn exp_agrees_with_the_standard_library() {
        for step in -2000..2000 {
            let x = Lanes::from_fn(|lane| (f64::from(step) + lane as f64 / 16.0) * 0.0997);
            let by_series = x.exp();
            let (mut numerators, mut denominators) = ([x], [x]);
            Lanes::exp_as_fractions(&[x], &mut numerators, &mut denominators);
            for (lane, x) in x.iter().enumerate() {
                for actual in [by_series[lane], numerators[0][lane] / denominators[0][lane]] {
                    assert!((actual / x.exp() - 1.0).abs() < TOLERANCE, "{x}");
                }
            }
        }
    }
}
