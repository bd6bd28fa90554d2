"""A variable in sorted order, and its quantiles."""

from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.progress import Progress
from halfsample._base.types import NO_CODE, Floats, Mask, OnProgress
from halfsample._data.rows.groups import Groups
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.results.intervals import t_quantile
from halfsample._inference.totals.ratios import Ratios, by_row
from halfsample._inference.variance.method import Scaled, Spread

# The rules of Hyndman and Fan (1996). Those that interpolate have the two numbers of `order::Rule` in the kernels.
Rule = Literal["inverse_cdf", "averaged", "hf4", "hf5", "hf6", "hf7", "hf8", "hf9"]
_RULES: dict[str, bool | tuple[float, float]] = {
    "inverse_cdf": False,
    "averaged": True,
    "hf4": (0, 0),
    "hf5": (1 / 2, 0),
}
_RULES |= {"hf6": (0, 1), "hf7": (1, -1), "hf8": (1 / 3, 1 / 3), "hf9": (3 / 8, 1 / 4)}

# Equal values that hold more than this share of the weight are a heap.
HEAP = 0.02

_HEAPED = "The values are so heaped that the quantile does not move, and a standard error of 0 understates its error"


class Ordered:
    """Arrays of results are domains × something × replicates, and arguments are broadcast to that."""

    def __init__(self, column: pl.Series, domains: Groups, weight: pl.Series) -> None:
        if _core.count_invalid([column.filter(domains.codes != NO_CODE) if NO_CODE in domains.codes else column])[0][1]:
            raise HalfsampleError(f"{column.name!r} has values that are infinite. Make them null or omit them.")
        self.column, self.domains, self.weight = column.cast(pl.Float64), domains, weight
        self.sorted, self.main = _core.Sorted(column, domains.codes, len(domains)), _core.Weights.main(weight)

    def quantiles(
        self, weights: _core.Weights, p: Floats, rule: Rule = "inverse_cdf", report: OnProgress | None = None
    ) -> Floats:
        return self.sorted.quantiles(weights, self._broadcast(p, weights), _RULES[rule], report)

    def sums_below(
        self, weights: _core.Weights, limits: Floats, report: OnProgress | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Σw and Σwx below each limit and last over all rows, and ΣΣ wᵢ wⱼ max(xᵢ, xⱼ)."""
        sums = self.sorted.sums_below(weights, self._broadcast(limits, weights), report)
        return sums[:, :-1:2], sums[:, 1::2], sums[:, -1:]

    def tied(self, points: Floats) -> Floats:
        """The share of the weight that lies at each point, or 0 unless two rows do."""

        def at_points(weights: _core.Weights) -> tuple[Floats, Floats]:
            through, below = (self.sums_below(weights, limits)[0] for limits in (np.nextafter(points, np.inf), points))
            return (through - below)[:, :-1], through[:, -1:]

        rows, _ = at_points(_core.Weights.main(self.weight.ne(0).cast(pl.UInt8)))
        weight, whole = at_points(self.main)
        return np.where(rows > 1, weight / whole, 0)

    def has_negatives(self) -> Mask:
        return self.quantiles(self.main, np.zeros((1, 1)))[:, 0] < 0

    def counter(self, count: int) -> Ratios:
        return Ratios([(self.column, None)] * count, self.domains)

    def of_rows(self, values: Floats) -> pl.Series:
        """From a value for each domain to one for each row."""
        return by_row(values.ravel(), self.domains)

    def at_most(self, limits: Floats) -> pl.Series:
        """1 or 0 in each row that has a value, by the limit of its domain."""
        return (self.column.fill_nan(None) <= self.of_rows(limits)).cast(pl.Float64)

    def _broadcast(self, values: Floats, weights: _core.Weights) -> Floats:
        check_size(
            "The domains' quantiles", len(self.domains) * values.shape[-2], weights.replicates, FEWER_DOMAINS, copies=3
        )
        return np.broadcast_to(values, (len(self.domains), values.shape[-2], weights.replicates))


class Quantiles(RowStatistic):
    undefined = "The weights add up to 0 or less, so there is no estimate"
    jumps = True

    def __init__(self, ordered: Ordered, p: Floats, rule: Rule) -> None:
        self.ordered, self.p, self.rule, self.counter = ordered, p[:, None], rule, ordered.counter(len(p))
        self.estimates = ordered.quantiles(ordered.main, self.p, rule)[..., 0]

    def replicates(self, weights: _core.Weights, progress: Progress) -> Floats:
        return self.ordered.quantiles(weights, self.p, self.rule, progress)

    def linearized(self, spread_of: SpreadOf) -> Spread:
        raise HalfsampleError("Under linearization a quantile has the Woodruff interval alone.")

    def shares(self) -> Ratios:
        """The distribution function at the estimates."""
        return Ratios([(self.ordered.at_most(limits), None) for limits in self.estimates.T], self.ordered.domains)

    def woodruff(self, shares: Estimates, tail: float) -> Estimates:
        """Carry the interval of `shares` through the quantile function. Its length gives the standard error."""
        t = t_quantile(shares.df, 1 - tail)
        ends = (shares.estimate + np.outer([-1, 1], t * shares.se)).T.reshape(len(self.estimates), 2 * len(self.p), 1)
        # Rounding must not carry a share of 1 outside.
        ends = np.where(np.abs(ends - 0.5) < 0.5 + 1e-12, ends.clip(0, 1), np.nan)
        limits = self.ordered.quantiles(self.ordered.main, ends, self.rule).reshape(-1, 2).T
        # A largest value that is also the estimate could be exceeded in the population.
        limits[1, shares.estimate >= 1] = np.nan
        se = (limits[1] - limits[0]) / (2 * t)
        slopes = np.divide(-se, shares.se, out=0 * se, where=shares.se > 0)
        known = ~np.isnan(shares.se)
        cautions = shares.cautions | {
            "There are no degrees of freedom, so there is no Woodruff standard error": known & np.isnan(t),
            "The Woodruff interval passes the end of the data, so it lacks a limit and there is no standard error": (
                known & ~np.isnan(t) & np.isnan(se)
            ),
        }
        spread = Scaled(shares.spread, slopes)
        return replace(shares, estimate=self.estimates.ravel(), se=se, spread=spread, limits=limits, cautions=cautions)


def with_heaping(estimates: Estimates) -> Estimates:
    still: Mask = estimates.se == 0
    return replace(estimates, cautions=estimates.cautions | {_HEAPED: still})
