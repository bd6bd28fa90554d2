"""How weights or their factors are distributed, in memory that does not grow with the rows. Zeros do not count."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from halfsample._base.types import Floats
from halfsample._data.rows.streaming import reduce_batches, sum_batches


@dataclass(frozen=True)
class Frequencies:
    """Distinct values in order, and how often each occurs."""

    values: Floats
    times: Floats

    @classmethod
    def of(cls, values: Floats) -> Self:
        distinct, times = np.unique(values, return_counts=True)
        return cls(distinct, times.astype(np.float64))

    def __add__(self, other: Self) -> "Frequencies":
        distinct, places = np.unique(np.concatenate([self.values, other.values]), return_inverse=True)
        return Frequencies(distinct, np.bincount(places, np.concatenate([self.times, other.times])).astype(np.float64))

    def at(self, ranks: Floats) -> Floats:
        """The values that have some ranks, from 0."""
        return self.values[self.times.cumsum().searchsorted(ranks, "right")]


@dataclass(frozen=True)
class Distribution:
    rows: int
    total: float
    squares: float
    least: float
    most: float
    # The values, rounded by less than a plot can show.
    bins: Frequencies

    @classmethod
    def of(cls, values: Floats) -> Self:
        used = values[values != 0]
        ends = used.min(initial=np.inf), used.max(initial=-np.inf)
        return cls(len(used), used.sum(), used @ used, *ends, Frequencies.of(_binned(used)))

    def __add__(self, other: Self) -> "Distribution":
        sums = self.rows + other.rows, self.total + other.total, self.squares + other.squares
        return Distribution(*sums, min(self.least, other.least), max(self.most, other.most), self.bins + other.bins)

    @property
    def kish_loss(self) -> float | None:
        """n Σw² / (Σw)²: how much unequal weights alone inflate a variance."""
        return self.rows * self.squares / self.total**2 if self.total else None


def distributions(columns: Sequence[Floats]) -> list[Distribution]:
    """One pass serves all the columns."""
    return sum_batches(_tallied, list(columns), width=len(columns))


def quantiles(columns: Sequence[Floats], found: Sequence[Distribution], orders: Sequence[float]) -> list[Floats]:
    """Exact, and interpolated as numpy's are: a second pass keeps the values in the bins that hold them.

    They are NaN for a column of zeros.
    """
    places = [np.array(orders) * (tally.rows - 1) for tally in found]
    ranks = [np.array([np.floor(own), np.ceil(own)]) for own in places]
    wanted = [tally.bins.at(own) if tally.rows else np.empty(0) for tally, own in zip(found, ranks, strict=True)]
    near, answers = sum_batches(_within, list(columns), wanted, width=len(columns)), []
    for tally, place, rank, bins, exact in zip(found, places, ranks, wanted, near, strict=True):
        rest = ~np.isin(tally.bins.values, bins)
        every = exact + Frequencies(tally.bins.values[rest], tally.bins.times[rest])
        low, high = every.at(rank) if tally.rows else np.full(rank.shape, np.nan)
        answers.append(low + place % 1 * (high - low))
    return answers


def _binned(values: Floats) -> Floats:
    """Rounded to 12 bits."""
    fractions, powers = np.frexp(values)
    return np.ldexp(np.round(fractions * 4096) / 4096, powers)


def _tallied(columns: list[Floats]) -> list[Distribution]:
    return [Distribution.of(values) for values in columns]


def _within(columns: list[Floats], wanted: list[Floats]) -> list[Frequencies]:
    return [
        Frequencies.of(values[np.isin(_binned(values), bins)]) for values, bins in zip(columns, wanted, strict=True)
    ]


class Extent(NamedTuple):
    """Of one value in each row, or of each column of rows × columns."""

    least: Any
    most: Any
    total: Any
    weight: float

    @property
    def mean(self) -> Any:
        return self.total / self.weight


def extent(values: Floats, weights: Floats | None = None) -> Extent:
    return reduce_batches(_joined, _of_batch, values, weights)


def largest(first: Floats, second: Floats) -> Floats:
    return np.maximum(first, second)


def standard_deviation(values: Floats) -> float:
    """The standard deviation."""
    return float(np.sqrt(extent((values - extent(values).mean) ** 2).mean))


def _of_batch(values: Floats, weights: Floats | None) -> Extent:
    sums = (values.sum(axis=0), len(values)) if weights is None else ((values.T * weights).sum(axis=-1), weights.sum())
    return Extent(values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf), *sums)


def _joined(first: Extent, second: Extent) -> Extent:
    ends = np.minimum(first.least, second.least), largest(first.most, second.most)
    return Extent(*ends, first.total + second.total, first.weight + second.weight)
