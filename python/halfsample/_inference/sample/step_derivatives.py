"""What each weighting step tells of its derivatives, so that estimates can be linearized through it."""

from typing import TYPE_CHECKING

from halfsample._data.rows.groups import Groups
from halfsample._data.rows.indicators import indicators
from halfsample._inference.totals.table import RowTerms

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class StepDerivatives:
    """The derivatives that a batch of rows contributes. Those of several batches add up."""

    def __init__(self, units: Groups, rows: range) -> None:
        from scipy.sparse import csr_array

        # The derivatives of the weights by the multipliers of the steps so far, as rows × multipliers.
        self.slopes = csr_array((len(units.codes), 0))
        # The factor for a derivative that belongs to no row, and so must be counted in one batch alone.
        self.once = float(rows.start == 0)
        self._sums = indicators(units.codes, len(units)).T.tocsr()
        self._by_unit: list[csr_array] = []
        self._by_multiplier: list[csr_array] = []

    def extend(self, carried: "csr_array", own: "csr_array") -> None:
        """Take a step, with its weights' derivatives by the earlier multipliers and by its own."""
        from scipy.sparse import hstack

        self.slopes = hstack([carried, own], format="csr")

    def require(self, by_row: "csr_array", by_multiplier: "csr_array") -> None:
        """Add the step's equations, by their derivatives: rows × equations, and equations × multipliers."""
        self._by_unit.append(self._sums @ by_row)
        self._by_multiplier.append(by_multiplier.tocsr())

    def widened(self, matrix: "csr_array") -> "csr_array":
        """The matrix with zeros for the multipliers that have come since it was made."""
        from scipy.sparse import csr_array

        own = matrix.tocsr()
        return csr_array((own.data, own.indices, own.indptr), shape=(own.shape[0], self.slopes.shape[1]))

    def equations(self) -> tuple["csr_array", "csr_array"]:
        """The derivatives of all the steps' equations, as units × equations and as equations × multipliers."""
        from scipy.sparse import hstack, vstack

        system = vstack([self.widened(part) for part in self._by_multiplier], format="csr")
        return hstack(self._by_unit, format="csr"), system

    def of_totals(self, rows: RowTerms) -> "csr_array":
        """The derivatives of the totals by the multipliers, as (terms × slots) × multipliers."""
        from scipy.sparse import vstack

        by_slot = (indicators(rows.slots, rows.slot_count, rows.values(term)).T.tocsr() for term in rows.terms)
        return vstack([values @ self.slopes for values in by_slot], format="csr")
