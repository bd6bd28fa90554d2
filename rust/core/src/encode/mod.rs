//! Turns labels into integer codes. A label's code is its rank among the distinct labels, so it does not depend on the
//! order of the rows.

mod rank;

use std::borrow::Cow;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use crate::threads::TASK_ROWS;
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
    let mark_used = |start: usize, out: &mut [bool]| {
        match keep {
            Some(keep) => out.copy_from_slice(&keep[start..][..out.len()]),
            None => out.fill(true),
        }
        column.mark_nulls(start, false, out);
    };
    let mut ranks = if column.is_text() {
        rank_hashed(run, column.rows(), |start, keys, used| {
            column.read_text(start, keys);
            mark_used(start, used);
        })?
    } else {
        rank_integers(run, column.rows(), |start, keys, used| {
            run.vectorized(
                #[inline(always)]
                || column.read_keys(start, keys),
            );
            mark_used(start, used);
        })?
    };
    if column.has_nulls() {
        let null_code = ranks.count;
        for (row, code) in ranks.codes.iter_mut().enumerate() {
            if *code == NONE && keep.is_none_or(|keep| keep[row]) {
                *code = null_code as u32;
                ranks.count = null_code + 1;
            }
        }
    }
    Ok(ranks)
}

/// Codes for the (outer, inner) pairs that occur, ranked by `outer` and then by `inner`. The codes of `inner` lie below
/// `inner_count`. A row in which either code is [`NONE`] gets no code.
///
/// If `inner` is owned, it is overwritten with the result, which saves the page faults of a new array.
pub fn nest<'a>(run: &Run, outer: &[u32], inner: impl Into<Cow<'a, [u32]>>, inner_count: usize) -> Result<Codes> {
    let inner = inner.into();
    let Some(parents) = parents(outer, &inner, inner_count) else {
        return rank_pairs(run, outer, &inner, inner_count);
    };
    // Each inner code occurs with only one outer code, so it is enough to rank the inner codes.
    let ranks = rank_children(&parents);
    let inner_unless_left_out = |outer: u32, inner: u32| if outer == NONE { NONE } else { inner };
    let outer = outer.par_iter().with_min_len(TASK_ROWS);
    let mut codes = match inner {
        Cow::Borrowed(inner) => outer.zip(inner).map(|(&outer, &inner)| inner_unless_left_out(outer, inner)).collect(),
        Cow::Owned(mut inner) => {
            outer.zip(&mut inner).for_each(|(&outer, inner)| *inner = inner_unless_left_out(outer, *inner));
            inner
        }
    };
    if !ranks.codes.iter().copied().eq(0..inner_count as u32) {
        recode(run, &mut codes, |code| ranks.codes.get(code as usize).copied().unwrap_or(NONE))?;
    }
    Ok(Codes { codes, count: ranks.count })
}

/// The outer code of each inner code, if the inner groups are nested in the outer ones, as PSUs often are in strata and
/// domains. Gives `None` if some inner code occurs with two outer codes.
fn parents(outer: &[u32], inner: &[u32], inner_count: usize) -> Option<Vec<u32>> {
    let parents: Vec<_> = (0..inner_count).map(|_| AtomicU32::new(NONE)).collect();
    let has_one_parent = |(&outer, &inner): (&u32, &u32)| {
        parents.get(inner as usize).is_none_or(|parent| match parent.load(Relaxed) {
            known if known == outer || outer == NONE => true,
            _ => parent.compare_exchange(NONE, outer, Relaxed, Relaxed).err().is_none_or(|known| known == outer),
        })
    };
    let parts = outer.par_chunks(TASK_ROWS).zip(inner.par_chunks(TASK_ROWS));
    let nested = parts.all(|(outer, inner)| outer.iter().zip(inner).all(has_one_parent));
    nested.then(|| parents.into_iter().map(AtomicU32::into_inner).collect())
}

/// Ranks the inner codes by their parent and then by their own value, with a counting sort.
fn rank_children(parents: &[u32]) -> Codes {
    let present = || parents.iter().filter(|&&parent| parent != NONE).map(|&parent| parent as usize);
    let parent_count = present().max().map_or(0, |last| last + 1);
    // This first counts each parent's children, and then becomes the rank that its next child gets.
    let mut next_rank = vec![0; parent_count];
    present().for_each(|parent| next_rank[parent] += 1);
    let count = next_rank.iter_mut().fold(0, |before, size| before + std::mem::replace(size, before)) as usize;
    let rank =
        |&parent: &u32| next_rank.get_mut(parent as usize).map_or(NONE, |rank| std::mem::replace(rank, *rank + 1));
    Codes { codes: parents.iter().map(rank).collect(), count }
}

/// Ranks the pairs of two crossed classifications, by making one integer of each pair.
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
    /// For each code, one of the rows that have it. Which row that is can differ from run to run.
    pub fn example_rows(&self) -> Vec<u32> {
        let rows: Vec<_> = (0..self.count).map(|_| AtomicU32::new(NONE)).collect();
        let codes_seen = AtomicUsize::new(0);
        self.codes.par_chunks(TASK_ROWS).enumerate().for_each(|(part, codes)| {
            let is_first = |&(row, &code): &(usize, &u32)| {
                rows.get(code as usize)
                    .is_some_and(|example| example.load(Relaxed) == NONE && example.swap(row as u32, Relaxed) == NONE)
            };
            if codes_seen.load(Relaxed) < self.count {
                codes_seen.fetch_add((part * TASK_ROWS..).zip(codes).filter(is_first).count(), Relaxed);
            }
        });
        rows.into_iter().map(AtomicU32::into_inner).collect()
    }
}
