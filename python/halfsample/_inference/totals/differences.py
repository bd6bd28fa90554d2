"""The difference between a ratio in one class of rows and the same ratio in another, which may overlap it.

A contrast of two results gives the same estimate and error. As a statistic of its own it costs only its cells, and it
has a design effect. It serves the reports alone, which give it its `residual_totals`.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from halfsample._base.types import Codes, Floats
from halfsample._data.rows.groups import Groups
from halfsample._inference.totals.ratios import Pair, Ratios
from halfsample._inference.totals.residuals import ResidualTerms

# A variance below this share of the two ratios' own is what rounding leaves when the two cancel.
_CANCELLED = 1e-9


class RatioDifferences(Ratios):
    """θ − θ′ for k variables. It is built on 2k ratios: those of the first class, and then those of the second.

    Args:
        domains: They must hold only rows of the two classes.
        within: For each ratio, a column that is missing outside its class.
        overlap: Whether any row is in both classes.
    """

    def __init__(self, pairs: Sequence[Pair], domains: Groups, within: Sequence[pl.Series], overlap: bool) -> None:
        super().__init__(pairs, domains, within)
        self.overlap = overlap
        self._first = slice(len(pairs) // 2)
        self._second = slice(len(pairs) // 2, None)
        # A difference counts the rows of either class.
        terms = self.rows.extended()
        counts = [terms.add(within=(ratio.y, *ratio.x), counts=True) for ratio in self.ratio_columns[self._first]]
        self.count_terms = np.array(counts, np.uint32)
        self.rows = terms.rows(domains.codes, len(domains))

    def evaluate(self, totals: Floats) -> Floats:
        ratios = super().evaluate(totals)
        return ratios[:, self._first] - ratios[:, self._second]

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        terms, derivatives = super().gradient(totals)
        both_terms = np.hstack([terms[self._first], terms[self._second]])
        return both_terms, np.concatenate([derivatives[:, self._first], -derivatives[:, self._second]], axis=-1)

    def _of_centred_values(self, pairs: list[Pair], within: list[pl.Series], centres: Floats) -> Ratios:
        centred = RatioDifferences(pairs, self.domains, within, self.overlap)
        centred.centres = centres
        centred.offset = centres[:, self._first] - centres[:, self._second]
        return centred

    def residual_terms(self) -> ResidualTerms:
        count = len(self.count_terms)
        return ResidualTerms(self.rows, self.ratio_columns, [(i, count + i) for i in range(count) if self.overlap])

    def element_variances(self, weight: pl.Series, totals: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        """S² is n − 1 times V + V′ − 2C, with the variances and the covariance of simple random sampling."""
        sums = self.residual_sums()
        of_each_ratio = sums.srs_variances()
        variances = of_each_ratio[:, self._first] + of_each_ratio[:, self._second]
        if self.overlap:
            scales = sums.srs_scales()
            combined = variances - 2 * scales[:, self._first] * scales[:, self._second] * sums.products
            variances = np.where((combined <= _CANCELLED * variances) | (variances == 0), 0, combined)
        n = totals[:, 0, self.count_terms]
        # Rows that are in both classes leave the sum of the weights unknown, and no caller asks for it.
        return variances * (n - 1), np.full(n.shape, np.nan)
