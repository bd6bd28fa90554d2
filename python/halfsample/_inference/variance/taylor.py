"""Taylor linearization (Woodruff 1971; Särndal, Swensson and Wretman 1992, sections 4.3 and 5.5).

To first order, an estimate varies as the total of its linearized variable does. With zₕᵢ for that variable's total in
PSU i of stratum h, in which nₕ PSUs were drawn with the sampling fraction fₕ,

    V = Σₕ (1 − fₕ) nₕ / (nₕ − 1) Σᵢ (zₕᵢ − z̄ₕ)(zₕᵢ − z̄ₕ)′.

Each later stage adds the same sum over its own units, times the sampling fractions of the stages above it. The kernel
is `rust/core/src/variance/taylor.rs`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from halfsample import _core
from halfsample._base.limits import FEWER_VARIABLES, check_size
from halfsample._base.progress import Progress
from halfsample._base.types import Codes, Floats, Indices
from halfsample._data.rows.frame import row_numbers
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.structure import Structure
from halfsample._inference.totals.smooth import Tabulated
from halfsample._inference.totals.table import UnitTotals, blocks
from halfsample._inference.variance.method import VarianceMethod
from halfsample._inference.variance.spread import Spread, VarianceFormula
from halfsample._inference.variance.taylor_steps import LinearizedSteps

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Taylor(VarianceMethod):
    def __str__(self) -> str:
        return "Taylor linearization"

    def last_stage(self, sample: Sample) -> int:
        return sample.structure_for("Linearization").stages_with_variance() - 1

    def spread(self, sample: Sample, tabulated: Tabulated) -> Spread:
        structure = sample.structure_for("Linearization")
        stages = kernel_stages(structure, self.last_stage(sample), structure.fractions_above())
        linearized = Linearized(self, sample, tabulated, stages)
        # Without steps the variances cost only the table's cells, which is less than the differences would.
        return linearized.compacted() if sample.steps else linearized

    def variances(self, differences: Floats) -> tuple[Floats, Codes]:
        return np.einsum("ij,ij->i", differences, differences), np.zeros(len(differences), np.uint32)

    def deviations(self, differences: Floats) -> Floats:
        return differences


class KernelStage(NamedTuple):
    """One stage's part in the variance. Its groups are the strata, or the units of the stage above."""

    # This stage's unit for each unit of the table, whose own are those of the last stage.
    units: Codes
    # The group of each of this stage's units, and the number of units in each group.
    groups: Codes
    sizes: Codes
    # Each group's 1 − f, times the sampling fractions above it.
    corrections: Floats


def kernel_stages(structure: Structure, last_stage: int, fractions_above: list[Floats]) -> list[KernelStage]:
    structure.check_lonely(last_stage + 1)
    stages = []
    for stage, draw in enumerate(structure.draws[: last_stage + 1]):
        corrections = fractions_above[stage] * (1 - draw.fractions)
        stages.append(KernelStage(structure.units_above(stage, last_stage), draw.parents, draw.sizes, corrections))
    return stages


@dataclass(frozen=True)
class Linearization:
    """The kernel's arguments for a block of domains. The kernel reads these attributes by name."""

    table: UnitTotals
    levels: int
    # The statistic's `count_terms`.
    members: Codes
    # The two arrays that the statistic's `gradient` gives.
    totals: Codes
    gradients: Floats
    # What the weighting steps add to each unit's z, as estimates × units.
    responses: Floats | None
    stages: list[KernelStage]
    lonely: str


class Linearized(Spread):
    """It keeps the totals by unit and the statistic's function of them, and works out the differences on demand."""

    def __init__(
        self, formula: VarianceFormula, sample: Sample, tabulated: Tabulated, stages: list[KernelStage]
    ) -> None:
        structure = sample.structure_for("Linearization")
        statistic = tabulated.statistic
        self.formula = formula
        self.tabulated = tabulated.without_rows()
        self.stages = stages
        self.lonely_psu = structure.lonely_psu
        self.domain_count = len(tabulated.totals)
        self.estimates_per_domain = len(statistic.count_terms)
        self.count = self.domain_count * self.estimates_per_domain
        self.steps = None
        if sample.steps:
            weighted_terms = statistic.rows.part(slice(0, statistic.rows.slot_count), statistic.weighted_terms)
            units = structure.draws[len(stages) - 1].units
            self.steps = LinearizedSteps(sample.steps, units, row_numbers(sample.frame), weighted_terms)

    def variances(self) -> tuple[Floats, Indices]:
        if self.steps:
            # Through the steps every unit has a part in every estimate, so the table's sparseness is no help.
            return super().variances()
        with Progress("Linearizing") as progress:
            variances = _core.taylor_variances(self._kernel_arguments(slice(0, self.domain_count)), progress)
        return variances, np.zeros(self.count, np.intp)

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        with Progress("Linearizing") as progress:
            for domains in self._domain_blocks():
                on_progress = progress.part(domains, self.domain_count)
                places = np.arange(domains.start * self.estimates_per_domain, domains.stop * self.estimates_per_domain)
                yield places, _core.taylor_deviations(self._kernel_arguments(domains), on_progress)

    def compacted(self) -> Spread:
        """The differences as a matrix if they are one block, and else this."""
        return self.as_matrix() if len(self._domain_blocks()) <= 1 else self

    def _domain_blocks(self) -> list[slice]:
        width = sum(len(stage.groups) for stage in self.stages)
        if self.steps:
            width += self.steps.multiplier_count
        copies = 4 if self.steps else 2
        check_size("One domain's deviations", self.estimates_per_domain, width, FEWER_VARIABLES, copies)
        return blocks(self.domain_count, self.estimates_per_domain * width)

    def _kernel_arguments(self, domains: slice) -> Linearization:
        statistic = self.tabulated.statistic
        with np.errstate(all="ignore"):
            totals, gradients = statistic.gradient(self.tabulated.totals[domains])
        responses = self.steps.unit_effects(self._sparse_gradients(domains, totals, gradients)) if self.steps else None
        table = self.tabulated.table.part(self.tabulated.slots(domains))
        return Linearization(
            table, statistic.levels, statistic.count_terms, totals, gradients, responses, self.stages, self.lonely_psu
        )

    def _sparse_gradients(self, domains: slice, totals: Codes, gradients: Floats) -> "csr_array":
        """Some domains' gradients as one matrix of estimates × totals, with the totals by term and then by slot."""
        from scipy.sparse import csr_array

        statistic = self.tabulated.statistic
        slot_count = statistic.rows.slot_count
        levels, terms = np.divmod(totals.astype(np.intp), len(statistic.rows.terms))
        slots = np.arange(domains.start, domains.stop)[:, None, None] * statistic.levels + levels
        columns = (terms * slot_count + slots).ravel()
        entries = np.where(np.isfinite(gradients), gradients, 0).ravel()
        row_starts = np.arange(0, gradients.size + 1, gradients.shape[2])
        shape = (len(row_starts) - 1, statistic.weighted_terms * slot_count)
        return csr_array((entries, columns, row_starts), shape=shape)
