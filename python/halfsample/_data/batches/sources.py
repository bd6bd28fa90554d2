"""Where rows come from when they are not yet in memory.

A `ColumnCache` reads whole columns when they are first needed, and keeps them. A `Stream` keeps nothing, and reads its
rows again in each pass. A stream is divided into parts, which are the tasks of a cluster, and a part is read in
batches, which are what is in memory at one time.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from halfsample._base.errors import HalfsampleError, HalfsampleWarning, first_line
from halfsample._data.batches.cluster import Client
from halfsample._data.batches.query_check import Checksums, QueryHistory, check_steady
from halfsample._data.read.categories import Categories
from halfsample._data.read.columnar import parquet_query
from halfsample._data.read.names import stack_columns
from halfsample._data.read.stack import stacked_schema, widened

# The most values (rows × columns) in a batch.
BATCH_VALUES = 2**23
# The most rows in a batch, however few its columns.
BATCH_ROWS = 2**20
# The most rows in a part of a Parquet file.
PART_ROWS = 2**22

CHANGED = "The data has changed since the design was declared. Declare it again."

# A function that reads all the rows of the columns that it is given by name.
ColumnReader = Callable[[Sequence[str]], pl.DataFrame]


@contextmanager
def _explain_read_errors(what: object = "the data") -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        raise HalfsampleError(f"Cannot read {what}: {first_line(error)}") from error


class ColumnCache:
    """Columns that are read whole when they are first asked for, and then kept. A batch of a stream is one too.

    `rows` are the rows' numbers in the whole data, if they are known. `may_reorder` says that the reader runs a query,
    which may give its rows in another order each time.
    """

    def __init__(
        self,
        names: list[str],
        reader: ColumnReader,
        rows: range | None = None,
        may_reorder: bool = False,
        categories: Categories | None = None,
    ) -> None:
        self.names = names
        self._reader = reader
        self._rows = rows
        self._may_reorder = may_reorder
        self._cached: dict[str, pl.Series] = {}
        self.categories: Categories = categories or {}

    @property
    def positions(self) -> range:
        """The numbers of the rows in the whole data."""
        if self._rows is None:
            self._rows = range(self._count_rows())
        return self._rows

    def _count_rows(self) -> int:
        """The length of a column that is already cached, or else of the first one."""
        if not self.names:
            return 0
        name = next(iter(self._cached or self.names))
        return len(self.columns([name])[0])

    def columns(self, names: Sequence[str]) -> list[pl.Series]:
        new_names = [name for name in dict.fromkeys(names) if name not in self._cached]
        if new_names:
            self._read(new_names)
        return [self._cached[name] for name in names]

    def glance(self, names: Sequence[str]) -> pl.DataFrame | None:
        """Columns that the user has not asked for. They are not kept, so their warnings come when they are used.

        A query gives None, as its rows might not line up with those that are kept.
        """
        if self._may_reorder:
            return None
        with warnings.catch_warnings(action="ignore", category=HalfsampleWarning):
            return self._reader(names)

    def _read(self, new_names: list[str]) -> None:
        # If the order may change, the cached columns are read again with the new ones, to check that the rows line up.
        names_to_check = list(self._cached) if self._may_reorder else []
        frame = self._reader([*names_to_check, *new_names])
        if self._rows is not None and frame.height != len(self._rows):
            raise HalfsampleError(CHANGED)
        columns = frame.get_columns()
        check_steady([self._cached[name] for name in names_to_check], columns)
        self._cached = self._cached | {column.name: column for column in columns[len(names_to_check) :]}


class TableColumns(ColumnCache):
    """A table in memory, with what a polars frame cannot say of it.

    `index` has its rows' labels in the pandas frame that it came from, if any. `is_unstacked` says that it
    has one row for each unit, where the user's data has one for each implicate.
    """

    def __init__(
        self, table: pl.DataFrame, categories: Categories, index: Any = None, is_unstacked: bool = False
    ) -> None:
        super().__init__(table.columns, partial(_columns_of_table, table), range(table.height), categories=categories)
        self.index = index
        self.is_unstacked = is_unstacked


def _columns_of_table(table: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    return pl.DataFrame({name: table.get_column(name) for name in names})


@dataclass(frozen=True, eq=False)
class StreamPart:
    """Consecutive rows of a stream, which one task reads.

    A Parquet file is cut into parts of `PART_ROWS` rows. A user's query is always a single part, since it would have
    to be run from its start for each.
    """

    query: pl.LazyFrame
    # The rows' numbers in the whole data.
    rows: range
    # For a file: its path, and its size and time of modification when the design was declared.
    path: Path | None = None
    size_and_time: tuple[int, int] | None = None
    # For a user's query: what its earlier runs gave.
    history: QueryHistory | None = None

    def batches(self, schema: pl.Schema, size: int) -> Iterator[tuple[range, pl.DataFrame]]:
        """The row numbers and the columns in `schema` of each batch. polars reads ahead while one is worked on."""
        # If no column is wanted, the first is read all the same, to count the rows.
        selection = [pl.selectors.by_name(name) for name in schema] or pl.first()
        checksums = dict.fromkeys(schema if self.history else (), Checksums())
        next_row = self.rows.start
        with _explain_read_errors(self.path or "the data"):
            self._check_file_unchanged()
            for batch in self.query.select(selection).collect_batches(chunk_size=size):
                if schema and batch.dtypes != schema.dtypes():
                    batch = self._cast_to(schema, batch)
                if not batch.height:
                    continue
                rows = range(next_row, next_row + batch.height)
                next_row = rows.stop
                checksums = {name: sums.with_batch(batch[name], rows) for name, sums in checksums.items()}
                yield rows, batch
            self._check_file_unchanged()
        if next_row != self.rows.stop:
            raise HalfsampleError(CHANGED)
        if self.history:
            self.history.record_run(checksums)

    def _cast_to(self, schema: pl.Schema, batch: pl.DataFrame) -> pl.DataFrame:
        """The batch with the stream's types, which may be wider than those of this file."""
        return pl.DataFrame({column.name: widened(column, schema[column.name], self.path) for column in batch})

    def _check_file_unchanged(self) -> None:
        if self.path and _size_and_time(self.path) != self.size_and_time:
            raise HalfsampleError(f"{self.path}: {CHANGED}")


@dataclass(frozen=True, eq=False)
class Stream:
    """Rows that are read again in each pass, and never kept."""

    schema: pl.Schema
    parts: list[StreamPart]
    client: Client | None = None
    # A copy of `BATCH_ROWS` that travels with the stream, so that a cluster's workers cut the same batches as we do.
    max_batch_rows: int = field(default_factory=lambda: BATCH_ROWS)
    categories: Categories = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the client: a connection cannot be pickled, and a worker reads its part by itself."""
        return vars(self) | {"client": None}

    @property
    def names(self) -> list[str]:
        return self.schema.names()

    @property
    def height(self) -> int:
        return self.parts[-1].rows.stop if self.parts else 0

    @property
    def is_query(self) -> bool:
        return any(part.path is None for part in self.parts)

    def check_order(self) -> None:
        """Refuse a query whose order of rows has changed between passes.

        Totals do not depend on the order. Output such as a file of weights does, as the user matches it with the data
        by position.
        """
        for part in self.parts:
            if part.history:
                part.history.check_order()

    def column_cache(self) -> ColumnCache:
        """The same rows as whole columns, each of which is loaded when it is first asked for."""
        return ColumnCache(
            self.names, self.read, range(self.height), may_reorder=self.is_query, categories=self.categories
        )

    def read(self, names: Sequence[str]) -> pl.DataFrame:
        """All the rows of some columns."""
        schema = self._schema_of(names)
        frames = [batch for part in self.parts for _, batch in part.batches(schema, PART_ROWS)]
        return pl.concat(frames, rechunk=False) if frames else schema.to_frame()

    def _schema_of(self, names: Sequence[str]) -> pl.Schema:
        return pl.Schema({name: self.schema[name] for name in names})

    def batch_rows(self, width: int) -> int:
        """How many rows a batch may have, if each row takes `width` values."""
        return max(1, min(self.max_batch_rows, BATCH_VALUES // max(1, width)))

    def batches(self, part: StreamPart, names: Sequence[str], size: int) -> Iterator[ColumnCache]:
        for rows, batch in part.batches(self._schema_of(names), size):
            yield self.batch(batch, rows)

    def batch(self, frame: pl.DataFrame, rows: range) -> ColumnCache:
        """A batch that has been read, in the form that takes the stream's place while it is worked on."""
        return ColumnCache(
            self.names,
            lambda names: pl.DataFrame({name: frame[name] for name in names}),
            rows,
            categories=self.categories,
        )


def _size_and_time(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def of_parquet(paths: Sequence[Path], client: Client | None, names: Sequence[str] | None = None) -> Stream:
    """The stream of some Parquet files, one after another. Only their metadata is read now.

    A column whose type differs between the files gets a type that holds them all. It is null in a file that lacks it.
    """
    files = []
    for path in paths:
        with _explain_read_errors(path):
            size_and_time = _size_and_time(path)
            query = parquet_query(path.absolute())
            files.append((size_and_time, query, query.collect_schema()))
    columns = stack_columns([schema.names() for *_, schema in files], list(map(str, paths)))
    names = names or columns.names

    parts: list[StreamPart] = []
    schemas: list[pl.Schema] = []
    next_row = 0
    for path, (size_and_time, query, schema), spelling in zip(paths, files, columns.spellings, strict=True):
        with _explain_read_errors(path):
            height = query.select(pl.len()).collect().item()
        dtypes = {name: schema[spelling[name]] if name in spelling else pl.Null() for name in names}
        schemas.append(pl.Schema(dtypes))
        new_names = {own_name: name for name, own_name in spelling.items() if own_name != name}
        file = query.rename(new_names) if new_names else query
        if absent := [name for name in names if name not in spelling]:
            file = file.with_columns(pl.lit(None).alias(name) for name in absent)
        file_rows = range(next_row, next_row + height)
        for start in range(0, height, PART_ROWS):
            part_rows = file_rows[start : start + PART_ROWS]
            parts.append(StreamPart(file.slice(start, PART_ROWS), part_rows, path.absolute(), size_and_time))
        next_row = file_rows.stop
    with _explain_read_errors("the files as one table"):
        common_schema = stacked_schema(schemas)
    return Stream(common_schema, parts, client)


def of_query(query: pl.LazyFrame) -> Stream:
    """The stream of a user's query, which is run once now to count its rows."""
    with _explain_read_errors():
        height = query.select(pl.len()).collect(engine="streaming").item()
        part = StreamPart(query, range(height), history=QueryHistory())
        return Stream(query.collect_schema(), [part])
