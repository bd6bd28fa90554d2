"""What sets the models apart: their response, their linear predictors and their fitted values.

The kernel has each model's score and information, in `rust/core/src/fit/family.rs`. Here `z` are the well-scaled
predictors, with the intercept first if there is one, and several sets of parameters come as parameters × sets.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.types import Codes, Floats, Indices
from halfsample._data.batches.streaming import per_row, sum_batches


class CoefficientMap(NamedTuple):
    """From the parameters of a fit to the coefficients that the user sees."""

    # Coefficients × parameters.
    matrix: Floats
    labels: pl.DataFrame
    # The column of the predictors that each coefficient belongs to.
    columns: Indices


class Likelihood(ABC):
    # The kernel's name for it, and the user's.
    kernel_name: str
    title: str
    # The response of each of the model's rows.
    y: Floats
    # The levels of a response that has a fitted probability for each.
    levels: pl.Series | None = None
    # What the exponential of a coefficient is, such as "odds_ratio", if it is anything.
    ratio_name: str | None = None
    # Whether thresholds or a baseline hazard stand in for the intercept, which then has no parameter.
    absorbs_intercept = False
    # How many coefficients each column of the predictors has.
    coefficients_per_column = 1
    # Whether the outcome can be separated, so that a coefficient is infinite. Such a model has no dispersion.
    separable = True
    # Whether the log-likelihood is quadratic, so that one step of Newton's method reaches its maximum.
    is_least_squares = False
    # The size of a change in a linear predictor that matters. Convergence is judged in this unit.
    unit = 1.0
    # For a Cox model, where each run of equal times ends.
    tie_ends: Codes = np.zeros(0, np.uint32)

    @abstractmethod
    def start(self, constant: Floats, offset: Floats, weights: Floats) -> Floats:
        """The parameters to start from. `constant` combines the columns of z to about 1 in every row."""

    @abstractmethod
    def fitted(self, linear: Floats) -> Floats:
        """The fitted means or probabilities, as rows × levels × sets."""

    @abstractmethod
    def log_likelihood_of_batch(self, linear: Floats, weights: Floats) -> float: ...

    def with_parameters(self, z: Floats) -> Floats:
        """The columns of z that have parameters."""
        return z[:, 1:] if self.absorbs_intercept else z

    def coefficient_map(self, transform: Floats, names: list[str]) -> CoefficientMap:
        """`transform` makes z of the formula's columns, which have the `names`."""
        first = 1 if self.absorbs_intercept else 0
        labels = pl.DataFrame({"term": names[first:]})
        return CoefficientMap(transform[first:, first:], labels, np.arange(first, len(names)))

    def prepared_offset(self, offset: Floats) -> Floats:
        return offset

    def linear(self, z: Floats, offset: Floats, parameters: Floats) -> Floats:
        """Rows × linear predictors × sets."""
        return (self.with_parameters(z) @ parameters + offset[:, None])[:, None]

    def scores(
        self, kernel: _core.Regression, z: Floats, offset: Floats, parameters: Floats, weights: Floats
    ) -> Floats:
        """The derivative of the score by each row's weight, as rows × parameters."""
        return per_row(_core.Regression.scores, kernel, parameters.tolist())

    def for_prediction(self, z: Floats, transform: Floats) -> Floats:
        """The predictors from which the linear predictor of a new row is reported."""
        return z

    def inverse_link(self, linear: Floats) -> Floats:
        """A prediction on the scale of the response."""
        return self.fitted(linear)

    def log_likelihood(self, linear: Floats, weights: Floats) -> float:
        """Σ w ℓ for one set of parameters and a dispersion of 1, up to a constant."""
        return sum_batches(type(self).log_likelihood_of_batch, self, linear, weights)

    def saturated_log_likelihood(self, weights: Floats) -> float:
        """That of a model that fits every row exactly."""
        return 0.0

    def dispersion(self, linear: Floats, weights: Floats) -> float:
        return 1.0

    def r_squared(self, log_likelihood: float, of_null_model: float, weights: Floats, n: int) -> float:
        """The share of the null model's deviance that the model explains. The weights add up to n."""
        explainable = self.saturated_log_likelihood(weights) - of_null_model
        return (log_likelihood - of_null_model) / explainable if explainable > 0 else math.nan
