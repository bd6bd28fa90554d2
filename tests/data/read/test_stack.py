"""A glob of Parquet files in which a column's type differs."""

from datetime import date
from decimal import Decimal

import polars as pl
import pytest

import halfsample as hs
from halfsample._data.rows import frame
from samples import refused


@pytest.fixture(params=["held", "streamed"])
def glob(request, tmp_path, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(frame, "HELD_VALUES", 0)

    def write(*columns):
        for number, column in enumerate(columns):
            pl.DataFrame({"v": column, "psu": [1, 2], "w": 1}).write_parquet(tmp_path / f"{number}.parquet")
        return tmp_path / "*.parquet"

    return write


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pl.Series([1, 2], dtype=pl.Int8), [1, 300]),
        (pl.Series([1, 2], dtype=pl.UInt64), [1, -2]),
        ([1, 2], [1.0, 2.5]),
        (pl.Series([2**24 + 1, 2], dtype=pl.Int32), pl.Series([1, 2], dtype=pl.Float32)),
        ([Decimal("1.50"), Decimal("2.00")], [1.5, 2.25]),
        ([True, False], [1, 2]),
        (pl.Series([None, None], dtype=pl.String), [1, 2]),
        ([1, 2], [None, None]),
    ],
)
def test_numbers_take_a_type_that_holds_them_all(glob, first, second):
    values = [None if value is None else float(value) for value in (*first, *second)]
    assert hs.read(path := glob(first, second))["v"].to_list() == values
    assert hs.Design(path, psu="psu").total("v").to_polars()["estimate"].item() == sum(filter(None, values))


def test_categories_that_differ_become_text(glob):
    path = glob(*(pl.Series(list(labels), dtype=pl.Enum(list(labels))) for labels in ("ab", "ca")))
    assert hs.read(path)["v"].to_list() == list("abca")


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ([1.0, 2.0], ["1", "2"], "'v' has the type Float64 in .*0.parquet, and String in .*1.parquet"),
        ([date(2024, 1, 1)] * 2, [1, 2], "'v' has the type Date"),
        ([2**60, 2**60 + 1], [1.0, 2.0], "'v' holds floats.*0.parquet whole numbers too long"),
    ],
)
def test_labels_are_never_split_or_merged(glob, first, second, message):
    design = hs.Design(path := glob(first, second), psu="psu")
    assert design.total("w").to_polars()["estimate"].item() == 4
    with refused(message):
        design.total("w", by="v")
    with refused(message):
        hs.read(path)
