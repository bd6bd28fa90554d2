"""Recognises numbers and missing values in text, under either decimal mark and with or without thousands separators."""

import re
import string
from collections.abc import Iterable

import polars as pl

from halfsample._data.read.options import Mark

# No label looks like these, which Stata, SAS, SPSS, pandas, databases and spreadsheets in several languages write.
CERTAIN_MARKERS = (".", "#N/A", "#NULL!", "#NV", "#N/D", "#N/B", "<NA>", "\\N")
# The special missing values of Stata (.a to .z) and SAS (.A to .Z, and ._).
LETTERED_MARKERS = tuple(f".{letter}" for letter in string.ascii_letters + "_")
# What a spreadsheet saves in place of a formula that failed.
FAILED_FORMULAS = ("#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?")
# The missing-value markers: what programs write in place of a number that is missing.
MARKERS = (
    *("NA", "N/A", "n/a", "NaN", "nan", "NAN", "-nan", "NaT", "NULL", "null"),
    *CERTAIN_MARKERS,
    *LETTERED_MARKERS,
    *FAILED_FORMULAS,
)
# A test of a whole column is first made on this many rows, since a column that fails it mostly fails there.
PROBE_ROWS = 100
# A float holds every whole number up to this size exactly.
GREATEST_EXACT_INTEGER = 2**53

_DECIMAL_MARKS: tuple[Mark, Mark] = (".", ",")
# Apostrophes and spaces may separate thousands. So may the point or comma that is not the decimal mark.
_THOUSANDS_SEPARATORS = "' \u2019\u00a0\u2009\u202f"
_MINUS_SIGN = "\N{MINUS SIGN}"


def other_mark(mark: Mark) -> Mark:
    return "," if mark == "." else "."


def _number_pattern(mark: Mark) -> str:
    """The regular expression of a number that has this decimal mark."""
    digit = "[0-9]"
    separator = f"[{other_mark(mark)}{_THOUSANDS_SEPARATORS}]"
    ungrouped = f"(?:{digit}+(?:[{mark}]{digit}*)?|[{mark}]{digit}+)(?:[eE][+-]?{digit}+)?"
    # Before the last three digits, most countries group by threes (1,234,567), and India by twos (12,34,567).
    by_threes = f"{digit}{{0,2}}(?:{separator}{digit}{{3}})*"
    by_twos = f"{digit}?(?:{separator}{digit}{{2}})+"
    grouped = f"[1-9](?:{by_threes}|{by_twos}){separator}{digit}{{3}}(?:[{mark}]{digit}*)?"
    return f"^[-+{_MINUS_SIGN}]?(?:{ungrouped}|{grouped}|(?i:inf|infinity))$"


NUMBER_PATTERNS = {mark: _number_pattern(mark) for mark in _DECIMAL_MARKS}


def is_number(cell: str) -> bool:
    """Whether a cell holds a number under either decimal mark."""
    return any(re.match(pattern, cell) for pattern in NUMBER_PATTERNS.values())


def is_number_or_marker(cell: str) -> bool:
    """Whether a cell could belong to a numeric column."""
    return cell in MARKERS or is_number(cell)


def all_are_numbers(text: pl.Series, mark: Mark) -> bool:
    """Whether every cell that is not null is a number under this decimal mark."""
    return all(rows.str.contains(NUMBER_PATTERNS[mark]).all() for rows in (text[:PROBE_ROWS], text))


def possible_marks(text: pl.Series) -> list[Mark]:
    """The decimal marks under which every cell is a number: neither, one or both."""
    return [mark for mark in _DECIMAL_MARKS if all_are_numbers(text, mark)]


def evident_marks(columns: Iterable[pl.Series]) -> set[Mark]:
    """The decimal marks of those columns that are numbers under one mark only."""
    marks = set[Mark]()
    for column in columns:
        cells = set_to_null(column.str.strip_chars(), ("", *MARKERS)).drop_nulls()
        candidates = possible_marks(cells)
        if len(candidates) == 1:
            marks.add(candidates[0])
    return marks


def to_plain_notation(text: pl.Series, mark: Mark) -> pl.Series:
    """Numbers with this decimal mark, rewritten with a decimal point, an ASCII minus and no thousands separators."""
    replacements = dict.fromkeys(_THOUSANDS_SEPARATORS + other_mark(mark), "")
    replacements[_MINUS_SIGN] = "-"
    if mark == ",":
        replacements[","] = "."
    return text.str.replace_many(replacements)


def parse_numbers(text: pl.Series) -> pl.Series | None:
    """Text in plain notation as integers, or else as floats. It is None if any cell is not a number."""
    first_rows = text[:PROBE_ROWS]
    for dtype in (pl.Int64, pl.Float64):
        if first_rows.cast(dtype, strict=False).null_count() == first_rows.null_count():
            numbers = text.cast(dtype, strict=False)
            if numbers.null_count() == text.null_count():
                return numbers
    return None


def set_to_null(text: pl.Series, markers: Iterable[str]) -> pl.Series:
    """The column with null in each cell that holds one of the markers."""
    is_marker = text.is_in(list(markers)).fill_null(False)
    return text.set(is_marker, None) if is_marker.any() else text


def as_integers(column: pl.Series) -> pl.Series:
    """A column of floats as integers, if all are whole numbers that a float holds exactly. Any other is unchanged."""
    if not column.dtype.is_float():
        return column
    is_integer = (column == column.floor()) & (column.abs() <= GREATEST_EXACT_INTEGER)
    return column.cast(pl.Int64) if is_integer.all() else column
