//! The state of one call of a kernel.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use pulp::Arch;

use crate::{Error, Result};

/// What a kernel shares with its caller: the instruction set, a stop flag and a progress count.
#[derive(Default)]
pub struct Run {
    arch: Arch,
    stopped: AtomicBool,
    planned: AtomicUsize,
    done: AtomicUsize,
}

impl Run {
    /// A run that uses only the instructions that every processor of the target has.
    pub fn portable() -> Self {
        Self { arch: Arch::Scalar, ..Self::default() }
    }

    /// Makes the kernel return [`Error::Interrupted`] at its next check.
    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    /// The share of the planned steps that is done.
    pub fn progress(&self) -> f64 {
        self.done.load(Relaxed) as f64 / self.planned.load(Relaxed).max(1) as f64
    }

    /// Adds to the number of steps that progress is measured against.
    pub(crate) fn plan(&self, steps: usize) {
        self.planned.fetch_add(steps, Relaxed);
    }

    /// Counts one step as done, and fails if the run has been stopped.
    pub(crate) fn step(&self) -> Result<()> {
        self.done.fetch_add(1, Relaxed);
        self.check()
    }

    /// Fails if the run has been stopped.
    pub(crate) fn check(&self) -> Result<()> {
        if self.stopped.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(crate) fn avx2(&self) -> Option<pulp::x86::V3> {
        match self.arch {
            Arch::V4(simd) => Some(*simd),
            Arch::V3(simd) => Some(simd),
            _ => None,
        }
    }

    /// Calls a version of `work` that is compiled for this processor's widest vector instructions. Only inlined code is
    /// compiled that way, so the closure and everything that it calls need `#[inline(always)]`.
    #[inline(always)]
    pub(crate) fn vectorized<T>(&self, work: impl FnOnce() -> T) -> T {
        self.arch.dispatch(work)
    }
}
