"""A table of two variables."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from halfsample._analysis.statistics.means import levels_of
from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.limits import MAX_TESTED_CELLS, check_size, within_memory
from halfsample._base.text_tables import html_table, text_table
from halfsample._base.types import Floats, Indices, Variable
from halfsample._data.rows.columns import select
from halfsample._data.rows.groups import Groups, crossed
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.imputation.align import Absent, aligned
from halfsample._inference.imputation.rubin import Pooled, average, parts_of, pool
from halfsample._inference.results.independence import TESTS, CellTable, independence
from halfsample._inference.results.request import Request
from halfsample._inference.results.result import Result
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.ratios import Counts, Shares


class Crosstab(Result):
    """The share of each cell of a table, over the rows that have both variables."""

    # The table of each imputation, if this one pools them.
    _parts: Sequence["Crosstab"] = ()

    def __init__(self, request: Request, rows: Variable, columns: Variable) -> None:
        both = select(request.sample.frame, rows, "rows"), select(request.sample.frame, columns, "columns")
        if len({column.name for column in (*both, *request.domains.keys)}) < 2 + len(request.domains.keys):
            raise HalfsampleError("The rows, the columns and by= must all have different names.")
        self._request, self._sides = request, [levels_of(column) for column in both]
        (row_codes, row_levels), (column_codes, column_levels) = self._sides
        self._shape = len(row_levels), len(column_levels)
        check_size(
            "The tables", len(request.domains), self._shape[0] * self._shape[1], "Group the values into fewer levels."
        )
        self._cells = crossed(row_codes, column_codes, len(column_levels))
        estimates = request.estimate(Shares(self._cells, len(row_levels) * len(column_levels), request.domains))
        super().__init__(request.sample, self._labelled(0), estimates, request.intervals, "Shares of the table")

    def _pooled(self, parts: Sequence[Self], sample: Sample, absent: Absent = "cell") -> Self:
        merged = super()._pooled(parts, sample, absent)
        merged._parts = parts
        return merged

    @cached_property
    def row_shares(self) -> Result:
        """The shares within each row, which add up to 1."""
        return self._within(0, "Shares of each row")

    @cached_property
    def column_shares(self) -> Result:
        """The shares within each column, listed column by column."""
        return self._within(1, "Shares of each column")

    @cached_property
    @within_memory
    def tests(self) -> pl.DataFrame:
        """Tests of independence in each domain. Pearson's ignores the design, so it has no p-value."""
        if not self._testable:
            raise HalfsampleError(
                f"The table has {self._shape[0]:,} × {self._shape[1]:,} cells, and the limit for its tests is "
                f"{MAX_TESTED_CELLS:,}. Group the values into fewer levels."
            )
        parts = self._parts if isinstance(self._estimates, Pooled) else self._parts[:1] or [self]
        _, counts = aligned([part._labels for part in parts], [part._counts() for part in parts], "count")
        *keys, rows, columns = self._labels.get_columns()
        shape, found, empty = (rows.n_unique(), columns.n_unique()), [], []
        starts = np.arange(0, len(rows), shape[0] * shape[1] or 1, dtype=np.uint32)
        domains = Groups(keys, starts[:0], starts)
        tables = (_tables(one, shape) for one in (self._estimates, pool(self._sample, counts)))
        complete = np.array([part.df for part in parts_of(self._estimates)])
        n, df = self._estimates.extras["n"], np.nan_to_num(average(complete, complete > 0))
        with np.errstate(all="ignore"):
            for start, shares, totals in zip(starts, *tables, strict=True):
                found += independence(self._sample, shares, totals, n[start], df[start])
                cells = shares.values.any(axis=2)
                empty.append((cells.any(axis=1, keepdims=True) & cells.any(axis=0, keepdims=True) & ~cells).any())
        values = np.array(found).reshape(-1, len(TESTS), 4)
        cautions = {
            "A table is too small, or has too few df or too little variance, for some tests": np.isnan(
                values[..., 0]
            ).any(axis=1),
            "A table has empty cells, so its tests are doubtful": np.array(empty),
        }
        for text, which in cautions.items():
            if len(places := np.flatnonzero(which)):
                warn(f"{text} ({counted(len(places), 'domain')}: {domains.names(places)}).")
        numbers = zip(("statistic", "df1", "df2", "p_value"), values.reshape(-1, 4).T, strict=True)
        labels = [key.gather(starts.repeat(len(TESTS))) for key in keys]
        labels.append(pl.Series("test", TESTS * len(domains), pl.String))
        return pl.DataFrame([*labels, *(pl.Series(name, column, nan_to_null=True) for name, column in numbers)])

    @property
    def _testable(self) -> bool:
        return self._shape[0] * self._shape[1] <= MAX_TESTED_CELLS

    def _counts(self) -> Estimates:
        return self._request.estimate(Counts(self._cells, self._shape[0] * self._shape[1], self._request.domains))

    def __repr__(self) -> str:
        return super().__repr__() + (f"\n\n{text_table(self.tests, most=60)}" if self._testable else "")

    def _repr_html_(self) -> str:
        return super()._repr_html_() + (html_table(self.tests, most=60) if self._testable else "")

    def _labelled(self, outer: int) -> pl.DataFrame:
        slow, fast = self._sides[outer][1], self._sides[1 - outer][1]
        places = np.divmod(np.arange(len(slow) * len(fast)), len(fast))
        return self._request.labelled([], [slow.gather(places[0]), fast.gather(places[1])])

    @within_memory
    def _within(self, side: int, about: str) -> Result:
        if self._parts:
            found = [part._within(side, about) for part in self._parts]
            return found[0]._pooled(found, self._sample, "share")
        (codes, levels), (others, other_levels), request = self._sides[side], self._sides[1 - side], copy(self._request)
        count = len(request.domains) * len(levels)
        request.domains = Groups.unlabelled(crossed(request.domains.codes, codes, len(levels)), count)
        estimates = request.estimate(Shares(others, len(other_levels), request.domains))
        return Result(request.sample, self._labelled(side), estimates, request.intervals, about)


def _tables(estimates: Estimates, shape: tuple[int, int]) -> Iterator[CellTable]:
    """Each domain's table. Its deviations are NaN where it has no standard errors."""
    values, spread = np.array([part.estimate for part in parts_of(estimates)]).T, estimates.spread
    blocks: Iterable[tuple[Indices, Floats]] = (
        [(np.arange(len(values)), estimates.sampling())]
        if isinstance(estimates, Pooled)
        else ((places, spread.method.deviations(differences)) for places, differences in spread.blocks())
    )
    for places, deviations in blocks:
        se, tables = estimates.se[places, None], values[places].reshape(-1, *shape, values.shape[1])
        # A domain that any imputation lacks has no table to test.
        tables[np.isnan(tables).any(axis=(1, 2, 3))] = 0
        yield from map(CellTable, tables, np.where(se > 0, deviations, se).reshape(*tables.shape[:3], -1))
