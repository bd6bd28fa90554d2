"""What every variance method offers. Callers ask the method, and never test its class."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

from halfsample import _core
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import CHOOSE_REPLICATES, Message
from halfsample._base.types import Codes, Floats, Indices
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.smooth import Tabulated
from halfsample._inference.variance.spread import Spread, VarianceFormula

# Replicate weights that come with a scale alone are "other".
SchemeFamily = Literal["bootstrap", "brr", "jackknife", "sdr", "other"]
MethodFamily = Literal["taylor"] | SchemeFamily


@dataclass(frozen=True, kw_only=True, eq=False)
class VarianceMethod(VarianceFormula, ABC):
    """The defaults are those of a method that has no replicates."""

    family: MethodFamily = "taylor"
    # The most degrees of freedom that the method can give.
    max_df: float = math.inf
    # Where strata share columns of a Hadamard matrix, and so degrees of freedom: the column of each PSU.
    shared_columns: Codes | None = None
    # The seed of replicates that were drawn at random.
    seed: int | None = None

    @abstractmethod
    def last_stage(self, sample: Sample) -> int:
        """The last stage of sampling whose variance the method measures. The PSUs are stage 0."""

    @abstractmethod
    def spread(self, sample: Sample, tabulated: Tabulated) -> Spread:
        """How a statistic varies, from its totals by the units of `last_stage`."""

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
