"""Models of a response with several levels: the multinomial logit, and proportional odds (McCullagh 1980)."""

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._base.types import Floats
from halfsample._data.batches.streaming import sum_batches
from halfsample._data.rows.distribution import extent
from halfsample._inference.fitting.formula import Formula
from halfsample._inference.fitting.formula_inputs import level_codes
from halfsample._inference.fitting.likelihoods import CoefficientMap, Likelihood

_MOST_LEVELS = 100


class _Categorical(Likelihood):
    levels: pl.Series
    ratio_name = "odds_ratio"

    def __init__(self, response: pl.Series, formula: Formula) -> None:
        self.levels = formula.ordered_levels(response)
        if not 2 <= len(self.levels) <= _MOST_LEVELS:
            raise HalfsampleError(
                f"The response needs from 2 to {_MOST_LEVELS} levels, and {response.name!r} has {len(self.levels):,}."
            )
        self.codes = level_codes(response, self.levels)
        self.y = self.codes.astype(np.float64)
        # Each row has this many logits, or linear predictors.
        self.logit_count = len(self.levels) - 1

    def log_likelihood_of_batch(self, linear: Floats, weights: Floats) -> float:
        of_observed_level = self.fitted(linear)[np.arange(len(weights)), self.codes, 0]
        return float(weights @ np.log(of_observed_level))


class Multinomial(_Categorical):
    """log(P(y = k) / P(y = the first level)) = x′βₖ. The parameters are those of each level in turn."""

    kernel_name = "multinomial"

    def __init__(self, response: pl.Series, formula: Formula) -> None:
        super().__init__(response, formula)
        self.coefficients_per_column = self.logit_count
        self.title = f"Multinomial logit of {response.name}, against {self.levels[0]}"

    def coefficient_map(self, transform: Floats, names: list[str]) -> CoefficientMap:
        logits, columns = np.divmod(np.arange(self.logit_count * len(names)), len(names))
        labels = pl.DataFrame({"level": self.levels.gather(logits + 1), "term": names * self.logit_count})
        return CoefficientMap(np.kron(np.eye(self.logit_count), transform).astype(np.float64), labels, columns)

    def linear(self, z: Floats, offset: Floats, parameters: Floats) -> Floats:
        return np.stack([z @ of_level + offset[:, None] for of_level in np.split(parameters, self.logit_count)], axis=1)

    def start(self, constant: Floats, offset: Floats, weights: Floats) -> Floats:
        return np.zeros(self.logit_count * len(constant))

    def fitted(self, linear: Floats) -> Floats:
        from scipy.special import softmax

        with_reference_level = np.pad(linear, [(0, 0), (1, 0), (0, 0)])
        return softmax(with_reference_level, axis=1)


class Ordinal(_Categorical):
    """logit P(y ≤ k) = ζₖ − x′β. The thresholds ζ are the last parameters."""

    kernel_name = "ordinal"
    absorbs_intercept = True

    def __init__(self, response: pl.Series, formula: Formula) -> None:
        if response.name in formula.reference:
            raise HalfsampleError(Message("{reference}: an ordinal response has an order, and no reference level."))
        if response.dtype in (pl.String, pl.Categorical):
            raise HalfsampleError(f"The labels of {response.name!r} have no order. Make it a pl.Enum, or use numbers.")
        super().__init__(response, formula)
        self.title = f"Ordinal logit of {response.name}"

    def coefficient_map(self, transform: Floats, names: list[str]) -> CoefficientMap:
        slope_count = len(names) - 1
        matrix = np.eye(slope_count + self.logit_count)
        matrix[:slope_count, :slope_count] = transform[1:, 1:]
        # Centring the predictors shifted every threshold, and this shifts them back.
        matrix[slope_count:, :slope_count] = -transform[0, 1:]
        thresholds = [f"{self.levels[k]}|{self.levels[k + 1]}" for k in range(self.logit_count)]
        columns = np.append(np.arange(1, len(names)), np.zeros(self.logit_count, np.intp))
        return CoefficientMap(matrix, pl.DataFrame({"term": [*names[1:], *thresholds]}), columns)

    def linear(self, z: Floats, offset: Floats, parameters: Floats) -> Floats:
        slopes, thresholds = parameters[: -self.logit_count], parameters[-self.logit_count :]
        return thresholds - super().linear(z, offset, slopes)

    def start(self, constant: Floats, offset: Floats, weights: Floats) -> Floats:
        """Slopes of 0, and the thresholds that fit the shares of the levels."""
        cumulative = sum_batches(np.bincount, self.codes, np.abs(weights), len(self.levels)).cumsum()
        thresholds = np.log(cumulative[:-1] / (cumulative[-1] - cumulative[:-1])) + extent(offset).mean
        return np.append(np.zeros(len(constant) - 1), thresholds)

    def fitted(self, linear: Floats) -> Floats:
        from scipy.special import expit

        return np.diff(expit(linear), axis=1, prepend=0, append=1)
