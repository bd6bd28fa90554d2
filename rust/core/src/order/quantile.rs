//! The rules that define a weighted quantile.

use super::cumulative::{CHECKPOINT_ROWS, CumulativeWeights};

/// How the quantile of order p follows from the weighted distribution function F. Rows of weight 0 are ignored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    /// The least x with F(x) ≥ p.
    Inverse,
    /// The same, but halfway to the next value where F(x) = p.
    Averaged,
    /// The weighted forms of Hyndman and Fan's (1996) definitions 4 to 9, as in R's survey package. They interpolate
    /// linearly between the rows, with row k placed at
    ///
    /// ```text
    /// (Cₖ − shift × wₖ) / (W + stretch × wₙ)
    /// ```
    ///
    /// Cₖ is the sum of the first k weights, W the sum of all, and wₙ the last weight.
    Interpolated { shift: f64, stretch: f64 },
}

/// Two cumulative weights count as equal if they differ by less than this share of the total weight.
const ROUNDING_TOLERANCE: f64 = 1e-12;

impl CumulativeWeights<'_> {
    /// The quantile of order `p` in one replicate. It is NaN if the domain has no weight, or if `p` is outside 0 to 1.
    pub(super) fn quantile(&mut self, lane: usize, p: f64, rule: Rule) -> f64 {
        let total = self.checkpoints[self.checkpoints.len() - 1].weight[lane];
        if !(total > 0.0 && (0.0..=1.0).contains(&p)) {
            return f64::NAN;
        }
        // The quantile is at the first row whose position, on the scale of the weights, reaches the target.
        let (shift, target) = match rule {
            Rule::Interpolated { shift, stretch } => {
                let last_weight = self.previous_row(lane, self.values.len()).map_or(0.0, |(_, weight)| weight);
                (shift, p * (total + stretch * last_weight))
            }
            _ => (0.0, p * total),
        };
        let threshold = target - ROUNDING_TOLERANCE * total;
        let checkpoint =
            self.checkpoints.partition_point(|checkpoint| checkpoint.peak[lane] < threshold).saturating_sub(1);
        let mut sum = self.checkpoints[checkpoint].weight[lane];
        let mut value_has_weight = false;
        let interpolated = matches!(rule, Rule::Interpolated { .. });
        for place in checkpoint * CHECKPOINT_ROWS..self.values.len() {
            let weight = self.weight(lane, place);
            let position = sum + weight - shift * weight;
            let value = self.values[place];
            // A discrete rule looks at F only after the last of some equal values, as some of their weights may be
            // negative. A value none of whose rows has a weight cannot be the quantile.
            value_has_weight |= weight != 0.0;
            let ends_value = interpolated || self.values.get(place + 1) != Some(&value);
            if ends_value && std::mem::take(&mut value_has_weight) && position >= threshold {
                let on_target = position <= target + ROUNDING_TOLERANCE * total;
                return match rule {
                    Rule::Averaged if on_target => {
                        self.next_value(lane, place).map_or(value, |next| value.midpoint(next))
                    }
                    Rule::Interpolated { .. } if !on_target => {
                        self.previous_row(lane, place).map_or(value, |(low, low_weight)| {
                            let low_position = sum - shift * low_weight;
                            let share = (target - low_position) / (position - low_position);
                            low + (value - low) * share.clamp(0.0, 1.0)
                        })
                    }
                    _ => value,
                };
            }
            sum += weight;
        }
        self.previous_row(lane, self.values.len()).map_or(f64::NAN, |(value, _)| value)
    }

    /// The value and the weight of the last row before `place` whose weight is not 0.
    fn previous_row(&mut self, lane: usize, place: usize) -> Option<(f64, f64)> {
        (0..place).rev().map(|place| (self.values[place], self.weight(lane, place))).find(|(_, weight)| *weight != 0.0)
    }

    /// The value of the first row after `place` whose weight is not 0.
    fn next_value(&mut self, lane: usize, place: usize) -> Option<f64> {
        (place + 1..self.values.len()).find(|&place| self.weight(lane, place) != 0.0).map(|place| self.values[place])
    }
}
