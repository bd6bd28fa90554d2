"""From a layer's totals to the figures of a report. Arrays of figures are slots × variables."""

import copy
from dataclasses import replace

import numpy as np

from halfsample._analysis.reports.layers import ClassTotals, pair_keys, split_keys
from halfsample._base.types import Codes, Floats, Indices
from halfsample._inference.engine.design_effect import srs_variances
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.engine.run import estimate
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.ratios import DenominatorTotals
from halfsample._inference.totals.smooth import Tabulated
from halfsample._inference.variance.method import VarianceMethod

# A standard error below this share of what simple random sampling would give its ratios is only rounding.
_ROUNDING_OF_SRS_ERROR = 1e-8
# Where the values do not vary at all, a standard error below this share of the ratios themselves is only rounding.
_ROUNDING_OF_RATIOS = 1e-12
# A relative standard error below this is that of a control total.
_NO_CV = 1e-12
# The relative tolerance to which Σwy² equals Σwy for a variable of 0 and 1.
_BINARY = 1e-10

_MISSING_REPLICATES = (
    "The class is empty or the denominator is 0 in some replicates, so the standard error comes from the others, "
    "rescaled"
)


def estimated(sample: Sample, method: VarianceMethod, totals: ClassTotals, reuse_table: bool = True) -> Estimates:
    """The engine's estimates, with 0 for a standard error that is only rounding.

    The table cannot be reused by a method that needs totals by the units of another stage.
    """
    statistic = copy.copy(totals.statistic)
    if not reuse_table:
        statistic.table = None
    estimates = estimate(sample, method, statistic, statistic.domains)
    # A difference has two ratios for each variable.
    sums = statistic.residual_sums()
    by_ratio = (len(sums.ratios), -1, len(statistic.count_terms))
    srs_error = np.sqrt(sums.srs_variances().reshape(by_ratio).sum(axis=1)).ravel()
    size = np.abs(sums.ratios + statistic.centres).reshape(by_ratio).sum(axis=1).ravel()
    rounding = np.where(srs_error == 0, _ROUNDING_OF_RATIOS * size, _ROUNDING_OF_SRS_ERROR * srs_error)
    lacks_replicates = (estimates.missing_replicates > 0) & ~np.isnan(estimates.se)
    estimates = replace(estimates, se=np.where(estimates.se <= rounding, 0, estimates.se))
    return estimates.with_cautions({_MISSING_REPLICATES: lacks_replicates})


@np.errstate(all="ignore")
def sizes(sample: Sample, totals: ClassTotals) -> dict[str, Floats]:
    """The figures that do not depend on the variance method. Kish's loss from weighting is n Σw² / (Σw)²."""
    tabulated = Tabulated(totals.statistic, totals.table)
    n = totals.table.totals[:, totals.statistic.count_terms]
    weighted_n = totals.overall_totals[:, totals.weight_terms]
    variances, _ = srs_variances(tabulated, sample.weight, tabulated.estimates(), n.ravel())
    return {
        "n": n,
        "weighted_n": weighted_n,
        "se_srs": np.sqrt(variances).reshape(n.shape),
        "kish_loss": n * totals.overall_totals[:, totals.squared_weight_terms] / weighted_n**2,
    }


def is_binary(totals: ClassTotals) -> Floats:
    """1 for the mean of values that equal their squares, which is a proportion, and else 0."""
    statistic = totals.statistic
    squares = totals.overall_totals[:, totals.square_terms]
    values = totals.table.totals[:, statistic.numerators]
    is_mean = np.array([not ratio.x for ratio in statistic.ratio_columns])
    return (is_mean & np.isclose(squares, values, rtol=_BINARY, atol=0)).astype(np.float64)


def denominator_cv(sample: Sample, method: VarianceMethod, totals: ClassTotals) -> Floats:
    """The relative standard error of each ratio's denominator. Above 0.1 or 0.2, the ratio's own error is doubtful."""
    denominators = DenominatorTotals(totals.statistic)
    slots = totals.statistic.domains
    estimates = estimate(sample, method, denominators, slots)
    with np.errstate(all="ignore"):
        cv = (estimates.se / np.abs(estimates.estimate)).reshape(len(slots), -1)[:, denominators.place_of_ratio]
    return np.where(cv < _NO_CV, 0, cv)


def psu_counts(totals: ClassTotals, psu_of_unit: Codes) -> Floats:
    """How many PSUs hold the rows of each estimate."""
    return totals.table.count_groups(1, totals.statistic.count_terms, psu_of_unit)


def by_psu(totals: ClassTotals, psu_of_unit: Codes, *terms: int) -> tuple[Indices, Indices, Floats]:
    """The slot and the PSU of each such pair that has rows, in order, and the totals of some terms as terms × pairs."""
    table = totals.table
    slot_of_cell = np.repeat(np.arange(len(table.totals)), np.diff(table.starts))
    keys, pair_of_cell = np.unique(pair_keys(slot_of_cell, psu_of_unit[table.units]), return_inverse=True)
    sums = np.array([np.bincount(pair_of_cell, table.values[:, term], len(keys)) for term in terms], np.float64)
    return *split_keys(keys), sums


def segregation(classes: ClassTotals, parents: ClassTotals, psu_of_unit: Codes) -> Floats:
    """For each slot, the intraclass correlation of belonging to it, among the rows of its slot of `parents`.

    That is 1 − (the mean square within PSUs) / (the variance), for the indicator of the class. It is about 0 for a
    class that is spread over the PSUs at random, and 1 for a class of whole PSUs.
    """
    slot_count, parent_count = len(classes.table.totals), len(parents.table.totals)
    parent_of_slot = np.arange(slot_count) // (slot_count // parent_count)
    slots, psus, (class_rows,) = by_psu(classes, psu_of_unit, classes.all_rows_term)
    parent_slots, parent_psus, (parent_rows,) = by_psu(parents, psu_of_unit, parents.all_rows_term)
    same_psu = np.searchsorted(pair_keys(parent_slots, parent_psus), pair_keys(parent_of_slot[slots], psus))
    n = np.bincount(parent_slots, parent_rows, parent_count)[parent_of_slot]
    psu_count = np.bincount(parent_slots, parent_rows > 0, parent_count)[parent_of_slot]
    class_size = np.bincount(slots, class_rows, slot_count)
    within = np.bincount(slots, class_rows * (1 - class_rows / np.maximum(parent_rows[same_psu], 1)), slot_count)
    with np.errstate(all="ignore"):
        total = class_size * (1 - class_size / n)
        correlation = np.where(within == 0, 1, 1 - within / (n - psu_count) * (n - 1) / total)
    return np.where((class_size > 0) & (class_size < n) & (n > psu_count), correlation, np.nan)
