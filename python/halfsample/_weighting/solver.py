"""Solving the calibration equations in every set of weights, and saying why when they have no solution."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.limits import check_size
from halfsample._base.messages import Message, Text
from halfsample._base.progress import Progress
from halfsample._base.types import Codes, Floats
from halfsample._inference.sample.step import UNBOUNDED, CurrentWeights, FactorModel, Solution, Span, weight_factors
from halfsample._weighting.controls import MISS_TOLERANCE
from halfsample._weighting.feasibility import round_outward, tightest_span

# The most times that bounds or limits are widened in the search for a range that suits every set of weights.
_MAX_WIDENINGS = 40
# The terms of a total count as all of one sign if |Σ d x| falls short of Σ |d x| by at most this share.
_CANCELLATION_TOLERANCE = 1e-9


class UnmetTotalsError(HalfsampleError):
    """No weights were found that meet the totals."""


class _NewtonOutcome(NamedTuple):
    """Where Newton's method stopped, whether or not it converged. Each array has a row for each set that was tried."""

    multipliers: Floats
    passes: Codes
    # The greatest relative miss of a total. It is infinite if a control has no weight at all in the set.
    misses: Floats
    # The control that has that miss.
    worst_controls: Codes

    @property
    def converged(self) -> bool:
        return bool((self.misses <= MISS_TOLERANCE).all())


@dataclass(frozen=True)
class CalibrationEquations:
    """The equations Σ d F(x′λ) x = totals, for the starting weights d of every set (Deville and Särndal 1992).

    The kernel in `rust/core/src/adjust/solve.rs` solves them by Newton's method, which repeats

        λ ← λ + (Σ d F′(x′λ) x x′)⁻¹ (totals − Σ d F(x′λ) x)

    and shortens a step that overshoots. The full sample starts from λ = 0, and each replicate from the full sample's
    solution, which is close to its own.
    """

    model: FactorModel
    current: CurrentWeights
    # Sets × controls, or a vector that holds for all sets.
    totals: Floats
    control_names: list[str]

    def solve(self) -> Solution:
        remedy = "Use fewer replicates or controls."
        check_size("The multipliers", self.current.set_count, self.model.controls, remedy, copies=5)
        outcome = self._run_newton(self.model)
        if not outcome.converged:
            raise UnmetTotalsError(self._explain_failure(outcome))
        return Solution(outcome.multipliers, outcome.passes, outcome.misses)

    def _run_newton(self, model: FactorModel) -> _NewtonOutcome:
        """Solve the full sample, and then the replicates unless the full sample has no solution."""
        current = self.current
        order = _elimination_order(model)
        totals = np.broadcast_to(self.totals[..., order], (current.set_count, model.controls))
        reordered = replace(model, x=model.x[:, order])
        scales = _miss_scales(reordered, np.abs(current.weights()), np.abs(totals[0]))

        with Progress("Solving for the weights") as progress:
            targets = (totals[:1], scales, MISS_TOLERANCE, np.zeros(model.controls))
            full_sample = _NewtonOutcome(*current.main.solve(reordered, targets, progress))
            outcomes = [full_sample]
            if current.replicates and full_sample.converged:
                targets = (totals[1:], scales, MISS_TOLERANCE, full_sample.multipliers[0])
                outcomes.append(_NewtonOutcome(*current.replicates.solve(reordered, targets, progress)))

        multipliers, passes, misses, worst_controls = (np.concatenate(arrays) for arrays in zip(*outcomes, strict=True))
        # Put the controls back in the user's order.
        multipliers = multipliers[:, np.argsort(order)]
        return _NewtonOutcome(multipliers, passes, misses, order[worst_controls].astype(np.uint32))

    def _explain_failure(self, outcome: _NewtonOutcome) -> Text:
        """The likeliest cause: a control with no weight, a range that is too narrow, or contradictory totals."""
        misses = outcome.misses
        sets_lacking_a_control = np.flatnonzero(np.isinf(misses))
        if len(sets_lacking_a_control):
            controls = np.unique(outcome.worst_controls[sets_lacking_a_control])
            return Message(
                "A control has no weight at all in {sets}: {controls}. Merge it with another category, or use "
                "replicates that keep every PSU, as {brr(fay=0.5)} does.",
                sets=self.current.describe_sets(sets_lacking_a_control),
                controls=listing((self.control_names[control] for control in controls), len(controls)),
            )

        # Written with a negation, so that a miss of NaN counts as a failure.
        failed_sets = self.current.describe_sets(np.flatnonzero(~(misses <= MISS_TOLERANCE)))
        worst_set = int(np.argmax(misses))
        has_bounds = self.model.bounds != UNBOUNDED
        has_limits = self.model.limits is not None
        if has_bounds != has_limits:
            kind: Literal["bounds", "limits"] = "limits" if has_limits else "bounds"
            if span := self._find_feasible_span(kind, worst_set):
                return (
                    f"The {kind} cannot be met in {failed_sets}. "
                    f"The tightest {kind} that include them and can be met are ({span[0]:.10g}, {span[1]:.10g})."
                )

        if has_bounds and has_limits:
            advice = "Try the bounds or the limits alone to see how wide they must be."
        else:
            advice = "The totals may contradict each other, or need negative weights. Merge categories or drop one."
        worst_control = self.control_names[outcome.worst_controls[worst_set]]
        return (
            f"The weights do not converge to the totals in {failed_sets}. The worst is {worst_control}, missed by "
            f"{100 * misses[worst_set]:.3g}%. {advice}"
        )

    def _find_feasible_span(self, kind: Literal["bounds", "limits"], worst_set: int) -> Span | None:
        """The tightest bounds or limits that include the user's and under which every set converges, if there are any.

        A linear programme for each set would take too long. So the range is widened for the set that misses most, all
        sets are solved again, and that is repeated until none misses.
        """
        span: Span = getattr(self.model, kind)
        for _ in range(_MAX_WIDENINGS):
            wider = self._tightest_span_for(worst_set, kind, span)
            if wider is None:
                return None
            span = round_outward(wider, span)
            widened_model = replace(self.model, bounds=span) if kind == "bounds" else replace(self.model, limits=span)
            outcome = self._run_newton(widened_model)
            if outcome.converged:
                return span
            if np.isinf(outcome.misses).any():
                return None
            worst_set = int(np.argmax(outcome.misses))
        return None

    def _tightest_span_for(self, set_number: int, kind: Literal["bounds", "limits"], span: Span) -> Span | None:
        if kind == "bounds":
            # The unknowns are the factors g of the patterns, and the totals are Σ d x g.
            matrix = self.model.x.T.multiply(self.model.sum_by_pattern(self.current.weights(set_number)))
        else:
            # The unknowns are the rows' weights without their replicate factors, since the limits apply to those.
            unadjusted = self.current.unadjusted()
            replicate_factors = weight_factors(unadjusted.weights(set_number), unadjusted.weights())
            matrix = self.model.x_by_row().T.multiply(replicate_factors)
        totals = self.totals[set_number] if self.totals.ndim > 1 else self.totals
        return tightest_span(matrix.tocsr(), totals, span)


def _miss_scales(model: FactorModel, weights: Floats, totals: Floats) -> Floats:
    """For each control, the size against which a miss of its total is measured. The arguments are absolute values.

    That is usually the total itself. But where x has both signs the total may be near 0, and rounding error alone would
    be a large share of it. Such a control is measured against Σ |d x| if that is greater, after scaling the weights d
    to the level that the other totals ask for.
    """
    pattern_weights = model.sum_by_pattern(weights)
    gross = abs(model.x).T @ pattern_weights
    net = np.abs(model.x.T @ pattern_weights)
    of_one_sign = (net >= (1 - _CANCELLATION_TOLERANCE) * gross) & (totals > 0) & (gross > 0)
    typical_factor = np.median(totals[of_one_sign] / gross[of_one_sign]) if of_one_sign.any() else 1
    scales = np.where(of_one_sign, totals, np.maximum(totals, typical_factor * gross))
    return np.where(scales > 0, scales, 1)


def _elimination_order(model: FactorModel) -> Codes:
    """An order of the controls that keeps the factorisation of Σ d F′ x x′ sparse.

    Two controls overlap if some row has both. Groups of controls that do not overlap, such as those of `by`, follow one
    another, which makes the matrix block diagonal. Within a group, the controls with the fewest overlaps come first.
    """
    from scipy.sparse.csgraph import connected_components

    overlaps = (abs(model.x).T @ abs(model.x)).tocsr()
    _, blocks = connected_components(overlaps)
    overlap_counts = np.diff(overlaps.indptr)
    # The last key is the first to sort by.
    return np.lexsort((overlaps.diagonal(), overlap_counts, blocks)).astype(np.uint32)
