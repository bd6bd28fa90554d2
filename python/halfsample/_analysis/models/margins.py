"""Predictive margins and average marginal effects: means over the sample of the model's values in some scenarios.

A margin is M = Σ wᵢ gᵢ(θ) / Σw. Its error comes both from the parameters θ and from the other predictors of the rows
that happened to be drawn (Graubard and Korn 1999). So its linearized variable is (gᵢ − M) / Σw + (∂M/∂θ)′ J⁻¹ uᵢ,
and a replicate has its own weights and its own θ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._analysis.models.estimation import DesignFit
from halfsample._analysis.models.prediction import with_levels
from halfsample._analysis.models.scenarios import Scenario, at_each_value, effects_of
from halfsample._base.errors import HalfsampleError, announce
from halfsample._base.progress import Progress
from halfsample._base.types import Codes, Floats, Mask, OnProgress
from halfsample._data.batches.streaming import per_row, stream_of, sum_batches
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.engine.labelled import LabelledEstimates
from halfsample._inference.fitting.likelihoods import Likelihood
from halfsample._inference.totals.derivatives import jacobian
from halfsample._inference.totals.table import blocks
from halfsample._inference.variance.spread import Spread

# The longer step of the derivatives by the parameters, as the most that it moves a linear predictor.
_PARAMETER_STEP = 4e-3


def predictive_margins(design_fit: DesignFit, values: pl.Series) -> LabelledEstimates:
    """`values` are those to give the predictor whose name they have."""
    scenarios = at_each_value(design_fit.fit.data, values)
    return _averaged(design_fit, scenarios, values.to_frame("at"), f"Predictive margins of {values.name}")


def marginal_effects(design_fit: DesignFit, predictors: Sequence[str]) -> LabelledEstimates:
    labels, scenarios = [], []
    for name in map(design_fit.fit.data.formula.predictor_named, predictors):
        for effect, scenario in effects_of(design_fit.fit.data, name):
            labels.append((name, effect))
            scenarios.append(scenario)
    if not scenarios:
        raise HalfsampleError("There is no predictor to give the effect of.")
    table = pl.DataFrame(labels, ["term", "effect"], orient="row")
    return _averaged(design_fit, scenarios, table, "Average marginal effects")


def _averaged(
    design_fit: DesignFit, scenarios: Sequence[Scenario], labels: pl.DataFrame, caption: str
) -> LabelledEstimates:
    estimates = design_fit.estimate(_Margins(design_fit, scenarios))
    announce(design_fit.notes)
    return LabelledEstimates(with_levels(labels, design_fit.fit.data.likelihood), estimates, [caption])


@dataclass(frozen=True)
class _ScenarioValues:
    """The values gᵢ(θ) of a batch of rows. There is one estimate for each scenario and level of the response."""

    likelihood: Likelihood
    offset: Floats
    scenarios: Sequence[Scenario]

    def at(self, parameters: Floats) -> Floats:
        """From parameters × sets to rows × estimates × sets."""

        def fitted_at(z: Floats) -> Floats:
            return self.likelihood.fitted(self.likelihood.linear(z, self.offset, parameters))

        with np.errstate(all="ignore"):
            return np.concatenate([scenario.values(fitted_at) for scenario in self.scenarios], axis=1)

    def totals(self, weights: Floats, groups_of_sets: Floats) -> Floats:
        """From groups × parameters × sets to groups × estimates × sets. One group is held in memory at a time."""
        return np.array([np.tensordot(weights, self.at(sets), 1) for sets in groups_of_sets])

    def replicate_totals(
        self, weights: _core.Weights, used: Mask, rows: Codes, refits: Floats, on_progress: OnProgress | None
    ) -> tuple[Floats, Floats]:
        """Each replicate's totals at its own parameters, as estimates × replicates, and the sum of its weights."""
        estimate_count = self.at(refits[:, :1]).shape[1]
        replicate_count = refits.shape[1]
        totals = np.empty((estimate_count, replicate_count))
        weight_sums = np.empty(replicate_count)
        for block in blocks(replicate_count, max(len(rows) * estimate_count // 4, len(used))):
            if on_progress:
                on_progress(block.start / replicate_count)
            block_weights = weights.matrix((0, len(used)), (block.start, block.stop), None)[:, rows]
            with np.errstate(all="ignore"):
                totals[:, block] = np.einsum("ri,ier->er", block_weights, self.at(refits[:, block]))
            weight_sums[block] = block_weights.sum(axis=1)
        return totals, weight_sums

    def residuals(self, parameters: Floats, means: Floats) -> Floats:
        return self.at(parameters[:, None])[..., 0] - means


class _Margins(RowStatistic):
    def __init__(self, design_fit: DesignFit, scenarios: Sequence[Scenario]) -> None:
        self.design_fit = design_fit
        self.fit = design_fit.fit
        self.values = _ScenarioValues(self.fit.data.likelihood, self.fit.data.offset, scenarios)
        self.estimates = self._means_at(self.fit.parameters[None, None])[0]
        self.row_counter = design_fit.row_counter(self.estimates.size)

    def _means_at(self, points: Floats) -> Floats:
        """From sets × groups × parameters to sets × groups × estimates, in one pass over the rows."""
        shares = self.fit.weights / self.fit.total_weight
        return sum_batches(_ScenarioValues.totals, self.values, shares, points.transpose(1, 2, 0)).transpose(2, 0, 1)

    def replicates(self, weights: _core.Weights, progress: Progress) -> Floats:
        data = self.fit.data
        on_progress = None if stream_of(weights) else progress
        arguments = (self.values, weights, data.used, data.rows, self.design_fit.refits, on_progress)
        totals, weight_sums = sum_batches(_ScenarioValues.replicate_totals, *arguments)
        with np.errstate(all="ignore"):
            return (totals / weight_sums)[None]

    def linearized(self, spread_of: SpreadOf) -> Spread:
        fit = self.fit
        by_parameter = jacobian(self._means_at, fit.parameters, _PARAMETER_STEP / fit.scales, step_sizes=2)
        from_rows = per_row(_ScenarioValues.residuals, self.values, fit.parameters, self.estimates) / fit.total_weight
        from_parameters = per_row(np.matmul, fit.influence, by_parameter)
        return spread_of(self.design_fit.totals_of(from_rows + from_parameters))
