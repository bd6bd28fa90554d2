"""Tests that the rows and the columns of a table are independent.

Pearson's X² = n Σ (p − e)² / e compares the cells' shares p with the products e of their margins, and ignores the
design. Rao and Scott (1981, 1984) correct it by the generalised design effects Δ of the table's k interactions:

    first order:   X² k / tr Δ, against χ² on k df;
    second order:  X² / tr Δ, against F on d = (tr Δ)² / tr Δ² and d × the design's df.

The Wald test (Koch, Freeman and Freeman 1975) asks whether the weighted counts less their expected values are all 0.
Its adjusted form multiplies F by (df − k + 1) / df, and refers it to df − k + 1 denominator df.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from halfsample._base.types import Floats, Mask
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.imputation.rubin import RubinsRules, between_deviations
from halfsample._inference.results.intervals import f_test_p

TESTS = ("pearson", "rao_scott_1", "rao_scott_2", "wald", "adjusted_wald")


class TableTest(NamedTuple):
    """What is NaN does not exist."""

    statistic: float = math.nan
    df1: float = math.nan
    df2: float = math.nan
    p_value: float = math.nan


class CellTable(NamedTuple):
    """The estimates of one domain's cells."""

    # Rows × columns × imputations, of which most designs have one.
    values: Floats
    # Rows × columns × the columns of the matrix D, of which D D′ is their sampling covariance.
    deviations: Floats

    def occupied(self) -> Mask:
        return np.asarray(self.values.any(axis=2))

    def has_empty_cells(self) -> bool:
        """Whether a cell is empty although its row and its column are not."""
        occupied = self.occupied()
        return bool((occupied.any(axis=1, keepdims=True) & occupied.any(axis=0, keepdims=True) & ~occupied).any())


def cell_tables(estimates: Estimates, shape: tuple[int, int]) -> Iterator[CellTable]:
    """The table of each domain in turn. Its deviations are NaN where it has no standard errors."""
    values = np.array([part.estimate for part in estimates.by_imputation]).T
    cell_count = shape[0] * shape[1]
    start, waiting = 0, list[Floats]()
    for block in estimates.sampling_deviations():
        deviations = np.vstack([*waiting, block]) if waiting else block
        # A block may end within a table, whose first cells then wait for the next block.
        complete = len(deviations) - len(deviations) % cell_count
        waiting = [deviations[complete:]] if complete < len(deviations) else []
        for first in range(0, complete, cell_count):
            cells = slice(start + first, start + first + cell_count)
            se = estimates.se[cells, None]
            # A domain that any imputation lacks has no table to test.
            table = np.zeros_like(values[cells]) if np.isnan(values[cells]).any() else values[cells]
            table_deviations = np.where(se > 0, deviations[first : first + cell_count], se)
            yield CellTable(table.reshape(*shape, -1), table_deviations.reshape(*shape, -1))
        start += complete


def independence(shares: CellTable, counts: CellTable, n: float, df: float, rules: RubinsRules) -> list[TableTest]:
    """One test for each of `TESTS`, on the rows and the columns that are not empty. `df` are the design's."""
    in_use = np.ix_(shares.occupied().any(axis=1), shares.occupied().any(axis=0))
    shares, counts = (CellTable(table.values[in_use], table.deviations[in_use]) for table in (shares, counts))
    p = shares.values.mean(axis=2)
    if min(p.shape) < 2 or not np.isfinite(shares.deviations).all():
        return [TableTest()] * len(TESTS)
    k = (p.shape[0] - 1) * (p.shape[1] - 1)
    expected = np.outer(p.sum(axis=1), p.sum(axis=0))
    pearson = float(n * ((p - expected) ** 2 / expected).sum())
    return [TableTest(pearson, k), *_rao_scott(shares, pearson, k, n, df, rules), *_wald(counts, k, df, rules)]


def _rao_scott(shares: CellTable, pearson: float, k: int, n: float, df: float, rules: RubinsRules) -> list[TableTest]:
    """Imputations add their own design effects, and their share of the trace reduces the df."""
    p = shares.values.mean(axis=2)
    effects = _design_effects(p, shares.deviations, n)
    pooled_df = np.array(df)
    imputations = shares.values.shape[2]
    if imputations > 1:
        between = _design_effects(p, between_deviations(shares.values.reshape(-1, imputations).T).T, n)
        effects = effects + between
        between_share = np.trace(between) / np.trace(effects)
        pooled_df = rules.df(pooled_df, between_share, (imputations - 1) / between_share**2)
    trace = np.trace(effects)
    corrected = pearson * k / trace
    first_order = TableTest()
    if df > 0 and math.isfinite(corrected):
        first_order = TableTest(corrected, k, p_value=f_test_p(corrected / k, k, math.inf))
    df1 = trace**2 / np.trace(effects @ effects)
    return [first_order, _f_test(pearson / trace, df1, df1 * float(pooled_df))]


def _design_effects(p: Floats, deviations: Floats, n: float) -> Floats:
    """Δ = (C′ P⁻¹ C / n)⁻¹ C′ P⁻¹ V P⁻¹ C, with C the interactions and P the shares. An empty cell adds nothing."""
    row_contrasts, column_contrasts = (np.eye(count)[:, 1:] - 1 / count for count in p.shape)
    interactions = np.kron(row_contrasts, column_contrasts)
    over_shares = interactions * np.where(p == 0, 0, 1 / p).reshape(-1, 1)
    srs_covariance = over_shares.T @ interactions / n
    design_deviations = over_shares.T @ deviations.reshape(p.size, -1)
    return np.linalg.pinv(srs_covariance, hermitian=True) @ (design_deviations @ design_deviations.T)


def _wald(counts: CellTable, k: int, df: float, rules: RubinsRules) -> list[TableTest]:
    if df < k:
        return [TableTest(), TableTest()]
    statistic, df2 = rules.wald(*_departures_from_independence(counts), df)
    # The adjustment is for the df of the sampling covariance, which are the design's.
    adjusted = statistic * (1 - (k - 1) / df)
    return [_f_test(statistic, k, df2), _f_test(adjusted, k, min(df2, df - k + 1))]


def _departures_from_independence(counts: CellTable) -> tuple[Floats, Floats]:
    """Nᵢⱼ − Nᵢ Nⱼ / N without the first row and column, as imputations × cells, and its linearized covariance."""

    def margins(cells: Floats) -> tuple[Floats, Floats, Floats]:
        return cells.sum(axis=1, keepdims=True), cells.sum(axis=0, keepdims=True), cells.sum(axis=(0, 1))

    rows, columns, total = margins(counts.values)
    departures = (counts.values - rows * columns / total)[1:, 1:].reshape(-1, len(total))
    rows, columns, total = margins(counts.values.mean(axis=2, keepdims=True))
    of_rows, of_columns, of_total = margins(counts.deviations)
    of_expected = rows * columns / total * (of_rows / rows + of_columns / columns - of_total / total)
    deviations = (counts.deviations - of_expected)[1:, 1:].reshape(len(departures), -1)
    return departures.T, deviations @ deviations.T


def _f_test(statistic: float, df1: float, df2: float) -> TableTest:
    if not (df2 > 0 and math.isfinite(statistic)):
        return TableTest()
    return TableTest(statistic, df1, df2, f_test_p(statistic, df1, df2))
