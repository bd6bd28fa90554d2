"""A table of two variables: the shares of its cells, of its rows and of its columns, and tests of independence."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial

import numpy as np
import polars as pl

from halfsample._analysis.statistics.means import levels_of
from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.limits import MAX_TESTED_CELLS, check_size, within_memory
from halfsample._base.messages import Message
from halfsample._base.text_tables import html_table, text_table
from halfsample._base.types import Codes, Mask, Variable
from halfsample._data.rows.columns import select
from halfsample._data.rows.groups import Groups, crossed
from halfsample._data.rows.naming import headings_of
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.engine.labelled import Absent, LabelledEstimates
from halfsample._inference.imputation.pooling import PerImputation, pool
from halfsample._inference.imputation.rubin import mean_df
from halfsample._inference.results.independence import TESTS, TableTest, cell_tables, independence
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.results.request import Request
from halfsample._inference.results.result import SHOWN_ROWS, Result
from halfsample._inference.totals.ratios import Counts, Shares

# Each row's level of a variable, and its levels.
Side = tuple[Codes, pl.Series]


class TwoWayTable:
    """The rows of the data by their cell, in one imputation. It keeps their codes and weights, and no column."""

    def __init__(self, request: Request, rows: Variable, columns: Variable) -> None:
        variables = [select(request.sample.frame, rows, "rows"), select(request.sample.frame, columns, "columns")]
        names = [column.name for column in (*variables, *request.domains.keys)]
        if len(set(names)) < len(names):
            raise HalfsampleError(Message("The rows, the columns and {by=} must all have different names."))
        # What to print above the levels of each variable, by its name.
        headings = headings_of(request.sample.frame, [rows, columns], variables)
        self.headings = {variable.name: heading for variable, heading in zip(variables, headings, strict=True)}
        self.rows, self.columns = (levels_of(variable, request.sample.frame) for variable in variables)
        (row_codes, row_levels), (column_codes, column_levels) = self.rows, self.columns
        self.cell_count = len(row_levels) * len(column_levels)
        check_size("The tables", len(request.domains), self.cell_count, "Group the values into fewer levels.")
        self.cells = crossed(row_codes, column_codes, len(column_levels))
        self.request = copy(request)
        self.request.sample = request.sample.without_variables()
        domains = request.domains
        self.request.domains = Groups(domains.labels(), domains.codes, np.arange(len(domains), dtype=np.uint32))

    def cell_shares(self) -> LabelledEstimates:
        estimates = self.request.estimate(Shares(self.cells, self.cell_count, self.request.domains))
        return self._labelled(estimates, self.rows, self.columns, "Shares of the table", "cell")

    def cell_counts(self) -> LabelledEstimates:
        estimates = self.request.estimate(Counts(self.cells, self.cell_count, self.request.domains))
        return self._labelled(estimates, self.rows, self.columns, "", "count")

    def row_shares(self) -> LabelledEstimates:
        return self._shares_within(self.rows, self.columns, "Shares of each row")

    def column_shares(self) -> LabelledEstimates:
        return self._shares_within(self.columns, self.rows, "Shares of each column")

    def _shares_within(self, outer: Side, inner: Side, caption: str) -> LabelledEstimates:
        """The shares of the levels of `inner`, with each level of `outer` in each domain as a domain of its own."""
        (outer_codes, outer_levels), (inner_codes, inner_levels) = outer, inner
        domains = self.request.domains
        within = copy(self.request)
        codes = crossed(domains.codes, outer_codes, len(outer_levels))
        within.domains = Groups.unlabelled(codes, len(domains) * len(outer_levels))
        estimates = within.estimate(Shares(inner_codes, len(inner_levels), within.domains))
        return self._labelled(estimates, outer, inner, caption, "share")

    def _labelled(
        self, estimates: Estimates, outer: Side, inner: Side, caption: str, absent: Absent
    ) -> LabelledEstimates:
        (_, outer_levels), (_, inner_levels) = outer, inner
        shape = (len(self.request.domains), len(outer_levels), len(inner_levels))
        domains, outer_places, inner_places = np.indices(shape).reshape(3, -1)
        keys = [outer_levels.gather(outer_places), inner_levels.gather(inner_places)]
        labels = self.request.label_table(domains, keys=keys)
        headings = self.request.headings(labels, [self.headings[key.name] for key in keys])
        return LabelledEstimates(labels, estimates, [caption], absent, headings)


class _OnFirstUse:
    """Estimates that are made when they are first needed, since each set of them costs a pass over the rows.

    Pickling and copying need them too, so a copy never holds the codes and the weights that they are made from.
    """

    def __init__(
        self, tables: PerImputation[TwoWayTable], estimator: Callable[[TwoWayTable], LabelledEstimates]
    ) -> None:
        self._state: Callable[[], PerImputation[LabelledEstimates]] | LabelledEstimates = partial(tables.map, estimator)

    @within_memory
    def get(self) -> LabelledEstimates:
        state = self._state
        if not isinstance(state, LabelledEstimates):
            self._state = state = pool(state())
        return state

    def __getstate__(self) -> dict[str, object]:
        return {"_state": self.get()}


class Crosstab(Result):
    """The share of each cell of a table, over the rows that have both variables."""

    def __init__(self, tables: PerImputation[TwoWayTable], intervals: Intervals) -> None:
        super().__init__(pool(tables.map(TwoWayTable.cell_shares)), intervals)
        self._rules = tables.rules
        first = tables.parts[0]
        *_, rows, columns = self._labels.get_columns()
        # Imputations may each have other levels, which the labels have all of. With no domain there are no labels.
        self._shape = (rows.n_unique() or len(first.rows[1]), columns.n_unique() or len(first.columns[1]))
        self._row_shares = _OnFirstUse(tables, TwoWayTable.row_shares)
        self._column_shares = _OnFirstUse(tables, TwoWayTable.column_shares)
        is_testable = self._shape[0] * self._shape[1] <= MAX_TESTED_CELLS
        self._counts = _OnFirstUse(tables, TwoWayTable.cell_counts) if is_testable else None

    @cached_property
    def row_shares(self) -> Result:
        """The shares within each row, which add up to 1."""
        return Result(self._row_shares.get(), self._intervals)

    @cached_property
    def column_shares(self) -> Result:
        """The shares within each column, listed column by column."""
        return Result(self._column_shares.get(), self._intervals)

    @cached_property
    @within_memory
    def tests(self) -> pl.DataFrame:
        """Tests of independence in each domain. Pearson's ignores the design, so it has no p-value."""
        if self._counts is None:
            raise HalfsampleError(
                f"The table has {self._shape[0]:,} × {self._shape[1]:,} cells, and the limit for its tests is "
                f"{MAX_TESTED_CELLS:,}. Group the values into fewer levels."
            )
        first_cells = np.arange(0, self._labels.height, self._shape[0] * self._shape[1], dtype=np.uint32)
        n = self._estimates.extras["n"][first_cells]
        df = mean_df(self._estimates.by_imputation)[first_cells]
        all_shares = cell_tables(self._estimates, self._shape)
        all_counts = cell_tables(self._counts.get().estimates, self._shape)
        tests, has_empty_cells = list[TableTest](), list[bool]()
        with np.errstate(all="ignore"):
            for domain, (shares, counts) in enumerate(zip(all_shares, all_counts, strict=True)):
                tests += independence(shares, counts, n[domain], df[domain], self._rules)
                has_empty_cells.append(shares.has_empty_cells())
        numbers = np.array(tests, np.float64).reshape(-1, len(TableTest._fields))
        lacks_a_test = np.asarray(np.isnan(numbers[:, 0]).reshape(-1, len(TESTS)).any(axis=1))
        keys = self._labels.get_columns()[:-2]
        domains = Groups(self._printed(self._labels).get_columns()[:-2], first_cells[:0], first_cells)
        _warn_of(
            domains, "A table is too small, or has too few df or too little variance, for some tests", lacks_a_test
        )
        _warn_of(domains, "A table has empty cells, so its tests are doubtful", np.array(has_empty_cells))
        labels = [key.gather(first_cells.repeat(len(TESTS))) for key in keys]
        labels.append(pl.Series("test", TESTS * len(domains), pl.String))
        columns = zip(TableTest._fields, numbers.T, strict=True)
        return pl.DataFrame([*labels, *(pl.Series(name, values, nan_to_null=True) for name, values in columns)])

    def __repr__(self) -> str:
        tests = "" if self._counts is None else f"\n\n{text_table(self._printed(self.tests), most=SHOWN_ROWS)}"
        return super().__repr__() + tests

    def _repr_html_(self) -> str:
        tests = "" if self._counts is None else html_table(self._printed(self.tests), most=SHOWN_ROWS)
        return super()._repr_html_() + tests


def _warn_of(domains: Groups, caution: str, which: Mask) -> None:
    places = np.flatnonzero(which)
    if len(places):
        warn(f"{caution} ({counted(len(places), 'domain')}: {domains.names(places)}).", topic=caution)
