"""Sums of squares of the residuals e = y − θx of some ratios, which a report's design effects need.

A report adds them up in the same pass as its ratios, before θ is known, as Σwe² = Σwy² − 2θ Σwxy + θ² Σwx². Where the
values vary little for their size, that difference loses its digits. `ResidualSums.lost` says where, and the report then
centres the values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halfsample._base.types import Floats, Mask
from halfsample._inference.totals.table import RowTerms, Terms

# A sum of squared residuals below this share of Σwy² has lost too many digits.
_LOST = 1e-7
# A sum of squared residuals below this share of Σwy² is only rounding.
_ROUNDING_OF_SQUARES = 1e-13
# The relative rounding of a ratio, and so of the residuals of values that were centred on it.
_ROUNDING_OF_RATIO = 1e-14


class RatioColumns(NamedTuple):
    """One ratio, by the places of its columns."""

    y: int
    # Empty for a mean, whose x is 1.
    x: tuple[int, ...]
    # Any further columns that a row must have to count.
    within: tuple[int, ...]

    @property
    def required(self) -> tuple[int, ...]:
        return (self.y, *self.x, *self.within)


class ResidualSums(NamedTuple):
    """Each is domains × ratios, but for `products`, which is domains × the pairs of ratios that were asked for."""

    ratios: Floats
    # Σwx, Σw, and the number of rows.
    denominators: Floats
    weights: Floats
    counts: Floats
    # Σwe², or 0 where negative weights make that negative.
    squares: Floats
    # Σ w e e′, over the rows that two ratios share.
    products: Floats
    lost: Mask

    @np.errstate(all="ignore")
    def srs_scales(self) -> Floats:
        """A ratio's variance under simple random sampling is Σwe² times the square of this."""
        return np.sqrt(self.weights / np.where(self.counts > 1, self.counts - 1, np.nan)) / self.denominators

    def srs_variances(self) -> Floats:
        return self.squares * self.srs_scales() ** 2


class ResidualTerms:
    """The terms to add up, for the columns and the slots of `rows`."""

    def __init__(self, rows: RowTerms, ratios: Sequence[RatioColumns], pairs: Sequence[tuple[int, int]] = ()) -> None:
        terms = Terms(rows.columns, rows.has_missing)
        self._numerators = [terms.add(ratio.y, within=ratio.required) for ratio in ratios]
        self._denominators = [terms.add(*ratio.x, within=ratio.required) for ratio in ratios]
        self._weights = [terms.add(within=ratio.required) for ratio in ratios]
        self._counts = [terms.add(within=ratio.required, counts=True) for ratio in ratios]
        # Each ratio's product with itself comes first.
        self._pairs = np.array([*((i, i) for i in range(len(ratios))), *pairs])
        self._products = np.array([_product_terms(terms, ratios[i], ratios[j]) for i, j in self._pairs])
        self.rows = terms.rows(rows.slots, rows.slot_count)

    @np.errstate(all="ignore")
    def sums(self, totals: Floats, centres: Floats | float) -> ResidualSums:
        """From the terms' totals as domains × terms. `centres` are the ratios that the values were centred on, or 0."""
        count = len(self._numerators)
        ratios = totals[:, self._numerators] / totals[:, self._denominators]
        first, second = ratios[:, self._pairs[:, 0]], ratios[:, self._pairs[:, 1]]
        yy, yx, xy, xx = totals[:, self._products.T].transpose(1, 0, 2)
        products = yy - second * yx - first * xy + first * second * xx
        squares, raw_squares = products[:, :count], yy[:, :count]
        counts = totals[:, self._counts]
        is_rounding = np.abs(squares) <= _ROUNDING_OF_SQUARES * np.abs(raw_squares)
        # A proportion of exactly 1 is common, and needs no second look.
        is_one = is_rounding & (np.abs(ratios - 1) < _ROUNDING_OF_RATIO)
        lost = (np.abs(squares) < _LOST * np.abs(raw_squares)) & (counts > 1) & ~is_one & (centres == 0)
        is_rounding |= np.abs(squares) <= (_ROUNDING_OF_RATIO * centres) ** 2 * xx[:, :count]
        return ResidualSums(
            ratios=ratios,
            denominators=totals[:, self._denominators],
            weights=totals[:, self._weights],
            counts=counts,
            squares=np.where(is_rounding, 0, np.maximum(squares, 0)),
            products=products[:, count:],
            lost=lost,
        )


def _product_terms(terms: Terms, first: RatioColumns, second: RatioColumns) -> list[int]:
    """The terms y y′, y x′, x y′ and x x′, over the rows that count in both ratios."""
    required = (*first.required, *second.required)
    return [
        terms.add(*left, *right, within=required) for left in ((first.y,), first.x) for right in ((second.y,), second.x)
    ]
