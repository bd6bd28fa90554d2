"""Finds the estimates whose rows all lie in one PSU.

Every replicate multiplies the weights of such rows by one factor, and a mean or a ratio does not change with that. So
the variance formula gives 0, or mere rounding, where the true variance is unknown. A total is not affected.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from halfsample._base.types import NO_CODE, Mask
from halfsample._data.batches.streaming import rowwise
from halfsample._data.rows.frame import row_numbers
from halfsample._data.rows.groups import Groups
from halfsample._inference.engine.evaluation import spread_of
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.ratios import Ratios
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.totals.table import RowTerms
from halfsample._inference.variance.df import SampleSizes
from halfsample._inference.variance.method import VarianceMethod

# The mean of uniform noise has no variance if it has less than this, which leaves room for weights in 32-bit floats.
_NO_VARIANCE = 1e-13


def in_one_psu(
    sample: Sample,
    method: VarianceMethod,
    statistic: SmoothStatistic,
    domains: Groups,
    sizes: SampleSizes,
    tiny_error: Mask,
    jumps: bool,
) -> Mask:
    """The design's structure shows most of them. Replicates show the others, by how they treat the estimate's rows.

    Args:
        tiny_error: The estimates whose standard error is near 0, which are the suspects.
        jumps: Whether the estimates depend on a quantile, which may come from other rows than their own.
    """
    in_one = sizes.drawn_as_one_unit()
    if sample.structure is None and (sample.steps or jumps):
        # A step, or a poverty line from other rows, gives even one PSU some variance. So every estimate is a suspect,
        # and only the weights before the steps can tell.
        return in_one | _rows_share_their_factors(replace(sample, steps=()), method, statistic, domains)
    suspects = tiny_error & ~in_one
    if not (method.replicate_count and suspects.any()):
        return in_one
    if sample.structure:
        # The rows of take-all strata share the factor 1, and their variance truly is 0.
        suspects &= sizes.count_strata(sample.structure.first.fractions < 1) > 0
    return in_one | (suspects & _rows_share_their_factors(sample, method, statistic, domains))


def _rows_share_their_factors(
    sample: Sample, method: VarianceMethod, statistic: SmoothStatistic, domains: Groups
) -> Mask:
    """Whether every replicate gives all the rows of an estimate one factor, as it does the rows of one PSU.

    Then even the mean of random numbers has no variance. Supplied weights show their PSUs in no other way.
    """
    count_terms, places = np.unique(statistic.count_terms, return_inverse=True)
    noise = [(_noise(statistic.rows, int(term), row_numbers(sample.frame)), None) for term in count_terms]
    variances, _ = spread_of(sample, method, Ratios(noise, domains)).variances()
    return (variances < _NO_VARIANCE).reshape(len(domains), len(count_terms))[:, places].ravel()


@rowwise
def _noise(rows: RowTerms, count_term: int, numbers: range) -> pl.Series:
    """Random numbers in the rows that a term counts, and NaN in the others."""
    is_left_out = rows.slots == NO_CODE
    for column, _ in rows.terms[count_term].factors:
        is_left_out |= np.isnan(rows.columns[column].cast(pl.Float64).to_numpy())
    noise = np.random.default_rng(numbers.start).random(len(numbers))
    return pl.Series(np.where(is_left_out, np.nan, noise))
