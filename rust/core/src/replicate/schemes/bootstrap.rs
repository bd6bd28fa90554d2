use std::ops::Range;
use std::sync::LazyLock;

use crate::Run;
use crate::replicate::random::{Stream, digits_per_word, next_digit};
use crate::replicate::{LANES, Lanes, Scheme, Strata};

/// A bootstrap that draws m PSUs with replacement from each stratum of n. A PSU drawn k times gets
/// the factor 1 − λ + λ k n / m, with λ² = 1 − f.
pub struct Bootstrap {
    strata: Vec<Draw>,
    psus: usize,
    replicates: usize,
    seed: u64,
    coefficient: f64,
}

struct Draw {
    first_psu: usize,
    size: usize,
    draws: usize,
    digits: usize,
    stream: Stream,
    floor: f64,
    step: f64,
}

impl Bootstrap {
    /// Rao and Wu's (1988) rescaled bootstrap, with m = n − 1.
    pub fn rao_wu(strata: Strata, replicates: usize, seed: u64) -> Self {
        Self::new(strata, replicates, seed, 1, 1.0)
    }

    /// The naive bootstrap, with m = n, for strata that all have the same n.
    pub fn naive(strata: Strata, replicates: usize, seed: u64) -> Self {
        let size = strata.varying().next().map_or(2.0, |(_, stratum)| stratum.psus.len() as f64);
        Self::new(strata, replicates, seed, 0, size / (size - 1.0))
    }

    fn new(design: Strata, replicates: usize, seed: u64, fewer: usize, inflation: f64) -> Self {
        let strata = design.varying().map(|(index, stratum)| {
            let (size, lambda) = (stratum.psus.len(), stratum.fpc.sqrt());
            Draw {
                first_psu: stratum.psus.start,
                size,
                draws: size - fewer,
                digits: digits_per_word(size),
                stream: Stream::of_stratum(seed, index),
                floor: 1.0 - lambda,
                step: lambda * size as f64 / (size - fewer) as f64,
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

impl Draw {
    /// Calls `take(words, digits)` until each replicate's word has given it all its draws.
    #[inline(always)]
    fn words(&self, replicates: &[Stream; LANES], mut take: impl FnMut(&mut [u64; LANES], usize)) {
        let (mut left, mut index) = (self.draws, 0);
        while left > 0 {
            let (mut words, digits) = ([0; LANES], left.min(self.digits));
            for (word, replicate) in words.iter_mut().zip(replicates) {
                *word = replicate.join(self.stream).word(index);
            }
            take(&mut words, digits);
            (left, index) = (left - digits, index + 1);
        }
    }

    /// Counts of one byte stay in the cache. The chance of 256 draws of one PSU is below 1 / 256!.
    #[inline(always)]
    fn fill(&self, replicates: &[Stream; LANES], factors: &mut [Lanes]) {
        let mut counts = vec![[0_u8; LANES]; self.size];
        self.words(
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
            *factor = Lanes::from_fn(|lane| self.floor + self.step * f64::from(counts[lane]));
        }
    }

    /// The same draws for a small stratum, several at a time.
    #[inline(always)]
    fn fill_small(&self, tallies: &[Tally], replicates: &[Stream; LANES], factors: &mut [Lanes]) {
        let mut counts = [0; LANES];
        self.words(
            replicates,
            #[inline(always)]
            |words, mut digits| {
                while digits > 0 {
                    let taken = digits.min(tallies.len() - 1);
                    let (base, tally) = &tallies[taken];
                    for (counts, word) in counts.iter_mut().zip(&mut *words) {
                        // Keeps the loop scalar: AVX-512's gathers are slower.
                        std::hint::black_box(());
                        *counts += tally[next_digit(word, *base) % TALLY];
                    }
                    digits -= taken;
                }
            },
        );
        let (mut mask, mut step) = (15, self.step);
        for factor in factors {
            *factor = Lanes::from_fn(|lane| self.floor + step * small_float(counts[lane] & mask));
            (mask, step) = (mask << 4, step * 0.0625);
        }
    }
}

const TALLY: usize = 4096;

/// How many numbers have some count of digits, and how often each digit occurs in each, at four bits a count.
type Tally = (usize, Box<[u64; TALLY]>);

/// The tallies for 0, 1, 2 and more digits, in each base whose counts fit in 52 bits.
static TALLIES: LazyLock<[Vec<Tally>; 14]> = LazyLock::new(|| {
    std::array::from_fn(|base| {
        let longer = |(count, tally): &Tally| {
            let next = |number: usize| tally[number / base] + (1 << (4 * (number % base)));
            (base > 1 && count * base <= TALLY).then(|| (count * base, Box::new(std::array::from_fn(next))))
        };
        std::iter::successors(Some((1, Box::new([0; TALLY]))), longer).collect()
    })
});

/// A number below 2⁵² as a float, by operations that AVX2 has for vectors.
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

    fn sections(&self, least: usize) -> Vec<Range<usize>> {
        let (mut sections, mut start) = (Vec::new(), 0);
        for stratum in &self.strata {
            if stratum.first_psu - start >= least {
                sections.push(std::mem::replace(&mut start, stratum.first_psu)..stratum.first_psu);
            }
        }
        sections.push(start..self.psus());
        sections
    }

    fn fill_section(&self, run: &Run, first: usize, psus: &Range<usize>, factors: &mut [Lanes]) {
        let replicates = std::array::from_fn(|lane| Stream::of_replicate(self.seed, first + lane));
        let place = |psu: usize| self.strata.partition_point(|stratum| stratum.first_psu < psu);
        run.vectorized(
            #[inline(always)]
            || {
                // The PSUs between the strata that draw have no variance.
                let mut done = 0;
                for stratum in &self.strata[place(psus.start)..place(psus.end)] {
                    let start = stratum.first_psu - psus.start;
                    factors[done..start].fill(Lanes::splat(1.0));
                    done = start + stratum.size;
                    let factors = &mut factors[start..done];
                    match TALLIES.get(stratum.size) {
                        Some(tallies) => stratum.fill_small(tallies, &replicates, factors),
                        None => stratum.fill(&replicates, factors),
                    }
                }
                factors[done..].fill(Lanes::splat(1.0));
            },
        );
    }
}
