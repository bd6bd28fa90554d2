"""Taylor variances after weighting."""

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import UNEVEN, assert_close, column, declare
from weighting.slow import RESPONDED, controls, household_means, people, run, run_slowly, sets, steps

FRAME = people(UNEVEN, rows=20)
KNOWN = steps(FRAME)
W, Y, X = (FRAME[name].to_numpy() for name in "wyx")
LABELS, PSUS = np.unique(FRAME["home"] // 100, return_inverse=True)
MEMBERS, REGIONS = np.eye(len(LABELS))[PSUS], controls(FRAME, "region")[1]


def covariance(by_psu):
    strata = [by_psu[stratum == LABELS // 100] for stratum in range(len(UNEVEN))]
    return sum(len(part) * np.atleast_2d(np.cov(part.T)) for part in strata)


def derivatives(statistic):
    """The statistic's derivatives by the replicate factor of each PSU, by central differences."""
    return np.array([statistic(1 + 1e-5 * rows) - statistic(1 - 1e-5 * rows) for rows in MEMBERS.T]) / 2e-5


def residuals(values, x, weights):
    root = np.sqrt(weights)[:, None]
    return values - x @ np.linalg.lstsq(x * root, values * root, rcond=1e-10)[0]


@pytest.mark.filterwarnings("ignore:Trimming moves")
@pytest.mark.parametrize(
    "chain",
    [
        *("poststratify", "weighted", "unweighted", "trim", "weighted poststratify", "poststratify weighted"),
        *("poststratify unweighted", "trim weighted", "unweighted trim poststratify", "poststratify trim unweighted"),
        *("weighted weighted", "poststratify poststratify", "trim trim"),
    ],
)
def test_against_numerical_derivatives(chain):
    def statistics(copies):
        w = run_slowly(W * copies, copies, chain, KNOWN)
        return np.r_[w @ Y, w @ Y / (w @ X), w @ (X > 2) / w.sum(), (w * Y @ REGIONS) / (w @ REGIONS)]

    design, expected = run(declare(FRAME), chain, KNOWN), covariance(derivatives(statistics))
    means, share = design.mean("y", by="region"), design.proportion(pl.col("x") > 2)
    errors = [column(result, "se")[-1] for result in (design.total("y"), design.ratio("y", "x"), share)]
    assert_close(np.r_[errors, column(means, "se")] ** 2, expected.diagonal(), 1e-6)
    assert_close(means.vcov(), expected[3:, 3:], 1e-6, 1e-8)
    assert_close(column(means.contrast([1, -1, 0]), "se") ** 2, [1, -1, 0] @ expected[3:, 3:] @ [1, -1, 0], 1e-6)


@pytest.mark.parametrize("step", ["linear", "raking", "logit", "bounds", "limits"])
def test_calibration_takes_residuals_from_the_regression_with_the_starting_weights(step):
    design = run(declare(FRAME), step, KNOWN)
    final, x = sets(design)[0], controls(FRAME, "kind", "group", "x")[1]
    means = (final * Y @ REGIONS) / (final @ REGIONS)
    for result, values in [
        (design.total("y", by="region"), Y[:, None] * REGIONS),
        (design.mean("y", by="region"), (Y[:, None] - means) * REGIONS / (final @ REGIONS)),
    ]:
        expected = covariance(MEMBERS.T * final @ residuals(values, x, W))
        assert_close(column(result, "se") ** 2, expected.diagonal(), 1e-8)
        assert_close(result.vcov(), expected, 1e-8)


@pytest.mark.parametrize("chain", ["weighted", "unweighted trim", "poststratify"])
def test_calibration_after_other_steps_passes_its_residuals_to_them(chain):
    start = run(declare(FRAME), chain, KNOWN)
    design, before = run(start, "raking", KNOWN), sets(start)[0]
    factors = np.divide(sets(design)[0], before, out=np.zeros(len(W)), where=before != 0)
    passed = factors * residuals(Y[:, None], controls(FRAME, "kind", "group", "x")[1], before)[:, 0]
    expected = covariance(derivatives(lambda copies: run_slowly(W * copies, copies, chain, KNOWN) @ passed))
    assert_close(column(design.total("y"), "se") ** 2, expected[0], 1e-6)


def test_households_regress_on_their_means():
    totals, x, _ = controls(FRAME, "kind", "group", "x")
    start = run(declare(FRAME), "poststratify", KNOWN)
    design, before = start.calibrate(totals, household="home", average=True), household_means(FRAME, sets(start)[0])
    errors = residuals(household_means(FRAME, Y[:, None]), household_means(FRAME, x), before)[:, 0]
    passed = sets(design)[0] / before * errors
    expected = covariance(derivatives(lambda copies: run_slowly(W * copies, copies, "poststratify", KNOWN) @ passed))
    assert_close(column(design.total("y"), "se") ** 2, expected[0], 1e-6)


@pytest.mark.parametrize(("scale", "shift"), [(1e12, 0), (1e-12, 0), (1, 2000)])
def test_redundant_and_badly_scaled_controls_change_no_standard_error(scale, shift):
    frame = FRAME.with_columns(z=pl.col("x") * scale + shift, one=1.0)
    plain, redundant = (
        declare(frame).calibrate(controls(frame, *variables)[0]).mean("y", by="region")
        for variables in (["kind:group", "x"], ["kind", "one", "z", "group", "kind:group"])
    )
    assert_close(column(redundant, "se"), column(plain, "se"), 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"population_size": "population"},
        {"population_size": "population", "stages": [hs.Stage(population_size=50)]},
        {"psu": None},
        {"strata": (pl.col("home") // 100).clip(0, 200), "psu": pl.col("home") // 100, "lonely_psu": "center"},
        {"strata": (pl.col("home") // 100).clip(0, 200), "psu": pl.col("home") // 100, "lonely_psu": "average"},
    ],
)
def test_the_residuals_go_through_the_variance_of_any_design(options):
    design = run(declare(FRAME, **options), "raking", KNOWN)
    errors = residuals(Y[:, None], controls(FRAME, "kind", "group", "x")[1], W)[:, 0]
    fixed = declare(FRAME.with_columns(w=sets(design)[0], y=errors), **options)
    assert_close(column(design.total("y"), "se"), column(fixed.total("y"), "se"), 1e-8)


def test_missing_values_and_domains_count_as_zeros():
    design = run(declare(FRAME.with_columns(some=pl.when(RESPONDED).then("y"))), "raking", KNOWN)
    expected = column(design.total(pl.col("some").fill_null(0)), "se")
    for result in (design.total("some"), design.total("y", where=RESPONDED), design.subset(RESPONDED).total("y")):
        assert_close(column(result, "se"), expected)
