"""From the samples' outcomes to tables."""

from collections.abc import Hashable, Mapping
from itertools import product

import numpy as np
import polars as pl

from halfsample._base.limits import check_size
from halfsample._base.types import Floats
from halfsample._studies.simulation.statistic_values import COLUMNS
from halfsample._studies.simulation.study import PERCENTILE_SUFFIX, Combination, SampleOutcome, Study

# The columns that identify a row of a study's table, and their values in one row.
KEYS = ("statistic", "label", "weighting", "variance")
RowKey = tuple[str, str, str, str]

# For each statistic, the population's value by label, or one value for all its labels.
Truths = Mapping[str, Mapping[str, float] | float]

# A combination, with the labels of the estimates that some sample gave for it.
LabelledCombination = tuple[Combination, tuple[str, ...]]


def stack_outcomes(study: Study, outcomes: list[SampleOutcome], truths: Truths) -> tuple[pl.DataFrame, Floats]:
    """A table of the rows' keys and true values, and an array of `COLUMNS` × rows × samples with NaN for failures."""
    # Samples may differ in their labels, as when one misses a domain. Most are alike, so each set is handled once.
    label_sets = list(
        dict.fromkeys(
            (combination, values.labels) for outcome in outcomes for combination, values in outcome.values.items()
        )
    )
    keys = _row_keys(study, label_sets, truths)
    check_size("The estimates", len(COLUMNS) * len(keys), len(outcomes), "Ask for fewer estimates or samples.")

    row_of_key = {key: row for row, key in enumerate(keys)}
    rows_of_label_set = {}
    for combination, labels in label_sets:
        statistic, weighting, variance = map(str, combination)
        rows = [row_of_key[statistic, label, weighting, variance] for label in labels]
        rows_of_label_set[combination, labels] = np.array(rows, np.intp)

    stacked = np.full((len(COLUMNS), len(keys), len(outcomes)), np.nan)
    for sample, outcome in enumerate(outcomes):
        for combination, values in outcome.values.items():
            stacked[:, rows_of_label_set[combination, values.labels], sample] = values.values
    # Where the estimate is missing or infinite, its standard error and limits do not count either.
    stacked[:, ~np.isfinite(stacked[0])] = np.nan

    true_values = [_true_value(truths[statistic], label) for statistic, label, _, _ in keys]
    table = pl.DataFrame(keys, dict.fromkeys(KEYS, pl.String), orient="row")
    return table.with_columns(truth=pl.Series(true_values, dtype=pl.Float64).fill_nan(None)), stacked


def _row_keys(study: Study, label_sets: list[LabelledCombination], truths: Truths) -> list[RowKey]:
    """A key for each statistic, label, weighting and variance method, even where every sample failed."""
    # Dicts serve as ordered sets: first come the population's labels, and then any that only samples have.
    labels_of_statistic = {
        statistic: dict.fromkeys(truth if isinstance(truth, Mapping) else ()) for statistic, truth in truths.items()
    }
    for combination, labels in label_sets:
        labels_of_statistic[str(combination.statistic)].update(dict.fromkeys(labels))
    # Only a result from a bootstrap has percentile intervals, and only the outcomes show which those are.
    computed = {(combination.statistic, combination.variance) for combination, _ in label_sets}

    keys = []
    for statistic in study.statistics:
        row_labels = list(labels_of_statistic[statistic]) or [""]
        for label, weighting, variance in product(row_labels, study.weightings, study.variances):
            keys.append((statistic, label, weighting, variance))
            if study.percentile and (statistic, variance + PERCENTILE_SUFFIX) in computed:
                keys.append((statistic, label, weighting, variance + PERCENTILE_SUFFIX))
    return keys


def _true_value(truth: Mapping[str, float] | float, label: str) -> float | None:
    return truth.get(label) if isinstance(truth, Mapping) else truth


def problems(outcomes: list[SampleOutcome]) -> pl.DataFrame:
    """A row for each topic of error or warning in each combination, with its count of samples and its first message.

    The outcomes must be in the order of their numbers, so that the table does not depend on which worker was first.
    """
    sample_numbers: dict[tuple[str, Combination, Hashable], set[int]] = {}
    first_messages: dict[Hashable, str] = {}
    for outcome in outcomes:
        for combination, problem in outcome.problems:
            key = (problem.kind, combination, problem.topic)
            sample_numbers.setdefault(key, set()).add(outcome.number)
            first_messages.setdefault(key, problem.message)

    rows = []
    for (kind, combination, topic), numbers in sample_numbers.items():
        rows.append((kind, *combination, len(numbers), min(numbers), first_messages[kind, combination, topic]))
    schema = {
        "kind": pl.String,
        **dict.fromkeys(Combination._fields, pl.String),
        "samples": pl.Int64,
        "first_sample": pl.Int64,
        "message": pl.String,
    }
    table = pl.DataFrame(rows, schema, orient="row")
    return table.sort("kind", "samples", descending=[False, True], maintain_order=True)
