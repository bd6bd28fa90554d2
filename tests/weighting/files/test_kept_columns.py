"""The columns of keep= hold their values in every format."""

from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import halfsample as hs
from samples import assert_same, build, warned
from weighting.files.files import FRAME, every_format, round_trip, weighted

COLUMNS = {
    "codes": pl.Series(["01", "1", "1.0"]),
    "digits": pl.Series(["1", "2", "10"]),
    "not_missing": pl.Series(["NA", "null", "."]),
    "punctuation": pl.Series(['a,"b"', "two\nlines", "it's"]),
    "région": pl.Series(["Zürich", "東京", "🙂"]),
    "categories": pl.Series(["b", "a", "c"], dtype=pl.Categorical),
    "small": pl.Series([-128, 127, None], dtype=pl.Int8),
    "edge": pl.Series([2_147_483_620, 2_147_483_621, -2_147_483_648]),
    "large": pl.Series([2**53 - 1, 2**53 - 2, None]),
    "floats": pl.Series([0.1, -1e300, None]),
    "single": pl.Series([0.5, 2.25, None], dtype=pl.Float32),
}
OTHERS = {
    "flag": pl.Series([True, False, None]),
    "day": pl.Series([date(1959, 12, 31), date(2024, 2, 29), None]),
    "huge": pl.Series([2**53 + 1, 2**63 - 1, 1]),
    "moment": pl.Series([datetime(2024, 1, 1, 12), datetime(1900, 1, 1), None]),
    "money": pl.Series([Decimal("1.10"), Decimal("2.25"), None]),
    "ranked": pl.Series(["low", "high", "mid"], dtype=pl.Enum(["low", "mid", "high"])),
    "nothing": pl.Series([None] * 3, dtype=pl.String),
}


def having(**columns):
    """The frame with each column's values repeated down it."""
    return FRAME.with_columns(
        pl.Series(name, values)[np.arange(FRAME.height) % len(values)] for name, values in columns.items()
    )


DATA = having(**COLUMNS, **OTHERS)
DESIGN = build("fay", DATA)


@every_format
def test_labels_give_the_same_domains(suffix, tmp_path):
    read = round_trip(DESIGN, tmp_path / f"w.{suffix}", keep=["y", *COLUMNS, *OTHERS])
    for name in COLUMNS:
        actual, expected = (design.total("y", by=name) for design in (read, DESIGN))
        assert actual.to_polars()[name].to_list() == expected.to_polars()[name].to_list()
        assert_same(actual, expected, ["estimate", "se", "n"])
    for name in OTHERS:
        actual, expected = (design.total("y", by=name).to_polars().sort("estimate") for design in (read, DESIGN))
        np.testing.assert_allclose(actual["se"], expected["se"], rtol=1e-10)


def test_parquet_keeps_every_type(tmp_path):
    DESIGN.write_weights(path := tmp_path / "w.parquet", keep=[*COLUMNS, *OTHERS], dtype="float32")
    stored, expected = pl.read_parquet(path), DATA.select(*COLUMNS, *OTHERS).hstack(DESIGN.weights().cast(pl.Float32))
    assert stored.equals(expected)
    assert stored.schema == expected.schema


@pytest.mark.parametrize("read", [pd.read_stata, lambda path: pyreadstat.read_dta(path)[0]], ids=["pandas", "readstat"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_other_programs_read_the_stata_file(read, dtype, tmp_path):
    DESIGN.write_weights(path := tmp_path / "w.dta", keep=[*COLUMNS, "flag", "day", "huge"], dtype=dtype)
    table, weights = read(path), DESIGN.weights()
    assert np.array_equal(table[weights.columns].to_numpy(), weights.to_numpy().astype(dtype))
    for name in (*COLUMNS, "flag"):
        assert [None if pd.isna(value) else value for value in table[name]] == DATA[name].to_list()
    assert [str(day)[:10] for day in table["day"][:2]] == ["1959-12-31", "2024-02-29"]
    assert list(table["huge"][:2]) == [str(2**53 + 1), str(2**63 - 1)]


def test_formulas_are_guarded_in_a_csv_file_and_restored(tmp_path):
    labels = ["+44 20", "-5", "=1+1", "@home"]
    with warned("apostrophe"):
        read = round_trip(build("fay", having(label=labels)), path := tmp_path / "w.csv", keep=["label", "y"])
    assert pl.read_csv(path)["label"][:4].to_list() == ["'+44 20", "-5", "'=1+1", "'@home"]
    assert read.mean("y", by="label").to_polars()["label"].to_list() == labels


@every_format
def test_an_expression_is_kept_under_its_name(suffix, tmp_path):
    DESIGN.write_weights(path := tmp_path / f"w.{suffix}", keep=(pl.col("y") * 2).alias("twice"))
    assert hs.read(path)["twice"].equals(DATA["y"] * 2)


@every_format
def test_missing_text_stays_missing(suffix, tmp_path):
    design = build("fay", having(answer=["yes", "no", None, "yes", "yes"]))
    read = round_trip(design, tmp_path / f"w.{suffix}", keep="answer")
    assert_same(read.proportion("answer"), design.proportion("answer"))


@every_format
@pytest.mark.parametrize("labels", [["a", "a ", " a"], ["=a", "'=a", "b"]], ids=str)
@pytest.mark.filterwarnings("ignore:Labels of")
def test_labels_that_differ_stay_apart(suffix, labels, tmp_path):
    design = build("fay", having(answer=labels))
    read = round_trip(design, tmp_path / f"w.{suffix}", keep="answer")
    assert_same(read.proportion("answer"), design.proportion("answer"))


@every_format
def test_nonrespondents_make_no_domain(suffix, tmp_path):
    design = weighted(build("fay", FRAME.with_columns(kind=pl.when("answered").then("kind").otherwise(pl.lit("?")))))
    read = round_trip(design, tmp_path / f"w.{suffix}", keep=["kind", "y"])
    assert_same(read.total("y", by="kind"), design.total("y", by="kind"), ["estimate", "se", "n"])
    assert_same(read.proportion("kind"), design.proportion("kind"))


@every_format
def test_a_flag_still_selects_rows(suffix, tmp_path):
    read = round_trip(DESIGN, tmp_path / f"w.{suffix}", keep=["flag", "y"])
    assert_same(read.mean("y", where="flag"), DESIGN.mean("y", where="flag"), ["estimate", "se"])


@every_format
def test_an_enum_keeps_its_order_and_its_unused_labels(suffix, tmp_path):
    enum = pl.Enum(["NA", "low ", "unused", "10", "high"])
    design = build("fay", having(ranked=pl.Series(["high", "10", "low ", "NA", None], dtype=enum)))
    read = round_trip(design, tmp_path / f"w.{suffix}", keep=["y", "ranked"])
    actual, expected = (one.total("y", by="ranked").to_polars()["ranked"] for one in (read, design))
    assert actual.equals(expected, check_dtypes=True)


def test_an_enum_whose_labels_were_edited(tmp_path):
    DESIGN.write_weights(path := tmp_path / "w.csv", keep="ranked")
    path.write_text(path.read_text().replace("mid", "middle"))
    with warned("'ranked' has labels that are new: 'middle'"):
        hs.read_design(path)
