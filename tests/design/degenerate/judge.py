"""Makes a call and notes what came of it: sound numbers, gaps with a stated reason, or a HalfsampleError."""

import os
import random
import sys
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import halfsample as hs
from design.degenerate.calls import STRUCTURE

# All the combinations take many minutes, so a run tries a sample. 200 times is every call with every frame and every
# wrong value. The seed gives another sample, and pairs the frames with other designs.
TIMES, SEED = float(os.environ.get("DEGENERATE_TIMES", 1)), os.environ.get("DEGENERATE_SEED", "")


def sample(items, count, key):
    items = list(items)
    return random.Random(f"{SEED}{key}").sample(items, min(len(items), round(count * TIMES)))


def choice(items, key):
    return random.Random(f"{SEED}{key}").choice(items)


def used(answer, frame):
    """The answer, and what comes of using it, as a fault may show only then."""
    yield answer
    if isinstance(answer, hs.Stage):
        answer = hs.Design(frame, **STRUCTURE, population_size=10, stages=[answer])
    if isinstance(answer, hs.Selection):
        answer = hs.SamplingPlan(answer)
    if isinstance(answer, hs.Nonresponse):
        answer = hs.SamplingPlan(hs.Selection(20), nonresponse=answer)
    if isinstance(answer, hs.SamplingPlan):
        answer = answer.draw(frame, seed=1)
    if isinstance(answer, hs.Files):
        yield answer.read()
    if isinstance(answer, hs.Design):
        repr(answer)
        yield answer.mean("score" if "score" in repr(answer) else "y")


def numbers_of(answer):
    """A table, an array, or None for an answer that holds no numbers."""
    if hasattr(answer, "to_polars"):
        return answer.to_polars()
    if isinstance(answer, hs.planning.VarianceFunction):
        return np.array([answer.a, answer.b, answer.median_error])
    if isinstance(answer, int | float | np.ndarray | hs.planning.Bounds):
        return np.asarray(answer, float)
    return answer if isinstance(answer, pl.DataFrame) else None


# The data's own columns come back as they were given.
_DATA = ("y", "x", "w", "kind", "old", "stratum", "psu")


def _check(answer, told):
    """It can be shown, and lacks no number unless the user was `told` why."""
    if type(answer).__module__.startswith("halfsample"):
        repr(answer)
        getattr(answer, "_repr_html_", str)()
    if type(answer).__name__ == "Figure":
        sys.modules["matplotlib.pyplot"].close(answer)
    numbers = numbers_of(answer)
    if isinstance(numbers, np.ndarray):
        assert told or not np.isnan(numbers).any(), "a silent NaN"
    elif numbers is not None:
        for column in numbers.select(pl.selectors.float() - pl.selectors.by_name(*_DATA, require_all=False)):
            assert not column.is_nan().any(), f"NaN in {column.name}"
            if column.name in ("estimate", "se") or column.name.startswith(("weight", "rep_")):
                assert column.is_finite().all(), f"infinity in {column.name}"
                # A planning table has null wherever the report that it comes from has.
                explained = told or getattr(answer, "notes", ()) or {"flag", "route"} & set(numbers.columns)
                assert explained or not column.has_nulls(), f"a silent null in {column.name}"


def _gives_nan(name, changes):
    """The formulas of `planning` say that a missing figure in an array gives NaN, as does roh for clusters of 1."""
    missing = any(isinstance(value, pl.Series | list) and None in list(value) for value in changes.values())
    return name.startswith("planning.") and (missing or (name, *changes) == ("planning.roh", "cluster_size"))


@dataclass
class Outcome:
    """The numbers that a call and the use of its answer gave, and the message if either was refused."""

    numbers: list = field(default_factory=list)
    refusal: str | None = None


def attempt(scene, name, **changes):
    """Make a call with its usual arguments, but for `changes`. Any error other than a refusal is raised."""
    outcome, owner = Outcome(), name.rpartition(".")[0]
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("error")
        warnings.simplefilter("always", hs.HalfsampleWarning)
        try:
            function, arguments = scene.call(name)
            if heard:
                scene.warned.add(owner)
            for answer in used(function(**arguments | changes), scene.frame):
                _check(answer, bool(heard) or owner in scene.warned or _gives_nan(name, changes))
                outcome.numbers.append(numbers_of(answer))
        except hs.HalfsampleError as error:
            # The kernels turn a panic into this error.
            if "a fault in halfsample" in str(error):
                raise
            outcome.refusal = str(error)
    return outcome


def assert_same_numbers(actual, expected, *, ignoring=(), rtol=0.0, atol=0.0):
    """Both outcomes are answers, and agree but for any of the data's columns in `ignoring` that they hand back."""
    assert actual.refusal is None, f"It must answer, and said: {actual.refusal}"
    assert expected.refusal is None, f"It must answer on sound data, and said: {expected.refusal}"
    for ours, theirs in zip(actual.numbers, expected.numbers, strict=True):
        if isinstance(theirs, pl.DataFrame):
            tables = [table.drop(ignoring, strict=False) for table in (ours, theirs)]
            assert_frame_equal(*tables, rel_tol=rtol, abs_tol=atol)
        elif theirs is not None:
            np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=atol)


@contextmanager
def noting(case):
    """Say which case failed, as one test tries many."""
    try:
        yield
    except BaseException as error:
        error.add_note(f"In {case}.")
        raise
