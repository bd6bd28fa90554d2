import numpy as np
import polars as pl
import pytest

import oracles
from samples import (
    assert_close,
    assert_same,
    build,
    column,
    declare,
    estimate,
    every_estimator,
    every_scheme,
    from_columns,
    refused,
    survey,
    with_replicates,
)

REPLICATES = pl.col(r"^rep_\d+$")


def jittered(rows, count, kinds=(pl.Float64,)):
    """A frame whose replicate weights differ from row to row, and take the types `kinds` in turn."""
    frame = survey((rows,), rows=1)
    weights = frame["w"].to_numpy() * np.random.default_rng(1).uniform(0.5, 1.5, (count, rows))
    return frame.hstack(
        [pl.Series(f"rep_{index + 1}", one).cast(kinds[index % len(kinds)]) for index, one in enumerate(weights)]
    )


def rechunked(frame):
    """Each column is cut at places of its own."""
    rng = np.random.default_rng(2)

    def cut(series):
        first, second = sorted(rng.integers(1, len(series), 2))
        return pl.concat([series[:first], series[first:second], series[second:]], rechunk=False)

    return pl.DataFrame([cut(series) for series in frame])


def check(frame, estimator="ratio"):
    weights = frame.select(REPLICATES.cast(pl.Float64)).to_numpy().T
    result = estimate(from_columns(frame, scale=0.3), estimator, by="group")
    full, replicates = (
        np.hstack([oracles.statistic(frame, estimator, each, pl.col("group") == name) for name in ("men", "women")])
        for each in (frame["w"].to_numpy(), weights)
    )
    assert_close(result.replicates(), replicates)
    assert_close(column(result, "se") ** 2, 0.3 * ((replicates - full) ** 2).sum(axis=0))


@every_estimator
@pytest.mark.parametrize(
    "kinds",
    [[pl.Int32], [pl.Int64], [pl.Float32], [pl.Float64], [pl.UInt8, pl.Int16, pl.Float32, pl.UInt64, pl.String]],
    ids=str,
)
def test_columns_of_any_numeric_type(kinds, estimator):
    check(rechunked(jittered(2501, 19, kinds)), estimator)


@pytest.mark.parametrize("rows", [37, 127, 129, 513, 2047, 2049, 4099])
@pytest.mark.parametrize("count", [2, 15, 17, 131])
def test_lengths_and_counts_that_fill_no_block(rows, count):
    check(jittered(rows, count))


def test_enough_rows_to_be_split_between_threads():
    check(rechunked(jittered(70_001, 5, [pl.Int32, pl.Float64])))


def test_a_slice_of_a_frame_with_missing_values():
    frame = jittered(900, 5).with_columns(pl.when(pl.col("x") < 2.5).then(pl.col("y", "rep_2")))[13:801]
    copy = pl.DataFrame(frame.to_dict(as_series=False))
    assert_same(*(from_columns(each, scale=1, missing_as_zero=True).mean("y") for each in (frame, copy)))


@every_scheme
@every_estimator
def test_a_schemes_own_weights_give_its_errors(method, estimator):
    frame = survey()
    design = build(method, frame, population_size="population")
    again = from_columns(with_replicates(frame, design), scale=design.coefficients, df=design.df)
    assert_same(estimate(again, estimator, by="group"), estimate(design, estimator, by="group"))


@pytest.mark.parametrize(
    ("options", "coefficient"),
    [
        ({"method": "brr"}, 1 / 20),
        ({"method": "brr", "fay": 0.5}, 4 / 20),
        ({"method": "jk1"}, 19 / 20),
        ({"method": "jk2"}, 1),
        ({"method": "sdr"}, 4 / 20),
        ({"method": "bootstrap"}, 1 / 20),
        ({"method": "bootstrap", "center": "mean"}, 1 / 19),
        ({"method": "jk2", "scale": 0.5}, 0.5),
        ({"scale": list(range(20))}, np.arange(20)),
    ],
)
def test_coefficients_and_df(options, coefficient):
    design = from_columns(jittered(100, 20), **options)
    assert_close(design.coefficients, coefficient)
    assert design.df == column(design.mean("y"), "df")[0] == 19


def test_listed_columns_keep_their_order():
    frame = jittered(100, 4, [pl.Int32])
    weights = from_columns(frame, replicates=["rep_4", "rep_1"], scale=1).weights()
    assert weights.columns == ["weight", "rep_1", "rep_2"]
    assert np.array_equal(weights.to_numpy(), frame["w", "rep_4", "rep_1"].to_numpy())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "method= or scale="),
        ({"method": "jackknife"}, "'jk1'"),
        ({"method": "sdr", "fay": 0.5}, "fay="),
        ({"method": "brr", "fay": 0.5, "scale": 1}, "fay="),
        ({"method": "brr", "fay": 1}, "fay"),
        ({"scale": 0}, "scale"),
        ({"scale": "1"}, "scale"),
        ({"scale": float("inf")}, "scale"),
        ({"scale": [1, 1]}, "each of the 4 replicates"),
        ({"scale": [0] * 4}, "not all 0"),
        ({"scale": [1, 1, 1, -1]}, "scale"),
        ({"scale": 1, "center": "zero"}, "center"),
        ({"scale": 1, "multipliers": "yes"}, "multipliers"),
        ({"scale": 1, "replicates": "rep_("}, "not a regular expression"),
        ({"scale": 1, "replicates": "rep_1"}, "At least two"),
        ({"scale": 1, "replicates": ["rep_1", "rep_1"]}, "'rep_1' 2 times"),
        ({"scale": 1, "replicates": ["rep_1", "rep_9"]}, "'rep_9'"),
        ({"scale": 1, "replicates": ["rep_1", "kind"]}, "numeric.*'kind'"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with refused(cause):
        from_columns(jittered(100, 4), **options)


@pytest.mark.parametrize("name", ["bootstrap", "brr", "jackknife", "sdr", "pair_psus"])
def test_there_are_no_psus_to_replicate_again(name):
    with refused(f"{name}.*supplied replicate weights"):
        getattr(from_columns(jittered(100, 4), scale=1), name)()


def test_a_replicate_without_a_coefficient_does_not_move_the_mean():
    frame = with_replicates(survey(), declare(survey()).bootstrap(4, seed=1))
    without = from_columns(frame, replicates="rep_[123]", scale=1, center="mean").mean("y")
    assert_same(from_columns(frame, scale=[1, 1, 1, 0], center="mean").mean("y"), without, ["se"])
