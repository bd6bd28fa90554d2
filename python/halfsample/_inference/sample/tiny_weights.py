"""Warns of weights that are 0 but for rounding, such as the 5.4e-79 that `pandas.read_sas` gives for a 0.

Such a row adds nothing to an estimate. But it counts in n, and its PSU counts in the degrees of freedom.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from halfsample._base.errors import counted, listing, warn
from halfsample._data.batches.streaming import sum_batches

# A weight below this share of the greatest is taken for a rounded 0. Real weights span a few powers of 10.
_NEGLIGIBLE_SHARE = 1e-12
# Replicate weights are screened in about this many values of each batch, in evenly spaced rows. A reader that
# spoils one 0 spoils them all, and looking at every row of every replicate would slow down each sound file.
_SCREENED_VALUES = 2**18


class WeightRange(NamedTuple):
    """The least and the greatest size of the weights that are not 0."""

    least: float = math.inf
    greatest: float = 0.0

    def joined(self, other: "WeightRange") -> "WeightRange":
        return WeightRange(min(self.least, other.least), max(self.greatest, other.greatest))


# What one pass finds in some weights: counts of their faults, which add up over the batches, and their range.
Findings = tuple[NDArray[np.int64], WeightRange]


def joined_findings(first: Findings, second: Findings) -> Findings:
    return first[0] + second[0], first[1].joined(second[1])


def range_of_weight(weight: pl.Series) -> WeightRange:
    """The range of a batch's main weights, in all its rows. Negative ones are refused elsewhere."""
    least, greatest = weight.min(), weight.max()
    if least == 0 and weight.dtype.is_float():
        least = weight.filter(weight > 0).min()
    return WeightRange(least, greatest) if isinstance(least, float) and isinstance(greatest, float) else WeightRange()


def range_of_replicates(columns: Sequence[pl.Series]) -> WeightRange:
    """The range of a batch's replicate weights, in the screened rows. Integers cannot be rounded zeros."""
    of_floats = [column for column in columns if column.dtype.is_float()]
    if not of_floats:
        return WeightRange()
    table = pl.DataFrame(of_floats)
    step = table.height * table.width // _SCREENED_VALUES
    screened = table[np.arange(0, table.height, step)] if step > 1 else table
    return range_of_weight(pl.Series(np.abs(screened.to_numpy().ravel("K"), dtype=np.float64)))


def warn_of_tiny_weights(columns: Sequence[pl.Series], weight_range: WeightRange) -> None:
    """The rows are read again, to count them, only if the range shows that there are some."""
    limit = _NEGLIGIBLE_SHARE * weight_range.greatest
    if weight_range.least >= limit:
        return
    counts = sum_batches(_count_below, list(columns), limit)
    places = [
        f"{column.name!r} ({counted(count, 'row')})" for column, count in zip(columns, counts, strict=True) if count
    ]
    warn(
        f"Weights as small as {weight_range.least:.2g} lie beside others of up to {weight_range.greatest:.3g}, in: "
        f"{listing(places, len(places), most=3)}. They look like zeros that were rounded, as pandas.read_sas does, "
        "and their rows still count in n and df. If so, set them to 0."
    )


def _count_below(columns: list[pl.Series], limit: float) -> list[int]:
    sizes = (column.cast(pl.Float64).abs() for column in columns)
    return [int(size.is_between(0, limit, closed="none").sum()) for size in sizes]
