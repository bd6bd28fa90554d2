"""The cells of a text file, kept by column so that the file is parsed once."""

import io
import tempfile
import threading
import weakref
from collections.abc import Iterable, Sequence
from typing import IO

import polars as pl

from halfsample._base.errors import HalfsampleError

# The most cells to hold in memory, where each takes 16 bytes or more.
IN_MEMORY = 2**22


class Store:
    """What memory does not hold is compressed into a temporary file that has no name, and goes when the store does."""

    def __init__(self, blocks: Iterable[pl.DataFrame], spill: bool) -> None:
        # Each block of each column, or its place and length in the file.
        self._pieces: dict[str, list[pl.Series | tuple[int, int]]] = {}
        self._file: IO[bytes] | None = None
        self._lock, cells = threading.Lock(), 0
        for block in blocks:
            for column in block:
                piece = self._spill(column) if spill and cells >= IN_MEMORY else column
                self._pieces.setdefault(column.name, []).append(piece)
            cells += block.height * block.width

    def _spill(self, column: pl.Series) -> tuple[int, int]:
        column.to_frame().write_ipc_stream(packed := io.BytesIO(), compression="lz4")
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            place, rest = self._file.tell(), packed.getbuffer()
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise HalfsampleError(
                f"Cannot keep the columns of a large text file in the temporary folder: {error.strerror}. "
                "Set TMPDIR to a folder with more room, or name the columns that you need in hs.scan(columns=)."
            ) from error
        return place, packed.tell()

    def read(self, names: Sequence[str]) -> pl.DataFrame:
        return pl.DataFrame([pl.concat(map(self._load, self._pieces[name]), rechunk=False) for name in names])

    def _load(self, piece: pl.Series | tuple[int, int]) -> pl.Series:
        if isinstance(piece, pl.Series):
            return piece
        assert self._file is not None
        with self._lock:
            self._file.seek(piece[0])
            packed = self._file.read(piece[1])
        return pl.read_ipc_stream(packed).to_series()
