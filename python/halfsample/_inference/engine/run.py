"""From a statistic to its estimates and standard errors, under any variance method."""

import numpy as np

from halfsample._base.limits import check_replicated
from halfsample._base.types import Deff, Mask
from halfsample._data.rows.groups import Groups
from halfsample._inference.engine.design_effect import with_deff
from halfsample._inference.engine.direct import RowStatistic
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.engine.evaluation import Evaluation, evaluate_on_rows, evaluate_smooth, tabulate_by_unit
from halfsample._inference.engine.rounding import fixed_by_calibration, has_tiny_error, recentred
from halfsample._inference.engine.single_psu import in_one_psu
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.smooth import SmoothStatistic, Tabulated
from halfsample._inference.variance.df import SampleSizes
from halfsample._inference.variance.method import VarianceMethod

Statistic = SmoothStatistic | RowStatistic


def estimate(
    sample: Sample, method: VarianceMethod, statistic: Statistic, domains: Groups, deff: Deff = False
) -> Estimates:
    if isinstance(statistic, RowStatistic):
        return _estimate_on_rows(sample, method, statistic, domains)
    tabulated, sizes = _tabulate_and_count(sample, method, statistic, domains)
    evaluation = evaluate_smooth(sample, method, tabulated)
    one_psu = np.zeros(len(sizes.n), np.bool_)
    if statistic.scale_free:
        tiny_error = has_tiny_error(evaluation)
        one_psu = in_one_psu(sample, method, statistic, domains, sizes, tiny_error, jumps=False)
        if centred := recentred(statistic, evaluation, tiny_error & ~one_psu):
            # The first replicates make room for the new ones.
            del evaluation
            evaluation = evaluate_smooth(sample, method, tabulate_by_unit(sample, method, centred))
    evaluation.variances[fixed_by_calibration(sample, tabulated, evaluation, sizes.n)] = 0
    estimates = _with_reasons(sample, method, evaluation, sizes, one_psu, statistic.least_rows, statistic.why_undefined)
    if not deff:
        return estimates
    variances = np.where(np.isnan(estimates.se), np.nan, evaluation.variances)
    return with_deff(estimates, tabulated, sample.weight, evaluation.values, variances, deff)


def _estimate_on_rows(sample: Sample, method: VarianceMethod, statistic: RowStatistic, domains: Groups) -> Estimates:
    counter = statistic.row_counter
    _, sizes = _tabulate_and_count(sample, method, counter, domains)
    evaluation = evaluate_on_rows(sample, method, statistic)
    one_psu = np.zeros(len(sizes.n), np.bool_)
    if counter.scale_free:
        one_psu = in_one_psu(sample, method, counter, domains, sizes, has_tiny_error(evaluation), statistic.jumps)
    estimates = _with_reasons(sample, method, evaluation, sizes, one_psu, counter.least_rows, statistic.why_undefined)
    return estimates.with_cautions({text: which.ravel() for text, which in statistic.cautions().items()})


def _tabulate_and_count(
    sample: Sample, method: VarianceMethod, statistic: SmoothStatistic, domains: Groups
) -> tuple[Tabulated, SampleSizes]:
    check_replicated(len(domains) * len(statistic.count_terms), method.replicate_count)
    tabulated = tabulate_by_unit(sample, method, statistic)
    return tabulated, SampleSizes(sample, method, tabulated)


def _with_reasons(
    sample: Sample,
    method: VarianceMethod,
    evaluation: Evaluation,
    sizes: SampleSizes,
    one_psu: Mask,
    least_rows: int,
    why_undefined: str,
) -> Estimates:
    """The estimates with NaN for each number that cannot be given, and a caution that says why."""
    values, n = evaluation.values.ravel(), sizes.n
    # The total of an empty domain exists, and is 0.
    exists = np.isfinite(values) & ((n == 0) | (n >= least_rows))
    mostly_lonely, only_lonely = _lonely_beyond_the_average(sample, method, sizes)
    se = np.sqrt(np.where(~exists | one_psu | only_lonely, np.nan, evaluation.variances))
    cautions = {
        "There are no rows with a value and a non-zero weight": n == 0,
        why_undefined: ~exists & (n > 0),
        "All the rows lie in one PSU, so there is no standard error": exists & one_psu,
        "No replicate or stratum is left to give a standard error": exists & ~one_psu & np.isnan(se),
        "Lonely PSUs are more common here than in the whole design, so averaging them over all the replicates "
        "understates the standard error. Linearization averages within the domain": mostly_lonely & ~np.isnan(se),
    }
    return Estimates(
        estimate=np.where(exists, values, np.nan),
        se=se,
        df=sizes.df(),
        missing_replicates=evaluation.missing_replicates,
        spread=evaluation.spread,
        membership=sizes.membership,
        extras={"n": n},
        cautions=cautions,
    )


def _lonely_beyond_the_average(sample: Sample, method: VarianceMethod, sizes: SampleSizes) -> tuple[Mask, Mask]:
    """The estimates with a greater share of lonely strata than the whole design has, and those with no other strata.

    With lonely_psu="average", replicates make up for the lonely strata by one factor, which suits the whole design.
    """
    structure = sample.structure
    if not (structure and structure.lonely_psu == "average" and method.replicate_count):
        none = np.zeros(len(sizes.n), np.bool_)
        return none, none
    is_lonely = structure.first.lonely
    lonely_strata = sizes.count_strata(is_lonely)
    other_strata = sizes.count_strata(~is_lonely)
    has_greater_share = lonely_strata * (~is_lonely).sum() > other_strata * is_lonely.sum()
    return has_greater_share, (lonely_strata > 0) & (other_strata == 0)
