"""The one pass over the rows, which gives weighted totals for each pair of a slot and a sampled unit.

A slot is a domain, or one level of a variable within a domain. A term is what is added up, such as y or xy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import GREATEST_SQUARABLE, LEAST_SQUARABLE
from halfsample._base.progress import Progress
from halfsample._base.types import NO_CODE, Codes, Floats, Indices, OnProgress
from halfsample._data.batches.streaming import reduce_batches, stream_of, sum_batches
from halfsample._data.rows.columns import count_invalid

# Large arrays are worked through in blocks of about this many numbers, which take 32 MiB.
BLOCK_VALUES = 2**22


class Term(NamedTuple):
    """A product of columns, which is 0 in a row where any of them is missing."""

    # Each column's index, with its power. The power 0 asks only that the value be present.
    factors: tuple[tuple[int, int], ...]
    # Whether each row of non-zero weight counts as 1, in place of its weight.
    counts: bool


class Terms:
    """Numbers the terms that a statistic asks for, so that one which is asked for twice is added up once."""

    def __init__(self, columns: Sequence[pl.Series], has_missing: Sequence[bool] | None = None) -> None:
        """`has_missing` says which columns have missing values, if that is known already."""
        self.columns = list(columns)
        self._terms: dict[Term, int] = {}
        self._streamed = stream_of(self.columns) is not None
        if has_missing is not None:
            self._has_missing = list(has_missing)
        elif self._streamed:
            # It would take a pass to learn which columns have missing values, so each batch finds that for itself.
            self._has_missing = [True] * len(self.columns)
        else:
            self._has_missing = [missing > 0 for missing, _, _ in count_invalid(self.columns)]

    def __len__(self) -> int:
        return len(self._terms)

    def add(self, *product: int, within: Sequence[int] = (), counts: bool = False) -> int:
        """The number of the term for a product of columns, over the rows in which the columns `within` are present.

        A complete column sets no condition, so the means of ten complete variables share one denominator.
        """
        powers = [(column, product.count(column)) for column in sorted(set(product))]
        required = {column for column in within if self._has_missing[column]} - set(product)
        presences = [(column, 0) for column in sorted(required)]
        term = Term((*powers, *presences), counts)
        return self._terms.setdefault(term, len(self._terms))

    def rows(self, slots: Codes, slot_count: int) -> "RowTerms":
        return RowTerms(self.columns, list(self._terms), slots, slot_count, self._has_missing, self._streamed)


@dataclass(frozen=True)
class RowTerms:
    """What to add up over the rows, and the slot that each row adds to."""

    columns: list[pl.Series]
    terms: list[Term]
    slots: Codes
    slot_count: int
    # Whether each column has missing values. Streamed columns are all taken to have some.
    has_missing: list[bool]
    is_streamed: bool

    def extended(self, *complete_columns: pl.Series) -> Terms:
        """These terms, with their numbers, ready for more to be added, perhaps of further columns."""
        terms = Terms([*self.columns, *complete_columns], [*self.has_missing, *(False for _ in complete_columns)])
        terms._terms = {term: number for number, term in enumerate(self.terms)}
        return terms

    def deduplicated(self) -> tuple["RowTerms", Indices | slice]:
        """For one batch: the terms that differ in it, and the place of each of the original terms among those."""
        if not self.is_streamed:
            return self, slice(None)
        distinct = Terms(self.columns)
        places = []
        for factors, counts in self.terms:
            product = [column for column, power in factors for _ in range(power)]
            places.append(distinct.add(*product, within=[column for column, _ in factors], counts=counts))
        return distinct.rows(self.slots, self.slot_count), np.array(places, np.intp)

    def values(self, term: Term) -> Floats:
        """A term's value in each row, before weighting."""
        product = np.ones(len(self.slots))
        for column, power in term.factors:
            values = self.columns[column].cast(pl.Float64).to_numpy()
            product *= values**power if power else ~np.isnan(values)
        return np.where(np.isfinite(product), product, 0)

    def blamed_columns(self, faulty_terms: Indices) -> str:
        """The columns of the simplest of some faulty terms. A term with no columns is the sum of the weights."""
        candidates = [
            [repr(self.columns[column].name) for column, power in self.terms[term].factors if power]
            for term in faulty_terms
        ]
        simplest = min(candidates, key=len)
        return " or ".join(simplest) or "The weight"

    def part(self, slots: slice, terms: int) -> Self:
        """A run of the slots, numbered from 0, with the first `terms` terms."""
        slot_count = slots.stop - slots.start
        codes = self.slots
        if slot_count < self.slot_count:
            inside = (codes >= slots.start) & (codes < slots.stop)
            codes = np.where(inside, codes - np.uint32(slots.start), NO_CODE)
        return replace(self, terms=self.terms[:terms], slots=codes, slot_count=slot_count)

    def emptied(self) -> Self:
        """The same terms and number of slots, with no data."""
        return replace(self, columns=[], slots=np.zeros(0, np.uint32))


@dataclass(frozen=True)
class UnitTotals:
    """A sparse table of totals. It has a cell for each pair of a slot and a unit with rows, by slot and then unit."""

    # Where the cells of each slot start, and last where they all end.
    starts: Codes
    # The unit of each cell.
    units: Codes
    # Cells × terms.
    values: Floats
    # The sums over the units, as slots × terms.
    totals: Floats

    def part(self, slots: slice) -> Self:
        return replace(self, starts=self.starts[slots.start : slots.stop + 1], totals=self.totals[slots])

    def count_groups(self, levels: int, count_terms: Codes, groups: Codes) -> Floats:
        """How many groups of units, such as strata, hold rows of each estimate, as domains × estimates.

        A domain has `levels` slots, `count_terms` counts the rows of each estimate, and `groups` has each unit's group.
        """
        distinct, places = np.unique(count_terms, return_inverse=True)
        counts = _core.count_groups(self, levels, distinct.tolist(), groups)
        return np.stack(counts, axis=1)[:, places].astype(np.float64)


def tabulate(rows: RowTerms, weight: pl.Series, units: Codes | None = None, unit_count: int = 1) -> UnitTotals:
    """`units` has each row's sampled unit. Without it, all the rows are one unit."""
    return tabulate_all([rows], weight, units, unit_count)[0]


def tabulate_all(
    by_unit: Sequence[RowTerms],
    weight: pl.Series,
    units: Codes | None = None,
    unit_count: int = 1,
    overall: Sequence[RowTerms] = (),
) -> list[UnitTotals]:
    """Several tables from one pass: those of `by_unit`, and then those of `overall`, whose rows are all one unit."""
    tasks = [*((rows, units, unit_count) for rows in by_unit), *((rows, None, 1) for rows in overall)]
    tables: list[UnitTotals] = reduce_batches(_add_tables, _tabulate_batch, tasks, weight)
    for (rows, _, _), table in zip(tasks, tables, strict=True):
        largest = np.abs(table.totals).max(axis=0, initial=0)
        too_small = np.flatnonzero((largest > 0) & (largest < LEAST_SQUARABLE))
        if len(too_small):
            raise HalfsampleError(
                f"{rows.blamed_columns(too_small)} has values that are too near 0 to compute with. Rescale them."
            )
    return tables


def _tabulate_batch(tasks: list[tuple[RowTerms, Codes | None, int]], weight: pl.Series) -> list[UnitTotals]:
    tables = []
    for all_terms, units, unit_count in tasks:
        rows, places = all_terms.deduplicated()
        if {len(rows.slots), *map(len, rows.columns)} != {len(weight)}:
            raise TypeError("Streamed rows cannot be paired with values in memory.")
        if units is None:
            units = np.zeros(len(weight), np.uint32)
        with Progress("Adding up rows") as progress:
            starts, cell_units, values, totals = _core.aggregate(rows, weight, units, unit_count, progress)
        usable = (np.abs(totals) < GREATEST_SQUARABLE).all(axis=0)
        if not usable.all():
            raise HalfsampleError(
                f"{rows.blamed_columns(np.flatnonzero(~usable))} has values that are infinite, or too large to add up. "
                "Make them null or omit them."
            )
        if not isinstance(places, slice):
            values = values.take(places, axis=1)
            totals = totals.take(places, axis=1)
        tables.append(UnitTotals(starts, cell_units, values, totals))
    return tables


def _add_tables(first: list[UnitTotals], second: list[UnitTotals]) -> list[UnitTotals]:
    return [UnitTotals(*_core.add_tables(*pair)) for pair in zip(first, second, strict=True)]


def replicate_totals(rows: RowTerms, sets: Sequence[_core.Weights], on_progress: OnProgress | None) -> Floats:
    """The totals under every replicate of some sets of weights, side by side, as (slots × terms) × replicates."""
    # A pass over streamed rows shows its own progress.
    return sum_batches(_replicate_totals_of_batch, rows, list(sets), None if stream_of(rows) else on_progress)


def _replicate_totals_of_batch(rows: RowTerms, sets: list[_core.Weights], on_progress: OnProgress | None) -> Floats:
    distinct, places = rows.deduplicated()
    by_set = [weights.totals(distinct, on_progress) for weights in sets]
    totals = np.hstack(by_set) if len(by_set) > 1 else by_set[0]
    replicates = totals.shape[1]
    by_term = totals.reshape(rows.slot_count, len(distinct.terms), replicates)
    return by_term[:, places].reshape(-1, replicates)


def blocks(count: int, values_each: int) -> list[slice]:
    """Split `count` items into runs of about `BLOCK_VALUES` values, which bounds the memory in use."""
    step = max(1, BLOCK_VALUES // max(1, values_each))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
