"""The probabilities that two units are both in a sample of Sampford's design.

That design weights each Poisson sample of n units by its sum of 1 − π. With a = 1 − π + πx for each unit, such sums
over samples are coefficients of polynomials in x, and a few points on the unit circle give them to rounding error.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from halfsample._base.types import Floats
from halfsample._inference.totals.table import blocks

Complexes = NDArray[np.complex128]


@dataclass(frozen=True)
class Transform:
    """At each point x, Σ π (1 − π) x / a, and Π a / xⁿ over the sum for all samples."""

    points: Complexes
    sums: Complexes
    products: Complexes

    @classmethod
    def of(cls, probabilities: Floats) -> "Transform":
        """From all the units of a group. Those that are certain play no part."""
        chances = probabilities[probabilities < 1]
        variance = float(chances @ (1 - chances))
        # The points come in conjugate pairs. Their number is odd, so that a is never 0.
        pairs = 15 + math.ceil(6 * math.sqrt(variance))
        angles = 2 * np.pi * np.arange(pairs + 1) / (2 * pairs + 1)
        points = np.exp(1j * angles[variance * (1 - np.cos(angles)) < 45])
        sums, products = np.zeros_like(points), np.where(points == 1, 1, 2) * points ** -round(chances.sum())
        for block in blocks(len(chances), 8 * len(points)):
            own = chances[block, None]
            factors = 1 - own + own * points
            sums, products = sums + points * (own * (1 - own) / factors).sum(axis=0), products * factors.prod(axis=0)
        return cls(points, sums, products / (products @ sums).real)

    def joint(self, probabilities: Floats) -> Floats:
        """The matrix for some units that are not certain. Its diagonal has no meaning."""
        own = probabilities[:, None]
        drawn = own * self.points / (1 - own + own * self.points)
        half = ((self.products * drawn * (self.sums / 2 + (1 - own) * (1 - drawn))) @ drawn.T).real
        return half + half.T
