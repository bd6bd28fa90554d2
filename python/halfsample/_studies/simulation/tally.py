"""From the samples' outcomes to tables."""

import re
from collections.abc import Mapping
from itertools import product

import numpy as np
import polars as pl

from halfsample._base.limits import check_size
from halfsample._base.types import Floats
from halfsample._studies.simulation.answers import COLUMNS
from halfsample._studies.simulation.study import PERCENTILE, Cell, Outcome, Study

KEYS = ("statistic", "label", "weighting", "variance")

# For each statistic, the population's value by label, or one value for all its labels.
Truths = Mapping[str, Mapping[str, float] | float]


def arranged(study: Study, outcomes: list[Outcome], truths: Truths) -> tuple[pl.DataFrame, Floats]:
    """The rows' keys and truths, and their values as `COLUMNS` × rows × samples. What failed is NaN."""
    labels = {name: dict.fromkeys(truth if isinstance(truth, Mapping) else ()) for name, truth in truths.items()}
    seen = dict.fromkeys((cell, own.labels) for outcome in outcomes for cell, own in outcome.answers.items())
    for cell, own in seen:
        labels[str(cell.statistic)].update(dict.fromkeys(own))
    extra = {(cell.statistic, cell.variance) for cell, _ in seen}
    keys = [
        (statistic, label, weighting, variance + suffix)
        for statistic in study.statistics
        for label, weighting, variance, suffix in product(
            labels[statistic] or [""], study.weightings, study.variances, ("", PERCENTILE)
        )
        if not suffix or (study.percentile and (statistic, variance + suffix) in extra)
    ]
    check_size("The estimates", len(COLUMNS) * len(keys), len(outcomes), "Ask for fewer estimates or samples.")
    rows, values = {key: row for row, key in enumerate(keys)}, np.full((len(COLUMNS), len(keys), len(outcomes)), np.nan)
    places = {
        (cell, own): np.array([rows[str(cell[0]), label, cell[1], str(cell[2])] for label in own], np.intp)
        for cell, own in seen
    }
    for sample, outcome in enumerate(outcomes):
        for cell, answer in outcome.answers.items():
            values[:, places[cell, answer.labels], sample] = answer.values
    values[:, ~np.isfinite(values[0])] = np.nan
    known = [one.get(label) if isinstance(one := truths[name], Mapping) else one for name, label, _, _ in keys]
    table = pl.DataFrame(keys, dict.fromkeys(KEYS, pl.String), orient="row")
    return table.with_columns(truth=pl.Series(known, dtype=pl.Float64).fill_nan(None)), values


def problems(outcomes: list[Outcome]) -> pl.DataFrame:
    """A row for each kind of message in each place, with the samples that gave it and the first one's words."""
    found = dict[tuple[str, Cell, str], tuple[set[int], str]]()
    for outcome in outcomes:
        for cell, kind, message in outcome.problems:
            # Messages of one kind differ in their counts, and in the names that follow a colon or a bracket.
            gist = re.sub(r"\d[\d,.]*|s\b|[:(].*", "", message)
            found.setdefault((kind, cell, gist), (set(), message))[0].add(outcome.number)
    rows = [(kind, *cell, len(numbers), min(numbers), text) for (kind, cell, _), (numbers, text) in found.items()]
    schema = dict.fromkeys(("kind", *Cell._fields), pl.String) | dict.fromkeys(("samples", "first_sample"), pl.Int64)
    table = pl.DataFrame(rows, {**schema, "message": pl.String}, orient="row")
    return table.sort("kind", "samples", descending=[False, True], maintain_order=True)
