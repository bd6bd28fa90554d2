//! Balanced replication by orthogonal arrays.

use super::{Variant, least_fay, snap_to_zero};
use crate::hadamard::{MAX_ORDER, OrthogonalArray, prime_power};
use crate::replicate::{Lanes, Scheme, Strata};
use crate::{Error, Result, Run};

/// Gurney and Jewett's (1975) balanced replication, for strata that all have the same prime number p of PSUs.
///
/// Each stratum takes a column of an orthogonal array, whose symbol in row r picks one PSU for replicate r. With Fay's
/// coefficient ρ and s = (1 − ρ) √(1 − f),
///
/// ```text
/// factor = 1 + s (p − 1) for the picked PSU, and 1 − s for the others
/// c = 1 / (R (p − 1) (1 − ρ)²)
/// ```
pub struct GurneyJewett {
    strata: Strata,
    array: OrthogonalArray,
    prime: usize,
    variant: Variant,
    /// Fay's ρ.
    pub fay: f64,
    /// The least ρ that keeps every factor at or above 0. Only complements need one above 0.
    pub least_fay: f64,
}

impl GurneyJewett {
    /// Without `replicates` the balance is full. Without `fay`, ρ is the least that makes no factor negative.
    pub fn new(strata: Strata, replicates: Option<usize>, fay: Option<f64>, variant: Variant) -> Result<Self> {
        let prime = strata.with_variance().next().map_or(2, |(_, stratum)| stratum.psus.len());
        if prime_power(prime) != Some((prime, 1)) {
            return Err(Error::Invalid(format!("the strata have {prime} PSUs each, which is not a prime number")));
        }
        let columns = strata.with_variance().count().max(1);
        let min_rows = replicates.unwrap_or(columns * (prime - 1) + 1).max(2);
        let degree = (min_rows - 1).ilog(prime) + 1;
        if prime.checked_pow(degree).is_none_or(|rows| rows > MAX_ORDER) {
            return Err(Error::Invalid(format!(
                "an array of {prime}^{degree} rows is needed, and the largest has {MAX_ORDER}"
            )));
        }
        if degree as usize > columns {
            return Err(Error::Invalid(format!(
                "some of {prime}^{degree} replicates would be copies of others, as there are only {columns} strata"
            )));
        }
        // A half-sample lowers a factor by at most s, and a complement lowers that of the picked PSU by s (p − 1).
        let max_drop = if variant == Variant::Half { 1.0 } else { (prime - 1) as f64 };
        let drops = strata.with_variance().map(|(_, stratum)| max_drop * stratum.fpc.sqrt());
        let least_fay = least_fay(drops.fold(0.0, f64::max));
        let array = OrthogonalArray::new(prime, degree as usize);
        Ok(Self { strata, array, prime, variant, fay: fay.unwrap_or(least_fay), least_fay })
    }
}

impl Scheme for GurneyJewett {
    fn psus(&self) -> usize {
        self.strata.psus()
    }

    fn replicates(&self) -> usize {
        self.array.rows() * self.variant.signs().len()
    }

    fn coefficients(&self) -> Vec<f64> {
        vec![1.0 / ((self.replicates() * (self.prime - 1)) as f64 * (1.0 - self.fay).powi(2)); self.replicates()]
    }

    fn fill(&self, _: &Run, first: usize, factors: &mut [Lanes]) {
        let rows = self.variant.tile(first, self.array.rows());
        self.strata.fill_without_variance(factors);
        for ((_, stratum), column) in self.strata.with_variance().zip((0..self.array.columns()).cycle()) {
            let scale = (1.0 - self.fay) * stratum.fpc.sqrt();
            let picked = rows.map(|(row, _)| self.array.symbol(row, column));
            for (psu, factor) in factors[stratum.psus.clone()].iter_mut().enumerate() {
                *factor = Lanes::from_fn(|lane| {
                    let deviation = if picked[lane] == psu { (self.prime - 1) as f64 } else { -1.0 };
                    snap_to_zero(1.0 + rows[lane].1 * scale * deviation)
                });
            }
        }
    }
}
