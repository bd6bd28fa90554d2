"""Matching the labels that a user writes, perhaps as text, with those of a column."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from halfsample._data.rows.groups import Groups

Label = tuple[object, ...]

_BOOLEANS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def comparable(parts: Sequence[object], keys: Sequence[pl.Series]) -> Label:
    """A label for each of the columns `keys`, in a form that is equal however it was written.

    >>> comparable(["1.0", " north", 7], [pl.Series([1]), pl.Series(["a"]), pl.Series(["7"])]) == (1, "north", "7")
    True
    """
    return tuple(_comparable(str(part).strip(), key.dtype) for part, key in zip(parts, keys, strict=True))


def _comparable(text: str, kind: pl.DataType) -> object:
    if kind == pl.Boolean:
        return _BOOLEANS.get(text.lower(), text)
    if kind.is_numeric() and re.fullmatch(r"-?(0,\d+|\d+,(?!\d{3}$)\d+)", text):
        # A decimal comma, which cannot be one that sets off thousands.
        text = text.replace(",", ".")
    for parse in (int, float) if kind.is_numeric() else ():
        with suppress(ValueError):
            return float(np.float32(text)) if kind == pl.Float32 else parse(text)
    return unicodedata.normalize("NFC", text.replace("\u00a0", " "))


def labels_of(groups: Groups) -> list[Label]:
    return [comparable(parts, groups.keys) for parts in zip(*groups.labels(), strict=True)] if groups.keys else [()]
