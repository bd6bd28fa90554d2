"""The one pass over the rows: totals of terms for each (slot, unit)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError
from halfsample._base.progress import Progress
from halfsample._base.types import NO_CODE, Codes, Floats, Indices, OnProgress
from halfsample._data.rows.columns import count_invalid
from halfsample._data.rows.streaming import reduce_batches, stream_of, sum_batches


class Term(NamedTuple):
    """A product of columns, which is 0 where any of them is missing."""

    # Columns by index, each with its power. Power 0 asks only that the value be there.
    factors: tuple[tuple[int, int], ...]
    # Whether to count the rows of non-zero weight, in place of weighting them.
    counts: bool


class Terms:
    """Numbers the terms that statistics ask for, so that each is added up once."""

    def __init__(self, columns: Sequence[pl.Series]) -> None:
        self.columns = list(columns)
        # To know of the gaps in streamed columns would take a pass, so each batch looks for its own.
        self._streamed = stream_of(self.columns) is not None
        self._gaps = (
            [True] * len(self.columns) if self._streamed else [gaps > 0 for gaps, _, _ in count_invalid(self.columns)]
        )
        self._terms: dict[Term, int] = {}

    def __len__(self) -> int:
        return len(self._terms)

    def add(self, *product: int, within: Sequence[int] = (), counts: bool = False) -> int:
        """The term for the product of some columns, over the rows in which those of `within` are present."""
        present = sorted({column for column in within if self._gaps[column]} - set(product))
        factors = [(column, product.count(column)) for column in sorted(set(product))]
        term = Term((*factors, *((column, 0) for column in present)), counts)
        return self._terms.setdefault(term, len(self._terms))

    def rows(self, slots: Codes, slot_count: int) -> "RowTerms":
        return RowTerms(self.columns, list(self._terms), slots, slot_count, self._streamed)


@dataclass(frozen=True)
class RowTerms:
    """What to add up, and where. A slot is a domain, or one level of a variable within a domain."""

    columns: list[pl.Series]
    terms: list[Term]
    slots: Codes
    slot_count: int
    # Whether the terms allow for gaps in columns that may have none.
    wary: bool = False

    def compact(self) -> tuple["RowTerms", Indices | slice]:
        """A batch with the terms that are the same in it as one, and the place of each term among those."""
        if not self.wary:
            return self, slice(None)
        terms, places = Terms(self.columns), []
        for factors, counts in self.terms:
            product = [column for column, power in factors for _ in range(power)]
            places.append(terms.add(*product, within=[column for column, _ in factors], counts=counts))
        return terms.rows(self.slots, self.slot_count), np.array(places, np.intp)

    def values(self, term: Term) -> Floats:
        """A term's value in each row, before weighting."""
        product = np.ones(len(self.slots))
        for column, power in term.factors:
            values = self.columns[column].cast(pl.Float64).to_numpy()
            product *= values**power if power else ~np.isnan(values)
        return np.where(np.isfinite(product), product, 0)

    def named(self, terms: Indices) -> str:
        """The columns to blame for a fault in some terms. If the weight's own total has it, that is the weight."""
        factors = (self.terms[place].factors for place in terms)
        names = min(([repr(self.columns[at].name) for at, power in own if power] for own in factors), key=len)
        return " or ".join(names) or "The weight"

    def part(self, slots: slice, terms: int) -> Self:
        """A run of the slots, with the first `terms` terms."""
        count, codes = slots.stop - slots.start, self.slots
        if count < self.slot_count:
            codes = np.where((codes >= slots.start) & (codes < slots.stop), codes - np.uint32(slots.start), NO_CODE)
        return replace(self, terms=self.terms[:terms], slots=codes, slot_count=count)


@dataclass(frozen=True)
class UnitTotals:
    """The totals of each (slot, unit) pair that has rows, sorted by slot and then by unit."""

    # Where each slot's cells start, and last where they all end.
    starts: Codes
    units: Codes
    # Cells × terms.
    values: Floats
    # Slots × terms.
    totals: Floats

    def part(self, slots: slice) -> Self:
        return replace(self, starts=self.starts[slots.start : slots.stop + 1], totals=self.totals[slots])

    def groups_holding(self, levels: int, members: Codes, groups: Codes) -> Floats:
        """Domains of `levels` slots × `members`: how many `groups` of the units hold rows that the term counts."""
        terms, places = np.unique(members, return_inverse=True)
        counts = _core.count_groups(self, levels, terms.tolist(), groups)
        return np.stack(counts, axis=1)[:, places].astype(np.float64)


def tabulate(rows: RowTerms, weight: pl.Series, units: Codes | None = None, unit_count: int = 1) -> UnitTotals:
    """Without `units`, all rows are one unit."""
    return tabulate_all([rows], weight, units, unit_count)[0]


def tabulate_all(
    several: list[RowTerms],
    weight: pl.Series,
    units: Codes | None = None,
    count: int = 1,
    pooled: Sequence[RowTerms] = (),
) -> list[UnitTotals]:
    """The tables of several sets of terms or slots, from one pass. Those of `pooled` follow, with all rows one unit."""
    tasks = [*((rows, units, count) for rows in several), *((rows, None, 1) for rows in pooled)]
    tables: list[UnitTotals] = reduce_batches(_merged, _tables, tasks, weight)
    for (rows, _, _), table in zip(tasks, tables, strict=True):
        # Squares of smaller totals would be 0, and so would the standard errors.
        sizes = np.abs(table.totals).max(axis=0, initial=0)
        if len(slight := np.flatnonzero((sizes > 0) & (sizes < 1e-150))):
            raise HalfsampleError(f"{rows.named(slight)} has values that are too near 0 to compute with. Rescale them.")
    return tables


def _tables(tasks: list[tuple[RowTerms, Codes | None, int]], weight: pl.Series) -> list[UnitTotals]:
    tables = []
    for given, units, count in tasks:
        (rows, places), units = given.compact(), np.zeros(len(weight), np.uint32) if units is None else units
        _check_length(rows, len(weight))
        with Progress("Adding up rows") as progress:
            starts, cells, values, totals = _core.aggregate(rows, weight, units, count, progress)
        # Below this limit, squares and their sums stay finite.
        if not (usable := (np.abs(totals) < 1e150).all(axis=0)).all():
            raise HalfsampleError(
                f"{rows.named(np.flatnonzero(~usable))} has values that are infinite, or too large to add up. "
                "Make them null or omit them."
            )
        if not isinstance(places, slice):
            values, totals = values.take(places, axis=1), totals.take(places, axis=1)
        tables.append(UnitTotals(starts, cells, values, totals))
    return tables


def _check_length(rows: RowTerms, count: int) -> None:
    if {len(rows.slots), *map(len, rows.columns)} != {count}:
        raise TypeError("Streamed rows cannot be paired with values in memory.")


def _merged(first: list[UnitTotals], second: list[UnitTotals]) -> list[UnitTotals]:
    return [UnitTotals(*_core.add_tables(*pair)) for pair in zip(first, second, strict=True)]


def replicate_totals(rows: RowTerms, sets: Sequence[_core.Weights], report: OnProgress | None) -> Floats:
    """The totals under each replicate of some sets of weights, as (slots × terms) × replicates."""
    return sum_batches(_replicate_totals, rows, list(sets), None if stream_of(rows) else report)


def _replicate_totals(rows: RowTerms, sets: list[_core.Weights], report: OnProgress | None) -> Floats:
    compact, places = rows.compact()
    parts = [weights.totals(compact, report) for weights in sets]
    totals = np.hstack(parts) if len(parts) > 1 else parts[0]
    return totals.reshape(rows.slot_count, len(compact.terms), totals.shape[1])[:, places].reshape(-1, totals.shape[1])


def blocks(count: int, values_each: int) -> list[slice]:
    """Split `count` items into runs of some four million values, which bounds the memory in use."""
    step = max(1, 2**22 // max(1, values_each))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
