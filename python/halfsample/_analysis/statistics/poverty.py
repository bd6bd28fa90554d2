"""Poverty rates and gaps, below a line that is fixed or a share of a median."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._analysis.statistics.ordered import HEAP, Ordered, Rule
from halfsample._base.progress import half_of
from halfsample._base.types import Floats, Mask, OnProgress
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.totals.ratios import Ratios, Totals
from halfsample._inference.totals.table import tabulate
from halfsample._inference.variance.method import Coupled, Spread

Gap = Literal["mean", "median"]

_HALF = np.array([[0.5]])


@dataclass(frozen=True)
class Line:
    """`amount` itself, or that share of the median of `population`, which is one domain."""

    amount: float
    population: Ordered | None
    rule: Rule

    def values(self, weights: _core.Weights, report: OnProgress | None = None) -> Floats:
        medians = (
            self.population.quantiles(weights, _HALF, self.rule, report) if self.population else np.ones((1, 1, 1))
        )
        # An income on the line is not below it, however the product is rounded.
        return np.where(medians > 0, self.amount * medians * (1 - 1e-15 * bool(self.population)), np.nan)


class Poverty(RowStatistic):
    """The share below the line, or the shortfall as a share of the line: its mean, or its median among the poor."""

    undefined = "No one is below the line, or the line is not above 0, so there is no estimate"

    def __init__(self, ordered: Ordered, line: Line, gap: Gap | None) -> None:
        self.ordered, self.line, self.gap, self.counter = ordered, line, gap, ordered.counter(1)
        self.jumps = line.population is not None or gap == "median"
        self.estimates = self.replicates(ordered.main, None)[..., 0]
        self.heaped = np.zeros(self.estimates.shape, np.bool_)

    def cautions(self) -> dict[str, Mask]:
        return {
            "Incomes are heaped at a median, so linearization understates the error. Use the bootstrap": self.heaped
        }

    def replicates(self, weights: _core.Weights, progress: OnProgress | None) -> Floats:
        line = self.line.values(weights, half_of(progress, 0))
        below, amounts, _ = self.ordered.sums_below(weights, line, half_of(progress, 1))
        rate = below[:, :1] / below[:, 1:]
        if self.gap is None:
            return rate
        if self.gap == "mean":
            return rate - amounts[:, :1] / below[:, 1:] / line
        return 1 - self.ordered.quantiles(weights, np.where(rate > 0, rate / 2, np.nan), self.line.rule) / line

    def linearized(self, spread_of: SpreadOf) -> Spread:
        """A part from the domain's own rows, and one from the line, by Deville (1999) and Osier (2009)."""
        ordered, x, line = self.ordered, self.ordered.column, self.line.values(self.ordered.main)
        below, amounts, _ = (sums[..., 0] for sums in ordered.sums_below(ordered.main, line))
        z, weight, estimate = line.item(), below[:, 1], self.estimates[:, 0]
        lines = np.full(len(weight), z)
        poor = ordered.at_most(np.nextafter(lines, -np.inf))
        if self.gap is None:
            score, slope = poor - ordered.of_rows(estimate), _density(ordered, lines)
        elif self.gap == "mean":
            score, slope = poor * (1 - x / z) - ordered.of_rows(estimate), amounts[:, 0] / weight / z**2
        else:
            median = z * (1 - estimate)
            rate = below[:, :1, None] / weight[:, None, None]
            self.heaped |= ordered.tied(ordered.quantiles(ordered.main, rate / 2))[:, 0] > HEAP
            # The median of the poor is where F is half of what it is at the line.
            steepness = 1 / (z * _density(ordered, median))
            score = (ordered.at_most(median + 1e-14 * z) - poor / 2) * ordered.of_rows(steepness)
            slope = median / z**2 - _density(ordered, lines) / 2 * steepness
        own = spread_of(Totals([score * ordered.of_rows(1 / weight)], ordered.domains))
        if (population := self.line.population) is None:
            return own
        median = population.quantiles(population.main, _HALF, self.line.rule).ravel()
        self.heaped |= population.tied(median[:, None, None])[:, 0] > HEAP
        share = spread_of(Ratios([(population.at_most(median), None)], population.domains))
        return Coupled(own, share, -slope * self.line.amount / _density(population, median))


def _density(ordered: Ordered, points: Floats) -> Floats:
    """Each domain's density at its point, by a normal kernel with Silverman's bandwidth."""

    def means(*columns: pl.Series) -> tuple[Floats, Floats]:
        statistic = Ratios([(column, None) for column in columns], ordered.domains)
        totals = tabulate(statistic.rows, ordered.weight).totals
        return statistic.evaluate(totals[:, None, :, None])[..., 0].T, totals[:, statistic.members[0]]

    distance = ordered.column - ordered.of_rows(points)
    (mean, square), n = means(distance, distance**2)
    low, high = ordered.quantiles(ordered.main, np.array([[0.25], [0.75]]))[..., 0].T
    width = 0.9 * np.fmin(np.sqrt(square - mean**2), np.where(high > low, (high - low) / 1.34, np.nan)) * n**-0.2
    (kernel,), _ = means((-((distance * ordered.of_rows(1 / width)) ** 2) / 2).exp())
    return np.where(width > 0, kernel / (width * np.sqrt(2 * np.pi)), 0)
