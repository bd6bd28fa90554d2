"""What a variance method offers, whichever it is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from halfsample import _core
from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.messages import CHOOSE_REPLICATES, Message
from halfsample._base.types import Codes, Floats, Indices
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.smooth import Tabulated
from halfsample._inference.totals.table import blocks

# Replicate weights that come with a scale alone are "other".
SchemeFamily = Literal["bootstrap", "brr", "jackknife", "sdr", "other"]
MethodFamily = Literal["taylor"] | SchemeFamily


@dataclass(frozen=True, kw_only=True, eq=False)
class VarianceMethod(ABC):
    """The defaults are those of a method that has no replicates."""

    family: MethodFamily = "taylor"
    # The most degrees of freedom that the method can give.
    max_df: float = math.inf
    # Where strata share columns of a Hadamard matrix, and so degrees of freedom: the column of each PSU.
    shared_columns: Codes | None = None
    # The seed of replicates that were drawn at random.
    seed: int | None = None
    # For a bootstrap: the variance between its replicates, over the variance of the estimate. Most often it is 1.
    dispersion: float | None = None

    @property
    def replicate_count(self) -> int:
        return 0

    def replicate_coefficients(self) -> Floats | None:
        """A copy of each replicate's c in the variance Σ c (θᵣ − centre)²."""
        return None

    def replicate_weights(self, sample: Sample) -> _core.Weights | None:
        """The weights of every replicate, after all the sample's weighting steps."""
        return None

    def shuffled_order(self, seed: int | None) -> Indices:
        """The replicates in a random order. Without `seed`, that of the method serves, or else a new one."""
        raise HalfsampleError(Message("There are no replicates to shuffle. {remedy}.", remedy=CHOOSE_REPLICATES))

    def file_record(self, order: Indices) -> dict[str, Any]:
        """What a file of weights must record for its reader to get the same variances. `order` is its replicates'."""
        return {"method": self.family}

    def scheme_arguments(self) -> tuple[str, tuple[object, ...]] | None:
        """The name and the arguments of the scheme that generates the replicates, which fix all their factors."""
        return None

    @abstractmethod
    def __str__(self) -> str: ...

    @abstractmethod
    def stage(self, sample: Sample) -> int:
        """The last stage of sampling whose variance the method sees."""

    @abstractmethod
    def spread(self, sample: Sample, tabulated: Tabulated) -> "Spread":
        """How a statistic varies, from its totals by the units of `stage`."""

    @abstractmethod
    def variances(self, differences: Floats) -> tuple[Floats, Codes]:
        """The variance that each row gives, and how many differences it lacks."""

    @abstractmethod
    def deviations(self, differences: Floats) -> Floats:
        """The matrix D of which D D′ is the covariance matrix."""


class Spread(ABC):
    """How some estimates vary: a row of differences for each.

    Under replication they are θᵣ − θ, and not finite where a replicate has no estimate. Under linearization there
    is one for each sampled unit. A linear function of the estimates has the same function of their differences.
    """

    method: VarianceMethod
    count: int
    # Whether the differences are first-order ones even under replication, and so give no replicate estimates.
    linear = False

    @abstractmethod
    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        """The differences of some of the estimates at a time, with the places of those estimates."""

    def variances(self) -> tuple[Floats, Indices]:
        """Each estimate's variance, and the number of replicates in which it does not exist."""
        variances, lacking = np.empty(self.count), np.zeros(self.count, np.intp)
        for places, differences in self.blocks():
            variances[places], lacking[places] = self.method.variances(differences)
        return variances, lacking

    def differences(self) -> Floats:
        whole = np.empty((0, 0))
        for places, differences in self.blocks():
            if not len(whole):
                check_size("The result's replicates", self.count, differences.shape[1], FEWER_DOMAINS, copies=4)
                whole = np.empty((self.count, differences.shape[1]))
            whole[places] = differences
        return whole


@dataclass
class MatrixSpread(Spread):
    method: VarianceMethod
    matrix: Floats
    linear: bool = False

    def __post_init__(self) -> None:
        self.count = len(self.matrix)

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        yield np.arange(self.count), self.matrix


class Interleaved(Spread):
    """Several spreads as one, each with the places of its estimates."""

    def __init__(self, parts: list[tuple[Spread, Indices]]) -> None:
        self.parts, self.method, self.count = parts, parts[0][0].method, sum(part.count for part, _ in parts)
        self.linear = parts[0][0].linear

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        for part, own in self.parts:
            for places, differences in part.blocks():
                yield own[places], differences


class Scaled(Spread):
    """Estimates that move in proportion to some others, to first order."""

    linear = True

    def __init__(self, inner: Spread, slopes: Floats) -> None:
        self.inner, self.slopes, self.method, self.count = inner, slopes, inner.method, inner.count

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        for places, differences in self.inner.blocks():
            yield places, differences * self.slopes[places, None]


class Coupled(Spread):
    """Estimates that also move with one other, each by its slope."""

    def __init__(self, own: Spread, other: Spread, slopes: Floats) -> None:
        self.own, self.other, self.slopes, self.method, self.count = own, other, slopes, own.method, own.count

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        shared = self.other.differences()
        for places, differences in self.own.blocks():
            yield places, differences + self.slopes[places, None] * shared


class Mapped(Spread):
    """Estimates that move with a few others, to first order, by a matrix of slopes."""

    linear = True

    def __init__(self, inner: Spread, slopes: Floats) -> None:
        self.inner, self.slopes, self.method, self.count = inner, slopes, inner.method, len(slopes)

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        differences = self.inner.differences()
        for block in blocks(self.count, differences.shape[1]):
            yield np.arange(block.start, block.stop), self.slopes[block] @ differences
