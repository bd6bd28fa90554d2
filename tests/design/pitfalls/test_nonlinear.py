"""The pitfalls of domains, weights and precision, for the statistics that are not linear."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import halfsample as hs
from analysis.statistics import plain
from analysis.statistics.plain import JUMPING, MOMENTS, RULES, SMOOTH, STATISTICS, allowing, each, incomes, loop
from samples import PSU, STRATUM, assert_close, assert_same, build, column, declare, from_columns, refused, warned

Y, NUMBERS = pl.col("y"), ["estimate", "se", "lower", "upper", "df"]
CALLS = {name: call for name, (call, _) in (SMOOTH | JUMPING).items()} | {"quantile": plain.call("quantile", "y")}
TABLES = {"cells", "row_shares", "column_shares", "standardized_proportion"}
RELATIVE = {"rate", "gap", "median_gap"}
FRAME = incomes()
both_ways = pytest.mark.parametrize("method", ["taylor", "fay"])


def without(*names):
    """Also leaves out the statistics that share their handling of rows with another."""
    alike = {"standard_deviation", "covariance", "correlation", "standardized_ratio", "column_shares", "share_ratio"}
    alike |= {"fixed_gap", "fixed_median_gap", "multiple", "standardized_proportion"}
    return [name for name in CALLS if name not in {*names, *alike}]


@both_ways
@each(without())
def test_where_subset_and_by_agree_when_psus_are_empty(name, method):
    frame = FRAME.with_columns(inside=(STRATUM > 2) | (PSU == 0))
    design = build(method, frame)
    result = CALLS[name](design, where="inside")
    assert_same(CALLS[name](design.subset("inside")), result, NUMBERS)
    with allowing():
        cell = CALLS[name](design, by="inside").to_polars().filter("inside")
    assert_close(cell[NUMBERS].to_numpy(), result.to_polars()[NUMBERS].to_numpy())


@both_ways
@each(without(*TABLES))
def test_nan_and_null_leave_a_domain(name, method):
    first, low = (STRATUM == 0) & (PSU == 0), pl.col("x") < 1.2
    holed = FRAME.with_columns(y=pl.when(first).then(None).when(low).then(np.nan).otherwise(Y))
    options = {"population": ~first & ~low} if name in RELATIVE else {}
    expected = CALLS[name](build(method, FRAME), where=~first & ~low, **options)
    result = CALLS[name](build(method, holed), where=~first & ~low if name == "contrast" else None)
    assert_same(result, expected, NUMBERS if name in ("contrast", "t_test") else [*NUMBERS, "n"])


@pytest.mark.parametrize("method", ["taylor", "fay", "supplied"])
@each(without(*RELATIVE))
def test_a_domain_in_one_psu_has_no_standard_error(name, method):
    with warned("one PSU|no standard error"), allowing("rescaled"):
        result = CALLS[name](build(method, incomes(rows=60)), where=(STRATUM == 0) & (PSU == 1)).to_polars()
    assert result["estimate"].is_finite().all(ignore_nulls=False)
    assert result["se"].is_null().all()


@both_ways
@each(sorted(RELATIVE))
def test_a_domain_in_one_psu_has_no_standard_error_from_the_line_alone(name, method):
    with warned("one PSU"):
        result = CALLS[name](build(method, incomes(rows=60)), where=(STRATUM == 0) & (PSU == 1), share_of_median=1.5)
    assert np.isnan(column(result, "se")).all()


@both_ways
@each(without("t_test", "contrast"))
def test_an_empty_domain_has_null_and_no_domains_have_no_rows(name, method):
    design = build(method, FRAME)
    with warned("no rows"):
        assert CALLS[name](design, where="x > 9").to_polars()["estimate"].is_null().all()
    with warned("result is empty"):
        result = CALLS[name](design, where="x > 9", by="group")
    assert result.to_polars().is_empty()
    assert result.vcov().shape == (0, 0)
    assert "estimate" in repr(result)


@both_ways
@each(without("t_test"))
def test_one_row_has_no_standard_error(name, method):
    with warned("."):
        result = CALLS[name](build(method, FRAME), where=Y.eq(Y.min())).to_polars()
    assert result["se"].is_null().all()
    assert name not in MOMENTS or result["estimate"].is_null().all()


@each(["variance", "correlation", "gini", "shares", "rate", "fixed_gap", "hf7", "of_totals", "contrast"])
def test_a_domain_that_some_replicates_lack_uses_the_others(name):
    design, rows = build("brr", FRAME), (FRAME["stratum"] < 2) & (FRAME["psu"] == 0)
    with warned("in 3 of the 12 replicates"):
        result = STATISTICS[name][0](design, where=pl.lit(rows))
    weights = design.weights().to_numpy().T
    values = loop([name], FRAME, weights[weights @ rows.to_numpy() > 0], [rows.to_numpy()])[name]
    assert_close(column(result, "se"), np.sqrt(((values[1:] - values[0]) ** 2).mean(axis=0)), 1e-8)


@both_ways
@each(without())
def test_rescaling_the_weights_changes_nothing(name, method):
    expected = CALLS[name](build(method, FRAME))
    for factor in (1e-9, 1e9):
        result = CALLS[name](build(method, FRAME.with_columns(pl.col("w") * factor)))
        assert_close(result.to_polars()[NUMBERS].to_numpy(), expected.to_polars()[NUMBERS].to_numpy(), 1e-8)


def test_negative_and_zero_weights_are_taken_as_they_are():
    rng = np.random.default_rng(1)
    frame = FRAME.with_columns(
        pl.col("w") * (pl.col("x") > 1.2),
        **{f"rep_{r}": pl.col("w") * pl.Series(rng.choice([-0.4, 0, 1, 3.4], FRAME.height)) for r in range(1, 12)},
    )
    design, names = from_columns(frame, scale=0.1), ["inverse_cdf", "averaged", "gini", "shares", "rate", "variance"]
    for name, values in loop(names, frame, design.weights().to_numpy().T, [np.ones(frame.height, bool)]).items():
        result = STATISTICS[name][0](design)
        assert_close(np.vstack([column(result, "estimate"), result.replicates()]), values)


@pytest.mark.parametrize("rule", RULES)
def test_rows_of_zero_weight_are_no_part_of_a_quantile(rule):
    kept = (Y.rank() > 40) & (Y.rank() < 250) & ~Y.rank().is_between(100, 170)
    with allowing():
        zeroed = declare(FRAME.with_columns(pl.col("w") * kept)).quantile("y", np.arange(41) / 40, rule=rule)
        dropped = declare(FRAME.filter(kept)).quantile("y", np.arange(41) / 40, rule=rule)
    assert_same(zeroed, dropped, ["estimate", "n"])


@pytest.mark.parametrize("method", ["taylor", "delete_one", "paired"])
def test_woodruff_is_the_default_and_is_centred_on_the_share_at_the_quantile(method):
    frame = FRAME.with_columns((Y / 2).round() * 2)
    design, y, w = build(method, frame), frame["y"].to_numpy(), frame["w"].to_numpy()
    result, median = design.quantile("y", confidence=0.9), plain.quantile(y, w, 0.5)
    share = design.mean(Y.le(median), confidence=0.9).to_polars()
    lower, upper = (plain.quantile(y, w, share[end][0]) for end in ("lower", "upper"))
    expected = [median, (upper - lower) / 2 / stats.t.ppf(0.95, 9), lower, upper, 9]
    assert_close(result.to_polars()[NUMBERS].row(0), expected)
    assert "inverse_cdf; 90% Woodruff" in repr(result)


@both_ways
def test_heaped_values_are_warned_of(method):
    design = build(method, FRAME.with_columns(y=pl.when(pl.col("x") < 2.8).then(12).otherwise(Y)))
    with warned("passes the end" if method == "taylor" else "heaped"):
        assert column(design.quantile("y", where="x < 2.8"), "estimate") == 12
    with warned("heaped at a quantile"), allowing("denominator"):
        design.quintile_share_ratio("y")


@each([*JUMPING, "inverse_cdf"])
def test_the_jackknife_of_a_quantile_is_warned_of(name):
    with warned("jackknife's standard error"):
        STATISTICS[name][0](build("delete_one", FRAME))


def test_the_poverty_line_is_estimated_again_on_the_stated_population():
    design, y, old = build("brr", FRAME), FRAME["y"].to_numpy(), FRAME["old"].to_numpy()
    result = design.subset(~pl.col("old")).poverty_rate("y", population="old", share_of_median=0.8, rule="hf7")
    weights = design.weights().to_numpy().T[1:]
    expected = [plain.mean(y < 0.8 * plain.quantile(y, w * old, 0.5, "hf7"), w * ~old) for w in weights]
    assert_close(result.replicates().ravel(), expected)
    assert "80% of the median of old" in repr(result)


@both_ways
def test_an_income_on_the_line_is_not_poor(method):
    design = build(method, FRAME.with_columns(Y.round()))
    assert_same(design.poverty_rate("y", line=10, interval="t"), design.mean(Y < 10))


@both_ways
@each([*MOMENTS, "quantile", "standardized_mean", "t_test"])
def test_values_near_a_billion_keep_their_precision(name, method):
    near = FRAME.with_columns((pl.col("y", "z") * 64).round() / 1024)
    small, large = (CALLS[name](build(method, near.with_columns(pl.col("y", "z") + by))) for by in (0, 1e9))
    assert_close(column(large, "se"), column(small, "se"), 1e-8)
    assert name not in MOMENTS or column(large, "estimate") == pytest.approx(column(small, "estimate"), 1e-10)


@both_ways
@each([*MOMENTS, "gini", "shares", "gap", "quantile"])
def test_integers_do_not_overflow(name, method):
    whole = FRAME.with_columns((pl.col("y", "z", "w") * 1e7).cast(pl.Int32))
    assert_same(*(CALLS[name](build(method, one)) for one in (whole, whole.cast({pl.Int32: pl.Float64}))))


@both_ways
@pytest.mark.parametrize("value", [0, 0.1, 1e9 + 0.1])
def test_a_constant_has_no_variance_and_no_correlation(value, method):
    design = build(method, FRAME.with_columns(y=value))
    for name in ("variance", "standard_deviation", "covariance"):
        assert CALLS[name](design).to_polars()["estimate", "se"].row(0) == (0, 0)
    with warned("does not vary"):
        assert np.isnan(column(design.correlation(["y", "z"]), "estimate"))


@both_ways
def test_collinear_and_constant_predictors_add_nothing(method):
    design = build(method, FRAME.with_columns(both=0.1 * Y - 3 * pl.col("x"), constant=0.1))
    many = ["x", "both", "constant", "y"]
    assert_same(design.multiple_correlation("z", many), design.multiple_correlation("z", ["x", "y"]))
    assert_same(design.correlation(["z", "w"], given=many), design.correlation(["z", "w"], given=["x", "y"]))
    assert_close(column(design.multiple_correlation("both", ["x", "y"]), "estimate"), 1)
    with warned("does not vary"):
        assert np.isnan(column(design.correlation(["both", "z"], given=["x", "y"]), "estimate"))


@each(without())
def test_by_columns_keep_their_type_order_and_nulls_and_do_not_clash(name):
    kind = pl.Enum(["women", "unused", "men"])
    design = declare(FRAME.with_columns(p=pl.when(STRATUM > 2).then("group").cast(kind), estimate=1))
    with allowing():
        result = CALLS[name](design, by=["p", "estimate"]).to_polars()
    assert result.columns[:2] == ["by_p", "by_estimate"]
    assert result["by_p"].dtype == kind
    assert result["by_p"].unique(maintain_order=True).to_list() == ["women", "men", None]


def test_tied_rows_with_negative_weights_count_as_one_value():
    # In the replicate F(1) = 0.25, F(2) = 0.375 and F(3) = 1.
    frame = pl.DataFrame({"y": [1, 2, 2, 3], "w": 1.0, "rep_1": [1.0, 2, -1.5, 2.5], "rep_2": 1.0})
    with allowing():
        assert from_columns(frame, scale=1).quantile("y", interval="t").replicates()[0] == 3


def test_a_standardised_proportion_of_one_has_an_interval_and_is_reviewed():
    result = declare(incomes()).proportion(pl.col("y") > 0, standardize={"kind": {"a": 7, "b": 2, "c": 1}})
    assert column(result, "lower")[1] < 0.999
    assert result.reliability()["flag"][1] == "review"


@pytest.mark.parametrize("method", ["taylor", "fay"])
def test_a_standard_class_in_one_psu_is_warned_of(method):
    frame = incomes().with_columns(age=pl.when((STRATUM == 0) & (PSU == 0)).then(pl.lit("a")).otherwise(pl.lit("b")))
    with warned("one PSU"):
        build(method, frame).mean("y", standardize={"age": {"a": 99, "b": 1}})


def test_supplied_replicates_give_a_poverty_rate_in_one_psu_no_standard_error():
    with allowing():
        design = build("supplied", incomes(rows=60))
        result = design.poverty_rate("y", share_of_median=1.5, where=(STRATUM == 0) & (PSU == 1))
    assert np.isnan(column(result, "se")).all()


@pytest.mark.parametrize(("name", "options"), [("poverty_rate", {}), ("poverty_gap", {"kind": "median"})])
def test_linearized_poverty_of_heaped_incomes_is_warned_of(name, options):
    design = declare(incomes((10,) * 40, rows=30).with_columns((pl.col("y") / 2).round() * 2 + 1))
    with warned("heaped|[Tt]ied"):
        getattr(design, name)("y", **options)


@pytest.mark.parametrize("income", [(pl.col("y") - 20).clip(0), -pl.col("y")], ids=["zero", "negative"])
def test_a_poverty_line_that_is_not_above_zero_is_refused(income):
    with refused("no median above 0"):
        declare(incomes()).poverty_rate(income)


@pytest.mark.parametrize("name", ["gini", "quintile_share_ratio", "quantile_shares"])
def test_inequality_of_negative_values_is_warned_of(name):
    with warned("egative|0 or less"):
        getattr(declare(incomes()), name)(pl.col("y") - 12)


def test_an_income_on_a_relative_line_is_not_poor():
    # 0.55 * 100 is 55.00000000000001.
    with allowing():
        result = hs.Design(pl.DataFrame({"y": [55, 100, 100, 100, 120]})).poverty_rate("y", share_of_median=0.55)
    assert column(result, "estimate") == 0


def test_woodruff_gives_the_maximum_no_standard_error():
    with allowing():
        assert np.isnan(column(declare(incomes()).quantile("y", [0.999, 1]), "se")).all()


def test_a_function_of_the_weights_is_not_called_for_a_domain_with_no_weight():
    with warned("in 3 of the 12 replicates"):
        build("brr", incomes()).statistic_of_weights(
            lambda frame, w: np.average(frame["y"], weights=w), where=(STRATUM < 2) & (PSU == 0)
        )
