"""What a weighting step offers, whichever it is."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import listing
from halfsample._base.progress import Progress
from halfsample._base.types import NO_CODE, Codes, Floats, Indices, Mask
from halfsample._data.rows.indicators import indicators
from halfsample._data.rows.streaming import load_all, per_row, rowwise, stream_of
from halfsample._inference.sample.step_derivatives import StepDerivatives
from halfsample._inference.totals.table import Terms, replicate_totals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Distance = Literal["linear", "raking", "logit"]
Span = tuple[float, float]
# A step as a file of weights records it. It names columns and never their labels, which could be those of PSUs.
StepRecord = dict[str, Any]

UNBOUNDED = (-math.inf, math.inf)
# The most totals by pattern and replicate that streamed rows are added up to.
_MOST_TOTALS = 2**24


@dataclass(frozen=True)
class FactorModel:
    """Factors F(x′λ), as `rust/core/src/adjust/mod.rs` describes them."""

    patterns: Codes
    # Patterns × controls.
    x: "csr_array"
    distance: Distance = "linear"
    bounds: Span = UNBOUNDED
    limits: Span | None = None

    @property
    def controls(self) -> int:
        return self.x.shape[1]

    @property
    def compressed(self) -> tuple[Codes, Codes, Floats]:
        x = self.x.sorted_indices()
        return x.indptr.astype(np.uint32), x.indices.astype(np.uint32), x.data.astype(np.float64)

    def by_pattern(self, weights: Floats) -> Floats:
        inside = self.patterns != NO_CODE
        return np.bincount(self.patterns[inside], weights[inside], self.x.shape[0]).astype(np.float64)

    def rows(self) -> "csr_array":
        """Rows × controls."""
        return indicators(self.patterns, self.x.shape[0]) @ self.x


@dataclass(frozen=True)
class Solution:
    """What a step found. Each array starts with the full sample, and the replicates follow."""

    multipliers: Floats
    # Where the step iterates: its passes, and the greatest relative miss of a total.
    passes: Codes | None = None
    misses: Floats | None = None
    # The full sample's totals, where the linearization needs them.
    totals: Floats | None = None


@dataclass(frozen=True)
class CurrentWeights:
    """The weights as they stand between two steps. Set 0 is the full sample's, and set r is replicate r."""

    design_weight: pl.Series
    main: _core.Weights
    replicates: _core.Weights | None
    count: int

    def after(self, step: "Step", solution: Solution) -> "CurrentWeights":
        replicates = None if self.replicates is None else step.applied(self.replicates, solution.multipliers[1:])
        return replace(self, main=step.applied(self.main, solution.multipliers[:1]), replicates=replicates)

    def unadjusted(self) -> "CurrentWeights":
        replicates = None if self.replicates is None else self.replicates.unadjusted()
        return replace(self, main=self.main.unadjusted(), replicates=replicates)

    def weights(self, index: int = 0) -> Floats:
        source, at = (self.replicates, index - 1) if index else (self.main, 0)
        return per_row(_column, source, at, self.design_weight)

    def totals(self, codes: Codes, count: int, values: Floats | None = None) -> Floats:
        """The total of the weights, or of `values` times the weights, as codes × sets."""
        terms = Terms([] if values is None else [per_row(pl.Series, values)])
        terms.add(*range(len(terms.columns)))
        with Progress("Adding up weights") as progress:
            sets = [self.main] if self.replicates is None else [self.main, self.replicates]
            return replicate_totals(terms.rows(codes, count), sets, progress)

    def gathered(self, model: FactorModel) -> tuple[FactorModel, "CurrentWeights"]:
        """The same equations in memory. Streamed rows that share a pattern become one, unless there are limits."""
        count = model.x.shape[0]
        if stream_of(model) is None or model.limits or count * self.count > _MOST_TOTALS:
            return load_all((model, self))
        main, *others = map(pl.Series, self.totals(model.patterns, count).T)
        replicates = _core.Weights.supplied(main, others) if others else None
        current = CurrentWeights(main, _core.Weights.main(main), replicates, self.count)
        return replace(model, patterns=np.arange(count, dtype=np.uint32)), current

    def names(self, sets: Indices) -> str:
        if sets[0] == 0:
            return "the full sample"
        return f"{len(sets):,} of the {self.count - 1:,} replicates ({listing(sets, len(sets))})"


def _column(weights: _core.Weights, replicate: int, main: pl.Series) -> Floats:
    return weights.matrix((0, len(main)), (replicate, replicate + 1), None)[0]


class Step(ABC):
    record: StepRecord
    # The rows to which the step gives weight 0 for good.
    dropped: Mask | None = None

    @abstractmethod
    def solve(self, current: CurrentWeights) -> Solution:
        """Raises an error that names the cause if any set of weights has no solution."""

    @abstractmethod
    def applied(self, weights: _core.Weights, multipliers: Floats) -> _core.Weights: ...

    @abstractmethod
    def linearize(self, tangent: StepDerivatives, solved: "SolvedStep") -> None:
        """Tell `tangent` how the full sample's weights respond in a batch of rows."""


class FactorStep(Step):
    """A step that multiplies each weight by the factor of its model."""

    model: FactorModel

    def applied(self, weights: _core.Weights, multipliers: Floats) -> _core.Weights:
        return per_row(_core.Weights.adjusted, weights, self.model, multipliers)


@dataclass(frozen=True)
class SolvedStep:
    step: Step
    solution: Solution
    # The full sample's weights.
    before: Floats
    after: Floats


@rowwise
def weight_factors(after: Floats, before: Floats) -> Floats:
    """The factor of each row, or 0 where it had no weight."""
    return np.divide(after, before, out=np.zeros(len(after)), where=before != 0)
