"""Time jobs that stream 50 million rows of Parquet, beside polars. Exits with 1 if a target is missed."""

import argparse
import statistics
import sys
import tempfile

import polars as pl

import workload
from jobs import HERE, LOGIT, TEN, design, table
from timing import apart, measured, resident

FOLDER = HERE / "data" / "L"
FILES, ROWS = 50, 1_000_000
# The targets for the job "table": its time as a multiple of polars', and the peak MB of its whole process.
MOST_RATIO, MOST_MEMORY = 2, 1000


def make_files() -> None:
    """Each file has rows of all 10,000 PSUs, in shuffled order."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    for number in range(FILES):
        if not (file := FOLDER / f"{number:02}.parquet").exists():
            frame = workload.survey(ROWS, 1250, 8, seed=number)
            if number == 0:
                workload.control_totals(frame, 1).write_csv(FOLDER / "totals.csv")
            frame.write_parquet(partial := file.with_suffix(".partial"))
            partial.rename(file)


def bootstrap(files: str, replicates: int = 1000):
    return design(files).bootstrap(replicates, seed=1)


def polars_means(files: str) -> pl.DataFrame:
    weight = pl.col("weight")
    means = pl.scan_parquet(files).group_by("region").agg((pl.col(name) * weight).sum() / weight.sum() for name in TEN)
    return means.collect(engine="streaming")


def rake(files: str) -> None:
    totals = pl.read_csv(FOLDER / "totals.csv").with_columns(pl.col("total") * 10)
    table(bootstrap(files).calibrate(totals, method="raking"))


def write(files: str) -> None:
    with tempfile.TemporaryDirectory(dir=FOLDER.parent) as folder:
        bootstrap(files, 100).write_weights(folder, partitioned=True)


# Each job, with the glob of its files and their number.
JOBS = {
    "table": (lambda files: table(bootstrap(files)), "*", FILES),
    "polars": (polars_means, "*", FILES),
    "tenth": (lambda files: table(bootstrap(files)), "0[0-4]", 5),
    "raking": (rake, "0?", 10),
    "logit": (lambda files: bootstrap(files, 200).glm(LOGIT, family="binomial").to_polars(), "0[0-4]", 5),
    "parts": (write, "0[0-4]", 5),
}


def measure(name: str) -> tuple[float, float, object]:
    run, pattern, _ = JOBS[name]
    (seconds,), _, result = measured(lambda: run(str(FOLDER / f"{pattern}.parquet")))
    return seconds, resident("VmHWM"), result


def show(name: str, runs: list[tuple[float, float, object]]) -> tuple[float, float]:
    seconds, megabytes = statistics.median(run[0] for run in runs), max(run[1] for run in runs)
    rows = JOBS[name][2] * ROWS
    print(f"{name:8} {rows:12,} rows {seconds:8.2f} s {rows / seconds:12,.0f} rows/s {megabytes:6,.0f} MB", flush=True)
    return seconds, megabytes


def compare(runs: int) -> bool:
    """Time halfsample and polars by turns, as the speed of a shared machine drifts."""
    ours, theirs = zip(*((apart(measure, "table"), apart(measure, "polars")) for _ in range(runs)), strict=True)
    both = ours[0][2].join(theirs[0][2].unpivot(index="region"), on=["region", "variable"])
    assert both.height == ours[0][2].height
    assert (both["estimate"] / both["value"] - 1).abs().max() < 1e-10
    (seconds, megabytes), (floor, _) = show("table", ours), show("polars", theirs)
    met = seconds / floor <= MOST_RATIO and megabytes <= MOST_MEMORY
    print(
        f"{seconds / floor:.2f} times polars; targets {MOST_RATIO} and {MOST_MEMORY} MB: {'met' if met else 'MISSED'}"
    )
    return met


if __name__ == "__main__":
    names = [name for name in JOBS if name != "polars"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--runs", type=int, default=5, help="of the table and of polars")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(names):
        parser.error(f"unknown jobs: {', '.join(unknown)}")
    make_files()
    met = True
    for name in arguments.jobs or names:
        if name == "table":
            met = compare(arguments.runs)
        else:
            show(name, [apart(measure, name)])
    sys.exit(not met)
