"""A design's data: a polars frame, or columns in files that are read only when they are needed."""

import operator
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._base.series import is_pandas
from halfsample._data.batches.cluster import Client, check_client
from halfsample._data.batches.query_check import check_steady
from halfsample._data.batches.sources import ColumnCache, Stream, TableColumns, of_parquet, of_query
from halfsample._data.batches.streaming import Deferred, empty_batch, load_all, per_row
from halfsample._data.expressions.operands import Operands
from halfsample._data.expressions.safe import SafeExpression, Use, make_safe
from halfsample._data.expressions.tree import chosen_by_name, has_selector
from halfsample._data.read import Data, Files, is_paths, scan, to_frame
from halfsample._data.read.categories import Categories
from halfsample._data.read.names import check_in_every_file, spelled_as
from halfsample._data.read.pandas_columns import check_converted, pandas_categories

# Data is streamed if the columns that most estimates need would hold more values than this.
HELD_VALUES = 2**24
# The number of those columns, apart from replicate weights.
_USUAL_WIDTH = 16


@dataclass(frozen=True)
class FileFrame:
    """Data in files or behind a query. It has the few members of `pl.DataFrame` that the package uses."""

    source: ColumnCache | Stream
    # Columns that were computed from the others.
    derived: dict[str, pl.Series] = field(default_factory=dict)
    # Columns of the source that the frame no longer has.
    dropped: frozenset[str] = frozenset()
    # The columns that only some of the files have, with the files that lack them. To use one is an error.
    lacking: dict[str, list[str]] = field(default_factory=dict, kw_only=True)
    # The categories of columns that were added, or None for one that has none. They go before those of the source.
    added_categories: dict[str, pl.Series | None] = field(default_factory=dict, kw_only=True)

    @cached_property
    def columns(self) -> list[str]:
        names = dict.fromkeys([*self.source.names, *self.derived])
        return [name for name in names if name not in self.dropped] if self.dropped else list(names)

    @property
    def height(self) -> int:
        return self.source.height if isinstance(self.source, Stream) else len(self.source.positions)

    def get_column(self, name: str) -> pl.Series:
        if name not in self.columns:
            raise pl.exceptions.ColumnNotFoundError(name)
        self.note_named([name])
        return self.fetch([name])[0]

    __getitem__ = get_column

    def with_columns(self, *expressions: pl.Expr | Iterable[pl.Expr]) -> Self:
        derived = dict(self.derived)
        for argument in expressions:
            for expression in [argument] if isinstance(argument, pl.Expr) else argument:
                derived |= {column.name: column for column in evaluate(self, expression, "A column")}
        return replace(self, derived=derived)

    def fetch(self, names: Sequence[str]) -> list[pl.Series]:
        """Several columns, in one reading of the files. Those of a stream are not read until a pass needs them."""
        stored_names = [name for name in names if name not in self.derived]
        check_in_every_file(stored_names, self.lacking)
        stored: list[Any]
        if isinstance(self.source, ColumnCache):
            stored = self.source.columns(stored_names)
        else:
            stored = [Deferred(self.source, [name]) for name in stored_names]
        by_name = dict(zip(stored_names, stored, strict=True)) | self.derived
        return [by_name[name] for name in names]

    def in_other_imputations(self, names: Sequence[str]) -> list[list[pl.Series]]:
        """Some columns as each of the other imputations has them. Only a subclass has imputations."""
        return []

    def note_named(self, names: Iterable[str]) -> None:
        """Called with the columns that the user's call asks for by name. A subclass may keep track of them."""


Frame = pl.DataFrame | FileFrame


def open_frame(data: Data, client: Client | None = None) -> Frame:
    """Parquet files and queries come as streams, which `load_if_small` may then load."""
    files = scan(data) if is_paths(data) else data
    if isinstance(files, Files) and files._parquet:
        streamed = replace(parquet_frame(files._parquet, client, files.columns), lacking=files._lacking)
        return with_categories(streamed, files._categories)
    if client is not None:
        raise HalfsampleError(
            Message(
                "{client=} needs the path or glob of Parquet files, with no reading options: each worker reads its own."
            )
        )
    if isinstance(files, Files):
        columns = ColumnCache(files.columns, files._read_with_gaps, categories=files._categories)
        return FileFrame(columns, lacking=files._lacking)
    if isinstance(data, pl.LazyFrame):
        return FileFrame(of_query(data))
    return data if isinstance(data, FileFrame) else whole_frame(data)


def whole_frame(data: Data) -> Frame:
    """All the data in memory. A pandas frame keeps its index and its categories."""
    if is_pandas(data, "DataFrame"):
        return FileFrame(TableColumns(to_frame(data), pandas_categories(data), data.index))
    files = scan(data) if is_paths(data) else data
    return with_categories(to_frame(files), files._categories if isinstance(files, Files) else {})


def index_of(frame: Frame) -> Any:
    """The pandas index of the rows, or None."""
    return frame.source.index if isinstance(frame, FileFrame) and isinstance(frame.source, TableColumns) else None


def categories_of(frame: Frame) -> Categories:
    """The categories of the columns that are categorical although they hold numbers, Booleans or dates."""
    if not isinstance(frame, FileFrame):
        return {}
    categories = {**frame.source.categories, **frame.added_categories}
    return {name: levels for name, levels in categories.items() if levels is not None}


def with_categories(frame: Frame, categories: Categories) -> Frame:
    """Data that has just been opened, with the categories that its files record."""
    if not categories:
        return frame
    if isinstance(frame, pl.DataFrame):
        return FileFrame(TableColumns(frame, categories))
    if isinstance(frame.source, Stream):
        return replace(frame, source=replace(frame.source, categories=categories))
    frame.source.categories = categories
    return frame


def parquet_frame(paths: Sequence[Path], client: Client | None, names: Sequence[str] | None = None) -> FileFrame:
    check_client(client)
    return FileFrame(of_parquet(paths, client, names))


def as_file_frame(frame: Frame) -> FileFrame:
    """The same data, with every column reached through `fetch`."""
    if isinstance(frame, FileFrame):
        return frame

    def read(names: Sequence[str]) -> pl.DataFrame:
        return pl.DataFrame({name: frame.get_column(name) for name in names})

    return FileFrame(ColumnCache(frame.columns, read, range(frame.height)))


def frame_stream(frame: Frame) -> Stream | None:
    """The stream that the rows come from, if they are streamed."""
    return frame.source if isinstance(frame, FileFrame) and isinstance(frame.source, Stream) else None


def without_columns(frame: Frame) -> Frame:
    """A frame of the same rows that keeps no column in memory."""
    stream = frame_stream(frame)
    return pl.DataFrame(height=frame.height) if stream is None else FileFrame(stream)


def with_column(frame: Frame, column: pl.Series) -> Frame:
    """The frame with one more column, which takes the place of any that has its name."""
    if isinstance(frame, pl.DataFrame):
        return frame.with_columns(column)
    return replace(frame, derived=frame.derived | {column.name: column}, dropped=frame.dropped - {column.name})


def with_added_categories(frame: Frame, name: str, levels: pl.Series | None) -> Frame:
    """The frame with the categories of a column that has just been added or replaced."""
    if levels is None and name not in categories_of(frame):
        return frame
    frame = as_file_frame(frame)
    return replace(frame, added_categories=frame.added_categories | {name: levels})


def without_column(frame: Frame, name: str) -> Frame:
    if name not in frame.columns:
        return frame
    frame = as_file_frame(frame)
    derived = {other: column for other, column in frame.derived.items() if other != name}
    return replace(frame, derived=derived, dropped=frame.dropped | {name})


def load_if_small(frame: Frame, replicates: int = 0) -> Frame:
    """The frame, no longer streamed if streaming would save little. A small query is run just once."""
    stream = frame_stream(frame)
    if stream is None or stream.client is not None:
        return frame
    if stream.is_query and stream.height * len(stream.names) <= HELD_VALUES:
        return in_memory(frame)
    return load_all(frame) if stream.height * (_USUAL_WIDTH + replicates) <= HELD_VALUES else frame


def in_memory(frame: Frame) -> pl.DataFrame:
    """All the columns at once."""
    if isinstance(frame, pl.DataFrame):
        return frame
    return pl.DataFrame({column.name: column for column in load_all(frame).fetch(usable_columns(frame))})


def allowing_gaps(frame: Frame, names: Collection[str]) -> Frame:
    """The frame in which these columns are null, and no error, in the rows of the files that lack them."""
    if isinstance(frame, pl.DataFrame):
        return frame
    return replace(frame, lacking={name: files for name, files in frame.lacking.items() if name not in names})


def usable_columns(frame: Frame) -> list[str]:
    """The names of the columns, less those that only some of the files have."""
    if isinstance(frame, pl.DataFrame):
        return frame.columns
    return [name for name in frame.columns if name in frame.derived or name not in frame.lacking]


def row_numbers(frame: Frame) -> range:
    """The numbers of the rows in the whole data. On streamed data it stands for those of each batch."""
    if isinstance(frame, pl.DataFrame):
        return range(frame.height)
    rows: Any = frame.source.positions if isinstance(frame.source, ColumnCache) else Deferred(frame.source, [])
    return rows


def row_count(frame: Frame) -> int:
    """The length of a column. On streamed data it stands for that of each batch."""
    return per_row(len, row_numbers(frame))


def has_column(frame: Frame, name: str) -> bool:
    """It spares a polars frame the listing of its columns, which is slow if there are thousands."""
    return name in frame.columns if isinstance(frame, FileFrame) else frame.get_column(name, default=None) is not None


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
