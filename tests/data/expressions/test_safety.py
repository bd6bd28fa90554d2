"""An expression computes what a statistician means by it, in memory and streamed."""

import datetime
import math
import threading
import warnings
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from halfsample._data.batches.sources import of_parquet
from halfsample._data.batches.streaming import load_all
from halfsample._data.rows.columns import select, select_all
from halfsample._data.rows.frame import FileFrame

NAN = math.nan
a, b, x, y = map(pl.col, "abxy")


@pytest.fixture(params=["in memory", "streamed"])
def values(request, tmp_path):
    """A variable's values. When streamed, each row is in a file of its own, so that no batch sees another's."""

    def values_of(columns, variable, role="variables", use=None):
        frame = pl.DataFrame(columns)
        if request.param == "streamed":
            paths = [tmp_path / f"{row}.parquet" for row in range(frame.height)]
            for row, path in enumerate(paths):
                frame[row].write_parquet(path)
            frame = FileFrame(of_parquet(paths, None, None))
        column = load_all(select(frame, variable, role, use))
        return (column.fill_nan(None) if column.dtype.is_float() else column).to_list()

    return values_of


@pytest.mark.parametrize("burdened", ["rent / income > 0.3", pl.col("rent") / pl.col("income") > 0.3])
def test_zero_over_zero_is_missing(burdened):
    homes = pl.DataFrame({"rent": [400, 100, 0, 500, 0, 100], "income": [1000, 1000, 0, 1000, 0, 1000]})
    assert hs.Design(homes).mean(burdened).to_polars().select("estimate", "n").row(0) == (0.5, 4)


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        (x.sqrt() > 1, [True, None, False]),
        (x.log().is_null(), [False, True, False]),
        ((x.log() * 2 + 1).fill_null(9) > 8, [False, True, False]),
        (x.sqrt().is_between(0, math.inf), [True, None, True]),
        (~x.sqrt().is_in([2.0]), [False, None, True]),
        (x.sqrt() - x.sqrt().mean(), [0.5, None, -0.5]),
        (pl.max_horizontal(x.sqrt(), 0), [2, 0, 1]),
        (pl.when(x > 0).then(x).otherwise(NAN) > 2, [True, None, False]),
        (x.sqrt().map_batches(lambda roots: roots * 1, pl.Float64, is_elementwise=True) > 1, [True, None, False]),
        (np.sqrt(x) > 1, [True, None, False]),
        (x.sqrt().is_nan(), [False, True, False]),
        (x.sqrt().fill_nan(7) > 1, [True, True, False]),
        ("sqrt(x) >= 1 & x < 9", [True, None, True]),
    ],
)
def test_nan_is_missing_wherever_it_arises(values, variable, expected):
    with np.errstate(invalid="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        assert values({"x": [4.0, -1.0, 1.0]}, variable) == expected


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        ((y > 10) & x.is_not_nan(), [False, True, None]),
        (y > x.fill_nan(0), [False, True, None]),
        (y.is_nan() | (y > 10), [False, True, True]),
        (y.is_not_nan() & (y > 10), [False, True, False]),
        (y.fill_nan(3), [1, 20, 3]),
        ((y + x).is_nan(), [False, False, True]),
        (pl.all_horizontal(pl.all() > 1) & x.is_not_nan(), [False, True, None]),
    ],
)
def test_asking_about_nan_unguards_nothing_else(values, variable, expected):
    assert values({"y": [1.0, 20.0, NAN], "x": [2.0, 2.0, 2.0]}, variable) == expected


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        (a + a, [200, 2]),
        ("a * a > 1000", [True, False]),
        (b - 2 * b, [-200, -1]),
        (pl.sum_horizontal(pl.selectors.by_dtype(pl.Int8), a), [200, 2]),
        (pl.sum_horizontal(pl.col("a", "b") * 100), [30000, 200]),
        (a.cast(pl.Int8) * 2, [200, 2]),
        (pl.col("day").dt.month() * 100, [1200, 100]),
        ((a > 5).cast(pl.UInt8) - 1, [0, -1]),
        ((a > 5) + (b > 5) - 3, [-1, -3]),
        (a.cum_sum() + a.cum_sum(), [200, 202]),
        (1 - pl.len() + a, [99, 0]),
    ],
)
def test_narrow_integers_do_not_wrap(values, variable, expected):
    days = [datetime.date(2024, 12, 1), datetime.date(2024, 1, 1)]
    columns = {"a": pl.Series([100, 1], dtype=pl.Int8), "b": pl.Series([200, 1], dtype=pl.UInt8), "day": days}
    assert values(columns, variable) == expected


@pytest.mark.parametrize("variable", [a * a, a * a > 0, "a * a / 2 > 0", (a * a).cast(pl.Float64), b - b * 2 < 0])
def test_overflow_of_64_bits_is_refused_wherever_it_is(values, variable):
    with pytest.raises(hs.HalfsampleError, match="its integers cannot hold"):
        values({"a": [2**40, 1], "b": pl.Series([1, 2], dtype=pl.UInt64)}, variable)


@pytest.mark.parametrize(
    "variable",
    [
        "x >= 5.7",
        "x = 5.7",
        "x in (5.7, 9.1)",
        "x * 10 >= 57",
        "x >= y",
        x >= np.float64(5.7),
        x >= float(np.float32(5.7)),
        x.is_in([5.7]),
        x.is_between(5.7, 6),
        x.cast(pl.Float64) >= 5.7,
        x.fill_null(0) >= 5.7,
    ],
)
def test_32_bit_floats_compare_as_their_decimals(values, variable):
    assert values({"x": pl.Series([5.2, 5.7], dtype=pl.Float32), "y": [5.7, 5.7]}, variable) == [False, True]


REGIONS = ["East", "North", "South", "West"]
MISSPELT = [
    "r <> 'Suoth'",
    "r in ('East', 'North', 'Suoth', 'West')",
    "CASE r WHEN 'Suoth' THEN 1 END",
    pl.lit("Suoth") == pl.col("r"),
    pl.col("r").is_in([*REGIONS * 20, "Suoth"]),
    pl.col("r").is_in(pl.Series(["Suoth"]).implode()),
    pl.col("r").fill_null(pl.col("r")).ne_missing("Suoth"),
]


@pytest.mark.parametrize("variable", MISSPELT)
def test_a_label_that_a_column_never_has(values, variable):
    for dtype in (pl.String, pl.Categorical):
        with pytest.warns(hs.HalfsampleWarning, match=r"is never 'Suoth'\. Did you mean 'South'"):
            values({"r": pl.Series(REGIONS, dtype=dtype)}, variable)
    with pytest.raises(hs.HalfsampleError, match=r"has no level 'Suoth'\. Did you mean 'South'"):
        values({"r": pl.Series(REGIONS, dtype=pl.Enum(REGIONS))}, variable)


def test_labels_with_quotes_and_long_labels_are_checked(values):
    labels = ['6" or more', "a label that is far longer than polars would print in a list"]
    columns = {"r": pl.Series(labels, dtype=pl.Enum(labels))}
    assert values(columns, pl.col("r").is_in(labels)) == [True, True]
    with pytest.raises(hs.HalfsampleError, match="has no level"):
        values(columns, pl.col("r").is_in([labels[0], labels[1] + "!"]))


def test_functions_of_text_take_an_enum(values):
    assert values({"r": pl.Series(REGIONS, dtype=pl.Enum(REGIONS))}, "r LIKE '%th'") == [False, True, True, False]


def test_a_label_in_the_last_row_alone_is_found(values):
    assert values({"r": REGIONS}, "r = 'West'") == [False, False, False, True]


def test_a_recoding_that_just_misses_a_label(values):
    with pytest.warns(hs.HalfsampleWarning, match="is never 'south'"):
        values({"r": REGIONS}, pl.col("r").replace({"south": "S"}))
    assert values({"r": REGIONS}, pl.col("r").replace({"Abroad": "A"})) == REGIONS


PADDED = {"a": ["000000", "030000", "045000"], "b": ["000000", "002000", " "]}


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        ("a + b", [0, 32000, None]),
        ("a + b + a > 40000", [False, True, None]),
        (a + b > 5000, [False, True, None]),
        ((a + b) / 1000, [0, 32, None]),
        (a - b, [0, 28000, None]),
        (a + 1, [1, 30001, 45001]),
        ("a > 5000", [False, True, True]),
        ("a in (0, 45000)", [True, False, True]),
        ("a = '030000'", [False, True, False]),
        ("a || b", ["000000000000", "030000002000", "045000 "]),
        (a + "-" + b, ["000000-000000", "030000-002000", "045000- "]),
        (a + b == "030000002000", [False, True, False]),
    ],
)
def test_padded_numbers(values, variable, expected):
    assert values(PADDED, variable) == expected


def test_the_use_of_a_sum_of_padded_numbers_decides_or_else_it_is_said(values):
    assert values(PADDED, a + b, use="numbers") == [0, 32000, None]
    assert values(PADDED, a + b, role="psu")[1] == "030000002000"
    with pytest.warns(hs.HalfsampleWarning, match="were added as numbers"):
        assert values(PADDED, a + b) == [0, 32000, None]
    with pytest.warns(hs.HalfsampleWarning, match="were joined as text"):
        values({"a": ["06"], "b": ["001"]}, (a + b).cast(pl.Int64))


def test_the_mean_of_a_sum_of_padded_amounts(tmp_path):
    path = tmp_path / "persons.csv"
    path.write_text("WAGP,SEMP\n000000,000000\n030000,002000\n000000,015000\n045000,000000\n")
    result = hs.Design(path).mean(["WAGP + SEMP", (pl.col("WAGP") + pl.col("SEMP")).alias("sum")])
    assert result.to_polars()["estimate"].to_list() == [23_000, 23_000]


def test_a_marker_among_padded_numbers_is_missing(values):
    assert values({"a": ["01", "NA"]}, "a * 2") == [2, None]


def test_text_that_is_not_numbers_is_named(values):
    with pytest.raises(hs.HalfsampleError, match="'a' is used as numbers, and holds text such as 'none'"):
        values({"a": ["01", "none"]}, "a * 2")


@pytest.mark.parametrize(
    "visits", [["17/05/2024", "02/03/2024"], ["5/17/2024", "3/2/2024"], ["17may2024", "02mar2024"]]
)
@pytest.mark.parametrize(
    "variable",
    [
        "visit < '2024-05-01'",
        "visit < DATE '2024-05-01'",
        "visit < '1 May 2024'",
        "visit = '2024-03-02'",
        "visit in ('2024-03-02', '2024-03-03')",
        "'2024-01-01' <= visit < '2024-04-01'",
        "visit < due",
        "month(visit) = 3",
        "CAST(visit AS DATE) < due",
        (pl.col("text_due") - pl.col("visit")).dt.total_days() == 59,
        pl.col("visit").str.to_date() == datetime.date(2024, 3, 2),
        "visit < text_due",
        pl.col("visit") < datetime.date(2024, 5, 1),
        pl.col("visit").is_between(pl.lit("2024-01-01"), pl.lit("2024-05-01")),
    ],
)
def test_dates_in_text_compare_as_dates(values, visits, variable):
    columns = {"visit": visits, "due": [datetime.date(2024, 4, 30)] * 2, "text_due": ["30/04/2024"] * 2}
    assert values(columns, variable) == [False, True]


def test_dates_that_cannot_be_told(values):
    with pytest.raises(hs.HalfsampleError, match="the day and the month cannot be told apart"):
        values({"visit": ["01/05/2024", "02/03/2024"]}, "visit < '2024-05-01'")
    with pytest.raises(hs.HalfsampleError, match="cannot tell which date '01/05/2024' is"):
        values({"visit": [datetime.date(2024, 1, 1)]}, "visit < '01/05/2024'")
    assert values({"visit": ["17/05/2024", "02/03/2024"]}, "visit < '01/05/2024'") == [False, True]
    assert values({"visit": ["01/05/2024", "02/03/2024"]}, "visit = '01/05/2024'") == [True, False]


@pytest.mark.parametrize(
    ("variable", "doubt"),
    [
        (pl.when(y > 10).then(1).otherwise(0), "last choice in 2 rows"),
        ("CASE WHEN y > 10 THEN 1 WHEN y > 5 THEN 2 ELSE 0 END", "last choice in 2 rows"),
        (pl.sum_horizontal(y, y * 2), "sum of 0 in 2 rows"),
        (y.replace_strict({20.0: 1}, default=0), "default in 2 rows"),
    ],
)
def test_a_missing_value_that_is_filled_in_is_counted(values, variable, doubt):
    with pytest.warns(hs.HalfsampleWarning, match=doubt):
        assert values({"y": [1.0, 20.0, NAN, None]}, variable)[2:] == [0, 0]


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        (pl.when(y.is_null()).then(None).when(y > 10).then(1).otherwise(0), [0, 1, None]),
        (pl.when(y.is_not_null()).then(pl.when(y > 10).then(1).otherwise(0)), [0, 1, None]),
        (pl.when((y > 10).fill_null(False)).then(1).otherwise(0), [0, 1, 0]),
        ("CASE WHEN (y > 10) IS TRUE THEN 1 ELSE 0 END", [0, 1, 0]),
        ("ifelse(y > 10, 1, 0)", [0, 1, None]),
    ],
)
def test_no_warning_where_missing_values_were_thought_of(values, variable, expected):
    assert values({"y": [1.0, 20.0, None]}, variable) == expected


def test_what_cannot_be_rewritten_warns_with_the_count_of_rows():
    lock = threading.Lock()
    roots = x.map_batches(lambda column: lock and column.sqrt(), pl.Float64)
    with pytest.warns(hs.HalfsampleWarning, match="has NaN in 2 rows"):
        select(pl.DataFrame({"x": [4.0, -1.0, -2.0, NAN]}), roots > 1, "where")
    with pytest.warns(hs.HalfsampleWarning, match="has NaN in 2 rows"):
        select_all(pl.DataFrame({"a": [1, 0], "x": [1.0, 0.0]}), pl.all() % 0 > 1, "variables")


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        (x > np.array([0.0, 9.0]), [True, False]),
        (a == pl.Series(["1", "2"]), [True, True]),
        (y < pl.Series(["2024-12-01", "2023-01-01"]), [True, False]),
        (pl.lit(pl.Series([100, 1], dtype=pl.Int8)) * 12, [1200, 12]),
        (pl.lit(pl.Series([NAN, 9.0])) > 5, [None, True]),
        (x.map_batches(lambda column: column * 2, pl.Float32), [1, 3]),
        (a.cast(pl.Int32).map_batches(lambda column: column * 2, pl.Int32), [2, 4]),
        (b / 3 >= Decimal("2.2"), [True, False]),
    ],
)
def test_series_functions_and_decimals_in_an_expression(variable, expected):
    columns = {"x": pl.Series([0.5, 1.5], dtype=pl.Float32), "a": [1, 2], "y": ["2024-01-10", "2024-02-10"]}
    frame = pl.DataFrame(columns | {"b": [Decimal("6.60"), Decimal("6.50")]})
    assert select(frame, variable, "variables").to_list() == expected


def test_padded_numbers_in_recodings_and_choices(values):
    columns = {"a": ["010", "020"], "b": ["001", "002"]}
    assert values(columns, a.replace(20, None)) == ["010", None]
    assert values(columns, a.replace([10, 20, 30], "x")) == ["x", "x"]
    assert values(columns, a.replace_strict({10: 1}, default=0)) == [1, 0]
    assert values(columns, pl.when(a > 10).then(a + b).otherwise(b), use="numbers") == ["001", "22"]
    with pytest.warns(hs.HalfsampleWarning, match="in 1 row they differ only as 06 and 6 do"):
        assert values({"a": ["06", "07"], "b": ["6", "07"]}, "a = b") == [False, True]


def test_dates_in_text_are_never_put_in_the_order_of_their_letters(values):
    columns = {"a": ["17/05/2024", "20/01/2024"], "b": ["2024-05-17", "2024-05-17"], "x": ["05/2024", "01/2025"]}
    for variable in ("a = b", "a = max(a)"):
        assert values(columns, variable) == [True, False]
    assert values(columns, "b < '2024-06'") == [True, True]
    for variable in ("a < '20240301'", "a < '2024-03'", "a < '2024-02-30'", "x < '2024-03-01'"):
        with pytest.raises(hs.HalfsampleError, match="Both must be whole dates"):
            values(columns, variable)


def test_a_negative_quotient_is_rounded_as_in_sql_with_a_warning(values):
    with pytest.warns(hs.HalfsampleWarning, match="towards 0 in 1 row"):
        assert values({"a": [13, 17, 22]}, "(a - 18) // 5") == [-1, 0, 0]


def test_a_long_expression(values):
    columns = {f"x{number}": [1.0, NAN] for number in range(120)}
    total = sum(pl.col(name) for name in columns)
    assert values(columns, total > 100) == [True, None]
    assert values(columns, " | ".join(f"{name} > 1" for name in columns)) == [False, None]


def test_an_expression_without_an_alias_is_labelled_by_what_it_is():
    design = hs.Design(pl.DataFrame({"a": [1, 2], "b": [3, 4]}))
    variables = [a, a > 1, pl.when(a > 1).then(1).otherwise(0), pl.col("a", "b") * 2, (a + b).alias("sum")]
    labels = design.mean(variables).to_polars()["variable"].to_list()
    assert labels == ["a", "a > 1", "if a > 1 then 1 else 0", "a * 2", "b * 2", "sum"]
    summed = design.mean(pl.sum_horizontal(pl.col("a", "b"))).to_polars()
    assert summed["variable"].to_list() == ["sum_horizontal(a, b)"]
    ratios = design.ratio([a + 1, (a * 2).alias("a twice"), "a"], "b - 1").to_polars()["variable"].to_list()
    assert ratios == ["(a + 1)/(b - 1)", "a twice/(b - 1)", "a/(b - 1)"]
    assert design.sampling_errors(a > 1).to_polars()["variable"][0] == "a > 1"
