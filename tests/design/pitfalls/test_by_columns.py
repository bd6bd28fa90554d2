"""Domains labelled by any name and type, and very many of them."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import (
    assert_close,
    assert_same,
    build,
    column,
    declare,
    estimate,
    every_estimator,
    every_method,
    refused,
    survey,
)


@every_estimator
@pytest.mark.parametrize("name", ["n", "estimate", "se", "df", "variable", "level", "deff", "contrast", "p_value"])
def test_a_name_that_the_result_uses_gets_a_prefix(estimator, name):
    design = declare(survey().with_columns(pl.col("group").alias(name)))
    result, expected = (estimate(design, estimator, by=by, deff=True) for by in (name, "group"))
    assert result.to_polars().equals(expected.to_polars().rename({"group": f"by_{name}"}))
    assert_same(*(each.contrast({"men": 1, "women": -1}) for each in (result, expected)), ["estimate", "se"])
    assert "women" in repr(result)


def test_the_prefixed_name_may_be_taken_too():
    design = declare(survey().with_columns(n="group", by_n="kind"))
    table = design.total("y", by=["n", "by_n"]).to_polars()
    assert table[:, :2].columns == ["by_by_n", "by_n"]
    assert table.row(0)[:2] == ("men", "a")


@pytest.mark.parametrize("name", ["", "*", "y.*", "a b"])
def test_a_name_is_never_a_pattern(name):
    frame = survey()
    design = declare(frame.hstack([frame["group"].alias(name)]))
    assert_same(design.mean("y", by=name), design.mean("y", by="group"))


# Each in its own order.
LABELS = [
    pl.Series(["low", "middle", "high"], dtype=pl.Enum(["low", "middle", "high"])),
    pl.Series(["z", "y", "x"], dtype=pl.Categorical).reverse(),
    pl.Series(["", "a label of more than twelve bytes", "a label of more than twelve bytez", "é"]),
    pl.Series([False, True]),
    pl.Series([-128, 0, 127], dtype=pl.Int8),
    pl.Series([-(2**63), 2**63 - 2, 2**63 - 1]),
    pl.Series([0, 2**63, 2**64 - 1], dtype=pl.UInt64),
    pl.Series([-(2**100), 0, 2**100], dtype=pl.Int128),
    pl.Series([-np.inf, -1.5, 0.0, np.inf]),
    pl.Series([-2.5, -1.5, 0.1], dtype=pl.Float32),
    pl.Series([Decimal("-1.10"), Decimal("2.25"), Decimal("10.00")]),
    pl.Series([date(1960, 1, 1), date(1999, 12, 31), date(2024, 2, 29)]),
    pl.Series([datetime(1960, 1, 1, tzinfo=UTC), datetime(2024, 1, 1, 12, tzinfo=UTC)]),
    pl.Series([time(1), time(13)]),
    pl.Series([timedelta(-1), timedelta(2)]),
    pl.Series([b"\x00", b"\xff"]),
]


@pytest.mark.parametrize("method", ["taylor", "fay", "supplied"])
@pytest.mark.parametrize("labels", LABELS, ids=lambda labels: str(labels.dtype.base_type()))
def test_labels_keep_their_type_and_order_with_null_last(method, labels):
    frame, labels = survey(), labels.extend_constant(None, 1)
    places = np.arange(frame.height)[::-1] % len(labels)
    design = build(method, frame.with_columns(place=places, label=labels.gather(places)))
    result = design.mean("y", by="label")
    assert result.to_polars()["label"].equals(labels, check_dtypes=True)
    assert_same(result, design.mean("y", by="place"))
    assert design.proportion("label").to_polars()["level"].equals(labels.drop_nulls(), check_dtypes=True)


@every_method
@every_estimator
def test_null_is_a_group(method, estimator):
    design, label = build(method, survey()), pl.col("group").replace("women", None)
    assert_same(estimate(design, estimator, by=label), estimate(design, estimator, by="group"))


def test_the_two_zeros_are_one_group_and_so_are_nan_and_null():
    frame = pl.DataFrame({"label": [0.0, -0.0, np.nan, None], "y": [1, 2, 4, 8]})
    assert hs.Design(frame).total("y", by="label").to_polars()["label", "estimate"].rows() == [(0, 3), (None, 12)]


@pytest.mark.parametrize("method", ["taylor", "bootstrap"])
def test_100_000_domains_in_100_000_psus(method):
    """A dense table of them would take 80 GB, and so would their covariance matrix."""
    rng = np.random.default_rng(0)
    frame = survey((2,) * 50_000, rows=2).with_columns(cell=rng.permutation(200_000) // 2)
    design = declare(frame) if method == "taylor" else declare(frame).bootstrap(16, seed=1)
    result = design.total("y", by="cell")
    sums = frame.group_by("cell").agg((pl.col("w") * pl.col("y")).sum()).sort("cell")
    assert_close(column(result, "estimate"), sums["w"])
    for cell in (0, 54_321, 99_999):
        assert_close(column(result, "se")[cell], column(design.total("y", where=pl.col("cell") == cell), "se"))
    assert len(repr(result).splitlines()) < 70
    with refused("covariance matrix would hold 100,000 × 100,000"):
        result.vcov()


def test_keys_with_more_combinations_than_an_integer_holds():
    rng = np.random.default_rng(0)
    frame = pl.DataFrame({name: rng.permutation(10_000) for name in "abcdey"})
    table = hs.Design(frame).total("y", by=list("abcde")).to_polars()
    assert np.array_equal(table[[*"abcde", "estimate"]].to_numpy(), frame.sort("a").to_numpy())


def test_a_name_that_polars_takes_for_a_pattern_is_refused():
    frame = survey()
    design = declare(frame.hstack([frame["group"].alias("^y.*$")]))
    with refused("Rename the column"):
        design.mean("y", by="^y.*$")
