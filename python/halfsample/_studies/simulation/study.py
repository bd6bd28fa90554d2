"""The work on each sample: draw it, weight it, replicate it and estimate."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from halfsample import _core
from halfsample._base.errors import HalfsampleError, listing, message_of
from halfsample._base.messages import Text
from halfsample._design import Design
from halfsample._studies.selection.sampler import Sampler
from halfsample._studies.simulation.functions import UserFunction
from halfsample._studies.simulation.problems import SampleProblem, collecting_warnings, error_problem
from halfsample._studies.simulation.statistic_values import (
    Misuse,
    StatisticValues,
    statistic_values,
    with_percentile_limits,
)

# Added to the name of a bootstrap, for the rows that have its percentile intervals.
PERCENTILE_SUFFIX = ", percentile"


class Combination(NamedTuple):
    """The names of a statistic, a weighting and a variance method.

    A sample is weighted, then given its variance method, and then estimated from. As the place of a problem, a
    combination has None for the steps after the one in which the problem arose.
    """

    statistic: str | None
    weighting: str
    variance: str | None


@dataclass
class SampleOutcome:
    """All that one sample gave. Samples are numbered from 1."""

    number: int
    values: dict[Combination, StatisticValues] = field(default_factory=dict)
    problems: list[tuple[Combination, SampleProblem]] = field(default_factory=list)
    # The message of the first error with its fields, which is passed on to the user if every sample fails.
    first_error: Text = ""


@dataclass(frozen=True)
class Study:
    """All that is needed to work on any sample. Each worker process gets a copy."""

    sampler: Sampler
    statistics: dict[str, UserFunction]
    weightings: dict[str, UserFunction]
    variances: dict[str, UserFunction]
    percentile: bool
    seed: int
    # For each statistic that is a model, the names of its coefficients in the population.
    population_terms: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def run_samples(self, numbers: range) -> list[SampleOutcome]:
        with collecting_warnings() as new_warnings:
            return [self._run_sample(number, new_warnings) for number in numbers]

    def _run_sample(self, number: int, new_warnings: list[SampleProblem]) -> SampleOutcome:
        """Work through every combination. A step that fails is recorded, and the steps that need it are skipped."""
        outcome = SampleOutcome(number)
        seed = _core.sample_seed(self.seed, number)
        sample = self.sampler.draw(seed)
        for weighting, apply_weighting in self.weightings.items():
            weighted = None
            with _recording_problems(outcome, Combination(None, weighting, None), new_warnings):
                weighted = _as_design(apply_weighting(sample, seed))
            if weighted is None:
                continue
            for variance, apply_variance_method in self.variances.items():
                design = None
                with _recording_problems(outcome, Combination(None, weighting, variance), new_warnings):
                    design = _as_design(apply_variance_method(weighted, seed))
                if design is None:
                    continue
                for statistic, estimate in self.statistics.items():
                    combination = Combination(statistic, weighting, variance)
                    with _recording_problems(outcome, combination, new_warnings):
                        self._record_result(outcome, combination, estimate(design, seed))
        return outcome

    def _record_result(self, outcome: SampleOutcome, combination: Combination, result: object) -> None:
        statistic = str(combination.statistic)
        values = statistic_values(statistic, result)
        # If a sample lacks a reference level, another level takes its place and the coefficients change meaning.
        absent_terms = [term for term in self.population_terms.get(statistic, ()) if term not in values.labels]
        if absent_terms:
            raise HalfsampleError(
                "The sample's model lacks some coefficients, so its others may not mean what they do in the "
                f"population: {listing(absent_terms, len(absent_terms))}. Merge rare categories."
            )
        outcome.values[combination] = values

        percentile_values = with_percentile_limits(result, values) if self.percentile else None
        if percentile_values is not None:
            variance = f"{combination.variance}{PERCENTILE_SUFFIX}"
            outcome.values[combination._replace(variance=variance)] = percentile_values


def _as_design(returned: object) -> Design:
    if not isinstance(returned, Design):
        raise Misuse(f"A weighting or a variance method must give a design, not {type(returned).__name__}.")
    return returned


@contextmanager
def _recording_problems(
    outcome: SampleOutcome, place: Combination, new_warnings: list[SampleProblem]
) -> Iterator[None]:
    """Record the warnings of a step in `outcome`, and its error if it is one that an unlucky sample can cause.

    Such an error goes no further. Any other is a fault in the user's functions, and ends the study.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, Misuse) or not isinstance(error, HalfsampleError):
            error.add_note(f"This came from sample {outcome.number}, in: {'; '.join(filter(None, place))}.")
            raise
        outcome.problems.append((place, error_problem(error)))
        outcome.first_error = outcome.first_error or message_of(error)
    finally:
        outcome.problems += [(place, warning) for warning in new_warnings]
        new_warnings.clear()
