"""A program that was written against a release keeps working, and gives the same numbers.

The records were written by the release itself. If a test here fails, the code must change and not the record. The one
exception is a wrong result that has been corrected: list it in docs/upgrading.md, and say here what it has become.
"""

import json
from functools import cache

import numpy as np
import pytest

from release import record

RELEASE = record.FOLDER / "67e87b9"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")

today = cache(record.run)


def released(name):
    return json.loads((RELEASE / f"{name}.json").read_text(encoding="utf-8"))


def assert_accepts_the_same_calls(name, old, new):
    old_order, new_order = ([one["name"] for one in side if one["kind"] in POSITIONAL] for side in (old, new))
    assert new_order[: len(old_order)] == old_order, name
    by_name = {parameter["name"]: parameter for parameter in new}
    for before in old:
        now = by_name.pop(before["name"])
        assert now["kind"] in (before["kind"], "POSITIONAL_OR_KEYWORD"), (name, now)
        assert before["default"] in (None, now["default"]), (name, now)
        assert set(before["choices"]) <= set(now["choices"]), (name, now)
    assert [added for added, now in by_name.items() if now["default"] is None] == [], name


def test_every_public_call_takes_the_arguments_that_it_took():
    before, now = released("signatures"), record.signatures()
    assert before.keys() - now.keys() == set()
    for name, parameters in before.items():
        if parameters is None:
            assert now[name] is None, name
        else:
            assert_accepts_the_same_calls(name, parameters, now[name])


def test_every_command_takes_the_flags_that_it_took():
    before, now = released("flags"), record.flags()
    assert before.keys() - now.keys() == set()
    for flag, old in before.items():
        assert now[flag]["default"] == old["default"], flag
        assert now[flag]["repeats"] >= old["repeats"], flag
        assert set(now[flag]["choices"]) >= set(old["choices"]), flag
    commands = {flag.split()[0] for flag in before}
    required = {flag for flag, option in now.items() if option["required"] and flag.split()[0] in commands}
    assert required <= {flag for flag, option in before.items() if option["required"]}


def test_the_hadamard_matrices_are_the_same():
    assert record.hadamard() == released("hadamard")


def assert_same_table(before, now, rtol):
    """A table may gain columns. Those that it had keep their order, types and values."""
    assert [name for name in now if name in before] == list(before)
    for name, (dtype, values) in before.items():
        assert now[name][0] == dtype, name
        if dtype != "Float64":
            assert now[name][1] == values, name
            continue
        old, new = np.array(values, float), np.array(now[name][1], float)
        # A number that is 0 but for rounding is judged by the size of its column.
        rounding = 1e-13 * np.nanmax(np.abs(old), initial=0)
        np.testing.assert_allclose(new, old, rtol=rtol, atol=rounding, equal_nan=True, err_msg=name)


@pytest.mark.parametrize(("name", "before"), released("weights").items(), ids=list(released("weights")))
def test_the_weights_are_the_same(name, before):
    is_solved = name.startswith(("a chain", "bounded"))
    assert_same_table(before, today("weights")[name], rtol=1e-9 if is_solved else 1e-12)


@pytest.mark.parametrize(("name", "before"), released("samples").items(), ids=list(released("samples")))
def test_a_seed_draws_the_same_sample(name, before):
    assert_same_table(before, today("samples")[name], rtol=1e-10)


@pytest.mark.parametrize(("name", "before"), released("results").items(), ids=list(released("results")))
def test_the_program_gives_the_same_results(name, before):
    """Models are iterated to a tolerance, and some derivatives are numerical, so the last digits may move."""
    assert_same_table(before, today("results")[name], rtol=1e-7)
