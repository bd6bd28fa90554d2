"""Writing a Parquet file a block of rows at a time."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import Empty, Full, Queue
from threading import Event

import polars as pl

# The seconds for which each side waits on the queue before it checks whether the other side has stopped.
_WRITER_WAIT = 0.01
_PRODUCER_WAIT = 0.1


def write_parquet(
    path: Path, schema: pl.Schema, blocks: Iterable[pl.DataFrame], row_group_size: int, metadata: dict[str, str]
) -> None:
    """Write the blocks as one file, with only a few of them in memory at a time.

    If polars drew the blocks itself, they would be made on its threads, where Ctrl-C is not seen and an error would
    come back as one of polars'. So this thread makes them, and hands them through a queue to a thread that writes.
    """
    from polars.io.plugins import register_io_source

    queue = Queue[pl.DataFrame](maxsize=1)
    no_more_blocks = Event()

    def queued_blocks(*_: object) -> Iterator[pl.DataFrame]:
        while not (no_more_blocks.is_set() and queue.empty()):
            with suppress(Empty):
                yield queue.get(timeout=_WRITER_WAIT)

    with ThreadPoolExecutor(1) as pool:
        frame = register_io_source(queued_blocks, schema=schema)
        writer = pool.submit(lambda: frame.sink_parquet(path, row_group_size=row_group_size, metadata=metadata))
        try:
            for block in blocks:
                if not _hand_over(block, queue, writer):
                    break
        finally:
            no_more_blocks.set()
        # This raises the writer's error, if it had one.
        writer.result()


def _hand_over(block: pl.DataFrame, queue: Queue[pl.DataFrame], writer: Future[None]) -> bool:
    """Put a block in the queue once there is room. Returns False if the writer has stopped, as on a full disk."""
    while not writer.done():
        with suppress(Full):
            queue.put(block, timeout=_PRODUCER_WAIT)
            return True
    return False
