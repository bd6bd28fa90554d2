//! The Rao-Wu bootstrap and the naive bootstrap.

use std::ops::Range;
use std::sync::LazyLock;

use crate::Run;
use crate::replicate::random::{Stream, digits_per_word, next_digit};
use crate::replicate::{LANES, Lanes, Scheme, Strata};

/// A bootstrap that draws m PSUs with replacement from each stratum of n. A PSU that is drawn k times gets
///
/// ```text
/// factor = 1 − λ + λ k n / m,   λ = √(1 − f)
/// ```
///
/// This is the rescaling of the weights of Rao, Wu and Yue (1992).
pub struct Bootstrap {
    strata: Vec<StratumDraw>,
    psus: usize,
    replicates: usize,
    seed: u64,
    coefficient: f64,
}

/// The resampling of one stratum.
struct StratumDraw {
    first_psu: usize,
    /// The number of PSUs, n.
    size: usize,
    /// The number of draws, m.
    draws: usize,
    /// The number of draws that are taken from one random word.
    digits: usize,
    stream: Stream,
    /// The factor of a PSU that is not drawn, 1 − λ.
    undrawn_factor: f64,
    /// What each draw of a PSU adds to its factor, λ n / m.
    factor_per_draw: f64,
}

impl Bootstrap {
    /// Rao and Wu's (1988) rescaled bootstrap, with m = n − 1 and c = 1 / R.
    pub fn rao_wu(strata: Strata, replicates: usize, seed: u64) -> Self {
        Self::new(strata, replicates, seed, 1, 1.0)
    }

    /// The naive bootstrap, with m = n and c = n / ((n − 1) R). All strata must have the same n.
    pub fn naive(strata: Strata, replicates: usize, seed: u64) -> Self {
        let size = strata.with_variance().next().map_or(2.0, |(_, stratum)| stratum.psus.len() as f64);
        Self::new(strata, replicates, seed, 0, size / (size - 1.0))
    }

    /// Makes m = n − `fewer_draws` draws in each stratum, and has c = `inflation` / R.
    fn new(design: Strata, replicates: usize, seed: u64, fewer_draws: usize, inflation: f64) -> Self {
        let strata = design.with_variance().map(|(index, stratum)| {
            let size = stratum.psus.len();
            let lambda = stratum.fpc.sqrt();
            StratumDraw {
                first_psu: stratum.psus.start,
                size,
                draws: size - fewer_draws,
                digits: digits_per_word(size),
                stream: Stream::of_stratum(seed, index),
                undrawn_factor: 1.0 - lambda,
                factor_per_draw: lambda * size as f64 / (size - fewer_draws) as f64,
            }
        });
        Self {
            strata: strata.collect(),
            psus: design.psus(),
            replicates,
            seed,
            coefficient: inflation / replicates as f64,
        }
    }
}

impl StratumDraw {
    /// Generates the random words for the stratum's draws, one for each replicate at a time. It passes them to
    /// `take(words, digits)`, with the number of draws to take from each.
    #[inline(always)]
    fn for_each_word(&self, replicates: &[Stream; LANES], mut take: impl FnMut(&mut [u64; LANES], usize)) {
        let mut draws_left = self.draws;
        let mut index = 0;
        while draws_left > 0 {
            let digits = draws_left.min(self.digits);
            let mut words = [0; LANES];
            for (word, replicate) in words.iter_mut().zip(replicates) {
                *word = replicate.join(self.stream).word(index);
            }
            take(&mut words, digits);
            draws_left -= digits;
            index += 1;
        }
    }

    /// Writes the factors of the stratum's PSUs.
    ///
    /// The counts are single bytes, so that they stay in the cache. The chance that one overflows, by 256 draws of the
    /// same PSU, is below 1 / 256!.
    #[inline(always)]
    fn fill(&self, replicates: &[Stream; LANES], factors: &mut [Lanes]) {
        let mut counts = vec![[0_u8; LANES]; self.size];
        self.for_each_word(
            replicates,
            #[inline(always)]
            |words, digits| {
                for _ in 0..digits {
                    for (lane, word) in words.iter_mut().enumerate() {
                        counts[next_digit(word, self.size)][lane] += 1;
                    }
                }
            },
        );
        for (factor, counts) in factors.iter_mut().zip(counts) {
            *factor = Lanes::from_fn(|lane| self.undrawn_factor + self.factor_per_draw * f64::from(counts[lane]));
        }
    }

    /// Writes the same factors as [`Self::fill`] for a small stratum, but faster. One integer holds the counts of all
    /// the PSUs, and one look-up in a [`Tally`] adds several draws to it.
    #[inline(always)]
    fn fill_small(&self, tallies: &[Tally], replicates: &[Stream; LANES], factors: &mut [Lanes]) {
        let mut counts = [0; LANES];
        self.for_each_word(
            replicates,
            #[inline(always)]
            |words, mut digits| {
                while digits > 0 {
                    let taken = digits.min(tallies.len() - 1);
                    let (base, tally) = &tallies[taken];
                    for (counts, word) in counts.iter_mut().zip(&mut *words) {
                        // This barrier keeps the loop scalar, as the gather instructions of AVX-512 are slower.
                        std::hint::black_box(());
                        *counts += tally[next_digit(word, *base) % TALLY_ENTRIES];
                    }
                    digits -= taken;
                }
            },
        );
        // Each PSU's count is masked out where it lies. The step is scaled down to match, which is exact.
        let mut mask = COUNT_RADIX - 1;
        let mut factor_per_draw = self.factor_per_draw;
        for factor in factors {
            *factor = Lanes::from_fn(|lane| self.undrawn_factor + factor_per_draw * small_float(counts[lane] & mask));
            mask <<= COUNT_BITS;
            factor_per_draw *= 1.0 / COUNT_RADIX as f64;
        }
    }
}

/// The most entries of a tally.
const TALLY_ENTRIES: usize = 4096;
/// The number of bits of one PSU's count in a tally.
const COUNT_BITS: usize = 4;
const COUNT_RADIX: u64 = 1 << COUNT_BITS;
/// The largest stratum that uses tallies. Its counts fill the 52 bits that [`small_float`] can convert.
const MAX_SMALL_STRATUM: usize = 13;

/// A look-up table for d draws from n PSUs, which are the d digits of a number in base n. It is the count nᵈ of such
/// numbers, and for each of them how often every digit occurs, packed into one integer.
type Tally = (usize, Box<[u64; TALLY_ENTRIES]>);

/// For each small stratum size n, the tallies of 0, 1, 2 and more draws.
static TALLIES: LazyLock<[Vec<Tally>; MAX_SMALL_STRATUM + 1]> = LazyLock::new(|| {
    std::array::from_fn(|base| {
        let with_another_digit = |(count, tally): &Tally| {
            let next = |number: usize| tally[number / base] + (1 << (COUNT_BITS * (number % base)));
            (base > 1 && count * base <= TALLY_ENTRIES).then(|| (count * base, Box::new(std::array::from_fn(next))))
        };
        std::iter::successors(Some((1, Box::new([0; TALLY_ENTRIES]))), with_another_digit).collect()
    })
});

/// Converts an integer below 2⁵² to a float. AVX2 has no vector instruction for that, but has them for these steps.
#[inline(always)]
fn small_float(number: u64) -> f64 {
    const SHIFT: f64 = (1_u64 << 52) as f64;
    f64::from_bits(SHIFT.to_bits() | number) - SHIFT
}

impl Scheme for Bootstrap {
    fn psus(&self) -> usize {
        self.psus
    }

    fn replicates(&self) -> usize {
        self.replicates
    }

    fn coefficients(&self) -> Vec<f64> {
        vec![self.coefficient; self.replicates]
    }

    fn fill(&self, run: &Run, first: usize, factors: &mut [Lanes]) {
        self.fill_section(run, first, &(0..self.psus()), factors);
    }

    fn sections(&self, min_psus: usize) -> Vec<Range<usize>> {
        let mut sections = Vec::new();
        let mut start = 0;
        for stratum in &self.strata {
            if stratum.first_psu - start >= min_psus {
                sections.push(start..stratum.first_psu);
                start = stratum.first_psu;
            }
        }
        sections.push(start..self.psus());
        sections
    }

    fn fill_section(&self, run: &Run, first: usize, psus: &Range<usize>, factors: &mut [Lanes]) {
        let replicates = std::array::from_fn(|lane| Stream::of_replicate(self.seed, first + lane));
        let strata_before = |psu: usize| self.strata.partition_point(|stratum| stratum.first_psu < psu);
        run.vectorized(
            #[inline(always)]
            || {
                // Only the strata that contribute variance are listed. The PSUs between them get the factor 1.
                let mut filled = 0;
                for stratum in &self.strata[strata_before(psus.start)..strata_before(psus.end)] {
                    let start = stratum.first_psu - psus.start;
                    factors[filled..start].fill(Lanes::splat(1.0));
                    filled = start + stratum.size;
                    let factors = &mut factors[start..filled];
                    match TALLIES.get(stratum.size) {
                        Some(tallies) => stratum.fill_small(tallies, &replicates, factors),
                        None => stratum.fill(&replicates, factors),
                    }
                }
                factors[filled..].fill(Lanes::splat(1.0));
            },
        );
    }
}
