"""Domains that are thin, empty or partly missing."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import halfsample as hs
import oracles
from samples import (
    ARGUMENTS,
    METHODS,
    PSU,
    SCALE_FREE,
    STRATUM,
    STRUCTURED,
    assert_close,
    assert_same,
    build,
    column,
    declare,
    estimate,
    every_estimator,
    every_method,
    from_columns,
    survey,
    thin_domains,
    warned,
    with_replicates,
)

# Leaves out a whole stratum, one PSU of three others, and some rows of the rest.
PATCHY = (STRATUM != 0) & ((STRATUM > 3) | (PSU == 0)) & (pl.col("x") > 1.3)
ONE_PSU = (STRATUM == 2) & (PSU == 1)


@every_method
@every_estimator
def test_psus_outside_a_domain_stay_as_zeros(method, estimator):
    frame = survey()
    design = build(method, frame)
    result = estimate(design, estimator, where=PATCHY)
    assert_close(result.vcov(), oracles.covariance(design, frame, estimator, PATCHY))
    assert_same(estimate(design.subset(PATCHY), estimator), result)
    with thin_domains():
        cells = estimate(design, estimator, by=PATCHY.alias("inside")).to_polars()
    numbers = ["estimate", "se", "lower", "upper", "df", "n"]
    assert_close(cells.filter("inside")[numbers].to_numpy(), result.to_polars()[numbers].to_numpy())


@every_method
@pytest.mark.parametrize(
    ("estimator", "name", "gap"),
    [
        *((estimator, "y", gap) for estimator in ("mean", "total", "ratio") for gap in (None, np.nan)),
        ("ratio", "x", None),
        ("ratio", "x", np.nan),
        ("proportion", "kind", None),
    ],
)
def test_rows_with_a_value_are_a_domain(method, estimator, name, gap):
    frame = survey()
    gappy = frame.with_columns(pl.when(PATCHY).then(name).otherwise(gap))
    result = estimate(build(method, gappy), estimator, deff=True)
    expected = estimate(build(method, frame), estimator, where=PATCHY, deff=True)
    assert_same(result, expected, ("estimate", "se", "lower", "upper", "df", "n", "deff"))
    assert set(column(result, "n")) == {frame.filter(PATCHY).height}


@every_method
@every_estimator
def test_each_variable_has_its_own_missing_rows(method, estimator):
    name, *others = ARGUMENTS[estimator]
    call = getattr(build(method, survey()), estimator)
    variables = [pl.when(PATCHY).then(name).alias("a"), name, pl.when(STRATUM < 7).then(name).alias("b")]
    together, apart = call(variables, *others), [call(variable, *others) for variable in variables]
    for field in ("estimate", "se", "df", "n"):
        assert_close(column(together, field), np.concatenate([column(result, field) for result in apart]))


def test_nan_is_not_a_level():
    frame = survey().with_columns(code=pl.when(PATCHY).then(pl.col("x").round()).otherwise(np.nan))
    table = declare(frame).proportion("code").to_polars()
    assert table["level"].to_list() == [1, 2, 3]
    assert_close(table["estimate"].sum(), 1)


@pytest.mark.parametrize("method", STRUCTURED)
@every_estimator
def test_a_domain_has_the_df_of_the_psus_that_hold_it(method, estimator):
    result = estimate(build(method, survey()), estimator, where=PATCHY, interval="t")
    assert set(column(result, "df")) == {13 - 8}
    assert_close(column(result, "upper") - column(result, "estimate"), stats.t.ppf(0.975, 5) * column(result, "se"))


@every_method
@pytest.mark.parametrize("estimator", SCALE_FREE)
@pytest.mark.parametrize("population", [None, "population"])
def test_a_domain_in_one_psu_has_an_estimate_and_no_error(method, estimator, population):
    frame = survey()
    with warned("one PSU.*inside=True"):
        result = estimate(build(method, frame, population_size=population), estimator, by=ONE_PSU.alias("inside"))
    table = result.to_polars()
    inside = table.filter("inside")
    assert_close(inside["estimate"], oracles.statistic(frame, estimator, frame["w"].to_numpy(), ONE_PSU))
    for name in ("se", "lower", "upper"):
        assert table[name].is_null().equals(table["inside"])
    assert np.array_equal(np.isnan(np.diag(result.vcov())), table["inside"])
    assert "one PSU" in result.notes[0]
    assert "one PSU" in repr(result)


@pytest.mark.parametrize("kind", [pl.Float32, pl.Float64])
def test_one_psu_is_recognised_in_supplied_fay_weights(kind):
    frame = with_replicates(survey(), build("fay", survey())).with_columns(pl.col(r"^rep_\d+$").cast(kind))
    with warned("one PSU"):
        result = from_columns(frame, method="brr", fay=0.7).mean("y", where=ONE_PSU)
    assert result.to_polars()["se"].to_list() == [None]


@pytest.mark.parametrize("method", STRUCTURED)
def test_a_total_in_one_psu_has_an_error_and_no_interval(method):
    frame = survey()
    design = build(method, frame)
    result = design.total("y", where=ONE_PSU)
    assert_close(column(result, "se") ** 2, oracles.covariance(design, frame, "total", ONE_PSU)[0])
    assert result.to_polars().select("lower", "upper", "df").row(0) == (None, None, 0)


@pytest.mark.parametrize("interval", ["t", "normal", "percentile", "logit", "wilson", "korn_graubard"])
def test_no_df_means_no_interval(interval):
    table = build("bootstrap", survey()).proportion("kind", where=PSU == 0, interval=interval).to_polars()
    assert table.select(pl.col("se") > 0, "lower", "upper", "df").rows() == [(True, None, None, 0)] * 3


@every_method
@every_estimator
def test_rows_of_zero_weight_do_not_count(method, estimator):
    frame = survey()
    zeroed = frame.with_columns(w=pl.col("w") * PATCHY)
    assert_same(estimate(build(method, zeroed), estimator), estimate(build(method, frame), estimator, where=PATCHY))


@pytest.mark.parametrize(
    ("method", "interval"),
    [
        *((method, name) for method in METHODS for name in ("logit", "wilson", "korn_graubard", "t", "normal")),
        ("bootstrap", "percentile"),
        ("supplied", "percentile"),
    ],
)
def test_proportions_of_0_and_1_have_an_interval_with_a_width(method, interval):
    frame = survey().with_columns(w=pl.col("w") * (pl.col("x") < 2.8))
    table = build(method, frame).proportion(pl.col("x") < 2.8, interval=interval).to_polars()
    n = frame.filter(pl.col("w") > 0).height
    assert table.select("level", "estimate", "se", "n").rows() == [(False, 0, 0, n), (True, 1, 0, n)]
    limit = 0.025 ** (1 / n)
    assert_close(table["lower", "upper"].to_numpy(), [[0, 1 - limit], [limit, 1]])


@every_method
@every_estimator
@pytest.mark.parametrize("nobody", [pl.col("x") < 0, pl.lit(None, pl.Boolean)], ids=["false", "null"])
def test_a_domain_with_no_rows(method, estimator, nobody):
    with warned("no rows"):
        table = estimate(build(method, survey()), estimator, where=nobody, deff=True).to_polars()
    value = 0 if estimator == "total" else None
    assert set(table["estimate", "se", "lower", "n", "deff"].rows()) == {(value, value, None, 0, None)}


@every_method
@every_estimator
def test_no_domains_at_all(method, estimator):
    design = build(method, survey())
    with warned("result is empty"):
        result = estimate(design, estimator, by="group", where=pl.col("x") < 0)
    assert result.to_polars().is_empty()
    assert result.to_polars().schema == estimate(design, estimator, by="group").to_polars().schema
    assert result.vcov().shape == (0, 0)
    assert "estimate" in repr(result)


# Half-samples that drop the first PSU of both strata lose this domain.
SPARSE = (STRATUM < 2) & (PSU == 0)
dropping = pytest.mark.parametrize("method", ["bootstrap", "naive", "brr", "gurney_jewett", "supplied"])


@dropping
def test_a_total_is_0_in_replicates_that_lose_its_domain(method):
    frame = survey()
    design = build(method, frame)
    result = design.total("y", where=SPARSE)
    assert_close(result.replicates().min(), 0, atol=1e-12)
    assert_close(result.vcov(), oracles.covariance(design, frame, "total", SPARSE))


@dropping
@pytest.mark.parametrize("estimator", SCALE_FREE)
def test_other_estimates_use_the_replicates_that_keep_their_domain(method, estimator):
    frame = survey()
    design = build(method, frame)
    full = oracles.statistic(frame, estimator, frame["w"].to_numpy(), SPARSE)
    replicates = oracles.statistic(frame, estimator, oracles.replicate_weights(design), SPARSE)
    kept = ~np.isnan(replicates[:, 0])
    with warned(f"empty.* in {(~kept).sum()} of the {len(kept)} replicates.*inside=True"):
        result = estimate(design, estimator, by=SPARSE.alias("inside"))
    outside, inside = np.split(column(result, "se") ** 2, 2)
    assert_close(inside, np.diag(oracles.replicated(full, replicates[kept], design.coefficients[kept])) / kept.mean())
    assert_close(outside, np.diag(oracles.covariance(design, frame, estimator, ~SPARSE)))
    assert np.array_equal(np.isnan(result.replicates()[:, -1]), ~kept)


@pytest.mark.parametrize("method", ["delete_one", "paired"])
def test_the_jackknife_sees_a_denominator_that_one_psu_holds(method):
    design = build(method, survey())
    with warned("denominator is 0 in 1 of the"):
        result = design.ratio("y", pl.col("x") * ((STRATUM == 3) & (PSU == 0)))
    assert np.isnan(result.replicates()).sum() == 1


@every_method
def test_a_denominator_of_0_gives_no_estimate(method):
    with warned("denominator is 0.*group='women'"):
        result = build(method, survey()).ratio("y", pl.col("x") * (pl.col("group") == "men"), by="group")
    assert result.to_polars().select(pl.col("estimate", "se").is_null()).rows() == [(False, False), (True, True)]


@every_estimator
def test_no_domains_at_all_with_a_design_effect(estimator):
    with warned("result is empty"):
        result = estimate(declare(survey()), estimator, by="group", where=pl.col("x") < 0, deff=True)
    assert result.to_polars().is_empty()


def test_nan_is_missing_in_expressions_too():
    designs = [
        declare(survey().with_columns(pl.when(pl.col("x") > 1.5).then("y").otherwise(gap))) for gap in (np.nan, None)
    ]
    assert_same(*(design.mean(pl.col("y") > 10) for design in designs))
    assert_same(*(design.total("x", where=pl.col("y") > 10) for design in designs))


def test_an_expression_can_still_ask_for_nan():
    design = hs.Design(pl.DataFrame({"y": [1.0, np.nan, 5.0]}))
    assert column(design.mean(pl.col("y").fill_nan(0)), "estimate")[0] == 2
