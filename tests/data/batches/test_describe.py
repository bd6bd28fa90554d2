"""Descriptions and weighting reports of streamed and imputed designs."""

import pickle

import numpy as np
import polars as pl
import pytest

from halfsample._data.batches import sources
from halfsample._data.rows import distribution
from halfsample._inference.results import design_summary
from samples import PSU, STRATUM, assert_close, build, declare, from_columns, warned, with_replicates
from streams import FRAME, MARGINS, assert_equal_tables, is_streamed, write_files

VALUES = {f"pv{m}": pl.col("y") + (m * pl.col("id")).sin() for m in (1, 2, 3)}
FLAWED = FRAME.with_columns(w=pl.col("w") * ((STRATUM != 2) | (PSU == 0)) + 1e5 * (pl.col("id") < 3), **VALUES)


def described(design):
    return design_summary.described(design._sample, design._method)


@pytest.mark.parametrize(
    "make",
    [
        declare,
        lambda data: from_columns(data, method="brr"),
        lambda data: declare(data).plausible_values({"score": r"pv\d"}).subset("score > 9"),
    ],
)
def test_a_stream_is_described_as_in_memory_and_never_loaded(make, tmp_path, monkeypatch):
    frame = with_replicates(FLAWED, build("fay", FLAWED))
    monkeypatch.delattr(sources.Stream, "read")
    streamed, held = (described(make(data)).splitlines() for data in (write_files(frame, tmp_path), frame))
    assert [line for line in streamed if line.split() != ["data", "streamed"]] == held
    assert len(streamed) == len(held) + 1
    weights = FLAWED["w"].filter(FLAWED["w"] > 0)
    assert f"{weights.min():,.6g} to {weights.max():,.6g}, median {weights.median():,.6g}" in "".join(held)
    assert "- The weight is over 20 times the median in 3 rows." in held


def test_implicates_are_described_by_their_units_and_missed_if_undeclared(tmp_path):
    stacked = pl.concat(FRAME.with_columns(v=value, imp=m) for m, value in enumerate(VALUES.values(), 1))
    design = declare(write_files(stacked, tmp_path))
    assert "3 stacked implicates" in described(design).partition("Problems:")[2]
    lines = described(design.implicates("imp")).splitlines()
    assert [line for line in lines if "3 implicates: v" not in line] == described(declare(FRAME)).splitlines()
    reports = [one.calibrate(MARGINS).weighting_report() for one in (design.implicates("imp"), declare(FRAME))]
    assert_equal_tables(*(report.weights for report in reports))
    assert "3 implicates: v" in repr(reports[0])


def test_negative_weights_are_a_problem():
    with warned("negative"):
        design = declare(FRAME).calibrate(MARGINS | {"age": 420_000})
    assert f"negative in {(design.weights()['weight'] < 0).sum()} rows" in described(design)


def test_the_weighting_report_of_plausible_values_loads_and_keeps_no_rows(tmp_path, monkeypatch):
    monkeypatch.delattr(sources.Stream, "read")
    frame = FRAME.with_columns(**VALUES)
    designs = [
        declare(data).plausible_values({"score": r"pv\d"}).calibrate(MARGINS | {"age": 367_000})
        for data in (write_files(frame, tmp_path), frame)
    ]
    assert is_streamed(designs[0])
    streamed, held = (design.weighting_report() for design in designs)
    for name in ("weights", "factors", "controls"):
        assert_equal_tables(getattr(streamed, name), getattr(held, name))
    assert b"Deferred" not in pickle.dumps(streamed)


@pytest.mark.parametrize("spread", [0, 1e-9, 1e-3, 1, 1e6])
def test_quantiles_are_exact_however_the_values_fall_into_bins(spread):
    values, orders = 1 + spread * np.random.default_rng(1).normal(size=50_000), [0, 0.05, 0.5, 0.731, 1]
    columns = [np.append(values, np.zeros(99)), np.zeros(50_099)]
    found = distribution.distributions(columns)
    exact, none = distribution.quantiles(columns, found, orders)
    assert_close(exact, np.quantile(values, orders), rtol=1e-14)
    assert np.isnan(none).all()
