"""A pandas category that was saved as Parquet or Arrow gives what it gives from the frame."""

import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import halfsample as hs
from samples import warned
from streams import assert_equal_tables, is_streamed

FRAME = pd.DataFrame(
    {
        "y": [1.0, 2, 9, 10, 3, 4],
        "g": pd.Categorical([1, 1, 2, 2, 3, 3]),
        "health": pd.Categorical(list("wswwsw"), ["w", "s"], ordered=True).rename_categories(["well", "sick"]),
        "size": pd.Categorical([None, None, "small", "large", "small", "large"], ["small", "medium", "large"]),
        "plain": pd.Categorical(list("ababab")),
    }
)


def write_stream(frame, path):
    table = pa.Table.from_pandas(frame)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=4)


WRITERS = {
    "a.parquet": lambda frame, path: frame.to_parquet(path, row_group_size=2),
    "a.feather": lambda frame, path: frame.to_feather(path, chunksize=4),
    "a.arrows": write_stream,
}


def assert_same_answers(design):
    expected = hs.Design(FRAME)
    assert design.glm("y ~ g").to_polars()["estimate"].to_list() == pytest.approx([1.5, 8, 2])
    for question in (
        lambda design: design.glm("health ~ y", family="binomial"),
        lambda design: design.mean("y", by="health"),
        lambda design: design.mean("g", where="g > 1"),
    ):
        assert_equal_tables(question(design), question(expected), rtol=1e-9)


@pytest.mark.parametrize("name", WRITERS)
def test_saved_categories(tmp_path, name):
    WRITERS[name](FRAME, path := tmp_path / name)
    assert_same_answers(hs.Design(path))
    assert_same_answers(hs.Design(hs.scan(path, missing=-9)))
    enums = [pl.Enum(["well", "sick"]), pl.Enum(["small", "medium", "large"])]
    assert hs.read(path).dtypes == [pl.Float64, pl.Int64, *enums, pl.Categorical]


def test_saved_categories_are_streamed(tmp_path, monkeypatch):
    monkeypatch.setattr("halfsample._data.rows.frame.HELD_VALUES", 0)
    FRAME[:3].to_parquet(tmp_path / "1.parquet")
    # This file lists fewer of the categories.
    FRAME[3:].assign(size=lambda rows: rows["size"].cat.remove_unused_categories()).to_parquet(tmp_path / "2.parquet")
    design = hs.Design(pattern := tmp_path / "*.parquet", psu="y")
    assert is_streamed(design)
    assert_same_answers(design)
    assert design.mean("y", by="size").to_polars()["size"].drop_nulls().to_list() == ["small", "large"]
    assert hs.read(pattern)["size"].dtype == pl.Enum(["small", "medium", "large"])


def test_saved_categories_in_a_second_file(tmp_path):
    FRAME[["y"]].to_parquet(first := tmp_path / "first.parquet")
    FRAME.to_parquet(second := tmp_path / "second.parquet")
    assert_same_answers(hs.Design(hs.scan(first, join=second, key="y")))


def test_arrow_keeps_intervals_and_the_order_of_numbers(tmp_path):
    frame = FRAME.assign(g=FRAME["g"].cat.reorder_categories([3, 1, 2]), band=pd.cut(FRAME["y"], [0, 3, 10]))
    frame.to_feather(path := tmp_path / "a.feather")
    assert hs.Design(path).mean("y", by="g").to_polars()["g"].to_list() == [3, 1, 2]
    assert hs.read(path)["band"].dtype == pl.Enum(["(0, 3]", "(3, 10]"])


def test_an_order_that_needs_pyarrow(tmp_path, monkeypatch):
    FRAME.to_parquet(path := tmp_path / "a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with warned("'health'.*alphabet.*formats"):
        hs.read(path)


@pytest.mark.parametrize("name", ["w.parquet", "w.csv", "w.dta", "parts"])
def test_a_file_of_weights_keeps_categories(tmp_path, name):
    path = tmp_path / name
    hs.Design(FRAME).jackknife().write_weights(path, keep=list(FRAME), partitioned=name == "parts")
    design = hs.read_design(path)
    assert design.glm("y ~ g").to_polars()["estimate"].to_list() == pytest.approx([1.5, 8, 2])
    assert design.proportion("health").to_polars()["level"].to_list() == ["well", "sick"]
    assert design.mean("y", by="health").to_polars()["health"].dtype == pl.Enum(["well", "sick"])
