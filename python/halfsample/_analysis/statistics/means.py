"""Means, totals, ratios and proportions, from the user's variables to a result."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from halfsample._analysis.statistics.standard import Standard
from halfsample._base.errors import HalfsampleError
from halfsample._base.types import NO_CODE, Codes, Variable, Variables
from halfsample._data.rows.columns import as_list, select, select_all
from halfsample._data.rows.groups import Groups, as_labels, group
from halfsample._data.rows.streaming import per_row
from halfsample._inference.results.contrast import pairwise
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.results.request import Request, names
from halfsample._inference.results.result import Result
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.ratios import Ratios, Shares, Totals
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.variance.method import VarianceMethod
from halfsample._weighting.margins import ControlTotals


def mean(request: Request, variables: Variables, standard: ControlTotals | None = None) -> Result:
    columns = request.numbers(variables)
    return _result(request, [partial(Ratios, [(column, None) for column in columns])], [names(columns)], standard)


def total(request: Request, variables: Variables) -> Result:
    columns = request.numbers(variables)
    return request.result([Totals(columns, request.domains)], [names(columns)])


def ratio(request: Request, numerators: Variables, denominators: Variables, standard: ControlTotals | None) -> Result:
    below = request.numbers(denominators, "denominator")
    pairs = [(y, x) for y in request.numbers(numerators, "numerator") for x in below]
    labels = pl.Series("variable", [f"{y.name}/{x.name}" for y, x in pairs])
    return _result(request, [partial(Ratios, pairs)], [labels], standard)


def proportion(request: Request, variables: Variables, standard: ControlTotals | None) -> Result:
    coded = [levels_of(column) for column in request.columns(variables)]
    builders = [partial(Shares, codes, len(levels)) for codes, levels in coded]
    labels = [levels for _, levels in coded]
    owners = pl.concat([names([levels], len(levels)) for levels in labels])
    if any(levels.dtype != labels[0].dtype for levels in labels):
        labels = [pl.Series([str(level) for level in levels]) for levels in labels]
    return _result(request, builders, [owners, pl.concat(labels).alias("level")], standard)


def t_test(
    sample: Sample,
    method: VarianceMethod,
    variables: Variables,
    between: Variable,
    by: Variables | None,
    where: Variable | None,
    intervals: Intervals,
) -> Result:
    groups, keys = as_labels(select(sample.frame, between, "between")), select_all(sample.frame, by, "by")
    kept, labelled = sample.rows_where(where), groups.is_not_null().to_numpy()
    inside = replace(sample, subset=labelled if kept is None else kept & labelled)
    means = mean(Request(inside, method, [*as_list(by), between], None, intervals), variables)
    return means._contrasted(*pairwise(means._labels, means._labels.columns[len(keys)]))


def _result(
    request: Request,
    builders: Sequence[Callable[[Groups], SmoothStatistic]],
    labels: list[pl.Series],
    sizes: ControlTotals | None,
) -> Result:
    if sizes is None:
        return request.result([build(request.domains) for build in builders], labels)
    if request.deff:
        raise HalfsampleError("A standardised estimate has no design effect. Leave out deff= or standardize=.")
    standard = Standard(request.sample, sizes, request.domains)
    return request.result(
        [standard.estimate(request, build) for build in builders], labels, f"Standardised by {standard.name}"
    )


def levels_of(column: pl.Series) -> tuple[Codes, pl.Series]:
    """Each row's level, and the levels: all that a Boolean or an Enum can take, or else those in the data."""
    column = as_labels(column)
    if column.dtype == pl.Boolean or isinstance(column.dtype, pl.Enum):
        values = column.dtype.categories if isinstance(column.dtype, pl.Enum) else [False, True]
        codes = column.to_physical().cast(pl.UInt32).fill_null(int(NO_CODE)).to_numpy()
        levels = pl.Series(column.name, values).cast(column.dtype)
    else:
        groups = group([column], 0, column.is_not_null().to_numpy())
        codes, (levels,) = groups.codes, groups.labels()
    if levels.is_empty():
        raise HalfsampleError(f"{column.name!r} is missing in every row, so it has no levels.")
    return per_row(np.ascontiguousarray, codes), levels
