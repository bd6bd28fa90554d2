"""The arguments and results of formulas that take numbers or arrays."""

import math
from collections.abc import Iterable

import numpy as np

from halfsample._base.checks import real_number
from halfsample._base.errors import HalfsampleError
from halfsample._base.types import Floats

Numbers = float | Floats

_ANY, _POSITIVE = (-math.inf, math.inf, "()"), (0.0, math.inf, "()")
# The range of each argument that may be other than positive.
_RANGES = dict.fromkeys(("roh", "k", "known", "other"), _ANY)
_RANGES |= dict.fromkeys(("deff", "sd", "delta"), (0.0, math.inf, "[)"))
_RANGES |= {"cluster_size": (1.0, math.inf, "[)"), "share": (0.0, 1.0, "(]"), "proportion": (0.0, 1.0, "[]")}


def checked(**arguments: object) -> tuple[Floats, ...]:
    """The arguments as arrays of one shape, each within the range that its name has."""
    arrays = []
    for name, value in arguments.items():
        limits = _RANGES.get(name, _POSITIVE)
        several = isinstance(value, Iterable) and not isinstance(value, str)
        number = value if several else real_number(name, value, *limits)
        try:
            array = np.asarray(number, np.float64)
        except (OverflowError, TypeError, ValueError):
            raise HalfsampleError(f"{name} must be a number or an array of numbers.") from None
        if (present := array[~np.isnan(array)]).size:
            for end in (present.min(), present.max()):
                real_number(f"Each {name}", float(end), *limits)
        arrays.append(array)
    try:
        return tuple(np.broadcast_arrays(*arrays))
    except ValueError:
        raise HalfsampleError(f"The arrays among {', '.join(arguments)} must have one length.") from None


def returned(values: Floats) -> Numbers:
    return values if np.ndim(values) else float(values)
