"""The performance measures of a simulation study, each with its Monte Carlo standard error.

Let t be a sample's estimate, v its squared standard error and θ the true value. Let E be the mean over the samples,
and V the variance of t over the samples.

    mean             E t                    sd               √V
    bias             E (t − θ)              relative_bias    E (t − θ) / θ
    mse              E (t − θ)²             rmse             √mse
    variance_bias    E v / V − 1            variance_rmse    √E (v / V − 1)²
    coverage         E [lower ≤ θ ≤ upper]  length           E (upper − lower)

Each measure is a smooth function of means over the R samples, which are independent. So by the delta method, its Monte
Carlo standard error is the standard deviation of its influence values, one for each sample, over √R. For the measures
and the need for their errors, see Morris, White and Crowther (2019), Statistics in Medicine 38.

The arrays here have a row for each estimate and a column for each sample, with NaN where a sample gave no value.
"""

from typing import Literal

import numpy as np

from halfsample._base.types import Floats

PerformanceMeasure = Literal[
    "mean", "bias", "relative_bias", "sd", "mse", "rmse", "variance_bias", "variance_rmse", "coverage", "length"
]
# The measures that judge a variance method, and not the estimate.
VARIANCE_MEASURES = ("variance_bias", "variance_rmse", "coverage", "length")

# A measure's value, and its influence values. These need not be centred, as only their variance is used.
ValueAndInfluence = tuple[Floats, Floats]

# Estimates whose variance is less than this times their squared mean differ by rounding alone, as those of a
# calibrated total do. They have no variance against which to judge a variance estimator.
_ROUNDING_RELVARIANCE = 1e-24
# An interval that misses the truth by less than this share of it counts as covering it. Otherwise rounding would decide
# the coverage of an interval of length 0.
_COVERAGE_TOLERANCE = 1e-12


def performance_measures(values: Floats, truths: Floats) -> dict[str, Floats]:
    """Each measure and its `_mcse`. `values` stacks the estimates, the standard errors and the two limits."""
    estimates, standard_errors, lower, upper = values
    truths = truths[:, None]
    columns = {}
    with np.errstate(all="ignore"):
        measures = _of_estimates(estimates, truths)
        measures |= _of_variance_estimates(estimates, standard_errors)
        measures |= _of_intervals(lower, upper, truths)
        for name, (value, influence) in measures.items():
            influence_variance = _mean(_variance_terms(influence))
            columns[name] = value.ravel()
            columns[f"{name}_mcse"] = np.sqrt(influence_variance / _count(influence)).ravel()
    return columns


def _of_estimates(estimates: Floats, truths: Floats) -> dict[str, ValueAndInfluence]:
    errors = estimates - truths
    mse = _mean_measure(errors**2)
    return {
        "mean": _mean_measure(estimates),
        "bias": _mean_measure(errors),
        "relative_bias": _mean_measure(errors / truths),
        "sd": _square_root(*_mean_measure(_variance_terms(estimates))),
        "mse": mse,
        "rmse": _square_root(*mse),
    }


def _of_variance_estimates(estimates: Floats, standard_errors: Floats) -> dict[str, ValueAndInfluence]:
    """The relative bias and the stability of v as an estimator of V.

    V is itself estimated from the samples, so its error adds a term to the influence values. With r = v / V, and u a
    sample's term of V divided by V, they are r − u E r for E r, and (r − 1)² − 2 u E r (r − 1) for E (r − 1)².
    """
    # V is taken over only those samples that gave a standard error, so that both sides have the same samples.
    variance_terms = _variance_terms(np.where(np.isfinite(standard_errors), estimates, np.nan))
    variance = _mean(variance_terms)
    variance = np.where(variance > _ROUNDING_RELVARIANCE * _mean(estimates) ** 2, variance, np.nan)
    relative_terms = variance_terms / variance

    ratios = standard_errors**2 / variance
    mean_ratio = _mean(ratios)
    bias_influence = ratios - mean_ratio * relative_terms

    squared_errors = (ratios - 1) ** 2
    mse_influence = squared_errors - 2 * _mean(ratios * (ratios - 1)) * relative_terms
    return {
        "variance_bias": (mean_ratio - 1, bias_influence),
        "variance_rmse": _square_root(_mean(squared_errors), mse_influence),
    }


def _of_intervals(lower: Floats, upper: Floats, truths: Floats) -> dict[str, ValueAndInfluence]:
    lengths = upper - lower
    tolerance = _COVERAGE_TOLERANCE * np.abs(truths)
    covers = (lower - tolerance <= truths) & (truths <= upper + tolerance)
    # A sample with no interval, or an estimate with no true value, is left out. It does not count as a miss.
    is_unknown = np.isnan(lengths + truths)
    return {"coverage": _mean_measure(np.where(is_unknown, np.nan, covers)), "length": _mean_measure(lengths)}


def _mean_measure(values: Floats) -> ValueAndInfluence:
    """A measure that is a plain mean, whose influence values are the values themselves."""
    return _mean(values), values


def _square_root(value: Floats, influence: Floats) -> ValueAndInfluence:
    """The root of a measure m, whose influence values are those of m over 2√m. Where m is 0, so is their error."""
    return np.sqrt(value), influence / np.where(value > 0, 2 * np.sqrt(value), np.inf)


def _count(values: Floats) -> Floats:
    """The number of samples that have a value, for each row."""
    return np.isfinite(values).sum(axis=1, keepdims=True)


def _mean(values: Floats) -> Floats:
    """The mean of each row, over the samples that have a value."""
    return np.where(np.isfinite(values), values, 0).sum(axis=1, keepdims=True) / _count(values)


def _variance_terms(values: Floats) -> Floats:
    """The squared deviations from each row's mean, times R / (R − 1) so that their mean is the unbiased variance."""
    count = _count(values)
    return (values - _mean(values)) ** 2 * count / (count - 1)
