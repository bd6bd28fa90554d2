"""Parquet and Arrow files."""

from collections.abc import Sequence

import polars as pl

from halfsample._data.read.part import Part


class Parquet(Part):
    def _scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self.path, glob=False)

    def _open(self) -> list[str]:
        self.schema = self._scan().collect_schema()
        return self.schema.names()

    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        # By place, since polars takes some names as patterns.
        places = {name: place for place, name in enumerate(self.columns)}
        return self._scan().select(pl.nth([places[name] for name in names])).collect()


class Arrow(Parquet):
    def _scan(self) -> pl.LazyFrame:
        return pl.scan_ipc(self.path, glob=False)

    def _is_stream(self) -> bool:
        with self.path.open("rb") as file:
            return file.read(4) == b"\xff" * 4

    def _open(self) -> list[str]:
        return pl.read_ipc_stream(self.path, n_rows=0).columns if self._is_stream() else super()._open()

    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        return pl.read_ipc_stream(self.path, columns=list(names)) if self._is_stream() else super()._read(names)
