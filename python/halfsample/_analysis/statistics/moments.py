"""Variances, covariances and correlations."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np
import polars as pl

from halfsample._base.types import Codes, Floats
from halfsample._data.rows.groups import Groups
from halfsample._inference.totals.derivatives import complex_step
from halfsample._inference.totals.ratios import by_row
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.totals.table import Terms, tabulate

# From covariance matrices, as variables × variables × domains × replicates, to domains × replicates.
Measure = Callable[[Floats], Floats]


class Moments(SmoothStatistic):
    """A function of the covariance matrix of some variables, over the rows that have them all.

    The variables are taken about their means, which keeps the digits, and scaled so that each
    variance has the factor n / (n − 1).
    """

    undefined = "There is only one row, or a variable does not vary, so there is no estimate"
    least_rows = 2

    def __init__(self, columns: Sequence[pl.Series], domains: Groups, weight: pl.Series, measure: Measure) -> None:
        every, self.measure = range(len(columns)), measure
        terms = Terms(columns)
        places = [
            terms.add(within=every),
            terms.add(within=every, counts=True),
            *(terms.add(i, within=every) for i in every),
        ]
        weights, n, *sums = tabulate(terms.rows(domains.codes, len(domains)), weight).totals[:, places].T
        with np.errstate(all="ignore"):
            scale = by_row(np.sqrt(n / np.maximum(n - 1, 1)), domains)
            means = [by_row(total / weights, domains) for total in sums]
        terms = Terms([(one.cast(pl.Float64) - mean) * scale for one, mean in zip(columns, means, strict=True)])
        terms.add(within=every)
        self.sums = np.array([terms.add(i, within=every) for i in every])
        self.products = np.empty((len(columns), len(columns)), np.intp)
        for i, j in combinations_with_replacement(every, 2):
            self.products[i, j] = self.products[j, i] = terms.add(i, j, within=every)
        self.weighted = len(terms)
        self.members = np.array([terms.add(within=every, counts=True)], np.uint32)
        self.rows = terms.rows(domains.codes, len(domains))

    def evaluate(self, totals: Floats) -> Floats:
        moments = np.moveaxis(totals[:, 0] / totals[:, 0, :1], 1, 0)
        means, products = moments[self.sums], moments[self.products]
        matrix = products - means[:, None] * means[None, :]
        # A constant has no variance, and no covariance with anything, but for rounding.
        varies = np.abs(np.einsum("ii...->i...", matrix)) > 1e-12 * np.abs(np.einsum("ii...->i...", products))
        return self.measure(matrix * (varies[:, None] & varies[None, :]))[:, None]

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        slopes = complex_step(lambda trials: self.evaluate(trials[:, None]), totals[:, 0, : self.weighted])
        return np.arange(self.weighted, dtype=np.uint32)[None], slopes


def covariance(matrix: Floats) -> Floats:
    """That of the first variable with the last, which may be itself."""
    return matrix[0, -1]


def standard_deviation(matrix: Floats) -> Floats:
    return np.sqrt(matrix[0, 0])


def correlation(matrix: Floats) -> Floats:
    """That of the first two variables, given the others."""
    left = _unexplained(matrix, 2)
    return left[0, 1] / np.sqrt(left[0, 0] * left[1, 1])


def multiple_correlation(matrix: Floats) -> Floats:
    """That of the first variable with the others."""
    return np.sqrt(1 - _unexplained(matrix, 1)[0, 0] / matrix[0, 0])


def _unexplained(matrix: Floats, count: int) -> Floats:
    """The covariances of the first `count` variables after regression on the others, which may be collinear."""
    sizes = np.abs(np.einsum("ii...->i...", matrix))
    for last in range(len(matrix) - 1, count - 1, -1):
        pivot, column = matrix[last, last], matrix[:last, last]
        matrix = matrix[:last, :last] - np.where(pivot != 0, column[:, None] * column[None, :] / pivot, 0)
        varies = np.abs(np.einsum("ii...->i...", matrix)) > 1e-11 * sizes[:last]
        matrix = matrix * (varies[:, None] & varies[None, :])
    return matrix
