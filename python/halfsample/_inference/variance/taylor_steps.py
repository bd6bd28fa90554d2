"""Linearization of the weighting steps.

Let the design weights of one sampled unit grow by a small share. Its final weights grow by that share, and every
step's multipliers move to keep its equations true, which changes the weights of all rows. For one calibration, the
sum of the two effects on a total is the unit's total of the calibration residuals.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from halfsample._base.types import Floats
from halfsample._data.rows.groups import Groups
from halfsample._data.rows.streaming import sum_batches
from halfsample._inference.sample.step import SolvedStep
from halfsample._inference.sample.step_derivatives import StepDerivatives
from halfsample._inference.totals.table import RowTerms

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import SuperLU


def _derivatives(steps: Sequence[SolvedStep], units: Groups, places: range, rows: RowTerms) -> tuple["csr_array", ...]:
    tangent = StepDerivatives(units, places)
    for solved in steps:
        solved.step.linearize(tangent, solved)
    return *tangent.equations(), tangent.of_totals(rows)


class Adjustment:
    """How some totals respond to each sampled unit through the multipliers of the steps."""

    def __init__(self, steps: Sequence[SolvedStep], units: Groups, places: range, rows: RowTerms) -> None:
        # `slopes` is (terms × slots) × multipliers.
        self._imbalances, system, self.slopes = sum_batches(_derivatives, steps, units, places, rows, width=32)
        self._system = system.T.tocsc()

    def responses(self, slopes: "csr_array") -> Floats:
        """From estimates' derivatives by the multipliers to how they respond through those, as estimates × units."""
        wanted = slopes.toarray().T
        found = self._factors.solve(wanted)
        for _ in range(2):
            found += self._factors.solve(wanted - self._system @ found)
        return -(self._imbalances @ found).T

    @cached_property
    def _factors(self) -> "SuperLU":
        """Redundant controls make the system singular. A slight ridge mends that, and refinement undoes its bias."""
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        diagonal = self._system.diagonal()
        ridge = diags_array(np.where(diagonal == 0, 1, 1e-12 * diagonal))
        return splu((self._system + ridge).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
