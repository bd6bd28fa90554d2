"""Parquet, written a block of rows at a time."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import Empty, Full, Queue
from threading import Event

import polars as pl


def write_parquet(
    path: Path, schema: pl.Schema, blocks: Iterable[pl.DataFrame], size: int, metadata: dict[str, str]
) -> None:
    """polars writes from another thread, so that this one sees Ctrl-C and the errors of `blocks` as they are."""
    from polars.io.plugins import register_io_source

    queue, ended = Queue[pl.DataFrame](1), Event()

    def source(*_: object) -> Iterator[pl.DataFrame]:
        while not (ended.is_set() and queue.empty()):
            with suppress(Empty):
                yield queue.get(timeout=0.01)

    with ThreadPoolExecutor(1) as pool:
        frame = register_io_source(source, schema=schema)
        writing = pool.submit(lambda: frame.sink_parquet(path, row_group_size=size, metadata=metadata))
        try:
            for block in blocks:
                while not writing.done():
                    with suppress(Full):
                        queue.put(block, timeout=0.1)
                        break
                else:
                    break
        finally:
            ended.set()
        writing.result()
