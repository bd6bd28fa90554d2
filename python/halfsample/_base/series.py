"""Recognises the objects of pandas, and reads a Series that stands for a dict.

pandas is slow to import, so nothing here imports it: if the user holds one of its objects, it is loaded already.
"""

import sys
from collections import Counter
from typing import Any, TypeGuard

import numpy as np
import polars as pl

from halfsample._base.errors import argument_error
from halfsample._base.types import Variable


def is_pandas(value: object, *class_names: str) -> bool:
    """Whether it is of one of these classes of pandas, or of a subclass such as a GeoDataFrame."""
    module = sys.modules.get("pandas")
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in class_names))


def is_series(value: object) -> bool:
    """Whether it is a Series of polars or of pandas."""
    return isinstance(value, pl.Series) or is_pandas(value, "Series")


def is_column(value: object) -> TypeGuard[Variable]:
    """Whether an argument that takes a column or a number was given a column."""
    return isinstance(value, str | pl.Expr) or is_series(value)


def counts_rows(index: Any) -> bool:
    """Whether a pandas index is 0, 1, 2 and so on with no name, as it is when the user has given none."""
    return (
        index.name is None and index.dtype.kind in "iu" and index.equals(sys.modules["pandas"].RangeIndex(len(index)))
    )


def as_label(key: Any) -> Any:
    """A key of the user's as the converted data has it, where intervals, periods and bytes are text.

    >>> as_label((b"north", 2))
    ('north', 2)
    """
    if isinstance(key, tuple):
        return tuple(map(as_label, key))
    if isinstance(key, bytes):
        return decoded(key)
    return str(key) if is_pandas(key, "Interval", "Period") else key


def category_label(category: object) -> str:
    """A category as text. A code that has no value label is written 2, although pandas holds it as 2.0."""
    if isinstance(category, float | np.floating) and float(category).is_integer():
        return str(int(category))
    return str(as_label(category))


def decoded(text: bytes) -> str:
    """Text in UTF-8, or else in Western European (cp1252), as text files are read."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "backslashreplace")


def as_dict(value: Any, role: str) -> Any:
    """A pandas Series as a dict by its index. Anything else is returned as it is."""
    if not is_pandas(value, "Series"):
        return value
    if value.index.to_frame().isna().any(axis=None):
        raise argument_error(role, "a label in the index of the Series is missing. Drop that entry.")
    levels = [_labels_of_level(value.index.get_level_values(level)) for level in range(value.index.nlevels)]
    labels = levels[0] if len(levels) == 1 else list(zip(*levels, strict=True))
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise argument_error(role, f"the index of the Series has {repeated[0]!r} more than once.")
    return dict(zip(labels, value.tolist(), strict=True))


def _labels_of_level(index: Any) -> list[Any]:
    """The categories of a partly labelled column are all text in the converted data, its bare codes included."""
    is_partly_labelled = index.dtype.name == "category" and index.categories.inferred_type.startswith("mixed")
    return list(map(category_label if is_partly_labelled else as_label, index.tolist()))


def as_dict_if_labelled(value: Any, role: str) -> Any:
    """For an argument that takes a dict by names or a list: only a Series with names in its index is a dict."""
    is_labelled = is_pandas(value, "Series") and any(isinstance(key, str | bytes) for key in value.index)
    return as_dict(value, role) if is_labelled else value
