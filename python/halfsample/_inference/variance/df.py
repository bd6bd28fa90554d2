"""Which PSUs and strata hold the rows of each estimate, and the degrees of freedom that follow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from halfsample import _core
from halfsample._base.types import NO_CODE, Codes, Floats, Mask
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.structure import Structure
from halfsample._inference.totals.smooth import Tabulated
from halfsample._inference.variance.method import VarianceMethod

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Makes a sparse matrix of estimates × PSUs, which is positive where the PSU holds rows of the estimate.
Cover = Callable[[], "csr_array"]

# A design with supplied replicates is tabulated as a single unit.
_ONE_UNIT = np.zeros(1, np.uint32)


def degrees_of_freedom(sample: Sample, method: VarianceMethod, free: Floats) -> Floats:
    """`free` is the PSUs less the strata, where the design has them."""
    if sample.df is not None:
        return np.full(free.shape, sample.df)
    return np.minimum(free, method.max_df) if sample.structure else np.full(free.shape, float(method.max_df))


def design_df(sample: Sample, method: VarianceMethod) -> float:
    return float(degrees_of_freedom(sample, method, np.array([sample.structure.df if sample.structure else 0.0]))[0])


def df_of_cover(sample: Sample, method: VarianceMethod, cover: "csr_array") -> Floats:
    rows, psus = cover.nonzero()
    estimates = rows.astype(np.uint32)

    def held(groups: Codes) -> Floats:
        _, pairs = _core.nest(estimates, groups[psus], int(groups[groups != NO_CODE].max(initial=0)) + 1)
        return np.bincount(estimates[pairs], minlength=cover.shape[0]).astype(np.float64)

    return _df_held(sample, method, held) if sample.structure else degrees_of_freedom(sample, method, held(_ONE_UNIT))


def _df_held(sample: Sample, method: VarianceMethod, held: Callable[[Codes], Floats]) -> Floats:
    """`held` counts, for each estimate, the groups of PSUs that hold its rows."""
    strata = sample.structure_for("Counting PSUs").first.parents
    free = held(np.arange(len(strata), dtype=np.uint32)) - held(strata)
    return degrees_of_freedom(
        sample, method, free if method.shared_columns is None else np.minimum(free, held(method.shared_columns))
    )


@dataclass(frozen=True)
class Coverage:
    sample: Sample
    method: VarianceMethod
    tabulated: Tabulated

    def counts(self) -> tuple[Floats, Floats, Mask]:
        """For each estimate its rows, its df, and whether all its rows were drawn as one unit."""
        statistic, structure = self.tabulated.statistic, self.sample.structure
        rows = self.tabulated.totals.sum(axis=1)[:, statistic.members].ravel()
        if structure is None:
            return rows, degrees_of_freedom(self.sample, self.method, rows) * (rows > 0), rows == 1
        last = self.method.stage(self.sample)
        psus = structure.units_above(0, last)
        df = _df_held(self.sample, self.method, lambda groups: self._held(groups[psus] if last else groups))
        return rows, np.where(rows > 0, df, 0), self._held(_first_sampled(structure, last) if last else psus) == 1

    def strata_held(self, among: Mask) -> Floats:
        """For each estimate, how many of some strata hold its rows."""
        structure = self.sample.structure_for("Counting strata")
        strata = structure.first.parents[structure.units_above(0, self.method.stage(self.sample))]
        return self._held(np.where(among[strata], strata, NO_CODE))

    def _held(self, groups: Codes) -> Floats:
        """For each estimate, how many groups of the table's units hold its rows."""
        statistic = self.tabulated.statistic
        return self.tabulated.table.groups_holding(statistic.levels, statistic.members, groups).ravel()

    def __call__(self) -> "csr_array":
        from scipy.sparse import csr_array

        statistic, table, structure = self.tabulated.statistic, self.tabulated.table, self.sample.structure
        width, domain_count = len(statistic.members), len(self.tabulated.totals)
        psus = structure.units_above(0, self.method.stage(self.sample)) if structure else _ONE_UNIT
        domains = np.repeat(np.arange(domain_count), np.diff(table.starts[:: statistic.levels]))
        cells, estimates = np.nonzero((table.values > 0)[:, statistic.members])
        places = (domains[cells] * width + estimates, psus[table.units[cells]])
        return csr_array((np.ones(len(cells)), places), shape=(domain_count * width, int(psus.max()) + 1))


def _first_sampled(structure: Structure, last: int) -> Codes:
    """For each unit of the last stage, a code for the highest unit above it that was not taken with certainty."""
    codes = np.arange(len(structure.draws[last].units))
    for stage in range(last - 1, -1, -1):
        draw, units = structure.draws[stage], structure.units_above(stage, last)
        sampled = draw.fractions[draw.parents[units]] < 1
        codes = np.where(sampled, units.astype(np.intp) + (stage + 1) * len(codes), codes)
    return np.unique(codes, return_inverse=True)[1].astype(np.uint32)
