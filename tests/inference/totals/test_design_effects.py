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


@pytest.mark.parametrize("scale", [1e80, 1e-80])
def test_a_denominator_whose_square_is_out_of_range(scale):
    design = declare(survey())
    scaled, plain = (design.ratio("y", x, deff=True) for x in (pl.col("x") * scale, "x"))
    assert_close(column(scaled, "deff"), column(plain, "deff"))


def test_values_whose_squares_are_out_of_range_though_those_of_their_residuals_are_not():
    design = declare(survey().with_columns(pl.col("y").round()))
    huge, plain = (design.mean(y, deff=True) for y in (pl.col("y") * 2.0**226 + 2.0**253, "y"))
    assert_close(column(huge, "deff"), column(plain, "deff"))
