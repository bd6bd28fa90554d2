"""The package's one numerical differentiator: central differences, with Richardson's extrapolation.

The central difference D(h) = (f(x + h) − f(x − h)) / 2h errs by a multiple of h². So (16 D(h/4) − D(h)) / 15 cancels
that term, and errs by a multiple of h⁴ (Richardson 1911). Among several such values, the one that agrees best with the
one before it is taken, as in Ridders (1982).

A function is given all its points in one call, so that it can evaluate them in a single pass over the rows.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from halfsample._base.types import Floats

# The number of step sizes to try for a function whose curvature is unknown, such as one that the user wrote.
ADAPTIVE = 12
# Each step is this many times as long as the next.
_STEP_RATIO = 4.0
# The relative error of a function's value that rounding alone may cause.
_ROUNDING = 1e-15

# From a list of points to the value at each.
OfPoints = Callable[[list[Floats]], Sequence[Any] | Floats]


def derivative(function: OfPoints, at: Floats, step: Floats | float, step_sizes: int = 1) -> Floats:
    """The derivative of each element of a function's value by the matching element of `at`, as numpy broadcasts them.

    Args:
        step: The longest step.
        step_sizes: 1 gives the central difference, 2 extrapolates it, and more choose the best extrapolation. With
            1 or 2, the arrays may be those of streamed rows.
    """
    steps = [step / _STEP_RATIO**shortened for shortened in range(step_sizes)]
    points = [point for size in steps for point in (at + size, at - size)]
    values = function(points)
    # The distance between the points, as floats hold them, is more exact than twice the step.
    slopes = [(values[k] - values[k + 1]) / (points[k] - points[k + 1]) for k in range(0, len(points), 2)]
    if step_sizes == 1:
        return slopes[0]
    gain = _STEP_RATIO**2
    extrapolated = [(gain * slopes[k + 1] - slopes[k]) / (gain - 1) for k in range(step_sizes - 1)]
    if step_sizes == 2:
        return extrapolated[0]
    candidates = np.array(extrapolated[1:])
    disagreement = np.abs(np.diff(extrapolated, axis=0))
    # Rounding grows as the step shrinks, and can make two slopes agree by chance.
    rounding = np.array([_ROUNDING * np.abs(values[-1]) / size for size in steps[2:]])
    with np.errstate(divide="ignore", invalid="ignore"):
        relative_error = np.nan_to_num((disagreement + rounding) / np.abs(candidates), nan=np.inf)
    return np.take_along_axis(candidates, relative_error.argmin(axis=0)[None], axis=0)[0]


def jacobian(function: Callable[[Floats], Floats], at: Floats, steps: Floats, step_sizes: int = 1) -> Floats:
    """The derivatives of a function's values by each of its arguments, as … × arguments × values.

    `at` and `steps` are … × arguments, where the leading axes, if any, hold separate problems. `function` maps an
    array whose last axis has the arguments to one whose last axis has the values.
    """
    is_moved = np.eye(at.shape[-1], dtype=np.bool_)

    def with_one_argument_moved(points: list[Floats]) -> Floats:
        return function(np.where(is_moved, np.array(points), at[..., None, :]))

    return derivative(with_one_argument_moved, at[..., None], steps[..., None], step_sizes)
