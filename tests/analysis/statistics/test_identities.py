import numpy as np
import polars as pl
import pytest
from scipy import stats

import halfsample as hs
from analysis.statistics.plain import RULES, allowing, arrays, incomes, table
from samples import assert_close, assert_same, build, column, declare, warned

NUMPY = "inverted_cdf averaged_inverted_cdf interpolated_inverted_cdf hazen weibull linear median_unbiased"
NUMPY = dict(zip(RULES, [*NUMPY.split(), "normal_unbiased"], strict=True))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("count", [1, 2, 5, 32, 33, 129, 256])
def test_quantiles_of_equal_weights_are_numpys(rule, count):
    y, p = np.random.default_rng(count).normal(size=count).round(1), np.arange(65) / 64
    frame = pl.DataFrame({"y": [*y, None, np.nan], "w": 0.1})
    with allowing():
        result = hs.Design(frame, weight="w").quantile("y", p, rule=rule)
    assert_close(column(result, "estimate"), np.quantile(y, p, method=NUMPY[rule]), atol=1e-12)


def test_moments_of_equal_weights_are_numpys():
    frame = incomes()
    design, matrix, pairs = hs.Design(frame), frame["x", "y", "z"].to_numpy().T, np.triu_indices(3, 1)
    assert_close(column(design.variance(["x", "y", "z"]), "estimate"), matrix.var(axis=1, ddof=1))
    assert_close(column(design.covariance(["x", "y", "z"]), "estimate"), np.cov(matrix)[pairs])
    result = design.correlation(["x", "y", "z"])
    assert_close(column(result, "estimate"), np.corrcoef(matrix)[pairs])
    assert list(column(result, "variable")) == ["x, y", "x, z", "y, z"]


@pytest.mark.parametrize("method", ["taylor", "fay"])
@pytest.mark.parametrize("name", ["quantile", "variance", "gini", "quantile_shares", "poverty_rate", "poverty_gap"])
def test_several_variables_give_what_each_gives_alone(name, method):
    estimate = getattr(build(method, incomes().with_columns(pl.col("z").exp())), name)
    both = estimate(["y", "z"], by="group").to_polars()
    for variable in "yz":
        assert both.filter(variable=variable).equals(estimate(variable, by="group").to_polars())


@pytest.mark.parametrize("method", ["taylor", "brr", "supplied"])
def test_a_formula_of_totals_can_be_a_ratio_a_mean_or_a_total(method):
    design = build(method, incomes())
    y, ones = pl.col("y"), pl.lit(1).alias("ones")
    for formula, expected in [
        (y / pl.col("x"), design.ratio("y", "x", by="group")),
        (y / pl.col("ones"), design.mean("y", by="group")),
        (y, design.total("y", by="group")),
    ]:
        assert_same(design.statistic_of_totals(formula, totals=ones, by="group"), expected)


@pytest.mark.parametrize("method", ["taylor", "brr", "supplied"])
def test_t_tests_are_contrasts_of_means(method):
    design = build(method, incomes())
    result, means = design.t_test("y", between="kind"), design.mean("y", by="kind")
    assert list(column(result, "contrast")) == ["b - a", "c - a", "c - b"]
    expected = means.contrast([[-1, 1, 0], [-1, 0, 1], [0, -1, 1]])
    assert_same(result, expected, ["estimate", "se", "lower", "upper", "df", "p_value"])
    assert_close(column(result, "p_value"), 2 * stats.t.sf(abs(column(result, "statistic")), column(result, "df")))


def test_a_function_of_the_weights_may_give_a_dict_and_spoil_its_arguments():
    def totals(frame, w):
        found = {name: w @ frame[name].to_numpy() for name in "yx"}
        w[:] = 0
        frame.drop_in_place("y")
        return found

    design = build("brr", incomes())
    result = design.statistic_of_weights(totals, by="group")
    assert_same(result, design.total(["y", "x"], by="group"))
    assert list(column(result, "variable")) == ["y", "x", "y", "x"]


def test_the_tests_of_a_table_are_those_of_each_domain_alone():
    frame = incomes()
    design, women = declare(frame), frame.filter(group="women")
    tests = design.crosstab("kind", "old", by="group").tests.filter(group="women")
    alone = design.crosstab("old", "kind", where="\"group\" = 'women'").tests
    assert_close(tests["statistic"], alone["statistic"])
    assert_close(tests["p_value"][1:], alone["p_value"][1:])
    counts = table(arrays(women), women["w"].to_numpy() * women.height / women["w"].sum())
    assert_close(tests["statistic"][0], stats.chi2_contingency(counts).statistic)


def test_a_table_with_an_empty_cell_or_one_row_says_so():
    design = declare(incomes())
    with warned("empty cells"):
        assert design.crosstab("kind", "old", where="kind <> 'a' OR old").tests["p_value"].null_count() == 1
    with warned("too small"):
        assert design.crosstab("kind", "old", where="kind = 'a'").tests["p_value"].is_null().all()


def test_a_formula_has_its_slope_at_a_total_that_is_zero_but_for_rounding():
    y, w = pl.col("y"), pl.col("w")
    design = declare(incomes().with_columns(y=y - (y * w).sum() / w.sum(), one=1.0))
    result = design.statistic_of_totals((y + pl.col("one")) / pl.col("one"))
    assert_close(column(result, "se"), column(design.mean("y"), "se"), 1e-6)


def test_a_selector_beside_a_named_total_sees_every_total():
    result = declare(incomes()).statistic_of_totals(pl.col("y") / pl.sum_horizontal(pl.all()), totals=["y", "x"])
    expected = declare(incomes()).ratio("y", pl.col("x") + pl.col("y"))
    assert_close(column(result, "estimate"), column(expected, "estimate"))
