import numpy as np
import polars as pl
import pytest

from analysis.statistics.plain import JUMPING, SMOOTH, STATISTICS, allowing, each, incomes, loop
from samples import REPLICATING, SCHEMES, UNEVEN, assert_close, build, column, declare, from_columns, with_replicates

OPTIONS = {"by": "group", "where": "x > 1.1"}
CONTROLS = {"group": {"men": 4100, "women": 3900}, "x": 16200}
ADJUSTMENTS = {
    "nonresponse": lambda design: design.adjust_nonresponse("z < 7", classes="group"),
    "raking": lambda design: design.calibrate(CONTROLS, method="raking"),
    "limits": lambda design: design.calibrate(CONTROLS, limits=(6, 48)),
    "trimming": lambda design: design.trim(limits=(None, 45)),
    "households": lambda design: design.calibrate(CONTROLS, household=["stratum", "psu", "kind"], average=True),
}


def domains(frame):
    return [((frame["group"] == group) & (frame["x"] > 1.1)).to_numpy() for group in ("men", "women")]


def assert_equals_loop(design, frame):
    rows = domains(frame)
    assert min(map(sum, rows)) > 100
    for name, expected in loop(STATISTICS, frame, design.weights().to_numpy().T, rows).items():
        with allowing("the jackknife's standard error", "so heaped"):
            result = STATISTICS[name][0](design, **OPTIONS)
        found = np.vstack([column(result, "estimate"), result.replicates()])
        np.testing.assert_allclose(found, expected, rtol=1e-8, equal_nan=False, err_msg=name)
        se = np.sqrt(design.coefficients @ (expected[1:] - expected[0]) ** 2)
        np.testing.assert_allclose(column(result, "se"), se, rtol=1e-7, atol=1e-12, equal_nan=False, err_msg=name)


@pytest.mark.parametrize("method", REPLICATING)
def test_replicates_equal_a_loop_over_the_weights(method):
    frame = incomes()
    assert_equals_loop(build(method, frame), frame)


@pytest.mark.parametrize("adjustment", ADJUSTMENTS)
def test_replicates_of_adjusted_weights_equal_a_loop(adjustment):
    frame = incomes()
    assert_equals_loop(ADJUSTMENTS[adjustment](SCHEMES["fay"](declare(frame))), frame)


def test_supplied_replicates_that_were_adjusted_equal_a_loop():
    frame = incomes()
    design = from_columns(with_replicates(frame, SCHEMES["fay"](declare(frame))), method="brr", fay=0.7)
    assert_equals_loop(ADJUSTMENTS["raking"](design), frame)


@pytest.mark.parametrize("totals", [None, {"kind": {"a": 2000, "b": 3000, "c": 2500}}])
def test_taylor_equals_numerical_derivatives_by_psu(totals):
    def adjust(design):
        # Raking would not do: its residuals are by convention those of the starting weights, and no exact derivative.
        return design.poststratify(totals) if totals else design

    frame, step = incomes(UNEVEN, rows=12), 1e-5
    units = [((frame["stratum"] == h) & (frame["psu"] == i)) for h, size in enumerate(UNEVEN) for i in range(size)]
    moved = [frame, *(frame.with_columns(pl.col("w") * (1 + by * unit)) for unit in units for by in (step, -step))]
    weights = np.array([adjust(declare(one)).weights()["weight"] for one in moved])
    for name, values in loop(SMOOTH, frame, weights, domains(frame)).items():
        strata = np.split((values[1::2] - values[2::2]) / (2 * step), np.cumsum(UNEVEN)[:-1])
        expected = sum(len(slopes) * np.cov(slopes.T) for slopes in strata)
        result = SMOOTH[name][0](adjust(declare(frame)), **OPTIONS)
        np.testing.assert_allclose(column(result, "estimate"), values[0], rtol=1e-9, err_msg=name)
        np.testing.assert_allclose(result.vcov(), expected, atol=1e-5 * expected.max(), err_msg=name)
        assert_close(column(result, "se"), np.sqrt(np.diag(expected)), 1e-5)


@pytest.fixture(scope="module")
def large():
    return declare(incomes((10,) * 40, rows=30))


@each(JUMPING)
def test_taylor_agrees_with_the_bootstrap_where_a_quantile_is_estimated(name, large):
    taylor, bootstrap = (JUMPING[name][0](one, by="old") for one in (large, large.bootstrap(400, seed=1)))
    assert_close(column(taylor, "estimate"), column(bootstrap, "estimate"))
    assert_close(column(taylor, "se"), column(bootstrap, "se"), 0.2)


def test_woodruff_agrees_with_the_bootstrap(large):
    taylor, bootstrap = (one.quantile("y", [0.25, 0.5, 0.9]) for one in (large, large.bootstrap(400, seed=1)))
    assert_close(column(taylor, "se"), column(bootstrap, "se"), 0.2)
