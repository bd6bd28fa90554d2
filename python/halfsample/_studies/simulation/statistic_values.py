"""Whatever a study's statistic returns, brought to one form: labelled estimates, standard errors and limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, message_of
from halfsample._base.messages import Message
from halfsample._base.series import as_dict
from halfsample._base.types import Floats
from halfsample._inference.results.result import Result

COLUMNS = ("estimate", "se", "lower", "upper")

# In a label, a value of one of these columns needs no name before it: "h=1, income", and not "h=1, variable=income".
_SELF_EXPLANATORY_COLUMNS = ("variable", "term", "label")


class Misuse(HalfsampleError):
    """A mistake in how the study was set up. It ends the run, whereas an error in one sample is only counted."""


@dataclass(frozen=True)
class StatisticValues:
    """What a statistic gave for one sample, or for the population."""

    labels: tuple[str, ...]
    # A row for each of `COLUMNS` and a column for each label, with NaN for a number that the statistic did not give.
    values: Floats
    # The level of the intervals, if it is known.
    confidence: float | None = None


def statistic_values(statistic: str, returned: object) -> StatisticValues:
    """Read what the function of a statistic returned."""
    if isinstance(returned, Result):
        return _from_table(statistic, returned._labels, returned._table, returned._intervals.confidence)
    if isinstance(returned, pl.DataFrame) and "estimate" in returned.columns:
        label_columns = returned[:, : returned.columns.index("estimate")]
        return _from_table(statistic, label_columns, returned, None)

    returned = as_dict(returned, repr(statistic))
    estimates = returned if isinstance(returned, Mapping) else {"": returned}
    if returned is None or not all(isinstance(estimate, Real | np.bool_ | None) for estimate in estimates.values()):
        raise Misuse(
            f"{statistic!r} must give a result, a model, a number, a dict of numbers or a polars frame with a column "
            f"'estimate', and gives {type(returned).__name__}."
        )
    values = np.full((len(COLUMNS), len(estimates)), np.nan)
    values[0] = list(estimates.values())
    return StatisticValues(tuple(map(str, estimates)), values)


def _from_table(
    statistic: str, label_columns: pl.DataFrame, table: pl.DataFrame, confidence: float | None
) -> StatisticValues:
    labels = _row_labels(label_columns) if label_columns.width else ("",) * table.height
    if len(set(labels)) < len(labels):
        raise Misuse(
            f"{statistic!r} gives rows with the same labels. The columns before 'estimate' must tell them apart."
        )
    values = np.full((len(COLUMNS), table.height), np.nan)
    for row, name in enumerate(COLUMNS):
        column = table.get_column(name, default=None)
        if column is not None:
            values[row] = column.to_numpy()
    return StatisticValues(labels, values, confidence)


def _row_labels(label_columns: pl.DataFrame) -> tuple[str, ...]:
    """One text for each row.

    >>> _row_labels(pl.DataFrame({"h": [1, None], "variable": "income"}))
    ('h=1, income', 'h=null, income')
    """
    prefixes = ["" if name in _SELF_EXPLANATORY_COLUMNS else f"{name}=" for name in label_columns.columns]
    labels = []
    for row in label_columns.rows():
        values = ["null" if value is None else value for value in row]
        labels.append(", ".join(f"{prefix}{value}" for prefix, value in zip(prefixes, values, strict=True)))
    return tuple(labels)


def with_percentile_limits(result: object, values: StatisticValues) -> StatisticValues | None:
    """A result's `values` with percentile limits from the same replicates, or None if it is not from a bootstrap."""
    if not isinstance(result, Result):
        return None
    estimates = result._estimates
    method = estimates.spread.formula
    if method.dispersion is None:
        return None
    if estimates.limits is not None:
        raise Misuse(
            Message("A Woodruff interval has no replicates for {percentile=True}. Give the quantile {interval='t'}.")
        )
    intervals = replace(result._intervals, kind="percentile")
    try:
        intervals.check(method)
    except HalfsampleError as error:
        # Too few replicates, for example, would fail in every sample alike.
        raise Misuse(message_of(error)) from None
    estimates_and_errors = values.values[:2]
    return replace(values, values=np.vstack([estimates_and_errors, *intervals.limits(estimates)]))
