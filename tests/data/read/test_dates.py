"""Dates that are written as text."""

from datetime import date, datetime

import polars as pl
import pytest

import halfsample as hs
from halfsample._data.read.dates import date_expression

MAY_17 = date(2024, 5, 17)


def dates_in(*texts):
    frame = pl.DataFrame({"visit": texts}, schema={"visit": pl.String})
    dates = date_expression(pl.col("visit"), frame["visit"].drop_nulls().unique(), "visit")
    return None if dates is None else frame.select(dates).to_series().to_list()


@pytest.mark.parametrize(
    "text",
    [
        *("2024-05-17", "2024/05/17", "2024.5.17", "17/05/2024", "5/17/2024", "17.05.2024", "17-05-2024", "17/05/24"),
        *("17may2024", "17MAY2024", "17MAY24", "17-May-2024", "17-May-24", "May 17, 2024", "17 May 2024"),
        *("17th May 2024", "2024-May-17", " 5/17/24 "),
    ],
)
def test_the_usual_spellings_of_a_day(text):
    assert dates_in(text, "", None) == [MAY_17, None, None]


@pytest.mark.parametrize(
    "text",
    [
        *("2024-05-17T22:30:00", "2024-05-17 22:30", "2024-05-17T22:30:00.000Z", "2024-05-17 22:30:00-05:00"),
        *("17MAY2024:22:30:00", "17may2024 22:30:00", "5/17/2024 10:30:00 PM", "May 17, 2024, 10:30 pm"),
    ],
)
def test_the_usual_spellings_of_a_time(text):
    assert dates_in(text, "2024-05-18", None) == [datetime(2024, 5, 17, 22, 30), datetime(2024, 5, 18), None]


def test_one_date_settles_the_order_for_the_column():
    assert dates_in("02/03/2024", "17/05/2024")[0] == date(2024, 3, 2)
    assert dates_in("02/03/2024", "05/17/2024")[0] == date(2024, 2, 3)
    assert dates_in("01/01/1999", "02/02/99") == [date(1999, 1, 1), date(1999, 2, 2)]


@pytest.mark.parametrize("texts", [("2024", "2025"), ("20240517",), ("May", "north"), ("1.5",), ("",), (None,)])
def test_other_texts_are_no_dates(texts):
    assert dates_in(*texts) is None


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (("02/03/2024", "04/05/2024"), "cannot be told apart: '02/03/2024' is 2024-03-02 .* and 2024-02-03"),
        (("24-05-17",), "cannot be told apart"),
        (("17/05/2024", "05/17/2024"), "mixes the orders"),
        (("17/05/2024", "31/02/2024", "refused"), "2 texts that cannot be read as a date: '31/02/2024'; 'refused'"),
        (("2024-05-17 25:00",), "cannot be read as a date"),
        (("17MAY45",), "century of '17MAY45'"),
    ],
)
def test_doubtful_dates_are_refused(texts, cause):
    with pytest.raises(hs.HalfsampleError, match=cause):
        dates_in(*texts)


def read_visits(folder, *files, **options):
    for number, texts in enumerate(files):
        (folder / f"{number}.csv").write_text("id,VISIT\n" + "".join(f"1,{text}\n" for text in texts))
    return hs.read(folder / "*.csv", **options)["VISIT"].to_list()


def test_all_the_files_decide_the_order(tmp_path):
    visits = read_visits(tmp_path, ["02/03/2024", "NA"], ["17/05/2024", "-9"], dates="visit", missing=-9)
    assert visits == [date(2024, 3, 2), None, MAY_17, None]


@pytest.mark.parametrize(
    ("text", "date_format", "expected"),
    [
        ("02/03/2024", "%m/%d/%Y", date(2024, 2, 3)),
        ("02/03/24 10:30", "%d/%m/%y %H:%M", datetime(2024, 3, 2, 10, 30)),
        ("1112024", "%d%m%Y", date(2024, 11, 1)),
        ("2024-05", "%Y-%m", date(2024, 5, 1)),
        ("20240517", None, MAY_17),
        (".", None, None),
    ],
)
def test_a_column_with_its_format(tmp_path, text, date_format, expected):
    assert read_visits(tmp_path, [text], dates={"visit": date_format}) == [expected]


def test_dates_in_a_file_that_has_types(tmp_path):
    path = tmp_path / "visits.parquet"
    pl.DataFrame({"a": [20240517.0, 99999999], "b": ["17may2024", ""], "c": [MAY_17, None]}).write_parquet(path)
    files = hs.scan(path, dates=["a", "b", "c"], missing={"a": 99999999})
    assert hs.Design(files).data().rows() == [(MAY_17,) * 3, (None,) * 3]


def test_a_format_with_a_doubtful_century_warns(tmp_path):
    with pytest.warns(hs.HalfsampleWarning, match="'17/05/45' is read as 2045-05-17"):
        read_visits(tmp_path, ["17/05/45"], dates={"visit": "%d/%m/%y"})


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("02/03/2024", {"dates": "visit"}, "cannot be told apart"),
        ("45429", {"dates": "visit"}, "no usual spelling"),
        ("17/05/24", {"dates": {"visit": "%d/%m/%Y"}}, "does not fit 1 text"),
        ("17/05/2024", {"dates": {"visit": "dmy"}}, "needs a format such as"),
        ("17/05/2024", {"dates": {"visit": "%Q"}}, "format"),
        ("17/05/2024", {"dates": "visit", "text": "visit"}, "cannot be in both"),
        ("17/05/2024", {"dates": "visits"}, "Did you mean 'VISIT'"),
    ],
)
def test_bad_columns_of_dates(tmp_path, text, options, cause):
    with pytest.raises(hs.HalfsampleError, match=cause):
        read_visits(tmp_path, [text], **options)
