"""The limits on the size of a request. Each is checked before the work starts, and docs/limits.md lists them."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from halfsample._base.errors import HalfsampleError
from halfsample._base.memory import free_memory
from halfsample._base.messages import Message, Text

MAX_REPLICATES = 10_000_000
# The greatest order of a Hadamard matrix, as in `rust/core/src/hadamard/mod.rs`.
MAX_ORDER = 2**16
# The most numbers that one array in memory may hold: 4 GiB of them.
MAX_VALUES = 2**29
# The most estimates × replicates in one call. They are made in blocks, so this bounds the time and not the memory.
MAX_REPLICATED = 10**11
# The most estimates × replicates that a result keeps whole: 256 MiB. It works more out again when they are needed.
MAX_KEPT_REPLICATES = 2**25
# The most coefficients in a model.
MAX_COEFFICIENTS = 1000
# The most replicate columns in a frame or a file of weights. Each column has a fixed cost, however few its rows.
MAX_COLUMNS = 100_000
# The most cells in a table whose independence is tested. The time grows with the cube of their number.
MAX_TESTED_CELLS = 2500
# The greatest weight, predictor or option. A product of three such numbers is still finite.
GREATEST_NUMBER = 1e100
# The squares of numbers within this range, and their sums, neither overflow nor vanish.
LEAST_SQUARABLE = 1e-150
GREATEST_SQUARABLE = 1e150

USE_STREAMING = "Give the data as Parquet paths or a LazyFrame, which are read a batch at a time"
FEWER_DOMAINS = "Ask for fewer domains or variables in one call."
FEWER_VARIABLES = "Ask for fewer variables or levels in one call."

_BYTES_PER_VALUE = 8
_MIB = 2**20
_GIB = 2**30
# A request for less than this is taken to fit. Finding the free memory reads several files, which would slow it.
_LEAST_CHECKED_BYTES = 64 * _MIB

GuardedFunction = TypeVar("GuardedFunction", bound=Callable[..., Any])


class OutOfMemoryError(HalfsampleError, MemoryError):
    """There is too little memory for a request. Callers may catch it as a HalfsampleError or as a MemoryError."""


def check_size(what: Text, rows: int, columns: int, remedy: Text, copies: float = 1) -> None:
    """Refuse an array that is over `MAX_VALUES`, or too large for the free memory.

    `what` names the array, and `copies` is how many arrays of its size the work holds at once.
    """
    # A product of numpy's integers could overflow.
    rows, columns = int(rows), int(columns)
    values = rows * columns
    if values > MAX_VALUES:
        raise HalfsampleError(
            Message(
                "{what} would hold {rows:,} × {columns:,} numbers ({size}), and the limit is {limit} GiB. {remedy}",
                what=what,
                rows=rows,
                columns=columns,
                size=_format_bytes(_BYTES_PER_VALUE * values),
                limit=_BYTES_PER_VALUE * MAX_VALUES // _GIB,
                remedy=remedy,
            )
        )
    check_memory(what, values * copies, remedy)


def check_memory(what: Text, values: float, remedy: Text) -> None:
    """Refuse work that needs room for more numbers than the free memory has, before the system ends the process."""
    needed = _BYTES_PER_VALUE * values
    if needed < _LEAST_CHECKED_BYTES:
        return
    free = free_memory()
    if needed > free:
        raise OutOfMemoryError(
            Message(
                "{what} would need {needed} of memory, and {free} is free. {remedy}",
                what=what,
                needed=_format_bytes(needed),
                free=_format_bytes(free),
                remedy=remedy,
            )
        )


def check_replicated(estimates: int, replicates: int) -> None:
    if estimates * replicates > MAX_REPLICATED:
        raise HalfsampleError(
            f"{estimates:,} estimates in {replicates:,} replicates are {estimates * replicates:,} values to work out, "
            f"and the limit is {MAX_REPLICATED:,}. {FEWER_DOMAINS} Or use fewer replicates, or linearization."
        )


def check_columns(replicates: int) -> None:
    if replicates > MAX_COLUMNS:
        raise HalfsampleError(
            Message(
                "The weights would have {count:,} replicate columns, and the limit is {limit:,}. Estimates do not "
                "need them. For a file, use fewer replicates, as {bootstrap()} or {jackknife(kind='groups')} can.",
                count=replicates,
                limit=MAX_COLUMNS,
            )
        )


def check_weights(rows: int, replicates: int) -> None:
    """Refuse a frame of the full-sample weight and all the replicate weights that would be too large."""
    remedy = Message("Estimates do not need them, and {write_weights()} writes any number of rows, a block at a time.")
    check_size("The weights", rows, replicates + 1, remedy)
    check_columns(replicates)


def check_terms(count: int) -> None:
    """Refuse a model of too many coefficients. Their `count` is the formula's columns times the linear predictors."""
    if count > MAX_COEFFICIENTS:
        raise HalfsampleError(
            f"The model would have {count:,} coefficients or more, and the limit is {MAX_COEFFICIENTS:,}. Group the "
            "levels of its categorical variables, or drop interactions. A number held as text counts as categorical."
        )


def within_memory(function: GuardedFunction) -> GuardedFunction:
    """A decorator that adds a remedy to the MemoryError of an allocation that fails although the checks passed."""

    @wraps(function)
    def wrapper(*arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except OutOfMemoryError:
            raise
        except MemoryError as error:
            cause = f" ({error})" if str(error) else ""
            raise OutOfMemoryError(f"There is not enough memory{cause}. {FEWER_DOMAINS} {USE_STREAMING}.") from error

    return cast(GuardedFunction, wrapper)


def _format_bytes(count: float) -> str:
    return f"{count / _GIB:,.1f} GiB" if count >= _GIB else f"{count / _MIB:,.0f} MiB"
