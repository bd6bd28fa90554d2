"""How wide bounds must be for totals to be met: a linear programme."""

import math
from typing import TYPE_CHECKING

import numpy as np

from halfsample._base.types import Floats
from halfsample._inference.sample.step import Span

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# What stands for an end that is open, as a multiple of the usual value.
_FAR = 1000


def tightest(matrix: "csr_array", totals: Floats, span: Span) -> Span | None:
    """The shortest range around `span` with values g in it for which matrix @ g = totals. It adds none below 0.

    With g = L + (U − L) h and h from 0 to 1, the equations are linear in h, κ = L / (U − L) and τ = 1 / (U − L).
    """
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, hstack

    sizes = np.asarray(abs(matrix).sum(axis=1))
    used, count = np.flatnonzero(sizes), matrix.shape[1]
    matrix, totals = csr_array(matrix[used].multiply(1 / sizes[used, None])), totals[used] / sizes[used]
    unit = float(np.median(np.abs(totals))) or 1.0
    low, high = (end / unit if math.isfinite(end) else math.copysign(_FAR, end) for end in span)
    ends = np.array([[1, -low], [-1, high], [-1, min(low, 0)]])
    found = linprog(  # type: ignore[call-overload]  # The stubs leave out sparse matrices.
        np.append(np.zeros(count + 1), -1),
        A_ub=hstack([csr_array((3, count)), csr_array(ends)]),
        b_ub=[0, 1, 0],
        A_eq=hstack([matrix, csr_array(np.column_stack([matrix.sum(axis=1), -totals / unit]))]) * count,
        b_eq=np.zeros(len(used)),
        bounds=np.vstack([np.tile([0, 1], (count, 1)), [-np.inf, np.inf], [0, np.inf]]),
    )
    if not found.success or found.x is None or found.x[-1] < 1e-9:
        return None
    kappa, tau = found.x[-2:]
    return min(span[0], unit * kappa / tau), max(span[1], unit * (kappa + 1) / tau)


def rounded_outward(wider: Span, span: Span) -> Span:
    """Round each end that has moved to three digits, with some room. If none has, the span was at the very edge."""
    size = max(abs(end) for end in wider if math.isfinite(end))
    moved = [math.isfinite(old) and abs(new - old) > 1e-7 * size for new, old in zip(wider, span, strict=True)]

    def outward(end: float, sign: int) -> float:
        if abs(end) < 1e-7 * size or math.isinf(end):
            return end if math.isinf(end) else 0.0
        step = 10.0 ** (math.floor(math.log10(abs(end))) - 2)
        return float(f"{sign * math.ceil(sign * end / step + 0.01) * step:.4g}")

    low, high = (outward(wider[at], 2 * at - 1) if moved[at] or not any(moved) else span[at] for at in (0, 1))
    return low, high
