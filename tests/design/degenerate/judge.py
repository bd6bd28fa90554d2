"""What a call may do: give sound numbers, leave some out and say why, or raise a HalfsampleError."""

import os
import random
import sys
import warnings

import numpy as np
import polars as pl

import halfsample as hs
from design.degenerate.calls import STRUCTURE

# All the combinations take many minutes, so a run tries a sample. 200 times is all, and a seed gives others.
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
    if isinstance(answer, float | np.ndarray | hs.planning.Bounds):
        return np.asarray(answer)
    return answer if isinstance(answer, pl.DataFrame) else None


def _check(answer, told):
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


# The data's own columns come back as they were given.
_DATA = ("y", "x", "w", "kind", "old", "stratum", "psu")


def _gives_nan(name, changes):
    """The formulas of `planning` say that a missing figure in an array gives NaN, as does roh for clusters of 1."""
    missing = any(isinstance(value, pl.Series | list) and None in list(value) for value in changes.values())
    return name.startswith("planning.") and (missing or (name, *changes) == ("planning.roh", "cluster_size"))


class Trial:
    """Runs calls on one scene, and lists their faults."""

    def __init__(self, scene):
        self.scene, self.faults = scene, []

    def run(self, name, **changes):
        """The answers of a call. A refusal gives none."""
        answers, owner = [], name.rpartition(".")[0]
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("error")
            warnings.simplefilter("always", hs.HalfsampleWarning)
            try:
                function, arguments = self.scene.call(name)
                if heard:
                    self.scene.warned.add(owner)
                for answer in used(function(**arguments | changes), self.scene.frame):
                    _check(answer, bool(heard) or owner in self.scene.warned or _gives_nan(name, changes))
                    answers.append(answer)
            except hs.HalfsampleError as error:
                # The kernels turn a panic into this error.
                if "a fault in halfsample" in str(error):
                    self.faults.append((name, changes, error))
            except (Exception, pl.exceptions.PanicException) as error:
                self.faults.append((name, changes, error))
        return answers

    def finish(self):
        for name, changes, error in self.faults:
            error.add_note(f"In {name}, with {changes or 'its usual arguments'} and the design {self.scene.method!r}.")
        if self.faults:
            raise BaseExceptionGroup("Some calls went wrong", [error for _, _, error in self.faults])
