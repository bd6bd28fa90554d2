"""Reports from a glob of Parquet files, against those of the same rows in memory."""

import polars as pl
import pytest

from halfsample._data.batches import sources
from samples import SCHEMES, declare, from_columns, with_replicates
from streams import FRAME, MARGINS, assert_equal_tables, is_streamed, short_batches, write_files

__all__ = ["short_batches"]

DATA = with_replicates(FRAME, SCHEMES["fay"](declare(FRAME))).with_columns(large=(pl.col("y") * 64).round() / 64 + 1e9)
DESIGNS = {
    "taylor": declare,
    "bootstrap": lambda data: SCHEMES["bootstrap"](declare(data)).subset("age > 20"),
    "raked": lambda data: declare(data).calibrate(MARGINS, method="raking"),
    "supplied": lambda data: from_columns(data, method="brr", fay=0.7),
}
OPTIONS = {
    "proportions": "sparse",
    "ratios": [("gappy", "x")],
    "by": "kind",
    "where": "x < 2.9",
    "subclasses": ["flag", {"old": "age > 22"}],
    "differences": [("flag=True", "flag=False"), ("old", "flag=True")],
}


@pytest.fixture
def files(tmp_path, monkeypatch):
    """No column can be loaded whole."""
    monkeypatch.delattr(sources.Stream, "read")
    return write_files(DATA, tmp_path)


def test_a_report_and_its_components(files):
    streamed, held = declare(files), declare(DATA)
    assert is_streamed(streamed)
    found, expected = (one.sampling_errors(["y", "large"], compare=True, **OPTIONS) for one in (streamed, held))
    assert_equal_tables(
        *(one.to_polars().filter(variable="large").select("se", "deft") for one in (found, expected)), 1e-9
    )
    assert_equal_tables(*(one.to_polars().filter(pl.col("variable") != "large") for one in (found, expected)), 1e-9)
    found, expected = (one.deff_components(["y", "gappy"], where="age > 20") for one in (streamed, held))
    assert_equal_tables(found, expected, 1e-9)
    assert_equal_tables(found.strata, expected.strata, 1e-9)


@pytest.mark.parametrize("name", ["bootstrap", "raked", "supplied"])
def test_under_other_methods(tmp_path, name):
    streamed, held = DESIGNS[name](write_files(DATA, tmp_path)), DESIGNS[name](DATA)
    assert is_streamed(streamed)
    assert_equal_tables(*(design.sampling_errors("y", **OPTIONS) for design in (streamed, held)), 1e-9)


@pytest.mark.parametrize(("name", "variables"), [("taylor", ["y", "flag"]), ("bootstrap", ["y"])])
def test_the_variables_are_read_once(files, monkeypatch, name, variables):
    """flag is constant in two subclasses. Replication would look at the rows again, to tell that from one PSU."""
    design, read, batches = DESIGNS[name](files), [], sources.StreamPart.batches

    def counted(part, schema, size):
        read.extend([len(part.rows)] * ("y" in schema))
        return batches(part, schema, size)

    monkeypatch.setattr(sources.StreamPart, "batches", counted)
    design.sampling_errors(variables, compare=name != "taylor", **OPTIONS)
    assert sum(read) == DATA.height
