"""Solving for factors that meet totals, and saying why when there are none."""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.limits import check_size
from halfsample._base.progress import Progress
from halfsample._base.types import Codes, Floats
from halfsample._inference.sample.step import UNBOUNDED, CurrentWeights, FactorModel, Solution, Span, weight_factors
from halfsample._weighting.controls import TOLERANCE
from halfsample._weighting.feasibility import rounded_outward, tightest


@dataclass(frozen=True)
class Equations:
    model: FactorModel
    current: CurrentWeights
    # Sets × controls, or one row for all.
    totals: Floats
    names: list[str]

    def solve(self) -> Solution:
        check_size(
            "The multipliers", self.current.count, self.model.controls, "Use fewer replicates or controls.", copies=5
        )
        multipliers, passes, misses, worst = self._search(self.model)
        if not (misses <= TOLERANCE).all():
            self._explain(misses, worst)
        return Solution(multipliers, passes, misses)

    def _search(self, model: FactorModel) -> tuple[Floats, Codes, Floats, Codes]:
        """The replicates start from the full sample's solution, and are not tried if there is none."""
        current, order = self.current, _elimination_order(model)
        totals = np.broadcast_to(self.totals[..., order], (current.count, model.controls))
        ordered = replace(model, x=model.x[:, order])
        scales = _scales(ordered, np.abs(current.weights()), np.abs(totals[0]))
        with Progress("Solving for the weights") as progress:
            found = [current.main.solve(ordered, (totals[:1], scales, TOLERANCE, np.zeros(len(order))), progress)]
            if current.replicates and found[0][2][0] <= TOLERANCE:
                found.append(
                    current.replicates.solve(ordered, (totals[1:], scales, TOLERANCE, found[0][0][0]), progress)
                )
        multipliers, passes, misses, worst = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return multipliers[:, np.argsort(order)], passes, misses, order[worst].astype(np.uint32)

    def _explain(self, misses: Floats, worst: Codes) -> NoReturn:
        if len(empty := np.flatnonzero(np.isinf(misses))):
            controls = np.unique(worst[empty])
            raise HalfsampleError(
                f"A control has no weight at all in {self.current.names(empty)}: "
                f"{listing((self.names[control] for control in controls), len(controls))}. Merge it with another "
                "category, or use replicates that keep every PSU, as brr(fay=0.5) does."
            )
        where, at = self.current.names(np.flatnonzero(~(misses <= TOLERANCE))), int(np.argmax(misses))
        bounded, limited = self.model.bounds != UNBOUNDED, self.model.limits is not None
        kind = "limits" if limited else "bounds"
        if bounded != limited and (span := self._loosened(kind, at)):
            raise HalfsampleError(
                f"The {kind} cannot be met in {where}. "
                f"The tightest {kind} that include them and can be met are ({span[0]:.10g}, {span[1]:.10g})."
            )
        advice = "Try the bounds or the limits alone to see how wide they must be." if bounded and limited else ""
        raise HalfsampleError(
            f"The weights do not converge to the totals in {where}. The worst is {self.names[worst[at]]}, missed by "
            f"{100 * misses[at]:.3g}%. "
            + (
                advice
                or "The totals may contradict each other, or need negative weights. Merge categories or drop one."
            )
        )

    def _loosened(self, kind: str, failing: int) -> Span | None:
        """Widen the bounds or the limits for the set that misses most, until none misses."""
        model, span = self.model, getattr(self.model, kind)
        for _ in range(40):
            weights = self.current.weights(failing)
            if kind == "bounds":
                matrix = model.x.T.multiply(model.by_pattern(weights))
            else:
                unadjusted = self.current.unadjusted()
                matrix = model.rows().T.multiply(weight_factors(unadjusted.weights(failing), unadjusted.weights()))
            totals = self.totals[failing] if self.totals.ndim > 1 else self.totals
            if (wider := tightest(matrix.tocsr(), totals, span)) is None:
                return None
            span = rounded_outward(wider, span)
            misses = self._search(replace(model, bounds=span) if kind == "bounds" else replace(model, limits=span))[2]
            if (misses <= TOLERANCE).all():
                return span
            if np.isinf(misses).any():
                return None
            failing = int(np.argmax(misses))
        return None


def _scales(model: FactorModel, weights: Floats, totals: Floats) -> Floats:
    """A miss is measured against the total, or against the size of its terms where they can cancel."""
    weights = model.by_pattern(weights)
    gross, net = abs(model.x).T @ weights, np.abs(model.x.T @ weights)
    plain = (net >= (1 - 1e-9) * gross) & (totals > 0) & (gross > 0)
    level = np.median(totals[plain] / gross[plain]) if plain.any() else 1
    scales = np.where(plain, totals, np.maximum(totals, level * gross))
    return np.where(scales > 0, scales, 1)


def _elimination_order(model: FactorModel) -> Codes:
    """Separate groups one after another, and within each the controls that overlap with the fewest others first."""
    from scipy.sparse.csgraph import connected_components

    overlaps = (abs(model.x).T @ abs(model.x)).tocsr()
    return np.lexsort((overlaps.diagonal(), np.diff(overlaps.indptr), connected_components(overlaps)[1])).astype(
        np.uint32
    )
