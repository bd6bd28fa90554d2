"""The time and the memory of a job."""

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def resident(key: str) -> float:
    """A figure of this process's memory in MB, where the system gives it."""
    lines = Path("/proc/self/status").read_text().splitlines() if sys.platform == "linux" else []
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith(key)), float("nan"))


def measured(job: Callable[[], object], runs: int = 1, seconds: float = 0) -> tuple[list[float], float, object]:
    """Repeat a job for at least `runs` runs and at least `seconds` in all.

    It gives the seconds of each run, the peak MB beyond what the process held before, and the last result.
    """
    if sys.platform == "linux":
        # This resets the peak that the system has recorded.
        Path("/proc/self/clear_refs").write_text("5")
    before, times = resident("VmRSS"), []
    while len(times) < runs or sum(times) < seconds:
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return times, resident("VmHWM") - before, result


def apart(function: Callable, *arguments: object):
    """Call a function in a new process, so that it inherits no memory or threads."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
