"""How much memory the process can still take.

Linux grants more memory than it has, and ends the process when the memory is used. So a request that is too large has
to be refused beforehand: there would be no MemoryError to catch.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_SYSTEM = Path("/")


class _ControlGroupNames(NamedTuple):
    """Where a version of Linux's control groups keeps its figures for memory."""

    limit_file: str
    usage_file: str
    # What the names in the file `memory.stat` start with.
    statistics_prefix: str


# By the controller that a line of /proc/self/cgroup names: "memory" in version 1, and nothing in version 2.
_CONTROL_GROUP_NAMES = {
    "memory": _ControlGroupNames("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    "": _ControlGroupNames("memory.max", "memory.current", ""),
}


def free_memory() -> float:
    """The least number of bytes that is left under any limit: the machine's, the process's or its container's.

    It is infinite if none can be read. That is so on Windows, which refuses an allocation that it cannot meet.
    """
    free_bytes = [math.inf]
    for source in (_free_on_machine, _free_in_process, _free_in_control_groups):
        with suppress(OSError, KeyError, ValueError):
            free_bytes += source()
    return max(min(free_bytes), 0)


def _free_on_machine() -> Iterator[int]:
    if sys.platform == "darwin":
        # macOS compresses and swaps out other processes on demand, so the only bound is its total memory.
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    else:
        figures = _read_figures(_SYSTEM / "proc/meminfo")
        yield figures["MemAvailable"] + figures["SwapFree"]


def _free_in_process() -> list[int]:
    """What is left under each limit that `ulimit` has set."""
    free_bytes: list[int] = []
    if sys.platform == "linux":
        import resource

        used = _read_figures(_SYSTEM / "proc/self/status")
        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                free_bytes.append(limit - used[name])
    return free_bytes


def _free_in_control_groups() -> Iterator[int]:
    """What is left under the limits of a container or a batch job. Groups nest, and each may have a limit."""
    for line in (_SYSTEM / "proc/self/cgroup").read_text().splitlines():
        _, controller, group_name = line.split(":", 2)
        if controller not in _CONTROL_GROUP_NAMES:
            continue
        innermost = Path(group_name.lstrip("/"))
        for group in (innermost, *innermost.parents):
            folder = _SYSTEM / "sys/fs/cgroup" / controller / group
            # A group without a limit has no such files, or has the word "max" in place of a number.
            with suppress(OSError, KeyError, ValueError):
                yield _free_in_control_group(folder, _CONTROL_GROUP_NAMES[controller])


def _free_in_control_group(folder: Path, names: _ControlGroupNames) -> int:
    limit = int((folder / names.limit_file).read_text())
    used = int((folder / names.usage_file).read_text())
    statistics = _read_figures(folder / "memory.stat")
    # The usage includes cached files, which the system drops when the memory is needed.
    prefix = names.statistics_prefix
    cached = statistics[f"{prefix}active_file"] + statistics[f"{prefix}inactive_file"]
    return limit - used + cached


def _read_figures(path: Path) -> dict[str, int]:
    """The bytes by name, from a file with lines such as `MemFree: 12 kB` or `active_file 4096`."""
    figures = {}
    for line in path.read_text().splitlines():
        words = line.split()
        if len(words) > 1 and words[1].isdigit():
            unit = 1024 if words[-1] == "kB" else 1
            figures[words[0].rstrip(":")] = int(words[1]) * unit
    return figures
