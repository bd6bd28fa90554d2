"""Tests that the rows and the columns of a table are independent."""

import math
from typing import NamedTuple

import numpy as np

from halfsample._base.types import Floats
from halfsample._inference.imputation.rubin import between, degrees_of_freedom, wald
from halfsample._inference.results.intervals import f_test_p
from halfsample._inference.sample.sample import Sample

TESTS = ("pearson", "rao_scott_1", "rao_scott_2", "wald", "adjusted_wald")
NAN = math.nan

# A statistic, its two degrees of freedom, and its p-value.
Test = tuple[float, float, float, float]


class CellTable(NamedTuple):
    """Both are rows × columns × a third axis."""

    # The table in each imputation, of which most designs have one.
    values: Floats
    # The deviations that give its sampling covariance.
    deviations: Floats


def independence(sample: Sample, shares: CellTable, counts: CellTable, n: float, df: float) -> list[Test]:
    """One test for each of TESTS."""

    def f_test(statistic: float, df1: float, df2: float) -> Test:
        if not (df2 > 0 and math.isfinite(statistic)):
            return NAN, NAN, NAN, NAN
        return statistic, df1, df2, f_test_p(statistic, df1, df2)

    used = np.ix_(shares.values.any(axis=(1, 2)), shares.values.any(axis=(0, 2)))
    shares, counts = (CellTable(table.values[used], table.deviations[used]) for table in (shares, counts))
    if min((cells := shares.values.mean(axis=2)).shape) < 2 or not np.isfinite(shares.deviations).all():
        return [(NAN, NAN, NAN, NAN)] * len(TESTS)
    free = (cells.shape[0] - 1) * (cells.shape[1] - 1)
    expected = np.outer(cells.sum(axis=1), cells.sum(axis=0))
    pearson = float(n * ((cells - expected) ** 2 / expected).sum())
    effects, pooled_df = _design_effects(cells, shares.deviations, n), np.array(df)
    if (count := shares.values.shape[2]) > 1:
        added = _design_effects(cells, between(shares.values.reshape(-1, count).T).T, n)
        share = np.trace(added) / np.trace(effects := effects + added)
        pooled_df = degrees_of_freedom(sample, pooled_df, share, (count - 1) / share**2)
    trace = np.trace(effects)
    first, df1 = pearson * free / trace, trace**2 / np.trace(effects @ effects)
    statistic, df2 = wald(sample, *_gaps(counts), df) if df >= free else (NAN, df)
    # The adjustment is for the df of the sampling covariance, which are the design's.
    adjustment = 1 - (free - 1) / np.float64(df)
    return [
        (pearson, free, NAN, NAN),
        (first, free, NAN, f_test_p(first / free, free, math.inf))
        if df > 0 and math.isfinite(first)
        else (NAN, NAN, NAN, NAN),
        f_test(pearson / trace, df1, df1 * float(pooled_df)),
        f_test(statistic, free, df2),
        f_test(statistic * adjustment, free, min(df2, df - free + 1)),
    ]


def _design_effects(shares: Floats, deviations: Floats, n: float) -> Floats:
    """The generalised design effects of the table's interactions (Rao and Scott 1984). An empty cell adds nothing."""
    rows, columns = (np.eye(count)[:, 1:] - 1 / count for count in shares.shape)
    interactions = np.kron(rows, columns)
    scaled = interactions * np.where(shares == 0, 0, 1 / shares).reshape(-1, 1)
    observed = scaled.T @ deviations.reshape(shares.size, -1)
    return np.linalg.pinv(scaled.T @ interactions / n, hermitian=True) @ (observed @ observed.T)


def _gaps(counts: CellTable) -> tuple[Floats, Floats]:
    """The counts less those expected, by imputation, and their covariance (Koch, Freeman and Freeman 1975)."""

    def margins(cells: Floats) -> tuple[Floats, Floats, Floats]:
        return cells.sum(axis=1, keepdims=True), cells.sum(axis=0, keepdims=True), cells.sum(axis=(0, 1))

    rows, columns, whole = margins(counts.values)
    gaps = (counts.values - rows * columns / whole)[1:, 1:].reshape(-1, len(whole))
    rows, columns, whole = margins(counts.values.mean(axis=2, keepdims=True))
    of_rows, of_columns, of_whole = margins(counts.deviations)
    moves = rows * columns / whole * (of_rows / rows + of_columns / columns - of_whole / whole)
    spread = (counts.deviations - moves)[1:, 1:].reshape(len(gaps), -1)
    return gaps.T, spread @ spread.T
