"""Direct standardisation."""

from functools import reduce

import numpy as np

from halfsample._base.types import Codes, Floats, Mask
from halfsample._inference.totals.smooth import SmoothStatistic


class Standardized(SmoothStatistic):
    """The mean of a statistic over the classes of each domain, weighted by their shares of a standard population."""

    undefined = "A class of the standard population has no rows here, so there is no estimate"

    def __init__(self, inner: SmoothStatistic, shares: Floats) -> None:
        self.inner, self.shares, self.levels = inner, shares, len(shares) * inner.levels
        self.rows, self.weighted, self.members = inner.rows, inner.weighted, inner.members
        self.offset = inner.offset if isinstance(inner.offset, float) else inner.offset[:: len(shares)]

    def _by_class(self, totals: Floats) -> Floats:
        return totals.reshape(-1, self.inner.levels, *totals.shape[2:])

    def evaluate(self, totals: Floats) -> Floats:
        values = self.inner.evaluate(self._by_class(totals))
        # Both sums are added in one order, so that a share of 1 in every class is exactly 1.
        weighted = reduce(
            np.add, (share * values[index :: len(self.shares)] for index, share in enumerate(self.shares))
        )
        return weighted / reduce(np.add, self.shares)

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        places, slopes = self.inner.gradient(self._by_class(totals))
        count, stride = len(self.shares), self.inner.levels * totals.shape[2]
        slopes = slopes.reshape(len(totals), count, *places.shape) * self.shares[:, None, None]
        shifted = np.hstack([places + np.uint32(index * stride) for index in range(count)])
        return shifted, slopes.transpose(0, 2, 1, 3).reshape(len(totals), *shifted.shape)

    def centered(self, estimates: Floats, which: Mask) -> SmoothStatistic | None:
        inner = self.inner.centered(estimates.repeat(len(self.shares), axis=0), which.repeat(len(self.shares), axis=0))
        return inner and Standardized(inner, self.shares)
