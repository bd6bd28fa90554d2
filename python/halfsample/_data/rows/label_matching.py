"""Matching the labels that a user writes, perhaps as text, with those of a column."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from halfsample._base.series import as_label, category_label
from halfsample._data.rows.groups import Groups

# The labels of one group, with an element for each key.
Label = tuple[object, ...]

_BOOLEANS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
# A number whose comma can only be a decimal one. "1,5" and "0,125" match, but "1,125" may be over a thousand.
_DECIMAL_COMMA = r"-?(0,\d+|\d+,(?!\d{3}$)\d+)"
_NO_BREAK_SPACE = "\u00a0"


def comparable(parts: Sequence[object], keys: Sequence[pl.Series]) -> Label:
    """A group's labels, one for each of the columns `keys`, in a standard form that ignores how they were written.

    >>> comparable(["1.0", " north", 7], [pl.Series([1]), pl.Series(["a"]), pl.Series(["7"])]) == (1, "north", "7")
    True
    """
    return tuple(_standard_form(_as_text(part, key.dtype), key.dtype) for part, key in zip(parts, keys, strict=True))


def _as_text(label: object, dtype: pl.DataType) -> str:
    is_bare_code = isinstance(dtype, pl.Enum) and isinstance(label, float) and str(label) not in dtype.categories
    return (category_label(label) if is_bare_code else str(as_label(label))).strip()


def _standard_form(text: str, dtype: pl.DataType) -> object:
    """The text as a value of the column's type, or as normalized text if it is not one."""
    if dtype == pl.Boolean:
        return _BOOLEANS.get(text.lower(), text)
    if dtype.is_numeric():
        if re.fullmatch(_DECIMAL_COMMA, text):
            text = text.replace(",", ".")
        with suppress(ValueError):
            return _parse_number(text, dtype)
    # An accented letter can be written as one character or as two, and NFC makes them the same.
    return unicodedata.normalize("NFC", text.replace(_NO_BREAK_SPACE, " "))


def _parse_number(text: str, dtype: pl.DataType) -> float:
    if dtype == pl.Float32:
        # The column's 0.1 is not the 64-bit 0.1, so the label must be rounded in the same way.
        return float(np.float32(text))
    try:
        # A long identifier would lose its last digits as a float.
        return int(text)
    except ValueError:
        return float(text)


def labels_of(groups: Groups) -> list[Label]:
    """The labels of each group, in the standard form of `comparable`."""
    if not groups.keys:
        return [()]
    return [comparable(parts, groups.keys) for parts in zip(*groups.labels(), strict=True)]
