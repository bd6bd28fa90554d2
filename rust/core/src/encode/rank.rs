//! Ranks the distinct keys of the rows from 0 upward, by a bitmap if the keys lie close together and by hashing
//! otherwise.
//!
//! The keys come from a function `read(start, keys, used)`. It fills `keys` for a block of rows from `start`, and sets
//! `used` to false for the rows that are to get no code.

use std::hash::Hash;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::{HashMap, HashMapExt};
use rayon::prelude::*;

use super::Codes;
use crate::column::{BLOCK_ROWS, split_range};
use crate::threads::{TASK_ROWS, tasks};
use crate::{Error, NONE, Result, Run};

/// Calls `visit(state, keys, used, codes)` on every block of rows. Each thread's task has its own state, and the states
/// are returned in the order of the rows.
fn scan<K: Copy + Default, S: Default + Send>(
    run: &Run,
    codes: &mut [u32],
    read: &(impl Fn(usize, &mut [K], &mut [bool]) + Sync),
    visit: impl Fn(&mut S, &[K], &[bool], &mut [u32]) + Sync,
) -> Result<Vec<S>> {
    if codes.len() >= NONE as usize {
        return Err(Error::Invalid(format!("{} rows are too many to hold at once", codes.len())));
    }
    let parts = tasks(codes.par_chunks_mut(TASK_ROWS)).enumerate().map(|(part, codes)| {
        let mut state = S::default();
        let mut keys = [K::default(); BLOCK_ROWS];
        let mut used = [true; BLOCK_ROWS];
        for block in split_range(0..codes.len(), BLOCK_ROWS) {
            let (keys, used) = (&mut keys[..block.len()], &mut used[..block.len()]);
            read(part * TASK_ROWS + block.start, keys, used);
            run.vectorized(
                #[inline(always)]
                || visit(&mut state, keys, used, &mut codes[block]),
            );
        }
        run.check().map(|()| state)
    });
    parts.collect()
}

/// Ranks integer keys. Each key's offset from the least one is marked in a bitmap, and its rank is then the number of
/// marks before it.
pub(super) fn rank_integers(
    run: &Run,
    rows: usize,
    read: impl Fn(usize, &mut [u64], &mut [bool]) + Sync,
) -> Result<Codes> {
    let mut codes = vec![0; rows];
    // Find the least and the greatest key. The least is kept as the greatest of the keys' bitwise complements, so that
    // both searches can start from 0 and a row that is not used can count as 0.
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
    let bitmap_is_too_large = span / 64 > rows as u64 || span >= u64::from(NONE);
    if bitmap_is_too_large {
        return rank_hashed(run, rows, read);
    }

    // Write each row's offset as its code, and mark it. Once every offset has been seen, marking can stop.
    let bitmap: Vec<_> = (0..=span / 64).map(|_| AtomicU64::new(0)).collect();
    let distinct_keys = AtomicU64::new(0);
    scan(
        run,
        &mut codes,
        &read,
        #[inline(always)]
        |(): &mut (), keys, used, codes| {
            for ((code, key), &used) in codes.iter_mut().zip(keys).zip(used) {
                *code = if used { key.wrapping_sub(least) as u32 } else { NONE };
            }
            if distinct_keys.load(Relaxed) <= span {
                let is_new = |offset: &&u32| {
                    let word = &bitmap[**offset as usize / 64];
                    let bit = 1 << (**offset % 64);
                    word.load(Relaxed) & bit == 0 && word.fetch_or(bit, Relaxed) & bit == 0
                };
                let new_keys = codes.iter().filter(|&&offset| offset != NONE).filter(is_new).count();
                distinct_keys.fetch_add(new_keys as u64, Relaxed);
            }
        },
    )?;
    let count = distinct_keys.into_inner() as usize;
    // If the keys have no gaps, their offsets are their ranks already.
    if count as u64 <= span {
        let with_marks_before = |before: &mut u32, word: AtomicU64| {
            let word = word.into_inner();
            Some((word, std::mem::replace(before, *before + word.count_ones())))
        };
        let words: Vec<_> = bitmap.into_iter().scan(0, with_marks_before).collect();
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

/// Replaces each code by `new_code(code)`.
pub(super) fn recode(run: &Run, codes: &mut [u32], new_code: impl Fn(u32) -> u32 + Sync) -> Result<()> {
    codes.par_chunks_mut(TASK_ROWS).try_for_each(|codes| {
        run.vectorized(
            #[inline(always)]
            || codes.iter_mut().for_each(|code| *code = new_code(*code)),
        );
        run.check()
    })
}

/// Ranks keys of any kind. Each task numbers the distinct keys of its rows in the order in which it meets them. The
/// keys of all tasks are then sorted, and each task's numbers are replaced by the ranks.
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
    codes.par_chunks_mut(TASK_ROWS).zip(&parts).try_for_each(|(codes, part)| {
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
