"""Means, totals, ratios and proportions, and tests between means. Their arithmetic is in `_inference/totals/ratios`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from halfsample._analysis.statistics.pooled_totals import partial_total_cautions
from halfsample._analysis.statistics.standardized import StandardPopulation
from halfsample._base.errors import HalfsampleError, announce
from halfsample._base.messages import Message
from halfsample._base.types import NO_CODE, Codes, Variable, Variables
from halfsample._data.batches.streaming import per_row
from halfsample._data.rows.columns import as_list, select
from halfsample._data.rows.frame import Frame, categories_of
from halfsample._data.rows.groups import Groups, as_labels, group, in_category_order
from halfsample._data.rows.naming import ratio_label
from halfsample._inference.engine.labelled import Absent, LabelledEstimates
from halfsample._inference.imputation.completed import has_read_imputed_values
from halfsample._inference.results.contrast import pairwise
from halfsample._inference.results.notes import notes_of_result
from halfsample._inference.results.request import Options, Request, variable_labels
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.ratios import Ratios, Shares, Totals
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.variance.method import VarianceMethod
from halfsample._weighting.margins import ControlTotals


def mean(request: Request, variables: Variables, standard: ControlTotals | None = None) -> LabelledEstimates:
    columns = request.numbers(variables)
    means = partial(Ratios, [(column, None) for column in columns])
    return _crude_or_standardized(request, [means], [variable_labels(columns)], standard)


def total(request: Request, variables: Variables) -> LabelledEstimates:
    columns = request.numbers(variables)
    totals = request.in_every_domain([Totals(columns, request.domains)], [variable_labels(columns)], absent="total")
    cautions = partial_total_cautions(request.sample, columns, request.domains)
    return replace(totals, estimates=totals.estimates.with_cautions(cautions)) if cautions else totals


def ratio(
    request: Request, numerators: Variables, denominators: Variables, standard: ControlTotals | None
) -> LabelledEstimates:
    xs = request.numbers(denominators, "denominator")
    pairs = [(y, x) for y in request.numbers(numerators, "numerator") for x in xs]
    variables = [*as_list(numerators), *as_list(denominators)]
    labels = pl.Series("variable", [ratio_label(request.sample.frame, variables, y, x) for y, x in pairs])
    return _crude_or_standardized(request, [partial(Ratios, pairs)], [labels], standard)


def proportion(request: Request, variables: Variables, standard: ControlTotals | None) -> LabelledEstimates:
    coded = [levels_of(column, request.sample.frame, may_be_blank=True) for column in request.columns(variables)]
    shares = [partial(Shares, codes, len(levels)) for codes, levels in coded]
    all_levels = [levels for _, levels in coded]
    variable = pl.concat([variable_labels([levels], each=len(levels)) for levels in all_levels])
    labels = [variable, _in_one_column(all_levels).alias("level")]
    return _crude_or_standardized(request, shares, labels, standard, absent="share")


def _in_one_column(all_levels: Sequence[pl.Series]) -> pl.Series:
    """The levels of several variables, as text if their types differ. A blank variable has no say in the type."""
    dtypes = [levels.dtype for levels in all_levels if levels.dtype != pl.Null] or [pl.String()]
    if all(dtype == dtypes[0] for dtype in dtypes):
        return pl.concat(levels.cast(dtypes[0]) for levels in all_levels)
    return pl.Series([None if level is None else str(level) for levels in all_levels for level in levels])


def t_test(
    sample: Sample, method: VarianceMethod, options: Options, variables: Variables, between: Variable
) -> LabelledEstimates:
    """The differences of the means of each two groups of `between`, within each domain. Null is no group here."""
    has_group = as_labels(select(sample.frame, between, "between")).is_not_null().to_numpy()
    chosen = sample.chosen_rows()
    in_groups = replace(sample, subset=has_group if chosen is None else chosen & has_group)
    request = Request(in_groups, method, replace(options, by=[*as_list(options.by), between]))
    means = mean(request, variables)
    if not has_read_imputed_values(sample):
        # A difference's own note says only that one of its means has no standard error. These say why.
        announce(notes_of_result(means))
    labels, differences_of = pairwise(
        means.labels, over=means.labels.columns[len(request.domains.keys) - 1], headings=means.headings
    )
    return LabelledEstimates(labels, differences_of(means.estimates), headings=means.headings)


def _crude_or_standardized(
    request: Request,
    statistics: Sequence[Callable[[Groups], SmoothStatistic]],
    labels: list[pl.Series],
    standard: ControlTotals | None,
    absent: Absent = "undefined",
) -> LabelledEstimates:
    """Each of `statistics` is made for the domains, or for the classes of the standard population within them."""
    if standard is None:
        return request.in_every_domain([make(request.domains) for make in statistics], labels, absent=absent)
    if request.deff:
        raise HalfsampleError(
            Message("A standardised estimate has no design effect. Leave out {deff=} or {standardize=}.")
        )
    population = StandardPopulation(request, standard)
    estimates = [population.estimate(make) for make in statistics]
    return request.in_every_domain(estimates, labels, [f"Standardised by {population.name}"], absent)


def levels_of(column: pl.Series, frame: Frame, *, may_be_blank: bool = False) -> tuple[Codes, pl.Series]:
    """Each row's level, and the levels: all that a Boolean or an Enum can take, or else those in the data.

    With `may_be_blank`, a column with no values has one null level that no row has, and so a null estimate.
    """
    column = as_labels(column)
    if column.dtype == pl.Boolean or isinstance(column.dtype, pl.Enum):
        values = column.dtype.categories if isinstance(column.dtype, pl.Enum) else [False, True]
        codes = column.to_physical().cast(pl.UInt32).fill_null(int(NO_CODE)).to_numpy()
        levels = pl.Series(column.name, values).cast(column.dtype)
    else:
        groups = in_category_order(group([column], 0, column.is_not_null().to_numpy()), categories_of(frame))
        codes = groups.codes
        (levels,) = groups.labels()
    if levels.is_empty() and may_be_blank:
        levels = pl.Series(column.name, [None])
    if levels.is_empty():
        raise HalfsampleError(f"{column.name!r} is missing in every row, so it has no levels.")
    return per_row(np.ascontiguousarray, codes), levels
