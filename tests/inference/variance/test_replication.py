"""Replicated estimates against a loop over the rows' replicate weights."""

import numpy as np
import polars as pl
import pytest

import halfsample as hs
import oracles
from samples import (
    REPLICATING,
    SCHEMES,
    UNEVEN,
    VARIANTS,
    assert_close,
    build,
    column,
    declare,
    estimate,
    every_estimator,
    every_scheme,
    refused,
    survey,
)

GROUPS = [pl.col("group") == name for name in ("men", "women")]


def by_group(frame, estimator, weights):
    return np.hstack([oracles.statistic(frame, estimator, weights, where) for where in GROUPS])


def check(design, frame, estimator, center):
    result = estimate(design, estimator, by="group")
    full = by_group(frame, estimator, frame["w"].to_numpy())
    replicates = by_group(frame, estimator, oracles.replicate_weights(design))
    expected = oracles.replicated(full, replicates, design.coefficients, center)
    assert_close(column(result, "estimate"), full)
    assert_close(result.replicates(), replicates)
    assert_close(result.vcov(), expected)
    assert_close(column(result, "se") ** 2, np.diag(expected))


@every_scheme
@every_estimator
@pytest.mark.parametrize("center", ["full", "mean"])
def test_pairs(method, estimator, center):
    frame = survey()
    check(SCHEMES[method](declare(frame), center=center), frame, estimator, center)


@pytest.mark.parametrize("method", ["bootstrap", "brr", "fay", "delete_one", "groups", "sdr"])
@every_estimator
@pytest.mark.parametrize("center", ["full", "mean"])
def test_uneven_strata_with_a_finite_population(method, estimator, center):
    frame = survey(UNEVEN)
    check(SCHEMES[method](declare(frame, population_size="population"), center=center), frame, estimator, center)


@pytest.mark.parametrize("method", ["brr", "fay", "gurney_jewett", "paired"])
@every_estimator
@pytest.mark.parametrize(
    ("variant", "center"), [*((variant, "full") for variant in VARIANTS), ("complement", "mean"), ("sum", "mean")]
)
def test_variants(method, estimator, variant, center):
    frame = survey()
    design = declare(frame, population_size="population")
    halves, w = SCHEMES[method](design), frame["w"].to_numpy()
    weights, c = oracles.replicate_weights(halves), halves.coefficients
    full, half, complement = (by_group(frame, estimator, each) for each in (w, weights, 2 * w - weights))
    expected = {
        "half": oracles.replicated(full, half, c, center),
        "complement": oracles.replicated(full, complement, c, center),
        "difference": oracles.replicated(0, half - complement, c) / 4,
    }
    expected["sum"] = (expected["half"] + expected["complement"]) / 2
    result = estimate(SCHEMES[method](design, variant=variant, center=center), estimator, by="group")
    assert_close(result.vcov(), expected[variant])
    assert_close(column(result, "se") ** 2, np.diag(expected[variant]))


@pytest.mark.parametrize("method", ["bootstrap", "delete_one", "paired", "sdr"])
def test_totals_of_domains_that_skip_psus_and_strata(method):
    frame = survey(rows=3).with_columns(cell=(pl.col("x") * 10).cast(pl.Int32))
    design = build(method, frame)
    members = frame["cell"].to_numpy()[:, None] == np.unique(frame["cell"])
    expected = oracles.replicate_weights(design) @ (members * frame["y"].to_numpy()[:, None])
    assert_close(design.total("y", by="cell").replicates(), expected, atol=1e-10)


@pytest.mark.parametrize("method", ["bootstrap", "supplied"])
def test_more_replicates_of_domains_than_are_held_at_once(method):
    frame = survey(rows=5000).with_row_index("row")
    design = build(method, frame)
    result, y = design.total("y", by="row"), frame["y"].to_numpy()
    differences = (oracles.replicate_weights(design) - frame["w"].to_numpy()) * y
    assert_close(column(result, "se") ** 2, design.coefficients @ differences**2)
    assert_close(column(result.contrast(np.ones(frame.height)), "se"), column(design.total("y"), "se"))


@pytest.mark.parametrize("method", ["bootstrap", "brr", "supplied"])
def test_pseudovalues_reflect_each_replicate_about_the_estimate(method):
    result = build(method, survey()).ratio("y", "x", by="group")
    full, replicates = column(result, "estimate"), result.replicates()
    assert_close(result.pseudovalues(), 2 * full - replicates)
    assert_close(result.bias(), replicates.mean(axis=0) - full)


def test_jackknife_pseudovalues_of_a_simple_mean_are_the_values():
    frame = survey((30,), rows=1).sort("psu")
    assert_close(declare(frame, weight=None).jackknife().mean("y").pseudovalues()[:, 0], frame["y"])


def test_the_jackknife_gives_quenouilles_bias():
    frame = survey((30,), rows=1)
    y, x = (frame[name].to_numpy() * frame["w"].to_numpy() for name in "yx")
    expected = 29 * (np.mean((y.sum() - y) / (x.sum() - x)) - y.sum() / x.sum())
    assert_close(declare(frame).jackknife().ratio("y", "x").bias(), expected, rtol=1e-8)


@pytest.mark.parametrize("method", [method for method in REPLICATING if method != "paired"])
def test_the_pseudovalues_average_to_the_estimate_less_its_bias(method):
    result = build(method, survey()).ratio("y", "x")
    assert_close(result.pseudovalues().mean(axis=0), column(result, "estimate") - result.bias())


@pytest.mark.parametrize("method", ["brr", "fay", "delete_one", "sdr"])
def test_a_total_has_no_bias(method):
    assert_close(build(method, survey(UNEVEN)).total("y").bias(), 0, atol=1e-8)


@pytest.mark.parametrize("name", ["replicates", "pseudovalues", "bias"])
def test_linearization_has_no_replicates(name):
    with refused("no replicates"):
        getattr(declare(survey()).mean("y"), name)()


def test_a_half_sample_that_lacks_the_estimate_takes_its_complement_out_of_the_difference():
    frame = pl.DataFrame({"stratum": np.arange(14) // 2, "y": np.arange(14.0) ** 2})
    design = hs.Design(frame, strata="stratum").brr(variant="difference")
    with pytest.warns(hs.HalfsampleWarning, match="4 of the 16 replicates"):
        result = design.mean("y", where=pl.col("y").is_in([0.0, 4.0]))
    # Four of the eight pairs have both rows on one side. The others part them, and give ((4 − 0) / 2)².
    assert_close(result.to_polars()["se"].to_numpy(), [2.0])
    assert_close(result.vcov(), [[4.0]])
