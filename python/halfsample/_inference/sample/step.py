"""The interface of a weighting step, and the weights that pass from one step to the next.

A step turns starting weights d into weights w. It is solved in the full sample, and again in each replicate from that
replicate's d. These are the *sets* of weights: set 0 is the full sample, and set r is replicate r. What is kept of a
solution is a few multipliers for each set, from which the kernels compute any weight when they need it.

The steps themselves are in `_weighting/`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import listing
from halfsample._base.progress import Progress
from halfsample._base.types import NO_CODE, Codes, Floats, Indices, Mask
from halfsample._data.batches.streaming import load_all, per_row, rowwise, stream_of
from halfsample._data.rows.indicators import indicators
from halfsample._inference.sample.step_derivatives import StepDerivatives
from halfsample._inference.totals.table import Terms, replicate_totals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The distance function of a calibration, which decides the form of F.
Distance = Literal["linear", "raking", "logit"]
# The least and the greatest value allowed. An open end is infinite.
Span = tuple[float, float]
# The description of a step that goes into a file of weights. Such files are published, so it names columns but never
# their labels, which could identify PSUs.
StepRecord = dict[str, Any]

UNBOUNDED = (-math.inf, math.inf)
# The largest table of patterns × sets into which streamed rows are summed (128 MiB). Beyond it, the rows are loaded.
_MOST_TOTALS = 2**24


@dataclass(frozen=True)
class FactorModel:
    """The form of a step's adjustment factors: w = d F(x′λ), for a row's controls x and the multipliers λ.

    Rows with the same x share a *pattern*, and x is stored once for each pattern. The kernels read `patterns`,
    `compressed`, `controls`, `distance`, `bounds` and `limits` by name: see `rust/core/src/adjust/mod.rs`.
    """

    # The pattern of each row, or NO_CODE for a row that has no weight in any set.
    patterns: Codes
    # Patterns × controls.
    x: "csr_array"
    distance: Distance = "linear"
    # The range of the factor w / d.
    bounds: Span = UNBOUNDED
    # The range of the weight w. In a replicate it applies to w divided by the replicate's factor for the row.
    limits: Span | None = None

    @property
    def controls(self) -> int:
        """The number of controls, which is also the number of multipliers."""
        return self.x.shape[1]

    @property
    def compressed(self) -> tuple[Codes, Codes, Floats]:
        """`x` in compressed sparse row form: where each row starts, and each entry's column and value."""
        x = self.x.sorted_indices()
        return x.indptr.astype(np.uint32), x.indices.astype(np.uint32), x.data.astype(np.float64)

    def sum_by_pattern(self, weights: Floats) -> Floats:
        has_pattern = self.patterns != NO_CODE
        return np.bincount(self.patterns[has_pattern], weights[has_pattern], self.x.shape[0]).astype(np.float64)

    def x_by_row(self) -> "csr_array":
        """The values of the controls, as rows × controls."""
        return indicators(self.patterns, self.x.shape[0]) @ self.x


@dataclass(frozen=True)
class Solution:
    """The solution of a step's equations in every set of weights."""

    # Sets × multipliers.
    multipliers: Floats
    # For a step that iterates: the passes that each set took, and its greatest relative miss of a control total.
    passes: Codes | None = None
    misses: Floats | None = None
    # Totals of the full sample, for a step whose linearization needs them.
    totals: Floats | None = None


@dataclass(frozen=True)
class CurrentWeights:
    """All the sets of weights as they stand between two steps."""

    design_weight: pl.Series
    # The full sample's weights.
    main: _core.Weights
    replicates: _core.Weights | None
    # One more than the number of replicates.
    set_count: int

    def after(self, step: "Step", solution: Solution) -> "CurrentWeights":
        """The weights with one more step applied."""
        replicates = None if self.replicates is None else step.applied(self.replicates, solution.multipliers[1:])
        return replace(self, main=step.applied(self.main, solution.multipliers[:1]), replicates=replicates)

    def unadjusted(self) -> "CurrentWeights":
        """The weights before any step."""
        replicates = None if self.replicates is None else self.replicates.unadjusted()
        return replace(self, main=self.main.unadjusted(), replicates=replicates)

    def weights(self, set_number: int = 0) -> Floats:
        """The weight of each row in one set."""
        if set_number == 0:
            return per_row(_weight_column, self.main, 0, self.design_weight)
        return per_row(_weight_column, self.replicates, set_number - 1, self.design_weight)

    def totals(self, codes: Codes, code_count: int, values: Floats | None = None) -> Floats:
        """The total of the weights, or of `values` times the weights, as codes × sets."""
        terms = Terms([] if values is None else [per_row(pl.Series, values)])
        # The single term is the product of all the columns, which is 1 if there are none.
        terms.add(*range(len(terms.columns)))
        with Progress("Adding up weights") as progress:
            sources = [self.main] if self.replicates is None else [self.main, self.replicates]
            return replicate_totals(terms.rows(codes, code_count), sources, progress)

    def in_memory_with(self, model: FactorModel) -> tuple[FactorModel, "CurrentWeights"]:
        """A model and weights in memory that give the same equations, so that a solver can iterate on them.

        The equations depend on the rows only through the sum of the weights in each pattern, so streamed rows are
        summed to one row for each pattern. Limits apply to each row's weight, and then the rows have to be loaded.
        """
        pattern_count = model.x.shape[0]
        if stream_of(model) is None or model.limits or pattern_count * self.set_count > _MOST_TOTALS:
            return load_all((model, self))
        main, *replicate_columns = map(pl.Series, self.totals(model.patterns, pattern_count).T)
        replicates = _core.Weights.supplied(main, replicate_columns) if replicate_columns else None
        pattern_weights = CurrentWeights(main, _core.Weights.main(main), replicates, self.set_count)
        return replace(model, patterns=np.arange(pattern_count, dtype=np.uint32)), pattern_weights

    def describe_sets(self, sets: Indices) -> str:
        """Words for some sets in a message. If the full sample is among them, it alone is named."""
        if sets[0] == 0:
            return "the full sample"
        return f"{len(sets):,} of the {self.set_count - 1:,} replicates ({listing(sets, len(sets))})"


def _weight_column(weights: _core.Weights, column: int, design_weight: pl.Series) -> Floats:
    """One column of `weights`. The design weight only tells how many rows the batch has."""
    return weights.matrix((0, len(design_weight)), (column, column + 1), None)[0]


class Step(ABC):
    """A weighting step, ready to be solved for any replicates.

    A step stays with its design and with the models fitted to it, and is pickled with them. So it keeps only the codes
    and columns that it needs, and never the sample or its data frame.
    """

    record: StepRecord
    # The rows that leave the sample at this step, such as non-respondents. Their weight is 0 from here on.
    dropped: Mask | None = None
    # The names of the columns that it was made from.
    columns: Sequence[str] = ()

    @abstractmethod
    def solve(self, current: CurrentWeights) -> Solution:
        """The multipliers of every set of weights. If any set has none, an error names the cause."""

    @abstractmethod
    def applied(self, weights: _core.Weights, multipliers: Floats) -> _core.Weights:
        """The weights after this step. `multipliers` has a row for each set in `weights`."""

    @abstractmethod
    def linearize(self, derivatives: StepDerivatives, solved: "SolvedStep") -> None:
        """Add the derivatives of this step's weights and equations, for the full sample in one batch of rows."""


class FactorStep(Step):
    """A step that multiplies each weight by the factor F(x′λ) of its model."""

    model: FactorModel

    def applied(self, weights: _core.Weights, multipliers: Floats) -> _core.Weights:
        return per_row(_core.Weights.adjusted, weights, self.model, multipliers)


@dataclass(frozen=True)
class SolvedStep:
    """A step, with its solution for the replicates of one design."""

    step: Step
    solution: Solution
    # The full sample's weights before the step and after it.
    before: Floats
    after: Floats


@rowwise
def weight_factors(after: Floats, before: Floats) -> Floats:
    """The ratio of new to old weight in each row, or 0 where the old weight is 0."""
    return np.divide(after, before, out=np.zeros(len(after)), where=before != 0)
