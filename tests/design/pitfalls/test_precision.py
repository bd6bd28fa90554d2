"""Weights and values on awkward scales."""

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import (
    SCALE_FREE,
    assert_close,
    assert_same,
    build,
    column,
    estimate,
    every_estimator,
    every_method,
    refused,
    survey,
)


@every_method
@every_estimator
@pytest.mark.parametrize("factor", [1e-12, 1e15])
def test_rescaling_the_weights_changes_only_totals(method, estimator, factor):
    frame = survey()
    plain, rescaled = (
        estimate(build(method, each), estimator, by="group", deff=True)
        for each in (frame, frame.with_columns(pl.col("w") * factor))
    )
    assert_same(rescaled, plain, ["deff", "df", "n"])
    for name in ("estimate", "se", "lower", "upper"):
        assert_close(column(rescaled, name), column(plain, name) * (1 if estimator in SCALE_FREE else factor))


def exact_values():
    """The values are multiples of 2⁻¹⁰, so adding a billion to them loses nothing."""
    return survey().with_columns((pl.col("y", "x") * 1024).round() / 1024)


@every_method
@pytest.mark.parametrize("shift", [1e3, 1e6, 1e9, -1e9])
def test_a_large_mean_costs_its_error_no_digits(method, shift):
    design = build(method, exact_values())
    plain, shifted = (design.mean(["x", y], by="group", deff=True) for y in ("y", pl.col("y") + shift))
    assert_same(shifted, plain, ["se", "deff"])
    assert_close(column(shifted, "estimate"), column(plain, "estimate") + np.tile([0, shift], 2), rtol=1e-14)
    assert_close(shifted.vcov(), plain.vcov(), atol=1e-11)
    assert_same(*(result.contrast([0, 1, 0, -1]) for result in (shifted, plain)), ["se"])


@every_method
def test_domains_on_different_scales_are_each_centred(method):
    design, shift = build(method, exact_values()), 1e9 * (pl.col("group") == "men")
    assert_same(*(design.mean(y, by="group", deff=True) for y in (pl.col("y") + shift, "y")), ["se", "deff"])


@every_method
def test_a_large_ratio_keeps_the_digits_that_its_values_have(method):
    design = build(method, exact_values())
    shifted = design.ratio(pl.col("y") + 2**30 * pl.col("x"), "x", deff=True)
    # The product of the ratio and a denominator is rounded to about 2⁻²².
    assert_close(column(shifted, "se"), column(design.ratio("y", "x"), "se"), rtol=1e-6)


@every_method
def test_tiny_values_keep_their_error(method):
    design = build(method, survey())
    assert_close(column(design.mean(pl.col("y") * 1e-30), "se"), column(design.mean("y"), "se") * 1e-30)


@every_method
def test_a_constant_has_no_error(method):
    result = build(method, survey()).mean(pl.lit(1e9 + 0.1))
    assert column(result, "estimate")[0] == 1e9 + 0.1
    assert_close(column(result, "se"), 0, atol=1e-20)


@every_method
@pytest.mark.parametrize("estimator", ["mean", "total", "ratio"])
@pytest.mark.parametrize(
    ("kind", "top"),
    [(pl.Int8, 127), (pl.UInt16, 65_535), (pl.Int32, 2**31 - 1), (pl.Int64, 2**63 - 1), (pl.UInt64, 2**64 - 1)],
)
def test_integers_do_not_overflow(method, estimator, kind, top):
    values = pl.col("w", "y", "x")
    integers = survey().with_columns((values / values.max() * (0.99 * top)).cast(kind))
    floats = integers.with_columns(values.cast(pl.Float64))
    results = [estimate(build(method, frame), estimator, deff=True) for frame in (integers, floats)]
    assert_same(*results, ["estimate", "se", "deff"])


@pytest.mark.parametrize("kind", [pl.Int8, pl.UInt8, pl.Int16, pl.UInt16, pl.Int32, pl.UInt32])
@pytest.mark.parametrize("lazy", [False, True])
def test_expressions_of_narrow_integers_do_not_wrap_round(kind, lazy):
    ages, age = np.array([20, 40, 70, 80]), pl.col("age")
    frame = pl.DataFrame({"age": ages}).cast(kind)
    design = hs.Design(frame.lazy() if lazy else frame)
    assert column(design.total(age**6), "estimate") == (ages**6).sum()
    assert column(design.total(age - 50), "estimate") == 10
    assert column(design.mean("age", where="age * 4 > 200"), "estimate") == 75
    assert design.total("age", by=age.alias("same")).to_polars()["same"].dtype == kind


def test_a_selector_still_finds_narrow_integers():
    frame = pl.DataFrame({"a": pl.Series([1, 2], dtype=pl.Int8), "b": [3, 4]})
    result = hs.Design(frame).total(pl.col(pl.Int8) + 1)
    assert result.to_polars()["variable", "estimate"].rows() == [("a + 1", 5)]


@pytest.mark.parametrize(("kind", "wrong"), [(pl.Int64, pl.col("y") ** 2), (pl.UInt64, pl.col("y") - 2)])
def test_an_expression_beyond_64_bits_is_refused(kind, wrong):
    design = hs.Design(pl.DataFrame({"y": [1, 4_000_000_000]}).cast(kind))
    with refused("its integers cannot hold"):
        design.total(wrong)
    assert column(design.total(pl.col("y") * 2 & 3), "estimate") == 2


@pytest.mark.parametrize("wrong", [pl.col("y") + pl.col("y"), pl.sql_expr("y + y")])
def test_a_sum_beyond_64_bits_is_refused(wrong):
    with refused("its integers cannot hold"):
        hs.Design(pl.DataFrame({"y": [1, 2**62]})).total(wrong)


def test_32_bit_floats_are_added_in_64():
    frame = pl.DataFrame({"y": [2.0**24, *[1.0] * 1001], "w": 1.0}).cast(pl.Float32)
    assert column(hs.Design(frame, weight="w").total("y"), "estimate")[0] == 2**24 + 1001


def test_a_large_mean_costs_the_linearized_error_of_a_self_weighting_total_no_digits():
    frame = survey((100_000,), rows=1).with_columns((pl.col("y") * 1024).round() / 1024, w=12.3)
    design = build("taylor", frame)
    assert_close(column(design.total(pl.col("y") + 1e9), "se"), column(design.total("y"), "se"), rtol=1e-8)
