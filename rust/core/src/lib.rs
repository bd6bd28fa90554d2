//! The numerics of halfsample.
//!
//! Rows are read once. [`encode`] turns labels into codes, [`aggregate`] keeps the totals of each
//! (domain, PSU), [`replicate`] makes every replicate's totals from those, and [`variance`]
//! linearizes. [`adjust`] solves the weighting steps in every replicate, [`order`] finds
//! quantiles, [`fit`] fits regression models, and [`select`] draws samples from a frame.
//!
//! Results are bit-identical at any thread count and on any instruction set: a sum is split by the
//! size of the data alone, partial sums are added in a fixed order, and no multiply-add is fused.

pub mod adjust;
pub mod aggregate;
mod column;
mod compressed;
pub mod encode;
mod envelope;
mod error;
pub mod fit;
pub mod hadamard;
mod line;
pub mod memory;
pub mod order;
pub mod replicate;
mod run;
pub mod select;
mod sparse;
mod threads;
pub mod variance;

pub use column::{Census, Column};
pub use compressed::Compressed;
pub use error::{Error, Result};
pub use run::Run;

/// The code of a row or unit that belongs nowhere.
pub const NONE: u32 = u32::MAX;
