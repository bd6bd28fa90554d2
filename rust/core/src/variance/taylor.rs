//! Variances by Taylor linearization (Woodruff 1971; Särndal, Swensson and Wretman 1992, chapters 4 and 5).
//!
//! An estimate θ is a smooth function of totals Tₖ. The *score* of unit i is its total of the linearized variable,
//! zᵢ = Σₖ (∂θ/∂Tₖ) tᵢₖ, where tᵢₖ is the unit's part of Tₖ. Then
//!
//! ```text
//! V = Σ over stages, Σ over groups:  scale × n / (n − 1) × Σᵢ (zᵢ − z̄)²
//! ```
//!
//! A group is a stratum at the first stage, and a unit of the stage above at later ones. It has n sampled units, with
//! the mean score z̄. Its scale is 1 − f, times the sampling fractions of the stages above.

use ndarray::{Array2, ArrayView2, ArrayView3, Axis};
use rayon::prelude::*;

use crate::aggregate::UnitTotalsView;
use crate::memory::zeros;
use crate::sparse_vector::SparseVector;
use crate::{Result, Run};

/// The estimates are shared out in about this many tasks for each thread. Each task allocates its own scratch.
const TASKS_PER_THREAD: usize = 4;

/// One stage of sampling: units drawn within groups, which are strata or the units of the stage above.
pub struct Stage<'a> {
    /// This stage's unit for each unit of the table.
    pub units: &'a [u32],
    /// The group of each of this stage's units.
    pub groups: &'a [u32],
    /// The number of units in each group.
    pub sizes: &'a [u32],
    /// Each group's 1 − f, times the sampling fractions of the stages above.
    pub scales: &'a [f64],
}

/// What a group with a single sampled unit, such as a stratum with a lonely PSU, adds to the variance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lonely {
    Nothing,
    /// Its squared deviation from the mean of all the stage's units.
    Center,
    /// The average variance of the other groups that hold members of the domain.
    Average,
}

/// The derivatives of the estimates with respect to the totals. Every domain has the same list of estimates. Each
/// estimate depends on only a few totals, and only those derivatives are listed.
pub struct Gradients<'a> {
    /// The number of slots in one domain.
    pub levels: usize,
    /// For each estimate, the term that counts the rows on which it is based.
    pub members: &'a [u32],
    /// Estimates × derivatives: the total that each derivative refers to, numbered as level × width + term.
    pub totals: ArrayView2<'a, u32>,
    /// Domains × estimates × derivatives.
    pub values: ArrayView3<'a, f64>,
}

/// All that the variance formula needs: the units' totals, the derivatives and the stages of the design.
pub struct Taylor<'a> {
    pub table: UnitTotalsView<'a>,
    pub gradients: Gradients<'a>,
    /// Estimates × the table's units: an addition to each score, which accounts for the dependence of the weighting
    /// steps' factors on the sample.
    pub weighting_scores: Option<ArrayView2<'a, f64>>,
    pub stages: Vec<Stage<'a>>,
    pub lonely: Lonely,
}

/// The scores z of one estimate at one stage. Only the units that hold members of the domain are stored. The others
/// have the score 0.
struct Scores<'a> {
    stage: &'a Stage<'a>,
    /// The groups of a single unit under [`Lonely::Center`]. It is empty under the other rules.
    centered_groups: &'a [u32],
    /// The slot and the term of each total that the estimate depends on, with its derivative.
    derivatives: Vec<(usize, usize, f64)>,
    units: SparseVector<f64>,
    /// For each group, the sum of its scores and the number of its units that are stored.
    groups: SparseVector<(f64, u32)>,
    grand_mean: f64,
    /// Under [`Lonely::Average`], the factor by which the other groups make up for the lonely ones. Otherwise 1.
    inflation: f64,
}

impl Stage<'_> {
    fn is_lonely(&self, group: u32) -> bool {
        self.sizes[group as usize] == 1 && self.scales[group as usize] > 0.0
    }
}

impl Scores<'_> {
    /// Computes the scores of the estimate at `index`, which counts through the estimates of each domain in turn.
    fn load(&mut self, taylor: &Taylor, index: usize) {
        self.load_units(taylor, index);
        self.load_groups(taylor.lonely);
    }

    fn load_units(&mut self, taylor: &Taylor, index: usize) {
        let Taylor { table, gradients, .. } = taylor;
        let domain = index / gradients.members.len();
        let estimate = index % gradients.members.len();
        let members = gradients.members[estimate] as usize;
        self.units.clear();
        self.derivatives.clear();
        self.derivatives.extend(gradients.totals.row(estimate).iter().enumerate().map(|(position, &total)| {
            let slot = domain * gradients.levels + total as usize / table.width;
            let term = total as usize % table.width;
            (slot, term, gradients.values[[domain, estimate, position]])
        }));
        for derivatives in self.derivatives.chunk_by(|a, b| a.0 == b.0) {
            let slot = derivatives[0].0;
            for (unit, values) in table.cells(slot..slot + 1).filter(|(_, values)| values[members] > 0.0) {
                let score = self.units.entry(self.stage.units[unit as usize]);
                *score =
                    derivatives.iter().fold(*score, |score, &(_, term, derivative)| score + derivative * values[term]);
            }
        }
        if let Some(weighting_scores) = &taylor.weighting_scores {
            for (&unit, score) in self.stage.units.iter().zip(weighting_scores.row(index)) {
                *self.units.entry(unit) += score;
            }
        }
    }

    fn load_groups(&mut self, rule: Lonely) {
        self.groups.clear();
        for (unit, score) in self.units.iter() {
            let group = self.groups.entry(self.stage.groups[unit as usize]);
            *group = (group.0 + score, group.1 + 1);
        }
        self.grand_mean = self.groups.iter().map(|(_, (sum, _))| sum).sum::<f64>() / self.stage.groups.len() as f64;
        let lonely = self.groups.iter().filter(|&(group, _)| self.stage.is_lonely(group)).count();
        let occupied = self.groups.iter().len();
        let averaged = rule == Lonely::Average && lonely > 0;
        self.inflation = if averaged { occupied as f64 / (occupied - lonely) as f64 } else { 1.0 };
    }

    /// The centre of a group's scores, and the coefficient of their squared deviations.
    #[inline]
    fn center_and_coefficient(&self, group: u32) -> (f64, f64) {
        let size = f64::from(self.stage.sizes[group as usize]);
        let scale = self.stage.scales[group as usize];
        if size > 1.0 {
            (self.groups.get(group).0 / size, self.inflation * scale * size / (size - 1.0))
        } else {
            // If every group is lonely there is nothing to average. The inflation is then infinite, and 0 times it
            // makes the variance NaN.
            let coefficient = if self.centered_groups.is_empty() { 0.0 * self.inflation } else { scale };
            (self.grand_mean, coefficient)
        }
    }

    /// This stage's term of the variance.
    fn variance(&self) -> f64 {
        let square = |group: u32, score: f64| {
            let (center, coefficient) = self.center_and_coefficient(group);
            coefficient * (score - center) * (score - center)
        };
        let stored_units = self.units.iter().map(|(unit, score)| square(self.stage.groups[unit as usize], score));
        // A unit with no members of the domain has the score 0, which still deviates from its group's mean.
        let empty_units = self
            .groups
            .iter()
            .map(|(group, (_, stored))| f64::from(self.stage.sizes[group as usize] - stored) * square(group, 0.0));
        // In the same way, a lonely unit with no members deviates from the grand mean.
        let empty_lonely_groups = self.centered_groups.iter().filter(|&&group| self.groups.get(group).1 == 0);
        let empty_lonely_units = empty_lonely_groups.map(|&group| square(group, 0.0));
        stored_units.chain(empty_units).chain(empty_lonely_units).fold(0.0, |sum, term| sum + term)
    }
}

impl Taylor<'_> {
    fn estimates(&self) -> usize {
        self.gradients.values.len_of(Axis(0)) * self.gradients.members.len()
    }

    /// Calls `visit(scores, offset, row)` for each stage and each estimate's row of `out`. `offset` is
    /// the number of units in the stages above.
    fn for_each_estimate(
        &self,
        run: &Run,
        out: &mut Array2<f64>,
        visit: impl Fn(&Scores, usize, &mut [f64]) + Sync,
    ) -> Result<()> {
        run.plan(self.stages.len() * self.estimates());
        let mut offset = 0;
        for stage in &self.stages {
            let groups = 0..stage.sizes.len() as u32;
            let centered_groups: Vec<_> =
                groups.filter(|&group| self.lonely == Lonely::Center && stage.is_lonely(group)).collect();
            let scores = || Scores {
                stage,
                centered_groups: &centered_groups,
                derivatives: Vec::new(),
                units: SparseVector::new(stage.groups.len()),
                groups: SparseVector::new(stage.sizes.len()),
                grand_mean: 0.0,
                inflation: 1.0,
            };
            let rows = out.axis_iter_mut(Axis(0)).into_par_iter().enumerate();
            let min_task = self.estimates() / (TASKS_PER_THREAD * rayon::current_num_threads());
            rows.with_min_len(min_task).try_for_each_init(scores, |scores, (index, row)| {
                scores.load(self, index);
                visit(scores, offset, row.into_slice().expect("rows are contiguous"));
                run.step()
            })?;
            offset += stage.groups.len();
        }
        Ok(())
    }

    /// The variance of each estimate. The work for one is in proportion to the cells of its domain.
    pub fn variances(&self, run: &Run) -> Result<Vec<f64>> {
        let mut variances = Array2::zeros((self.estimates(), 1));
        self.for_each_estimate(run, &mut variances, |scores, _, variance| variance[0] += scores.variance())?;
        Ok(variances.into_iter().collect())
    }

    /// The deviations zᵢ − z̄, each times the square root of its coefficient, as a matrix D of estimates × the units of
    /// all stages. D D′ is the covariance matrix.
    pub fn deviations(&self, run: &Run) -> Result<Array2<f64>> {
        let units = self.stages.iter().map(|stage| stage.groups.len()).sum();
        let mut deviations = zeros((self.estimates(), units))?;
        self.for_each_estimate(run, &mut deviations, |scores, offset, row| {
            for ((unit, &group), deviation) in (0..).zip(scores.stage.groups).zip(&mut row[offset..]) {
                let (center, coefficient) = scores.center_and_coefficient(group);
                *deviation = coefficient.sqrt() * (scores.units.get(unit) - center);
            }
        })?;
        Ok(deviations)
    }
}
