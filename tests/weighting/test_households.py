"""Calibration with one weight for each household."""

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import (
    assert_close,
    build,
    column,
    declare,
    every_method,
    from_columns,
    refused,
)
from weighting.slow import (
    FRAME,
    RESPONDED,
    assert_every_set,
    calibrated,
    controls,
    household_means,
    sets,
    with_negative_replicates,
)

UNEQUAL = FRAME.with_columns(tenure=pl.col("home") % 2, rooms=pl.col("home") % 5 + 1.0)
EQUAL = UNEQUAL.with_columns(pl.col("w").mean().over("home"))
SIZES = EQUAL.select(pl.len().over("home")).to_series().to_numpy()
PERSONS, X, VECTOR = controls(EQUAL, "group", "kind", "x", weights=1.03 * EQUAL["w"].to_numpy())
HOMES, Z, HOME_VECTOR = controls(EQUAL, "tenure", "rooms", weights=1.01 * EQUAL["w"].to_numpy() / SIZES)
MEANS = household_means(EQUAL, X)
BOTH = np.hstack([MEANS, Z / SIZES[:, None]]), np.r_[VECTOR, HOME_VECTOR]


def assert_shared(weights):
    assert_close(weights, household_means(EQUAL, weights.T).T)


@every_method
def test_person_totals(method):
    start = build(method, EQUAL)
    adjusted = start.calibrate(PERSONS, household="home", method="raking")
    assert_every_set(adjusted, start, lambda w, _: calibrated(w, MEANS, VECTOR, "raking"))
    assert_close(sets(adjusted) @ X / VECTOR, 1)
    assert_shared(sets(adjusted))
    assert column(adjusted.total("x"), "se") == 0


@pytest.mark.parametrize("options", [{}, {"method": "logit", "bounds": (0.5, 2)}, {"limits": (9, 45)}])
def test_person_and_household_totals(options):
    start = build("fay", EQUAL)
    adjusted = start.calibrate(PERSONS, household="home", household_totals=HOMES, **options)
    assert_every_set(adjusted, start, lambda w, copies: calibrated(w, *BOTH, copies=copies, **options))
    heads = EQUAL["home"].is_first_distinct().to_numpy()
    assert_close(sets(adjusted)[:, heads] @ Z[heads] / HOME_VECTOR, 1)
    assert_shared(sets(adjusted))


def test_household_totals_alone():
    start = build("fay", EQUAL)
    adjusted = start.calibrate(household="home", household_totals=HOMES)
    assert_every_set(adjusted, start, lambda w, _: calibrated(w, Z / SIZES[:, None], HOME_VECTOR))


@every_method
def test_unequal_starting_weights_are_refused_or_averaged(method):
    start = build(method, UNEQUAL)
    with refused("different weights.*average=True"):
        start.calibrate(PERSONS, household="home")
    averaged = start.calibrate(PERSONS, household="home", method="raking", average=True)
    expected = build(method, EQUAL).calibrate(PERSONS, household="home", method="raking")
    assert_close(sets(averaged), sets(expected), 1e-9)
    assert_close(column(averaged.mean("y"), "se"), column(expected.mean("y"), "se"), 1e-8)


def test_weights_that_differ_only_in_the_replicates():
    start = from_columns(with_negative_replicates(EQUAL), method="bootstrap")
    with refused("6 of the 6 replicates.*average=True"):
        start.calibrate(PERSONS, household="home")
    averaged = start.calibrate(PERSONS, household="home", average=True)
    assert_every_set(averaged, start, lambda w, _: calibrated(household_means(EQUAL, w), MEANS, VECTOR))


def test_non_respondents_are_not_members():
    start = build("fay", UNEQUAL.with_columns(pl.when(RESPONDED).then("home"))).adjust_nonresponse(RESPONDED)
    adjusted, kept = start.calibrate(PERSONS, household="home", average=True), (EQUAL["status"] == "respondent")
    frame, kept = EQUAL.filter(kept), kept.to_numpy()
    x = household_means(frame, X[kept])
    assert_close(sets(adjusted)[:, kept], [calibrated(household_means(frame, w[kept]), x, VECTOR) for w in sets(start)])
    assert not sets(adjusted)[:, ~kept].any()


def test_labels_may_restart_in_each_psu():
    design = declare(EQUAL.with_columns(local=pl.col("home") % 100))
    with refused("within one PSU.*add the strata and the PSU"):
        design.calibrate(PERSONS, household="local")
    composite = design.calibrate(PERSONS, household=["stratum", "psu", "local"])
    assert_close(sets(composite), sets(design.calibrate(PERSONS, household="home")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"household": "hom"}, "home"),
        ({"household": []}, "household"),
        ({"household": pl.when(RESPONDED).then("home")}, "missing"),
        ({"household_totals": HOMES}, "need household="),
        ({"household": "home", "household_totals": PERSONS}, "'group' differs between the members"),
        ({"household": "home", "household_totals": {"x": 5}}, "'x' differs between the members"),
        ({"household": "home", "household_totals": {}}, "household_totals holds no totals"),
    ],
)
def test_bad_input(options, message):
    with refused(message):
        declare(EQUAL).calibrate(PERSONS, **options)


def test_averaging_is_refused_for_households_that_span_a_later_stage():
    design = declare(FRAME, population_size="population", stages=[hs.Stage(population_size=50)])
    with refused("within one unit"):
        design.calibrate(controls(FRAME, "kind")[0], household="home", average=True)


def test_limits_are_refused_for_averaged_members_with_their_own_factors():
    design = declare(FRAME, weight=None, probability=0.1, stages=[hs.Stage(probability=0.4)])
    with refused("limits= would part"):
        design.calibrate(controls(FRAME, "kind")[0], household="home", average=True, limits=(12, 40))
