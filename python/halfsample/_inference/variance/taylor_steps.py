"""Linearization of the weighting steps (Deville 1999; Demnati and Rao 2004).

Let the design weights of one sampled unit grow by a small share. Its final weights grow by that share, and every
step's multipliers move to keep its equations true, which changes the weights of all rows. For one calibration, the
sum of the two effects on a total is the unit's total of the calibration residuals.

This file gives the second effect. Let g(λ) = 0 be the equations of all the steps in their multipliers λ, with
J = ∂g/∂λ, and let gᵢ be the change in g when unit i grows. Then λ moves by −J⁻¹ gᵢ, and an estimate θ by

    −(∂θ/∂λ) J⁻¹ gᵢ.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from halfsample._base.types import Floats
from halfsample._data.batches.streaming import sum_batches
from halfsample._data.rows.groups import Groups
from halfsample._inference.sample.step import SolvedStep
from halfsample._inference.sample.step_derivatives import StepDerivatives
from halfsample._inference.totals.table import RowTerms

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import SuperLU

# Redundant controls make J singular. This share is added to its diagonal, and iterative refinement undoes the bias.
_RIDGE = 1e-12
_REFINEMENTS = 2
# About how many numbers the derivatives hold for each row, which sets the length of a batch.
_VALUES_PER_ROW = 32


class LinearizedSteps:
    """How the totals of some terms respond to each sampled unit through the multipliers of the steps."""

    def __init__(self, steps: Sequence[SolvedStep], units: Groups, row_numbers: range, rows: RowTerms) -> None:
        equations_by_unit, jacobian, totals_by_multiplier = sum_batches(
            _derivatives_of_batch, steps, units, row_numbers, rows, width=_VALUES_PER_ROW
        )
        # The gᵢ as units × equations; J′; and the derivatives of the totals, as (terms × slots) × multipliers.
        self._equations_by_unit = equations_by_unit
        self._transposed_jacobian = jacobian.T.tocsc()
        self._totals_by_multiplier = totals_by_multiplier
        self.multiplier_count: int = totals_by_multiplier.shape[1]

    def __getstate__(self) -> dict[str, object]:
        """scipy's factorization cannot be pickled, so a copy makes it again."""
        return {name: value for name, value in vars(self).items() if name != "_factorization"}

    def unit_effects(self, gradients: "csr_array") -> Floats:
        """−(∂θ/∂λ) J⁻¹ gᵢ as estimates × units, from the estimates' derivatives by the totals."""
        by_multiplier = (gradients @ self._totals_by_multiplier).toarray().T
        solution = self._factorization.solve(by_multiplier)
        for _ in range(_REFINEMENTS):
            solution += self._factorization.solve(by_multiplier - self._transposed_jacobian @ solution)
        return -(self._equations_by_unit @ solution).T

    @cached_property
    def _factorization(self) -> "SuperLU":
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        diagonal = self._transposed_jacobian.diagonal()
        ridge = diags_array(np.where(diagonal == 0, 1, _RIDGE * diagonal))
        return splu((self._transposed_jacobian + ridge).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)


def _derivatives_of_batch(
    steps: Sequence[SolvedStep], units: Groups, row_numbers: range, rows: RowTerms
) -> tuple["csr_array", ...]:
    derivatives = StepDerivatives(units, row_numbers)
    for solved in steps:
        solved.step.linearize(derivatives, solved)
    return *derivatives.equations(), derivatives.of_totals(rows)
