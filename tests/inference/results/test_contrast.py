import numpy as np
import polars as pl
import pytest
from scipy import stats

from samples import (
    PSU,
    STRATUM,
    assert_close,
    assert_same,
    build,
    column,
    declare,
    estimate,
    every_estimator,
    every_method,
    refused,
    survey,
    warned,
)

GAP = {"women": 1, "men": -1}
TESTED = ["estimate", "se", "lower", "upper", "statistic", "p_value", "df"]


@every_method
@every_estimator
def test_linear_combinations(method, estimator):
    result = estimate(build(method, survey()), estimator, by="group")
    matrix = np.random.default_rng(0).normal(size=(3, result.to_polars().height))
    contrast = result.contrast(matrix)
    value, covariance, df = matrix @ column(result, "estimate"), matrix @ result.vcov() @ matrix.T, column(result, "df")
    se = np.sqrt(np.diag(covariance))
    reach = stats.t.ppf(0.975, df[0]) * se
    expected = [value, se, value - reach, value + reach, value / se, 2 * stats.t.sf(abs(value / se), df[0])]
    assert contrast.to_polars().columns == ["contrast", *TESTED]
    assert_close(contrast.to_polars()[TESTED[:-1]].to_numpy().T, expected)
    assert_close(contrast.vcov(), covariance)


@every_method
def test_a_difference_of_means_is_the_mean_of_the_difference(method):
    design = build(method, survey())
    contrast = design.mean(["y", "x"], by="group").contrast({"y": 1, "x": -2})
    direct = design.mean(pl.col("y") - 2 * pl.col("x"), by="group")
    assert_same(contrast, direct, ["estimate", "se", "lower", "upper", "df"])
    assert contrast.to_polars()["group", "contrast"].rows() == [("men", "y - 2 × x"), ("women", "y - 2 × x")]


def test_labels_give_a_contrast_for_each_other_row_in_the_results_order():
    result = declare(survey()).mean(["y", "x"], by=["group", "kind"])
    contrast = result.contrast(GAP)
    assert contrast.to_polars()[:, :3].rows() == [(kind, name, "women - men") for kind in "abc" for name in "yx"]
    assert_same(contrast, result.contrast(np.hstack([-np.eye(6), np.eye(6)])), TESTED)


def test_contrasts_may_be_named():
    result = declare(survey()).total("y", by="group")
    named = result.contrast({"sum": [1, 1], "gap": [-1, 1]})
    assert list(column(named, "contrast")) == ["sum", "gap"]
    assert_same(named, result.contrast([[1, 1], [-1, 1]]), TESTED)


@pytest.mark.parametrize("method", ["taylor", "fay"])
def test_a_difference_of_differences(method):
    result = build(method, survey()).mean("y", by=["group", "kind"])
    twice = result.contrast(GAP).contrast({"a": 1, "c": -1})
    assert_same(twice, result.contrast([-1, 0, 1, 1, 0, -1]), TESTED)


def test_null_is_a_label():
    design = declare(survey())
    contrast = design.mean("y", by=pl.col("group").replace("men", None)).contrast({"women": 1, None: -1})
    assert_same(contrast, design.mean("y", by="group").contrast(GAP), TESTED)


def test_labels_in_two_columns_need_over():
    result = declare(survey()).total("y", by=["stratum", "psu"])
    with refused("stratum and psu.*over="):
        result.contrast({0: 1, 1: -1})
    assert result.contrast({0: 1, 1: -1}, over="psu").to_polars()["stratum"].to_list() == list(range(9))


@pytest.mark.parametrize("method", ["taylor", "fay"])
def test_the_df_counts_the_psus_of_the_domains_involved(method):
    result = build(method, survey()).mean("y", by=STRATUM // 2)
    assert list(column(result.contrast([[1, -1, 0, 0, 0], [1, 0, 0, 0, -1], [1] * 5]), "df")) == [4, 3, 9]


def test_a_normal_interval_gives_a_normal_test_at_the_same_confidence():
    contrast = declare(survey()).mean("y", by="group", interval="normal", confidence=0.8).contrast(GAP)
    value, se = column(contrast, "estimate"), column(contrast, "se")
    assert_close(column(contrast, "p_value"), 2 * stats.norm.sf(abs(value / se)))
    assert_close(column(contrast, "lower"), value + stats.norm.ppf(0.1) * se)


@every_method
def test_an_estimate_without_an_error_spoils_only_its_own_contrasts(method):
    design, label = build(method, survey()), pl.when((STRATUM == 0) & (PSU == 0)).then(pl.lit("one")).otherwise("group")
    with warned("one PSU"):
        result = design.mean("y", by=label.alias("label"))
    with warned("the contrast has none"):
        contrast = result.contrast([[1, -1, 0], [1, 0, -1]])
    nulls = contrast.to_polars().select(pl.col("estimate", "se", "lower", "p_value").is_null())
    assert nulls.rows() == [(False, True, True, True), (False,) * 4]


@pytest.mark.parametrize(
    ("coefficients", "over", "cause"),
    [
        ([1, -1, 0], None, "each of the result's 2 rows"),
        ([0, 0], None, "not all 0"),
        ([1, np.nan], None, "finite"),
        ([[1, -1], [1]], None, "one length"),
        ("women - men", None, "numbers"),
        ({}, None, "numbers"),
        ({"women": 1, "boys": -1}, None, "No column has.*'boys'"),
        (GAP, "variable", "'variable' does not have"),
        (GAP, "groups", "Did you mean 'group'"),
        ([1, -1], "group", "a number for each label"),
    ],
)
def test_bad_coefficients_are_refused(coefficients, over, cause):
    with refused(cause):
        declare(survey()).mean("y", by="group").contrast(coefficients, over=over)


def test_a_cell_that_lacks_a_label_is_named():
    where = (pl.col("kind") != "b") | (pl.col("group") == "men")
    with refused("kind='b'"):
        declare(survey()).mean("y", by=["kind", "group"], where=where).contrast(GAP)


@pytest.mark.parametrize("method", ["taylor", "bootstrap"])
def test_a_contrast_that_is_0_but_for_rounding_is_not_significant(method):
    result = build(method, survey()).mean(["y", (pl.col("y") * 3).alias("triple")])
    assert not column(result.contrast([3, -1]), "p_value")[0] < 0.5


def test_contrasts_nest_three_deep():
    result = declare(survey()).total("y", by=["group", "kind", PSU == 1])
    thrice = result.contrast({"men": 1, "women": -1}).contrast({"a": 1, "b": -1}).contrast({True: 1, False: -1})
    assert_same(thrice, result.contrast(np.kron(np.kron([1, -1], [1, -1, 0]), [-1, 1])), ["estimate", "se"])
