"""Where rows come from when they are not yet in memory: whole columns on demand, or a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line
from halfsample._data.read.stack import widened
from halfsample._data.rows.cluster import Client
from halfsample._data.rows.query_check import Digest, Runs, check_steady

# The most values and the most rows in a batch, and the most rows in one task of a cluster.
BATCH_VALUES = 2**23
BATCH_ROWS = 2**20
PART_ROWS = 2**22

CHANGED = "The data has changed since the design was declared. Declare it again."

Reader = Callable[[Sequence[str]], pl.DataFrame]


@contextmanager
def reading(what: object = "the data") -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        raise HalfsampleError(f"Cannot read {what}: {first_line(error)}") from error


class ColumnCache:
    """Columns that are read whole when they are first asked for, and then kept."""

    def __init__(self, names: list[str], reader: Reader, rows: range | None = None, steady: bool = True) -> None:
        """A reader that is not `steady` may give its rows in another order each time."""
        self.names, self._reader, self._rows, self._steady = names, reader, rows, steady
        self._kept: dict[str, pl.Series] = {}

    @property
    def positions(self) -> range:
        """The numbers of the rows in the whole data."""
        if self._rows is None:
            self._rows = range(len(self.columns(list(self._kept or self.names)[:1])[0]) if self.names else 0)
        return self._rows

    def columns(self, names: Sequence[str]) -> list[pl.Series]:
        if new := [name for name in dict.fromkeys(names) if name not in self._kept]:
            again = [] if self._steady else list(self._kept)
            read = self._reader([*again, *new])
            if self._rows is not None and read.height != len(self._rows):
                raise HalfsampleError(CHANGED)
            check_steady([self._kept[name] for name in again], read.get_columns())
            self._kept = self._kept | {column.name: column for column in read.get_columns()[len(again) :]}
        return [self._kept[name] for name in names]


@dataclass(frozen=True, eq=False)
class StreamPart:
    """Consecutive rows of a Parquet file, or all those of a query, which would have to be run again for each part."""

    query: pl.LazyFrame
    # The rows' numbers in the whole data.
    rows: range
    path: Path | None = None
    stamp: tuple[int, int] | None = None
    # A query has this in place of a path and a stamp.
    runs: Runs | None = None

    def batches(self, schema: pl.Schema, size: int) -> Iterator[tuple[range, pl.DataFrame]]:
        """polars reads ahead while a batch is worked on."""
        start, chosen = self.rows.start, [pl.selectors.by_name(name) for name in schema]
        digests = dict.fromkeys(schema if self.runs else (), Digest())
        with reading(self.path or "the data"):
            self._check_unchanged()
            for batch in self.query.select(chosen or pl.first()).collect_batches(chunk_size=size):
                if chosen and batch.dtypes != schema.dtypes():
                    batch = pl.DataFrame({one.name: widened(one, schema[one.name], self.path) for one in batch})
                if batch.height:
                    rows = range(start, start := start + batch.height)
                    digests = {name: digest.extended(batch[name], rows) for name, digest in digests.items()}
                    yield rows, batch
            self._check_unchanged()
        if start != self.rows.stop:
            raise HalfsampleError(CHANGED)
        if self.runs:
            self.runs.add(digests)

    def _check_unchanged(self) -> None:
        if self.path and _stamp(self.path) != self.stamp:
            raise HalfsampleError(f"{self.path}: {CHANGED}")


@dataclass(frozen=True, eq=False)
class Stream:
    """Rows that are read again in each pass, and never kept."""

    schema: pl.Schema
    parts: list[StreamPart]
    client: Client | None = None
    # Kept here so that workers cut the same batches.
    most_rows: int = field(default_factory=lambda: BATCH_ROWS)

    def __getstate__(self) -> dict[str, object]:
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
        """For an answer that only its position ties to a row."""
        for part in self.parts:
            if part.runs:
                part.runs.check_order()

    def loaded(self) -> ColumnCache:
        return ColumnCache(self.names, self.read, range(self.height), steady=not self.is_query)

    def read(self, names: Sequence[str]) -> pl.DataFrame:
        schema = self._schema_of(names)
        some = [batch for part in self.parts for _, batch in part.batches(schema, PART_ROWS)]
        return pl.concat(some, rechunk=False) if some else schema.to_frame()

    def _schema_of(self, names: Sequence[str]) -> pl.Schema:
        return pl.Schema({name: self.schema[name] for name in names})

    def batch_rows(self, width: int) -> int:
        return max(1, min(self.most_rows, BATCH_VALUES // max(1, width)))

    def batches(self, part: StreamPart, names: Sequence[str], size: int) -> Iterator[ColumnCache]:
        for rows, batch in part.batches(self._schema_of(names), size):
            yield self.batch(batch, rows)

    def batch(self, frame: pl.DataFrame, rows: range) -> ColumnCache:
        return ColumnCache(self.names, lambda names: pl.DataFrame({name: frame[name] for name in names}), rows)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def of_parquet(paths: Sequence[Path], client: Client | None, names: Sequence[str] | None = None) -> Stream:
    """A column whose type differs between the files takes one that holds them all."""
    parts, schemas, first = list[StreamPart](), list[pl.DataFrame](), 0
    for path in paths:
        with reading(path):
            stamp, file = _stamp(path), pl.scan_parquet(path.absolute(), glob=False)
            rows = range(first, first + file.select(pl.len()).collect().item())
            schema = file.collect_schema()
            schemas.append(pl.DataFrame(schema={name: schema[name] for name in names or schema}))
        parts += [
            StreamPart(file.slice(start, PART_ROWS), rows[start : start + PART_ROWS], path.absolute(), stamp)
            for start in range(0, len(rows), PART_ROWS)
        ]
        first = rows.stop
    with reading("the files as one table"):
        return Stream(pl.concat(schemas, how="diagonal_relaxed").schema, parts, client)


def of_query(query: pl.LazyFrame) -> Stream:
    with reading():
        part = StreamPart(query, range(query.select(pl.len()).collect(engine="streaming").item()), runs=Runs())
        return Stream(query.collect_schema(), [part])
