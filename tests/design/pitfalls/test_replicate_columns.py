"""Replicate weights as agencies ship them, and the options that describe them."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import oracles
from samples import (
    STRATUM,
    assert_close,
    assert_same,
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

REPLICATES = pl.col(r"^rep_\d+$")


@pytest.fixture
def frame():
    """With the 12 replicates of BRR."""
    return with_replicates(survey(), declare(survey()).brr())


@pytest.mark.parametrize(
    ("weight", "pattern"), [("w", r"rep_\d+"), ("rep_0", r"rep_\d+"), ("rep_", r"rep_\d*"), ("w", r"^rep_[0-9]+$")]
)
def test_a_pattern_takes_whole_names_in_the_order_of_their_numbers(frame, weight, pattern):
    crowded = frame.rename({"w": weight}).with_columns(rep_1_flag=1, old_rep_13=1, rep=1)
    design = from_columns(crowded.select(sorted(crowded.columns)), weight=weight, replicates=pattern, method="brr")
    assert design.weights().drop("weight").equals(frame.select(REPLICATES))


def test_numbers_may_be_padded_and_follow_a_year(frame):
    renamed = frame.rename({f"rep_{number}": f"w2020_{number:02}" for number in range(1, 13)})
    design = from_columns(renamed.select(renamed.columns[::-1]), replicates=r"w2020_\d+", method="brr")
    assert design.weights().drop("weight").equals(frame.select(REPLICATES))


def test_a_flag_that_the_pattern_takes_in_is_refused(frame):
    with refused("also matches rep_, with no number"):
        from_columns(frame.with_columns(rep_=1), replicates="rep_.*", method="brr")


def test_a_replicate_numbered_0_is_queried(frame):
    with warned("'rep_0' is taken as a replicate"):
        from_columns(frame.with_columns(rep_0="w"), method="brr")


def test_two_series_of_replicates_are_queried(frame):
    with warned("more than one series"):
        from_columns(frame.with_columns(REPLICATES.name.prefix("h")), replicates=r"h?rep_\d+", method="brr")


@pytest.mark.parametrize(("lost", "cause"), [(["rep_1"], "1 number: 1[.]"), (["rep_3", "rep_10"], "2 numbers: 3; 10")])
def test_gaps_in_the_numbering_are_refused(frame, lost, cause):
    with refused(cause):
        from_columns(frame.drop(lost), method="brr")


@pytest.mark.parametrize("pattern", ["rep_", "REP_"])
def test_a_pattern_that_nearly_matches_shows_the_names(frame, pattern):
    with refused("come close: rep_1"):
        from_columns(frame, replicates=pattern, method="brr")


def test_the_main_weight_is_not_a_replicate(frame):
    with refused("main weight 'w'"):
        from_columns(frame, replicates=["w", "rep_1", "rep_2"], method="brr")


@every_estimator
def test_negative_replicate_weights_and_main_weights_of_0_are_used_as_they_are(frame, estimator):
    frame = frame.with_columns(REPLICATES * 1.2 - pl.col("w") * 0.2, w=pl.col("w") * (pl.col("x") > 1.1))
    weights = frame.select(REPLICATES).to_numpy().T
    assert weights.min() < 0 == frame["w"].min()
    result = estimate(from_columns(frame, method="brr"), estimator)
    assert_close(result.replicates(), oracles.statistic(frame, estimator, weights))
    assert set(column(result, "n")) == {(frame["w"] > 0).sum()}


@pytest.mark.parametrize("supplied", [False, True])
@pytest.mark.parametrize(
    ("value", "fault"), [(-1, "negative"), (None, "missing"), (np.nan, "missing"), (np.inf, "infinite")]
)
def test_bad_main_weights_are_counted(frame, supplied, value, fault):
    frame = frame.with_columns(w=pl.when(STRATUM == 3).then(value).otherwise("w"))
    with refused(f"'w' is {fault} in 24 rows"):
        from_columns(frame, method="brr") if supplied else declare(frame)


@every_estimator
def test_multipliers_are_noticed_and_can_be_declared(frame, estimator):
    multipliers = frame.with_columns(REPLICATES / pl.col("w"))
    with warned("multipliers=True"):
        from_columns(multipliers, method="brr")
    declared = from_columns(multipliers, method="brr", multipliers=True)
    assert_same(estimate(declared, estimator), estimate(from_columns(frame, method="brr"), estimator))


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (REPLICATES * 100, {}, r"about 9\d\.\d times.*another scale"),
        (REPLICATES / 2, {}, r"about 0\.4\d+ times.*another scale"),
        (pl.col("rep_7") * 100, {}, "far more or less.*rep_7"),
        (pl.col("rep_7") * 0, {}, "far more or less.*rep_7"),
        (REPLICATES, {"multipliers": True}, "another scale"),
    ],
)
def test_replicates_on_another_scale_are_noticed(frame, change, options, cause):
    with warned(cause):
        from_columns(frame.with_columns(change), method="brr", **options)


@every_estimator
@pytest.mark.parametrize(("kind", "blank"), [(pl.Float64, None), (pl.Float32, np.nan), (pl.Int32, None)])
def test_blank_replicate_weights_are_an_error_unless_they_mean_0(frame, estimator, kind, blank):
    frame = frame.with_columns(REPLICATES.cast(kind))
    blanked = frame.with_columns(REPLICATES.replace(0, blank))
    with refused(r"missing in: rep_1 \(108 rows\).*missing_as_zero=True"):
        from_columns(blanked, method="brr")
    design = from_columns(blanked, method="brr", missing_as_zero=True)
    assert_same(estimate(design, estimator), estimate(from_columns(frame, method="brr"), estimator))
    assert design.weights().equals(from_columns(frame, method="brr").weights())


def test_infinite_replicate_weights_are_refused(frame):
    with refused("infinite in: rep_5"):
        from_columns(frame.with_columns(pl.col("rep_5").replace(0, -np.inf)), method="brr", missing_as_zero=True)


@every_estimator
@pytest.mark.parametrize("options", [{}, {"method": "jk1"}, {"center": "mean"}], ids=str)
def test_doubling_the_scale_doubles_every_variance(frame, estimator, options):
    single, double = (
        estimate(from_columns(frame, scale=scale, **options), estimator, by="group", interval="t", deff=True)
        for scale in (0.05, 0.1)
    )
    assert_close(double.vcov(), 2 * single.vcov())
    assert_close(column(double, "deff"), 2 * column(single, "deff"))
    gaps = [result.contrast({"women": 1, "men": -1}) for result in (single, double)]
    for one, two in ((single, double), gaps):
        assert_close(column(two, "se"), np.sqrt(2) * column(one, "se"))
        widths = [column(result, "upper") - column(result, "lower") for result in (one, two)]
        assert_close(widths[1], np.sqrt(2) * widths[0])
    assert_close(column(gaps[1], "p_value"), 2 * stats.t.sf(np.abs(column(gaps[0], "statistic")) / np.sqrt(2), 11))


@every_estimator
@pytest.mark.parametrize("center", ["full", "mean"])
def test_the_centre_takes_effect(frame, estimator, center):
    frame, scale = frame.drop("rep_11", "rep_12"), np.linspace(0.05, 0.2, 10)
    full = oracles.statistic(frame, estimator, frame["w"].to_numpy())
    replicates = oracles.statistic(frame, estimator, frame.select(REPLICATES).to_numpy().T)
    result = estimate(from_columns(frame, scale=scale, center=center), estimator)
    expected = oracles.replicated(full, replicates, scale, center)
    assert_close(column(result, "se") ** 2, np.diag(expected))
    assert_close(column(result.contrast(np.eye(len(full))), "se") ** 2, np.diag(expected))


@every_method
@every_estimator
@pytest.mark.parametrize("df", [7.5, np.inf])
def test_the_df_takes_effect_in_every_interval_and_test(method, estimator, df):
    design = build(method, survey(), df=df)
    result = estimate(design, estimator, by="group", interval="t")
    gap = result.contrast({"women": 1, "men": -1})
    assert design.df == df
    for each in (result, gap):
        assert set(column(each, "df")) == {df}
        assert_close(column(each, "upper") - column(each, "estimate"), stats.t.ppf(0.975, df) * column(each, "se"))
    assert_close(column(gap, "p_value"), 2 * stats.t.sf(np.abs(column(gap, "estimate") / column(gap, "se")), df))
