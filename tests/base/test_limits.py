"""A request that is too large is refused before its memory is taken, and real jobs are not."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from halfsample._base import limits, memory
from halfsample._inference.variance.spread import Spread
from processes import python
from samples import declare, refused, survey

ROWS = 120_000
ID = pl.col("id")
WIDE = pl.DataFrame({"id": np.arange(ROWS), "y": np.random.default_rng(0).random(ROWS)}).with_columns(
    psu=ID % 3, domain=ID // 3, a=ID % 400, b=ID // 400, c=ID // 3 % 60, d=ID // 180 % 60
)
CLUSTERED, SIMPLE = hs.Design(WIDE, psu="psu"), hs.Design(WIDE)
MANY = CLUSTERED.bootstrap(10**7, seed=1)
SOME = CLUSTERED.bootstrap(20_000, seed=1)

TOO_LARGE = {
    "replicates": (lambda: CLUSTERED.bootstrap(10**7 + 1), "to 10,000,000"),
    "hadamard": (lambda: hs.hadamard(30_000), r"30,000 × 30,000 numbers \(6.7 GiB\).*brr"),
    "brr": (SIMPLE.brr, "order 120000 is needed.*65536.*replicates="),
    "sdr": (lambda: SIMPLE.sdr(2**16 + 1), "to 65,536"),
    "weights": (SOME.weights, r"120,000 × 20,001 numbers \(17.9 GiB\).*write_weights"),
    "columns": (lambda: MANY.write_weights("never.parquet"), "10,000,000 replicate columns"),
    "domains": (lambda: MANY.mean("y", by="domain"), "40,000 estimates in 10,000,000 replicates.*fewer domains"),
    "vcov": (lambda: CLUSTERED.mean("y", by="domain").vcov(), "40,000 × 40,000.*contrast"),
    "quantiles": (lambda: SOME.quantile("y", by="domain"), "20,000 numbers.*fewer domains"),
    "orders": (lambda: CLUSTERED.quantile("y", np.linspace(0, 1, 20_000), by="domain"), "GiB.*fewer domains"),
    "levels": (lambda: CLUSTERED.proportion("y"), "fewer levels"),
    "replicated levels": (lambda: MANY.proportion("a"), "400 × 10,000,000.*fewer variables or levels"),
    "cells": (lambda: CLUSTERED.crosstab("a", "b"), "fewer levels"),
    "cells past 32 bits": (lambda: CLUSTERED.crosstab("id", "y"), "fewer levels"),
    "pairs": (lambda: CLUSTERED.t_test("y", between="domain"), "fewer groups"),
    "terms": (lambda: CLUSTERED.glm("y ~ C(a) * C(b)"), "120,000 coefficients.*1,000"),
    "coefficients": (lambda: hs.Design(WIDE[:5000]).multinomial("c ~ C(d)"), "1,652 coefficients.*1,000"),
    "classes": (lambda: MANY.adjust_nonresponse("y > 0", classes="a"), "fewer classes"),
    "trimming": (lambda: MANY.trim(limits=(None, 2), by="a"), "fewer groups"),
    "controls": (lambda: MANY.poststratify({"a": dict.fromkeys(range(400), 300)}), "fewer replicates or controls"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_too_much_is_refused(name):
    request, message = TOO_LARGE[name]
    with refused(message):
        request()


def test_a_table_too_large_to_test_still_prints():
    table = SIMPLE.bootstrap(2, seed=1).crosstab("c", "d")
    assert "3,600 rows" in repr(table)
    assert "3,600 rows" in table._repr_html_()
    with refused("60 × 60 cells.*2,500"):
        table.tests  # noqa: B018


def test_the_benchmark_jobs_are_allowed(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "free_memory", lambda: 2**29)
    design = declare(survey())
    assert design.bootstrap(10**6, seed=1).ratio("y", "x").replicates().shape == (10**6, 1)
    pairs = pl.concat([WIDE.with_columns(psu=0), WIDE.with_columns(psu=1, y=pl.col("y") + 1)])
    assert hs.Design(pairs, psu="psu").brr(fay=0.5).mean("y", by="id").to_polars().height == ROWS
    limits.check_replicated(100_000 * 100, 10_000)
    monkeypatch.setattr(limits, "MAX_VALUES", 100_000)
    with refused("write_weights"):
        design.bootstrap(1000, seed=1).weights()
    design.bootstrap(1000, seed=1).write_weights(tmp_path / "w.parquet")
    assert pl.read_parquet(tmp_path / "w.parquet").shape == (216, 1001)


def test_what_the_free_memory_cannot_hold_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 2**28)
    with refused("916 MiB of memory, and 256 MiB is free.*write_weights") as caught:
        CLUSTERED.bootstrap(999, seed=1).weights()
    assert isinstance(caught.value, MemoryError)


def test_a_failed_allocation_in_numpy_is_explained(monkeypatch):
    monkeypatch.setattr(Spread, "variances", lambda _: np.empty(2**58))
    with refused("not enough memory .Unable to allocate.*LazyFrame"):
        SOME.mean("y")


SYSTEMS = {
    "machine": ({}, 3000 * 1024),
    "version 2": (
        {
            "proc/self/cgroup": "0::/job/step",
            "sys/fs/cgroup/job/step/memory.max": "max",
            "sys/fs/cgroup/job/memory.max": "1000",
            "sys/fs/cgroup/job/memory.current": "900",
            "sys/fs/cgroup/job/memory.stat": "anon 600\nactive_file 100\ninactive_file 200",
        },
        400,
    ),
    "version 1 in a container": (
        {
            "proc/self/cgroup": "5:cpu:/\n4:memory:/docker/a",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "900",
            "sys/fs/cgroup/memory/memory.stat": "total_active_file 10\ntotal_inactive_file 20",
        },
        130,
    ),
    "silent": ({"proc/meminfo": ""}, np.inf),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_free_memory_is_the_least_that_any_limit_leaves(system, tmp_path, monkeypatch):
    files, free = SYSTEMS[system]
    for name, text in ({"proc/meminfo": "MemAvailable: 2000 kB\nSwapFree: 1000 kB"} | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_SYSTEM", tmp_path)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="other"))
    assert memory.free_memory() == free


def test_on_macos_it_is_the_machines_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_SYSTEM", tmp_path)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(memory, "os", SimpleNamespace(sysconf={"SC_PHYS_PAGES": 3, "SC_PAGE_SIZE": 2**14}.get))
    assert memory.free_memory() == 3 * 2**14


CRAMPED = """
import math, resource, numpy as np, polars as pl, halfsample as hs
from halfsample._base import limits, memory

rows = np.arange(40_000)
plain = hs.Design(pl.DataFrame({"y": rows**0.5, "a": rows % 5000, "b": rows % 40}))
design = plain.bootstrap(10_000, seed=1)
before = plain.bootstrap(20, seed=1).mean("y").to_polars()
used = memory._read_figures(memory.Path("/proc/self/status"))["VmSize"]
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, used + 2**28))
for checked in (True, False):
    if not checked:
        limits.free_memory = lambda: math.inf
    for request in (
        design.weights,
        lambda: hs.hadamard(16_384),
        lambda: design.quantile("y", by="a"),
        lambda: plain.jackknife().proportion("a"),
        lambda: plain.bootstrap(10**6, seed=1).proportion("b"),
        lambda: plain.mean("y", by="a").vcov(),
    ):
        try:
            request()
        except hs.HalfsampleError as error:
            print(error)
assert plain.bootstrap(20, seed=1).mean("y").to_polars().equals(before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
def test_a_process_with_little_memory_lives_on():
    done = python("-c", CRAMPED)
    assert done.returncode == 0, done.stderr
    messages = done.stdout.splitlines()
    assert ["is free" in message for message in messages] == [True] * 6 + [False] * 6
    assert all("not enough memory" in message for message in messages[6:])


def test_the_page_states_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    assert not [name for name, limit in vars(limits).items() if name.startswith("MAX_") and f"{limit:,}" not in page]
