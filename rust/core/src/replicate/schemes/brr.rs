//! Balanced repeated replication (BRR).

use std::ops::Range;

use foldhash::HashMap;

use super::{Variant, least_fay, snap_to_zero};
use crate::hadamard::Hadamard;
use crate::replicate::{Lanes, Scheme, Strata};
use crate::{Error, Result, Run};

/// Balanced repeated replication (McCarthy 1969) with Fay's coefficient ρ (Judkins 1990), for strata of any size.
///
/// A stratum's PSUs are split in half, and each half again, which gives n − 1 orthonormal contrasts uₖ. Each contrast
/// takes a column aₖ of a Hadamard matrix. In replicate r, PSU i gets
///
/// ```text
/// factor = 1 + (1 − ρ) √((1 − f) n / (n − 1)) Σₖ aᵣₖ uₖᵢ
/// c = 1 / (R (1 − ρ)²)
/// ```
///
/// For pairs with f = 0, these are the classical factors 2 − ρ and ρ. Under full balance, the variance of a total
/// equals that of Taylor linearization.
pub struct Brr {
    strata: Strata,
    matrix: Hadamard,
    /// The columns that the contrasts take in turn. Under partial balance there are fewer columns than contrasts, and
    /// they are used again from the first.
    columns: Vec<usize>,
    contrasts: Vec<Contrast>,
    variant: Variant,
    /// Fay's ρ.
    pub fay: f64,
    /// The least ρ that keeps every factor at or above 0, whatever the signs.
    pub least_fay: f64,
}

/// A contrast between two halves of some PSUs. With the sign +1 it raises the factors of the PSUs before `middle` by
/// `up`, and lowers the others by `down`. With −1 it does the reverse.
struct Contrast {
    psus: Range<usize>,
    middle: usize,
    up: f64,
    down: f64,
}

/// Appends the contrasts of `psus`, each with the sum of squares `squared_norm`. Returns the most that they can
/// together move one factor.
fn add_contrasts(psus: Range<usize>, squared_norm: f64, contrasts: &mut Vec<Contrast>) -> f64 {
    if psus.len() < 2 {
        return 0.0;
    }
    let middle = psus.start + psus.len() / 2;
    let (left, right) = ((middle - psus.start) as f64, (psus.end - middle) as f64);
    let up = (squared_norm * right / (left * (left + right))).sqrt();
    let down = (squared_norm * left / (right * (left + right))).sqrt();
    contrasts.push(Contrast { psus: psus.clone(), middle, up, down });
    let left_deviation = up + add_contrasts(psus.start..middle, squared_norm, contrasts);
    let right_deviation = down + add_contrasts(middle..psus.end, squared_norm, contrasts);
    left_deviation.max(right_deviation)
}

/// Chooses `count` columns such that no two rows agree in all of them, since a replicate must not be a copy of another.
/// Gives `None` if it finds no such choice.
///
/// Two rows of a Hadamard matrix agree in exactly half the columns, one of which is the constant column. So any choice
/// of at least half will do. For fewer, the columns that tell further rows apart are taken first.
fn distinguishing_columns(matrix: &Hadamard, count: usize) -> Option<Vec<usize>> {
    let order = matrix.order();
    if 2 * count >= order || count == 0 {
        return Some((1..=count).collect());
    }
    // The rows of one class agree in all the columns that have been chosen so far.
    let mut classes = vec![0; order];
    let mut class_count = 1;
    let mut chosen = Vec::new();
    let mut others = Vec::new();
    for column in 1..order {
        if class_count < order && chosen.len() < count {
            let mut split = HashMap::default();
            for (row, class) in classes.iter_mut().enumerate() {
                let next = split.len();
                *class = *split.entry((*class, matrix.sign(row, column))).or_insert(next);
            }
            if split.len() > class_count {
                class_count = split.len();
                chosen.push(column);
                continue;
            }
        }
        others.push(column);
    }
    (class_count == order).then(|| chosen.into_iter().chain(others).take(count).collect())
}

impl Brr {
    /// Without `replicates` the balance is full. Without `fay`, ρ is the least that makes no factor negative.
    pub fn new(strata: Strata, replicates: Option<usize>, fay: Option<f64>, variant: Variant) -> Result<Self> {
        let mut contrasts = Vec::new();
        let mut max_deviation = 0.0_f64;
        for (_, stratum) in strata.with_variance() {
            let size = stratum.psus.len() as f64;
            let squared_norm = stratum.fpc * size / (size - 1.0);
            max_deviation = max_deviation.max(add_contrasts(stratum.psus.clone(), squared_norm, &mut contrasts));
        }
        let matrix = Hadamard::at_least(replicates.unwrap_or(contrasts.len() + 1).max(2))?;
        let columns = distinguishing_columns(&matrix, contrasts.len().min(matrix.order() - 1)).ok_or_else(|| {
            Error::Invalid(format!(
                "some of {} replicates would be copies of others, as the design has only {} degrees of freedom",
                matrix.order(),
                contrasts.len()
            ))
        })?;
        let least_fay = least_fay(max_deviation);
        Ok(Self { strata, matrix, columns, contrasts, variant, fay: fay.unwrap_or(least_fay), least_fay })
    }
}

impl Scheme for Brr {
    fn psus(&self) -> usize {
        self.strata.psus()
    }

    fn replicates(&self) -> usize {
        self.matrix.order() * self.variant.signs().len()
    }

    fn coefficients(&self) -> Vec<f64> {
        vec![1.0 / (self.replicates() as f64 * (1.0 - self.fay).powi(2)); self.replicates()]
    }

    fn fill(&self, run: &Run, first: usize, factors: &mut [Lanes]) {
        let rows = self.variant.tile(first, self.matrix.order());
        let tile = self.matrix.tile(rows.map(|(row, _)| row));
        let signs = self.columns.iter().map(|&column| tile(column));
        let signs: Vec<_> = signs.map(|signs| Lanes::from_fn(|lane| rows[lane].1 * f64::from(signs[lane]))).collect();
        run.vectorized(
            #[inline(always)]
            || {
                factors.fill(Lanes::default());
                for (contrast, signs) in self.contrasts.iter().zip(signs.iter().cycle()) {
                    for psu in contrast.psus.clone() {
                        let deviation = if psu < contrast.middle { contrast.up } else { -contrast.down };
                        factors[psu].add_scaled(deviation, signs);
                    }
                }
                for factor in factors {
                    *factor = Lanes::from_fn(|lane| snap_to_zero(1.0 + (1.0 - self.fay) * factor[lane]));
                }
            },
        );
    }
}
