"""Keeps the parsed cells of a text file by column, so that the file is parsed once however often it is read."""

import io
import tempfile
import threading
import weakref
from collections.abc import Iterable, Sequence
from typing import IO, NamedTuple

import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message

# Once this many cells are in memory, where each takes 16 bytes or more, further blocks go to a temporary file.
CELLS_IN_MEMORY = 2**22


class _SpilledChunk(NamedTuple):
    """Where one block of one column lies in the temporary file, in bytes."""

    offset: int
    length: int


class CellStore:
    """The columns of a text file, each as a list of chunks with one chunk for each block of rows.

    With `may_spill`, the chunks beyond CELLS_IN_MEMORY are compressed into a temporary file. That file has no name, and
    disappears when the store is collected.
    """

    def __init__(self, blocks: Iterable[pl.DataFrame], may_spill: bool) -> None:
        self._chunks: dict[str, list[pl.Series | _SpilledChunk]] = {}
        self._file: IO[bytes] | None = None
        # Threads that share the store also share the file's position.
        self._lock = threading.Lock()
        cell_count = 0
        for block in blocks:
            spills = may_spill and cell_count >= CELLS_IN_MEMORY
            for column in block:
                chunk = self._spill(column) if spills else column
                self._chunks.setdefault(column.name, []).append(chunk)
            cell_count += block.height * block.width

    def _spill(self, column: pl.Series) -> _SpilledChunk:
        compressed = io.BytesIO()
        column.to_frame().write_ipc_stream(compressed, compression="lz4")
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.tell()
            # An unbuffered file may take only some of the bytes in one call.
            unwritten = compressed.getbuffer()
            while unwritten:
                written_count = self._file.write(unwritten)
                unwritten = unwritten[written_count:]
        except OSError as error:
            message = Message(
                "Cannot keep the columns of a large text file in the temporary folder: {cause}. "
                "Set TMPDIR to a folder with more room, or name the columns that you need in {hs.scan(columns=)}.",
                cause=error.strerror,
            )
            raise HalfsampleError(message) from error
        return _SpilledChunk(offset, compressed.tell())

    def read(self, names: Sequence[str]) -> pl.DataFrame:
        return pl.DataFrame([pl.concat(map(self._load, self._chunks[name]), rechunk=False) for name in names])

    def _load(self, chunk: pl.Series | _SpilledChunk) -> pl.Series:
        if isinstance(chunk, pl.Series):
            return chunk
        assert self._file is not None
        with self._lock:
            self._file.seek(chunk.offset)
            compressed = self._file.read(chunk.length)
        return pl.read_ipc_stream(compressed).to_series()
