//! The score and the information of Cox's (1972) partial likelihood, with sampling weights (Binder 1992).
//!
//! An observation's *risk* is r = w exp(η). At a time with d events of mean weight m, let S₀, S₁ and S₂ be Σr, Σr x and
//! Σr x x′ over the risk set, and E₀, E₁ and E₂ the same over the events. Efron's (1977) method takes the events one at
//! a time, with f = 0, 1/d, …, (d − 1)/d:
//!
//! ```text
//! D = S₀ − f E₀,   μ = (S₁ − f E₁) / D
//! U = Σ over events of w x − Σ over times and f of m μ
//! J = Σ over times and f of m ((S₂ − f E₂) / D − μ μ′)
//! ```
//!
//! Breslow's (1974) method has f = 0 for all of them. The observations run from the latest time to the earliest, so the
//! risk set only grows, and one pass gives all the sums.

use super::rows::{leverage, scatter_add};
use super::{Regression, SumKind, Trial, triangle_len};
use crate::column::BLOCK_ROWS;
use crate::replicate::{LANES, Lanes, SelectionReader};
use crate::sparse_rows::Entry;
use crate::{Result, Run};

/// Risks are computed as w exp(η − reference), which cannot overflow and changes neither U nor J. The reference is
/// raised to an observation's η when that exceeds it by more than this.
const MAX_RELATIVE_PREDICTOR: f64 = 50.0;
/// The number of rows whose weights are read at a time.
const ROWS_PER_READ: usize = 64;

/// Sums of the risks r over a set of observations.
struct RiskSums {
    /// Σr.
    total: Lanes,
    /// Σr x.
    first: Vec<Lanes>,
    /// The lower triangle of Σr x x′. It is empty if only the score is asked for.
    second: Vec<Lanes>,
    /// Σr q x followed by Σr q, where q = x′ J⁻¹ x. It is empty unless the penalty's gradient is asked for.
    third: Vec<Lanes>,
}

impl RiskSums {
    fn new(kind: SumKind, size: usize) -> Self {
        let zeros = |count| vec![Lanes::default(); count];
        Self {
            total: Lanes::default(),
            first: zeros(size),
            second: if kind == SumKind::Score { Vec::new() } else { zeros(triangle_len(size)) },
            third: if kind == SumKind::Penalty { zeros(size + 1) } else { Vec::new() },
        }
    }

    #[inline(always)]
    fn sums(&mut self) -> impl Iterator<Item = &mut Lanes> {
        [&mut self.total].into_iter().chain(&mut self.first).chain(&mut self.second).chain(&mut self.third)
    }

    #[inline(always)]
    fn add(&mut self, entries: &[Entry], risk: &Lanes, inverse: &[Lanes]) {
        self.total.add_scaled(1.0, risk);
        for (index, &(parameter, value)) in entries.iter().enumerate() {
            self.first[parameter as usize].add_scaled(value, risk);
            let partners = if self.second.is_empty() { 0 } else { index + 1 };
            for &(other, other_value) in &entries[..partners] {
                self.second[triangle_len(parameter as usize) + other as usize].add_scaled(value * other_value, risk);
            }
        }
        if let Some((total, by_parameter)) = self.third.split_last_mut() {
            let risk_leverage = leverage(entries, entries, inverse, by_parameter.len()).times(risk);
            total.add_scaled(1.0, &risk_leverage);
            scatter_add(entries, risk_leverage, by_parameter);
        }
    }
}

impl Regression {
    /// The sums that a trial asks for. `ends` has the end of each run of observations with equal times.
    pub(super) fn sum_risk_sets(
        &self,
        run: &Run,
        ends: &[u32],
        efron: bool,
        reader: &SelectionReader,
        Trial { kind, point, inverse, .. }: &Trial,
    ) -> Result<Vec<Lanes>> {
        let mut at_risk = RiskSums::new(*kind, point.len());
        // The events at the current time. Breslow's method leaves these sums at 0.
        let mut failing = RiskSums::new(*kind, point.len());
        let mut sums = vec![Lanes::default(); kind.size(point.len())];
        let mut weights = [Lanes::default(); ROWS_PER_READ];
        let mut row = 0;
        let mut reference = Lanes::splat(f64::MIN);
        run.vectorized(
            #[inline(always)]
            || {
                let (vector, matrix) = sums.split_at_mut(point.len());
                for &end in ends {
                    let mut events = 0_u32;
                    let mut event_weight = Lanes::default();
                    while row < end as usize {
                        if row % weights.len() == 0 {
                            run.check()?;
                            reader.read(run, row, &mut weights[..ROWS_PER_READ.min(self.rows.len() - row)]);
                        }
                        let page = &self.pages[row / BLOCK_ROWS];
                        let place = row % BLOCK_ROWS;
                        let weight = &weights[row % weights.len()];
                        let entries = page.x.row(place);
                        let eta = page.predictor(place, point);
                        let exceeds = |lane: usize| {
                            (weight[lane] != 0.0) & (eta[lane] > reference[lane] + MAX_RELATIVE_PREDICTOR)
                        };
                        if (0..LANES).fold(false, |any, lane| any | exceeds(lane)) {
                            // Raise the reference, and rescale the sums so far to it.
                            let raised = Lanes::from_fn(|lane| if exceeds(lane) { eta[lane] } else { reference[lane] });
                            let factor = Lanes::from_fn(|lane| reference[lane] - raised[lane]).exp();
                            at_risk.sums().chain(failing.sums()).for_each(|sum| *sum = sum.times(&factor));
                            reference = raised;
                        }
                        let risk = weight.times(&Lanes::from_fn(|lane| eta[lane] - reference[lane]).exp());
                        at_risk.add(entries, &risk, inverse);
                        if page.response[place] == 1.0 {
                            events += 1;
                            event_weight.add_scaled(1.0, weight);
                            if *kind != SumKind::Penalty {
                                scatter_add(entries, *weight, vector);
                            }
                            if efron {
                                failing.add(entries, &risk, inverse);
                            }
                        }
                        row += 1;
                    }
                    if events > 0 {
                        let time = EventTime {
                            at_risk: &at_risk,
                            failing: &failing,
                            weight: event_weight,
                            count: if efron { events } else { 1 },
                        };
                        match kind {
                            SumKind::Penalty => time.add_penalty(inverse, vector),
                            _ => time.add(vector, matrix),
                        }
                        failing.sums().for_each(|sum| *sum = Lanes::default());
                    }
                }
                Ok(())
            },
        )?;
        Ok(sums)
    }
}

/// The events at one time, with the sums over their risk set.
struct EventTime<'a> {
    at_risk: &'a RiskSums,
    failing: &'a RiskSums,
    /// The total weight of the events.
    weight: Lanes,
    /// The number of events d. Breslow's method counts them as one.
    count: u32,
}

impl EventTime<'_> {
    /// f, 1 / D and m / D for the event at `index`.
    #[inline(always)]
    fn event(&self, index: u32) -> (f64, Lanes, Lanes) {
        let fraction = f64::from(index) / f64::from(self.count);
        let (at_risk, failing) = (&self.at_risk.total, &self.failing.total);
        // In a replicate that gives the events no weight, the risk set may be empty too.
        let reciprocal = Lanes::from_fn(|lane| {
            if self.weight[lane] == 0.0 { 0.0 } else { 1.0 / (at_risk[lane] - fraction * failing[lane]) }
        });
        let hazard = Lanes::from_fn(|lane| self.weight[lane] / f64::from(self.count) * reciprocal[lane]);
        (fraction, reciprocal, hazard)
    }

    /// Adds this time's terms to the score, and to the information unless `matrix` is empty. The sums over f are taken
    /// first, so the work on the matrix is done once and not for each event.
    #[inline(always)]
    fn add(&self, score: &mut [Lanes], matrix: &mut [Lanes]) {
        // Over the events, a0 = Σ m / D, a1 = Σ m f / D, b0 = Σ m / D², b1 = Σ m f / D² and b2 = Σ m f² / D².
        let mut sums = [Lanes::default(); 5];
        for index in 0..self.count {
            let (fraction, reciprocal, hazard) = self.event(index);
            let hazard_over_total = hazard.times(&reciprocal);
            let terms = [
                (1.0, &hazard),
                (fraction, &hazard),
                (1.0, &hazard_over_total),
                (fraction, &hazard_over_total),
                (fraction * fraction, &hazard_over_total),
            ];
            for (sum, (scale, term)) in sums.iter_mut().zip(terms) {
                sum.add_scaled(scale, term);
            }
        }
        let [a0, a1, b0, b1, b2] = &sums;
        let Self { at_risk, failing, .. } = self;
        for (row, (risk_sum, event_sum)) in at_risk.first.iter().zip(&failing.first).enumerate() {
            score[row].add_scaled(-1.0, &Lanes::from_fn(|lane| a0[lane] * risk_sum[lane] - a1[lane] * event_sum[lane]));
            if matrix.is_empty() {
                continue;
            }
            let times_risk_sum = Lanes::from_fn(|lane| b0[lane] * risk_sum[lane] - b1[lane] * event_sum[lane]);
            let times_event_sum = Lanes::from_fn(|lane| b2[lane] * event_sum[lane] - b1[lane] * risk_sum[lane]);
            for column in 0..=row {
                let index = triangle_len(row) + column;
                let mut entry = a0.times(&at_risk.second[index]);
                entry.subtract_product(a1, &failing.second[index]);
                entry.subtract_product(&times_risk_sum, &at_risk.first[column]);
                entry.subtract_product(&times_event_sum, &failing.first[column]);
                matrix[index].add_scaled(1.0, &entry);
            }
        }
    }

    /// Adds this time's terms to the gradient of Firth's penalty, ½ tr(J⁻¹ ∂J/∂β) (Heinze and Schemper 2001).
    ///
    /// Each event adds m times the risk-weighted covariance of x to J, so ∂J/∂β consists of third central moments. With
    /// q = x′ J⁻¹ x, the event's term of the gradient is ½ m Cov(q − 2 μ′ J⁻¹ x, x).
    #[inline(always)]
    fn add_penalty(&self, inverse: &[Lanes], gradient: &mut [Lanes]) {
        let Self { at_risk, failing, .. } = self;
        let size = gradient.len();
        for index in 0..self.count {
            let (fraction, reciprocal, hazard) = self.event(index);
            let remaining =
                |at_risk: &Lanes, failing: &Lanes| Lanes::from_fn(|lane| at_risk[lane] - fraction * failing[lane]);
            let mean_of =
                |parameter: usize| remaining(&at_risk.first[parameter], &failing.first[parameter]).times(&reciprocal);
            let mean: Vec<_> = (0..size).map(mean_of).collect();
            // The loop below turns Σr q x and Σr q into the same sums with q − 2 μ′ J⁻¹ x in place of q.
            let mut third: Vec<_> =
                (0..=size).map(|parameter| remaining(&at_risk.third[parameter], &failing.third[parameter])).collect();
            for (other, inverse_row) in inverse.chunks(size).enumerate() {
                // The coefficient of one variable in 2 μ′ J⁻¹ x.
                let mut coefficient = Lanes::default();
                inverse_row.iter().zip(&mean).for_each(|(entry, mean)| coefficient.add_scaled(2.0, &entry.times(mean)));
                for (parameter, sum) in third[..size].iter_mut().enumerate() {
                    let pair = triangle_len(parameter.max(other)) + parameter.min(other);
                    sum.subtract_product(&coefficient, &remaining(&at_risk.second[pair], &failing.second[pair]));
                }
                third[size].subtract_product(&coefficient, &remaining(&at_risk.first[other], &failing.first[other]));
            }
            for ((derivative, mean), mut covariance) in gradient.iter_mut().zip(&mean).zip(third.iter().copied()) {
                covariance.subtract_product(&third[size], mean);
                derivative.add_scaled(0.5, &covariance.times(&hazard));
            }
        }
    }
}
