"""Tests of several degrees of freedom, and what else follows from a pooled model."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from inference.imputation.completed import COUNT, by_hand, completed, wide
from samples import assert_close, build, column, warned

FRAMES = completed()


def test_a_wald_test_of_one_coefficient_is_its_t_test():
    for count in (3, 8):
        model = wide(completed(count)).glm("v ~ u + x")
        assert_close(model.tests["statistic"], column(model, "statistic")[1:] ** 2)
        assert_close(model.tests.select("df2", "p_value"), model.to_polars()[1:].select("df", "p_value"))


@pytest.mark.parametrize("first", [False, True])
def test_the_wald_test_is_that_of_li_raghunathan_and_rubin(first):
    parts = [build("taylor", one).glm("v ~ u + kind") for one in FRAMES]
    estimates = np.array([column(one, "estimate")[1:] for one in parts])
    within = np.mean([one.vcov()[1:, 1:] for one in parts[: 1 if first else None]], axis=0)
    r, t = (1 + 1 / COUNT) * np.trace(np.linalg.solve(within, np.cov(estimates.T))) / 3, 3 * (COUNT - 1)
    statistic = estimates.mean(axis=0) @ np.linalg.solve(within, estimates.mean(axis=0)) / (3 * (1 + r))
    df = 1 / (1 / (4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2) + (1 + r) / (9 * 10 / 12))
    found = wide(FRAMES, sampling_variance="first" if first else "all").glm("v ~ u + kind").wald_test(["u", "kind"])
    assert_close(found.row(0)[1:], [statistic, 3, df, stats.f.sf(statistic, 3, df)], rtol=1e-8)


def test_the_tests_of_a_two_by_two_table_follow_from_pooled_contrasts():
    design = wide(FRAMES)
    table = design.crosstab("band", "group")
    tests, shares = {row[0]: row[1:] for row in table.tests.iter_rows()}, column(table, "estimate")
    assert_close(tests["pearson"][0], stats.chi2_contingency(216 * shares.reshape(2, 2), correction=False)[0])
    # The generalised design effect is that of the log odds ratio.
    slopes = np.array([1, -1, -1, 1]) / shares
    effect = slopes @ table.vcov() @ slopes / ((1 / shares).sum() / 216)
    assert_close([tests["rao_scott_1"][0], tests["rao_scott_2"][0]], tests["pearson"][0] / effect)
    assert_close(tests["rao_scott_2"][2], column(table.contrast(slopes), "df"))
    cells = [
        ((pl.col("band") == b) & (pl.col("group") == g)).alias(b + g) for b in ("high", "low") for g in ("men", "women")
    ]
    a, b, c, d = (pl.col(cell.meta.output_name()) for cell in cells)
    gap = design.statistic_of_totals(d - (c + d) * (b + d) / (a + b + c + d), totals=cells).contrast([1])
    # The table's test linearizes at the pooled table, and not at each imputation's.
    assert_close(
        [tests["wald"][0], tests["wald"][2]], [column(gap, "statistic")[0] ** 2, column(gap, "df")[0]], rtol=0.01
    )


def test_imputations_that_agree_give_the_tests_of_one():
    design, plain = wide([FRAMES[0]] * 3), build("taylor", FRAMES[0])
    assert design.crosstab("band", "kind").tests.equals(plain.crosstab("band", "kind").tests)
    assert_close(design.glm("v ~ kind").tests.row(0)[1:], plain.glm("v ~ kind").tests.row(0)[1:])


def test_ratios_r_squared_and_the_limits_of_predictions():
    def fit(design):
        return design.glm("band ~ u", family="binomial")

    model, parts, new = fit(wide(FRAMES)), [fit(build("taylor", one)) for one in FRAMES], pl.DataFrame({"u": [1.5]})
    assert_close(model.ratios().row(0)[1:4], np.exp(model.to_polars().select("estimate", "lower", "upper").row(1)))
    assert_close(model.r_squared, np.mean([one.r_squared for one in parts]))
    link = model.predict(new, scale="link")
    assert_close(column(link, "estimate"), column(model, "estimate") @ [1, 1.5])
    assert_close(column(model.predict(new), "upper"), stats.logistic.cdf(column(link, "upper")))


def test_the_comparison_of_standard_errors():
    model, parts = wide(FRAMES).glm("v ~ u"), [build("taylor", one.with_columns(w=1)).glm("v ~ u") for one in FRAMES]
    table = model.compare()
    assert_close(table["se_design"], [*by_hand(parts)[1], *column(model, "se")])
    assert_close(table["ratio_design"], table["se_design"] / np.tile(table["se_model"][:2], 2))


def test_terms_that_are_scaled_in_each_imputation_warn():
    with warned(r"scale\(u\) are set anew"):
        model = wide(FRAMES).glm("v ~ scale(u) + center(x)")
    assert len(model.notes) == 1
