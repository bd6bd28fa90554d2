"""Matching the labels that a user writes, perhaps as text, with those of a column."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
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


def padded_as(labels: Sequence[Label], given: Collection[Label]) -> list[Label]:
    """The data's labels, with the leading zeros that the user gave them, where that leaves no doubt.

    >>> padded_as([("01",), ("02",), ("2",)], [("1",), ("2",)])
    [('1',), ('02',), ('2',)]
    """
    if all(label in given for label in labels):
        return list(labels)
    in_data = Counter(map(_unpadded, labels))
    in_given = Counter(map(_unpadded, given))
    spellings = {bare: label for label in given if in_data[bare := _unpadded(label)] == in_given[bare] == 1}
    return [spellings.get(_unpadded(label), label) for label in labels]


def _unpadded(label: Label) -> Label:
    return tuple(re.sub(r"^0+(?=[0-9]+$)", "", part) if isinstance(part, str) else part for part in label)
