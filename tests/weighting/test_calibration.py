"""Calibration, and chains of steps."""

import pickle

import numpy as np
import polars as pl
import pytest

from processes import python
from samples import (
    SCHEMES,
    assert_close,
    assert_same,
    build,
    column,
    declare,
    every_method,
    every_scheme,
    from_columns,
    refused,
    survey,
    warned,
)
from weighting.slow import (
    FRAME,
    assert_chain,
    assert_every_set,
    calibrated,
    controls,
    run,
    sets,
    with_negative_replicates,
)

CALIBRATIONS = ["poststratify", "linear", "raking", "logit", "bounds", "limits"]
LONG = "unweighted trim poststratify limits"
every_distance = pytest.mark.parametrize(
    "options", [{}, {"method": "raking"}, {"method": "logit", "bounds": (0.1, 8)}], ids=["linear", "raking", "logit"]
)


@every_method
@pytest.mark.parametrize("step", CALIBRATIONS)
def test_every_set_of_weights(method, step):
    assert_chain(build(method, FRAME), step)


@pytest.mark.parametrize(("step", "unweighted"), [*((step, 9) for step in CALIBRATIONS[:-1]), ("limits", 0)])
def test_negative_replicate_weights_and_main_weights_of_zero(step, unweighted):
    assert_chain(from_columns(with_negative_replicates(FRAME, unweighted=unweighted), method="bootstrap"), step)


@pytest.mark.parametrize("method", ["brr", "delete_one"])
@pytest.mark.parametrize("chain", [LONG, "raking weighted poststratify", "trim logit unweighted", "limits linear"])
def test_chains(method, chain):
    assert_chain(build(method, FRAME), chain)


@every_scheme
def test_steps_may_come_before_or_after_the_scheme(method):
    expected, scheme = run(build(method, FRAME), LONG).weights(), SCHEMES[method]
    assert scheme(run(declare(FRAME), LONG)).weights().equals(expected)
    assert run(scheme(run(declare(FRAME), "unweighted trim")), "poststratify limits").weights().equals(expected)
    assert scheme(run(declare(FRAME).sdr(8), LONG)).weights().equals(expected)


@pytest.mark.parametrize("method", [*SCHEMES, "supplied"])
@pytest.mark.parametrize("chain", [LONG, "poststratify", "weighted raking"])
def test_estimates_are_a_loop_over_the_weights(method, chain):
    design = run(build(method, FRAME), chain)
    weights, y, x, regions = sets(design), FRAME["y"].to_numpy(), FRAME["x"].to_numpy(), controls(FRAME, "region")[1]
    for result, values in [
        (design.total("y", by="region"), weights * y @ regions),
        (design.mean("y", by="region"), (weights * y @ regions) / (weights @ regions)),
        (design.subset("x > 2").ratio("y", "x"), (weights @ (y * (x > 2)) / (weights @ (x * (x > 2))))[:, None]),
    ]:
        assert_close(column(result, "estimate"), values[0])
        assert_close(column(result, "se") ** 2, design.coefficients @ (values[1:] - values[0]) ** 2, 1e-8)


def test_more_replicates_extend_the_fewer():
    design = run(declare(FRAME), LONG)
    assert design.bootstrap(50, seed=1).weights()[:, :21].equals(design.bootstrap(20, seed=1).weights())


@every_method
def test_row_order_and_pickling(method):
    design, order = run(build(method, FRAME), LONG), np.random.default_rng(0).permutation(FRAME.height)
    assert_close(sets(run(build(method, FRAME[order]), LONG)), sets(design)[:, order], 1e-9)
    restored = pickle.loads(pickle.dumps(design))
    assert restored.weights().equals(design.weights())
    assert_same(restored.mean("y"), design.mean("y"))


def test_the_thread_count_changes_no_digit():
    script = f"""
import zlib
from samples import build
from weighting.slow import people, run, sets, steps
frame = people(rows=300)
design = run(build("bootstrap", frame), {LONG!r}, steps(frame))
print(zlib.crc32(sets(design).tobytes()), design.mean("y").to_polars()["se"][0].hex())
"""
    single, several = (python("-c", script, RAYON_NUM_THREADS=threads) for threads in "15")
    assert single.stdout == several.stdout != "", single.stderr


@every_distance
def test_redundant_controls_change_nothing(options):
    frame = FRAME.with_columns(twice=pl.col("x") * 2 + 1, one=1.0, nothing=0.0)
    start, (_, x, vector) = build("fay", frame), controls(frame, "kind:group", "region", "x")
    totals = controls(frame, "one", "kind", "twice", "group", "group:kind", "kind:group", "region", "x", "nothing")[0]
    assert_every_set(start.calibrate(totals, **options), start, lambda w, _: calibrated(w, x, vector, **options))


@every_distance
def test_several_hundred_controls(options):
    frame, rng = survey(rows=250), np.random.default_rng(4)
    frame = frame.with_columns(area=rng.integers(0, 100, frame.height), age=rng.integers(0, 90, frame.height))
    totals, x, vector = controls(frame, "area:group", "age:group", "kind", "area", "x")
    weights = sets(declare(frame).brr(fay=0.5).calibrate(totals, **options))
    assert_close(weights @ x / vector, 1)


@every_distance
@pytest.mark.parametrize(("scale", "shift"), [(1e12, 0), (1e-12, 0), (-1, 2), (1, 2000)])
def test_the_units_of_a_numeric_control_do_not_matter(options, scale, shift):
    plain, moved = (
        build("fay", frame).calibrate(controls(frame, "kind", "x")[0], **options)
        for frame in (FRAME, FRAME.with_columns(pl.col("x") * scale + shift))
    )
    assert_close(sets(moved), sets(plain), 1e-7)


@pytest.mark.parametrize("method", ["linear", "raking"])
@pytest.mark.parametrize("scale", [1e-9, 1e-3, 1e2])
@pytest.mark.filterwarnings("ignore:The weights now add up")
def test_the_scale_of_the_starting_weights_does_not_matter(method, scale):
    totals = controls(FRAME, "kind", "group")[0]
    plain, moved = (
        build("fay", frame).calibrate(totals, method=method)
        for frame in (FRAME, FRAME.with_columns(pl.col("w") * scale))
    )
    assert_close(sets(moved), sets(plain), 1e-8)


@every_distance
def test_groups_are_calibrated_apart(options):
    start, rows, expected = build("fay", FRAME), [], np.zeros(sets(build("fay", FRAME)).shape)
    for region in (1, 2, 3):
        inside = (FRAME["region"] == region).to_numpy()
        totals, x, vector = controls(FRAME.filter(inside), "kind", "group", "x")
        rows += [(region, name, *pair) for name in ("kind", "group") for pair in totals[name].items()]
        rows.append((region, "x", None, totals["x"]))
        expected[:, inside] = [calibrated(w[inside], x, vector, **options) for w in sets(start)]
    table = pl.DataFrame(rows, ["region", "variable", "level", "total"], orient="row")
    assert_close(sets(start.calibrate(table, by="region", **options)), expected, 1e-8)
    crossed = {"region:kind": {(region, level): total for region, name, level, total in rows if name == "kind"}}
    within = start.poststratify(table.filter(variable="kind"), by="region")
    assert_close(sets(within), sets(start.poststratify(crossed)))


@pytest.mark.parametrize("method", ["linear", "raking", "logit"])
def test_bounds_and_limits_hold_together(method):
    start, (totals, x, vector) = build("fay", FRAME), controls(FRAME, "kind", "group", "x")
    before, after = sets(start), sets(start.calibrate(totals, method=method, bounds=(0.9, 1.4), limits=(6, 48)))
    assert_close(after @ x / vector, 1)
    assert_close(np.clip(after / before, 0.9, 1.4), after / before)
    assert_close([(after / before * before[0]).min(), (after / before * before[0]).max()], [6, 48])


def test_negative_weights_come_with_a_warning():
    totals = controls(FRAME, "kind", "x")[0]
    totals["x"] *= 1.3
    with warned("negative in"):
        declare(FRAME).calibrate(totals)
    assert sets(declare(FRAME).calibrate(totals, bounds=(0, None))).min() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"totals": None}, "needs totals"),
        ({"method": "rake"}, "raking"),
        ({"method": "logit"}, "finite bounds"),
        ({"method": "logit", "bounds": (1, 2)}, "either side of 1"),
        ({"bounds": 2}, "pair"),
        ({"bounds": (0, 1, 2)}, "pair"),
        ({"bounds": (2, 0.5)}, "must rise"),
        ({"bounds": ("low", 2)}, "bounds"),
        ({"limits": (np.nan, 2)}, "limits"),
        ({"limits": (None, 0)}, "above 0"),
        ({"bounds": (0.5, 2), "limits": (1, 10)}, "No factor within the bounds"),
        ({"by": pl.col("region")}, "by must name"),
        ({"by": "region"}, "as a table"),
        ({"average": True}, "need household="),
        ({"average": "yes", "household": "home"}, "average"),
    ],
)
def test_bad_options(options, message):
    with refused(message):
        declare(FRAME).calibrate(**{"totals": controls(FRAME, "kind")[0]} | options)


@pytest.mark.parametrize("variables", [["kind", "group"], ["x"]])
def test_poststratify_takes_one_categorical_variable(variables):
    with refused("one variable"):
        declare(FRAME).poststratify(controls(FRAME, *variables)[0])


@pytest.mark.parametrize("shift", [1e6, 1e7, 1e9])
def test_a_numeric_control_far_from_zero(shift):
    plain, moved = (
        build("fay", frame).calibrate(controls(frame, "kind", "x")[0])
        for frame in (FRAME, FRAME.with_columns(pl.col("x") + shift))
    )
    assert_close(sets(moved), sets(plain), 1e-4)
