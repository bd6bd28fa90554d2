"""The work on each sample: draw it, weight it, replicate it and estimate."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

from halfsample import _core
from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, listing
from halfsample._design import Design
from halfsample._studies.selection.sampler import Sampler
from halfsample._studies.simulation.answers import Answer, Misuse, answer, with_percentiles

# Takes a design, and a keyword `seed` if it has one.
Function = Callable[..., Any]
VarianceName = Literal["taylor", "jackknife", "brr", "bootstrap", "sdr"]
Variances = Mapping[str, Function] | Sequence[VarianceName]

PERCENTILE = ", percentile"

# A process has one set of warning filters, and a cluster's worker may have several threads.
_FILTERS = threading.RLock()


class Cell(NamedTuple):
    """A problem in a weighting or a variance method has None for what comes after it."""

    statistic: str | None
    weighting: str
    variance: str | None


@dataclass
class Outcome:
    number: int
    answers: dict[Cell, Answer] = field(default_factory=dict)
    # Where each arose, whether it is an "error" or a "warning", and its message.
    problems: list[tuple[Cell, str, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Call:
    function: Function
    seeded: bool

    def __call__(self, design: Design, seed: int) -> Any:
        return self.function(design, seed=seed) if self.seeded else self.function(design)


def calls(role: str, functions: object) -> dict[str, Call]:
    if not isinstance(functions, Mapping) or not functions:
        raise HalfsampleError(f"{role} must be a dict of names and functions, each of which takes a design.")
    for name, function in functions.items():
        if not isinstance(name, str) or not callable(function):
            raise HalfsampleError(f"{role} must map text to functions of a design, and has {name!r}: {function!r}.")
    return {name: Call(function, _takes_seed(function)) for name, function in functions.items()}


def _takes_seed(function: Function) -> bool:
    """Only a `seed` that has no value yet asks for the sample's."""
    try:
        seed = inspect.signature(function).parameters.get("seed")
    except (TypeError, ValueError):
        return False
    return seed is not None and (seed.default is seed.empty or seed.default is None)


def variance_calls(variances: Variances) -> dict[str, Call]:
    if isinstance(variances, Sequence) and not isinstance(variances, str):
        for name in variances:
            check_choice("A variance method given by name", name, VarianceName)
        variances = {name: partial(_named, name) for name in variances}
    return calls("variances", variances)


def _named(name: VarianceName, design: Design, seed: int) -> Design:
    if name != "taylor":
        return design.bootstrap(seed=seed) if name == "bootstrap" else getattr(design, name)()
    if design.coefficients is not None:
        raise Misuse("A weighting made replicates, so its variance is not Taylor's. Make them in variances= instead.")
    return design


def unchanged(design: Design) -> Design:
    return design


@contextmanager
def heard() -> Iterator[list[str]]:
    """Collects this thread's warnings, in place of showing them."""
    messages, thread = list[str](), threading.get_ident()
    with _FILTERS, warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, *others: Any, **more: Any) -> None:
            if threading.get_ident() == thread:
                messages.append(str(message))
            else:
                show(message, *others, **more)

        warnings.simplefilter("always")
        # These come with an import or a collection of garbage, and so do not belong to a sample.
        for category in (DeprecationWarning, ImportWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)
        warnings.showwarning = note
        yield messages


@dataclass(frozen=True)
class Study:
    sampler: Sampler
    statistics: dict[str, Call]
    weightings: dict[str, Call]
    variances: dict[str, Call]
    percentile: bool
    seed: int
    # The coefficients of each model in the population.
    terms: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def __call__(self, numbers: range) -> list[Outcome]:
        with heard() as messages:
            return [self._outcome(number, messages) for number in numbers]

    def _outcome(self, number: int, messages: list[str]) -> Outcome:
        outcome, seed = Outcome(number), _core.sample_seed(self.seed, number)

        def attempt(cell: Cell, work: Callable[..., Design | None], *arguments: Any) -> Design | None:
            try:
                return work(*arguments)
            except Exception as error:
                if isinstance(error, Misuse) or not isinstance(error, HalfsampleError):
                    error.add_note(f"This came from sample {number}, in: {'; '.join(filter(None, cell))}.")
                    raise
                outcome.problems.append((cell, "error", str(error)))
                return None
            finally:
                outcome.problems += [(cell, "warning", message) for message in messages]
                messages.clear()

        def changed(call: Call, design: Design) -> Design:
            if not isinstance(new := call(design, seed), Design):
                raise Misuse(f"A weighting or a variance method must give a design, not {type(new).__name__}.")
            return new

        def estimate(statistic: str, weighting: str, variance: str, design: Design) -> None:
            result = self.statistics[statistic](design, seed)
            own = answer(statistic, result)
            if lacking := [term for term in self.terms.get(statistic, ()) if term not in own.labels]:
                raise HalfsampleError(
                    "The sample's model lacks some coefficients, so its others may not mean what they do in the "
                    f"population: {listing(lacking, len(lacking))}. Merge rare categories."
                )
            outcome.answers[Cell(statistic, weighting, variance)] = own
            if self.percentile and (other := with_percentiles(result, own)):
                outcome.answers[Cell(statistic, weighting, variance + PERCENTILE)] = other

        drawn = self.sampler.draw(seed)
        for weighting, weigh in self.weightings.items():
            if (weighted := attempt(Cell(None, weighting, None), changed, weigh, drawn)) is None:
                continue
            for variance, replicate in self.variances.items():
                if (design := attempt(Cell(None, weighting, variance), changed, replicate, weighted)) is not None:
                    for statistic in self.statistics:
                        attempt(Cell(statistic, weighting, variance), estimate, statistic, weighting, variance, design)
        return outcome
