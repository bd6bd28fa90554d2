"""Trimming weights to limits."""

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import (
    assert_close,
    assert_same,
    build,
    declare,
    every_method,
    from_columns,
    refused,
    warned,
)
from weighting.slow import (
    FRAME,
    assert_chain,
    assert_every_set,
    controls,
    run,
    sets,
    trimmed,
    with_negative_replicates,
)

PSUS = (FRAME["home"] // 100).to_numpy()


@every_method
@pytest.mark.parametrize("chain", ["trim", "weighted trim"])
def test_every_set_of_weights(method, chain):
    assert_chain(build(method, FRAME), chain)


def test_negative_replicate_weights():
    assert_chain(from_columns(with_negative_replicates(FRAME), method="bootstrap"), "trim")


def test_a_weight_that_redistribution_lifts_past_the_limit_is_held_too():
    design = hs.Design(pl.DataFrame({"w": [0, 1, 3, 9, 19]}), weight="w")
    assert_close(sets(design.trim(limits=(None, 10)))[0], [0, 3, 9, 10, 10])
    assert_close(sets(design.trim(limits=(4, None)))[0], [0, 4, 4, 9 * 24 / 28, 19 * 24 / 28])
    assert_close(sets(design.trim(limits=(None, 8)))[0], [0, 8, 8, 8, 8])


@pytest.mark.parametrize(("lower", "upper"), [(None, 36), (20, None), (20, 36)])
def test_groups_that_a_replicate_drops(lower, upper):
    start, limits = build("bootstrap", FRAME), (lower or -np.inf, upper or np.inf)
    adjusted = start.trim(limits=(lower, upper), by=["stratum", "psu"])
    assert_close(
        sets(adjusted), sets(start) / sets(start)[0] * trimmed(sets(start)[0], np.ones(len(PSUS)), limits, PSUS)
    )


def test_very_skewed_weights():
    start = build("fay", FRAME.with_columns(w=(pl.col("w") / 8).exp()))
    adjusted = start.trim(limits=(None, 200))
    assert_every_set(adjusted, start, lambda w, copies: trimmed(w, copies, (0, 200), np.zeros(len(w))))


@every_method
def test_limits_that_no_weight_reaches_change_nothing(method):
    start = run(build(method, FRAME), "poststratify")
    assert_same(start.trim(limits=(0.1, 1000)).mean("y"), start.mean("y"))


def test_trimming_after_calibration_warns():
    with warned("off their control totals"):
        declare(FRAME).calibrate(controls(FRAME, "kind")[0]).trim(limits=(None, 40))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": None}, "needs a limit"),
        ({"limits": (None, None)}, "needs a limit"),
        ({"limits": 40}, "limits must be a pair"),
        ({"limits": (9, 3)}, "must rise"),
        ({"limits": (None, -1)}, "above 0"),
        ({"limits": (None, "high")}, "limits"),
        ({"limits": (None, np.nan)}, "limits"),
        ({"limits": (None, 40), "by": "knd"}, "kind"),
        ({"limits": (None, 20)}, "limits cannot be met in the full sample"),
        ({"limits": (40, None), "by": "kind"}, "limits cannot be met in the full sample"),
    ],
)
def test_bad_input(options, message):
    with refused(message):
        declare(FRAME).trim(**options)


def test_trimming_that_moves_only_the_replicates_off_their_totals_warns():
    design = run(build("bootstrap", FRAME), "poststratify")
    with warned("off their control totals"):
        design.trim(limits=(None, sets(design)[0].max() + 0.1))
