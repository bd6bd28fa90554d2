"""Weights that are 0 but for a reader's rounding."""

import pandas as pd
import polars as pl
import pyreadstat
import pytest

import halfsample as hs
from samples import declare, survey, warned
from streams import is_streamed


def test_the_zeros_of_read_sas(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"w": [1.0, 0, 1.2, 0]}), tmp_path / "data.xpt", file_format_version=5)
    frame = pd.read_sas(tmp_path / "data.xpt")
    if not frame.w.all():
        pytest.skip("This pandas reads a 0 as 0")
    with warned(r"as small as 5.4e-79 .* 'w' \(2 rows\)"):
        hs.Design(frame, weight="w")


@pytest.mark.parametrize("dtype", [pl.Float64, pl.Float32])
def test_a_tiny_weight_beside_true_zeros(dtype):
    with warned(r"'w' \(1 row\)"):
        hs.Design(pl.DataFrame({"w": [0, 1e-17, 1, 2]}, {"w": dtype}), weight="w")


@pytest.mark.parametrize("weights", [[0, 0.001, 1e6], [1e-30, 2e-30, 0]])
def test_sound_weights_have_no_warning(weights):
    hs.Design(pl.DataFrame({"w": weights}, {"w": pl.Float64}), weight="w")


def test_replicate_weights():
    frame = pl.DataFrame({"w": [1.0, 1], "a": [2, 5.4e-79], "b": [-5.4e-79, 2]}, strict=False)
    with warned(r"'a' \(1 row\); 'b' \(1 row\)"):
        hs.Design.from_replicates(frame, weight="w", replicates=["a", "b"], method="brr")


def test_a_batch_of_a_stream_that_has_no_other_weights(tmp_path, monkeypatch):
    monkeypatch.setattr("halfsample._data.rows.frame.HELD_VALUES", 0)
    survey().write_parquet(tmp_path / "1.parquet")
    survey().head(5).with_columns(w=5.4e-79).write_parquet(tmp_path / "2.parquet")
    with warned(r"'w' \(5 rows\)"):
        assert is_streamed(declare(tmp_path / "*.parquet"))
