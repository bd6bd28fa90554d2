"""Dates that are written as text. The whole of a column decides how its dates are spelled."""

from dataclasses import dataclass

import polars as pl

from halfsample._base.errors import HalfsampleError, counted, listing
from halfsample._base.messages import Message

# Programs disagree about the century of these two-digit years: Excel takes 30 for 1930, and C takes 68 for 2068.
DOUBTFUL_YEARS = (30, 68)

# A time of day at the end of a text. Its zone is dropped, so that a visit stays on the day that was written down.
_TIME = (
    r"(?i)(?:T|:|,?\s+)(?<hour>\d{1,2}):(?<minute>[0-5]\d)(?::(?<second>[0-5]\d(?:\.\d+)?))?"
    r"\s*(?<half>[AP]M)?\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$"
)
_MONTH = (
    r"(?<month>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NUMBERS = {name: str(number) for number, name in enumerate(_MONTH_NAMES, start=1)}
_YEAR = r"(?<year>\d{4}|\d\d)"


@dataclass(frozen=True)
class _Spelling:
    """One way to write a day: a pattern with the groups `year`, `month` and `day`."""

    pattern: str

    def part(self, text: pl.Expr, name: str) -> pl.Expr:
        day_alone = text.str.replace(_TIME, "")
        return day_alone.str.extract_groups(f"(?i)^{self.pattern}$").struct.field(name)

    def date(self, text: pl.Expr) -> pl.Expr:
        """Null where the text is spelled otherwise, or is no day of the calendar."""
        written_year = self.part(text, "year")
        century = pl.when(written_year.cast(pl.Int32) > DOUBTFUL_YEARS[1]).then(pl.lit("19")).otherwise(pl.lit("20"))
        year = pl.when(written_year.str.len_bytes() == 2).then(century + written_year).otherwise(written_year)
        month = self.part(text, "month").str.slice(0, 3).str.to_lowercase().replace(_MONTH_NUMBERS)
        return pl.concat_str(year, month, self.part(text, "day"), separator="-").str.to_date("%Y-%m-%d", strict=False)


# These can be read in one way only, so a column may mix them.
_PLAIN_SPELLINGS = (
    _Spelling(r"(?<year>\d{4})[-/.](?<month>\d\d?)[-/.](?<day>\d\d?)"),
    _Spelling(rf"(?<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/., ]*{_YEAR}"),
    _Spelling(rf"{_MONTH}[-/. ]*(?<day>\d\d?)(?:st|nd|rd|th)?[-/., ]+{_YEAR}"),
    _Spelling(rf"(?<year>\d{{4}})[-/. ]*{_MONTH}[-/. ]*(?<day>\d\d?)"),
)
# A column has at most one of these. Each is under the words that describe it.
_RIVAL_SPELLINGS = {
    "the day first": _Spelling(rf"(?<day>\d\d?)[-/.](?<month>\d\d?)[-/.]{_YEAR}"),
    "the month first": _Spelling(rf"(?<month>\d\d?)[-/.](?<day>\d\d?)[-/.]{_YEAR}"),
    "the year first": _Spelling(r"(?<year>\d\d)-(?<month>\d\d)-(?<day>\d\d)"),
}
# As 20240517. It is a date only where the user says that the column holds dates.
_DIGITS_ONLY = _Spelling(r"(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)")

_TEXT = pl.col("text")


def date_expression(column: pl.Expr, texts: pl.Series, name: str, *, digits_too: bool = False) -> pl.Expr | None:
    """The dates in a column of text, with their times if it has any. None if none of its texts is a date.

    `texts` are the distinct texts of the whole column, so that every batch of rows is read in the same way.
    `digits_too` takes 20240517 for a date.

    >>> visits = pl.DataFrame({"visit": ["17/05/2024", "02/03/2024", " "]})
    >>> visits.select(date_expression(pl.col("visit"), visits["visit"], "visit")).to_series().to_list()
    [datetime.date(2024, 5, 17), datetime.date(2024, 3, 2), None]
    """
    written = pl.DataFrame({"text": texts.cast(pl.String).str.strip_chars()}).filter(_TEXT != "").sort("text")
    spellings = _spellings_in(written, name, digits_too)
    if not spellings:
        return None
    has_times = written["text"].str.contains(_TIME).any()
    _refuse_other_texts(written.filter(_moment(_TEXT, spellings, has_times).is_null())["text"], name)
    _refuse_doubtful_century(written, spellings, name)
    return _moment(column.str.strip_chars(), spellings, has_times)


def _spellings_in(written: pl.DataFrame, name: str, digits_too: bool) -> list[_Spelling]:
    spellings = []
    unread = written
    for spelling in (*_PLAIN_SPELLINGS, _DIGITS_ONLY) if digits_too else _PLAIN_SPELLINGS:
        left = unread.filter(spelling.date(_TEXT).is_null())
        if left.height < unread.height:
            spellings.append(spelling)
        unread = left
    rival = _best_rival(unread, name)
    return spellings if rival is None else [*spellings, rival]


def _best_rival(written: pl.DataFrame, name: str) -> _Spelling | None:
    """The order of day, month and year that reads all those texts that any order reads."""
    readings = written.with_columns(**{order: one.date(_TEXT) for order, one in _RIVAL_SPELLINGS.items()})
    readings = readings.filter(pl.any_horizontal(pl.exclude("text").is_not_null()))
    if readings.is_empty():
        return None
    complete = [order for order in _RIVAL_SPELLINGS if not readings[order].has_nulls()]
    if not complete:
        raise _mixed_orders_error(readings, name)
    for other in complete[1:]:
        differing = readings.filter(pl.col(complete[0]) != pl.col(other))
        if not differing.is_empty():
            raise _ambiguous_order_error(differing.row(0, named=True), complete[0], other, name)
    return _RIVAL_SPELLINGS[complete[0]]


def _moment(text: pl.Expr, spellings: list[_Spelling], has_times: bool) -> pl.Expr:
    date = pl.coalesce(spelling.date(text) for spelling in spellings)
    return date.dt.combine(_time_of_day(text), time_unit="us") if has_times else date


def _time_of_day(text: pl.Expr) -> pl.Expr:
    """Midnight where no time is written, and null where it is no time of day."""
    parts = text.str.extract_groups(_TIME).struct
    written_hour = parts.field("hour").cast(pl.Int32).fill_null(0)
    half = parts.field("half").str.to_uppercase()
    hour = pl.when(half.is_null()).then(written_hour).otherwise(written_hour % 12 + 12 * (half == "PM").cast(pl.Int32))
    clock = pl.concat_str(
        hour, parts.field("minute").fill_null("00"), parts.field("second").fill_null("00"), separator=":"
    )
    return clock.str.to_time("%H:%M:%S%.f", strict=False)


def _refuse_other_texts(others: pl.Series, name: str) -> None:
    if others.is_empty():
        return
    raise HalfsampleError(
        Message(
            "Column {name!r} holds dates, and {count} that cannot be read as a date: {examples}. Correct the data, "
            "or read the file with {missing=} to name the texts that stand for no date.",
            name=name,
            count=counted(len(others), "text"),
            examples=listing(map(repr, others), len(others), most=5),
        )
    )


def _refuse_doubtful_century(written: pl.DataFrame, spellings: list[_Spelling], name: str) -> None:
    year = pl.coalesce(spelling.part(_TEXT, "year") for spelling in spellings).cast(pl.Int32)
    doubtful = written.filter(year.is_between(*DOUBTFUL_YEARS))["text"]
    if not doubtful.is_empty():
        raise HalfsampleError(
            f"Column {name!r} has years of two digits, and the century of {doubtful[0]!r} cannot be told. "
            "Write the years with four digits."
        )


def _ambiguous_order_error(row: dict[str, object], one: str, other: str, name: str) -> HalfsampleError:
    return HalfsampleError(
        Message(
            "In column {name!r} the day and the month cannot be told apart: {text!r} is {first} with {one}, and "
            "{second} with {other}. Read the file with {dates=} and a format for the column, such as '%d/%m/%Y' or "
            "'%m/%d/%Y'.",
            name=name,
            text=row["text"],
            first=row[one],
            one=one,
            second=row[other],
            other=other,
        )
    )


def _mixed_orders_error(readings: pl.DataFrame, name: str) -> HalfsampleError:
    commonest = min(_RIVAL_SPELLINGS, key=lambda order: readings[order].null_count())
    fitting = readings.filter(pl.col(commonest).is_not_null())["text"][-1]
    unfit = readings.filter(pl.col(commonest).is_null())["text"][0]
    return HalfsampleError(
        f"Column {name!r} mixes the orders of day and month: {fitting!r} has {commonest}, and {unfit!r} cannot have. "
        "Write all its dates in one way."
    )
