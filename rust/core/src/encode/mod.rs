//! Labels to codes. A code is the rank of its label, so it does not depend on the order of the rows.

mod rank;

use std::borrow::Cow;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use crate::threads::PART;
use crate::{Column, NONE, Result, Run};
use rank::{rank_hashed, rank_integers, recode};

/// For each row a code below `count`, or [`NONE`] where the row is left out.
#[derive(Debug, PartialEq)]
pub struct Codes {
    pub codes: Vec<u32>,
    pub count: usize,
}

/// Ranks the labels of a column, with null after all others. Rows that `keep` leaves out get no code.
pub fn encode(run: &Run, column: &Column, keep: Option<&[bool]>) -> Result<Codes> {
    let select = |start: usize, out: &mut [bool]| {
        match keep {
            Some(keep) => out.copy_from_slice(&keep[start..][..out.len()]),
            None => out.fill(true),
        }
        column.mark_nulls(start, false, out);
    };
    let mut ranks = if column.is_text() {
        rank_hashed(run, column.rows(), |start, keys, used| {
            column.read_text(start, keys);
            select(start, used);
        })?
    } else {
        rank_integers(run, column.rows(), |start, keys, used| {
            run.vectorized(
                #[inline(always)]
                || column.read_keys(start, keys),
            );
            select(start, used);
        })?
    };
    if column.has_nulls() {
        let null = ranks.count;
        for (row, code) in ranks.codes.iter_mut().enumerate() {
            if *code == NONE && keep.is_none_or(|keep| keep[row]) {
                *code = null as u32;
                ranks.count = null + 1;
            }
        }
    }
    Ok(ranks)
}

/// Ranks the pairs that occur, by `outer` and then by `inner`, whose codes lie below `inner_count`.
///
/// An owned `inner` is written over, which saves the page faults of a new array.
pub fn nest<'a>(run: &Run, outer: &[u32], inner: impl Into<Cow<'a, [u32]>>, inner_count: usize) -> Result<Codes> {
    let inner = inner.into();
    let Some(parents) = parents(outer, &inner, inner_count) else {
        return rank_pairs(run, outer, &inner, inner_count);
    };
    let ranks = rank_children(&parents);
    let kept = |outer: u32, inner: u32| if outer == NONE { NONE } else { inner };
    let outer = outer.par_iter().with_min_len(PART);
    let mut codes = match inner {
        Cow::Borrowed(inner) => outer.zip(inner).map(|(&outer, &inner)| kept(outer, inner)).collect(),
        Cow::Owned(mut inner) => {
            outer.zip(&mut inner).for_each(|(&outer, inner)| *inner = kept(outer, *inner));
            inner
        }
    };
    if !ranks.codes.iter().copied().eq(0..inner_count as u32) {
        recode(run, &mut codes, |code| ranks.codes.get(code as usize).copied().unwrap_or(NONE))?;
    }
    Ok(Codes { codes, count: ranks.count })
}

/// The outer code of each inner one, unless some inner code has several. PSUs often lie within strata and domains.
fn parents(outer: &[u32], inner: &[u32], inner_count: usize) -> Option<Vec<u32>> {
    let parents: Vec<_> = (0..inner_count).map(|_| AtomicU32::new(NONE)).collect();
    let agrees = |(&outer, &inner): (&u32, &u32)| {
        parents.get(inner as usize).is_none_or(|parent| match parent.load(Relaxed) {
            known if known == outer || outer == NONE => true,
            _ => parent.compare_exchange(NONE, outer, Relaxed, Relaxed).err().is_none_or(|known| known == outer),
        })
    };
    let parts = outer.par_chunks(PART).zip(inner.par_chunks(PART));
    let nested = parts.all(|(outer, inner)| outer.iter().zip(inner).all(agrees));
    nested.then(|| parents.into_iter().map(AtomicU32::into_inner).collect())
}

/// Ranks the places of `parents` by their parent and then by place, with a counting sort.
fn rank_children(parents: &[u32]) -> Codes {
    let present = || parents.iter().filter(|&&parent| parent != NONE).map(|&parent| parent as usize);
    let mut next = vec![0; present().max().map_or(0, |last| last + 1)];
    present().for_each(|parent| next[parent] += 1);
    let count = next.iter_mut().fold(0, |before, size| before + std::mem::replace(size, before)) as usize;
    let rank = |&parent: &u32| next.get_mut(parent as usize).map_or(NONE, |rank| std::mem::replace(rank, *rank + 1));
    Codes { codes: parents.iter().map(rank).collect(), count }
}

fn rank_pairs(run: &Run, outer: &[u32], inner: &[u32], inner_count: usize) -> Result<Codes> {
    rank_integers(run, outer.len(), |start, keys, used| {
        let pairs = outer[start..].iter().zip(&inner[start..]);
        run.vectorized(
            #[inline(always)]
            || {
                for ((key, used), (&outer, &inner)) in keys.iter_mut().zip(used).zip(pairs) {
                    *key = u64::from(outer) * inner_count as u64 + u64::from(inner);
                    *used = (outer != NONE) & (inner != NONE);
                }
            },
        );
    })
}

impl Codes {
    /// One row for each code. Which one is not fixed.
    pub fn examples(&self) -> Vec<u32> {
        let rows: Vec<_> = (0..self.count).map(|_| AtomicU32::new(NONE)).collect();
        let found = AtomicUsize::new(0);
        self.codes.par_chunks(PART).enumerate().for_each(|(part, codes)| {
            let is_first = |&(row, &code): &(usize, &u32)| {
                rows.get(code as usize)
                    .is_some_and(|example| example.load(Relaxed) == NONE && example.swap(row as u32, Relaxed) == NONE)
            };
            if found.load(Relaxed) < self.count {
                found.fetch_add((part * PART..).zip(codes).filter(is_first).count(), Relaxed);
            }
        });
        rows.into_iter().map(AtomicU32::into_inner).collect()
    }
}
