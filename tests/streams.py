"""A small survey in several files, which is streamed in short batches."""

import os
import signal
from contextlib import suppress

import numpy as np
import polars as pl
import pytest

from halfsample._data.batches import sources
from halfsample._data.batches.streaming import stream_of
from samples import assert_close, survey


def _survey():
    """Sorted by `kind`, so that each file lacks some of its labels, while every PSU is spread over the files."""
    frame, rng = survey((2,) * 9, rows=30, seed=4), np.random.default_rng(4)
    frame = frame.with_columns(
        id=np.arange(frame.height),
        responded=rng.random(frame.height) < 0.8,
        flag=rng.random(frame.height) < 0.4,
        age=rng.integers(20, 30, frame.height),
        home=pl.format("{}-{}-{}", "stratum", "psu", pl.Series(rng.integers(0, 12, frame.height))),
    )
    # The gaps lie in the last rows alone, so that batches differ in whether they have any.
    late = (pl.col("kind") == "c") & (pl.col("id") % 3 == 0)
    return frame.with_columns(gappy=pl.when(~late).then("y"), sparse=pl.when(~late).then("group")).sort("kind", "id")


FRAME = _survey()
MARGINS = {"group": {"men": 8000, "women": 7000}, "kind": {"a": 4000, "b": 5000, "c": 6000}}


def write_files(frame, folder, cuts=(100, 100, 330)):
    """One of the files has no rows. Gives their glob."""
    folder.mkdir(exist_ok=True)
    for number, (start, end) in enumerate(zip([0, *cuts], [*cuts, frame.height], strict=True)):
        frame[start:end].write_parquet(folder / f"{number}.parquet", row_group_size=64)
    return str(folder / "*.parquet")


@pytest.fixture(autouse=True)
def short_batches(monkeypatch):
    monkeypatch.setattr("halfsample._data.rows.frame.HELD_VALUES", 0)
    monkeypatch.setattr(sources, "BATCH_ROWS", 120)
    monkeypatch.setattr(sources, "PART_ROWS", 200)


def fatal(marker, values):
    """The first worker that comes to a batch is killed."""
    if len(values):
        # Threads and workers race here, and only one may write the marker.
        with suppress(FileExistsError), marker.open("x") as file:
            print(os.getpid(), file=file, flush=True)
            os.kill(os.getpid(), signal.SIGKILL)
    return values


def is_streamed(design):
    return stream_of(design._sample) is not None


def assert_equal_tables(actual, expected, rtol=1e-12):
    actual, expected = (one if isinstance(one, pl.DataFrame) else one.to_polars() for one in (actual, expected))
    assert actual.schema == expected.schema
    floats = pl.selectors.float()
    assert actual.select(~floats).equals(expected.select(~floats))
    assert actual.select(floats.is_null()).equals(expected.select(floats.is_null()))
    numbers = [table.select(floats.fill_null(0)).to_numpy() for table in (actual, expected)]
    # A limit of an interval, or the error of a control total, may be all but 0.
    for one, other in zip(*numbers, strict=True):
        assert_close(one, other, rtol, rtol * abs(other[0]))
