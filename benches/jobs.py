"""The benchmark jobs, each from a frame in memory to a table.

The rivals are other survey packages, and floors: plain polars or numpy code that does only the core of the job.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

import halfsample as hs

HERE = Path(__file__).parent
WORKLOADS = {
    "S": [],
    "P": ["--psus-per-stratum", "2"],
    "N": ["--rows", "1000000", "--strata", "1250"],
    "A": ["--rows", "3000000", "--supplied", "80"],
}
TEN = [f"y{k}" for k in range(1, 11)]
LOGIT = "poor ~ sex + C(age_group) + C(education) + y1 + y2 + y3 + y4"


def path(workload: str) -> Path:
    """The workload's file, which is written on first use."""
    file = HERE / "data" / f"{workload}.parquet"
    if not file.exists():
        file.parent.mkdir(exist_ok=True)
        partial = file.with_suffix(".partial")
        subprocess.run([sys.executable, HERE / "workload.py", partial, *WORKLOADS[workload]], check=True)
        partial.rename(file)
    return file


@cache
def load(workload: str) -> pl.DataFrame:
    return pl.read_parquet(path(workload))


@cache
def margins(workload: str) -> pl.DataFrame:
    return pl.read_csv(path(workload).with_suffix(".totals.csv"))


Run = Callable[[pl.DataFrame], object]


@dataclass(frozen=True)
class Job:
    workload: str
    ours: Run
    # Each rival, with a target: the least ratio of its time to ours. A rival's table is checked against ours.
    rivals: dict[str, tuple[Run, float | None]] = field(default_factory=dict)
    # How far a rival's standard errors may be from ours. Random replicates differ by chance.
    se_tolerance: float = 1e-9
    # Whether `compare.R` has the job.
    in_r: bool = False
    # Work that is done for the rivals before the clock starts.
    prepare: Callable[[], object] = lambda: None
    # The most memory that halfsample may take, in MB beyond that of the data.
    most_memory: float = float("inf")


def design(frame: pl.DataFrame) -> hs.Design:
    return hs.Design(frame, weight="weight", strata="stratum", psu="psu")


def table(design: hs.Design, variables: list[str] = TEN) -> pl.DataFrame:
    return design.mean(variables, by="region").to_polars()


def supplied(frame: pl.DataFrame) -> hs.Design:
    return hs.Design.from_replicates(frame, weight="weight", replicates=r"rw\d+", method="sdr")


def raked(frame: pl.DataFrame, workload: str, replicates: int) -> hs.Design:
    return design(frame).bootstrap(replicates, seed=1).calibrate(margins(workload), method="raking")


def write_ours(frame: pl.DataFrame) -> None:
    with tempfile.TemporaryDirectory(dir=HERE / "data") as folder:
        raked(frame, "N", 1000).write_weights(Path(folder) / "weights.parquet")


@cache
def all_weights() -> pl.DataFrame:
    """The columns that `write_ours` writes, in memory: 8 GB."""
    with tempfile.TemporaryDirectory(dir=HERE / "data") as folder:
        raked(load("N"), "N", 1000).write_weights(file := Path(folder) / "weights.parquet")
        return pl.read_parquet(file)


def write_polars(_: pl.DataFrame) -> None:
    with tempfile.TemporaryDirectory(dir=HERE / "data") as folder:
        all_weights().write_parquet(Path(folder) / "weights.parquet")


def svy_raked(frame: pl.DataFrame):
    controls = {name: dict(part.select("level", "total").rows()) for (name,), part in margins("S").group_by("variable")}
    return svy_sample(frame).weighting.create_bs_wgts(500).weighting.rake(controls=controls, tol=1e-8)


def svy_sample(frame: pl.DataFrame):
    import svy

    return svy.Sample(frame, svy.Design(stratum="stratum", psu="psu", wgt="weight"))


def svy_supplied(frame: pl.DataFrame):
    import svy

    return svy.Sample(frame, svy.Design(wgt="weight", rep_wgts=svy.SdrWgts(prefix="rw", n_reps=80)))


def svy_table(sample, variables: list[str] = TEN, replication: bool = True) -> pl.DataFrame:
    options = {"method": "replication", "variance_center": "estimate"} if replication else {}
    found = sample.estimation.mean(variables, by="region", **options).to_polars()
    return found.select(pl.col("region").cast(pl.Int64), variable="y", estimate="est", se="se")


def svy_median(frame: pl.DataFrame) -> pl.DataFrame:
    estimation = svy_sample(frame).weighting.create_bs_wgts(500).estimation
    found = estimation.median("income", by="region", method="replication", variance_center="estimate").to_polars()
    return found.select(pl.col("region").cast(pl.Int64), estimate="est", se="se")


def svy_logit(frame: pl.DataFrame) -> pl.DataFrame:
    import svy

    terms = ["sex", svy.Cat("age_group"), svy.Cat("education"), *TEN[:4]]
    sample = svy_sample(frame).weighting.create_bs_wgts(200)
    found = sample.glm.fit("poor", x=terms, family="binomial", method="replication", tol=1e-8).to_polars()
    term = (
        pl.col("term").str.replace(r"^(age_group|education)_(\d+)$", "C($1)[T.$2]").replace("_intercept_", "Intercept")
    )
    return found.select(term, "estimate", se="std_err")


def polars_means(frame: pl.DataFrame) -> None:
    weight = pl.col("weight")
    frame.group_by("region").agg((pl.col(name) * weight).sum() / weight.sum() for name in TEN)


def polars_sums(frame: pl.DataFrame) -> None:
    frame.select(pl.col(r"^rw\d+$").sum())


def numpy_bootstrap(frame: pl.DataFrame, replicates: int = 1_000_000, block: int = 2000) -> pl.DataFrame:
    """The Rao-Wu bootstrap of a ratio, from the PSU totals of strata of one size."""
    psus = frame.group_by("stratum", "psu").agg((pl.col("y1", "y2") * pl.col("weight")).sum()).sort("psu")
    strata = psus["stratum"].n_unique()
    y, x, size = psus["y1"].to_numpy(), psus["y2"].to_numpy(), psus.height // strata
    first, rng, ratios = np.repeat(np.arange(strata) * size, size - 1), np.random.default_rng(1), []
    for _ in range(replicates // block):
        drawn = first + rng.integers(0, size, (block, len(first)))
        ratios.append(y[drawn].sum(axis=1) / x[drawn].sum(axis=1))
    estimate = y.sum() / x.sum()
    se = np.sqrt(np.mean((np.concatenate(ratios) - estimate) ** 2))
    return pl.DataFrame({"variable": ["y1/y2"], "estimate": [estimate], "se": [se]})


JOBS = {
    "taylor": Job(
        "S",
        lambda frame: table(design(frame)),
        {"svy": (lambda frame: svy_table(svy_sample(frame), replication=False), 100)},
        in_r=True,
    ),
    "bootstrap": Job(
        "S",
        lambda frame: table(design(frame).bootstrap(500, seed=1)),
        {
            "svy": (lambda frame: svy_table(svy_sample(frame).weighting.create_bs_wgts(500)), 200),
            "polars, means alone": (polars_means, 1 / 2),
        },
        se_tolerance=0.25,
        in_r=True,
    ),
    "thousand": Job(
        "S",
        lambda frame: table(design(frame).bootstrap(1000, seed=1)),
        {"polars, means alone": (polars_means, None)},
    ),
    "brr": Job(
        "P",
        lambda frame: table(design(frame).brr()),
        {"svy": (lambda frame: svy_table(svy_sample(frame).weighting.create_brr_wgts()), 200)},
        se_tolerance=0.25,
        in_r=True,
    ),
    "jackknife": Job(
        "S",
        lambda frame: table(design(frame).jackknife()),
        {"svy": (lambda frame: svy_table(svy_sample(frame).weighting.create_jk_wgts()), 1000)},
    ),
    "median": Job(
        "S",
        lambda frame: design(frame).bootstrap(500, seed=1).quantile("income", by="region").to_polars().drop("p"),
        {"svy": (svy_median, 60)},
        se_tolerance=0.4,
        in_r=True,
    ),
    "raking": Job(
        "S",
        lambda frame: table(raked(frame, "S", 500)),
        {"svy": (lambda frame: svy_table(svy_raked(frame)), 50)},
        se_tolerance=0.25,
    ),
    "logit": Job(
        "S",
        lambda frame: design(frame).bootstrap(200, seed=1).glm(LOGIT, family="binomial").to_polars(),
        {"svy": (svy_logit, 40)},
        se_tolerance=0.35,
        in_r=True,
    ),
    "supplied": Job(
        "A",
        lambda frame: table(supplied(frame), TEN[:4]),
        {
            "svy": (lambda frame: svy_table(svy_supplied(frame), TEN[:4]), 15),
            "polars, summing the weights": (polars_sums, None),
        },
    ),
    "million": Job(
        "S",
        lambda frame: design(frame).bootstrap(1_000_000, seed=1).ratio("y1", "y2").to_polars(),
        {"numpy": (numpy_bootstrap, 15)},
        se_tolerance=0.01,
        most_memory=200,
    ),
    "parquet": Job(
        "N", write_ours, {"polars, writing alone": (write_polars, 1 / 1.5)}, prepare=all_weights, most_memory=1200
    ),
}
