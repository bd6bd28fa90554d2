"""Puts a contrast's coefficients in the order of the estimates, where they come as a pandas Series or frame."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from halfsample._base.errors import argument_error
from halfsample._base.series import as_dict, as_label, counts_rows, is_pandas


def without_pandas(labels: pl.DataFrame, coefficients: Any, over: str | None) -> tuple[Any, str | None]:
    """The coefficients as dicts and lists, and the column of `labels` that a dict's keys are in, if that is known."""
    is_by_one_label = is_pandas(coefficients, "Series") and coefficients.index.nlevels == 1
    if is_by_one_label and (over is not None or not _is_in_order(labels, coefficients)):
        name = coefficients.index.name
        return as_dict(coefficients, "coefficients"), name if over is None and name in labels.columns else over
    if is_pandas(coefficients, "DataFrame"):
        # Each row is a contrast, and the columns are the labels.
        return [_row_of_coefficients(labels, row) for _, row in coefficients.iterrows()], over
    if isinstance(coefficients, Mapping):
        return {as_label(key): _row_of_coefficients(labels, row) for key, row in coefficients.items()}, over
    if isinstance(coefficients, list | tuple):
        return [_row_of_coefficients(labels, row) for row in coefficients], over
    return _row_of_coefficients(labels, coefficients), over


def _is_in_order(labels: pl.DataFrame, series: Any) -> bool:
    """Whether its index only counts the estimates. Where 0, 1, 2 are labels too, in another order, they are labels."""
    if len(series) != labels.height or not counts_rows(series.index):
        return False
    places = list(range(labels.height))
    return not any(column.to_list() != places and set(column) == set(places) for column in labels)


def _row_of_coefficients(labels: pl.DataFrame, row: Any) -> Any:
    """A Series as a coefficient for each estimate, with 0 for those that it leaves out. All else is left as it is."""
    if not is_pandas(row, "Series"):
        return row
    if _is_in_order(labels, row):
        return row.tolist()
    by_label = as_dict(row, "coefficients")
    keys = [key if isinstance(key, tuple) else (key,) for key in by_label]
    columns = [
        _column_of_level(labels, name, {key[level] for key in keys}) for level, name in enumerate(row.index.names)
    ]
    labels_of_estimates = list(zip(*columns, strict=True))
    values = [0.0] * labels.height
    for key, value in zip(keys, by_label.values(), strict=True):
        if labels_of_estimates.count(key) != 1:
            raise argument_error(
                "coefficients", f"{labels_of_estimates.count(key)} estimates have the labels {key!r}, and one must."
            )
        values[labels_of_estimates.index(key)] = value
    return values


def _column_of_level(labels: pl.DataFrame, name: object, wanted: set[Any]) -> pl.Series:
    """The column of the result that one level of an index stands for: that of its name, or the one with its labels."""
    if isinstance(name, str) and name in labels.columns:
        return labels[name]
    holding = [column for column in labels if wanted <= set(column)]
    if len(holding) != 1:
        raise argument_error(
            "coefficients",
            f"the index of a Series must have the labels of one column of the result, and {len(holding)} columns "
            f"have them all. Name the index after one of: {', '.join(labels.columns)}.",
        )
    return holding[0]
