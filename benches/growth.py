"""Grow each job tenfold in one way at a time, and time it on one thread and two. Exits with 1 on a missed target."""

import argparse
import multiprocessing
import os
import statistics
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache

import polars as pl

import halfsample as hs
import workload
from jobs import LOGIT, TEN, design, supplied
from timing import measured

# Ten times the work may take up to MOST_GROWTH times the time and memory. A second thread must make a job LEAST_GAIN
# times as fast, if the job takes more than LONG seconds.
MOST_GROWTH, LEAST_GAIN, LONG = 12, 1.6, 0.1
# The two runs that a ratio compares alternate this many times, as the speed of a shared machine drifts.
SIZE_TURNS, THREAD_TURNS = 5, 15


@dataclass(frozen=True)
class Size:
    rows: int = 200_000
    psus: int = 2000
    replicates: int = 500
    domains: int = 50


def survey(size: Size) -> pl.DataFrame:
    """Workload S, with domains of whole PSUs."""
    frame = workload.survey(size.rows, size.psus // 8, 8, seed=1)
    return frame.with_columns(domain=pl.col("psu") * size.domains // size.psus)


def text(size: Size) -> pl.DataFrame:
    return survey(size).with_columns(
        pl.format(f"{name} {{}}", name).alias(name) for name in ("stratum", "psu", "domain")
    )


def nulls(size: Size) -> pl.DataFrame:
    return survey(size).with_columns(pl.when(pl.col(name) * 1000 % 1 > 0.1).then(name) for name in TEN)


def crossing(size: Size) -> pl.DataFrame:
    return survey(size).with_columns(domain=pl.int_range(pl.len()) % size.domains)


def unclustered(size: Size) -> pl.DataFrame:
    return survey(size).with_columns(psu=pl.int_range(pl.len()))


def with_columns(size: Size) -> pl.DataFrame:
    return workload.with_supplied_replicates(survey(size), size.replicates, seed=1)


def means(design: hs.Design) -> pl.DataFrame:
    return design.mean(TEN, by="domain").to_polars()


def bootstrap(frame: pl.DataFrame, size: Size) -> hs.Design:
    return design(frame).bootstrap(size.replicates, seed=1)


@cache
def totals(size: Size) -> pl.DataFrame:
    return workload.control_totals(survey(size), 1)


def raking(frame: pl.DataFrame, size: Size) -> pl.DataFrame:
    return means(bootstrap(frame, size).calibrate(totals(size), method="raking"))


@dataclass(frozen=True)
class Case:
    data: Callable[[Size], pl.DataFrame]
    run: Callable[[pl.DataFrame, Size], object]
    # The fields of `Size` that do not affect this job, and so are not grown.
    fixed: tuple[str, ...] = ()
    size: Size = Size()


def taylor(data: Callable[[Size], pl.DataFrame], *fixed: str) -> Case:
    return Case(data, lambda frame, _: means(design(frame)), ("replicates", *fixed))


def replicated(data: Callable[[Size], pl.DataFrame], *fixed: str) -> Case:
    return Case(data, lambda frame, size: means(bootstrap(frame, size)), fixed)


CASES = {
    "taylor": taylor(survey),
    "taylor-crossing": taylor(crossing),
    "taylor-unclustered": taylor(unclustered, "psus"),
    "bootstrap": replicated(survey),
    "bootstrap-text": replicated(text),
    "bootstrap-nulls": replicated(nulls),
    "bootstrap-crossing": replicated(crossing),
    "bootstrap-unclustered": replicated(unclustered, "psus"),
    "brr": Case(
        survey, lambda frame, size: means(design(frame).brr(replicates=size.replicates)), size=Size(replicates=160)
    ),
    "jackknife": Case(survey, lambda frame, _: means(design(frame).jackknife()), ("replicates",)),
    "median": Case(survey, lambda frame, size: bootstrap(frame, size).quantile("income", by="domain").to_polars()),
    "raking": Case(survey, raking),
    "logit": Case(
        survey,
        lambda frame, size: bootstrap(frame, size).glm(LOGIT, family="binomial").to_polars(),
        ("domains",),
        Size(replicates=200),
    ),
    "supplied": Case(with_columns, lambda frame, _: means(supplied(frame)), ("psus",), Size(replicates=80)),
}


@cache
def prepared(name: str, size: Size) -> pl.DataFrame:
    # Domains of only four PSUs are empty in some replicates, which gives a warning.
    warnings.simplefilter("ignore", hs.HalfsampleWarning)
    case = CASES[name]
    small = replace(case.size, rows=10_000, psus=400, replicates=20)
    # A small run first, so that the libraries that are imported on first use do not count as the job's memory.
    case.run(case.data(small), small)
    totals(size)
    return case.data(size)


def measure(name: str, size: Size, runs: int = 2, seconds: float = 0.5) -> tuple[float, float]:
    """The seconds of the fastest run, and the peak MB above the data."""
    frame = prepared(name, size)
    times, megabytes, _ = measured(lambda: CASES[name].run(frame, size), runs, seconds)
    return min(times), megabytes


def process(threads: int) -> ProcessPoolExecutor:
    os.environ["RAYON_NUM_THREADS"] = os.environ["POLARS_MAX_THREADS"] = os.environ["OMP_NUM_THREADS"] = str(threads)
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    # The process starts with its first task. Give it one now, so that it reads these settings and not a later pool's.
    pool.submit(int).result()
    return pool


def in_turns(name: str, turns: int, *sides: tuple[ProcessPoolExecutor, Size]) -> float:
    """The median, over the turns, of the first side's time over the second's."""
    times = [[pool.submit(measure, name, size, 1, 0.2).result()[0] for pool, size in sides] for _ in range(turns)]
    return statistics.median(first / second for first, second in times)


def gain(name: str, size: Size) -> float:
    with process(1) as one, process(2) as two:
        return in_turns(name, THREAD_TURNS, (one, size), (two, size))


def cell(text: str, missed: bool) -> str:
    return f"{text}, missed" if missed else text


def row(name: str) -> list[str]:
    """A job's row of the table. One and two threads are compared at the first size that takes over LONG seconds."""
    case = CASES[name]
    with process(2) as base:
        seconds, megabytes = base.submit(measure, name, case.size).result()
        cells, times = [name, f"{seconds:.3f}", f"{megabytes:.0f}"], {case.size: seconds}
        for way, value in vars(case.size).items():
            if way in case.fixed:
                cells.append("")
                continue
            size = replace(case.size, **{way: 10 * value})
            with process(2) as grown:
                times[size], memory = grown.submit(measure, name, size).result()
                growth = in_turns(name, SIZE_TURNS, (grown, size), (base, case.size)), memory / megabytes
            cells.append(cell("{:.1f} / {:.1f}".format(*growth), max(growth) > MOST_GROWTH))
    if (size := next((size for size in times if times[size] > LONG), None)) is None:
        return [*cells, ""]
    second = gain(name, size)
    return [*cells, cell(f"{second:.2f}", second < LEAST_GAIN)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    if unknown := set(names := parser.parse_args().cases or list(CASES)) - set(CASES):
        parser.error(f"unknown cases: {', '.join(unknown)}")
    print("| Job | Seconds | MB | Rows | PSUs | Replicates | Domains | Second thread |\n|---|" + "--:|" * 7)
    missed = False
    for name in names:
        print(line := f"| {' | '.join(row(name))} |", flush=True)
        missed |= "missed" in line
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
