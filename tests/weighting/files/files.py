"""What the tests of weight files share."""

import json

import polars as pl
import pytest

import halfsample as hs
from samples import survey

SUFFIXES = ["parquet", "csv", "dta"]
every_format = pytest.mark.parametrize("suffix", SUFFIXES)

FRAME = survey(rows=6).with_row_index("id").with_columns(answered=pl.col("id") % 7 != 0)
TOTALS = {"group": {"men": 1500, "women": 1600}, "x": 6300}


def weighted(design):
    return design.adjust_nonresponse("answered", classes="group").calibrate(TOTALS, method="raking")


def round_trip(design, path, **options):
    design.write_weights(path, **options)
    return hs.read_design(path)


def metadata(path):
    if path.suffix == ".parquet":
        return json.loads(pl.read_parquet_metadata(path)["halfsample"])
    return json.loads(path.with_name(f"{path.name}.json").read_text())


def set_metadata(path, content):
    text = content if isinstance(content, str) else json.dumps(content)
    if path.suffix == ".parquet":
        pl.read_parquet(path.read_bytes()).write_parquet(path, metadata={"halfsample": text})
    else:
        path.with_name(f"{path.name}.json").write_text(text)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
