"""The derivatives of a chain of weighting steps, from which estimates are linearized through those steps.

Let λ be the multipliers of all the steps, and multiply the design weights of sampled unit k by a_k. The multipliers
solve the steps' equations G(λ, a) = 0, and the final weights are a_k w(λ). By the implicit function theorem, a weighted
total t has this derivative at a = 1, which is the unit's linearized value:

    dt/da_k = t_k − (∂t/∂λ) (∂G/∂λ)⁻¹ (∂G/∂a_k)

Here t_k is the unit's part of t. This is the method of estimating equations (Binder 1983). Each step in turn adds its
part of the three matrices to a `StepDerivatives`, and `variance/taylor_steps.py` solves the system.
"""

from typing import TYPE_CHECKING

from halfsample._data.rows.groups import Groups
from halfsample._data.rows.indicators import indicators
from halfsample._inference.totals.table import RowTerms

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class StepDerivatives:
    """The part of each derivative that comes from one batch of rows. The parts of all the batches add up."""

    def __init__(self, units: Groups, rows: range) -> None:
        from scipy.sparse import csr_array

        # ∂w/∂λ for the weights after the steps so far, as rows × multipliers.
        self.of_weights = csr_array((len(units.codes), 0))
        # A derivative that is not a sum over rows is added in the first batch only, so that it counts once.
        self.is_first_batch = rows.start == 0
        # Units × rows. Multiplying by it sums the rows of each unit.
        self._unit_members = indicators(units.codes, len(units)).T.tocsr()
        # One block of ∂G/∂a and one of ∂G/∂λ for each step that has equations.
        self._equations_by_unit: list[csr_array] = []
        self._equations_by_multiplier: list[csr_array] = []

    def add_multipliers(self, by_earlier: "csr_array", by_new: "csr_array") -> None:
        """Move past a step, given the derivatives of its weights by the earlier multipliers and by its new ones."""
        from scipy.sparse import hstack

        self.of_weights = hstack([by_earlier, by_new], format="csr")

    def add_equations(self, by_row: "csr_array", by_multiplier: "csr_array") -> None:
        """Add the derivatives of a step's equations.

        `by_row` is rows × equations: each row's part of ∂G/∂a. `by_multiplier` is ∂G/∂λ, as equations × the
        multipliers of this step and the earlier ones.
        """
        self._equations_by_unit.append(self._unit_members @ by_row)
        self._equations_by_multiplier.append(by_multiplier.tocsr())

    def pad_columns(self, by_multiplier: "csr_array") -> "csr_array":
        """The matrix with a column of zeros for each multiplier that has been added since it was made."""
        from scipy.sparse import csr_array

        matrix = by_multiplier.tocsr()
        shape = (matrix.shape[0], self.of_weights.shape[1])
        return csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)

    def equations(self) -> tuple["csr_array", "csr_array"]:
        """∂G/∂a as units × equations, and ∂G/∂λ as equations × multipliers."""
        from scipy.sparse import hstack, vstack

        by_multiplier = vstack([self.pad_columns(block) for block in self._equations_by_multiplier], format="csr")
        return hstack(self._equations_by_unit, format="csr"), by_multiplier

    def of_totals(self, rows: RowTerms) -> "csr_array":
        """∂t/∂λ = Σ y ∂w/∂λ for the total of each term y in each slot, as (terms × slots) × multipliers."""
        from scipy.sparse import vstack

        blocks = []
        for term in rows.terms:
            values_by_slot = indicators(rows.slots, rows.slot_count, rows.values(term)).T.tocsr()
            blocks.append(values_by_slot @ self.of_weights)
        return vstack(blocks, format="csr")
