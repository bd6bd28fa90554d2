"""The user's own statistics: an expression of totals, or any function of the rows and their weights."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import CHOOSE_REPLICATES, Message
from halfsample._base.progress import Progress
from halfsample._base.series import as_dict, counts_rows, is_pandas
from halfsample._base.types import NO_CODE, Codes, Floats, Variables
from halfsample._data.expressions.tree import has_selector
from halfsample._data.rows.columns import select_all
from halfsample._data.rows.frame import in_memory
from halfsample._data.rows.groups import Groups
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.engine.labelled import LabelledEstimates
from halfsample._inference.results.request import Request
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.expression import Expression, alias_of
from halfsample._inference.totals.ratios import Ratios
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.totals.table import Terms, blocks
from halfsample._inference.variance.spread import Spread

WeightsFunction = Callable[[pl.DataFrame, Floats], Any]

# A function that doubling the weights changes by less than this share does not depend on their scale.
_SCALE_FREE = 1e-6


def of_totals(request: Request, statistics: pl.Expr | Sequence[pl.Expr], totals: Variables | None) -> LabelledEstimates:
    expressions = [statistics] if isinstance(statistics, pl.Expr) else statistics
    is_list = isinstance(expressions, list | tuple) and len(expressions) > 0
    if not (is_list and all(isinstance(expression, pl.Expr) for expression in expressions)):
        raise HalfsampleError("statistics must be one or more polars expressions, such as pl.col('y') / pl.col('x').")
    # The statistics refer to the totals by polars' names for them.
    declared_columns = [] if totals is None else request.numbers(totals, "totals", select_all)
    declared = {column.name: column for column in declared_columns}
    parts, labels = [], []
    for expression in expressions:
        names = _totals_named(expression, list(declared))
        columns = [declared[name] if name in declared else request.numbers(name, "statistics")[0] for name in names]
        parts.append(OfTotals(Expression(expression, names, "statistics"), columns, request.domains))
        labels.append(alias_of(expression, "statistic"))
    if len(set(labels)) < len(labels):
        raise HalfsampleError("Give each of the statistics its own name, with .alias().")
    return request.in_every_domain(parts, [pl.Series("variable", labels)])


def _totals_named(expression: pl.Expr, declared: list[str]) -> list[str]:
    """The totals that an expression takes. A selector picks among those that were `declared` in totals=."""
    if has_selector(expression) and not declared:
        raise HalfsampleError(f"statistics: {expression} picks among totals=, which names no total.")
    selectable = declared if has_selector(expression) else []
    names = list(dict.fromkeys([*selectable, *expression.meta.root_names()]))
    if not names:
        raise HalfsampleError(f"statistics: {expression} names no total.")
    return names


def of_weights(request: Request, function: WeightsFunction) -> LabelledEstimates:
    request = request.loaded()
    statistic = OfWeights(function, request.sample, request.domains)
    return request.in_every_domain([statistic], [pl.Series("variable", statistic.names)])


class OfTotals(SmoothStatistic):
    """An expression of the totals of some columns, over the rows that have them all."""

    why_undefined = "The expression has no finite value, so there is no estimate"

    def __init__(self, expression: Expression, columns: Sequence[pl.Series], domains: Groups) -> None:
        variables = range(len(columns))
        terms = Terms([*columns, *(column.cast(pl.Float64).abs() for column in columns)])
        for variable in variables:
            terms.add(variable, within=variables)
        self.expression = expression
        self.weighted_terms = len(columns)
        # The totals of the absolute values set the steps of the derivatives, since a total itself may be near 0.
        self.absolute_terms = [terms.add(len(columns) + variable, within=variables) for variable in variables]
        self.count_terms = np.array([terms.add(within=variables, counts=True)], np.uint32)
        self.rows = terms.rows(domains.codes, len(domains))
        self.scale_free = expression.is_scale_free()

    def evaluate(self, totals: Floats) -> Floats:
        return self.expression(totals[:, 0, : self.weighted_terms].transpose(0, 2, 1))[:, None]

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        sizes = np.abs(totals[:, 0, self.absolute_terms])
        derivatives = self.expression.gradient(totals[:, 0, : self.weighted_terms], sizes)
        return np.arange(self.weighted_terms, dtype=np.uint32)[None], derivatives[:, None]


class OfWeights(RowStatistic):
    """A function of a domain's rows and one set of their weights."""

    why_undefined = "The function gives no finite value, so there is no estimate"

    def __init__(self, function: WeightsFunction, sample: Sample, domains: Groups) -> None:
        if not callable(function):
            raise HalfsampleError(f"Expected a function of (frame, weights), not {type(function).__name__}.")
        frame = in_memory(sample.frame)
        rows_by_domain = np.argsort(domains.codes, kind="stable")[: np.count_nonzero(domains.codes != NO_CODE)]
        starts = np.searchsorted(domains.codes[rows_by_domain], np.arange(len(domains) + 1))
        self.function = function
        self.row_count = len(domains.codes)
        self.domain_rows = [rows_by_domain[start:end] for start, end in pairwise(starts)]
        self.domain_frames = [frame[rows] for rows in self.domain_rows]
        # The names of the function's numbers, which its first call settles.
        self.names: list[str] = []
        weight = sample.weight.cast(pl.Float64).to_numpy()
        self.estimates = self._in_each_domain(weight, "the full sample")
        self.names = self.names or [self._function_name()]
        self.row_counter = Ratios([(pl.ones(self.row_count, eager=True), None)] * len(self.names), domains)
        doubled = self._in_each_domain(2 * weight, "the full sample, with its weights doubled")
        self.row_counter.scale_free = np.allclose(doubled, self.estimates, rtol=_SCALE_FREE, atol=0, equal_nan=True)

    def replicates(self, weights: _core.Weights, progress: Progress) -> Floats:
        values = np.empty((*self.estimates.shape, weights.replicates))
        # Each block of weights is made in one pass, so the blocks are four times the usual size.
        for block in blocks(weights.replicates, self.row_count // 4):
            matrix = weights.matrix((0, self.row_count), (block.start, block.stop), None)
            for replicate, weight in enumerate(matrix, block.start):
                progress(replicate / weights.replicates)
                values[..., replicate] = self._in_each_domain(weight, f"replicate {replicate + 1}")
        return values

    def linearized(self, spread_of: SpreadOf) -> Spread:
        raise HalfsampleError(
            Message("A function of the weights cannot be linearized. {remedy}.", remedy=CHOOSE_REPLICATES)
        )

    def _function_name(self) -> str:
        name = getattr(self.function, "__name__", "")
        return name if name.isidentifier() else "statistic"

    def _in_each_domain(self, weight: Floats, whose: str) -> Floats:
        """Domains × the function's numbers, which are NaN for a domain with no weight. `whose` names the weights."""
        by_domain = {}
        for domain, (frame, rows) in enumerate(zip(self.domain_frames, self.domain_rows, strict=True)):
            if not weight[rows].any():
                continue
            try:
                answer = self.function(frame.clone(), weight[rows])
            except Exception as error:
                error.add_note(f"The function was given the weights of {whose}.")
                raise
            by_domain[domain] = self._checked_numbers(answer, whose)
        values = np.full((len(self.domain_rows), len(self.names) or 1), np.nan)
        for domain, numbers in by_domain.items():
            values[domain] = numbers
        return values

    def _checked_numbers(self, answer: Any, whose: str) -> Floats:
        if is_pandas(answer, "Series") and not counts_rows(answer.index):
            answer = as_dict(answer, "The function")
        values = _real_numbers(list(answer.values()) if isinstance(answer, Mapping) else answer)
        if values is None or values.ndim > 1 or not values.size:
            raise HalfsampleError(
                f"The function must give a number, or a list or dict of numbers, and for {whose} gave {answer!r:.60}."
            )
        if isinstance(answer, Mapping):
            names = [str(key) for key in answer]
        elif values.ndim:
            names = [f"{self._function_name()}[{index}]" for index in range(values.size)]
        else:
            names = [self._function_name()]
        self.names = self.names or names
        if names != self.names:
            raise HalfsampleError(f"The function gave {self.names} at first, and {names} for {whose}.")
        return values.ravel()


def _real_numbers(answer: Any) -> Floats | None:
    try:
        values = np.array(answer)
        return None if np.iscomplexobj(values) else values.astype(np.float64)
    except (TypeError, ValueError):
        return None
