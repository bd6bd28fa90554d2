"""The readers of Parquet and Arrow files."""

from collections.abc import Sequence

import polars as pl

from halfsample._data.read.reader import FileReader

# The first bytes of Arrow's streaming format. Its file format starts with "ARROW1" instead.
_ARROW_STREAM_START = b"\xff\xff\xff\xff"


class ParquetReader(FileReader):
    def _scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self.path, glob=False)

    def _open(self) -> list[str]:
        self.schema = self._scan().collect_schema()
        return self.schema.names()

    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        # Columns are selected by position, since polars would take a name such as "*" as a pattern.
        positions = {name: position for position, name in enumerate(self.columns)}
        return self._scan().select(pl.nth([positions[name] for name in names])).collect()


class ArrowReader(ParquetReader):
    """Arrow's file format is scanned as Parquet is. Its streaming format cannot be scanned, and is read directly."""

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_ipc(self.path, glob=False)

    def _is_stream(self) -> bool:
        with self.path.open("rb") as file:
            return file.read(len(_ARROW_STREAM_START)) == _ARROW_STREAM_START

    def _open(self) -> list[str]:
        if self._is_stream():
            return pl.read_ipc_stream(self.path, n_rows=0).columns
        return super()._open()

    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        if self._is_stream():
            return pl.read_ipc_stream(self.path, columns=list(names))
        return super()._read(names)
