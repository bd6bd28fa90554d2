"""The forms that control totals may take."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from samples import (
    assert_close,
    declare,
    refused,
)
from weighting.slow import (
    FRAME,
    calibrated,
    controls,
    sets,
)

TOTALS, X, VECTOR = controls(FRAME, "region", "kind:group", "x")
ROWS = [(name, *pair) for name in ("region", "kind:group") for pair in TOTALS[name].items()]
TABLE = pl.DataFrame([*ROWS, ("x", None, TOTALS["x"])], ["variable", "level", "total"], orient="row")
MIXED = [1, 2, 3, *TABLE["level"][3:]]


def written(path):
    getattr(TABLE, f"write_{path.suffix[1:]}")(path)
    return path


FORMS = {
    "nested": lambda _: TOTALS,
    "tuples": lambda _: {
        "x": TOTALS["x"],
        ("kind", "group"): {tuple(level.split(":")): total for level, total in TOTALS["kind:group"].items()},
        "region": {np.int64(level): total for level, total in TOTALS["region"].items()},
    },
    "columns": lambda _: TABLE.to_dict(as_series=False) | {"level": MIXED},
    "polars": lambda _: TABLE.reverse().with_columns(source=pl.lit("census")),
    "lazy": lambda _: TABLE.lazy(),
    "categorical": lambda _: TABLE.cast({pl.String: pl.Categorical}),
    "arrow": lambda _: TABLE.to_arrow(),
    "pandas": lambda _: TABLE.to_pandas(),
    "pandas_mixed": lambda _: pd.DataFrame(TABLE.to_dict(as_series=False) | {"level": [*MIXED[:-1], np.nan]}),
    "csv": lambda folder: str(written(folder / "totals.csv")),
    "parquet": lambda folder: written(folder / "totals.parquet"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_weights(form, tmp_path):
    assert_close(sets(declare(FRAME).calibrate(FORMS[form](tmp_path)))[0], calibrated(FRAME["w"].to_numpy(), X, VECTOR))


def test_numeric_totals_need_no_level_column():
    weights = sets(declare(FRAME).calibrate(pl.DataFrame({"variable": ["x"], "total": [25_000]})))
    assert_close(weights @ FRAME["x"].to_numpy(), 25_000)


LABELS = {
    "boolean": pl.Series([True, False]),
    "small": pl.Series([-1, 7], dtype=pl.Int8),
    "large": pl.Series([2**60, 2**60 + 1]),
    "float": pl.Series([1.0, 2.5]),
    "float32": pl.Series([0.5, 2.0], dtype=pl.Float32),
    "decimal": pl.Series(["1.10", "2.00"]).cast(pl.Decimal(5, 2)),
    "padded": pl.Series(["01", "1"]),
    "words": pl.Series(["NA", "null"]),
    "colons": pl.Series(["8:30", "Zürich, Stadt"]),
    "enum": pl.Series(["low", "high"], dtype=pl.Enum(["low", "unused", "high"])),
    "categorical": pl.Series(["2", "10"], dtype=pl.Categorical),
    "date": pl.Series([date(2020, 1, 1), date(2021, 2, 3)]),
}


@pytest.mark.parametrize("form", ["dict", "frame", "csv", "parquet"])
@pytest.mark.parametrize("kind", LABELS)
def test_label_types(kind, form, tmp_path):
    labels, codes = LABELS[kind], (FRAME["group"] == "men").cast(pl.UInt32)
    totals = table = pl.DataFrame({"variable": "label", "level": labels, "total": [4000, 9000]})
    if form == "dict":
        totals = {"label": dict(zip(labels, table["total"], strict=True))}
    elif form != "frame":
        getattr(table, f"write_{form}")(totals := tmp_path / f"totals.{form}")
    weights = sets(declare(FRAME.with_columns(label=labels.gather(codes))).poststratify(totals))[0]
    assert_close(np.bincount(codes, weights), [4000, 9000])


def test_a_category_with_no_rows_may_have_a_total_of_zero():
    design, totals = declare(FRAME), {"men": 5000, "women": 6000}
    assert_close(sets(design.poststratify({"group": totals | {"": 0}})), sets(design.poststratify({"group": totals})))


@pytest.mark.parametrize(
    ("totals", "message"),
    [
        ({}, "no totals"),
        (TABLE.clear(), "no totals"),
        (5, "totals"),
        ([1, 2], "totals"),
        ("no such file.csv", "no such file"),
        (TABLE.rename({"total": "totals"}), "column named 'total'"),
        (TABLE.drop("variable"), "column named 'variable'"),
        (TABLE.with_columns(variable=None), "name of a column"),
        (TABLE.with_columns(total=None), "must be a number"),
        (pl.concat([TABLE, TABLE]), "more than one total for region=1"),
        ({"variable": ["x", "y"], "total": [1]}, "one length"),
        ({"variable": ["x"], "total": 1}, "one length"),
        ({"knd": {"a": 1}}, "kind"),
        ({3: 1}, "name of a column"),
        ({"kind": 100}, "no level"),
        ({"kind": [1, 2, 3]}, "must be a number"),
        ({"kind:group": 100}, "needs a level"),
        ({"kind:group": {"a": 100}}, "needs 2 labels"),
        ({"region": {1: 5, "1.0": 5}}, "more than one total"),
        ({"group": {"men": -1, "women": 5}}, "at least 0"),
        ({"group": {"men": 0, "women": 5}}, "total is 0: group='men'"),
        *(({"x": total}, "must be a number") for total in (np.nan, np.inf, True, "many", None)),
    ],
)
def test_bad_totals(totals, message):
    with refused(message):
        declare(FRAME).calibrate(totals)


@pytest.mark.parametrize(("name", "value"), [("x", None), ("x", np.nan), ("x", np.inf), ("x", 1e200), ("kind", None)])
def test_bad_values_of_a_calibration_variable(name, value):
    frame = FRAME.with_columns(pl.when(pl.int_range(pl.len()) > 0).then(name).otherwise(value))
    with refused(f"'{name}'"):
        declare(frame).calibrate(TOTALS)
    assert sets(declare(frame.with_columns(pl.col("w") * pl.int_range(pl.len()).sign())).calibrate(TOTALS))[0, 0] == 0


@pytest.mark.parametrize(
    "labels",
    [
        pl.Series([0.1, 0.2], dtype=pl.Float32),
        pl.Series([datetime(2020, 1, 1), datetime(2021, 1, 1, 5)]),
        pl.Series([timedelta(1), timedelta(2)]),
        pl.Series([b"a", b"\xff"]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_more_label_types(labels):
    codes = (FRAME["group"] == "men").cast(pl.UInt32)
    totals = pl.DataFrame({"variable": "label", "level": labels, "total": [4000, 9000]})
    weights = sets(declare(FRAME.with_columns(label=labels.gather(codes))).poststratify(totals))[0]
    assert_close(np.bincount(codes, weights), [4000, 9000])


@pytest.mark.parametrize(("totals", "message"), [({"x": 10**400}, "a number"), ({"kind": {}, "x": 25_000}, "kind")])
def test_more_bad_totals(totals, message):
    with refused(message):
        declare(FRAME).calibrate(totals)


def test_a_level_of_nan_in_a_dict_of_columns_is_no_level():
    design = declare(FRAME).calibrate({"variable": ["x"], "level": [np.nan], "total": [25_000]})
    assert_close(sets(design) @ FRAME["x"].to_numpy(), 25_000)
