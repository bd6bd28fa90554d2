"""Gives a column that was read as text its type: integers, floats, booleans or labels.

Nothing is guessed where a wrong guess would change an estimate. An ambiguous number is refused, and an identifier stays
text if as a number it might merge with another, which would merge strata or PSUs.
"""

import polars as pl

from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.messages import Argument, Message
from halfsample._data.read.advice import reading_option
from halfsample._data.read.options import Mark
from halfsample._data.read.origin import TextOrigin
from halfsample._data.read.text_labels import as_labels
from halfsample._data.read.values import (
    FAILED_FORMULAS,
    MARKERS,
    NUMBER_PATTERNS,
    PROBE_ROWS,
    all_are_numbers,
    other_mark,
    parse_numbers,
    possible_marks,
    set_to_null,
    to_plain_notation,
)

_BOOLEANS = ("true", "false")

# From this size on, a spreadsheet shows a number in the form 1.23457E+11, and saves it so in a CSV file.
_LEAST_SHOWN_ROUNDED = 1e11
_ROUNDED_BY_SPREADSHEET = r"^[1-9](\.[0-9]{1,5})?E\+[12][0-9]$"
# A workbook keeps 15 significant digits, so from this size on it may have changed the last digits of a number.
_LEAST_STORED_ROUNDED = 1e15
_LEADING_ZERO = r"^[+-]?0[0-9]+$"
_TOO_MANY_DIGITS_FOR_FLOAT = r"^[+-]?[0-9]{16,}$"


def convert_text(text: pl.Series, origin: TextOrigin, is_numeric_cell: pl.Series | None = None) -> pl.Series:
    """The column as integers, floats or booleans where that loses nothing, and otherwise as labels.

    `is_numeric_cell` marks the cells that a workbook stores as numbers. Their text is already in plain notation,
    whatever decimal mark the cells of text use.
    """
    cells, numbers = _cells_and_numbers(text, origin)
    text_cells = cells if is_numeric_cell is None else cells.set(is_numeric_cell, None)
    plain = cells
    if numbers is None or _points_may_separate_thousands(numbers, text_cells, origin):
        mark = _decimal_mark(text_cells, origin)
        if mark is None:
            return _booleans_or_labels(text, cells, origin)
        plain = to_plain_notation(text_cells, mark).fill_null(cells)
        numbers = parse_numbers(plain)
        if numbers is None:
            return _booleans_or_labels(text, cells, origin)

    is_large = numbers.cast(pl.Float64).abs() >= _LEAST_SHOWN_ROUNDED
    if _are_identifiers(plain, numbers, is_large, origin):
        # They may yet be used as numbers, and then 1.000 beside 0500 must keep the meaning that it has in this file.
        if plain is not cells and cells.str.contains("[.,]").any():
            return plain
        return text if origin.options.keep_markers else cells
    if is_large.any():
        may_be_rounded = plain.str.contains(_ROUNDED_BY_SPREADSHEET) & is_large
        if is_numeric_cell is not None:
            may_be_rounded |= is_numeric_cell & (numbers.abs() >= _LEAST_STORED_ROUNDED)
        _warn_of_rounding(text, may_be_rounded, origin)
    return numbers


def _cells_and_numbers(text: pl.Series, origin: TextOrigin) -> tuple[pl.Series, pl.Series | None]:
    """The text with null for the missing-value markers, and its numbers if it is all in plain notation."""
    # Most columns are numbers throughout, and need no search for markers. Of these, only NaN passes for a number.
    numbers = parse_numbers(text)
    if numbers is not None and not (numbers.dtype.is_float() and numbers.is_nan().any()):
        return text, numbers
    cells = set_to_null(text, MARKERS)
    if cells.null_count() == text.null_count():
        return text, numbers
    _warn_of_failed_formulas(text, origin)
    return cells, parse_numbers(cells)


def _warn_of_failed_formulas(text: pl.Series, origin: TextOrigin) -> None:
    rows = text.is_in(FAILED_FORMULAS).arg_true()
    if len(rows):
        warn(
            f"{origin.locate_row(rows[0])}: {text.name!r} is {text[rows[0]]}, a spreadsheet's error. "
            f"Such errors, in {counted(len(rows), 'row')}, are read as missing. Mend or empty those cells."
        )


def _points_may_separate_thousands(numbers: pl.Series, text_cells: pl.Series, origin: TextOrigin) -> bool:
    """Whether a column that parses with decimal points has another reading, as 1.234 has under a decimal comma."""
    return numbers.dtype.is_float() and (origin.options.decimal == "," or all_are_numbers(text_cells, ","))


def _decimal_mark(text_cells: pl.Series, origin: TextOrigin) -> Mark | None:
    """The decimal mark of the column, or None if it is not to be read as numbers."""
    candidates = possible_marks(text_cells.drop_nulls())
    if origin.options.decimal is not None:
        return origin.options.decimal if origin.options.decimal in candidates else None
    if not candidates:
        return None
    if len(candidates) == 2:
        rows_with_mark = text_cells.str.contains("[.,]").arg_true()
        if len(rows_with_mark):
            return _resolve_ambiguous_mark(text_cells, rows_with_mark[0], origin)
    # In a comma-separated file whose other columns have decimal points, "1,2" is a list and not a number.
    if candidates == [","] and origin.usual_mark == "." and "." in origin.evident_marks():
        return None
    return candidates[0]


def _resolve_ambiguous_mark(text: pl.Series, row: int, origin: TextOrigin) -> Mark:
    """The decimal mark of a column in which each point or comma has three digits after it, as in 1.234.

    `row` is the first such cell. The column is refused unless the rest of the file settles the matter.
    """
    cell = text[row]
    written_mark: Mark = "." if "." in cell else ","
    evident = origin.evident_marks()
    # Where decimal points are usual, a point is one unless the other columns have only decimal commas.
    if written_mark == origin.usual_mark == "." and evident != {","} and not origin.options.control_totals:
        return "."
    # If the other columns agree on a mark, it holds here too. But their evidence is not enough to read the usual
    # decimal mark as a thousands separator, which would make the numbers a thousand times as large.
    if len(evident) == 1 and (written_mark in evident or written_mark != origin.usual_mark):
        return next(iter(evident))
    message = Message(
        "{place}: {name!r} is {cell!r}, which may mean {small:g} or {large}. For the first give {for_small}, and for "
        "the second {for_large}.",
        place=origin.locate_row(row),
        name=text.name,
        cell=cell,
        small=float(cell.replace(",", ".")),
        large=cell.replace(written_mark, ""),
        for_small=Argument("decimal", written_mark),
        for_large=reading_option("decimal", other_mark(written_mark)),
    )
    raise HalfsampleError(message)


def _are_identifiers(plain: pl.Series, numbers: pl.Series, is_large: pl.Series, origin: TextOrigin) -> bool:
    """Whether digits must stay text, because they have leading zeros or are too many for a float to tell apart."""
    # In fixed-width records leading zeros are only padding.
    if origin.options.layout is None and plain.str.contains(_LEADING_ZERO).any():
        return True
    return numbers.dtype.is_float() and plain.filter(is_large).str.contains(_TOO_MANY_DIGITS_FOR_FLOAT).any()


def _warn_of_rounding(text: pl.Series, may_be_rounded: pl.Series, origin: TextOrigin) -> None:
    rows = may_be_rounded.arg_true()
    if len(rows):
        warn(
            f"{origin.locate_row(rows[0])}: {text.name!r} is {text[rows[0]]}, which a spreadsheet may have rounded. "
            "If it is an identifier, different ones may have become the same. Save the column as text."
        )


def _booleans_or_labels(text: pl.Series, cells: pl.Series, origin: TextOrigin) -> pl.Series:
    """A column that is not numbers. `cells` is `text` with null for the missing-value markers."""
    if cells[:PROBE_ROWS].str.to_lowercase().is_in(_BOOLEANS).all():
        lowercase = cells.str.to_lowercase()
        if lowercase.is_in(_BOOLEANS).all():
            return lowercase == "true"
    return as_labels(text, origin, has_markers=cells.null_count() > text.null_count())


def apply_implied_decimals(text: pl.Series, numbers: pl.Series, decimals: int, origin: TextOrigin) -> pl.Series:
    """Divide by 10 ** decimals, as a fixed-width layout implies. A value with a written decimal mark is left alone."""
    if not numbers.dtype.is_numeric():
        is_not_number = ~set_to_null(text, MARKERS).str.contains(NUMBER_PATTERNS["."])
        row = is_not_number.arg_max() or 0
        raise HalfsampleError(
            f"{origin.locate_row(row)}: {text.name!r} has decimals in the layout, but is {text[row]!r}."
        )
    unscaled = numbers.cast(pl.Float64)
    # numpy's division is correctly rounded. polars would multiply by the reciprocal, which can change the last digit.
    divided = pl.Series(text.name, unscaled.to_numpy() / 10.0**decimals, nan_to_null=True)
    has_mark = text.str.contains("[.,]").fill_null(False)
    scaled = unscaled.zip_with(has_mark, divided)
    # Missing codes are matched after scaling. One that is declared as written would silently stay in the estimates.
    for code in origin.options.missing_codes(text.name):
        if not isinstance(code, str) and (unscaled == code).any() and not (scaled == code).any():
            message = Message(
                "{missing}: {name!r} has implied decimals, so the code {code} is read as {scaled_code}. "
                "Declare that number.",
                name=text.name,
                code=code,
                scaled_code=code / 10**decimals,
            )
            raise HalfsampleError(message)
    return scaled
