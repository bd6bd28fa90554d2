"""The user's own statistics, from a call to its result."""

from collections.abc import Sequence

import polars as pl

from halfsample._analysis.statistics.custom import Function, OfTotals, OfWeights
from halfsample._base.errors import HalfsampleError
from halfsample._base.types import Variables
from halfsample._data.rows.frame import has_selector
from halfsample._inference.results.request import Request
from halfsample._inference.results.result import Result
from halfsample._inference.totals.derivatives import Expression, alias_of


def of_totals(request: Request, statistics: pl.Expr | Sequence[pl.Expr], totals: Variables | None) -> Result:
    expressions = [statistics] if isinstance(statistics, pl.Expr) else statistics
    if not (isinstance(expressions, list | tuple) and expressions and all(isinstance(e, pl.Expr) for e in expressions)):
        raise HalfsampleError("statistics must be one or more polars expressions, such as pl.col('y') / pl.col('x').")
    named = {} if totals is None else {column.name: column for column in request.numbers(totals, "totals")}
    parts, labels = [], []
    for expression in expressions:
        if has_selector(expression) and not named:
            raise HalfsampleError(f"statistics: {expression} picks among totals=, which names no total.")
        if not (
            used := list(dict.fromkeys([*(named if has_selector(expression) else ()), *expression.meta.root_names()]))
        ):
            raise HalfsampleError(f"statistics: {expression} names no total.")
        columns = [named[name] if name in named else request.numbers(name, "statistics")[0] for name in used]
        parts.append(OfTotals(Expression(expression, used, "statistics"), columns, request.domains))
        labels.append(alias_of(expression, "statistic"))
    if len(set(labels)) < len(labels):
        raise HalfsampleError("Give each of the statistics its own name, with .alias().")
    return request.result(parts, [pl.Series("variable", labels)])


def of_weights(request: Request, function: Function) -> Result:
    request = request.loaded()
    statistic = OfWeights(function, request.sample, request.domains)
    return request.result([statistic], [pl.Series("variable", statistic.names)])
