"""The readers of Parquet and Arrow files."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from halfsample._data.read.reader import FileReader
from halfsample._data.read.stored_categories import (
    ARROW_MESSAGE_START,
    StoredCategories,
    arrow_categories,
    arrow_schema_message,
    parquet_categories,
    read_arrow_dictionaries,
)


def parquet_query(path: Path) -> pl.LazyFrame:
    """The rows of one Parquet file, with its categories of labels in their order."""
    query = pl.scan_parquet(path, glob=False)
    return parquet_categories(path, query.collect_schema()).applied_to(query)


class ParquetReader(FileReader):
    def _scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self.path, glob=False)

    def _find_categories(self) -> StoredCategories:
        return parquet_categories(self.path, self.schema)

    def _open(self) -> list[str]:
        # These are the types as polars finds them, before any Categorical becomes an Enum.
        self.schema = self._read_schema()
        self._stored_categories = self._find_categories()
        self.categories = self._stored_categories.of_numbers
        return self.schema.names()

    def _read_schema(self) -> pl.Schema:
        return self._scan().collect_schema()

    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        # Columns are selected by position, since polars would take a name such as "*" as a pattern.
        positions = {name: position for position, name in enumerate(self.columns)}
        query = self._scan().select(pl.nth([positions[name] for name in names]))
        return self._stored_categories.applied_to(query).collect()


class ArrowReader(ParquetReader):
    """Arrow's file format is scanned as Parquet is. Its streaming format cannot be scanned, and is read directly."""

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_ipc(self.path, glob=False)

    def _is_stream(self) -> bool:
        # The file format starts with "ARROW1" instead.
        with self.path.open("rb") as file:
            return file.read(len(ARROW_MESSAGE_START)) == ARROW_MESSAGE_START

    def _find_categories(self) -> StoredCategories:
        return arrow_categories(self.path, self.schema, self._is_stream())

    def _read_schema(self) -> pl.Schema:
        if self._is_stream():
            return pl.read_ipc_stream(arrow_schema_message(self.path)).schema
        return super()._read_schema()

    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        stored = self._stored_categories
        dictionary_names = [name for name in names if name in stored.dictionary_names]
        other_names = [name for name in names if name not in dictionary_names]
        columns: dict[str, pl.Series] = {}
        if dictionary_names:
            categorical = read_arrow_dictionaries(self.path, dictionary_names, self.schema, self._is_stream())
            columns |= stored.applied_to(categorical.lazy()).collect().to_dict()
        if other_names:
            others = (
                pl.read_ipc_stream(self.path, columns=other_names) if self._is_stream() else super()._read(other_names)
            )
            columns |= others.to_dict()
        return pl.DataFrame({name: columns[name] for name in names})
