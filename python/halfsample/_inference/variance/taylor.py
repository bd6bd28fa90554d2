"""Taylor linearization."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from halfsample import _core
from halfsample._base.limits import FEWER_VARIABLES, check_size
from halfsample._base.progress import Progress
from halfsample._base.types import Codes, Floats, Indices
from halfsample._data.rows.frame import row_numbers
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.smooth import Tabulated
from halfsample._inference.totals.table import UnitTotals, blocks
from halfsample._inference.variance.method import Spread, VarianceMethod
from halfsample._inference.variance.taylor_steps import Adjustment

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Taylor(VarianceMethod):
    def __str__(self) -> str:
        return "Taylor linearization"

    def stage(self, sample: Sample) -> int:
        return sample.structure_for("Linearization").varying_stages() - 1

    def spread(self, sample: Sample, tabulated: Tabulated) -> Spread:
        return Linearized(self, sample, tabulated)

    def variances(self, differences: Floats) -> tuple[Floats, Codes]:
        return np.einsum("ij,ij->i", differences, differences), np.zeros(len(differences), np.uint32)

    def deviations(self, differences: Floats) -> Floats:
        return differences


@dataclass(frozen=True)
class Linearization:
    """The kernel's arguments, as `rust/core/src/variance/taylor.rs` describes them."""

    table: UnitTotals
    levels: int
    members: Codes
    totals: Codes
    gradients: Floats
    responses: Floats | None
    stages: list[tuple[Codes, Codes, Codes, Floats]]
    lonely: str


class Linearized(Spread):
    def __init__(self, method: Taylor, sample: Sample, tabulated: Tabulated) -> None:
        structure, last = sample.structure_for("Linearization"), method.stage(sample)
        structure.check_lonely(last + 1)
        self.method, self.tabulated, self.lonely = method, tabulated, structure.lonely_psu
        self.stages = [
            (structure.units_above(stage, last), draw.parents, draw.sizes, reach * (1 - draw.fractions))
            for stage, (draw, reach) in enumerate(
                zip(structure.draws[: last + 1], structure.fractions_above(), strict=False)
            )
        ]
        self.domains, self.width = len(tabulated.totals), len(tabulated.statistic.members)
        self.count = self.domains * self.width
        self.adjustment = None
        if sample.steps:
            rows = tabulated.statistic.rows
            weighted = rows.part(slice(0, rows.slot_count), tabulated.statistic.weighted)
            self.adjustment = Adjustment(sample.steps, structure.draws[last].units, row_numbers(sample.frame), weighted)
            self.slopes = self.adjustment.slopes

    def _linearize(self, domains: slice) -> Linearization:
        statistic, table = self.tabulated.statistic, self.tabulated.table.part(self.tabulated.slots(domains))
        with np.errstate(all="ignore"):
            totals, gradients = statistic.gradient(self.tabulated.totals[domains])
        responses = self.adjustment.responses(self._chained(domains, totals, gradients)) if self.adjustment else None
        return Linearization(
            table, statistic.levels, statistic.members, totals, gradients, responses, self.stages, self.lonely
        )

    def _chained(self, domains: slice, totals: Codes, gradients: Floats) -> "csr_array":
        """The derivatives of some domains' estimates by the multipliers of the weighting steps."""
        from scipy.sparse import csr_array

        statistic = self.tabulated.statistic
        levels, terms = np.divmod(totals.astype(np.intp), len(statistic.rows.terms))
        slots = np.arange(domains.start, domains.stop)[:, None, None] * statistic.levels + levels
        starts = np.arange(0, gradients.size + 1, gradients.shape[2])
        entries = np.where(np.isfinite(gradients), gradients, 0).ravel()
        places = (terms * statistic.rows.slot_count + slots).ravel()
        return csr_array((entries, places, starts), shape=(len(starts) - 1, self.slopes.shape[0])) @ self.slopes

    def variances(self) -> tuple[Floats, Indices]:
        if self.adjustment:
            # Through the weights every unit has a part in every estimate, so the work goes by blocks.
            return super().variances()
        with Progress("Linearizing") as progress:
            variances = _core.taylor_variances(self._linearize(slice(0, self.domains)), progress)
        return variances, np.zeros(self.count, np.intp)

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        units = sum(len(parents) for _, parents, _, _ in self.stages)
        units += self.slopes.shape[1] if self.adjustment else 0
        check_size("One domain's deviations", self.width, units, FEWER_VARIABLES, copies=4 if self.adjustment else 2)
        with Progress("Linearizing") as progress:
            for domains in blocks(self.domains, self.width * units):
                deviations = _core.taylor_deviations(self._linearize(domains), progress.part(domains, self.domains))
                yield np.arange(domains.start * self.width, domains.stop * self.width), deviations
