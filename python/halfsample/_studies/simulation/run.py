"""Running a simulation study."""

import math
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from halfsample._analysis.models.model import Model
from halfsample._base.checks import check_flag, must_be, seed_or_new, whole_number
from halfsample._base.errors import HalfsampleError, counted, listing, message_of, suggestion, warn
from halfsample._base.messages import Message
from halfsample._base.progress import Progress
from halfsample._base.series import as_dict
from halfsample._data.batches.cluster import Client, check_client
from halfsample._data.read import Data
from halfsample._design import Design
from halfsample._studies.selection.plan import SamplingPlan
from halfsample._studies.simulation.functions import (
    DesignFunction,
    Variances,
    user_functions,
    variance_functions,
    weighting_functions,
)
from halfsample._studies.simulation.problems import collecting_warnings
from halfsample._studies.simulation.result import Simulation
from halfsample._studies.simulation.statistic_values import StatisticValues, statistic_values
from halfsample._studies.simulation.study import PERCENTILE_SUFFIX, SampleOutcome, Study
from halfsample._studies.simulation.tally import Truths
from halfsample._studies.simulation.workers import map_on_cluster, map_on_processes

_MAX_SAMPLES = 10**7
_MAX_WORKERS = 1024
# The samples are shared out in about this many tasks, so that workers finish together and progress is shown smoothly.
# A long study has more tasks, as none holds more than _MAX_SAMPLES_PER_TASK samples.
_TASKS = 200
_MAX_SAMPLES_PER_TASK = 50
# Two runs on one sample that differ by more than this share did not differ by rounding alone.
_REPEAT_TOLERANCE = 1e-9


def simulate(
    population: Data,
    plan: SamplingPlan,
    statistics: Mapping[str, DesignFunction],
    *,
    weightings: Mapping[str, DesignFunction] | None = None,
    variances: Variances = ("taylor",),
    percentile: bool = False,
    truth: Mapping[str, Any] | None = None,
    samples: int = 1000,
    seed: int | None = None,
    workers: int = 1,
    client: Client | None = None,
) -> Simulation:
    """Draw many samples, and compute every statistic under every weighting and variance method.

    Each function takes a design. One that has an argument `seed` also gets the sample's own seed.

    Args:
        statistics: Named functions that give a result, a model, a number, a dict of numbers, or a polars frame with
            labels, `estimate` and perhaps `se`, `lower` and `upper`.
        weightings: Named functions that give the design with its final weights. Default: the design weights.
        variances: Named functions that give the design with its replicates, or a list from `"taylor"`, `"jackknife"`,
            `"brr"`, `"bootstrap"` and `"sdr"`.
        percentile: Whether each bootstrap also gives percentile intervals, from the same replicates.
        truth: The true values of some statistics, in a form that a statistic may give, or None where there are none.
            Default: the statistic of the whole population.
        seed: Default: one is drawn and kept on the result.
        workers: The processes to use on this machine. The result is the same for any number.
        client: A `distributed.Client`, to run on its cluster instead.
    """
    if not isinstance(plan, SamplingPlan):
        raise must_be("plan", "a halfsample.SamplingPlan", type(plan).__name__)
    samples = whole_number("samples", samples, 2, _MAX_SAMPLES)
    workers = whole_number("workers", workers, 1, _MAX_WORKERS)
    check_flag("percentile", percentile)
    check_client(client)
    if client is not None and workers > 1:
        raise HalfsampleError(Message("Give {workers=} or {client=}, not both. A cluster has its own workers."))
    study = Study(
        statistics=user_functions("statistics", statistics),
        weightings=weighting_functions(weightings),
        variances=variance_functions(variances),
        sampler=plan._sampler(population),
        percentile=percentile,
        seed=seed_or_new(seed),
    )
    truths, population_terms = _true_values(study, {} if truth is None else as_dict(truth, "truth"))
    study = replace(study, population_terms=population_terms)

    # A trial run of the first sample finds faults in the user's functions before any worker starts.
    (trial,) = study.run_samples(range(1, 2))
    if percentile:
        _check_percentile_was_used(trial)

    outcomes: list[SampleOutcome] = []
    with Progress("Simulating") as progress, closing(_run_tasks(study, samples, workers, client)) as finished_tasks:
        for task_outcomes in finished_tasks:
            outcomes += task_outcomes
            progress(len(outcomes) / samples)
    outcomes.sort(key=lambda outcome: outcome.number)
    if not any(outcome.values for outcome in outcomes):
        raise HalfsampleError(Message("Every sample failed. In the first: {error}", error=outcomes[0].first_error))

    simulation = Simulation(study, outcomes, truths)
    _warn_if_not_repeatable(trial, outcomes[0])
    _warn_of_problems(simulation.to_polars(), outcomes)
    return simulation


def _run_tasks(
    study: Study, samples: int, workers: int, client: Client | None
) -> Generator[list[SampleOutcome], None, None]:
    """The outcomes of all the samples, a task at a time and in any order."""
    task_size = min(math.ceil(samples / _TASKS), _MAX_SAMPLES_PER_TASK)
    numbers = range(1, samples + 1)
    tasks = [numbers[start : start + task_size] for start in range(0, samples, task_size)]
    if client is None:
        yield from map_on_processes(study.run_samples, tasks, workers)
    else:
        yield from map_on_cluster(study.run_samples, tasks, client)


def _true_values(study: Study, truth: Mapping[str, Any]) -> tuple[Truths, dict[str, tuple[str, ...]]]:
    """The true values of every statistic, and the names of the coefficients of those that are models."""
    if not isinstance(truth, Mapping):
        raise HalfsampleError(Message("{truth} must be a dict by the names of the statistics."))
    for name in truth:
        if name not in study.statistics:
            advice = suggestion(name, study.statistics)
            raise HalfsampleError(
                Message("{truth} names no statistic {name}. {advice}", name=repr(name), advice=advice)
            )

    truths: dict[str, Mapping[str, float] | float] = {}
    population_terms = {}
    for name in study.statistics:
        result = truth[name] if name in truth else _population_result(study, name)
        values = statistic_values(name, {} if result is None else result)
        estimates = values.values[0].tolist()
        is_one_number = values.labels == ("",)
        truths[name] = estimates[0] if is_one_number else dict(zip(values.labels, estimates, strict=True))
        if isinstance(result, Model):
            population_terms[name] = values.labels
    return truths, population_terms


def _population_result(study: Study, statistic: str) -> object:
    """What a statistic gives for the whole population, as a census in which everyone responds."""
    sampler = study.sampler
    census_columns = {f"{sampler.prefix}weight": pl.lit(1.0)}
    if sampler.response:
        census_columns[f"{sampler.prefix}responded"] = pl.lit(True)
    try:
        # Only the estimates are used, so warnings about their standard errors are dropped.
        with collecting_warnings():
            census = Design(sampler.as_part_of_frame(sampler.frame.with_columns(**census_columns)))
            return study.statistics[statistic](census, study.seed)
    except HalfsampleError as error:
        raise HalfsampleError(
            Message(
                "{statistic!r} has no value in the whole population: {cause} Mend the statistic, or give its value in "
                "{truth=}.",
                statistic=statistic,
                cause=message_of(error),
            )
        ) from error


def _check_percentile_was_used(trial: SampleOutcome) -> None:
    has_percentiles = any(str(combination.variance).endswith(PERCENTILE_SUFFIX) for combination in trial.values)
    # If the trial had a problem, that may be why it has none, and other samples may still have them.
    if not has_percentiles and not trial.problems:
        raise HalfsampleError(
            Message("{percentile=True} needs a bootstrap among the variances, and a result or a model.")
        )


def _warn_if_not_repeatable(trial: SampleOutcome, repeat: SampleOutcome) -> None:
    """Compare two runs of the first sample. They differ if a function draws at random without the sample's seed."""
    for combination, values in trial.values.items():
        if not _agree(values, repeat.values.get(combination)):
            warn(
                f"The same sample gave two answers ({'; '.join(map(str, combination))}), so the study cannot be "
                "repeated. A function that draws at random should take the seed: "
                "lambda design, seed: design.bootstrap(seed=seed)."
            )
            return


def _agree(first: StatisticValues, second: StatisticValues | None) -> bool:
    if second is None or second.labels != first.labels:
        return False
    return np.allclose(second.values, first.values, rtol=_REPEAT_TOLERANCE, atol=0, equal_nan=True)


def _warn_of_problems(table: pl.DataFrame, outcomes: list[SampleOutcome]) -> None:
    """Give one warning at most: of missing estimates, or else of missing intervals, or else of other problems."""
    sample_count = len(outcomes)
    failure_counts = {
        "estimate": pl.col("failed"),
        # A statistic that never has an interval, such as a plain number, has not failed to give one.
        "interval": pl.when(pl.col("intervals") > 0).then(sample_count - pl.col("intervals")).otherwise(0),
    }
    for kind, failures in failure_counts.items():
        failed = table.select("statistic", "label", failures=failures).filter(pl.col("failures") > 0)
        if failed.is_empty():
            continue
        row_names = (" ".join(filter(None, (statistic, label))) for statistic, label, _ in failed.rows())
        names = list(dict.fromkeys(row_names))
        warn(
            f"Up to {max(failed['failures']):,} of the {sample_count:,} samples gave no {kind} for: "
            f"{listing(names, len(names), most=3)}. The measures come from the others, which may not be typical. "
            "estimates() shows which, and problems() has any errors."
        )
        return
    warned_count = sum(1 for outcome in outcomes if outcome.problems)
    if warned_count:
        warn(f"There were warnings in {counted(warned_count, 'sample')} of {sample_count:,}. problems() has them.")
