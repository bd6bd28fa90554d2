"""Computes an expression on a frame, from just the columns that it needs, and a batch at a time if it can."""

import operator
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

import polars as pl

from halfsample._data.batches.query_check import check_steady
from halfsample._data.batches.streaming import empty_batch, load_all, per_row
from halfsample._data.expressions.operands import Operands
from halfsample._data.expressions.safe import SafeExpression, Use, make_safe
from halfsample._data.expressions.tree import chosen_by_name, has_selector
from halfsample._data.read.names import spelled_as
from halfsample._data.read.pandas_columns import check_converted
from halfsample._data.rows.frame import FileFrame, Frame, frame_stream, row_count, row_numbers, usable_columns


def columns_needed(frame: Frame, variables: Iterable[object]) -> list[str]:
    """The frame's columns that some names and expressions, or lists of them, may need."""
    names = list[str]()
    for variable in variables:
        if isinstance(variable, pl.Expr):
            names += _selectable(frame, variable) if has_selector(variable) else variable.meta.root_names()
        elif isinstance(variable, str):
            names.append(variable)
        elif isinstance(variable, list | tuple):
            names += columns_needed(frame, variable)
    known = set(frame.columns)
    return [name for name in dict.fromkeys(spelled_as(name, known) for name in names) if name in known]


def _selectable(frame: Frame, expression: pl.Expr) -> list[str]:
    """The columns for a selector to choose from. One that some file lacks is among them only if it would be chosen."""
    usable = set(usable_columns(frame))
    if len(usable) < len(frame.columns):
        usable.update(chosen_by_name(expression, frame.columns))
    return [name for name in frame.columns if name in usable]


def prefetch(frame: Frame, variables: Iterable[object]) -> None:
    """Read in one go the columns that will be asked for one by one."""
    if isinstance(frame, FileFrame):
        frame.fetch(columns_needed(frame, variables))


def is_row_by_row(frame: FileFrame, expression: pl.Expr) -> bool:
    """Whether each row's value depends on that row alone, so that it can be computed a batch at a time."""
    schema = {column.name: column.dtype for column in frame.fetch(columns_needed(frame, [expression]))}
    try:
        return expression.meta.is_row_separable(schema=schema)
    except pl.exceptions.PolarsError:
        # If it cannot be computed at all, the first batch will say so, and no column need be loaded for that.
        return not _is_computable(schema, expression)


def _is_computable(schema: dict[str, pl.DataType], expression: pl.Expr) -> bool:
    with suppress(pl.exceptions.PolarsError):
        pl.DataFrame(schema=schema).select(expression)
        return True
    return False


def evaluate(frame: Frame, expression: pl.Expr, role: str, use: Use = None) -> list[pl.Series]:
    """The columns that an expression gives. `role` is the argument that it was given as, for the errors."""
    needed = columns_needed(frame, [expression])
    if isinstance(frame, pl.DataFrame):
        inputs = [frame.get_column(name) for name in needed]
    else:
        frame.note_named(expression.meta.root_names())
        inputs = frame.fetch(needed)
    if not has_selector(expression):
        for column in inputs:
            check_converted(column)
    others = partial(frame.in_other_imputations, needed) if isinstance(frame, FileFrame) else tuple
    safe = make_safe(expression, Operands(inputs, role, others), use)
    if isinstance(frame, pl.DataFrame) or frame_stream(frame) is None:
        return safe.compute(inputs, frame.height)
    if not is_row_by_row(frame, safe.expression):
        # An expression such as x − mean(x) needs its columns whole. Each batch then takes its share of the result.
        loaded = load_all(inputs)
        results = safe.compute(loaded, frame.height)
        return [per_row(_share_of_batch, result, row_numbers(frame), loaded, inputs) for result in results]
    results = per_row(SafeExpression.compute, safe, inputs, row_count(frame))
    names = [column.name for column in empty_batch(results)]
    if expression.meta.is_column_selection() and all(name in frame.columns for name in names):
        # A plain choice of columns need not read the others that a selector looked through.
        return frame.fetch(names)
    return [per_row(operator.itemgetter(place), results) for place in range(len(names))]


def _share_of_batch(result: pl.Series, rows: range, loaded: list[pl.Series], batch: list[pl.Series]) -> pl.Series:
    """A batch's rows of a column that was computed from the `loaded` columns, which must still match the batch."""
    check_steady([column[rows.start : rows.stop] for column in loaded], batch)
    return result[rows.start : rows.stop]
