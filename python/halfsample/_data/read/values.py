"""From a column of text to numbers, however they are written."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import polars as pl

from halfsample._base.errors import HalfsampleError, warn
from halfsample._data.read.options import Mark, Options, option

# What stands for a missing value among numbers.
MARKERS = ("NA", "N/A", "n/a", "#N/A", "#NULL!", "NaN", "nan", ".", "NULL", "null")
_MARKS: tuple[Mark, Mark] = (".", ",")
_TRUTHS = ("true", "false")
# Beside the mark that is not the decimal one, these may set off thousands.
_GAPS = "' \u2019\u00a0\u2009\u202f"
# The most labels of a column that is not free text, and the signs that a word processor puts in.
_LABELS = 2000
_RETYPED = {"\u2018": "'", "\u2019": "'", "\u2013": "-", "\u2014": "-", "\u200b": ""}


def _number(mark: Mark) -> str:
    gap, digit = f"[{_other(mark)}{_GAPS}]", "[0-9]"
    plain = f"(?:{digit}+(?:[{mark}]{digit}*)?|[{mark}]{digit}+)(?:[eE][+-]?{digit}+)?"
    # India writes 12,34,567.
    grouped = f"[1-9](?:{digit}{{0,2}}(?:{gap}{digit}{{3}})*|{digit}?(?:{gap}{digit}{{2}})+){gap}{digit}{{3}}"
    return f"^[-+\u2212]?(?:{plain}|{grouped}(?:[{mark}]{digit}*)?|(?i:inf|infinity))$"


def _other(mark: Mark) -> Mark:
    return "," if mark == "." else "."


_NUMBERS = {mark: _number(mark) for mark in _MARKS}


def is_number(cell: str) -> bool:
    return any(re.match(pattern, cell) for pattern in _NUMBERS.values())


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or stands for a missing one."""
    return cell in MARKERS or is_number(cell)


def _fits(text: pl.Series, mark: Mark) -> bool:
    """Whether all of the text is numbers with that decimal mark. Where it is not, the first rows mostly show it."""
    return all(one.str.contains(_NUMBERS[mark]).all() for one in (text[:100], text))


def _fitting(text: pl.Series) -> list[Mark]:
    return [mark for mark in _MARKS if _fits(text, mark)]


def _parsed(text: pl.Series) -> pl.Series | None:
    for kind in (pl.Int64, pl.Float64):
        if text[:100].cast(kind, strict=False).null_count() == text[:100].null_count():
            numbers = text.cast(kind, strict=False)
            if numbers.null_count() == text.null_count():
                return numbers
    return None


def without(text: pl.Series, markers: Iterable[str]) -> pl.Series:
    found = text.is_in(list(markers)).fill_null(False)
    return text.set(found, None) if found.any() else text


def marks_shown(columns: Iterable[pl.Series]) -> set[Mark]:
    """The decimal marks of those columns that can be read in only one way."""
    fits = (_fitting(without(column.str.strip_chars(), ("", *MARKERS)).drop_nulls()) for column in columns)
    return {marks[0] for marks in fits if len(marks) == 1}


def as_integers(column: pl.Series) -> pl.Series:
    """Floats as integers, if that is what they all are."""
    exact = column.dtype.is_float() and ((column == column.floor()) & (column.abs() <= 2**53)).all()
    return column.cast(pl.Int64) if exact else column


@dataclass(frozen=True)
class Source:
    """What is known of the files that a column of text comes from."""

    options: Options
    # The decimal mark that is usual with their separator, and those that their first rows show.
    custom: Mark | None
    shown: Callable[[], set[Mark]]
    # Names the file and line of a row.
    place: Callable[[int], str]


def typed(text: pl.Series, source: Source, stored: pl.Series | None = None) -> pl.Series:
    """The column as integers, floats or booleans, where that loses nothing.

    `stored` marks the rows whose text was made from a number.
    """
    present = plain = without(text, MARKERS)
    numbers = _parsed(present)
    written = present if stored is None else present.set(stored, None)
    # Only 1.234 and its like can be numbers both to polars and with a decimal comma.
    if numbers is None or (numbers.dtype.is_float() and (source.options.decimal == "," or _fits(written, ","))):
        if (rewritten := _plain(written, source)) is None or (numbers := _parsed(rewritten.fill_null(present))) is None:
            truths = present[:100].str.to_lowercase().is_in(_TRUTHS).all()
            lower = present.str.to_lowercase() if truths else present
            return lower == "true" if truths and lower.is_in(_TRUTHS).all() else _labels(text, source)
        plain = rewritten.fill_null(present)
    # Fields of fixed width are padded with zeros. Elsewhere those mark an identifier, as do more digits than fit.
    padded = source.options.layout is None and plain.str.contains(r"^[+-]?0[0-9]+$").any()
    large = numbers.cast(pl.Float64).abs() >= 1e11
    if padded or (numbers.dtype.is_float() and plain.filter(large).str.contains(r"^[+-]?[0-9]{16,}$").any()):
        return text if source.options.keep_markers else present
    if large.any():
        rounded = plain.str.contains(r"^[1-9](\.[0-9]{1,5})?E\+[12][0-9]$") & large
        if stored is not None:
            rounded |= stored & (numbers.abs() >= 1e15)
        if len(rows := rounded.arg_true()):
            warn(
                f"{source.place(rows[0])}: {text.name!r} is {text[rows[0]]}, which a spreadsheet may have rounded. "
                "If it is an identifier, different ones may have become the same. Save the column as text."
            )
    return numbers


def _plain(written: pl.Series, source: Source) -> pl.Series | None:
    """The column with decimal points and no grouping, if it is numbers."""
    fits = _fitting(written.drop_nulls())
    if (mark := source.options.decimal) is None:
        if len(fits) == 2 and len(rows := written.str.contains("[.,]").arg_true()):
            mark = _settle(written, rows[0], source)
        # Where commas split the fields and decimals have points, "1,2" is a list.
        elif fits and not (fits == [","] and source.custom == "." and "." in source.shown()):
            mark = fits[0]
    if mark not in fits:
        return None
    changes = dict.fromkeys(_GAPS + _other(mark), "") | {"\u2212": "-"} | ({",": "."} if mark == "," else {})
    return written.str.replace_many(changes)


def _settle(text: pl.Series, row: int, source: Source) -> Mark:
    """The decimal mark of a column whose every mark has three digits after it, as in 1.234."""
    shown, sign = source.shown(), "." if "." in text[row] else ","
    if sign == source.custom == "." and shown != {","} and not source.options.wary:
        return "."
    # Another column's word is taken, except against custom for a reading a thousand times as large.
    if len(shown) == 1 and (sign in shown or sign != source.custom):
        return next(iter(shown))
    small, large = text[row].replace(",", "."), text[row].replace(sign, "")
    raise HalfsampleError(
        f"{source.place(row)}: {text.name!r} is {text[row]!r}, which may mean {float(small):g} or {large}. For the "
        f"first give decimal={sign!r}, and for the second {option('decimal', repr(',' if sign == '.' else '.'))}."
    )


def _labels(text: pl.Series, source: Source) -> pl.Series:
    """Among labels, a dot is missing, and so is NA unless it may be one of a set of abbreviations."""
    if not source.options.keep_markers and text.str.contains("[^ -~]").any():
        # Labels that look the same are the same.
        text = text.str.replace_many({"\u00a0": " ", "\u200b": "", "\ufeff": ""}).str.normalize("NFC")
    _warn_of_twins(text, source)
    if not text.is_in(MARKERS).any():
        return text
    if not source.options.keep_markers:
        others = without(text, MARKERS).drop_nulls().unique()
        abbreviated = others.str.contains("^[A-Z]{2}$").any() or others.str.contains("^[A-Z]{2,5}$").all()
        text = without(text, ["."] if abbreviated else [".", "NA"])
    if len(rows := text.is_in(MARKERS).arg_true()):
        warn(
            f"{source.place(rows[0])}: {text.name!r} is {text[rows[0]]!r}, which is read as a label. If it is one, "
            f"give text={[text.name]}, and if not {option('missing', repr({text.name: text[rows[0]]}))}."
        )
    return text


def _warn_of_twins(text: pl.Series, source: Source) -> None:
    """A label that was typed in two ways makes two strata or domains of one. Free text has many such, to no harm."""
    if any(one.n_unique() > _LABELS for one in (text[: 2 * _LABELS], text)):
        return
    labels = text.drop_nulls().unique(maintain_order=True)
    plain = labels.str.normalize("NFKC").str.replace_many(_RETYPED).str.replace_all(r"\s+", " ")
    # In a code, such as a1 or A1, the case may matter.
    words = plain.str.contains(r"\p{L}{2}") & ~plain.str.contains("[0-9]")
    plain = plain.str.to_lowercase().str.strip_suffix(".").zip_with(words, plain)
    if len(twins := plain.filter(plain.is_duplicated())):
        first, second = labels.filter(plain == twins[0])[:2]
        warn(
            f"{source.place((text == second).arg_true()[0])}: {text.name!r} is {second!r}, and earlier {first!r}. "
            f"If these are one label, write them alike. If they are two, give {option('text', repr([text.name]))}."
        )


def with_decimals(text: pl.Series, numbers: pl.Series, places: int, source: Source) -> pl.Series:
    """Put in the decimal point that a layout implies, in the values that have none."""
    if not numbers.dtype.is_numeric():
        row = (~without(text, MARKERS).str.contains(_NUMBERS["."])).arg_max() or 0
        raise HalfsampleError(f"{source.place(row)}: {text.name!r} has decimals in the layout, but is {text[row]!r}.")
    # numpy divides exactly, where polars would multiply by the reciprocal.
    values = numbers.cast(pl.Float64)
    scaled = pl.Series(text.name, values.to_numpy() / 10.0**places, nan_to_null=True)
    scaled = values.zip_with(text.str.contains("[.,]").fill_null(False), scaled)
    for code in source.options.missing_in(text.name):
        if not isinstance(code, str) and (values == code).any() and not (scaled == code).any():
            raise HalfsampleError(
                f"missing: {text.name!r} has implied decimals, so the code {code} is read as {code / 10**places}. "
                "Declare that number."
            )
    return scaled
