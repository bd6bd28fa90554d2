//! Dense ranks of keys: by a bitmap where they lie close together, and by hashing otherwise.
//!
//! Keys come from `read(start, keys, used)`, which fills a block and marks the rows that count.

use std::hash::Hash;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::{HashMap, HashMapExt};
use rayon::prelude::*;

use super::Codes;
use crate::column::{BLOCK, pieces};
use crate::threads::{PART, tasks};
use crate::{Error, NONE, Result, Run};

/// Runs `visit(state, keys, used, codes)` over the blocks, with one state for each part of the rows.
fn scan<K: Copy + Default, S: Default + Send>(
    run: &Run,
    codes: &mut [u32],
    read: &(impl Fn(usize, &mut [K], &mut [bool]) + Sync),
    visit: impl Fn(&mut S, &[K], &[bool], &mut [u32]) + Sync,
) -> Result<Vec<S>> {
    if codes.len() >= NONE as usize {
        return Err(Error::Invalid(format!("{} rows are too many to hold at once", codes.len())));
    }
    let parts = tasks(codes.par_chunks_mut(PART)).enumerate().map(|(part, codes)| {
        let (mut state, mut keys, mut used) = (S::default(), [K::default(); BLOCK], [true; BLOCK]);
        for block in pieces(0..codes.len(), BLOCK) {
            let (keys, used) = (&mut keys[..block.len()], &mut used[..block.len()]);
            read(part * PART + block.start, keys, used);
            run.vectorized(
                #[inline(always)]
                || visit(&mut state, keys, used, &mut codes[block]),
            );
        }
        run.check().map(|()| state)
    });
    parts.collect()
}

pub(super) fn rank_integers(
    run: &Run,
    rows: usize,
    read: impl Fn(usize, &mut [u64], &mut [bool]) + Sync,
) -> Result<Codes> {
    let mut codes = vec![0; rows];
    // The least key is kept as the greatest complement, so that zero is the neutral state of both.
    let bounds = scan(
        run,
        &mut codes,
        &read,
        #[inline(always)]
        |bounds: &mut (u64, u64), keys, used, _| {
            *bounds = keys.iter().zip(used).fold(*bounds, |(low, high), (&key, &used)| {
                let mask = u64::from(used).wrapping_neg();
                (low.max(!key & mask), high.max(key & mask))
            });
        },
    )?;
    let least = !bounds.iter().map(|part| part.0).max().unwrap_or(0);
    let span = bounds.iter().map(|part| part.1).max().unwrap_or(0).saturating_sub(least);
    if span / 64 > rows as u64 || span >= u64::from(NONE) {
        return rank_hashed(run, rows, read);
    }

    // Once every key of the span has been met, the rest need not be marked, and the offsets are the ranks.
    let (bitmap, met): (Vec<_>, _) = ((0..=span / 64).map(|_| AtomicU64::new(0)).collect(), AtomicU64::new(0));
    scan(
        run,
        &mut codes,
        &read,
        #[inline(always)]
        |(): &mut (), keys, used, codes| {
            for ((code, key), &used) in codes.iter_mut().zip(keys).zip(used) {
                *code = if used { key.wrapping_sub(least) as u32 } else { NONE };
            }
            if met.load(Relaxed) <= span {
                let is_new = |offset: &&u32| {
                    let (word, bit) = (&bitmap[**offset as usize / 64], 1 << (**offset % 64));
                    word.load(Relaxed) & bit == 0 && word.fetch_or(bit, Relaxed) & bit == 0
                };
                met.fetch_add(codes.iter().filter(|&&offset| offset != NONE).filter(is_new).count() as u64, Relaxed);
            }
        },
    )?;
    let count = met.into_inner() as usize;
    if count as u64 <= span {
        let with_rank = |before: &mut u32, word: AtomicU64| {
            let word = word.into_inner();
            Some((word, std::mem::replace(before, *before + word.count_ones())))
        };
        let words: Vec<_> = bitmap.into_iter().scan(0, with_rank).collect();
        recode(
            run,
            &mut codes,
            #[inline(always)]
            |offset| match words.get(offset as usize / 64) {
                Some((word, before)) if offset != NONE => before + (word & ((1 << (offset % 64)) - 1)).count_ones(),
                _ => NONE,
            },
        )?;
    }
    Ok(Codes { codes, count })
}

pub(super) fn recode(run: &Run, codes: &mut [u32], new: impl Fn(u32) -> u32 + Sync) -> Result<()> {
    codes.par_chunks_mut(PART).try_for_each(|codes| {
        run.vectorized(
            #[inline(always)]
            || codes.iter_mut().for_each(|code| *code = new(*code)),
        );
        run.check()
    })
}

/// Each part numbers its keys as it meets them; sorting all parts' keys then gives the ranks.
pub(super) fn rank_hashed<K: Copy + Default + Hash + Ord + Send + Sync>(
    run: &Run,
    rows: usize,
    read: impl Fn(usize, &mut [K], &mut [bool]) + Sync,
) -> Result<Codes> {
    let mut codes = vec![0; rows];
    let parts = scan(run, &mut codes, &read, |seen: &mut HashMap<K, u32>, keys, used, codes| {
        for ((code, &key), &used) in codes.iter_mut().zip(keys).zip(used) {
            let next = seen.len() as u32;
            *code = if used { *seen.entry(key).or_insert(next) } else { NONE };
        }
    })?;
    let mut rank = HashMap::new();
    for part in &parts {
        rank.extend(part.keys().map(|&key| (key, 0)));
        run.check()?;
    }
    let mut sorted: Vec<_> = rank.iter_mut().map(|(&key, rank)| (key, rank)).collect();
    sorted.par_sort_unstable_by_key(|entry| entry.0);
    for (position, (_, rank)) in (0..).zip(sorted) {
        *rank = position;
    }
    codes.par_chunks_mut(PART).zip(&parts).try_for_each(|(codes, part)| {
        let mut ranks = vec![0; part.len()];
        for (key, &code) in part {
            ranks[code as usize] = rank[key];
        }
        for code in codes {
            *code = ranks.get(*code as usize).copied().unwrap_or(NONE);
        }
        run.check()
    })?;
    Ok(Codes { codes, count: rank.len() })
}
