"""Variances, covariances and correlations, from the user's variables to a result."""

from collections.abc import Sequence
from itertools import combinations

import polars as pl

from halfsample._analysis.statistics import moments
from halfsample._analysis.statistics.moments import Measure, Moments
from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import FEWER_VARIABLES, USE_STREAMING, check_memory
from halfsample._base.types import Variables
from halfsample._data.rows.streaming import stream_of
from halfsample._inference.results.request import Request, names
from halfsample._inference.results.result import Result


def spread(request: Request, variables: Variables, root: bool) -> Result:
    columns, measure = request.numbers(variables), moments.standard_deviation if root else moments.covariance
    return request.result(_each(request, [[column] for column in columns], measure), [names(columns)])


def of_pairs(request: Request, variables: Variables, given: Variables | None, measure: Measure) -> Result:
    if len(columns := request.numbers(variables)) < 2:
        raise HalfsampleError("variables must name at least two columns.")
    others, pairs = [] if given is None else request.numbers(given, "given"), list(combinations(columns, 2))
    labels = pl.Series("variable", [f"{x.name}, {y.name}" for x, y in pairs])
    about = f"Given {', '.join(names(others))}" if others else ""
    return request.result(_each(request, [[*pair, *others] for pair in pairs], measure), [labels], about)


def multiple_correlation(request: Request, variables: Variables, predictors: Variables) -> Result:
    columns, others = request.numbers(variables), request.numbers(predictors, "predictors")
    statistics = _each(request, [[column, *others] for column in columns], moments.multiple_correlation)
    return request.result(statistics, [names(columns)], f"With {', '.join(names(others))}")


def _each(request: Request, sets: Sequence[Sequence[pl.Series]], measure: Measure) -> list[Moments]:
    if stream_of(request.domains) is None:
        # Each statistic keeps its variables less their means.
        check_memory(
            "The centred variables",
            request.sample.frame.height * sum(map(len, sets)),
            f"{FEWER_VARIABLES} {USE_STREAMING}.",
        )
    return [Moments(columns, request.domains, request.sample.weight, measure) for columns in sets]
