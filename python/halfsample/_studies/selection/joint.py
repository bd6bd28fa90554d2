"""The joint inclusion probabilities of Sampford's design (Sampford 1967, Biometrika 54).

Within a stratum whose inclusion probabilities π add up to n, the design gives a sample s of n units the probability

    p(s) ∝ Σ_{k in s} (1 − π_k) × Π_{k in s} π_k × Π_{k not in s} (1 − π_k).

The joint probability π_ij is the sum of p(s) over the samples that hold both i and j. Such sums are coefficients of
polynomials in a variable x whose power counts the units drawn. Write

    a_k = 1 − π_k + π_k x,    d_k = π_k x / a_k,    A = Π_k a_k,    B = Σ_k (1 − π_k) d_k,

and [xⁿ] for the coefficient of xⁿ. The sum over all samples is [xⁿ] A B, and so

    π_ij = [xⁿ] A d_i d_j (B + (1 − π_i)(1 − d_i) + (1 − π_j)(1 − d_j)) / [xⁿ] A B.

The coefficient [xⁿ] f is the mean of f(x) / xⁿ over M evenly spaced points of the unit circle, which is a discrete
Fourier transform. That mean also takes in the coefficients of the powers n ± M, n ± 2M and so on. But the coefficients
of A are the distribution of the size of a Poisson sample, which has mean n and variance σ² = Σ π_k (1 − π_k). With M
many times σ, those other coefficients are smaller than rounding error.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from halfsample._base.types import Floats
from halfsample._inference.totals.table import blocks

Complexes = NDArray[np.complex128]

# Besides x = 1, the points come in conjugate pairs: this many, and this many more for each unit of σ. So M > 30 + 12σ.
_LEAST_PAIRS = 15
_PAIRS_PER_SIGMA = 6
# At the angle θ, |A| is at most exp(−σ² (1 − cos θ)). A point where this exponent is beyond the limit adds less than
# exp(−45), or 3e-20, and is left out. That leaves a few dozen points, however large the stratum.
_NEGLIGIBLE_EXPONENT = 45
# The numbers that are budgeted for each unit and point, in the temporary complex arrays of a block of units.
_VALUES_PER_POINT = 8


@dataclass(frozen=True)
class SampfordPolynomials:
    """A stratum's polynomials A and B, evaluated at points on the upper half of the unit circle."""

    points: Complexes
    # B at each point.
    sums: Complexes
    # A / xⁿ at each point, scaled so that the real part of Σ products × f is [xⁿ] A f / [xⁿ] A B.
    products: Complexes

    @classmethod
    def of(cls, stratum_probabilities: Floats) -> "SampfordPolynomials":
        """Evaluate them from the inclusion probabilities of all the stratum's units. Certainty units play no part."""
        probabilities = stratum_probabilities[stratum_probabilities < 1]
        sample_size = round(probabilities.sum())
        size_variance = float(probabilities @ (1 - probabilities))

        # M is odd so that x = −1 is not among the points. There a_k would be 0 for a unit with π_k = 1/2.
        pairs = _LEAST_PAIRS + math.ceil(_PAIRS_PER_SIGMA * math.sqrt(size_variance))
        angles = 2 * np.pi * np.arange(pairs + 1) / (2 * pairs + 1)
        angles = angles[size_variance * (1 - np.cos(angles)) < _NEGLIGIBLE_EXPONENT]
        points = np.exp(1j * angles)

        # A point and its conjugate give conjugate values, so each point but x = 1 counts twice, by its real part.
        multiplicities = np.where(points == 1, 1, 2)
        products = multiplicities * points**-sample_size
        sums = np.zeros_like(points)
        for block in blocks(len(probabilities), _VALUES_PER_POINT * len(points)):
            pi = probabilities[block, None]
            a = 1 - pi + pi * points
            sums = sums + points * (pi * (1 - pi) / a).sum(axis=0)
            products = products * a.prod(axis=0)
        return cls(points, sums, products / (products @ sums).real)

    def joint_probabilities(self, probabilities: Floats) -> Floats:
        """The matrix of π_ij for some of the stratum's units, none of them certain. Its diagonal has no meaning."""
        pi = probabilities[:, None]
        d = pi * self.points / (1 - pi + pi * self.points)
        # The formula is symmetric in i and j. This is the half with the term in i, and its transpose is the other.
        half = ((self.products * d * (self.sums / 2 + (1 - pi) * (1 - d))) @ d.T).real
        return half + half.T
