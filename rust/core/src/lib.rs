//! The numerics of halfsample.
//!
//! An estimate reads the rows once, and passes through these modules in turn:
//!
//! 1. [`encode`] turns the labels of strata, PSUs and domains into integer codes.
//! 2. [`aggregate`] adds up the weighted totals of each PSU in each domain.
//! 3. [`replicate`] makes the totals of every replicate from those PSU totals.
//! 4. [`variance`] gives variances, by Taylor linearization or from the replicates.
//!
//! Beside them, [`adjust`] solves the weighting steps in every replicate, [`order`] finds quantiles, [`fit`] fits
//! regression models, [`select`] draws samples from a frame, and [`hadamard`] builds the matrices of balanced
//! replication.
//!
//! Results are bit-identical at any thread count and on any instruction set. To keep them so, a sum is split into parts
//! by the size of the data alone, the partial sums are added in a fixed order, and no multiply-add is fused.
//!
//! # Terms
//!
//! - A *unit* is the group of rows whose totals are kept together. It is usually a PSU.
//! - A *slot* is a domain, or one level of a categorical variable within a domain.
//! - A *term* is a product of columns to be added up, such as y, x y or 1.
//! - A *cell* is a (slot, unit) pair that has rows.
//! - A *tile* is a run of [`replicate::LANES`] replicates that are computed side by side with vector instructions, and
//!   a *lane* is one replicate's place in it.
//! - A *pattern* is a distinct row of values of the calibration variables. Rows of one pattern get the same adjustment
//!   factor, unless the weights have limits.

pub mod adjust;
pub mod aggregate;
mod column;
pub mod encode;
mod envelope;
mod error;
pub mod fit;
pub mod hadamard;
mod line_search;
pub mod memory;
pub mod order;
pub mod replicate;
mod run;
pub mod select;
mod sparse_rows;
mod sparse_vector;
mod threads;
pub mod variance;

pub use column::{Column, InvalidCounts};
pub use error::{Error, Result};
pub use run::Run;
pub use sparse_rows::SparseRows;

/// The code of a row or unit that belongs to no group, and so is left out.
pub const NONE: u32 = u32::MAX;
