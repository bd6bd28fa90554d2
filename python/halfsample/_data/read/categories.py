"""Turns a categorical variable of pandas, from a frame or from a file that pandas wrote, into a polars column.

Categories that are text, intervals or a mix of labels and numbers become an Enum in their order. An Enum holds only
text, so categories that are all numbers, Booleans or dates keep their own type. Their order then goes beside the
column, as `Categories`.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, time, timedelta
from numbers import Number
from typing import Any

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.series import category_label

# By the name of a categorical column that is not an Enum: its categories in their order.
Categories = Mapping[str, pl.Series]


def category_levels(categories: Sequence[Any]) -> pl.Series:
    """The categories in their order, in the type that their column takes. Gathering by the rows' codes gives that.

    >>> category_levels([3, 1, 2]).dtype
    Int64
    >>> category_levels(["none", 1.0, 2.5]).dtype
    Enum(categories=['none', '1', '2.5'])
    """
    if categories and all(isinstance(value, Number | np.bool_ | date | time | timedelta) for value in categories):
        return pl.Series(categories, strict=False)
    labels = [category_label(category) for category in categories]
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise HalfsampleError(f"two of its categories are written {repeated[0]!r}")
    return pl.Series(labels, dtype=pl.Enum(labels))
