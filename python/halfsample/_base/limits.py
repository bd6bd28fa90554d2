"""The limits on the size of a request. Each is checked before the work starts, and docs/limits.md lists them."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message, Text

MAX_REPLICATES = 10_000_000
# Of a Hadamard matrix, as in `rust/core/src/hadamard/mod.rs`.
MAX_ORDER = 2**16
# The most numbers that one array in memory may hold: 4 GiB of them.
MAX_VALUES = 2**29
# Estimates × replicates in one call. They are made in blocks, so this bounds the time and not the memory.
MAX_REPLICATED = 10**11
MAX_COEFFICIENTS = 1000
# The replicates that a frame or a file of weights may have, as every column has a cost of its own.
MAX_COLUMNS = 100_000
# The cells of a table whose independence is tested. The time goes by their cube.
MAX_TESTED_CELLS = 2500
# The greatest weight, predictor or option. A product of three such numbers is still finite.
GREATEST_NUMBER = 1e100

USE_STREAMING = "Give the data as Parquet paths or a LazyFrame, which are read a batch at a time"
FEWER_DOMAINS = "Ask for fewer domains or variables in one call."
FEWER_VARIABLES = "Ask for fewer variables or levels in one call."

# For fewer bytes than this, nobody asks how many are free.
_SLIGHT = 2**26
_SYSTEM = Path("/")

Guarded = TypeVar("Guarded", bound=Callable[..., Any])


class OutOfMemoryError(HalfsampleError, MemoryError):
    """Callers may catch it as either."""


def check_size(what: Text, rows: int, columns: int, remedy: Text, copies: float = 1) -> None:
    """Refuse an array that is over the limit, or of which the free memory would not hold the `copies` in use."""
    rows, columns = int(rows), int(columns)
    if rows * columns > MAX_VALUES:
        size = f"{rows:,} × {columns:,} numbers ({_bytes(8 * rows * columns)})"
        excess = f"{size}, and the limit is {MAX_VALUES // 2**27} GiB"
        raise HalfsampleError(Message("{what} would hold {excess}. {remedy}", what=what, excess=excess, remedy=remedy))
    check_memory(what, rows * columns * copies, remedy)


def check_memory(what: Text, values: float, remedy: Text) -> None:
    """Refuse to hold so many more numbers of 8 bytes that the system would end the process."""
    if 8 * values >= _SLIGHT and 8 * values > (free := free_memory()):
        excess = f"{_bytes(8 * values)} of memory, and {_bytes(free)} is free"
        raise OutOfMemoryError(Message("{what} would need {excess}. {remedy}", what=what, excess=excess, remedy=remedy))


def check_replicated(estimates: int, replicates: int) -> None:
    if estimates * replicates > MAX_REPLICATED:
        raise HalfsampleError(
            f"{estimates:,} estimates in {replicates:,} replicates are {estimates * replicates:,} values to work out, "
            f"and the limit is {MAX_REPLICATED:,}. {FEWER_DOMAINS} Or use fewer replicates, or linearization."
        )


def check_columns(replicates: int) -> None:
    if replicates > MAX_COLUMNS:
        raise HalfsampleError(
            f"The weights would have {replicates:,} replicate columns, and the limit is {MAX_COLUMNS:,}. Estimates do "
            "not need them. For a file, use fewer replicates, as bootstrap() or jackknife(kind='groups') can."
        )


def check_weights(rows: int, replicates: int) -> None:
    remedy = "Estimates do not need them, and write_weights() writes any number of rows, a block at a time."
    check_size("The weights", rows, replicates + 1, remedy)
    check_columns(replicates)


def check_terms(count: int) -> None:
    """`count` is a model's coefficients: the columns of its formula, times its linear predictors."""
    if count > MAX_COEFFICIENTS:
        raise HalfsampleError(
            f"The model would have {count:,} coefficients or more, and the limit is {MAX_COEFFICIENTS:,}. Group the "
            "levels of its categorical variables, or drop interactions. A number held as text counts as categorical."
        )


def within_memory(function: Guarded) -> Guarded:
    """Explain an allocation that fails although the checks passed."""

    @wraps(function)
    def wrapped(*arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except OutOfMemoryError:
            raise
        except MemoryError as error:
            cause = f" ({error})" if str(error) else ""
            raise OutOfMemoryError(f"There is not enough memory{cause}. {FEWER_DOMAINS} {USE_STREAMING}.") from error

    return cast(Guarded, wrapped)


def free_memory() -> float:
    """The bytes that this process can still take. Windows refuses what it cannot give, so there it is infinite."""
    rooms = [math.inf]
    for source in (_of_machine, _of_process, _of_control_groups):
        with suppress(OSError, KeyError, ValueError):
            rooms += source()
    return max(min(rooms), 0)


def _figures(path: Path) -> dict[str, int]:
    """From lines such as `MemFree: 12 kB`."""
    lines = (line.split() for line in path.read_text().splitlines())
    return {
        words[0].rstrip(":"): int(words[1]) * (1024 if words[-1] == "kB" else 1)
        for words in lines
        if len(words) > 1 and words[1].isdigit()
    }


def _of_machine() -> Iterator[int]:
    if sys.platform == "darwin":
        # macOS compresses and swaps out other processes on demand, so only its whole memory is a bound.
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    else:
        figures = _figures(_SYSTEM / "proc/meminfo")
        yield figures["MemAvailable"] + figures["SwapFree"]


def _of_process() -> list[int]:
    rooms = list[int]()
    if sys.platform == "linux":
        import resource

        used = _figures(_SYSTEM / "proc/self/status")
        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms.append(limit - used[name])
    return rooms


def _of_control_groups() -> Iterator[int]:
    """The limits of a container or a batch job, in either version. Cached files give way, so they count as free."""
    versions = {
        "": ("memory.max", "memory.current", ""),
        "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    }
    for line in (_SYSTEM / "proc/self/cgroup").read_text().splitlines():
        _, controller, name = line.split(":", 2)
        for group in (own := Path(name.lstrip("/")), *own.parents) if controller in versions else ():
            folder, (*files, prefix) = _SYSTEM / "sys/fs/cgroup" / controller / group, versions[controller]
            with suppress(OSError, KeyError, ValueError):
                limit, used = (int((folder / file).read_text()) for file in files)
                cache = _figures(folder / "memory.stat")
                yield limit - used + cache[f"{prefix}active_file"] + cache[f"{prefix}inactive_file"]


def _bytes(count: float) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:,.0f} MiB"
