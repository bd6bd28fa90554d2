"""Poverty rates and gaps, below a line z that is fixed or is a share of a median."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._analysis.statistics.sorted_variable import Rule, SortedVariable
from halfsample._base.checks import check_choice, real_number
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._base.progress import half_of
from halfsample._base.types import Floats, Mask, OnProgress, Variable, Variables
from halfsample._data.rows.groups import group
from halfsample._data.rows.naming import name_of
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.engine.labelled import Caption, CaptionNumber, LabelledEstimates
from halfsample._inference.results.request import Request, variable_labels
from halfsample._inference.totals.ratios import Ratios, Totals
from halfsample._inference.totals.table import tabulate
from halfsample._inference.variance.spread import NuisanceSpread, Spread

Gap = Literal["mean", "median"]

_USUAL_SHARE_OF_MEDIAN = 0.6
_MEDIAN = np.array([[0.5]])
_QUARTILES = np.array([[0.25], [0.75]])
# A line that is a share of a median is lowered by this share, so that an income on it is never below it by rounding.
_LINE_ROUNDING = 1e-15
# The median of the poor, found again from their gap, is raised by this share of the line for the same reason.
_GAP_ROUNDING = 1e-14
# Silverman's (1986) bandwidth is 0.9 min(sd, IQR / 1.34) n^(−1/5).
_BANDWIDTH_FACTOR = 0.9
_IQR_OF_NORMAL = 1.34
_BANDWIDTH_POWER = -0.2


def poverty(
    request: Request,
    variables: Variables,
    gap: Gap | None,
    line: float | None,
    share_of_median: float | None,
    population: Variable | None,
    rule: Rule,
) -> LabelledEstimates:
    """The poverty rate, or else a `gap`. The other arguments are those of `Design.poverty_rate`."""
    check_choice("rule", rule, Rule)
    # The median gap needs a rule of its own, whatever the line.
    rule_is_for_line = rule != "inverse_cdf" and gap != "median"
    if line is not None and (share_of_median is not None or population is not None or rule_is_for_line):
        raise HalfsampleError(
            Message("With a fixed {line=}, there is no median for {share_of_median=}, {population=} or {rule=} to set.")
        )
    if line is None:
        amount = real_number(
            "share_of_median", _USUAL_SHARE_OF_MEDIAN if share_of_median is None else share_of_median, 0
        )
    else:
        amount = real_number("line", line, 0)
    request = request.loaded(variables)
    sample = request.sample
    columns = request.numbers(variables)
    if line is None:
        in_population = replace(sample, subset=None).narrowed(population, "population").chosen_rows()
        everyone = group([], sample.frame.height, in_population)
        lines = [PovertyLine(amount, SortedVariable(column, everyone, sample.weight), rule) for column in columns]
    else:
        lines = [PovertyLine(amount, None, rule)] * len(columns)
    caption = _caption(lines, population)
    with np.errstate(all="ignore"):
        statistics = [
            Poverty(SortedVariable(column, request.domains, sample.weight), its_line, gap)
            for column, its_line in zip(columns, lines, strict=True)
        ]
        return request.in_every_domain(statistics, [variable_labels(columns)], caption)


@dataclass(frozen=True)
class PovertyLine:
    """`amount` itself, or that share of the median of a `population`, which is a single domain."""

    amount: float
    population: SortedVariable | None
    rule: Rule

    def values(self, weights: _core.Weights, on_progress: OnProgress | None = None) -> Floats:
        """The line under each set of weights, as 1 × 1 × replicates. It is NaN where the median is not above 0."""
        if self.population is None:
            return np.full((1, 1, 1), self.amount)
        medians = self.population.quantiles(weights, _MEDIAN, self.rule, on_progress)
        return np.where(medians > 0, self.amount * medians * (1 - _LINE_ROUNDING), np.nan)


def _caption(lines: list[PovertyLine], population: Variable | None) -> Caption:
    """The line of each variable in the full sample, where it must exist."""
    caption: list[str | CaptionNumber] = []
    for line in lines:
        value = line.values(line.population.full_sample).item() if line.population else line.amount
        if line.population and np.isnan(value):
            column = line.population.column
            if column.fill_nan(None).null_count() == len(column):
                raise HalfsampleError(f"{column.name!r} is missing in every row, so it has no median to set the line.")
            raise HalfsampleError(
                Message("The population has no median above 0, so there is no line. Narrow it with {population=}.")
            )
        caption += [", " if caption else "Line ", CaptionNumber(value, ",.7g")]
    if lines[0].population:
        whose = "the whole sample" if population is None else name_of(population)
        caption.append(f", {100 * lines[0].amount:g}% of the median of {whose}")
    return caption


class Poverty(RowStatistic):
    """The rate F(z) below the line, or a gap: the mean of (1 − x / z) 1(x < z), or its median among the poor."""

    why_undefined = "No one is below the line, or the line is not above 0, so there is no estimate"

    def __init__(self, income: SortedVariable, line: PovertyLine, gap: Gap | None) -> None:
        self.income = income
        self.line = line
        self.gap = gap
        self.row_counter = income.row_counter(1)
        self.jumps = line.population is not None or gap == "median"
        self.estimates = self.replicates(income.full_sample, None)[..., 0]
        # Linearization sets this where it has had to take a density at a heap.
        self.is_heaped = np.zeros(self.estimates.shape, np.bool_)

    def cautions(self) -> dict[str, Mask]:
        caution = "Incomes are heaped at a median, so linearization understates the error. Use the bootstrap"
        return {caution: self.is_heaped}

    def replicates(self, weights: _core.Weights, progress: OnProgress | None) -> Floats:
        line = self.line.values(weights, half_of(progress, 0))
        sums = self.income.sums_below(weights, line, half_of(progress, 1))
        total_weight = sums.weights[:, 1:]
        rate = sums.weights[:, :1] / total_weight
        if self.gap is None:
            return rate
        if self.gap == "mean":
            return rate - sums.amounts[:, :1] / total_weight / line
        median_of_poor = self.income.quantiles(weights, np.where(rate > 0, rate / 2, np.nan), self.line.rule)
        return 1 - median_of_poor / line

    def linearized(self, spread_of: SpreadOf) -> Spread:
        """One part comes from the domain's own rows at a known line, and one from the line (Deville 1999; Osier 2009).

        The line z = c M moves with the population's median M, which moves by −dF(M) / f(M), where f is the density.
        """
        scores, slopes_by_line = self._scores_and_slopes()
        at_known_line = spread_of(Totals([scores], self.income.domains))
        population = self.line.population
        if population is None:
            return at_known_line
        median = population.quantiles(population.full_sample, _MEDIAN, self.line.rule)
        self.is_heaped |= population.is_heaped_at(median)[:, 0]
        share_below_median = spread_of(Ratios([(population.at_most(median), None)], population.domains))
        slopes = -slopes_by_line * self.line.amount / _density(population, median.ravel())
        return NuisanceSpread(at_known_line, share_below_median, slopes)

    def _scores_and_slopes(self) -> tuple[pl.Series, Floats]:
        """The linearized variable at a known line, and each domain's derivative of the estimate by the line."""
        income = self.income
        line = self.line.values(income.full_sample)
        sums = income.sums_below(income.full_sample, line)
        z = line.item()
        total_weight = sums.weights[:, 1, 0]
        estimate = self.estimates[:, 0]
        z_by_domain = np.full(len(total_weight), z)
        is_poor = income.at_most(np.nextafter(z_by_domain, -np.inf))
        if self.gap is None:
            scores = is_poor - income.by_row(estimate)
            slopes = _density(income, z_by_domain)
        elif self.gap == "mean":
            scores = is_poor * (1 - income.column / z) - income.by_row(estimate)
            slopes = sums.amounts[:, 0, 0] / total_weight / z**2
        else:
            # The gap is 1 − m / z, where the median m of the poor solves F(m) = F(z) / 2.
            median = z * (1 - estimate)
            rate = sums.weights[:, :1] / sums.weights[:, 1:]
            self.is_heaped |= income.is_heaped_at(income.quantiles(income.full_sample, rate / 2))[:, 0]
            gap_per_share = 1 / (z * _density(income, median))
            scores = (income.at_most(median + _GAP_ROUNDING * z) - is_poor / 2) * income.by_row(gap_per_share)
            slopes = median / z**2 - _density(income, z_by_domain) / 2 * gap_per_share
        return scores * income.by_row(1 / total_weight), slopes


def _density(variable: SortedVariable, points: Floats) -> Floats:
    """Each domain's density at its point, by a normal kernel with Silverman's bandwidth."""

    def means_and_n(*columns: pl.Series) -> tuple[Floats, Floats]:
        means = Ratios([(column, None) for column in columns], variable.domains)
        totals = tabulate(means.rows, variable.weight).totals
        return means.evaluate(totals[:, None, :, None])[..., 0].T, totals[:, means.count_terms[0]]

    distance = variable.column - variable.by_row(points)
    (mean, mean_square), n = means_and_n(distance, distance**2)
    standard_deviation = np.sqrt(mean_square - mean**2)
    lower, upper = variable.quantiles(variable.full_sample, _QUARTILES)[..., 0].T
    # Where the quartiles are equal, the standard deviation serves alone.
    scaled_iqr = np.where(upper > lower, (upper - lower) / _IQR_OF_NORMAL, np.nan)
    bandwidth = _BANDWIDTH_FACTOR * np.fmin(standard_deviation, scaled_iqr) * n**_BANDWIDTH_POWER
    (mean_kernel,), _ = means_and_n((-((distance * variable.by_row(1 / bandwidth)) ** 2) / 2).exp())
    return np.where(bandwidth > 0, mean_kernel / (bandwidth * np.sqrt(2 * np.pi)), 0)
