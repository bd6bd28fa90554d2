"""Weights from probabilities, and the Rao-Wu-Yue-Beaumont bootstrap."""

import itertools
import pickle

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import (
    PSU,
    STRATUM,
    UNEVEN,
    assert_close,
    column,
    declare,
    factors,
    refused,
    survey,
    warned,
)
from weighting.slow import assert_every_set, controls, sets

KIND = "rao_wu_yue_beaumont"
MANY = 40_000


def three_stages():
    """Stratum 0 took all its PSUs, each PSU 0 all its blocks, and each block 0 all its rows."""
    cells = list(itertools.product(range(3), range(3), range(3), range(2)))
    frame = pl.DataFrame(cells, ["stratum", "psu", "block", "row"], orient="row")
    return frame.with_columns(
        y=np.random.default_rng(0).normal(0, 1, frame.height),
        p1=3 / (3 + STRATUM * 2),
        p2=3 / (3 + PSU * 2),
        p3=2 / (2 + pl.col("block") * 3),
    ).with_columns(w=1 / (pl.col("p1") * pl.col("p2") * pl.col("p3")))


FRAME = three_stages()


def by_fractions(stages=3, frame=FRAME):
    later = [hs.Stage("block", sampling_fraction="p2"), hs.Stage(sampling_fraction="p3")]
    return declare(frame, sampling_fraction="p1", stages=later[: stages - 1])


def by_probabilities(frame=FRAME, **options):
    stages = [hs.Stage("block", probability="p2"), hs.Stage(probability="p3")]
    return declare(frame, **{"weight": None, "probability": "p1", "stages": stages} | options)


def test_weights_are_the_inverse_of_the_product_of_the_probabilities():
    assert_close(sets(by_probabilities())[0], FRAME["w"])
    mixed = by_probabilities(stages=[hs.Stage("block", population_size=12), hs.Stage(probability=0.5)])
    assert_close(sets(mixed)[0], 8 / FRAME["p1"])


@pytest.mark.parametrize("stages", [1, 2, 3])
def test_the_variance_of_a_total_is_that_of_linearization_in_expectation(stages):
    design = by_fractions(stages)
    options = {"by": "stratum"} if stages > 1 else {}
    replicated = design.bootstrap(MANY, seed=1, kind=KIND)
    assert_close(column(replicated.total("y", **options), "se"), column(design.total("y", **options), "se"), 0.015)


def test_the_factors_have_the_moments_of_the_unbiased_variance_and_are_never_negative():
    weights = sets(by_fractions().bootstrap(MANY, seed=2, kind=KIND))
    ratios = weights[1:] / weights[0]
    rows = by_fractions(frame=FRAME.with_row_index()).total(1 / pl.col("w"), by="index")
    assert ratios.min() >= 0
    assert_close(ratios.mean(axis=0), 1, 0.02)
    assert_close(np.cov(ratios.T), rows.vcov(), 0, 0.03)


def test_probabilities_and_fractions_give_the_same_replicates():
    one, other = (design.bootstrap(20, seed=1, kind=KIND) for design in (by_fractions(), by_probabilities()))
    assert_close(sets(one), sets(other))


def test_one_stage_of_equal_probabilities_is_the_rao_wu_bootstrap():
    design = declare(survey(UNEVEN), population_size="population")
    one, other = (design.bootstrap(30, seed=4, kind=kind) for kind in (KIND, "rao_wu"))
    assert_close(sets(one), sets(other))
    assert_close(one.coefficients, other.coefficients)


def test_unequal_probabilities_rescale_the_same_draws():
    frame = survey(UNEVEN, rows=1).sort("stratum", "psu").with_columns(p=pl.col("w") / 51)
    found = factors(declare(frame, weight=None, probability="p").bootstrap(30, seed=4, kind=KIND), frame)
    raw = 1 + np.sqrt(1 - frame["p"].to_numpy()) * (factors(declare(frame).bootstrap(30, seed=4), frame) - 1)
    parts = np.split(raw, np.cumsum(UNEVEN)[:-1], axis=1)
    assert_close(found, np.hstack([part / part.mean(axis=1, keepdims=True) for part in parts]))


def test_a_certain_psu_acts_as_a_stratum_of_its_own():
    certain = (STRATUM == 1) & (PSU == 1)
    frame = FRAME.with_columns(p1=pl.when(certain).then(1).otherwise("p1"), own=certain, all=STRATUM == 1)
    frame = frame.with_columns(w=1 / (pl.col("p1") * pl.col("p2") * pl.col("p3")))
    apart = by_fractions(frame=frame.with_columns(stratum=pl.when(certain).then(9).otherwise(STRATUM)))
    replicated = by_probabilities(frame).bootstrap(MANY, seed=1, kind=KIND)
    for where in ("own", "all"):
        assert_close(
            column(replicated.total("y", where=where), "se"), column(apart.total("y", where=where), "se"), 0.02
        )


def test_row_order_pickling_and_more_replicates():
    design, stages = by_fractions(2).bootstrap(20, seed=1, kind=KIND), by_fractions(2, FRAME.reverse())
    assert stages.bootstrap(50, seed=1, kind=KIND).weights()[::-1, :21].equals(design.weights())
    assert pickle.loads(pickle.dumps(design)).weights().equals(design.weights())


def test_weighting_steps_and_estimates_follow_the_last_stage():
    start, (totals, x, vector) = by_probabilities().bootstrap(20, seed=1, kind=KIND), controls(FRAME, "row")
    adjusted = start.poststratify(totals)
    assert_every_set(adjusted, start, lambda w, _: w * (x @ (vector / (w @ x))))
    for design in (start, adjusted):
        values = sets(design) @ FRAME["y"].to_numpy()
        assert_close(column(design.total("y"), "se") ** 2, np.mean((values[1:] - values[0]) ** 2))


def test_pinned_weights():
    """A seed gives the same weights in every release."""
    weights = sets(by_probabilities().bootstrap(3, seed=1, kind=KIND))
    pinned = [
        [2.308014710, 3.308259187, 6.929313854, 2.331044509],
        [2.703243617, 7.044394854, 10.489894000, 2.331044509],
        [8.265321100, 3.308259187, 10.489894000, 4.102933192],
    ]
    assert_close(weights[1:, [8, 16, 29, 53]], pinned, 1e-9)


def test_other_schemes_say_that_they_leave_out_the_later_stages():
    with warned(KIND):
        by_fractions().bootstrap(10, seed=1)


def test_a_single_unit_drawn_by_chance():
    frame = FRAME.filter((PSU != 1) | (pl.col("block") == 1))
    with refused("At stage 2 a single unit.*stratum=0.*psu=1"):
        by_probabilities(frame).bootstrap(10, kind=KIND)
    assert sets(by_probabilities(frame, lonely_psu="certainty").bootstrap(10, seed=1, kind=KIND)).min() >= 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": "w"}, "cannot go with weight="),
        ({"probability": 0}, "above 0 and at most 1"),
        ({"probability": 1.5}, "above 0 and at most 1"),
        ({"probability": -0.5}, "probability"),
        ({"probability": np.nan}, "probability"),
        ({"probability": [0.5]}, "probability"),
        ({"probability": pl.when(PSU > 0).then("p1")}, "missing"),
        ({"probability": "p3"}, "must be constant"),
        ({"probability": None}, "stage 1 has none"),
        ({"stages": [hs.Stage("block")]}, "stage 2 has none"),
        ({"probability": None, "stages": []}, "drawn without replacement"),
        ({"probability": 1, "stages": []}, "nothing to replicate"),
    ],
)
def test_bad_input(options, message):
    with refused(message):
        by_probabilities(**options).bootstrap(10, kind=KIND)


def test_linearization_knows_of_a_certain_psu_among_others():
    frame = survey((3, 3)).with_columns(
        p=pl.when(PSU == 0).then(1).otherwise(0.1), y=pl.when(PSU == 0).then(pl.col("y") * 100).otherwise("y")
    )
    design = declare(frame, weight=None, probability="p")
    expected = column(design.bootstrap(2000, seed=1, kind="rao_wu_yue_beaumont").total("y"), "se")
    assert_close(column(design.total("y"), "se"), expected, 0.2)
