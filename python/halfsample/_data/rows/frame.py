"""A design's data: a polars frame, or columns in files that are read only when they are needed."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._base.series import is_pandas
from halfsample._data.batches.cluster import Client, check_client
from halfsample._data.batches.sources import ColumnCache, Stream, TableColumns, of_parquet, of_query
from halfsample._data.batches.streaming import Deferred, load_all, per_row
from halfsample._data.read import Data, Files, is_paths, scan, to_frame
from halfsample._data.read.categories import Categories
from halfsample._data.read.names import check_in_every_file
from halfsample._data.read.pandas_columns import pandas_categories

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
