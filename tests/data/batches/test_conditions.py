"""On streamed rows, counting what a condition keeps and adding columns cost no pass and load nothing."""

import pickle

import polars as pl
import pytest

from halfsample._data.batches import sources
from samples import declare
from streams import FRAME, assert_equal_tables, is_streamed

CALLS = {
    "mean": lambda design, **where: design.mean("y", **where),
    "by": lambda design, **where: design.mean("y", by="group", **where),
    "table": lambda design, **where: design.crosstab("flag", "responded", **where),
    "gini": lambda design, **where: design.gini("y", **where),
    "model": lambda design, **where: design.glm("y ~ x", **where),
}


@pytest.fixture
def readings(monkeypatch):
    """A list that gets an entry whenever a part of a stream is read."""
    parts, read = [], sources.StreamPart.batches
    monkeypatch.setattr(sources.StreamPart, "batches", lambda part, *rest: parts.append(part) or read(part, *rest))
    return parts


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_counts_are_those_in_memory_and_take_no_pass(call, files, readings):
    design = declare(files)
    readings.clear()
    repr(call(design))
    without_conditions = len(readings)
    readings.clear()
    result = call(design.subset("gappy > 5"), where="x > 1.2")
    assert repr(result) == repr(call(declare(FRAME).subset("gappy > 5"), where="x > 1.2"))
    assert len(readings) == without_conditions
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_new_columns_are_computed_a_batch_at_a_time(files, readings, monkeypatch):
    def widened(design):
        imputed = design.plausible_values({"score": ["y", "gappy"]})
        return imputed.with_columns(
            x=2 * pl.col("x"),
            band=pl.col("x").bin_intervals([3, 5], labels=["low", "mid", "top"]),
            age=pl.col("score") > 10,
        )

    def table(design):
        return design.adjust_nonresponse("responded", classes="band").mean("age", by="band")

    design = declare(files)
    monkeypatch.delattr(sources.Stream, "read")
    readings.clear()
    wider = widened(design)
    assert is_streamed(wider)
    assert not readings
    assert_equal_tables(table(wider), table(widened(declare(FRAME))))
