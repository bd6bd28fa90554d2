"""Descriptive summaries of per-row values, in memory that does not grow with the number of rows.

Each is computed for a batch at a time and then combined, so it serves streamed data too. There are two kinds:

- A `Distribution` describes weights or adjustment factors for a report: sums, range, a histogram and, in a second
  pass, exact quantiles. It leaves out zeros, which mark the rows that have dropped out of the sample.
- An `Extent` has just the range and the mean of a variable, or of each column of a matrix. Models use it for scales
  and starting values. It counts zeros like any other value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from halfsample._base.types import Floats
from halfsample._data.batches.streaming import reduce_batches, sum_batches

# A value's bin is the value rounded to 12 significant bits. That moves it by less than a plot can show, and leaves a
# few thousand bins for each doubling of the values, however many rows there are.
_BIN_SCALE = 2**12


@dataclass(frozen=True)
class Frequencies:
    """A frequency table: the distinct values in rising order, and how many times each occurs."""

    values: Floats
    times: Floats

    @classmethod
    def of(cls, values: Floats) -> Self:
        distinct, times = np.unique(values, return_counts=True)
        return cls(distinct, times.astype(np.float64))

    def __add__(self, other: Self) -> "Frequencies":
        distinct, positions = np.unique(np.concatenate([self.values, other.values]), return_inverse=True)
        times = np.bincount(positions, np.concatenate([self.times, other.times]))
        return Frequencies(distinct, times.astype(np.float64))

    def order_statistics(self, ranks: Floats) -> Floats:
        """The values that have these ranks, where the least value has rank 0."""
        return self.values[self.times.cumsum().searchsorted(ranks, "right")]


@dataclass(frozen=True)
class Distribution:
    """The count, sum, sum of squares, range and histogram of the values that are not zero."""

    rows: int
    total: float
    squares: float
    least: float
    most: float
    bins: Frequencies

    @classmethod
    def of(cls, values: Floats) -> Self:
        nonzero = values[values != 0]
        return cls(
            rows=len(nonzero),
            total=nonzero.sum(),
            squares=nonzero @ nonzero,
            least=nonzero.min(initial=np.inf),
            most=nonzero.max(initial=-np.inf),
            bins=Frequencies.of(_round_to_bins(nonzero)),
        )

    def __add__(self, other: Self) -> "Distribution":
        return Distribution(
            rows=self.rows + other.rows,
            total=self.total + other.total,
            squares=self.squares + other.squares,
            least=min(self.least, other.least),
            most=max(self.most, other.most),
            bins=self.bins + other.bins,
        )

    @property
    def kish_loss(self) -> float | None:
        """Kish's loss from weighting, n Σw² / (Σw)²: how much unequal weights alone inflate a variance."""
        return self.rows * self.squares / self.total**2 if self.total else None


def distributions(columns: Sequence[Floats]) -> list[Distribution]:
    """The distribution of each column, all from one pass."""
    return sum_batches(_batch_distributions, list(columns), width=len(columns))


def _batch_distributions(columns: list[Floats]) -> list[Distribution]:
    return [Distribution.of(values) for values in columns]


def _round_to_bins(values: Floats) -> Floats:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(mantissas * _BIN_SCALE) / _BIN_SCALE, exponents)


def quantiles(
    columns: Sequence[Floats], summaries: Sequence[Distribution], probabilities: Sequence[float]
) -> list[Floats]:
    """The exact quantiles of each column's nonzero values, or NaN if it has none. `summaries` are its `distributions`.

    As in numpy's default, the quantile p of n values lies at rank p (n − 1), and is interpolated between the order
    statistics on either side. The histogram shows which bins those fall in, and one more pass collects the unrounded
    values of just those bins.
    """
    ranks = [np.array(probabilities) * (summary.rows - 1) for summary in summaries]
    bins = list(map(_bins_beside, summaries, ranks))
    unrounded = sum_batches(_values_in_bins, list(columns), bins, width=len(columns))
    return [_interpolate(*of_column) for of_column in zip(summaries, ranks, bins, unrounded, strict=True)]


def _floor_and_ceiling(ranks: Floats) -> Floats:
    return np.array([np.floor(ranks), np.ceil(ranks)])


def _bins_beside(summary: Distribution, ranks: Floats) -> Floats:
    """The bins that hold the order statistics on either side of each rank."""
    return summary.bins.order_statistics(_floor_and_ceiling(ranks)) if summary.rows else np.empty(0)


def _values_in_bins(columns: list[Floats], bins: list[Floats]) -> list[Frequencies]:
    return [
        Frequencies.of(values[np.isin(_round_to_bins(values), column_bins)])
        for values, column_bins in zip(columns, bins, strict=True)
    ]


def _interpolate(summary: Distribution, ranks: Floats, bins: Floats, unrounded: Frequencies) -> Floats:
    """The quantiles at some ranks, from the histogram with `bins` replaced by the `unrounded` values in them."""
    if not summary.rows:
        return np.full(ranks.shape, np.nan)
    other_bins = ~np.isin(summary.bins.values, bins)
    refined = unrounded + Frequencies(summary.bins.values[other_bins], summary.bins.times[other_bins])
    below, above = refined.order_statistics(_floor_and_ceiling(ranks))
    return below + ranks % 1 * (above - below)


class Extent(NamedTuple):
    """The range and weighted total of a variable. For a matrix, these are arrays with an element for each column."""

    least: Any
    most: Any
    total: Any
    # The sum of the weights, or the number of rows if there are no weights.
    weight: float

    @property
    def mean(self) -> Any:
        return self.total / self.weight


def extent(values: Floats, weights: Floats | None = None) -> Extent:
    """The extent of a vector or a matrix, in one pass. The weights bear on the total, and not on the range."""
    return reduce_batches(_combine_extents, _batch_extent, values, weights)


def largest(first: Floats, second: Floats) -> Floats:
    """The elementwise maximum, as a way for `reduce_batches` to combine two batches."""
    return np.maximum(first, second)


def standard_deviation(values: Floats) -> float:
    """The unweighted standard deviation, with divisor n. It takes two passes."""
    squared_deviations = (values - extent(values).mean) ** 2
    return float(np.sqrt(extent(squared_deviations).mean))


def _batch_extent(values: Floats, weights: Floats | None) -> Extent:
    least = values.min(axis=0, initial=np.inf)
    most = values.max(axis=0, initial=-np.inf)
    if weights is None:
        return Extent(least, most, values.sum(axis=0), len(values))
    return Extent(least, most, (values.T * weights).sum(axis=-1), weights.sum())


def _combine_extents(first: Extent, second: Extent) -> Extent:
    return Extent(
        least=np.minimum(first.least, second.least),
        most=np.maximum(first.most, second.most),
        total=first.total + second.total,
        weight=first.weight + second.weight,
    )
