"""The Gini coefficient, and shares of the total by quantile group."""

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._analysis.statistics.sorted_variable import Orders, SortedVariable, checked_orders
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._base.progress import half_of
from halfsample._base.types import Floats, Mask, OnProgress, Variables
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.engine.labelled import LabelledEstimates
from halfsample._inference.results.request import Request, variable_labels
from halfsample._inference.totals.ratios import Totals
from halfsample._inference.variance.spread import Spread

_NEGATIVE = "Some values are negative, so the measure can leave its usual range"
_HEAPED = "Values are heaped at a quantile, so the groups are off their sizes and the error is doubtful"


@np.errstate(all="ignore")
def gini(request: Request, variables: Variables) -> LabelledEstimates:
    request = request.loaded(variables)
    columns = request.numbers(variables)
    statistics = [Gini(_sorted(request, column)) for column in columns]
    return request.in_every_domain(statistics, [variable_labels(columns)])


@np.errstate(all="ignore")
def quantile_shares(request: Request, variables: Variables, p: Orders) -> LabelledEstimates:
    request = request.loaded(variables)
    columns = request.numbers(variables)
    cuts = checked_orders(p, "()")
    if (np.diff(cuts) <= 0).any():
        raise HalfsampleError(Message("{p} must rise."))
    groups = [f"{low:g}-{high:g}" for low, high in zip([0, *cuts], [*cuts, 1], strict=True)]
    labels = [variable_labels(columns, each=len(groups)), pl.Series("level", groups * len(columns))]
    return request.in_every_domain([QuantileShares(_sorted(request, column), cuts) for column in columns], labels)


@np.errstate(all="ignore")
def quintile_share_ratio(request: Request, variables: Variables) -> LabelledEstimates:
    request = request.loaded(variables)
    columns = request.numbers(variables)
    statistics = [QuantileShares(_sorted(request, column), np.array([0.2, 0.8]), as_ratio=True) for column in columns]
    return request.in_every_domain(statistics, [variable_labels(columns)])


def _sorted(request: Request, column: pl.Series) -> SortedVariable:
    return SortedVariable(column, request.domains, request.sample.weight)


class Gini(RowStatistic):
    """G = ΣΣ wᵢ wⱼ |xᵢ − xⱼ| / (2 N X) = ΣΣ wᵢ wⱼ max(xᵢ, xⱼ) / (N X) − 1, where N = Σw and X = Σwx."""

    why_undefined = "The total is 0 or less, so there is no estimate"

    def __init__(self, variable: SortedVariable) -> None:
        self.variable = variable
        self.row_counter = variable.row_counter(1)
        self.estimates = self.replicates(variable.full_sample, None)[..., 0]

    def replicates(self, weights: _core.Weights, progress: OnProgress | None) -> Floats:
        no_limits = np.empty((0, 1))
        sums = self.variable.sums_below(weights, no_limits, progress)
        return np.where(sums.amounts > 0, sums.pair_maxima / (sums.weights * sums.amounts) - 1, np.nan)

    def linearized(self, spread_of: SpreadOf) -> Spread:
        """The derivative of G by wᵢ is 2 Σⱼ wⱼ max(xᵢ, xⱼ) / (N X) − (G + 1)(1 / N + xᵢ / X) (Deville 1999)."""
        variable = self.variable
        in_order = variable.kernel.rows
        columns = {
            "x": variable.column,
            "w": variable.weight.cast(pl.Float64),
            "gini": variable.by_row(self.estimates),
            "domain": variable.domains.codes,
        }
        x, w, g = pl.col("x"), pl.col("w"), pl.col("gini")
        total_weight, total = w.sum(), (w * x).sum()
        sum_of_maxima = x * w.cum_sum() + total - (w * x).cum_sum()
        derivative = 2 * sum_of_maxima / (total_weight * total) - (g + 1) * (1 / total_weight + x / total)
        sorted_scores = pl.DataFrame(columns)[in_order].select(derivative.over("domain")).to_series().to_numpy()
        scores = np.full(len(variable.column), np.nan)
        scores[in_order] = np.nan_to_num(sorted_scores, posinf=0, neginf=0)
        return spread_of(Totals([pl.Series(scores)], variable.domains))

    def cautions(self) -> dict[str, Mask]:
        return {_NEGATIVE: self.variable.has_negatives()}


class QuantileShares(RowStatistic):
    """The share of the total in each group, which lies above one quantile of the orders `cuts` and up to the next.

    With `as_ratio`, the one estimate is the last group's total over the first's.
    """

    jumps = True

    def __init__(self, variable: SortedVariable, cuts: Floats, as_ratio: bool = False) -> None:
        self.variable = variable
        self.cuts = cuts[:, None]
        self.as_ratio = as_ratio
        self.row_counter = variable.row_counter(1 if as_ratio else len(cuts) + 1)
        self.estimates = self.replicates(variable.full_sample, None)[..., 0]

    def _quantiles_and_totals(self, weights: _core.Weights, on_progress: OnProgress | None) -> tuple[Floats, Floats]:
        """The quantiles, and the total of each group."""
        quantiles = self.variable.quantiles(weights, self.cuts, on_progress=half_of(on_progress, 0))
        just_above = np.nextafter(quantiles, np.inf)
        cumulative = self.variable.sums_below(weights, just_above, half_of(on_progress, 1)).amounts
        return quantiles, np.diff(cumulative, axis=1, prepend=0)

    def replicates(self, weights: _core.Weights, progress: OnProgress | None) -> Floats:
        _, totals = self._quantiles_and_totals(weights, progress)
        return totals[:, -1:] / totals[:, :1] if self.as_ratio else totals / totals.sum(axis=1, keepdims=True)

    def linearized(self, spread_of: SpreadOf) -> Spread:
        """The total up to a quantile q of order p has the score (x − q) 1(x ≤ q) + p q (Osier 2009).

        A group's total is the difference of two such totals, and each estimate is a ratio of totals.
        """
        variable, x = self.variable, self.variable.column
        quantiles, totals = (values[..., 0] for values in self._quantiles_and_totals(variable.full_sample, None))
        up_to_cuts = [
            (x - variable.by_row(q)) * variable.at_most(q) + variable.by_row(p * q)
            for p, q in zip(self.cuts.ravel(), quantiles.T, strict=True)
        ]
        of_groups = [upper - lower for lower, upper in zip([0 * x, *up_to_cuts], [*up_to_cuts, x], strict=True)]
        if self.as_ratio:
            numerators, denominator, denominator_total = of_groups[-1:], of_groups[0], totals[:, 0]
        else:
            numerators, denominator, denominator_total = of_groups, x, totals.sum(axis=1)
        scores = [
            (numerator - denominator * variable.by_row(estimate)) * variable.by_row(1 / denominator_total)
            for numerator, estimate in zip(numerators, self.estimates.T, strict=True)
        ]
        return spread_of(Totals(scores, variable.domains))

    def cautions(self) -> dict[str, Mask]:
        variable = self.variable
        is_heaped = variable.is_heaped_at(variable.quantiles(variable.full_sample, self.cuts)).any(axis=1)
        by_domain = {_HEAPED: is_heaped, _NEGATIVE: variable.has_negatives()}
        return {text: np.broadcast_to(which, self.estimates.shape) for text, which in by_domain.items()}
