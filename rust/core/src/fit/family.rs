//! The first and second derivatives of one observation's log-likelihood with respect to its linear predictors η.
//!
//! They are called its *score* u = ∂ℓ/∂η and its *information* v. The model's score and information are then Σ w u x
//! and Σ w v x x′. For the generalized linear models, v is the expected information, which makes Newton's method Fisher
//! scoring (McCullagh and Nelder 1989). The dispersion is left out, as it cancels in a step.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use crate::replicate::Lanes;

/// The greatest absolute linear predictor of a probit. Not far beyond it, the normal density and tail underflow.
const MAX_PROBIT_PREDICTOR: f64 = 30.0;

/// The distribution of the response and its link. Below, μ is the mean and σ the logistic function.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    /// μ = η, u = y − μ and v = 1.
    Gaussian,
    /// μ = σ(η), u = y − μ and v = μ (1 − μ).
    Logit,
    /// μ = Φ(η), u = φ(η) (y − μ) / (μ (1 − μ)) and v = φ(η)² / (μ (1 − μ)).
    Probit,
    /// μ = exp(η), u = y − μ and v = μ.
    Poisson,
    /// μ = 1 / η, u = μ − y and v = μ².
    GammaInverse,
    /// μ = exp(η), u = y / μ − 1 and v = 1.
    GammaLog,
    /// The baseline-category logit, with a linear predictor for each level but the first. The response is the number of
    /// the level, from 0.
    Multinomial,
    /// The proportional-odds model (McCullagh 1980). The observed level has the probability σ(η₀) − σ(η₁), where the
    /// two linear predictors belong to the thresholds above and below it.
    Ordinal,
}

/// σ(η) and 1 − σ(η), each to full precision, from the numerator and the denominator of exp(η).
#[inline(always)]
fn logistic(numerator: &Lanes, denominator: &Lanes) -> (Lanes, Lanes) {
    let reciprocal = Lanes::from_fn(|lane| 1.0 / (numerator[lane] + denominator[lane]));
    (numerator.times(&reciprocal), denominator.times(&reciprocal))
}

/// Writes the score and the information that `derive(y, η)` gives, for observations of one linear predictor each.
#[inline(always)]
fn derive_each(
    response: impl Iterator<Item = Lanes>,
    etas: &[Lanes],
    out: (&mut [Lanes], &mut [Lanes]),
    derive: impl Fn(&Lanes, &Lanes) -> (Lanes, Lanes),
) {
    for ((y, eta), (score, information)) in response.zip(etas).zip(out.0.iter_mut().zip(out.1)) {
        (*score, *information) = derive(&y, eta);
    }
}

impl Family {
    /// Writes the scores and the information of some observations that have `count` linear predictors each. An
    /// observation has `count` scores and a `count` × `count` information matrix, stored row by row.
    #[inline(always)]
    pub(super) fn derivatives(
        self,
        count: usize,
        response: impl Iterator<Item = Lanes>,
        etas: &[Lanes],
        scores: &mut [Lanes],
        information: &mut [Lanes],
    ) {
        match self {
            Self::Gaussian => derive_each(response, etas, (scores, information), gaussian),
            Self::Logit => {
                // The outputs first hold the numerator and the denominator of exp(η).
                Lanes::exp_as_fractions(etas, scores, information);
                for (y, (score, information)) in response.zip(scores.iter_mut().zip(information)) {
                    let (p, q) = logistic(score, information);
                    *score = Lanes::from_fn(|lane| y[lane] * q[lane] - (1.0 - y[lane]) * p[lane]);
                    *information = p.times(&q);
                }
            }
            Self::Probit => derive_each(response, etas, (scores, information), probit),
            Self::Poisson => derive_each(
                response,
                etas,
                (scores, information),
                #[inline(always)]
                |y, eta| {
                    let mean = eta.exp();
                    (Lanes::from_fn(|lane| y[lane] - mean[lane]), mean)
                },
            ),
            Self::GammaInverse => derive_each(response, etas, (scores, information), gamma_inverse),
            Self::GammaLog => derive_each(
                response,
                etas,
                (scores, information),
                #[inline(always)]
                |y, eta| {
                    let mean = eta.exp();
                    (Lanes::from_fn(|lane| y[lane] / mean[lane] - 1.0), Lanes::splat(1.0))
                },
            ),
            Self::Multinomial | Self::Ordinal => {
                let out = scores.chunks_mut(count).zip(information.chunks_mut(count * count));
                for ((y, etas), (scores, information)) in response.zip(etas.chunks(count)).zip(out) {
                    match self {
                        Self::Ordinal => ordinal(etas, scores, information),
                        _ => multinomial(&y, etas, scores, information),
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn gaussian(y: &Lanes, eta: &Lanes) -> (Lanes, Lanes) {
    (Lanes::from_fn(|lane| y[lane] - eta[lane]), Lanes::splat(1.0))
}

fn probit(y: &Lanes, eta: &Lanes) -> (Lanes, Lanes) {
    // The inverse Mills ratio φ(z) / Φ(z).
    let mills_ratio = |z: f64| {
        let z = z.clamp(-MAX_PROBIT_PREDICTOR, MAX_PROBIT_PREDICTOR);
        2.0 * libm::exp(-z * z / 2.0) / (TAU.sqrt() * libm::erfc(-z * FRAC_1_SQRT_2))
    };
    let for_success = Lanes::from_fn(|lane| mills_ratio(eta[lane]));
    let for_failure = Lanes::from_fn(|lane| mills_ratio(-eta[lane]));
    let score = Lanes::from_fn(|lane| y[lane] * for_success[lane] - (1.0 - y[lane]) * for_failure[lane]);
    (score, for_success.times(&for_failure))
}

/// A mean that is not positive gives NaN, which makes the search shorten its step.
fn gamma_inverse(y: &Lanes, eta: &Lanes) -> (Lanes, Lanes) {
    let mean = Lanes::from_fn(|lane| if eta[lane] > 0.0 { 1.0 / eta[lane] } else { f64::NAN });
    (Lanes::from_fn(|lane| mean[lane] - y[lane]), mean.times(&mean))
}

/// With pₖ the probability of level k, the score uₖ is 1 − pₖ for the observed level and −pₖ for the others. The
/// information is vₖₖ = pₖ (1 − pₖ) and vₖₗ = −pₖ pₗ.
#[inline(always)]
fn multinomial(level: &Lanes, etas: &[Lanes], scores: &mut [Lanes], information: &mut [Lanes]) {
    let count = etas.len();
    // `scores` first holds each level's odds against the first level, and then its probability.
    let mut total_odds = Lanes::splat(1.0);
    for (odds, eta) in scores.iter_mut().zip(etas) {
        *odds = eta.exp();
        total_odds.add_scaled(1.0, odds);
    }
    let baseline_probability = Lanes::from_fn(|lane| 1.0 / total_odds[lane]);
    scores.iter_mut().for_each(|odds| *odds = odds.times(&baseline_probability));
    let mut observed_score = Lanes::default();
    for (k, row) in information.chunks_mut(count).enumerate() {
        // 1 − pₖ is taken as the sum of the other probabilities, as the subtraction would lose its digits near 1.
        let mut complement = baseline_probability;
        for (l, entry) in row.iter_mut().enumerate().filter(|(l, _)| *l != k) {
            *entry = Lanes::from_fn(|lane| -scores[k][lane] * scores[l][lane]);
            complement.add_scaled(1.0, &scores[l]);
        }
        row[k] = scores[k].times(&complement);
        observed_score =
            Lanes::from_fn(|lane| if level[lane] == (k + 1) as f64 { complement[lane] } else { observed_score[lane] });
    }
    for (k, score) in scores.iter_mut().enumerate() {
        *score = Lanes::from_fn(|lane| if level[lane] == (k + 1) as f64 { observed_score[lane] } else { -score[lane] });
    }
}

/// With a = η₀ and b = η₁, the probability σ(a) − σ(b) is written as σ(a) (1 − σ(b)) (1 − exp(b − a)), which avoids
/// subtracting two nearly equal numbers. With g = 1 / (exp(a − b) − 1), the derivatives of its logarithm are
///
/// ```text
/// u₀ = 1 − σ(a) + g     v₀₀ = σ(a) (1 − σ(a)) + g (1 + g)     v₀₁ = −g (1 + g)
/// u₁ = −σ(b) − g        v₁₁ = σ(b) (1 − σ(b)) + g (1 + g)
/// ```
///
/// This is the observed information. Thresholds that are out of order give NaN, which makes the search shorten its
/// step.
#[inline(always)]
fn ordinal(etas: &[Lanes], scores: &mut [Lanes], information: &mut [Lanes]) {
    Lanes::exp_as_fractions(etas, scores, information);
    let (below_a, above_a) = logistic(&scores[0], &information[0]);
    let (below_b, above_b) = logistic(&scores[1], &information[1]);
    let odds_ratio = Lanes::from_fn(|lane| etas[0][lane] - etas[1][lane]).exp();
    let gap_score =
        Lanes::from_fn(|lane| if odds_ratio[lane] > 1.0 { 1.0 / (odds_ratio[lane] - 1.0) } else { f64::NAN });
    let gap_information = Lanes::from_fn(|lane| gap_score[lane] * (1.0 + gap_score[lane]));
    scores[0] = Lanes::from_fn(|lane| above_a[lane] + gap_score[lane]);
    scores[1] = Lanes::from_fn(|lane| -below_b[lane] - gap_score[lane]);
    information[0] = Lanes::from_fn(|lane| below_a[lane] * above_a[lane] + gap_information[lane]);
    information[3] = Lanes::from_fn(|lane| below_b[lane] * above_b[lane] + gap_information[lane]);
    information[1] = Lanes::from_fn(|lane| -gap_information[lane]);
    information[2] = information[1];
}
