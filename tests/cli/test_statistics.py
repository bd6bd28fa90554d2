import io

import polars as pl
import pytest

from analysis.statistics.plain import call
from samples import assert_close, declare, survey

ESTIMATE = "estimate survey.csv --weight w --strata stratum --psu psu"
NUMBERS = ["estimate", "se", "lower", "upper", "df", "n"]


def printed(finished):
    assert (finished.status, finished.err) == (0, "")
    return pl.read_csv(io.StringIO(finished.out))


@pytest.mark.parametrize("replicated", [False, True])
@pytest.mark.parametrize(
    ("options", "estimate"),
    [
        ("--quantile y", call("quantile", "y")),
        ("--quantile y --quantile x --p 0.6 --p 0.3", call("quantile", ["y", "x"], [0.6, 0.3])),
        ("--quantile y --interval woodruff", call("quantile", "y", interval="woodruff")),
        ("--variance y --interval normal", call("variance", "y", interval="normal")),
        ("--standard-deviation y", call("standard_deviation", "y")),
        ("--correlation y --correlation x --correlation w", call("correlation", ["y", "x", "w"])),
        ("--gini y", call("gini", "y")),
        ("--quintile-share-ratio y", call("quintile_share_ratio", "y")),
        ("--poverty-rate y", call("poverty_rate", "y")),
        ("--poverty-rate y --line 9 --interval wilson", call("poverty_rate", "y", line=9, interval="wilson")),
        ("--poverty-gap y --line 9", call("poverty_gap", "y", line=9)),
    ],
)
def test_each_measure_is_that_of_the_library(run, options, estimate, replicated):
    design, method = (declare(survey()).brr(), "brr") if replicated else (declare(survey()), "taylor")
    table = printed(
        run(f"{ESTIMATE} {options} --method {method} --by group --where x>1.1 --confidence 0.9 --format csv")
    )
    expected = estimate(design, by="group", where="x > 1.1", confidence=0.9).to_polars()
    assert_close(table[NUMBERS].to_numpy(), expected[NUMBERS].to_numpy())
    assert set(table["measure"]) == {options.split()[0][2:].replace("-", "_")}


def test_measures_stack_with_their_labels_first(run):
    table = printed(run(f"{ESTIMATE} --mean y --proportion group --quantile y --p 0.4 --gini y --deff --format csv"))
    assert table.columns == ["measure", "variable", "level", "p", *NUMBERS, "deff"]
    assert table["p"].to_list() == [None, None, None, 0.4, None]
    assert table["deff"].is_null().to_list() == [False, False, False, True, True]


def test_the_table_names_the_rule_and_the_line(run):
    out = run(f"{ESTIMATE} --quantile y --poverty-rate y").out
    assert "inverse_cdf" in out
    assert "60% of the median of the whole sample" in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--mean y --p 0.5", "--p is for --quantile."),
        ("--gini y --line 5", "--line is for --poverty-rate or --poverty-gap."),
        ("--gini y --line 0", "--line is for"),
        ("--gini y --deff", "--deff is for --mean"),
        ("--mean y --interval woodruff", "--interval woodruff is for --quantile."),
        ("--poverty-gap y --interval logit", "--interval logit is for --proportion or --poverty-rate."),
        ("--quantile y --interval t", "needs replicates"),
        ("--quantile y --p 50", "p must be a number in [0, 1]"),
        ("--poverty-rate y --line nan", "line must be a number"),
        ("--correlation y", "at least two"),
        ("--gini kind", "must be numeric"),
    ],
)
def test_bad_options_and_those_with_no_effect_are_refused(run, options, message):
    finished = run(f"{ESTIMATE} {options}")
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err
