"""How wide bounds or limits must be for the totals to be met. This serves the error message when they are not."""

import math
from typing import TYPE_CHECKING

import numpy as np

from halfsample._base.types import Floats
from halfsample._inference.sample.step import Span

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The linear programme needs finite ends, so an open end is put at this multiple of the typical value.
_OPEN_END = 1000
# A solution with τ = 1 / (U − L) below this stands for an infinitely wide range: no range will do.
_LEAST_INVERSE_WIDTH = 1e-9
# An end, or a change in an end, below this share of the span's largest end is rounding error of the linear programme.
_NEGLIGIBLE_SHARE = 1e-7
# The significant digits of a suggested end.
_DIGITS = 3
# An end is moved outward by at least this share of its last digit, as calibration may not converge at the very edge.
_LEAST_SLACK = 0.01


def tightest_span(matrix: "csr_array", totals: Floats, span: Span) -> Span | None:
    """The shortest range (L, U) that includes `span` and holds values g with matrix @ g = totals, if there is one.

    The range is not extended below 0. Write g = L + (U − L) h with each h from 0 to 1, κ = L / (U − L) and
    τ = 1 / (U − L). Then the problem is a linear programme in h, κ and τ:

        maximise τ, subject to   matrix @ (h + κ) − τ totals = 0
                                 κ − τ low ≤ 0               (L ≤ low)
                                 −κ + τ high ≤ 1             (U ≥ high)
                                 −κ + τ min(low, 0) ≤ 0      (L ≥ min(low, 0))
    """
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, hstack

    # The solver's tolerances are absolute. So each equation is scaled to coefficients of about 1, and g is measured
    # in units of its typical value.
    value_count = matrix.shape[1]
    row_sizes = np.asarray(abs(matrix).sum(axis=1))
    nonempty = np.flatnonzero(row_sizes)
    matrix = csr_array(matrix[nonempty].multiply(1 / row_sizes[nonempty, None]))
    totals = totals[nonempty] / row_sizes[nonempty]
    unit = float(np.median(np.abs(totals))) or 1.0
    low, high = (end / unit if math.isfinite(end) else math.copysign(_OPEN_END, end) for end in span)

    # The variables are all the h, then κ, then τ.
    kappa_and_tau_in_equations = csr_array(np.column_stack([matrix.sum(axis=1), -totals / unit]))
    kappa_and_tau_in_inequalities = csr_array(np.array([[1, -low], [-1, high], [-1, min(low, 0)]]))
    optimum = linprog(  # type: ignore[call-overload]  # The stubs leave out sparse matrices.
        np.append(np.zeros(value_count + 1), -1),
        A_ub=hstack([csr_array((3, value_count)), kappa_and_tau_in_inequalities]),
        b_ub=[0, 1, 0],
        A_eq=hstack([matrix, kappa_and_tau_in_equations]) * value_count,
        b_eq=np.zeros(len(nonempty)),
        bounds=np.vstack([np.tile([0, 1], (value_count, 1)), [-np.inf, np.inf], [0, np.inf]]),
    )
    if not optimum.success or optimum.x is None:
        return None
    kappa, tau = optimum.x[-2:]
    if tau < _LEAST_INVERSE_WIDTH:
        return None
    return min(span[0], unit * kappa / tau), max(span[1], unit * (kappa + 1) / tau)


def round_outward(wider: Span, span: Span) -> Span:
    """`wider` with each end that differs from that of `span` rounded outward to a few digits.

    If neither differs, `span` was feasible only at its very edge, and both ends are moved.
    """
    negligible = _NEGLIGIBLE_SHARE * max(abs(end) for end in wider if math.isfinite(end))
    move_low, move_high = (
        math.isfinite(old) and abs(new - old) > negligible for new, old in zip(wider, span, strict=True)
    )
    if not move_low and not move_high:
        move_low = move_high = True
    low = _round_end(wider[0], -1, negligible) if move_low else span[0]
    high = _round_end(wider[1], 1, negligible) if move_high else span[1]
    return low, high


def _round_end(end: float, direction: int, negligible: float) -> float:
    """Round down if `direction` is −1, and up if it is 1."""
    if math.isinf(end):
        return end
    if abs(end) < negligible:
        return 0.0
    last_digit = 10.0 ** (math.floor(math.log10(abs(end))) - (_DIGITS - 1))
    rounded = direction * math.ceil(direction * end / last_digit + _LEAST_SLACK) * last_digit
    # Going through text removes the binary rounding error of the product.
    return float(f"{rounded:.{_DIGITS + 1}g}")
