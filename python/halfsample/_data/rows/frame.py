"""A design's data: a polars frame, or columns that are read only when they are needed."""

import operator
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._data.read import Data, Files, scan, to_frame
from halfsample._data.rows.cluster import Client, check_client
from halfsample._data.rows.expressions import computed
from halfsample._data.rows.query_check import check_steady
from halfsample._data.rows.sources import ColumnCache, Stream, of_parquet, of_query
from halfsample._data.rows.streaming import Deferred, for_batch, load_all, per_row, stream_of

# Data is streamed if the columns that most estimates need would hold more values than this.
HELD_VALUES = 2**24
# Those columns, apart from replicate weights.
_USUAL_WIDTH = 16


@dataclass(frozen=True)
class FileFrame:
    """It has the few members of `pl.DataFrame` that the package uses."""

    source: ColumnCache | Stream
    derived: dict[str, pl.Series] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.source.names, *self.derived]))

    @property
    def height(self) -> int:
        return self.source.height if isinstance(self.source, Stream) else len(self.source.positions)

    def get_column(self, name: str) -> pl.Series:
        if name not in self.derived and name not in self.source.names:
            raise pl.exceptions.ColumnNotFoundError(name)
        return self.fetch([name])[0]

    __getitem__ = get_column

    def with_columns(self, *expressions: pl.Expr | Iterable[pl.Expr]) -> Self:
        flat = [one for some in expressions for one in ([some] if isinstance(some, pl.Expr) else some)]
        columns = [column for expression in flat for column in evaluate(self, expression, "A column")]
        return replace(self, derived=self.derived | {column.name: column for column in columns})

    def fetch(self, names: Sequence[str]) -> list[pl.Series]:
        """Several columns, in one reading of the files."""
        source, stored = self.source, [name for name in names if name not in self.derived]
        columns: list[Any] = (
            source.columns(stored) if isinstance(source, ColumnCache) else [Deferred(source, [name]) for name in stored]
        )
        found = dict(zip(stored, columns, strict=True)) | self.derived
        return [found[name] for name in names]


Frame = pl.DataFrame | FileFrame


def open_frame(data: Data, client: Client | None = None) -> Frame:
    """Parquet files and queries come as streams, which `load_if_small` loads if they are small."""
    files = scan(data) if isinstance(data, str | os.PathLike) else data
    if isinstance(files, Files) and files._parquet:
        return parquet_frame(files._parquet, client, files.columns)
    if client is not None:
        raise HalfsampleError(
            "client= needs the path or glob of Parquet files, with no reading options: each worker reads its own."
        )
    if isinstance(files, Files):
        return FileFrame(ColumnCache(files.columns, files.read))
    if isinstance(data, pl.LazyFrame):
        return FileFrame(of_query(data))
    return data if isinstance(data, FileFrame) else to_frame(data)


def parquet_frame(paths: Sequence[Path], client: Client | None, names: Sequence[str] | None = None) -> Frame:
    check_client(client)
    return FileFrame(of_parquet(paths, client, names))


def load_if_small(frame: Frame, replicates: int = 0) -> Frame:
    """The frame, no longer streamed if that would save little. A small query is run just once."""
    if (stream := stream_of(frame)) is None or stream.client is not None:
        return frame
    if stream.is_query and stream.height * len(stream.names) <= HELD_VALUES:
        return in_memory(frame)
    return load_all(frame) if stream.height * (_USUAL_WIDTH + replicates) <= HELD_VALUES else frame


def in_memory(frame: Frame) -> pl.DataFrame:
    """All the columns at once."""
    if isinstance(frame, pl.DataFrame):
        return frame
    return pl.DataFrame({column.name: column for column in load_all(frame).fetch(frame.columns)})


def row_numbers(frame: Frame) -> range:
    """The numbers of the rows, which on streamed data are those of a batch."""
    if isinstance(frame, pl.DataFrame):
        return range(frame.height)
    rows: Any = frame.source.positions if isinstance(frame.source, ColumnCache) else Deferred(frame.source, [])
    return rows


def row_count(frame: Frame) -> int:
    """The length of a column, which on streamed data is that of a batch."""
    return per_row(len, row_numbers(frame))


def has_selector(expression: pl.Expr) -> bool:
    """Whether it picks columns by a pattern or a list, as `pl.all()` does. Its root names leave those out."""
    return bool(re.search(r"\bcs\.\w+\(", str(expression))) or expression.meta.has_multiple_outputs()


def columns_needed(frame: Frame, variables: Iterable[object]) -> list[str]:
    """The columns that some names and expressions may take."""
    names, known = list[str](), set(frame.columns)
    for variable in variables:
        if isinstance(variable, pl.Expr):
            names += frame.columns if has_selector(variable) else variable.meta.root_names()
        elif isinstance(variable, str):
            names.append(variable)
        elif isinstance(variable, list | tuple):
            names += columns_needed(frame, variable)
    return [name for name in dict.fromkeys(names) if name in known]


def prefetch(frame: Frame, variables: Iterable[object]) -> None:
    """Read in one go the columns that will be asked for one by one."""
    if isinstance(frame, FileFrame):
        frame.fetch(columns_needed(frame, variables))


def separable(frame: FileFrame, expression: pl.Expr) -> bool:
    """Whether each row's value depends on that row alone."""
    schema = {column.name: column.dtype for column in frame.fetch(columns_needed(frame, [expression]))}
    try:
        return expression.meta.is_row_separable(schema=schema)
    except pl.exceptions.PolarsError:
        # If it cannot be computed at all, the first batch will say so, and no column need be loaded for that.
        return not _computable(schema, expression)


def _computable(schema: dict[str, pl.DataType], expression: pl.Expr) -> bool:
    with suppress(pl.exceptions.PolarsError):
        return pl.DataFrame(schema=schema).select(expression) is not None
    return False


def evaluate(frame: Frame, expression: pl.Expr, role: str) -> list[pl.Series]:
    if isinstance(frame, pl.DataFrame):
        return computed(frame, frame.height, expression, role)
    columns, rows = frame.fetch(columns_needed(frame, [expression])), row_count(frame)
    if (stream := stream_of(frame)) is None:
        return computed(columns, rows, expression, role)
    if not separable(frame, expression):
        loaded = load_all(columns)
        results = computed(loaded, frame.height, expression, role)
        return [per_row(_sliced, result, row_numbers(frame), loaded, columns) for result in results]
    results = per_row(computed, columns, rows, expression, role)
    empty = for_batch(results, stream.batch(stream.schema.to_frame(), range(0)))
    if expression.meta.is_column_selection() and all(column.name in frame.columns for column in empty):
        return frame.fetch([column.name for column in empty])
    return [per_row(operator.itemgetter(index), results) for index in range(len(empty))]


def _sliced(result: pl.Series, rows: range, loaded: list[pl.Series], batch: list[pl.Series]) -> pl.Series:
    """A batch's share of a column that was worked out from the `loaded` columns."""
    check_steady([column[rows.start : rows.stop] for column in loaded], batch)
    return result[rows.start : rows.stop]
