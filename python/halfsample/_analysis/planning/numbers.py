"""Checking the arguments of formulas that take numbers or arrays, and giving their results the same form."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, cast

import numpy as np

from halfsample._base.checks import real_number
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Argument, Message, joined
from halfsample._base.series import is_pandas
from halfsample._base.types import Floats

Numbers = float | Floats

# A range is its two ends and its brackets, as `real_number` takes them.
_ANY = (-math.inf, math.inf, "()")
_POSITIVE = (0.0, math.inf, "()")
_NOT_NEGATIVE = (0.0, math.inf, "[)")
# The range of an argument, by its name. Any that is not listed must be positive.
_RANGES = {
    "roh": _ANY,
    "k": _ANY,
    "known": _ANY,
    "other": _ANY,
    "deff": _NOT_NEGATIVE,
    "sd": _NOT_NEGATIVE,
    "delta": _NOT_NEGATIVE,
    "cluster_size": (1.0, math.inf, "[)"),
    "share": (0.0, 1.0, "(]"),
    "proportion": (0.0, 1.0, "[]"),
}


def as_arrays(**arguments: object) -> tuple[Floats, ...]:
    """The arguments as arrays of one shape, after checking each against the range that its name has."""
    indexes = {name: cast(Any, value).index for name, value in arguments.items() if is_pandas(value, "Series")}
    if not all(first.equals(second) for first, second in pairwise(indexes.values())):
        names = joined(", ", [Argument(name) for name in indexes])
        raise HalfsampleError(Message("The Series among {names} must have one index, in one order.", names=names))
    arrays = [_as_array(name, value) for name, value in arguments.items()]
    try:
        return tuple(np.broadcast_arrays(*arrays))
    except ValueError:
        names = joined(", ", [Argument(name) for name in arguments])
        raise HalfsampleError(Message("The arrays among {names} must have one length.", names=names)) from None


def _as_array(name: str, value: object) -> Floats:
    """An array may hold NaN, for a figure that does not exist. A single number may not be NaN."""
    limits = _RANGES.get(name, _POSITIVE)
    if isinstance(value, str) or not isinstance(value, Iterable):
        value = real_number(name, value, *limits)
    try:
        array = np.asarray(value, np.float64)
    except (OverflowError, TypeError, ValueError):
        message = Message("{name} must be a number or an array of numbers.", name=Argument(name))
        raise HalfsampleError(message) from None
    present = array[~np.isnan(array)]
    if present.size:
        for extreme in (present.min(), present.max()):
            real_number(f"Each {name}", float(extreme), *limits)
    return array


def as_result(values: Floats) -> Numbers:
    """A plain float if every argument was a single number, and otherwise the array."""
    return values if np.ndim(values) else float(values)
