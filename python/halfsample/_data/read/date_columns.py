"""Converts the columns that the option `dates` names."""

from datetime import datetime

import polars as pl

from halfsample._base.errors import HalfsampleError, argument_error, counted, first_line, listing, warn
from halfsample._base.messages import Message
from halfsample._data.read.coding import can_hold_codes
from halfsample._data.read.dates import DOUBTFUL_YEARS, date_expression
from halfsample._data.read.values import MARKERS, as_integers, set_to_null

# A format with one of these has a time of day.
_TIME_DIRECTIVES = ("%H", "%I", "%T", "%R", "%X", "%r", "%c", "%s", "%+")
# %Y also takes two digits, and would put 17/05/24 in the first century.
_FIRST_YEAR = 1000


def as_dates(column: pl.Series, date_format: str | None) -> pl.Series:
    """A column of text, or of numbers such as 20240517, as dates. Without a format its own texts must show one."""
    name = column.name
    if column.dtype in (pl.Date, pl.Datetime):
        return column
    if not can_hold_codes(column) and column.dtype != pl.Null:
        raise argument_error("dates", f"{name!r} has the type {column.dtype}, which holds no dates.")
    whole = as_integers(column.fill_nan(None)) if column.dtype.is_float() else column
    text = set_to_null(whole.cast(pl.String).str.strip_chars(), ("", *MARKERS))
    texts = text.drop_nulls().unique().sort()
    if texts.is_empty():
        return text.cast(pl.Date)
    dates = _by_own_spelling(texts) if date_format is None else _by_format(texts, date_format)
    return text.replace_strict(texts, dates, return_dtype=dates.dtype)


def _by_own_spelling(texts: pl.Series) -> pl.Series:
    dates = date_expression(pl.first(), texts, texts.name, digits_too=True)
    if dates is None:
        message = Message(
            "{dates}: {name!r} holds {example!r}, which is no usual spelling of a date. Give the column a format, such "
            "as '%d%m%Y'.",
            name=texts.name,
            example=texts[0],
        )
        raise HalfsampleError(message)
    return texts.to_frame().select(dates).to_series()


def _by_format(texts: pl.Series, date_format: str) -> pl.Series:
    has_time = any(directive in date_format.replace("%-", "%") for directive in _TIME_DIRECTIVES)
    try:
        padded = _with_lost_zero(texts, date_format)
        dates = padded.str.strptime(pl.Datetime("us") if has_time else pl.Date, date_format, strict=False)
    except (pl.exceptions.PolarsError, ValueError) as error:
        raise argument_error("dates", f"{date_format!r} is no format of a date: {first_line(error)}") from error
    unread = texts.filter(dates.is_null() | (dates.dt.year() < _FIRST_YEAR))
    if len(unread):
        message = Message(
            "{dates}: the format {date_format!r} does not fit {count} of {name!r}: {examples}. Correct it, or name the "
            "texts that stand for no date in {missing=}.",
            date_format=date_format,
            count=counted(len(unread), "text"),
            name=texts.name,
            examples=listing(map(repr, unread), len(unread), most=5),
        )
        raise HalfsampleError(message)
    if "%y" in date_format:
        _warn_of_century(texts, dates)
    return dates


def _with_lost_zero(texts: pl.Series, date_format: str) -> pl.Series:
    """Dates of digits only, with the first zero that they lost as numbers. Without it, 1112024 has two readings."""
    example = datetime(2000, 10, 10).strftime(date_format)
    return texts.str.zfill(len(example)) if example.isdigit() else texts


def _warn_of_century(texts: pl.Series, dates: pl.Series) -> None:
    rows = (dates.dt.year() % 100).is_between(*DOUBTFUL_YEARS).arg_true()
    if len(rows):
        warn(
            f"{texts.name!r} has years of two digits, and {texts[rows[0]]!r} is read as {dates[rows[0]]}. "
            "If that is the wrong century, write the years with four digits."
        )
