import numpy as np
import polars as pl
import pytest

import halfsample as hs
import oracles
from samples import (
    PSU,
    STRATUM,
    UNEVEN,
    assert_close,
    assert_same,
    column,
    declare,
    estimate,
    every_estimator,
    refused,
    survey,
    warned,
)


def nested():
    """Each PSU has three blocks of four rows."""
    return survey(UNEVEN).with_columns(block=pl.int_range(pl.len()).over("stratum", "psu") % 3, blocks=4 + PSU)


@every_estimator
@pytest.mark.parametrize("fpc", [False, True])
def test_the_covariances_of_domains(estimator, fpc):
    frame = survey(UNEVEN)
    result = estimate(declare(frame, population_size="population" if fpc else None), estimator, by="group")
    scores = np.hstack([oracles.scores(frame, estimator, pl.col("group") == name) for name in ("men", "women")])
    expected = oracles.linearized(frame, scores, fpc)
    assert_close(result.vcov(), expected)
    assert_close(column(result, "se") ** 2, np.diag(expected))


@pytest.mark.parametrize("options", [{"population_size": 200}, {"sampling_fraction": 0.25}])
def test_a_simple_random_sample(options):
    frame = survey((50,), rows=1)
    assert_close(column(hs.Design(frame, **options).mean("y"), "se") ** 2, 0.75 * frame["y"].var() / 50)


def test_a_fraction_stands_for_a_population_size():
    frame, fraction = survey(UNEVEN), PSU.n_unique().over("stratum") / pl.col("population")
    options = ({"sampling_fraction": fraction}, {"population_size": "population"})
    assert_same(*(declare(frame, **each).mean("y") for each in options))


@every_estimator
@pytest.mark.parametrize("where", [None, pl.col("x") > 2.3])
def test_each_stage_adds_its_variance_times_the_fractions_above(estimator, where):
    frame = nested().with_row_index("row").with_columns(f=PSU.n_unique().over("stratum") / pl.col("population"))
    stages = [hs.Stage("block", population_size="blocks"), hs.Stage(sampling_fraction=0.4)]
    result = estimate(declare(frame, population_size="population", stages=stages), estimator, where=where)
    scores = oracles.scores(frame, estimator, where)
    expected = oracles.linearized(frame, scores, fpc=True)
    for rows, totals in oracles.unit_totals(frame, scores, ("stratum", "psu"), "block"):
        expected += rows["f"][0] * (1 - 3 / rows["blocks"][0]) * oracles.between(totals)
    for rows, totals in oracles.unit_totals(frame, scores, ("stratum", "psu", "block"), "row"):
        expected += rows["f"][0] * 3 / rows["blocks"][0] * 0.6 * oracles.between(totals)
    assert_close(result.vcov(), expected)
    assert_close(column(result, "se") ** 2, np.diag(expected))


def test_a_stage_below_one_drawn_with_replacement_adds_nothing():
    with warned("Stage 2 adds nothing"):
        design = declare(nested(), stages=[hs.Stage("block", population_size="blocks")])
    assert_same(design.mean("y"), declare(nested()).mean("y"))


def test_replication_says_that_it_leaves_out_later_stages():
    with warned("leaves out the variance that the later stages add"):
        design = declare(nested(), population_size="population", stages=[hs.Stage("block")]).jackknife()
    assert_same(design.total("y"), declare(nested(), population_size="population").total("y"))


def test_a_lonely_unit_at_a_later_stage():
    frame = nested().filter((STRATUM != 2) | (PSU != 1) | (pl.col("block") == 0))
    options = {"population_size": "population", "stages": [hs.Stage("block")]}
    with refused("Stage 2 has a single unit.*stratum=2, psu=1"):
        declare(frame, **options).mean("y")
    certain, averaged = (declare(frame, **options, lonely_psu=name).total("y") for name in ("certainty", "average"))
    first = declare(frame, population_size="population").total("y").vcov()
    assert_close(averaged.vcov() - first, (certain.vcov() - first) * 23 / 22)
