"""Errors, warnings, and the checks of arguments that raise them."""

import difflib
import importlib
import math
import os
import secrets
import sys
import warnings
from collections.abc import Iterable
from itertools import islice
from numbers import Integral, Real
from types import ModuleType
from typing import Any, TypeGuard, get_args

from halfsample._base.limits import GREATEST
from halfsample._core import HalfsampleError as HalfsampleError


class HalfsampleWarning(UserWarning):
    """Says that a result needs care, and why."""


def printable(text: str) -> str:
    r"""Text that cannot steer a terminal.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


# Messages hold the data's names and labels. The class comes from the kernels, so it cannot define this itself.
HalfsampleError.__str__ = lambda self: printable(ValueError.__str__(self))  # type: ignore[method-assign]


def warn(message: str) -> None:
    """Warn at the line of the user's code that called the package."""
    package, frame, level = os.path.dirname(os.path.dirname(__file__)), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), HalfsampleWarning, stacklevel=level)


def counted(count: int, noun: str, plural: str = "") -> str:
    """
    >>> counted(1, "row"), counted(1200, "stratum", "strata")
    ('1 row', '1,200 strata')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listing(items: Iterable[object], count: int, most: int = 8) -> str:
    """The first few of `count` items.

    >>> listing(range(10), 10, most=2)
    '0; 1; and 8 more'
    """
    shown = "; ".join(str(item) for item in islice(items, most))
    return shown if count <= most else f"{shown}; and {count - most:,} more"


def suggestion(name: object, names: Iterable[str]) -> str:
    """A sentence that offers the nearest of `names`, or else lists them."""
    by_case = {known.casefold(): known for known in names}
    if near := difflib.get_close_matches(str(name).casefold(), by_case, n=1):
        return f"Did you mean {by_case[near[0]]!r}?"
    return f"There are: {listing(map(repr, by_case.values()), len(by_case), most=20)}."


def check_choice(name: str, value: object, choices: object) -> None:
    """`choices` is a Literal type."""
    if not isinstance(value, str) or value not in get_args(choices):
        raise HalfsampleError(f"{name} must be one of {', '.join(map(repr, get_args(choices)))}, not {value!r}.")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise HalfsampleError(f"{name} must be True or False, not {value!r}.")


def check_text(name: str, value: object) -> None:
    if not isinstance(value, str):
        raise HalfsampleError(f"{name} must be text, not {type(value).__name__}.")


def is_several(value: object) -> TypeGuard[Iterable[Any]]:
    """Whether it is a collection. An array of no dimensions claims to be one, and is not."""
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) != 0


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise HalfsampleError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}.")
    return int(value)


def seed_or_new(seed: object) -> int:
    return secrets.randbits(63) if seed is None else whole_number("seed", seed, 0, 2**64 - 1)


def check_version(what: str, version: object, newest: int) -> None:
    if whole_number(f"The format_version of {what}", version, 1, 2**31) > newest:
        raise HalfsampleError(
            f"{what} has format version {version}, and this halfsample reads up to {newest}. Upgrade it."
        )


def real_number(name: str, value: object, low: float, high: float = math.inf, ends: str = "()") -> float:
    """`ends` tells which limits are allowed, as the brackets of an interval do."""
    if isinstance(value, Real) and not isinstance(value, bool):
        if GREATEST < abs(value) < math.inf:  # type: ignore[operator]
            raise HalfsampleError(f"{name} is too large to compute with: the limit is {GREATEST:g}.")
        number = float(value)
        if low < number < high or (number == low and ends[0] == "[") or (number == high and ends[1] == "]"):
            return number
    raise HalfsampleError(f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}.")


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that one of the package's extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise HalfsampleError(f'{purpose} needs an extra: pip install "halfsample[{extra}]"') from None


def first_line(error: BaseException) -> str:
    """Another library's message, without its advice on options that halfsample does not have."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0]
