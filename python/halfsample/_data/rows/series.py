"""A Series that is given in place of a column. One of pandas is matched with the rows by its index."""

from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from halfsample._base.errors import argument_error, counted
from halfsample._base.series import counts_rows, is_pandas, is_series
from halfsample._data.batches.sources import TableColumns
from halfsample._data.read.pandas_columns import pandas_categories, pandas_column
from halfsample._data.rows.frame import FileFrame, Frame, categories_of, frame_stream, index_of

# What results and errors call a Series that has no name, such as the sum of two columns.
_UNNAMED = "unnamed"


def series_columns(frame: Frame, series: Any, role: str) -> list[pl.Series]:
    """The Series as one column of the frame's rows, or else the columns whose names it lists."""
    if _lists_names(frame, series):
        return [frame.get_column(name) for name in series]
    _check_rows_can_be_matched(frame, role)
    if len(series) != frame.height:
        raise argument_error(
            role,
            f"the Series has {counted(len(series), 'value')}, and the data has {counted(frame.height, 'row')}. "
            "Take it from the frame that the design was given, with all its rows.",
        )
    column = series if isinstance(series, pl.Series) else pandas_column(_in_order_of_rows(frame, series, role))
    name = series_name(series)
    if isinstance(frame, FileFrame):
        frame.note_named([name])
    return [column.alias(name)]


def series_name(series: Any) -> str:
    return _UNNAMED if series.name is None or str(series.name) == "" else str(series.name)


def categories_of_variable(frame: Frame, variable: Any) -> pl.Series | None:
    """The categories of a Series or of a column that is taken as it is, where those are numbers or dates."""
    if is_pandas(variable, "Series"):
        return pandas_categories(variable.to_frame("")).get("")
    if isinstance(variable, pl.Expr) and variable.meta.undo_aliases().meta.is_column():
        (variable,) = variable.meta.root_names()
    return categories_of(frame).get(variable) if isinstance(variable, str) else None


def names_read(variables: object) -> Iterator[str]:
    """The columns that variables read, or as Series are named after. They may be in nested lists, or None."""
    if isinstance(variables, str):
        yield variables
    elif isinstance(variables, pl.Expr):
        yield from variables.meta.root_names()
    elif is_series(variables):
        yield series_name(variables)
    elif isinstance(variables, Iterable):
        for variable in variables:
            yield from names_read(variable)


def _lists_names(frame: Frame, series: Any) -> bool:
    """Whether it is a pandas Series of different columns' names, as one column of a codebook is."""
    if not is_pandas(series, "Series") or not 0 < len(series) <= len(frame.columns):
        return False
    names = set(frame.columns)
    return all(isinstance(value, str) and value in names for value in series) and series.is_unique


def _check_rows_can_be_matched(frame: Frame, role: str) -> None:
    if frame_stream(frame):
        reason = "the data is streamed, so its rows are never all in memory"
    elif isinstance(frame, FileFrame) and isinstance(frame.source, TableColumns) and frame.source.is_unstacked:
        reason = "the design has made one row of each unit's implicates"
    else:
        return
    raise argument_error(role, f"a Series cannot be matched with the rows: {reason}. Use a name or an expression.")


def _in_order_of_rows(frame: Frame, series: Any, role: str) -> Any:
    index = index_of(frame)
    if index is None:
        if counts_rows(series.index):
            return series
        raise argument_error(
            role,
            "the index of the Series is not the row numbers 0, 1, 2 and so on, and the data is not a pandas frame, so "
            "it has no index to match. Give the design the pandas frame that the Series came from.",
        )
    if series.index.equals(index):
        return series
    if not (series.index.is_unique and index.is_unique):
        raise argument_error(
            role,
            "the index of the Series differs from the data's, and repeated labels keep them from being matched. "
            "Take it from the frame that the design was given, in the same order.",
        )
    places = series.index.get_indexer(index)
    unmatched = index[places < 0]
    if len(unmatched):
        raise argument_error(
            role,
            f"the index of the Series lacks {counted(len(unmatched), 'row')} of the data, such as "
            f"{unmatched.tolist()[0]!r}. Take it from the frame that the design was given.",
        )
    return series.iloc[places]
