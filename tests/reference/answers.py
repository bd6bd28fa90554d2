"""The data and the answers that the R scripts in this folder wrote, and the comparison with them."""

import json
from pathlib import Path

import numpy as np
import polars as pl

FOLDER = Path(__file__).parent

NOT_WEST = pl.col("region") != "west"

# The same names as `questions` in answers.R.
QUESTIONS = {
    "mean": lambda design: design.mean(["y", "x"], deff=True),
    "total": lambda design: design.total(["y", "x"], deff=True),
    "ratio": lambda design: design.ratio("y", "x", deff=True),
    "proportion": lambda design: design.proportion("tenure", interval="t", deff=True),
    "mean_by": lambda design: design.mean("y", by="sex", deff=True),
    "total_by": lambda design: design.total("y", by="sex", deff=True),
    "mean_where": lambda design: design.mean("y", where=NOT_WEST, deff="without_replacement"),
    "total_where": lambda design: design.subset(NOT_WEST).total("y", deff="without_replacement"),
    "mean_missing": lambda design: design.mean(["z", "y"], deff=True),
    "total_missing": lambda design: design.total("z", deff=True),
    "ratio_missing": lambda design: design.ratio("y", "z", where=pl.col("sex") == "f", deff=True),
}


def load_data(name):
    return pl.read_csv(FOLDER / "data" / f"{name}.csv", infer_schema_length=None)


def load_answers(name):
    return json.loads((FOLDER / "answers" / f"{name}.json").read_text())["answers"]


def cases(answers, names):
    """Each of the named designs with each question that R answered for it."""
    return [(name, question) for name in names for question in answers[name]]


def assert_close(actual, expected, what=""):
    expected = np.asarray(expected, float)
    # A covariance that is 0 in theory is rounding error on both sides.
    floor = 1e-15 * expected.diagonal().min() if what == "vcov" else 0
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=floor, equal_nan=False, err_msg=what, strict=True)


def assert_matches(result, answer):
    """Compare all that an answer holds: columns of the result's table, and `vcov`."""
    assert answer
    table = result.to_polars()
    for name, expected in answer.items():
        assert_close(result.vcov() if name == "vcov" else table[name].cast(pl.Float64).to_numpy(), expected, name)
