"""The covariance of some estimates, kept in factored form so that its cost does not go by their number squared.

Each estimate has a row of differences. Under replication these are θᵣ − θ, one for each replicate, and are not finite
where a replicate has no estimate. Under linearization there is one for each sampled unit: the unit's total of the
linearized variable, less its stratum's mean, times the root of its coefficient in the variance. Either way, a linear
function of the estimates has the same function of their differences, which is how contrasts get their errors.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.messages import CHOOSE_REPLICATES, Message
from halfsample._base.types import Codes, Floats, Indices
from halfsample._inference.totals.table import blocks


@dataclass(frozen=True, kw_only=True, eq=False)
class VarianceFormula(ABC):
    """The part of a variance method that turns differences into variances. It is all that a result needs of one."""

    # For a bootstrap: the variance between its replicates, over the variance of the estimate. Most often it is 1.
    dispersion: float | None = None

    @abstractmethod
    def __str__(self) -> str:
        """The method in words, for a caption."""

    @property
    def replicate_count(self) -> int:
        return 0

    @abstractmethod
    def variances(self, differences: Floats) -> tuple[Floats, Codes]:
        """The variance that each row of differences gives, and the number of replicates that the row lacks."""

    @abstractmethod
    def deviations(self, differences: Floats) -> Floats:
        """The matrix D of which D D′ is the covariance matrix."""

    def pseudovalue_factors(self) -> Floats | float:
        """The m of the pseudovalues θ − m (θᵣ − θ), as one number or a column with one for each replicate."""
        raise no_replicates()


def no_replicates() -> HalfsampleError:
    return HalfsampleError(Message("This result has no replicates. {remedy}.", remedy=CHOOSE_REPLICATES))


class Spread(ABC):
    """The differences of `count` estimates. It holds them, or what is needed to work them out a block at a time."""

    formula: VarianceFormula
    count: int
    # Whether the differences are linear approximations even under replication, so that θ plus one is not a θᵣ.
    is_approximate = False

    @abstractmethod
    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        """The places of some of the estimates, with their differences, until all have been given."""

    def variances(self) -> tuple[Floats, Indices]:
        """Each estimate's variance, and the number of replicates in which it does not exist."""
        variances = np.empty(self.count)
        missing_replicates = np.zeros(self.count, np.intp)
        for places, differences in self.blocks():
            variances[places], missing_replicates[places] = self.formula.variances(differences)
        return variances, missing_replicates

    def differences(self, copies: int = 4) -> Floats:
        """All the differences, as a new matrix. There must be memory for the `copies` that the caller will make."""
        matrix = np.empty((0, 0))
        for places, differences in self.blocks():
            if not len(matrix):
                check_size("The result's replicates", self.count, differences.shape[1], FEWER_DOMAINS, copies)
                matrix = np.empty((self.count, differences.shape[1]))
            matrix[places] = differences
        return matrix

    def deviations(self) -> Floats:
        """The matrix D of which D D′ is the covariance matrix."""
        return self.formula.deviations(self.differences())

    def as_matrix(self) -> "MatrixSpread":
        """The same differences, worked out once, so that nothing which they were made from need be kept."""
        return MatrixSpread(self.formula, self.differences(copies=1), self.is_approximate)


class MatrixSpread(Spread):
    """Differences that are held whole."""

    def __init__(self, formula: VarianceFormula, matrix: Floats, is_approximate: bool = False) -> None:
        self.formula = formula
        self.matrix = matrix
        self.count = len(matrix)
        self.is_approximate = is_approximate

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        # Those who take a block make copies of it, so a large matrix comes in several.
        for rows in blocks(self.count, self.matrix.shape[1]):
            yield np.arange(rows.start, rows.stop), self.matrix[rows]


class ArrangedSpread(Spread):
    """The estimates of some spreads, each put at its place among `count`. Places that none takes have no variance."""

    def __init__(self, parts: Sequence[tuple[Spread, Indices]], count: int) -> None:
        first, _ = parts[0]
        self.formula = first.formula
        self.is_approximate = first.is_approximate
        self.parts = parts
        self.count = count

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        is_empty = np.ones(self.count, np.bool_)
        width = max(self.formula.replicate_count, 1)
        for part, new_places in self.parts:
            is_empty[new_places] = False
            for places, differences in part.blocks() if part.count else ():
                width = differences.shape[1]
                yield new_places[places], differences
        if is_empty.any():
            yield np.flatnonzero(is_empty), np.broadcast_to(0.0, (is_empty.sum(), width))


class ScaledSpread(Spread):
    """The delta method for estimates that are each a function of one other, with the derivatives `slopes`."""

    is_approximate = True

    def __init__(self, inner: Spread, slopes: Floats) -> None:
        self.formula = inner.formula
        self.count = inner.count
        self.inner = inner
        self.slopes = slopes

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        for places, differences in self.inner.blocks():
            yield places, differences * self.slopes[places, None]


class JacobianSpread(Spread):
    """The delta method for many estimates that are functions of a few others, as predictions are of coefficients."""

    is_approximate = True

    def __init__(self, inner: Spread, jacobian: Floats) -> None:
        self.formula = inner.formula
        self.count = len(jacobian)
        self.inner = inner
        self.jacobian = jacobian

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        differences = self.inner.differences()
        for rows in blocks(self.count, differences.shape[1]):
            yield np.arange(rows.start, rows.stop), self.jacobian[rows] @ differences


class NuisanceSpread(Spread):
    """Estimates that also depend on one estimated parameter, as poverty rates do on their line.

    `direct` is how they would vary if the parameter were known, and `slopes` has their derivatives by it.
    """

    def __init__(self, direct: Spread, parameter: Spread, slopes: Floats) -> None:
        self.formula = direct.formula
        self.count = direct.count
        self.direct = direct
        self.parameter = parameter
        self.slopes = slopes

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        parameter_differences = self.parameter.differences()
        for places, differences in self.direct.blocks():
            yield places, differences + self.slopes[places, None] * parameter_differences
