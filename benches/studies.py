"""Run the simulation studies in full, time them, and check them. Exits with 1 if a target is missed."""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

import numpy as np
import polars as pl

import halfsample as hs

HERE = Path(__file__).parent
TARGET = 50
# The ways in which studies.R can draw a sample, each with the number of samples that it is timed on.
WAYS = {"strata": 20, "indices": 100}

SCHEMES = {
    "Taylor": lambda design: design,
    "Rao-Wu": lambda design, seed: design.bootstrap(200, seed=seed),
    "Rao-Wu-Yue-Beaumont": lambda design, seed: design.bootstrap(200, seed=seed, kind="rao_wu_yue_beaumont"),
    "naive bootstrap": lambda design, seed: design.bootstrap(200, seed=seed, kind="naive"),
    "BRR": lambda design: design.brr(),
    "Fay": lambda design: design.brr(fay=0.5),
    "Gurney-Jewett": lambda design: design.brr(kind="gurney_jewett"),
    "delete-one jackknife": lambda design: design.jackknife(),
    "paired jackknife": lambda design: design.jackknife(kind="paired"),
    "grouped jackknife": lambda design, seed: design.jackknife(kind="groups", replicates=40, seed=seed),
    "SDR": lambda design: design.sdr(128),
}
METHODS = ("srs", "srs_with_replacement", "systematic", "pps", "pps_with_replacement", "pps_systematic")


def example(name: str) -> SimpleNamespace:
    return SimpleNamespace(**run_path(str(HERE.parent / "examples" / "studies" / f"{name}.py")))


def timed(study, frame: pl.DataFrame, **options) -> tuple[float, hs.Simulation]:
    start = time.perf_counter()
    simulation = study(frame, **options)
    simulation.to_polars()
    return time.perf_counter() - start, simulation


def in_r(frame: pl.DataFrame, sample: hs.Design, way: str) -> list[float]:
    """The seconds for 1,000 samples, and then R's figures for `sample`."""
    with tempfile.TemporaryDirectory() as folder:
        frame.write_csv(population := Path(folder) / "population.csv")
        sample.data().write_csv(rows := Path(folder) / "sample.csv")
        command = ["Rscript", HERE / "studies.R", population, way, str(WAYS[way]), rows]
        seconds, *figures = map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split())
    return [seconds * 1000 / WAYS[way], *figures]


def hwang() -> bool:
    script, cores = example("hwang"), os.cpu_count()
    frame, seconds = script.population(), {}
    script.study(frame, samples=2)
    for workers in sorted({1, cores}):
        runs = [timed(script.study, frame, workers=workers) for _ in range(5)]
        seconds[workers], simulation = statistics.median(run for run, _ in runs), runs[0][1]
        print(f"Hwang, 1,000 samples, workers={workers}: {seconds[workers]:.1f} s", flush=True)
    eta = simulation.to_polars().filter(label="eta")["mean"][0]
    print(f"  η = {eta:.4f}")
    met = abs(eta - 1) < 0.02
    for way in WAYS if shutil.which("Rscript") else ():
        theirs, *figures = in_r(frame, simulation.sample(1), way)
        np.testing.assert_allclose(list(script.components(simulation.sample(1)).values()), figures, rtol=1e-8)
        ratios = ", ".join(f"{theirs / ours:.0f} times workers={workers}" for workers, ours in seconds.items())
        print(f"  R, drawing by {way}: {theirs:.0f} s, scaled from {WAYS[way]} samples; {ratios}", flush=True)
        met &= way != "strata" or theirs / seconds[cores] >= TARGET
    return met


def paulse() -> bool:
    script = example("paulse")
    seconds, simulation = timed(script.study, script.population(), workers=os.cpu_count())
    print(f"Paulse, 100 samples, workers={os.cpu_count()}: {seconds:.0f} s")
    script.show(simulation)
    return True


def clustered(strata: int, psus: int, variables: int) -> pl.DataFrame:
    """PSUs of six rows. The variables are independent, so each sample tests many intervals."""
    random, psu = np.random.default_rng(1), np.arange(strata * psus * 6) // 6
    values = random.normal(0, 0.5, (strata * psus, variables))[psu] + random.normal(0, 1, (len(psu), variables))
    size = random.uniform(1, 2, strata * psus)[psu]
    return pl.DataFrame(values).with_columns(stratum=psu // psus, psu=psu, size=size)


def covered(simulation: hs.Simulation) -> dict[str, tuple[float, float]]:
    """For each variance method, the coverage over all the variables and its Monte Carlo error."""
    hits = pl.col("truth").is_between("lower", "upper").mean().alias("hits")
    samples = simulation.estimates().group_by("variance", "sample", maintain_order=True).agg(hits)
    error = (pl.var("hits") / pl.len()).sqrt().alias("error")
    rows = samples.group_by("variance", maintain_order=True).agg(pl.mean("hits"), error).rows()
    return {name: (share, error) for name, share, error in rows}


def coverages(samples: int, variables: int, **options) -> dict[str, tuple[float, float]]:
    """Every scheme on 50 strata of two PSUs, and every method of selection on two stages with large fractions."""
    means = {"means": lambda design: design.mean(pl.col("^column.*$"))}
    options |= {"samples": samples, "seed": 1}

    def first(n: int, method: str) -> hs.Selection:
        return hs.Selection(n, unit="psu", strata="stratum", method=method, size="size" if "pps" in method else None)

    frame, plan = clustered(50, 200, variables), hs.SamplingPlan(first(2, "pps"))
    found, frame = covered(hs.simulate(frame, plan, means, variances=SCHEMES, **options)), clustered(20, 25, variables)
    for method in METHODS:
        plan = hs.SamplingPlan(first(7, method), hs.Selection(3))
        found[method] = covered(hs.simulate(frame, plan, means, **options))["taylor"]
    return found


def coverage() -> bool:
    found = coverages(1000, 10, workers=os.cpu_count())
    for name, (share, error) in found.items():
        print(f"Coverage, {name}: {share:.2%} ({error:.2%})")
    return all(abs(share - 0.95) < 3 * error for share, error in found.values())


if __name__ == "__main__":
    studies = {study.__name__: study for study in (hwang, paulse, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"Some of {', '.join(studies)}. Default: all.")
    if unknown := set(names := parser.parse_args().names or list(studies)) - set(studies):
        parser.error(f"There is no study {min(unknown)!r}.")
    missed = [name for name in names if not studies[name]()]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
