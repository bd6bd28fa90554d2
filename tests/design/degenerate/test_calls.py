"""Spoilt data and wrong arguments, at every public call."""

import numpy as np
import polars as pl
import pytest

from analysis.statistics.plain import allowing
from design.degenerate.calls import DESIGNS, PUBLIC, Scene
from design.degenerate.frames import SOUND, SPOILT
from design.degenerate.judge import Trial, choice, sample
from samples import refused, warned

WRONG = [None, True, -1, 0, 1.5, np.nan, np.inf, 1e308, 10**400, 1j, "", "nothing", "\0", b"y", object()]
WRONG += [[], [None], [[]], [1, "y"], {}, {"y": None}, {1: []}, np.eye(2), np.array(1), pl.lit(None), pl.all()]
WRONG += [pl.Series([1, None]), pl.DataFrame()]
SCENE = Scene(SOUND, "fay")
OF_DATA = [name for name in PUBLIC if not name.startswith(("planning.", "hadamard"))]
# Every call meets these in every run.
WORST = ["no rows", "one row", "y all null", "w all zero", "y one infinite", "y List"]


def test_every_public_call_is_covered():
    """A new call fails here until `calls` has arguments with which it works."""
    trials = Trial(SCENE), Trial(Scene(SOUND, "taylor"))
    failing = {name for name in PUBLIC if not any(trial.run(name) for trial in trials)}
    for trial in trials:
        trial.finish()
    # These are for proportions, and `Crosstab.reliability` is the same method.
    assert failing == {"Result.reliability", "Model.reliability"}


@pytest.mark.parametrize("how", SPOILT)
def test_spoilt_data(how):
    trial = Trial(Scene(SPOILT[how], choice(["taylor"] * 3 + [*DESIGNS], how)))
    for name in OF_DATA if how in WORST else sample(OF_DATA, 1, how):
        trial.run(name)
    trial.finish()


@pytest.mark.parametrize("name", PUBLIC)
def test_wrong_arguments(name):
    trial = Trial(Scene(SOUND, "fay") if name.startswith("Files.") else SCENE)
    for parameter in trial.scene.parameters(name):
        for value in sample(WRONG, 1, name + parameter):
            trial.run(name, **{parameter: value})
    trial.finish()


@pytest.mark.parametrize(
    ("how", "name", "message"),
    [
        ("w huge", "Design", "too large in 72 rows"),
        ("w tiny", "Design", "too near 0 in 72 rows"),
        ("y tiny", "Design.total", "'y' has values that are too near 0"),
        ("y tiny", "Design.glm", "'y' has values that are too near 0"),
        ("x one huge", "Design.glm", "x is too large, infinite or undefined in 1 row"),
    ],
)
def test_numbers_whose_squares_no_float_holds(how, name, message):
    with refused(message):
        Scene(SPOILT[how], "taylor").result_of(name)


@pytest.mark.parametrize("how", ["x large", "x small"])
def test_a_variance_that_no_float_holds_is_null(how):
    means = Scene(SPOILT[how], "fay").made("Design").mean(["y", "x"])
    with warned("too large or too near 0"):
        assert means.contrast(pl.col("y") / pl.col("x") ** 2).to_polars()["se"].to_list() == [None]


def test_a_predictor_that_varies_only_by_rounding_has_no_effect():
    with warned("dropped"):
        model = Scene(SPOILT["y constant"], "fay").made("Model")
    with allowing():
        assert model.marginal_effects("y").to_polars()["estimate"].to_list() == [0]
