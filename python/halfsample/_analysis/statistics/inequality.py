"""The Gini coefficient, and shares of the total by quantile group."""

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._analysis.statistics.ordered import HEAP, Ordered
from halfsample._base.progress import half_of
from halfsample._base.types import Floats, Mask, OnProgress
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.totals.ratios import Totals
from halfsample._inference.variance.method import Spread

_NEGATIVE = "Some values are negative, so the measure can leave its usual range"


class Gini(RowStatistic):
    """ΣΣ wᵢ wⱼ |xᵢ − xⱼ| / (2 Σw Σwx)."""

    undefined = "The total is 0 or less, so there is no estimate"

    def __init__(self, ordered: Ordered) -> None:
        self.ordered, self.counter = ordered, ordered.counter(1)
        self.estimates = self.replicates(ordered.main, None)[..., 0]

    def replicates(self, weights: _core.Weights, progress: OnProgress | None) -> Floats:
        weight, amount, pairs = self.ordered.sums_below(weights, np.empty((0, 1)), progress)
        return np.where(amount > 0, pairs / (weight * amount) - 1, np.nan)

    def linearized(self, spread_of: SpreadOf) -> Spread:
        ordered, rows = self.ordered, self.ordered.sorted.rows
        x, w, gini = pl.col("x"), pl.col("w"), pl.col("gini")
        columns = {"x": ordered.column, "w": ordered.weight.cast(pl.Float64), "gini": ordered.of_rows(self.estimates)}
        frame = pl.DataFrame(columns | {"domain": ordered.domains.codes})[rows]
        weight, amount = w.sum(), (w * x).sum()
        larger = x * w.cum_sum() + amount - (w * x).cum_sum()
        score = (2 * larger / (weight * amount) - (gini + 1) * (1 / weight + x / amount)).over("domain")
        scores = np.full(len(ordered.column), np.nan)
        scores[rows] = np.nan_to_num(frame.select(score).to_series().to_numpy(), posinf=0, neginf=0)
        return spread_of(Totals([pl.Series(scores)], ordered.domains))

    def cautions(self) -> dict[str, Mask]:
        return {_NEGATIVE: self.ordered.has_negatives()}


class QuantileShares(RowStatistic):
    """The share of the total that lies above each quantile of `cuts` and at or below the next.

    With `ratio`, the estimate is the last share over the first.
    """

    jumps = True

    def __init__(self, ordered: Ordered, cuts: Floats, ratio: bool = False) -> None:
        self.ordered, self.cuts, self.ratio = ordered, cuts[:, None], ratio
        self.counter = ordered.counter(1 if ratio else len(cuts) + 1)
        self.estimates = self.replicates(ordered.main, None)[..., 0]

    def _amounts(self, weights: _core.Weights, report: OnProgress | None) -> tuple[Floats, Floats]:
        """The quantiles, and the total of each group."""
        quantiles = self.ordered.quantiles(weights, self.cuts, report=half_of(report, 0))
        limits = np.nextafter(quantiles, np.inf)
        amounts = self.ordered.sums_below(weights, limits, half_of(report, 1))[1]
        return quantiles, np.diff(amounts, axis=1, prepend=0)

    def replicates(self, weights: _core.Weights, progress: OnProgress | None) -> Floats:
        amounts = self._amounts(weights, progress)[1]
        return amounts[:, -1:] / amounts[:, :1] if self.ratio else amounts / amounts.sum(axis=1, keepdims=True)

    def linearized(self, spread_of: SpreadOf) -> Spread:
        """The total up to a quantile q of order p has the score (x − q) 1(x ≤ q) + p q (Osier 2009)."""
        ordered, x = self.ordered, self.ordered.column
        quantiles, amounts = (values[..., 0] for values in self._amounts(ordered.main, None))
        below = [
            (x - ordered.of_rows(q)) * ordered.at_most(q) + ordered.of_rows(p * q)
            for p, q in zip(self.cuts.ravel(), quantiles.T, strict=True)
        ]
        groups = [high - low for low, high in zip([0 * x, *below], [*below, x], strict=True)]
        tops, bottom, size = (groups[-1:], groups[0], amounts[:, 0]) if self.ratio else (groups, x, amounts.sum(axis=1))
        scores = [
            (top - bottom * ordered.of_rows(estimate)) * ordered.of_rows(1 / size)
            for top, estimate in zip(tops, self.estimates.T, strict=True)
        ]
        return spread_of(Totals(scores, ordered.domains))

    def cautions(self) -> dict[str, Mask]:
        ordered = self.ordered
        heaped = (ordered.tied(ordered.quantiles(ordered.main, self.cuts)) > HEAP).any(axis=1)
        cautions = {
            "Values are heaped at a quantile, so the groups are off their sizes and the error is doubtful": heaped
        }
        cautions[_NEGATIVE] = ordered.has_negatives()
        return {text: np.broadcast_to(which, self.estimates.shape) for text, which in cautions.items()}
