"""Checks of the arguments that users give. `name` is the argument's name, or a few words for it."""

import math
import secrets
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeGuard, get_args

from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import GREATEST_NUMBER
from halfsample._base.messages import Argument, Message


def must_be(name: str, requirement: str, given: str) -> HalfsampleError:
    message = Message(
        "{name} must be {requirement}, not {given}.", name=Argument(name), requirement=requirement, given=given
    )
    return HalfsampleError(message)


def check_choice(name: str, value: object, choices: object) -> None:
    """`choices` is a Literal type."""
    if not isinstance(value, str) or value not in get_args(choices):
        raise must_be(name, f"one of {', '.join(map(repr, get_args(choices)))}", repr(value))


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise must_be(name, "True or False", repr(value))


def check_text(name: str, value: object) -> None:
    if not isinstance(value, str):
        raise must_be(name, "text", type(value).__name__)


def is_several(value: object) -> TypeGuard[Iterable[Any]]:
    """Whether it is a collection. A numpy array of no dimensions claims to be one, and is not."""
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) != 0


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise must_be(name, f"a whole number from {least:,} to {most:,}", repr(value))
    return int(value)


def real_number(name: str, value: object, low: float, high: float = math.inf, ends: str = "()") -> float:
    """`ends` tells which limits are allowed, as the brackets of an interval do."""
    if isinstance(value, Real) and not isinstance(value, bool):
        if GREATEST_NUMBER < abs(value) < math.inf:  # type: ignore[operator]
            raise HalfsampleError(
                Message(
                    "{name} is too large to compute with: the limit is {limit:g}.",
                    name=Argument(name),
                    limit=GREATEST_NUMBER,
                )
            )
        number = float(value)
        if low < number < high or (number == low and ends[0] == "[") or (number == high and ends[1] == "]"):
            return number
    raise must_be(name, f"a number in {ends[0]}{low:g}, {high:g}{ends[1]}", repr(value))


def seed_or_new(seed: object) -> int:
    return secrets.randbits(63) if seed is None else whole_number("seed", seed, 0, 2**64 - 1)


def check_version(what: str, version: object, newest: int) -> None:
    if whole_number(f"The format_version of {what}", version, 1, 2**31) > newest:
        raise HalfsampleError(
            f"{what} has format version {version}, and this halfsample reads up to {newest}. Upgrade it."
        )
