//! Successive difference replication (SDR), for PSUs that were drawn systematically from a sorted list.

use crate::hadamard::Hadamard;
use crate::replicate::{LANES, Lanes, Scheme, Strata};
use crate::{Result, Run};

/// The least order of the matrix. A stratum of three PSUs needs three columns besides the constant one.
const MIN_ORDER: usize = 4;

/// Successive difference replication (Fay and Train 1995).
///
/// Each PSU takes two columns a and b of a Hadamard matrix. Its b is the next PSU's a, and the b of a stratum's last
/// PSU is the a of its first. In replicate r,
///
/// ```text
/// factor = 1 + √((1 − f) / 8) (aᵣ − bᵣ)
/// c = 4 / R
/// ```
///
/// With enough columns, the variance of a total is (1 − f) / 2 times the sum of the squared differences between
/// neighbouring PSUs' totals.
pub struct Sdr {
    matrix: Hadamard,
    pairs: Vec<ColumnPair>,
}

/// A PSU's two columns, counted without the constant column, and its √((1 − f) / 8).
#[derive(Clone, Default)]
struct ColumnPair {
    from: usize,
    to: usize,
    scale: f64,
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// An endless sequence of columns below `count`. It runs through all of them again and again, each time with another
/// stride, so that a pair of neighbours recurs as late as possible.
fn column_sequence(count: usize) -> impl Iterator<Item = usize> {
    let strides = (1..count).filter(move |&stride| gcd(count, stride) == 1).cycle();
    strides.flat_map(move |stride| (0..count).map(move |step| step * stride % count))
}

impl Sdr {
    /// `order` lists the PSUs, stratum by stratum, in the order of their selection.
    pub fn new(strata: &Strata, replicates: usize, order: &[u32]) -> Result<Self> {
        let matrix = Hadamard::at_least(replicates.max(MIN_ORDER))?;
        let mut columns = column_sequence(matrix.order() - 1);
        let mut pairs = vec![ColumnPair::default(); strata.psus()];
        for (_, stratum) in strata.with_variance() {
            let mut next =
                |avoid: &[usize]| columns.find(|column| !avoid.contains(column)).expect("the sequence never ends");
            let start = next(&[]);
            let size = stratum.psus.len();
            let mut from = start;
            for (position, &psu) in order[stratum.psus.clone()].iter().enumerate() {
                // A PSU's two columns must differ, and the last PSU closes the circle.
                let to = match size - position {
                    1 => start,
                    2 => next(&[from, start]),
                    _ => next(&[from]),
                };
                pairs[psu as usize] = ColumnPair { from, to, scale: (stratum.fpc / 8.0).sqrt() };
                from = to;
            }
        }
        Ok(Self { matrix, pairs })
    }
}

impl Scheme for Sdr {
    fn psus(&self) -> usize {
        self.pairs.len()
    }

    fn replicates(&self) -> usize {
        self.matrix.order()
    }

    fn coefficients(&self) -> Vec<f64> {
        vec![4.0 / self.replicates() as f64; self.replicates()]
    }

    fn fill(&self, _: &Run, first: usize, factors: &mut [Lanes]) {
        let order = self.matrix.order();
        let tile = self.matrix.tile::<LANES>(std::array::from_fn(|lane| (first + lane) % order));
        let signs = |column| {
            let signs = tile(column);
            Lanes::from_fn(|lane| f64::from(signs[lane]))
        };
        let signs: Vec<_> = (1..order).map(signs).collect();
        for (factor, pair) in factors.iter_mut().zip(&self.pairs) {
            *factor = Lanes::from_fn(|lane| 1.0 + pair.scale * (signs[pair.from][lane] - signs[pair.to][lane]));
        }
    }
}
