import numpy as np
import polars as pl
import pytest

from analysis.statistics.plain import STANDARD, call, incomes
from samples import build, column, declare, refused

Y, INFINITE = pl.col("y"), pl.col("y") / (pl.col("stratum") > 0)
CASES = [
    *((call("quantile", "y", p), "p must") for p in (50, -0.1, np.nan, "0.5", None, True, [], [0.5, 0.5], [[0.5]])),
    (call("quantile", "y", rule="linear"), "rule must be one of.*hf7"),
    (call("quantile", "y", interval="logit"), "interval must be one of.*woodruff"),
    (call("quantile", "y", interval="percentile"), "needs bootstrap"),
    (call("quantile", "y", confidence=95), "confidence must"),
    *((call("quantile_shares", "y", p), "p must") for p in (0, 1, [0.6, 0.4])),
    *(
        (call(name, variables), pattern)
        for name in ("quantile", "variance", "gini", "quantile_shares", "quintile_share_ratio", "poverty_rate")
        for variables, pattern in [("kind", "numeric"), ("yy", "mean 'y'"), ([], "no column"), (INFINITE, "infinite")]
    ),
    (call("gini", "y", interval="woodruff"), "interval must"),
    (call("covariance", "y"), "at least two"),
    (call("correlation", ["y", "y"]), "'y' 2 times"),
    (call("correlation", ["y", "x"], given="kind"), "numeric"),
    (call("multiple_correlation", "y", []), "predictors names no column"),
    *((call("poverty_rate", "y", line=line), "line must") for line in (0, -1, np.inf, np.nan, "x")),
    (call("poverty_rate", "y", share_of_median=0), "share_of_median must"),
    (call("poverty_rate", "y", line=5, share_of_median=0.5), "fixed line"),
    (call("poverty_rate", "y", line=5, population="old"), "fixed line"),
    (call("poverty_gap", "y", line=5, rule="hf7"), "fixed line"),
    (call("poverty_rate", "y", population="x > 9"), "no median"),
    (call("poverty_rate", "y", population="x"), "population must be true or false"),
    (call("poverty_gap", "y", kind="total"), "kind must"),
    (call("mean", "y", standardize={"kind": {"a": 1, "b": 1}}), "no size for.*c"),
    (call("mean", "y", standardize={"kind": {"a": 1, "b": 1, "c": 0}}), "above 0"),
    (call("mean", "y", standardize={"kind": {"a": 1, "b": 1, "c": -1}}), "kind"),
    (call("mean", "y", standardize={"x": 5}), "one variable"),
    (call("mean", "y", standardize=STANDARD | {"group": {"men": 5, "women": 5}}), "one variable"),
    (call("mean", "y", standardize=STANDARD, deff=True), "no design effect"),
    (call("crosstab", "kind", "kind"), "different names"),
    (call("crosstab", "kind", "old", by="old"), "different names"),
    (call("crosstab", ["kind", "group"], "old"), "rows must be a column"),
    (call("t_test", "y", between="old", where="old"), "no two labels of 'old'"),
    (call("t_test", "y", between="old", by="old"), "'old'"),
    (call("t_test", "y", between=None), "between must"),
    *((call("statistic_of_totals", given), "polars expressions") for given in ("y / x", [], [Y, 1])),
    (call("statistic_of_totals", pl.lit(1)), "names no total"),
    (call("statistic_of_totals", Y.sum()), "mix the replicates"),
    (call("statistic_of_totals", Y / pl.len()), "mix the replicates"),
    (call("statistic_of_totals", [Y, Y * 2]), "alias"),
    (call("statistic_of_totals", Y / pl.col("xx")), "mean 'x'"),
    (call("statistic_of_totals", Y.str.len_chars()), "cannot compute"),
    (call("statistic_of_weights", "mean"), "Expected a function"),
    *((call("statistic_of_weights", lambda *_, one=one: one), "must give a number") for one in ("a", [], np.eye(2))),
    (call("statistic_of_weights", lambda frame, w: w[w > 0]), "at first"),
    (lambda design: design.mean("y", by="kind").contrast(pl.col("a") / pl.col("d")), "all the labels"),
    (lambda design: design.mean("y", by="kind").contrast(pl.col("a") / pl.col("b").max()), "mix the replicates"),
    (lambda design: design.mean("y", by="kind").contrast(pl.lit(1)), "names no estimate"),
    (lambda design: design.quantile("y", interval="woodruff").replicates(), "Woodruff"),
]


@pytest.fixture(scope="module")
def design():
    return build("brr", incomes())


@pytest.mark.parametrize(("estimate", "pattern"), CASES)
def test_bad_input_is_refused(design, estimate, pattern):
    with refused(pattern):
        estimate(design)


def test_what_needs_replicates_is_refused_without_them():
    with refused("needs replicates"):
        declare(incomes()).quantile("y", interval="t")
    with refused("cannot be linearized"):
        declare(incomes()).statistic_of_weights(lambda frame, w: w.sum())


def test_an_error_of_the_users_function_names_the_replicate(design):
    with pytest.raises(ZeroDivisionError, match="replicate 1"):
        design.statistic_of_weights(lambda frame, w: 1 / float(w.min()))


def test_a_selector_in_a_contrast_is_refused():
    with refused("."):
        declare(incomes()).mean("y", by="kind").contrast(pl.col("a") / pl.sum_horizontal(pl.all()))


def test_an_array_of_no_dimensions_is_an_order():
    assert column(declare(incomes()).quantile("y", np.array(0.5)), "p") == 0.5


def test_a_complex_number_from_a_function_is_refused():
    with refused("must give a number"):
        build("brr", incomes()).statistic_of_weights(lambda frame, w: np.complex128(1j))
