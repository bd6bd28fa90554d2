use ndarray::{Array2, ArrayView2, ArrayView3, Axis};
use rayon::prelude::*;

use crate::aggregate::Table;
use crate::memory::zeros;
use crate::sparse::Sparse;
use crate::{Result, Run};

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

/// What a group of one unit adds to the variance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lonely {
    Nothing,
    /// Its squared deviation from the mean of all the stage's units.
    Center,
    /// The average of the other groups that hold members of the domain.
    Average,
}

/// The derivatives of the estimates. Every domain has the same estimates, each with a few non-zero ones.
pub struct Gradients<'a> {
    /// The slots of one domain.
    pub levels: usize,
    /// For each estimate, the term that counts its members.
    pub members: &'a [u32],
    /// Estimates × derivatives: the total that each is taken by, as level × width + term.
    pub totals: ArrayView2<'a, u32>,
    /// Domains × estimates × derivatives.
    pub values: ArrayView3<'a, f64>,
}

/// The variance Σ scale × n / (n − 1) × Σ (z − z̄)² over the groups of every stage, where z is a
/// unit's total of the linearized variable.
pub struct Taylor<'a> {
    pub table: Table<'a>,
    pub gradients: Gradients<'a>,
    /// Estimates × the table's units: what each z gains because the weighting steps respond to the sample.
    pub responses: Option<ArrayView2<'a, f64>>,
    pub stages: Vec<Stage<'a>>,
    pub lonely: Lonely,
}

/// One estimate's scores z at one stage. Only units with members are held, as the others' are 0.
struct Scores<'a> {
    stage: &'a Stage<'a>,
    /// The groups of one unit, if they are centred on the grand mean.
    centered: &'a [u32],
    /// The slot and the term of each total that the estimate depends on, with its derivative.
    slopes: Vec<(usize, usize, f64)>,
    units: Sparse<f64>,
    /// The sum of each group's scores, and the number of its units that are held.
    groups: Sparse<(f64, u32)>,
    grand_mean: f64,
    inflation: f64,
}

impl Stage<'_> {
    fn is_lonely(&self, group: u32) -> bool {
        self.sizes[group as usize] == 1 && self.scales[group as usize] > 0.0
    }
}

impl Scores<'_> {
    fn load(&mut self, taylor: &Taylor, index: usize) {
        let Taylor { table, gradients, .. } = taylor;
        let (domain, estimate) = (index / gradients.members.len(), index % gradients.members.len());
        let members = gradients.members[estimate] as usize;
        self.units.clear();
        self.slopes.clear();
        self.slopes.extend(gradients.totals.row(estimate).iter().enumerate().map(|(derivative, &total)| {
            let slot = domain * gradients.levels + total as usize / table.width;
            (slot, total as usize % table.width, gradients.values[[domain, estimate, derivative]])
        }));
        for slopes in self.slopes.chunk_by(|a, b| a.0 == b.0) {
            for (unit, values) in table.cells(slopes[0].0..slopes[0].0 + 1).filter(|(_, values)| values[members] > 0.0)
            {
                let score = self.units.entry(self.stage.units[unit as usize]);
                *score = slopes.iter().fold(*score, |score, &(_, term, slope)| score + slope * values[term]);
            }
        }
        if let Some(responses) = &taylor.responses {
            for (&unit, response) in self.stage.units.iter().zip(responses.row(index)) {
                *self.units.entry(unit) += response;
            }
        }
        self.groups.clear();
        for (unit, score) in self.units.iter() {
            let group = self.groups.entry(self.stage.groups[unit as usize]);
            *group = (group.0 + score, group.1 + 1);
        }
        self.grand_mean = self.groups.iter().map(|(_, (sum, _))| sum).sum::<f64>() / self.stage.groups.len() as f64;
        let lonely = self.groups.iter().filter(|&(group, _)| self.stage.is_lonely(group)).count();
        let held = self.groups.iter().len();
        let averaged = taylor.lonely == Lonely::Average && lonely > 0;
        self.inflation = if averaged { held as f64 / (held - lonely) as f64 } else { 1.0 };
    }

    /// The centre of a group's scores, and the coefficient of their squared deviations.
    #[inline]
    fn group(&self, group: u32) -> (f64, f64) {
        let (size, scale) = (f64::from(self.stage.sizes[group as usize]), self.stage.scales[group as usize]);
        if size > 1.0 {
            (self.groups.get(group).0 / size, self.inflation * scale * size / (size - 1.0))
        } else {
            // Where no group is left to average, the infinite inflation makes the variance NaN.
            (self.grand_mean, if self.centered.is_empty() { 0.0 * self.inflation } else { scale })
        }
    }

    fn variance(&self) -> f64 {
        let square = |group: u32, score: f64| {
            let (center, coefficient) = self.group(group);
            coefficient * (score - center) * (score - center)
        };
        let held = self.units.iter().map(|(unit, score)| square(self.stage.groups[unit as usize], score));
        let empty = (self.groups.iter())
            .map(|(group, (_, held))| f64::from(self.stage.sizes[group as usize] - held) * square(group, 0.0));
        let absent = self.centered.iter().filter(|&&group| self.groups.get(group).1 == 0);
        held.chain(empty).chain(absent.map(|&group| square(group, 0.0))).fold(0.0, |sum, term| sum + term)
    }
}

impl Taylor<'_> {
    fn estimates(&self) -> usize {
        self.gradients.values.len_of(Axis(0)) * self.gradients.members.len()
    }

    /// Calls `visit(scores, offset, row)` for each stage and each estimate's row of `out`. `offset` is
    /// the number of units in the stages above.
    fn each(&self, run: &Run, out: &mut Array2<f64>, visit: impl Fn(&Scores, usize, &mut [f64]) + Sync) -> Result<()> {
        run.plan(self.stages.len() * self.estimates());
        let mut offset = 0;
        for stage in &self.stages {
            let groups = 0..stage.sizes.len() as u32;
            let centered: Vec<_> = groups.filter(|&g| self.lonely == Lonely::Center && stage.is_lonely(g)).collect();
            let scores = || Scores {
                stage,
                centered: &centered,
                slopes: Vec::new(),
                units: Sparse::new(stage.groups.len()),
                groups: Sparse::new(stage.sizes.len()),
                grand_mean: 0.0,
                inflation: 1.0,
            };
            let rows = out.axis_iter_mut(Axis(0)).into_par_iter().enumerate();
            rows.with_min_len(self.estimates() / (4 * rayon::current_num_threads())).try_for_each_init(
                scores,
                |scores, (index, row)| {
                    scores.load(self, index);
                    visit(scores, offset, row.into_slice().expect("rows are contiguous"));
                    run.step()
                },
            )?;
            offset += stage.groups.len();
        }
        Ok(())
    }

    /// The variance of each estimate, at a cost that follows its cells.
    pub fn variances(&self, run: &Run) -> Result<Vec<f64>> {
        let mut variances = Array2::zeros((self.estimates(), 1));
        self.each(run, &mut variances, |scores, _, variance| variance[0] += scores.variance())?;
        Ok(variances.into_iter().collect())
    }

    /// Estimates × the units of all stages: scaled deviations D, of which D D′ is the covariance matrix.
    pub fn deviations(&self, run: &Run) -> Result<Array2<f64>> {
        let units = self.stages.iter().map(|stage| stage.groups.len()).sum();
        let mut deviations = zeros((self.estimates(), units))?;
        self.each(run, &mut deviations, |scores, offset, row| {
            for ((unit, &group), deviation) in (0..).zip(scores.stage.groups).zip(&mut row[offset..]) {
                let (center, coefficient) = scores.group(group);
                *deviation = coefficient.sqrt() * (scores.units.get(unit) - center);
            }
        })?;
        Ok(deviations)
    }
}
