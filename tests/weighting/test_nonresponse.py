"""Non-response adjustment by weighting class."""

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import (
    PSU,
    STRATUM,
    assert_close,
    assert_same,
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
    STATUS,
    STATUSES,
    assert_chain,
    assert_every_set,
    controls,
    nonresponse,
    sets,
    with_negative_replicates,
)

every_rate = pytest.mark.parametrize("rate", ["weighted", "unweighted"])
TWO_STATUSES = np.where(FRAME["status"] == "respondent", "respondent", "refused")


@every_method
@every_rate
def test_every_set_of_weights(method, rate):
    assert_chain(build(method, FRAME), rate)


@pytest.mark.parametrize(("rate", "unweighted"), [("weighted", 0), ("weighted", 9), ("unweighted", 0)])
def test_negative_replicate_weights_and_main_weights_of_zero(rate, unweighted):
    assert_chain(from_columns(with_negative_replicates(FRAME, unweighted=unweighted), method="bootstrap"), rate)


@pytest.mark.parametrize(("rate", "factor"), [("weighted", 150 / 100 * 60 / 30), ("unweighted", 5 / 4 * 3 / 2)])
def test_a_small_example(rate, factor):
    status = ["respondent", "respondent", "refused", "ineligible", "unknown"]
    design = hs.Design(pl.DataFrame({"w": [10, 20, 30, 40, 50], "status": status}), weight="w")
    assert_close(sets(design.adjust_nonresponse(RESPONDED, rate=rate, **STATUSES))[0], np.r_[10, 20, 0, 0, 0] * factor)


def test_without_ineligible_cases_each_class_keeps_its_sum():
    start, x = build("bootstrap", FRAME), controls(FRAME, "kind:group")[1]
    assert_close(sets(start.adjust_nonresponse(RESPONDED, classes=["kind", "group"])) @ x, sets(start) @ x)


def test_the_ways_to_give_the_statuses_agree():
    start = build("fay", FRAME.with_columns(answered=RESPONDED))
    expected = start.adjust_nonresponse(RESPONDED, **STATUSES).weights()
    for respondent in ("answered", "status = 'respondent'"):
        adjusted = start.adjust_nonresponse(respondent, nonrespondent=STATUS == "refused", **STATUSES)
        assert adjusted.weights().equals(expected)


@pytest.mark.parametrize(
    ("classes", "merge", "joined"),
    [
        ("kind", [["a", "c"]], pl.col("kind") == "b"),
        ("region", [("1", 3.0)], pl.col("region") == 2),
        ("stratum", [[0, 1], [2, 3], [3, 1]], STRATUM.clip(3)),
        (["stratum", "psu"], [[(0, 1), [0, 0]]], (STRATUM * 2 + PSU).clip(1)),
    ],
)
def test_merged_classes(classes, merge, joined):
    start = build("fay", FRAME)
    merged = start.adjust_nonresponse(RESPONDED, classes=classes, merge=merge)
    assert_close(sets(merged), sets(start.adjust_nonresponse(RESPONDED, classes=joined)))


@pytest.mark.parametrize("method", ["taylor", "delete_one", "supplied"])
@pytest.mark.parametrize("filler", [None, np.nan, np.inf])
def test_non_respondents_need_no_other_variable(method, filler):
    lacking = FRAME.with_columns(
        pl.when(RESPONDED).then(pl.col("y", "x")).otherwise(filler), pl.when(RESPONDED).then(pl.col("group", "region"))
    )
    totals = controls(FRAME, "group", "x")[0]
    complete, bare = (
        build(method, frame).adjust_nonresponse(RESPONDED, classes="kind").calibrate(totals, method="raking")
        for frame in (FRAME, lacking)
    )
    assert_same(bare.mean("y", by="region"), complete.mean("y", by="region"))
    assert_same(bare.proportion("region"), complete.proportion("region"))
    assert column(bare.total("y"), "n") == FRAME.filter(RESPONDED).height


@every_method
def test_a_psu_with_no_respondent_stays_in_the_design(method):
    frame = FRAME.with_columns(status=pl.when(STRATUM + PSU == 0).then(pl.lit("refused")).otherwise(STATUS))
    start, status = build(method, frame), frame["status"].to_numpy()
    adjusted = start.adjust_nonresponse(RESPONDED, **STATUSES)
    assert_every_set(adjusted, start, lambda w, _: nonresponse(w, w, status, np.zeros(len(w))))
    assert adjusted.df == start.df
    assert column(adjusted.mean("y"), "se") > 0


@every_method
@every_rate
def test_classes_that_are_psus_are_a_fixed_change_of_the_weights(method, rate):
    adjusted = build(method, FRAME).adjust_nonresponse(RESPONDED, classes=["stratum", "psu"], rate=rate)
    weights = FRAME["w"].to_numpy()
    counts, psus = weights if rate == "weighted" else np.ones(len(weights)), (FRAME["home"] // 100).to_numpy()
    fixed = build(method, FRAME.with_columns(w=nonresponse(weights, counts, TWO_STATUSES, psus)))
    assert_close(sets(adjusted), sets(fixed), atol=1e-12)
    assert_same(adjusted.mean("y"), fixed.mean("y"), ["estimate", "se", "n"])


def test_a_second_phase_counts_only_the_respondents_of_the_first():
    frame = FRAME.with_columns(examined=pl.when(RESPONDED).then(pl.col("x") < 2.5))
    start = build("bootstrap", frame)
    first = start.adjust_nonresponse(RESPONDED)
    status = np.where(frame["examined"].fill_null(False), "respondent", "refused")
    second = first.adjust_nonresponse("examined", classes="kind", rate="unweighted")
    pairs = zip(sets(first), sets(start) / sets(start)[0] * (TWO_STATUSES == "respondent"), strict=True)
    assert_close(sets(second), [nonresponse(w, copies, status, frame["kind"].to_numpy()) for w, copies in pairs])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"respondent": None}, "needs the condition"),
        ({"respondent": "y"}, "respondent"),
        ({"respondent": "answered"}, "answered"),
        ({"respondent": 1}, "respondent"),
        ({"respondent": pl.lit(False)}, "no respondent"),
        ({"rate": "weighed"}, "weighted"),
        ({"classes": "knd"}, "kind"),
        ({"classes": 3}, "classes"),
        ({"classes": pl.when(RESPONDED).then("kind")}, "missing"),
        ({"unknown": STATUS != "refused"}, "more than one of respondent, unknown"),
        ({"nonrespondent": STATUS == "refused"}, "none of respondent, nonrespondent"),
        ({"classes": "kind", "merge": ["a", "b"]}, "list of lists"),
        ({"classes": "kind", "merge": None}, "list of lists"),
        ({"classes": "kind", "merge": [["a", "z"]]}, "no class 'z'"),
        ({"classes": ["kind", "group"], "merge": [["a", "b"]]}, "one label for each column"),
        ({"merge": [["a", "b"]]}, "no class 'a'"),
    ],
)
def test_bad_input(options, message):
    with refused(message):
        declare(FRAME).adjust_nonresponse(**{"respondent": RESPONDED} | options)


def test_weighting_comes_before_subset():
    with refused("before subset"):
        declare(FRAME).subset("x > 2").adjust_nonresponse(RESPONDED)


@pytest.mark.filterwarnings("ignore:The replicate weights add up")
@pytest.mark.parametrize("status", ["refused", "ineligible"])
@pytest.mark.filterwarnings("ignore:.*is never")
def test_negative_replicate_weights_that_cancel(status):
    columns = {"w": 1, "rep_1": [1, 1, -2, 1], "rep_2": 1, "status": ["respondent", "respondent", status, "unknown"]}
    with refused("Negative weights cancel"):
        from_columns(pl.DataFrame(columns), method="bootstrap").adjust_nonresponse(RESPONDED, **STATUSES)


@pytest.mark.filterwarnings("ignore:The replicate weights add up")
def test_the_unweighted_rate_loses_no_row_whose_main_weight_is_zero():
    frame = pl.DataFrame({"w": [1, 1, 0], "rep_1": 1, "rep_2": 1, "answered": [True, True, False]})
    with refused("main weight is 0"):
        from_columns(frame, method="bootstrap").adjust_nonresponse("answered", rate="unweighted")
