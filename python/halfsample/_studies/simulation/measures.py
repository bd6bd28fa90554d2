"""The measures of a study, each with its Monte Carlo error.

Each is a function of means over the samples. Its error is that of the mean of its influence values.
"""

from typing import Literal

import numpy as np

from halfsample._base.types import Floats

Measure = Literal[
    "mean", "bias", "relative_bias", "sd", "mse", "rmse", "variance_bias", "variance_rmse", "coverage", "length"
]
# The measures that judge a variance method, and not the estimate.
OF_VARIANCE = ("variance_bias", "variance_rmse", "coverage", "length")


def _count(values: Floats) -> Floats:
    return np.isfinite(values).sum(axis=1, keepdims=True)


def _mean(values: Floats) -> Floats:
    """Of each row, leaving out the samples that have no value."""
    return np.where(np.isfinite(values), values, 0).sum(axis=1, keepdims=True) / _count(values)


def _squares(values: Floats) -> Floats:
    """The squared deviations, scaled so that their mean is the unbiased variance."""
    count = _count(values)
    return (values - _mean(values)) ** 2 * count / (count - 1)


def _root(mean: Floats, influence: Floats) -> tuple[Floats, Floats]:
    return np.sqrt(mean), influence / np.where(mean > 0, 2 * np.sqrt(mean), np.inf)


def measures(values: Floats, truth: Floats) -> dict[str, Floats]:
    """`values` holds the estimates, the SEs and the two limits, each as rows × samples. NaN is a missing number."""
    (estimate, se, lower, upper), truth = values, truth[:, None]
    with np.errstate(all="ignore"):
        error, squares, length = estimate - truth, _squares(estimate), upper - lower
        # A variance estimator is held against the variance in the samples that gave it a value.
        paired = _squares(np.where(np.isfinite(se), estimate, np.nan))
        variance = _mean(paired)
        # Estimates that vary by rounding alone have no variance to compare with.
        variance = np.where(variance > 1e-24 * _mean(estimate) ** 2, variance, np.nan)
        ratios, moves = se**2 / variance, paired / variance
        misses, slack = (ratios - 1) ** 2, 1e-12 * np.abs(truth)
        covered = np.where(np.isnan(length + truth), np.nan, (lower - slack <= truth) & (truth <= upper + slack))
        found = {
            "mean": (_mean(estimate), estimate),
            "bias": (_mean(error), error),
            "relative_bias": (_mean(error / truth), error / truth),
            "sd": _root(_mean(squares), squares),
            "mse": (_mean(error**2), error**2),
            "rmse": _root(_mean(error**2), error**2),
            "variance_bias": (_mean(ratios) - 1, ratios - _mean(ratios) * moves),
            "variance_rmse": _root(_mean(misses), misses - 2 * _mean(ratios * (ratios - 1)) * moves),
            "coverage": (_mean(covered), covered),
            "length": (_mean(length), length),
        }
        columns = {}
        for name, (value, influence) in found.items():
            columns[name] = value.ravel()
            columns[f"{name}_mcse"] = np.sqrt(_mean(_squares(influence)) / _count(influence)).ravel()
    return columns
