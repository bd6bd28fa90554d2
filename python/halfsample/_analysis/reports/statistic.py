"""Ratios in classes, or their differences, with the sums of squares that their design effects need."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from halfsample._base.types import Codes, Floats, Mask
from halfsample._data.rows.groups import Groups
from halfsample._inference.totals.ratios import Pair
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.totals.table import Terms, UnitTotals

# A sum of squares about the mean that is below this share of the raw one has lost too many digits.
_LOST = 1e-7


class Classes(SmoothStatistic):
    """Σwy / Σwx in each slot, or the difference of two such ratios. Arrays by side are sides × pairs.

    Args:
        sides: The pairs of the one side, or of each of the two.
        masks: For two sides, a column for each that is missing outside its rows.
        overlap: Whether a row can be on both sides.
        unweighted: Whether to add the terms of an analysis of variance.
    """

    # The totals of every term by slot. `filled` sets them, and the table.
    sums: Floats
    # The same statistic of residuals, where that is needed.
    exact: "Classes | None" = None
    # What was taken from each side's values, as slots × sides × pairs.
    shifts: Floats | float = 0.0

    def __init__(
        self,
        sides: Sequence[Sequence[Pair]],
        weight: pl.Series,
        slots: Groups,
        masks: Sequence[pl.Series] = (),
        overlap: bool = False,
        unweighted: bool = False,
    ) -> None:
        self.sides, self.weight, self.slots, self.options = sides, weight, slots, (masks, overlap, unweighted)
        self.signs = np.array([1.0, -1.0])[: len(sides)]
        values = (column for side in sides for pair in side for column in pair if column is not None)
        columns = {id(column): column for column in (*values, *masks, weight)}
        place = {key: at for at, key in enumerate(columns)}
        terms = Terms(list(columns.values()))

        def add(product: str, *on: int, counts: bool = False) -> Codes:
            """A term for each pair. y is the first side's numerator and z the last side's; w is the weight."""
            found = []
            for (y, x), (z, _) in zip(sides[on[0] if on else 0], sides[on[-1] if on else 0], strict=True):
                named = {"y": y, "z": z, "x": x, "w": weight}
                within = [y, x, *(masks[side] for side in on if masks)]
                factors, needed = (
                    [place[id(c)] for c in some if c is not None] for some in (map(named.get, product), within)
                )
                found.append(terms.add(*factors, within=needed, counts=counts))
            return np.array(found, np.uint32)

        each = range(len(sides))
        self.numerators, self.denominators = (np.stack([add(name, side) for side in each]) for name in "yx")
        self.weighted = len(terms)
        self.members, self.everyone = add("", counts=True), terms.add(counts=True)
        self.plain = add("y", counts=True) if unweighted else self.members[:0]
        by_unit = len(terms)
        self.plain_squares = add("yy", counts=True) if unweighted else self.members[:0]
        self.weights, self.weight_squares = add(""), add("w")
        self.side_weights = np.stack([add("", side) for side in each])
        self.side_members = np.stack([add("", side, counts=True) for side in each])
        crossed = [(side, side) for side in each] + [(0, 1)] * overlap
        self.products = {on: np.stack([add(product, *on) for product in ("yz", "yx", "zx", "xx")]) for on in crossed}
        rows = terms.rows(slots.codes, len(slots))
        # Only the first terms are wanted unit by unit.
        self.rows, self.squares = replace(rows, terms=rows.terms[:by_unit]), replace(rows, terms=rows.terms[by_unit:])

    def over(self, slots: Groups) -> Self:
        """The same terms in other slots. The statistic must not be filled yet."""
        moved = copy.copy(self)
        moved.slots = slots
        moved.rows, moved.squares = (
            replace(rows, slots=slots.codes, slot_count=len(slots)) for rows in (self.rows, self.squares)
        )
        return moved

    def filled(self, table: UnitTotals, squares: Floats) -> Self:
        done = copy.copy(self)
        done.table, done.sums = table, np.hstack([table.totals, squares])
        return done

    def untabulated(self) -> Self:
        """The statistic for a method that needs its totals by other units."""
        bare = copy.copy(self)
        bare.table, bare.exact = None, self.exact and self.exact.untabulated()
        return bare

    def evaluate(self, totals: Floats) -> Floats:
        ratios = totals[:, 0, self.numerators] / totals[:, 0, self.denominators]
        return ratios[:, 0] if len(self.sides) == 1 else ratios[:, 0] - ratios[:, 1]

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        y, x = totals[:, 0, self.numerators.T], totals[:, 0, self.denominators.T]
        slopes = np.concatenate([self.signs / x, -self.signs * y / x / x], axis=-1)
        return np.ascontiguousarray(np.vstack([self.numerators, self.denominators]).T), np.ascontiguousarray(slopes)

    def centered(self, estimates: Floats, which: Mask) -> SmoothStatistic | None:
        return self.exact

    def unit_variances(self, weight: pl.Series, totals: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        return (self.exact or self).simple[0] * (self.sums[:, self.members] - 1), self.sums[:, self.weights]

    @cached_property
    def ratios(self) -> Floats:
        """Slots × sides × pairs."""
        with np.errstate(all="ignore"):
            return self.sums[:, self.numerators] / self.sums[:, self.denominators]

    def _residual_product(self, first: int, second: int) -> tuple[Floats, Floats, Floats]:
        """Σw (y − θx)(z − φx) over the rows that are on both sides, then Σwyz and Σwx²."""
        yz, yx, zx, xx = self.sums[:, self.products[first, second]].transpose(1, 0, 2)
        theta, phi = self.ratios[:, first], self.ratios[:, second]
        with np.errstate(all="ignore"):
            return yz - phi * yx - theta * zx + theta * phi * xx, yz, xx

    def lost(self) -> Mask:
        """Slots × sides × pairs: where the values vary too little, for their size, to be squared as they are."""
        squares, raw, _ = np.stack([self._residual_product(side, side) for side in range(len(self.sides))], axis=2)
        # A share of exactly 1 is common, and needs no second look.
        ones = (np.abs(self.ratios - 1) < 1e-14) & (squares <= 1e-13 * raw)
        return (squares < _LOST * raw) & (self.sums[:, self.side_members] > 1) & ~ones

    @cached_property
    def simple(self) -> tuple[Floats, Floats]:
        """Each estimate's variance under simple random sampling, and the sum of its sides' own."""
        sides = range(len(self.sides))
        squares, raw, xx = np.stack([self._residual_product(side, side) for side in sides], axis=2)
        rows = self.sums[:, self.side_members]
        with np.errstate(all="ignore"):
            squares = np.where(squares <= 1e-13 * raw + (1e-14 * self.shifts) ** 2 * xx, 0, squares)
            scales = np.sqrt(self.sums[:, self.side_weights] / np.where(rows > 1, rows - 1, np.nan))
            scales /= self.sums[:, self.denominators]
            apart = (squares * scales**2).sum(axis=1)
            if (0, 1) not in self.products:
                return apart, apart
            variances = apart - 2 * scales.prod(axis=1) * self._residual_product(0, 1)[0]
        return np.where((variances <= 1e-9 * apart) | (apart == 0), 0, variances), apart


class Denominators(SmoothStatistic):
    """The totals of the distinct denominators of some ratios, from the ratios' own table."""

    scale_free = False

    def __init__(self, ratios: Classes) -> None:
        distinct, first, self.places = np.unique(ratios.denominators[0], return_index=True, return_inverse=True)
        counts, members = np.unique(ratios.members[first], return_inverse=True)
        self.weighted, self.members = len(distinct), (len(distinct) + members).astype(np.uint32)
        used, table = np.concatenate([distinct, counts]), ratios.table
        self.rows = replace(ratios.rows, terms=[ratios.rows.terms[term] for term in used])
        self.table = table and replace(table, values=table.values.take(used, 1), totals=table.totals.take(used, 1))

    def evaluate(self, totals: Floats) -> Floats:
        return totals[:, 0, : self.weighted].copy()

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        return np.arange(self.weighted, dtype=np.uint32)[:, None], np.ones((len(totals), self.weighted, 1))
