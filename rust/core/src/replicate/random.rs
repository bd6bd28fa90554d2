//! Random numbers that are computed from the seed, the replicate and the stratum, and not drawn in sequence. So they do
//! not depend on the order of the work, and the first 500 of 1,000 replicates are the same as 500 alone.
//!
//! A seed must give the same weights in every release, so no number here may change.

/// The increment of SplitMix64 (Steele, Lea and Flood 2014).
const GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// The keys of a seed's three independent uses.
const STRATUM_KEY: usize = 0;
const REPLICATE_KEY: usize = 1;
const STAGE_KEY: usize = 2;

/// The most bits of a 64-bit word that are used up by digits. The other 24 keep the probability of every sequence of
/// digits right to within one part in 2²⁴.
const DIGIT_BITS: u32 = 40;

/// The output function of SplitMix64.
#[inline(always)]
fn mix(mut word: u64) -> u64 {
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

/// An endless sequence of random 64-bit words. Any word can be computed directly from its index.
#[derive(Clone, Copy)]
pub struct Stream(u64);

impl Stream {
    #[inline(always)]
    pub fn word(self, index: usize) -> u64 {
        mix(self.0.wrapping_add(GAMMA.wrapping_mul(index as u64 + 1)))
    }

    /// The stream for one use of a seed.
    fn root(seed: u64, key: usize) -> Self {
        Self(Self(mix(seed)).word(key))
    }

    /// The stream for draws that are made once for a stratum, such as the order of its PSUs.
    pub fn of_stratum(seed: u64, stratum: usize) -> Self {
        Self(Self::root(seed, STRATUM_KEY).word(stratum))
    }

    /// The stream of a replicate, to be joined with that of a stratum.
    pub fn of_replicate(seed: u64, replicate: usize) -> Self {
        Self(Self::root(seed, REPLICATE_KEY).word(replicate))
    }

    /// The stream of a replicate within a stratum, from the streams of the two.
    #[inline(always)]
    pub fn join(self, other: Self) -> Self {
        Self(self.0 ^ other.0)
    }

    /// The numbers below `count`, in random order.
    pub fn permutation(self, count: usize) -> Vec<usize> {
        let mut order: Vec<_> = (0..count).collect();
        order.sort_by_cached_key(|&index| self.word(index));
        order
    }
}

/// The seed of the draws at a stage of sampling, counted from 0.
pub fn stage_seed(seed: u64, stage: usize) -> u64 {
    if stage == 0 { seed } else { Stream::root(seed, STAGE_KEY).word(stage) }
}

/// Draws an integer below `base` from a random word. It reads `word` as a fraction of 2⁶⁴, returns its first digit in
/// that base, and leaves the remaining digits in `word` for the next draw.
#[inline(always)]
pub fn next_digit(word: &mut u64, base: usize) -> usize {
    let product = u128::from(*word) * base as u128;
    *word = product as u64;
    (product >> 64) as usize
}

/// The number of draws below `base` that may be taken from one word.
pub fn digits_per_word(base: usize) -> usize {
    (1u64 << DIGIT_BITS).ilog(base as u64) as usize
}
