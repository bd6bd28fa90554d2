"""Keeps rounding out of the standard errors: it must neither swamp a small one, nor pass for one where none is."""

import numpy as np

from halfsample._base.types import Floats, Mask
from halfsample._inference.engine.evaluation import Evaluation
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.smooth import SmoothStatistic, Tabulated

# A standard error below this share of its estimate has lost digits to rounding, or is nothing but rounding.
_TINY_ERROR = 1e-5
# A control total's standard error is 0 but for the solver's tolerance. One below this share of its estimate may be so.
_CONTROL_TOTAL_ERROR = 1e-10
# Such an estimate is taken for a control total if its design effect is below this.
_CONTROL_TOTAL_DEFF = 1e-12
# A variable whose standard error under simple random sampling is below this share of the estimate is a constant.
_CONSTANT_VARIABLE = 1e-14


def has_tiny_error(evaluation: Evaluation) -> Mask:
    values = evaluation.values.ravel()
    with np.errstate(invalid="ignore"):
        is_tiny = np.sqrt(evaluation.variances) <= _TINY_ERROR * np.maximum(np.abs(values), _TINY_ERROR)
    return is_tiny & np.isfinite(values)


def recentred(statistic: SmoothStatistic, first: Evaluation, which: Mask) -> SmoothStatistic | None:
    """The statistic of its values less their `first` estimates, if that would keep more digits of `which`."""
    # A proportion of exactly 1 with no variance is common, and a further pass would change nothing.
    which = which & ~((first.values.ravel() == 1) & (first.variances == 0))
    return statistic.centered(first.values, which.reshape(first.values.shape)) if which.any() else None


def fixed_by_calibration(sample: Sample, tabulated: Tabulated, evaluation: Evaluation, n: Floats) -> Mask:
    """The estimates that the weighting steps hold at their controls, so that all their variance is rounding."""
    values, variances = evaluation.values.ravel(), evaluation.variances
    if not sample.records:
        return np.zeros(len(values), np.bool_)
    suspects = variances <= (_CONTROL_TOTAL_ERROR * values) ** 2
    if not suspects.any():
        return suspects
    with np.errstate(all="ignore"):
        element_variances, _ = tabulated.statistic.element_variances(sample.weight, tabulated.totals, evaluation.values)
        srs_variances = element_variances.ravel() / n
        is_constant = srs_variances <= (_CONSTANT_VARIABLE * values) ** 2
        return suspects & ((variances <= _CONTROL_TOTAL_DEFF * srs_variances) | is_constant)
