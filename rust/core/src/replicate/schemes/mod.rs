//! The replication schemes.
//!
//! In their formulas a stratum has n sampled PSUs and the sampling fraction f, there are R replicates, and c is a
//! replicate's coefficient in the variance. The caller checks that a design suits a scheme, as it knows the labels that
//! an error must name.

mod bootstrap;
mod brr;
mod grouped;
mod gurney_jewett;
mod jackknife;
mod multistage;
mod sdr;

pub use bootstrap::Bootstrap;
pub use brr::Brr;
pub use grouped::GroupedJackknife;
pub use gurney_jewett::GurneyJewett;
pub use jackknife::Jackknife;
pub use multistage::{Multistage, StageDraw};
pub use sdr::Sdr;

/// A factor whose absolute value is below this is 0 but for rounding error.
const ZERO_FACTOR: f64 = 1e-14;

/// Which half-samples a scheme uses. The complement of a half-sample has the factors 2 − factor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Variant {
    Half,
    Complement,
    /// The half-samples followed by their complements, each with half the coefficient.
    Both,
}

impl Variant {
    /// The sign of the factors' deviation from 1, for each set of replicates.
    fn signs(self) -> &'static [f64] {
        match self {
            Self::Half => &[1.0],
            Self::Complement => &[-1.0],
            Self::Both => &[1.0, -1.0],
        }
    }

    /// For each replicate of the tile from `first`, its row in a matrix of `rows` rows and the sign of its set.
    fn tile(self, first: usize, rows: usize) -> [(usize, f64); super::LANES] {
        let signs = self.signs();
        std::array::from_fn(|lane| ((first + lane) % rows, signs[(first + lane) / rows % signs.len()]))
    }
}

/// The least Fay coefficient ρ that keeps the factors 1 ± (1 − ρ) × `max_deviation` from being negative.
fn least_fay(max_deviation: f64) -> f64 {
    if max_deviation > 1.0 { 1.0 - 1.0 / max_deviation } else { 0.0 }
}

/// Rounds a factor that is nearly 0 to exactly 0, so that its PSU truly leaves the replicate.
#[inline(always)]
fn snap_to_zero(factor: f64) -> f64 {
    if factor.abs() < ZERO_FACTOR { 0.0 } else { factor }
}
