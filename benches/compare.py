"""Time halfsample beside svy, R survey and plain polars or numpy. Exits with 1 if a ratio misses its target."""

import argparse
import compileall
import importlib.util
import io
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl

import halfsample as hs
from jobs import HERE, JOBS, load, path
from timing import apart, measured

MOST_IMPORT = 1.3


def measure(name: str, rival: str | None = None) -> tuple[list[float], float, object]:
    """The seconds of each run, the peak MB above the data, and the result. Ours runs at least three times."""
    job = JOBS[name]
    run, frame = job.rivals[rival][0] if rival else job.ours, load(job.workload)
    if rival == "svy":
        importlib.import_module("svy")
    if rival:
        job.prepare()
    return measured(lambda: run(frame), runs=1 if rival else 3, seconds=4)


def in_r(name: str) -> tuple[list[float], float, pl.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        load(JOBS[name].workload).write_csv(data := Path(folder) / "data.csv")
        printed = subprocess.run(["Rscript", HERE / "compare.R", name, data], check=True, stdout=subprocess.PIPE)
    table = pl.read_csv(io.BytesIO(printed.stdout))
    return [table["seconds"][0]], float("nan"), table.drop("seconds")


def check_agreement(ours: pl.DataFrame, theirs: pl.DataFrame, se_tolerance: float) -> None:
    both = ours.join(theirs, on=[name for name in theirs.columns if name not in ("estimate", "se")])
    assert both.height == ours.height, "the tables have different rows"
    for name, tolerance in {"estimate": 1e-7, "se": se_tolerance}.items():
        gap = (both[f"{name}_right"] / both[name] - 1).abs().max()
        assert gap <= tolerance, f"the column {name} differs by {gap:.2g}"


def has_r() -> bool:
    probe = ["Rscript", "-e", "library(survey)"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True).returncode == 0


def import_ratio() -> float:
    """How many times as long a new interpreter takes to import halfsample as polars and numpy alone."""
    # Compile the bytecode first, as pip does when it installs a wheel, so that compiling is not timed.
    compileall.compile_dir(Path(hs.__file__).parent, quiet=1)
    script = "from time import perf_counter as t; a = t(); import numpy, polars; b = t(); import halfsample; "
    script += "print((t() - a) / (b - a))"
    return statistics.median(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(9))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; all by default")
    parser.add_argument("--no-r", action="store_true", help="leave out R, which takes minutes")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"unknown jobs: {', '.join(unknown)}")
    if not importlib.util.find_spec("svy"):
        parser.error('svy is not installed: run pip install ".[bench]"')
    with_r, missed = not arguments.no_r and has_r(), (ratio := import_ratio()) > MOST_IMPORT
    print(f"import: {ratio:.2f} times polars and numpy  target {MOST_IMPORT}: {'MISSED' if missed else 'met'}")
    for name in arguments.jobs or JOBS:
        job = JOBS[name]
        path(job.workload)
        # Ours runs before and after the rivals, as the speed of a shared machine drifts.
        before, megabytes, ours = apart(measure, name)
        rivals = {rival: (*apart(measure, name, rival), target) for rival, (_, target) in job.rivals.items()}
        seconds = statistics.median(before + apart(measure, name)[0])
        missed |= (heavy := megabytes > job.most_memory)
        verdict = f"  target {job.most_memory} MB: MISSED" if heavy else ""
        print(f"{name + ' on ' + job.workload:32} {seconds:9.4f} s {megabytes:7,.0f} MB{verdict}", flush=True)
        if with_r and job.in_r:
            rivals["R survey"] = (*in_r(name), None)
        for rival, (times, megabytes, theirs, target) in rivals.items():
            their_seconds = statistics.median(times)
            if theirs is not None:
                check_agreement(ours, theirs, job.se_tolerance)
            ratio = their_seconds / seconds
            missed |= (short := target is not None and ratio < target)
            verdict = "" if target is None else f"  target {target:,.4g}: {'MISSED' if short else 'met'}"
            memory = f"{megabytes:7,.0f} MB" if megabytes >= 0 else ""
            print(f"    {rival:28} {their_seconds:9.4f} s {memory:10} {ratio:10,.2f} times ours{verdict}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
