"""The sums of squares behind a design effect keep their digits, and a report has the same ones."""

from fractions import Fraction

import polars as pl
import pytest

from samples import assert_close, column, declare, survey


def exact_srs_variance(frame):
    w, y = ([Fraction(value) for value in frame[name]] for name in ("w", "y"))
    mean = sum(a * b for a, b in zip(w, y, strict=True)) / sum(w)
    return float(sum(a * (b - mean) ** 2 for a, b in zip(w, y, strict=True)) / sum(w) / (len(w) - 1))


@pytest.mark.parametrize("shift", [0, 1e2, 1e3, 1e5, 1e9])
def test_the_variance_of_simple_random_sampling_at_any_size_of_the_values(shift):
    frame = survey().with_columns(pl.col("y") + shift)
    design, expected = declare(frame), exact_srs_variance(frame)
    for result, scale in ((design.mean("y", deff=True), 1), (design.total("y", deff=True), frame["w"].sum())):
        assert_close((column(result, "se") / scale) ** 2 / column(result, "deff"), [expected], rtol=1e-10)
    assert_close(column(design.sampling_errors("y"), "se_srs") ** 2, [expected], rtol=1e-10)


@pytest.mark.parametrize("value", [0, 0.1, 1, 1e9 / 7])
def test_a_constant_has_no_design_effect(value):
    result = declare(survey()).mean(pl.lit(value).alias("constant"), deff=True)
    assert result.to_polars()["deff"].to_list() == [None]
