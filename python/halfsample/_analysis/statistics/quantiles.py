"""Quantiles, with errors from their replicates or by Woodruff's method."""

from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._analysis.statistics.sorted_variable import Orders, Rule, SortedVariable, checked_orders
from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Argument, Message
from halfsample._base.progress import Progress
from halfsample._base.types import Floats, Variables
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.engine.labelled import LabelledEstimates
from halfsample._inference.results.intervals import t_quantile
from halfsample._inference.results.request import Request, variable_labels
from halfsample._inference.totals.ratios import Ratios
from halfsample._inference.variance.method import VarianceMethod
from halfsample._inference.variance.spread import ScaledSpread, Spread

QuantileInterval = Literal["woodruff", "t", "normal", "percentile"]

# Rounding may carry a share of 0 or 1 this far outside.
_SHARE_ROUNDING = 1e-12
_HEAPED = "The values are so heaped that the quantile does not move, and a standard error of 0 understates its error"


def quantile_interval(method: VarianceMethod, interval: QuantileInterval | None) -> QuantileInterval:
    """By default a quantile is worked out in each replicate only under the schemes for which that is consistent."""
    if interval is None:
        return "t" if method.family in ("bootstrap", "brr", "sdr") else "woodruff"
    check_choice("interval", interval, QuantileInterval)
    if not method.replicate_count and interval != "woodruff":
        raise HalfsampleError(
            Message(
                "{chosen} needs replicates. Under linearization a quantile has 'woodruff'.",
                chosen=Argument("interval", interval),
            )
        )
    return interval


def quantile(request: Request, variables: Variables, p: Orders, rule: Rule) -> LabelledEstimates:
    check_choice("rule", rule, Rule)
    request = request.loaded(variables)
    columns = request.numbers(variables)
    orders = checked_orders(p, "[]")
    parts = []
    for column in columns:
        statistic = Quantiles(SortedVariable(column, request.domains, request.sample.weight), orders, rule)
        parts.append(
            _woodruff(request, statistic) if request.intervals.kind == "woodruff" else _replicated(request, statistic)
        )
    labels = [variable_labels(columns, each=len(orders)), pl.Series("p", np.tile(orders, len(columns)))]
    return request.in_every_domain(parts, labels, [f"Quantile rule {rule}"])


class Quantiles(RowStatistic):
    why_undefined = "The weights add up to 0 or less, so there is no estimate"
    jumps = True

    def __init__(self, variable: SortedVariable, orders: Floats, rule: Rule) -> None:
        self.variable = variable
        self.orders = orders
        self.rule = rule
        self.row_counter = variable.row_counter(len(orders))
        self.estimates = variable.quantiles(variable.full_sample, orders[:, None], rule)[..., 0]

    def replicates(self, weights: _core.Weights, progress: Progress) -> Floats:
        return self.variable.quantiles(weights, self.orders[:, None], self.rule, progress)

    def linearized(self, spread_of: SpreadOf) -> Spread:
        raise HalfsampleError("Under linearization a quantile has the Woodruff interval alone.")


def _replicated(request: Request, statistic: Quantiles) -> Estimates:
    estimates = request.estimate(statistic)
    is_extreme = np.resize((statistic.orders == 0) | (statistic.orders == 1), len(estimates.se))
    cautions = {
        _HEAPED: estimates.se == 0,
        "Replicates cannot give the standard error of a minimum or a maximum": is_extreme,
    }
    return replace(estimates, se=np.where(is_extreme, np.nan, estimates.se)).with_cautions(cautions)


def _woodruff(request: Request, statistic: Quantiles) -> Estimates:
    """Woodruff's (1952) interval: that of the share F(q) at the quantile q, carried back through the quantile function.

    The standard error is the length of that interval over 2t (Francisco and Fuller 1991).
    """
    variable = statistic.variable
    indicators = [(variable.at_most(quantiles), None) for quantiles in statistic.estimates.T]
    shares = request.estimate(Ratios(indicators, variable.domains))
    t = t_quantile(shares.df, 1 - request.intervals.tail)
    share_limits = shares.estimate + np.outer([-1, 1], t * shares.se)
    is_inside = np.abs(share_limits - 0.5) < 0.5 + _SHARE_ROUNDING
    orders = np.where(is_inside, share_limits.clip(0, 1), np.nan)
    # In each domain, every quantile's lower order is followed by its upper one.
    orders = orders.T.reshape(len(statistic.estimates), 2 * len(statistic.orders), 1)
    limits = variable.quantiles(variable.full_sample, orders, statistic.rule).reshape(-1, 2).T
    # A largest value that is also the estimate could be exceeded in the population.
    limits[1, shares.estimate >= 1] = np.nan
    se = (limits[1] - limits[0]) / (2 * t)
    # A sample with too great a share below a point has too low a quantile, so the slopes are negative.
    slopes = np.divide(-se, shares.se, out=0 * se, where=shares.se > 0)
    share_has_error = ~np.isnan(shares.se)
    cautions = {
        "There are no degrees of freedom, so there is no Woodruff standard error": share_has_error & np.isnan(t),
        "The Woodruff interval passes the end of the data, so it lacks a limit and there is no standard error": (
            share_has_error & ~np.isnan(t) & np.isnan(se)
        ),
        _HEAPED: se == 0,
    }
    spread = ScaledSpread(shares.spread, slopes)
    estimates = replace(shares, estimate=statistic.estimates.ravel(), se=se, spread=spread, limits=limits)
    return estimates.with_cautions(cautions)
