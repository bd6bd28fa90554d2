"""Degrees of freedom: the PSUs that hold rows of an estimate, less their strata (Korn and Graubard 1999).

They are at most what the variance method can give, and the user's own `df` takes the place of both.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from halfsample import _core
from halfsample._base.types import NO_CODE, Codes, Floats, Indices, Mask
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.smooth import Tabulated
from halfsample._inference.variance.method import VarianceMethod

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Given a group for each PSU, it tells for each estimate how many groups hold its rows.
GroupCounter = Callable[[Codes], Floats]


@dataclass(frozen=True)
class DfRule:
    """All that a design says about degrees of freedom."""

    # The stratum of each PSU, or None where supplied replicate weights hide them.
    strata: Codes | None
    # The degrees of freedom that the user set.
    fixed: float | None
    # As the variance method has them.
    max_df: float
    shared_columns: Codes | None

    @classmethod
    def of(cls, sample: Sample, method: VarianceMethod) -> "DfRule":
        strata = sample.structure.first.parents if sample.structure else None
        return cls(strata, sample.df, method.max_df, method.shared_columns)

    def df(self, estimate_count: int, count_groups: GroupCounter) -> Floats:
        if self.fixed is not None:
            return np.full(estimate_count, self.fixed)
        if self.strata is None:
            return np.full(estimate_count, float(self.max_df))
        each_psu = np.arange(len(self.strata), dtype=np.uint32)
        df = count_groups(each_psu) - count_groups(self.strata)
        if self.shared_columns is not None:
            df = np.minimum(df, count_groups(self.shared_columns))
        return np.minimum(df, self.max_df)


def design_df(sample: Sample, method: VarianceMethod) -> float:
    """The degrees of freedom of an estimate that has rows in every PSU."""
    if sample.df is not None:
        return sample.df
    return float(min(sample.structure.df, method.max_df) if sample.structure else method.max_df)


@dataclass(frozen=True)
class Membership:
    """Which PSUs hold the rows of each estimate. A result keeps it, to find the df of its contrasts."""

    rule: DfRule
    # Makes a sparse matrix of estimates × PSUs, which is positive where the PSU holds rows of the estimate. Few results
    # need it, so it is made on demand.
    matrix: Callable[[], "csr_array"]

    @classmethod
    def unknown(cls) -> "Membership":
        return cls(DfRule(strata=None, fixed=None, max_df=0, shared_columns=None), _unknown_matrix)

    def df(self) -> Floats:
        matrix = self.matrix()
        rows, psus = matrix.nonzero()
        estimates = rows.astype(np.uint32)

        def count_groups(groups: Codes) -> Floats:
            group_count = int(groups[groups != NO_CODE].max(initial=0)) + 1
            _, distinct_pairs = _core.nest(estimates, groups[psus], group_count)
            return np.bincount(estimates[distinct_pairs], minlength=matrix.shape[0]).astype(np.float64)

        return self.rule.df(matrix.shape[0], count_groups)

    def of_combinations(self, coefficients: "csr_array") -> "Membership":
        """A combination has the PSUs of every estimate for which it stores a coefficient, even one of 0."""
        involved = coefficients.copy()
        involved.data[:] = 1
        return Membership(self.rule, (involved @ self.matrix()).copy)

    def take(self, places: Indices) -> "Membership":
        """That of the estimates at `places`. The place −1 stands for an estimate with no rows."""
        return join_memberships([self], places)


def _unknown_matrix() -> NoReturn:
    raise TypeError("These estimates have kept no record of their PSUs.")


def join_memberships(parts: Sequence[Membership], places: Indices) -> Membership:
    """That of the estimates at `places` among those of all the parts, one part after another."""
    return Membership(parts[0].rule, partial(_stacked_rows, [part.matrix for part in parts], places))


def _stacked_rows(matrices: list[Callable[[], "csr_array"]], places: Indices) -> "csr_array":
    from scipy.sparse import csr_array, vstack

    made = [matrix() for matrix in matrices]
    empty_last_row = csr_array((1, made[0].shape[1]))
    return vstack([*made, empty_last_row], format="csr")[places]


class SampleSizes:
    """The rows, PSUs and strata that each estimate of a statistic rests on, from the terms that count its rows."""

    def __init__(self, sample: Sample, method: VarianceMethod, tabulated: Tabulated) -> None:
        self._structure = sample.structure
        self._last_stage = method.last_stage(sample)
        self._tabulated = tabulated
        if sample.structure:
            self._psu_of_unit = sample.structure.units_above(0, self._last_stage)
        else:
            # A design with supplied replicates is tabulated as a single unit.
            self._psu_of_unit = np.zeros(1, np.uint32)
        matrix = partial(_membership_matrix, tabulated.without_rows(), self._psu_of_unit)
        self.membership = Membership(DfRule.of(sample, method), matrix)
        # The rows that have a value and a non-zero weight.
        self.n: Floats = tabulated.totals.sum(axis=1)[:, tabulated.statistic.count_terms].ravel()

    def df(self) -> Floats:
        return np.where(self.n > 0, self.membership.rule.df(len(self.n), self._count_groups_of_psus), 0)

    def count_strata(self, among: Mask) -> Floats:
        """How many of the strata `among` hold rows of each estimate."""
        strata = self.membership.rule.strata
        assert strata is not None
        return self._count_groups_of_psus(np.where(among[strata], strata, NO_CODE))

    def drawn_as_one_unit(self) -> Mask:
        """Whether all the rows of each estimate came into the sample by a single draw, as those of one PSU did."""
        if self._structure is None:
            return self.n == 1
        return self._count_groups(self._structure.first_sampled_units(self._last_stage)) == 1

    def _count_groups_of_psus(self, groups: Codes) -> Floats:
        return self._count_groups(groups[self._psu_of_unit] if self._last_stage else groups)

    def _count_groups(self, groups: Codes) -> Floats:
        """`groups` has a group for each unit of the table."""
        statistic = self._tabulated.statistic
        return self._tabulated.table.count_groups(statistic.levels, statistic.count_terms, groups).ravel()


def _membership_matrix(tabulated: Tabulated, psu_of_unit: Codes) -> "csr_array":
    from scipy.sparse import csr_array

    statistic, table = tabulated.statistic, tabulated.table
    estimates_per_domain = len(statistic.count_terms)
    domain_count = len(tabulated.totals)
    domain_of_cell = np.repeat(np.arange(domain_count), np.diff(table.starts[:: statistic.levels]))
    cells, estimates = np.nonzero((table.values > 0)[:, statistic.count_terms])
    rows = domain_of_cell[cells] * estimates_per_domain + estimates
    psus = psu_of_unit[table.units[cells]]
    shape = (domain_count * estimates_per_domain, int(psu_of_unit.max()) + 1)
    return csr_array((np.ones(len(cells)), (rows, psus)), shape=shape)
