"""Time a sampling-error report beside polars' weighted means alone. Exits with 1 if it takes over 5 times as long.

The report has 100 variables × 20 subclasses × 10 domains of workload S, and the same for the whole sample.
"""

import statistics
import sys
import time

import numpy as np
import polars as pl

from jobs import TEN, design, load

LIMIT, RUNS = 5, 5
VARIABLES = [f"v{k}" for k in range(100)]
MEANS = (pl.col(VARIABLES) * pl.col("weight")).sum() / pl.col("weight").sum()
COLUMNS = {"sex": 2, "age_group": 12, "education": 6}
LEVELS = {f"{name}={level}": pl.col(name) == level for name, count in COLUMNS.items() for level in range(count)}
# Subclasses that all overlap, so that no grouping by columns can give them.
OVERLAPPING = {f"v{k}": pl.col(f"v{k}") > k % 10 + 1 for k in range(20)}


def data() -> pl.DataFrame:
    frame, rng = load("S"), np.random.default_rng(1)
    variables = (pl.col(TEN[k % 10]).add(rng.normal(size=frame.height)).alias(name) for k, name in enumerate(VARIABLES))
    return frame.with_columns(*variables, domain=pl.col("region") // 5)


def ours(frame: pl.DataFrame, subclasses: dict[str, pl.Expr]) -> pl.DataFrame:
    return design(frame).sampling_errors(VARIABLES, by="domain", subclasses=subclasses).to_polars()


def by_filters(frame: pl.DataFrame, subclasses: dict[str, pl.Expr]) -> list[pl.DataFrame]:
    conditions = [pl.lit(True), *subclasses.values()]
    return pl.collect_all(frame.lazy().filter(one).group_by("domain").agg(MEANS).sort("domain") for one in conditions)


def by_columns(frame: pl.DataFrame, _: object) -> list[pl.DataFrame]:
    """The same means by grouping, which is faster than filtering if the subclasses are the levels of a few columns."""
    return pl.collect_all(
        frame.lazy().group_by("domain", *key).agg(MEANS) for key in [[], *([name] for name in COLUMNS)]
    )


def main() -> int:
    frame, missed = data(), False
    jobs = {"levels of 3 columns": (LEVELS, [by_filters, by_columns]), "all overlapping": (OVERLAPPING, [by_filters])}
    for name, (subclasses, floors) in jobs.items():
        means = np.stack([table.drop("domain").to_numpy() for table in by_filters(frame, subclasses)], axis=1)
        np.testing.assert_allclose(ours(frame, subclasses).filter(~pl.col("overall"))["estimate"], means.ravel(), 1e-9)
        times = {run: [] for run in (ours, *floors)}
        for _ in range(RUNS):
            for run, own in times.items():
                start = time.perf_counter()
                run(frame, subclasses)
                own.append(time.perf_counter() - start)
        report, *others = map(statistics.median, times.values())
        for floor, seconds in zip(floors, others, strict=True):
            print(
                f"{name}: report {report:.2f} s, polars {floor.__name__} {seconds:.2f} s, ratio {report / seconds:.1f}"
            )
            missed |= report > LIMIT * seconds
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
