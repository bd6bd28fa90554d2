"""Imputed values and presets on streamed data, against the same data in memory."""

import polars as pl
import pytest

import halfsample as hs
from halfsample import presets
from halfsample._data.batches import sources
from samples import declare, warned
from streams import FRAME, assert_equal_tables, is_streamed, write_files

VALUES = {f"ASMMAT0{m}": pl.col("y") + (m * pl.col("id")).sin() for m in range(1, 6)}
DATA = FRAME.with_columns(TOTWGT="w", JKZONE="stratum", JKREP="psu", **VALUES)
DATA = DATA.with_columns(SDMVSTRA="stratum", SDMVPSU="psu", WTMEC2YR="w", SDDSRVYR=pl.col("stratum") // 5 + 5)
SCORE = pl.col("ASMMAT")


@pytest.fixture
def path(tmp_path):
    return write_files(DATA, tmp_path / "data")


@pytest.mark.parametrize(
    "ask",
    [
        lambda design: design.total("y", by=SCORE > 10),
        lambda design: design.glm("ASMMAT ~ x"),
        lambda design: design.subset(SCORE > 8).crosstab(SCORE > 11, "group").tests,
        lambda design: design.plausible_values({"twice": [2 * one for one in VALUES.values()]}).ratio("twice", "x"),
    ],
)
def test_plausible_values_are_never_loaded(path, ask, monkeypatch):
    monkeypatch.delattr(sources.Stream, "read")
    design = presets.timss(path, year=2019)
    assert is_streamed(design)
    assert_equal_tables(ask(design), ask(presets.timss(DATA, year=2019)), rtol=1e-9)


def test_cycles_are_found_in_a_stream(path, monkeypatch):
    monkeypatch.delattr(sources.Stream, "read")
    assert_equal_tables(*(presets.nhanes(data, cycles="pooled").total("y") for data in (path, DATA)))


def test_implicates(tmp_path):
    stacked = pl.concat(FRAME.with_columns(v=value, imp=m) for m, value in enumerate(VALUES.values(), 1))
    design = declare(write_files(stacked, tmp_path / "data"))
    with warned("5 stacked implicates"):
        design.mean("v")
    found, expected = (one.implicates("imp").jackknife().total("v", by="kind") for one in (design, declare(stacked)))
    assert_equal_tables(found, expected)


def test_only_the_sets_in_use_are_read(tmp_path, monkeypatch):
    DATA.with_columns(**{name.replace("MMAT", "SSCI"): name for name in VALUES}).write_csv(tmp_path / "data.csv")
    calls, read = [], hs.Files._read_with_gaps
    monkeypatch.setattr(hs.Files, "_read_with_gaps", lambda self, names: calls.append(list(names)) or read(self, names))
    design = presets.timss(tmp_path / "data.csv", year=2011)
    assert not {name for call in calls for name in call if name.startswith("AS")}
    calls.clear()
    design.mean("ASMMAT")
    assert calls == [list(VALUES)]
