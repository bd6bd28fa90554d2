"""Pitfalls 17 to 20: calibrated weights, totals and bounds that cannot be met, and classes with no respondent."""

import re

import numpy as np
import polars as pl
import pytest

from samples import (
    METHODS,
    PSU,
    REPLICATING,
    STRATUM,
    assert_close,
    build,
    column,
    every_method,
    from_columns,
    refused,
    warned,
    with_replicates,
)
from weighting.slow import (
    FRAME,
    RESPONDED,
    controls,
    run,
    sets,
)

TOTALS, X, VECTOR = controls(FRAME, "kind", "group", "x")
FIRST_PSU = (STRATUM == 0) & (PSU == 0)
DROPPING = [method for method in REPLICATING if method not in ("fay", "groups", "sdr")]


def cases(usual, *others):
    """The usual case under every method, and the others under two."""
    return [(method, usual) for method in METHODS] + [(method, case) for method in ("taylor", "brr") for case in others]


@pytest.mark.parametrize(("method", "chain"), cases("weighted trim raking", "linear", "logit", "bounds", "limits"))
def test_a_control_total_has_no_standard_error(method, chain):
    design = run(build(method, FRAME), chain)
    assert_close(column(design.total("x"), "estimate"), TOTALS["x"])
    for result in (design.total("x"), design.mean("x"), design.proportion("kind"), design.total(pl.lit(1), by="group")):
        assert_close(column(result, "se"), 0)
    assert column(design.total("y"), "se") > 100


@every_method
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": TOTALS["kind"] | {"c": TOTALS["kind"]["c"] - 9, "d": 9}}, "No row with a weight.*kind='d'"),
        ({"group": {"Men": 6000, "women": 6000}}, "no total: group='men'.*match no row: group='Men'"),
        ({"group": {"men": 6000, "women": 6000}}, "different sums: kind adds up to .*group to 12,000"),
        ({"x": 2 * TOTALS["x"]}, "do not converge.*the full sample. The worst is"),
    ],
)
def test_totals_that_raking_cannot_meet(method, changes, message):
    with refused(message):
        build(method, FRAME).calibrate(TOTALS | changes, method="raking")


@pytest.mark.parametrize(("method", "distance"), cases("raking", "linear"))
def test_redundant_margins_must_agree(method, distance):
    frame = FRAME.with_columns(copy="group")
    start, men, women = build(method, frame), *TOTALS["group"].values()
    agreeing = start.calibrate({"group": TOTALS["group"], "copy": TOTALS["group"]}, method=distance)
    assert_close(sets(agreeing), sets(start.poststratify({"group": TOTALS["group"]})))
    with refused("do not converge.*The worst is (copy|group)="):
        start.calibrate({"group": TOTALS["group"], "copy": {"men": men + 1, "women": women - 1}}, method=distance)


def lacking(start, rows):
    """The start of the list of the replicates that give these rows no weight."""
    weights = sets(start)[:, FRAME.select(rows).to_series().to_numpy()]
    empty = np.flatnonzero(~weights.any(axis=1))
    return rf"{len(empty)} of the {len(weights) - 1} replicates \({empty[0]}\b"


@pytest.mark.parametrize("method", DROPPING)
def test_a_category_that_is_empty_in_some_replicates(method):
    frame = FRAME.with_columns(rare=FIRST_PSU)
    start = build(method, frame)
    with refused(f"{lacking(start, FIRST_PSU)}.*rare=[Tt]rue"):
        start.calibrate(controls(frame, "kind", "rare")[0], method="raking")


def offer(attempt, span):
    with refused("tightest") as caught:
        attempt(span)
    return tuple(map(float, re.search(r"are \((\S+), (\S+)\)", str(caught.value)).groups()))


def assert_tightest(attempt, span):
    """The offer works, and no end that it has moved can go back by 2% of its value."""
    offered = offer(attempt, span)
    adjusted = attempt(offered)
    for side, sign in enumerate((1, -1)):
        if span[side] not in (None, offered[side]):
            tighter = list(offered)
            tighter[side] += sign * min(0.02 * abs(offered[side]), abs(span[side] - offered[side]))
            with refused("cannot be met"):
                attempt(tighter)
    return adjusted, offered


@pytest.mark.parametrize(("method", "distance"), cases("logit", "linear", "raking"))
def test_bounds_that_cannot_be_met(method, distance):
    start = build(method, FRAME)
    adjusted, offered = assert_tightest(
        lambda span: start.calibrate(TOTALS, method=distance, bounds=span), (0.99, 1.01)
    )
    ratios = sets(adjusted)[sets(start) != 0] / sets(start)[sets(start) != 0]
    assert_close(np.clip(ratios, *offered), ratios)
    assert_close(sets(adjusted) @ X / VECTOR, 1, 1e-8)


@pytest.mark.parametrize(("method", "span"), cases((None, 20), (27, 28), (40, None)))
def test_limits_that_cannot_be_met(method, span):
    start = build(method, FRAME)
    adjusted, _ = assert_tightest(lambda span: start.calibrate(TOTALS, method="raking", limits=span), span)
    assert_close(sets(adjusted) @ X / VECTOR, 1, 1e-8)


@every_method
def test_trimming_limits_that_cannot_be_met(method):
    start = run(build(method, FRAME), "weighted")
    assert_tightest(lambda span: start.trim(span, by="kind"), (None, 20))


@every_method
def test_a_null_response_status(method):
    start = build(method, FRAME.with_columns(answered=pl.when(pl.col("status") != "unknown").then(RESPONDED)))
    with refused(f"unclear in {(FRAME['status'] == 'unknown').sum()} rows.*'answered'.*unknown="):
        start.adjust_nonresponse("answered")
    named = start.adjust_nonresponse("answered", unknown=pl.col("answered").is_null())
    assert_close(sets(named), sets(start.adjust_nonresponse(RESPONDED)))


@every_method
@pytest.mark.parametrize("rate", ["weighted", "unweighted"])
def test_a_class_with_no_respondent(method, rate):
    start, answered = build(method, FRAME), RESPONDED & (pl.col("kind") != "b")
    with refused(r"no respondent.*kind='b'.*the full sample.*merge="):
        start.adjust_nonresponse(answered, classes="kind", rate=rate)
    assert column(start.adjust_nonresponse(answered, classes="kind", rate=rate, merge=[["a", "b"]]).mean("y"), "se") > 0


@pytest.mark.parametrize("method", DROPPING)
@pytest.mark.parametrize("rate", ["weighted", "unweighted"])
def test_a_class_with_no_respondent_in_some_replicates(method, rate):
    start, answered = build(method, FRAME), RESPONDED & ((pl.col("kind") != "b") | FIRST_PSU)
    with refused(f"kind='b'.*{lacking(start, FIRST_PSU)}.*merge="):
        start.adjust_nonresponse(answered, classes="kind", rate=rate)
    merged = start.adjust_nonresponse(answered, classes="kind", merge=[["a", "b"]])
    assert_close(sets(merged).sum(axis=1), sets(start).sum(axis=1))


@pytest.mark.parametrize("scale", [1e4, 1e6])
def test_totals_far_below_the_starting_weights_are_met(scale):
    totals, x, vector = controls(FRAME, "kind", "group", weights=np.full(FRAME.height, 1 / FRAME.height))
    with warned("Check the units"):
        design = build("fay", FRAME.with_columns(pl.col("w") * scale)).calibrate(totals, method="raking")
    assert_close(sets(design) @ x / vector, 1, 1e-7)


def test_a_domain_in_one_psu_has_no_standard_error_after_calibrating_supplied_weights():
    design = from_columns(with_replicates(FRAME, build("fay", FRAME)), method="brr", fay=0.7).calibrate(
        controls(FRAME, "kind", "group", "x")[0]
    )
    with warned("one PSU"):
        design.mean("y", where=(STRATUM == 0) & (PSU == 0))
