"""Sound data, spoilt data and wrong arguments, at every public call.

`expectations` and `arguments` say which calls must answer and which must refuse. `gaps` lists the known exceptions.
"""

import re
from functools import cache

import polars as pl
import pytest

from analysis.statistics.plain import allowing
from design.degenerate import gaps
from design.degenerate.arguments import VALID, WRONG, duty_with, points_to_the_argument
from design.degenerate.calls import DESIGNS, PUBLIC, Scene
from design.degenerate.expectations import KINDS, Must, aliases, duties, gives_its_cause, why_not_offered
from design.degenerate.frames import SOUND, SPOILT, VALUES
from design.degenerate.judge import assert_same_numbers, attempt, choice, noting, sample
from design.degenerate.roles import USES, matches
from samples import assert_close, refused, warned

OF_DATA = [name for name in PUBLIC if not name.startswith(("planning.", "hadamard"))]
# Every call meets these in every run.
WORST = ["no rows", "one row", "y all null", "w all zero", "y one infinite", "y List"]


@cache
def sound_scene(method):
    return Scene(SOUND, method)


@cache
def sound_outcome(name, method):
    return attempt(sound_scene(method), name)


@pytest.mark.parametrize("method", DESIGNS)
def test_sound_data(method):
    """A new call fails here until `calls` has arguments with which it works."""
    for name in PUBLIC if method in ("taylor", "fay") else sample(OF_DATA, 4, method):
        with noting(name):
            refusal, reason = sound_outcome(name, method).refusal, why_not_offered(name, method)
            if reason is None:
                assert refusal is None
            else:
                assert re.search(reason, refusal or "")


def check_spoilt(scene, how, name):
    asked, outcome = duties(how, name, scene.method), attempt(scene, name)
    duty, refusal = max(asked), outcome.refusal
    if duty is Must.NOT_CHANGE:
        assert_same_numbers(outcome, sound_outcome(name, scene.method), ignoring=aliases(how.split()[0], name))
    elif refusal is None:
        assert duty is not Must.REFUSE, "It must refuse, and answered."
    else:
        assert duty is not Must.ANSWER, f"It must answer, and said: {refusal}"
        assert gives_its_cause(refusal, how, name, asked), f"It does not give the cause: {refusal}"


@pytest.mark.parametrize("how", SPOILT)
def test_spoilt_data(how):
    method = choice(["taylor"] * 3 + [*DESIGNS], how)
    scene = Scene(SPOILT[how], method)
    offered = [name for name in OF_DATA if why_not_offered(name, method) is None]
    for name in offered if how in WORST else sample(offered, 1, how):
        with noting(f"{name}, on the design {method!r}"), gaps.excusing(gaps.OF_DATA, name, how):
            check_spoilt(scene, how, name)


def check_argument(name, parameter, label):
    scene = sound_scene("taylor" if why_not_offered(name, "fay") else "fay")
    duty = duty_with(scene, name, parameter, label)
    refusal = attempt(scene, name, **{parameter: WRONG[label]}).refusal
    if refusal is None:
        assert duty is not Must.REFUSE, "It must refuse, and answered."
    else:
        assert duty is not Must.ANSWER, f"It must answer, and said: {refusal}"
        assert points_to_the_argument(refusal, name, parameter, label, duty), f"It does not give the cause: {refusal}"


@pytest.mark.parametrize("name", PUBLIC)
def test_wrong_arguments(name):
    for parameter in Scene.parameters(name):
        for label in sample(WRONG, 1, name + parameter):
            with noting(f"{name}({parameter}={label})"), gaps.excusing(gaps.OF_ARGUMENTS, f"{name}:{parameter}", label):
                check_argument(name, parameter, label)


@pytest.mark.parametrize("gap", gaps.OF_DATA, ids=lambda gap: gap.fault)
def test_a_known_gap_with_spoilt_data_is_still_there(gap):
    """When this fails the gap has been mended, and should leave the list."""
    name, how = gap.example
    with pytest.raises(gaps.FAILURES, match=gap.symptom):
        check_spoilt(Scene(SPOILT[how], gap.design), how, name)


@pytest.mark.parametrize("gap", gaps.OF_ARGUMENTS, ids=lambda gap: gap.fault)
def test_a_known_gap_with_an_argument_is_still_there(gap):
    place, label = gap.example
    with pytest.raises(gaps.FAILURES, match=gap.symptom):
        check_argument(*place.split(":"), label)


def test_the_tables_leave_out_no_damage_and_name_only_what_exists():
    assert {damage for members in KINDS.values() for damage in members} == set(VALUES)
    for pattern in " ".join(USES).split():
        assert any(matches(name, pattern) for name in PUBLIC), pattern
    places = [f"{name}:{parameter}" for name in PUBLIC for parameter in Scene.parameters(name)]
    for pattern in " ".join(VALID).split():
        assert any(matches(place, pattern) for place in places), pattern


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


@pytest.mark.parametrize("scale", [1e12, 1e60])
def test_poststratified_weights_do_not_depend_on_the_scale_of_the_starting_weights(scale):
    """Each weight is its share of the cell's total, so there is nothing that could fail to converge."""
    large = SOUND.with_columns(pl.col("w") * scale)
    with allowing("Check the units of the totals"):
        actual, expected = (Scene(frame, "calibrated").made("Design").weights() for frame in (large, SOUND))
    assert_close(actual.to_numpy(), expected.to_numpy())
