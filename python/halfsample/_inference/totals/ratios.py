"""Totals, ratios, means and shares."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from halfsample._base.limits import check_size
from halfsample._base.types import Codes, Floats, Mask
from halfsample._data.rows.groups import Groups, crossed
from halfsample._data.rows.streaming import rowwise
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.totals.table import Terms, tabulate

# A numerator, with its denominator unless that is 1.
Pair = tuple[pl.Series, pl.Series | None]


@rowwise
def by_row(values: Floats, domains: Groups) -> pl.Series:
    """Each row's value of its domain, or 0 where there is none."""
    return pl.Series(np.append(np.where(np.isfinite(values), values, 0), 0).take(domains.codes, mode="clip"))


class Ratios(SmoothStatistic):
    """Σwy / Σwx over the rows that have both values. A mean has x = 1."""

    def __init__(self, pairs: Sequence[Pair], domains: Groups, offset: Floats | float = 0.0) -> None:
        self.pairs, self.domains, self.offset = pairs, domains, offset
        columns = {id(column): column for pair in pairs for column in pair if column is not None}
        places = {key: place for place, key in enumerate(columns)}
        used = [[places[id(column)] for column in pair if column is not None] for pair in pairs]
        terms = Terms(list(columns.values()))
        self.numerators = np.array([terms.add(own[0], within=own) for own in used], np.uint32)
        self.denominators = np.array([terms.add(*own[1:], within=own) for own in used], np.uint32)
        self.weighted = len(terms)
        self.members = np.array([terms.add(within=own, counts=True) for own in used], np.uint32)
        self.rows = terms.rows(domains.codes, len(domains))

    def evaluate(self, totals: Floats) -> Floats:
        ratios = np.empty((len(totals), len(self.pairs), totals.shape[-1]))
        for estimate, (numerator, denominator) in enumerate(zip(self.numerators, self.denominators, strict=True)):
            np.divide(totals[:, 0, numerator], totals[:, 0, denominator], out=ratios[:, estimate])
        return ratios

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        y, x = totals[:, 0, self.numerators], totals[:, 0, self.denominators]
        return np.stack([self.numerators, self.denominators], axis=-1), np.stack([1 / x, -y / x / x], axis=-1)

    def residuals(self, estimates: Floats) -> list[pl.Series]:
        """y − θx for each pair, with the θ of the row's domain."""
        slopes = (by_row(column, self.domains) for column in estimates.T)
        return [
            y.cast(pl.Float64) - (slope if x is None else slope * x.cast(pl.Float64))
            for (y, x), slope in zip(self.pairs, slopes, strict=True)
        ]

    def centered(self, estimates: Floats, which: Mask) -> SmoothStatistic:
        offset = np.where(which, estimates, 0)
        pairs = [(residual, x) for residual, (_, x) in zip(self.residuals(offset), self.pairs, strict=True)]
        return Ratios(pairs, self.domains, offset)

    def unit_variances(self, weight: pl.Series, totals: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        terms = Terms(self.residuals(estimates))
        squares = [terms.add(column, column) for column in range(len(self.pairs))]
        weights = [terms.add(within=[column]) for column in range(len(self.pairs))]
        sums = tabulate(terms.rows(self.domains.codes, len(self.domains)), weight).totals
        return sums[:, squares] * sums[:, weights] / totals[:, 0, self.denominators] ** 2, sums[:, weights]


class Totals(SmoothStatistic):
    """Σwy over the rows that have a value."""

    scale_free = False

    def __init__(self, columns: Sequence[pl.Series], domains: Groups) -> None:
        self.means = Ratios([(column, None) for column in columns], domains)
        self.rows, self.members, self.weighted = self.means.rows, self.means.members, len(columns)

    def evaluate(self, totals: Floats) -> Floats:
        return totals[:, 0, : self.weighted].copy()

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        return self.means.numerators[:, None], np.ones((len(totals), self.weighted, 1))

    def unit_variances(self, weight: pl.Series, totals: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        variances, weights = self.means.unit_variances(
            weight, totals, estimates / totals[:, 0, self.means.denominators]
        )
        return variances * weights**2, weights


class Shares(SmoothStatistic):
    """Each level's share of the weight of the rows that have a level."""

    weighted = 1

    def __init__(self, codes: Codes, levels: int, domains: Groups) -> None:
        check_size(
            "The shares", len(domains), levels * levels, "Group the variable's values into fewer levels.", copies=4
        )
        self.levels = levels
        terms = Terms([])
        terms.add()
        self.members = np.full(levels, terms.add(counts=True), np.uint32)
        slots = crossed(domains.codes, codes, levels)
        self.rows = terms.rows(slots, len(domains) * levels)

    def evaluate(self, totals: Floats) -> Floats:
        shares: Floats = totals[:, :, 0] / totals[:, :, 0].sum(axis=1, keepdims=True)
        return shares

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        whole = totals[:, :, :1].sum(axis=1, keepdims=True)
        places = np.arange(self.levels, dtype=np.uint32) * np.uint32(totals.shape[2])
        return np.tile(places, (self.levels, 1)), (np.eye(self.levels) - totals[:, :, :1] / whole) / whole

    def unit_variances(self, weight: pl.Series, totals: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        return estimates * (1 - estimates), totals[:, :, 0].sum(axis=1, keepdims=True)


class Counts(Shares):
    """The weight of each level."""

    scale_free = False

    def evaluate(self, totals: Floats) -> Floats:
        return totals[:, :, 0].copy()

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        places = np.arange(self.levels, dtype=np.uint32) * np.uint32(totals.shape[2])
        return places[:, None], np.ones((len(totals), self.levels, 1))
