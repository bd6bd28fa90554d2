import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import halfsample as hs
from samples import (
    PSU,
    STRATUM,
    assert_close,
    build,
    column,
    declare,
    estimate,
    every_estimator,
    every_method,
    from_columns,
    refused,
    survey,
    warned,
    with_replicates,
)

confidences = pytest.mark.parametrize("confidence", [0.8, 0.95])


def limits(result):
    return np.array([column(result, "lower"), column(result, "upper")])


def tails(confidence):
    return np.array([[1 - confidence], [1 + confidence]]) / 2


def shares(method, **options):
    result = build(method, survey()).proportion("kind", by="group", **options)
    return limits(result), *(column(result, name) for name in ("estimate", "se", "df", "n"))


@every_estimator
@confidences
@pytest.mark.parametrize(("interval", "reference"), [("t", stats.t(9)), ("normal", stats.norm)])
def test_symmetric_intervals(estimator, confidence, interval, reference):
    result = estimate(declare(survey()), estimator, interval=interval, confidence=confidence)
    assert_close(limits(result), column(result, "estimate") + reference.ppf(tails(confidence)) * column(result, "se"))


@every_method
def test_proportions_get_a_95_percent_logit_interval_by_default(method):
    found, p, se, df, _ = shares(method)
    assert_close(found, special.expit(special.logit(p) + stats.t.ppf(tails(0.95), df) * se / (p * (1 - p))))


@confidences
def test_wilson_limits_solve_the_score_equation(confidence):
    found, p, se, df, _ = shares("taylor", interval="wilson", confidence=confidence)
    size = p * (1 - p) / se**2
    assert_close((found - p) / np.sqrt(found * (1 - found) / size), stats.t.ppf(tails(confidence), df))


@confidences
def test_korn_graubard_limits_use_an_effective_size_of_at_most_n(confidence):
    found, p, se, df, n = shares("taylor", interval="korn_graubard", confidence=confidence)
    low, high = tails(confidence)
    effective = p * (1 - p) / se**2 * (stats.t.ppf(low, n - 1) / stats.t.ppf(low, df)) ** 2
    assert (effective > n).any()
    assert (effective < n).any()
    yes, no = np.minimum(effective, n) * [p, 1 - p]
    assert_close(found, [stats.beta.ppf(low, yes, no + 1), stats.beta.ppf(high, yes + 1, no)])


@pytest.mark.parametrize("interval", ["logit", "wilson", "korn_graubard", "t", "normal"])
def test_the_interval_of_a_rare_level_stays_from_0_to_1(interval):
    result = hs.Design(pl.DataFrame({"rare": [True] + [False] * 19})).proportion("rare", interval=interval)
    (lower, upper), p = limits(result), column(result, "estimate")
    assert ((lower >= 0) & (lower < p) & (p < upper) & (upper <= 1)).all()


@every_estimator
@pytest.mark.parametrize("center", ["full", "mean"])
@pytest.mark.parametrize(
    ("count", "confidence", "ranks"), [(1000, 0.95, [25, 975]), (200, 0.9, [10, 190]), (40, 0.95, [1, 39])]
)
def test_percentile_limits_are_sorted_replicates(estimator, center, count, confidence, ranks):
    design = declare(survey()).bootstrap(count, seed=1, center=center)
    result = estimate(design, estimator, by="group", interval="percentile", confidence=confidence)
    for each in (result, result.contrast({"men": 1, "women": -1})):
        assert_close(limits(each), np.sort(each.replicates(), axis=0)[np.array(ranks) - 1])


def test_percentile_limits_from_supplied_weights():
    design = declare(survey()).bootstrap(80, seed=1)
    supplied = from_columns(with_replicates(survey(), design), method="bootstrap")
    assert_close(*(limits(each.mean("y", interval="percentile")) for each in (supplied, design)))


def test_percentile_limits_rank_the_replicates_that_exist():
    design = declare(survey((3,) * 4)).bootstrap(400, seed=1)
    with warned("domain is empty"):
        result = design.mean("y", where=(STRATUM == 0) & (PSU < 2), interval="percentile", confidence=0.4)
    replicates = result.replicates()[~np.isnan(result.replicates())]
    assert_close(limits(result), np.quantile(replicates, tails(0.4), method="inverted_cdf"))


@pytest.mark.parametrize("method", ["taylor", "brr", "delete_one", "sdr"])
def test_percentile_limits_need_the_bootstrap(method):
    with refused("needs bootstrap replicates"):
        build(method, survey()).mean("y", interval="percentile")


def test_percentile_limits_need_a_replicate_in_each_tail():
    with refused("needs 40 replicates, and there are 39"):
        declare(survey()).bootstrap(39, seed=1).mean("y", interval="percentile")


def test_replicates_with_the_wrong_spread_give_a_warning():
    with warned("0.5 times.*too narrow"):
        build("naive", survey()).mean("y", interval="percentile")
    columns = with_replicates(survey(), build("bootstrap", survey()))
    with warned("2 times.*too wide"):
        from_columns(columns, method="bootstrap", scale=1 / 100).mean("y", interval="percentile")
