"""Quantiles, inequality and poverty, from the user's variables to a result."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from halfsample._analysis.statistics.inequality import Gini, QuantileShares
from halfsample._analysis.statistics.ordered import Ordered, Quantiles, Rule, with_heaping
from halfsample._analysis.statistics.poverty import Gap, Line, Poverty
from halfsample._base.checks import check_choice, real_number
from halfsample._base.errors import HalfsampleError
from halfsample._base.types import Floats, Variable, Variables
from halfsample._data.rows.groups import group
from halfsample._inference.results.request import Request, names
from halfsample._inference.results.result import Result
from halfsample._inference.variance.method import VarianceMethod

QuantileInterval = Literal["woodruff", "t", "normal", "percentile"]
Orders = float | Sequence[float] | Floats


def quantile_interval(method: VarianceMethod, interval: QuantileInterval | None) -> QuantileInterval:
    """Quantiles are worked out in each replicate only where that is known to be sound."""
    family = method.family
    if interval is None:
        return "t" if family in ("bootstrap", "brr", "sdr") else "woodruff"
    check_choice("interval", interval, QuantileInterval)
    if family == "taylor" and interval != "woodruff":
        raise HalfsampleError(f"interval={interval!r} needs replicates. Under linearization a quantile has 'woodruff'.")
    return interval


def quantile(request: Request, variables: Variables, p: Orders, rule: Rule) -> Result:
    check_choice("rule", rule, Rule)
    request = request.loaded()
    columns, orders, parts = request.numbers(variables), _orders(p, "[]"), []
    for column in columns:
        statistic = Quantiles(_ordered(request, column), orders, rule)
        if request.intervals.kind == "woodruff":
            parts.append(with_heaping(statistic.woodruff(request.estimate(statistic.shares()), request.intervals.tail)))
        else:
            found = with_heaping(request.estimate(statistic))
            extreme = np.resize((orders == 0) | (orders == 1), len(found.se))
            caution = {"Replicates cannot give the standard error of a minimum or a maximum": extreme}
            parts.append(replace(found, se=np.where(extreme, np.nan, found.se), cautions=found.cautions | caution))
    labels = [names(columns, len(orders)), pl.Series("p", np.tile(orders, len(columns)))]
    return request.result(parts, labels, f"Quantile rule {rule}")


def gini(request: Request, variables: Variables) -> Result:
    request = request.loaded()
    columns = request.numbers(variables)
    with np.errstate(all="ignore"):
        return request.result([Gini(_ordered(request, column)) for column in columns], [names(columns)])


def quantile_shares(request: Request, variables: Variables, p: Orders) -> Result:
    request = request.loaded()
    columns, cuts = request.numbers(variables), _orders(p, "()")
    if (np.diff(cuts) <= 0).any():
        raise HalfsampleError("p must rise.")
    groups = [f"{low:g}-{high:g}" for low, high in zip([0, *cuts], [*cuts, 1], strict=True)]
    labels = [names(columns, len(groups)), pl.Series("level", groups * len(columns))]
    with np.errstate(all="ignore"):
        return request.result([QuantileShares(_ordered(request, column), cuts) for column in columns], labels)


def quintile_share_ratio(request: Request, variables: Variables) -> Result:
    request = request.loaded()
    columns, cuts = request.numbers(variables), np.array([0.2, 0.8])
    with np.errstate(all="ignore"):
        statistics = [QuantileShares(_ordered(request, column), cuts, ratio=True) for column in columns]
        return request.result(statistics, [names(columns)])


def poverty(
    request: Request,
    variables: Variables,
    gap: Gap | None,
    line: float | None,
    share: float | None,
    population: Variable | None,
    rule: Rule,
) -> Result:
    check_choice("rule", rule, Rule)
    if line is not None and (
        share is not None or population is not None or (rule != "inverse_cdf" and gap != "median")
    ):
        raise HalfsampleError(
            "With a fixed line=, there is no median for share_of_median=, population= or rule= to set."
        )
    amount = (
        real_number("share_of_median", 0.6 if share is None else share, 0)
        if line is None
        else real_number("line", line, 0)
    )
    request = request.loaded()
    sample, columns = request.sample, request.numbers(variables)
    everyone = group([], sample.frame.height, replace(sample, subset=None).rows_where(population, "population"))
    lines = [Line(amount, Ordered(one, everyone, sample.weight) if line is None else None, rule) for one in columns]
    values = [one.values(one.population.main).item() if one.population else amount for one in lines]
    if np.isnan(values).any():
        raise HalfsampleError("The population has no median above 0, so there is no line. Narrow it with population=.")
    about = f"Line {', '.join(f'{value:,.7g}' for value in values)}"
    if line is None:
        about += f", {100 * amount:g}% of the median of {'the whole sample' if population is None else population}"
    with np.errstate(all="ignore"):
        statistics = [Poverty(_ordered(request, column), own, gap) for column, own in zip(columns, lines, strict=True)]
        return request.result(statistics, [names(columns)], about)


def _ordered(request: Request, column: pl.Series) -> Ordered:
    return Ordered(column, request.domains, request.sample.weight)


def _orders(p: Orders, ends: str) -> Floats:
    given = p.tolist() if isinstance(p, np.ndarray) else p
    given = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    orders = np.array([real_number("p", one, 0, 1, ends) for one in given])
    if not 0 < len(orders) == len(set(orders)):
        raise HalfsampleError("p must hold one or more numbers, each once.")
    return orders
