"""Running a simulation study."""

import math
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from halfsample._analysis.models.model import Model
from halfsample._base.checks import check_flag, seed_or_new, whole_number
from halfsample._base.errors import HalfsampleError, counted, listing, suggestion, warn
from halfsample._base.progress import Progress
from halfsample._data.read import Data
from halfsample._data.rows.cluster import Client, check_client
from halfsample._design import Design
from halfsample._studies.selection.plan import SamplingPlan
from halfsample._studies.simulation.answers import answer
from halfsample._studies.simulation.result import Simulation
from halfsample._studies.simulation.study import (
    PERCENTILE,
    Function,
    Outcome,
    Study,
    Variances,
    calls,
    heard,
    unchanged,
    variance_calls,
)
from halfsample._studies.simulation.tally import Truths
from halfsample._studies.simulation.workers import clustered, shared


def simulate(
    population: Data,
    plan: SamplingPlan,
    statistics: Mapping[str, Function],
    *,
    weightings: Mapping[str, Function] | None = None,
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
        raise HalfsampleError(f"plan must be a halfsample.SamplingPlan, not {type(plan).__name__}.")
    samples, workers = whole_number("samples", samples, 2, 10**7), whole_number("workers", workers, 1, 1024)
    check_flag("percentile", percentile)
    check_client(client)
    if client is not None and workers > 1:
        raise HalfsampleError("Give workers= or client=, not both. A cluster has its own workers.")
    functions = (
        calls("statistics", statistics),
        calls("weightings", {"design": unchanged} if weightings is None else weightings),
        variance_calls(variances),
    )
    study = Study(plan._sampler(population), *functions, percentile, seed_or_new(seed))
    truths, terms = _truths(study, {} if truth is None else truth)
    study, outcomes = replace(study, terms=terms), list[Outcome]()
    # A trial finds the faults of the user's functions before any worker starts.
    (trial,) = study(range(1, 2))
    if percentile and not trial.problems and not any(str(cell.variance).endswith(PERCENTILE) for cell in trial.answers):
        raise HalfsampleError("percentile=True needs a bootstrap among the variances, and a result or a model.")
    with Progress("Simulating") as progress, closing(_batches(study, samples, workers, client)) as batches:
        for batch in batches:
            outcomes += batch
            progress(len(outcomes) / samples)
    outcomes.sort(key=lambda outcome: outcome.number)
    if not any(outcome.answers for outcome in outcomes):
        raise HalfsampleError(f"Every sample failed. In the first: {_first_error(trial)}")
    simulation = Simulation(study, outcomes, truths)
    _caution(simulation, trial, outcomes)
    return simulation


def _batches(study: Study, samples: int, workers: int, client: Client | None) -> Generator[list[Outcome], None, None]:
    size = min(math.ceil(samples / 200), 50)
    tasks = [range(first, min(first + size, samples + 1)) for first in range(1, samples + 1, size)]
    yield from shared(study, tasks, workers) if client is None else clustered(study, tasks, client)


def _truths(study: Study, given: Mapping[str, Any]) -> tuple[Truths, dict[str, tuple[str, ...]]]:
    """Also gives the labels of those that are models."""
    if not isinstance(given, Mapping):
        raise HalfsampleError("truth must be a dict by the names of the statistics.")
    for name in given:
        if name not in study.statistics:
            raise HalfsampleError(f"truth names no statistic {name!r}. {suggestion(name, study.statistics)}")
    truths, terms = dict[str, Mapping[str, float] | float](), {}
    for name in study.statistics:
        known = given[name] if name in given else _in_population(study, name)
        own = answer(name, {} if known is None else known)
        numbers = own.values[0].tolist()
        truths[name] = numbers[0] if own.labels == ("",) else dict(zip(own.labels, numbers, strict=True))
        if isinstance(known, Model):
            terms[name] = own.labels
    return truths, terms


def _in_population(study: Study, name: str) -> object:
    """Warnings about its standard errors do not matter here."""
    prefix = study.sampler.prefix
    added = {f"{prefix}weight": pl.lit(1.0)} | ({f"{prefix}responded": pl.lit(True)} if study.sampler.response else {})
    try:
        with heard():
            return study.statistics[name](Design(study.sampler.frame.with_columns(**added)), study.seed)
    except HalfsampleError as error:
        raise HalfsampleError(
            f"{name!r} has no value in the whole population: {error} Mend the statistic, or give its value in truth=."
        ) from error


def _first_error(outcome: Outcome) -> str:
    return next(message for _, kind, message in outcome.problems if kind == "error")


def _caution(simulation: Simulation, trial: Outcome, outcomes: list[Outcome]) -> None:
    for cell, own in trial.answers.items():
        again = outcomes[0].answers.get(cell)
        if not (again and again.labels == own.labels and np.allclose(again.values, own.values, 1e-9, 0, True)):
            warn(
                f"The same sample gave two answers ({'; '.join(map(str, cell))}), so the study cannot be repeated. A "
                "function that draws at random should take the seed: lambda design, seed: design.bootstrap(seed=seed)."
            )
            break
    table = simulation.to_polars()
    lacks = {
        "estimate": pl.col("failed"),
        "interval": (len(outcomes) - pl.col("intervals")) * (pl.col("intervals") > 0),
    }
    for kind, lacking in lacks.items():
        if (failed := table.select("statistic", "label", lacking=lacking).filter(pl.col("lacking") > 0)).height:
            names = list(dict.fromkeys(" ".join(filter(None, row[:2])) for row in failed.rows()))
            warn(
                f"Up to {max(failed['lacking']):,} of the {len(outcomes):,} samples gave no {kind} for: "
                f"{listing(names, len(names), most=3)}. The measures come from the others, which may not be typical. "
                "estimates() shows which, and problems() has any errors."
            )
            return
    if count := sum(bool(outcome.problems) for outcome in outcomes):
        warn(f"There were warnings in {counted(count, 'sample')} of {len(outcomes):,}. problems() has them.")
