"""A model fitted under a design, in one imputation. Every kind of model takes this one path.

Under linearization the parameters have the sandwich covariance J⁻¹ V(Σ wᵢ uᵢ) J⁻¹, with J the information and uᵢ a
row's score (Binder 1983). That is the covariance of the total of the rows' influence J⁻¹ uᵢ. Under replication the
model is fitted again in each replicate.
"""

from dataclasses import replace
from functools import cached_property
from operator import itemgetter

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import check_flag
from halfsample._base.errors import HalfsampleError, Note, announce
from halfsample._base.progress import Progress
from halfsample._base.types import Floats
from halfsample._data.batches.streaming import empty_batch, load_all, per_row
from halfsample._data.rows.frame import row_count
from halfsample._data.rows.groups import group
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.engine.labelled import Caption, CaptionNumber, LabelledEstimates
from halfsample._inference.engine.run import estimate
from halfsample._inference.fitting.fit import Fit, on_all_rows
from halfsample._inference.fitting.formula import Formula
from halfsample._inference.fitting.model_data import model_data
from halfsample._inference.fitting.specification import ModelSpecification
from halfsample._inference.results.combinations import linear_combinations
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.ratios import Ratios, Totals
from halfsample._inference.variance.method import VarianceMethod
from halfsample._inference.variance.spread import Spread

# A standard error that moves the linear predictor by less than this many of its units is only the error of the fit:
# that of rounding in least squares, and otherwise the tolerance of the iterations.
_LEAST_SQUARES_ERROR = 1e-10
_ITERATION_ERROR = 1e-7


def fit_under_design(sample: Sample, method: VarianceMethod, specification: ModelSpecification) -> "DesignFit":
    formula = Formula(specification.formula, sample.frame, specification.reference)
    if not (formula.is_row_by_row and specification.response.can_stream):
        sample = load_all(sample)
    chosen = sample.chosen_rows()
    eligible = sample.rows_with_weight() if chosen is None else sample.rows_with_weight() & chosen
    data = model_data(specification, formula, sample.frame, eligible)
    if not data.coefficient_map.matrix.size:
        raise HalfsampleError("The model has no coefficients.")
    try:
        return DesignFit(sample, method, Fit(data, sample.weight, specification.firth))
    except HalfsampleError:
        # There will be no model to give these notes, and the error speaks only of the terms that are left.
        announce(data.notes)
        raise


class DesignFit:
    """A fit, with the sampling errors of its parameters. It keeps the design's weights and the model's own columns."""

    def __init__(self, sample: Sample, method: VarianceMethod, fit: Fit) -> None:
        self.sample = sample.without_variables()
        self.method = method
        self.fit = fit
        # The model's rows, as a single domain.
        self.domain = group([], 0, fit.data.used)
        statistic = _Parameters(self)
        self.parameters = self.estimate(statistic)
        # Parameters × replicates, or nothing under linearization.
        self.refits = statistic.refits
        self.notes = [*fit.notes, *statistic.notes]

    @cached_property
    def covariance(self) -> Floats:
        """That of the parameters."""
        return self.parameters.covariance()

    def estimate(self, statistic: RowStatistic) -> Estimates:
        """Any statistic of the model's rows. The model's own notes tell of the replicates that have no fit."""
        estimates = estimate(self.sample, self.method, statistic, self.domain)
        return replace(estimates, missing_replicates=np.zeros_like(estimates.missing_replicates), extras={})

    def row_counter(self, estimate_count: int) -> Ratios:
        ones = per_row(_ones, row_count(self.sample.frame))
        return Ratios([(ones, None)] * estimate_count, self.domain)

    def totals_of(self, values: Floats) -> Totals:
        """The totals of a matrix of the model's rows × columns."""
        count = empty_batch(values).shape[1]
        by_column = per_row(on_all_rows, values, self.fit.data.rows, self.fit.data.used, 0, width=count)
        return Totals(
            [per_row(pl.Series, per_row(itemgetter(column), by_column)) for column in range(count)], self.domain
        )

    def coefficients(self, deff: bool) -> LabelledEstimates:
        from scipy.sparse import csr_array

        check_flag("deff", deff)
        fit, likelihood = self.fit, self.fit.data.likelihood
        matrix, labels, _ = fit.data.coefficient_map
        estimates = linear_combinations(self.parameters, csr_array(matrix))
        error_of_fit = _LEAST_SQUARES_ERROR if likelihood.is_least_squares else _ITERATION_ERROR
        has_no_error = estimates.se < error_of_fit * np.abs(matrix) @ (1 / fit.scales)
        se = np.where(has_no_error, np.nan, estimates.se)
        caution = (
            "The coefficient rests on one PSU, is fixed by the design or fits exactly, so it has no standard error"
        )
        estimates = replace(
            estimates,
            se=se,
            missing_replicates=np.zeros_like(estimates.missing_replicates),
            extras={"deff": self._deff(se)} if deff else {},
            cautions=self.parameters.cautions | {caution: has_no_error},
        )
        title = f"{likelihood.title}, with Firth’s penalty" if fit.firth else likelihood.title
        caption: Caption = [f"{title}, on ", CaptionNumber(fit.n, ","), " row" if fit.n == 1 else " rows"]
        return LabelledEstimates(labels, estimates, caption)

    @np.errstate(all="ignore")
    def _deff(self, se: Floats) -> Floats:
        """Against the variance that the total of the influence would have in a simple random sample."""
        fit = self.fit
        squares = fit.squared_influence(fit.data.coefficient_map.matrix, weight_power=1)
        return se**2 / (squares * fit.total_weight / np.float64(fit.n - 1))


class _Parameters(RowStatistic):
    def __init__(self, owner: DesignFit) -> None:
        self.owner = owner
        self.estimates = owner.fit.parameters[None]
        self.row_counter = owner.row_counter(len(owner.fit.parameters))
        # Replication sets these two.
        self.refits: Floats = np.zeros((0, 0))
        self.notes: list[Note] = []

    def replicates(self, weights: _core.Weights, progress: Progress) -> Floats:
        self.refits, self.notes = self.owner.fit.refit(weights, progress)
        return self.refits[None]

    def linearized(self, spread_of: SpreadOf) -> Spread:
        return spread_of(self.owner.totals_of(self.owner.fit.influence)).as_matrix()


def _ones(count: int) -> pl.Series:
    return pl.ones(count, eager=True)
