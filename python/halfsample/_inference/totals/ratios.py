"""Totals, ratios, means and shares: the smooth statistics that all others build on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from halfsample._base.limits import check_size
from halfsample._base.types import Codes, Floats, Mask
from halfsample._data.batches.streaming import rowwise
from halfsample._data.rows.groups import Groups, crossed
from halfsample._inference.totals.residuals import RatioColumns, ResidualSums, ResidualTerms
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.totals.table import Terms, tabulate

# The columns y and x of a ratio. A mean has None for x, which stands for 1.
Pair = tuple[pl.Series, pl.Series | None]


@rowwise
def values_by_row(by_domain: Floats, domains: Groups) -> pl.Series:
    """Gives each row the value of its domain, or 0 where it has no domain or the value is not finite."""
    finite = np.where(np.isfinite(by_domain), by_domain, 0)
    # The code of a row with no domain is clipped to the appended 0.
    return pl.Series(np.append(finite, 0).take(domains.codes, mode="clip"))


class Ratios(SmoothStatistic):
    """θ = Σwy / Σwx over the rows that have both values. Its linearized variable is (y − θx) / Σwx.

    `within` may have a further column for each ratio, which is missing in the rows that the ratio leaves out.
    """

    # The values that were subtracted from y, times x, to keep their digits: 0, or domains × ratios.
    centres: Floats | float = 0.0
    # The totals of `residual_terms`. Only a report has them, from the pass that gave its ratios.
    residual_totals: Floats | None = None

    def __init__(self, pairs: Sequence[Pair], domains: Groups, within: Sequence[pl.Series] = ()) -> None:
        all_columns = [*(column for pair in pairs for column in pair if column is not None), *within]
        distinct = {id(column): column for column in all_columns}
        place_of = {key: place for place, key in enumerate(distinct)}
        self.ratio_columns = []
        for ratio, (y, x) in enumerate(pairs):
            x_places = () if x is None else (place_of[id(x)],)
            within_places = (place_of[id(within[ratio])],) if within else ()
            self.ratio_columns.append(RatioColumns(place_of[id(y)], x_places, within_places))
        terms = Terms(list(distinct.values()))
        ratios = self.ratio_columns
        self.numerators = np.array([terms.add(ratio.y, within=ratio.required) for ratio in ratios], np.uint32)
        self.denominators = np.array([terms.add(*ratio.x, within=ratio.required) for ratio in ratios], np.uint32)
        self.weighted_terms = len(terms)
        self.count_terms = np.array([terms.add(within=ratio.required, counts=True) for ratio in ratios], np.uint32)
        self.rows = terms.rows(domains.codes, len(domains))

    @property
    def domains(self) -> Groups:
        return Groups.unlabelled(self.rows.slots, self.rows.slot_count)

    def evaluate(self, totals: Floats) -> Floats:
        ratios = np.empty((len(totals), len(self.numerators), totals.shape[-1]))
        for estimate, (numerator, denominator) in enumerate(zip(self.numerators, self.denominators, strict=True)):
            np.divide(totals[:, 0, numerator], totals[:, 0, denominator], out=ratios[:, estimate])
        return ratios

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        y = totals[:, 0, self.numerators]
        x = totals[:, 0, self.denominators]
        return np.stack([self.numerators, self.denominators], axis=-1), np.stack([1 / x, -y / x / x], axis=-1)

    def centered(self, estimates: Floats, which: Mask) -> SmoothStatistic | None:
        """A report has sums of squares, by which `accurate` has already centred the values that need it."""
        if self.residual_totals is not None:
            return None
        shifts = np.where(which, estimates, 0)
        return self._shifted(shifts) if shifts.any() else None

    def element_variances(self, weight: pl.Series, totals: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        """S² = Σw (y − θx)² Σw / (Σwx)². Outside a report θ is known by now, and a pass squares the residuals."""
        if self.residual_totals is not None:
            sums = self.residual_sums()
            return sums.srs_variances() * (sums.counts - 1), sums.weights
        residuals = self._shifted(estimates)
        terms = Terms(residuals.rows.columns, residuals.rows.has_missing)
        square_terms = [terms.add(ratio.y, ratio.y, within=ratio.required) for ratio in residuals.ratio_columns]
        weight_terms = [terms.add(within=ratio.required) for ratio in residuals.ratio_columns]
        added = tabulate(terms.rows(self.rows.slots, self.rows.slot_count), weight).totals
        squares, weight_sums = added[:, square_terms], added[:, weight_terms]
        return squares * weight_sums / totals[:, 0, self.denominators] ** 2, weight_sums

    def residual_terms(self) -> ResidualTerms:
        return ResidualTerms(self.rows, self.ratio_columns)

    def residual_sums(self) -> ResidualSums:
        assert self.residual_totals is not None
        return self.residual_terms().sums(self.residual_totals, self.centres)

    def accurate(self) -> "Ratios":
        """This statistic, or the same of centred values if its `residual_totals` have lost their digits."""
        sums = self.residual_sums()
        return self._shifted(np.where(sums.lost, sums.ratios, 0)) if sums.lost.any() else self

    def _shifted(self, shifts: Floats) -> "Ratios":
        """The same statistic with y − cx in place of y, where `shifts` has the c of each domain and ratio."""
        columns = self.rows.columns
        pairs, within = list[Pair](), list[pl.Series]()
        for ratio, by_domain in zip(self.ratio_columns, shifts.T, strict=True):
            y = columns[ratio.y]
            x = columns[ratio.x[0]] if ratio.x else None
            if by_domain.any():
                c = values_by_row(by_domain, self.domains)
                y = y.cast(pl.Float64) - (c if x is None else c * x.cast(pl.Float64))
            pairs.append((y, x))
            within += [columns[place] for place in ratio.within]
        return self._of_centred_values(pairs, within, self.centres + shifts)

    def _of_centred_values(self, pairs: list[Pair], within: list[pl.Series], centres: Floats) -> "Ratios":
        centred = Ratios(pairs, self.domains, within)
        centred.centres = centred.offset = centres
        return centred


class Totals(Ratios):
    """Σwy over the rows that have a value. It adds up the terms of the mean, which its design effect needs."""

    scale_free = False

    def __init__(self, columns: Sequence[pl.Series], domains: Groups) -> None:
        super().__init__([(column, None) for column in columns], domains)
        self.weighted_terms = len(columns)

    def evaluate(self, totals: Floats) -> Floats:
        return totals[:, 0, : self.weighted_terms].copy()

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        return self.numerators[:, None], np.ones((len(totals), self.weighted_terms, 1))

    def centered(self, estimates: Floats, which: Mask) -> SmoothStatistic | None:
        return None

    def element_variances(self, weight: pl.Series, totals: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        """That of the mean, times (Σw)²."""
        means = estimates / totals[:, 0, self.denominators]
        variances, weight_sums = super().element_variances(weight, totals, means)
        return variances * weight_sums**2, weight_sums


class DenominatorTotals(SmoothStatistic):
    """The totals Σwx of some ratios. It takes them from the ratios' own table, if they have one."""

    scale_free = False

    def __init__(self, ratios: Ratios) -> None:
        # Means of variables that are missing in the same rows share one denominator.
        distinct, first_ratios, self.place_of_ratio = np.unique(
            ratios.denominators, return_index=True, return_inverse=True
        )
        counts, count_places = np.unique(ratios.count_terms[first_ratios], return_inverse=True)
        self.weighted_terms = len(distinct)
        self.count_terms = (len(distinct) + count_places).astype(np.uint32)
        terms = np.concatenate([distinct, counts])
        self.rows = replace(ratios.rows, terms=[ratios.rows.terms[term] for term in terms])
        if ratios.table is not None:
            values, totals = ratios.table.values.take(terms, axis=1), ratios.table.totals.take(terms, axis=1)
            self.table = replace(ratios.table, values=values, totals=totals)

    def evaluate(self, totals: Floats) -> Floats:
        return totals[:, 0, : self.weighted_terms].copy()

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        return np.arange(self.weighted_terms, dtype=np.uint32)[:, None], np.ones((len(totals), self.weighted_terms, 1))


class Shares(SmoothStatistic):
    """p = each level's share of the weight of the rows that have a level. `codes` has the level of each row."""

    weighted_terms = 1

    def __init__(self, codes: Codes, levels: int, domains: Groups) -> None:
        remedy = "Group the variable's values into fewer levels."
        check_size("The shares", len(domains), levels * levels, remedy, copies=4)
        self.levels = levels
        terms = Terms([])
        # The product of no columns is 1, so this term is the sum of the weights.
        terms.add()
        self.count_terms = np.full(levels, terms.add(counts=True), np.uint32)
        self.rows = terms.rows(crossed(domains.codes, codes, levels), len(domains) * levels)

    def evaluate(self, totals: Floats) -> Floats:
        level_weights = totals[:, :, 0]
        return level_weights / level_weights.sum(axis=1, keepdims=True)

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        """The derivative of pᵢ by the weight of level j is (δᵢⱼ − pᵢ) / Σw."""
        level_weights = totals[:, :, :1]
        weight_sums = level_weights.sum(axis=1, keepdims=True)
        derivatives = (np.eye(self.levels) - level_weights / weight_sums) / weight_sums
        return np.tile(self._weight_totals(), (self.levels, 1)), derivatives

    def element_variances(self, weight: pl.Series, totals: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        return estimates * (1 - estimates), totals[:, :, 0].sum(axis=1, keepdims=True)

    def _weight_totals(self) -> Codes:
        """The number by which `gradient` names each level's sum of weights."""
        return np.arange(self.levels, dtype=np.uint32) * np.uint32(len(self.rows.terms))


class Counts(Shares):
    """The sum of the weights of each level."""

    scale_free = False

    def evaluate(self, totals: Floats) -> Floats:
        return totals[:, :, 0].copy()

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        return self._weight_totals()[:, None], np.ones((len(totals), self.levels, 1))
