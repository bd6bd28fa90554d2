"""Declaring plausible values and implicates."""

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from inference.imputation.completed import completed, numbers, stacked, wide
from samples import SCHEMES, UNEVEN, assert_close, assert_same, build, column, declare, from_columns, refused, warned

FRAMES = completed()
LONG = stacked(FRAMES)
SHUFFLED = LONG[np.random.default_rng(1).permutation(LONG.height)]


def ask(design):
    return design.total(["v", "y"], by="band", deff=True)


@pytest.mark.parametrize("method", ["taylor", "bootstrap", "delete_one"])
def test_implicates_are_plausible_values(method):
    for design in (declare(LONG).implicates("version"), declare(SHUFFLED).implicates("version", key="id")):
        assert_same(ask(SCHEMES.get(method, lambda same: same)(design)), ask(wide(FRAMES, method)))


def test_implicates_with_supplied_replicates():
    weights = build("bootstrap", FRAMES[0]).weights().drop("weight")
    design = from_columns(stacked([one.hstack(weights) for one in FRAMES]), method="bootstrap")
    assert_same(ask(design.implicates("version", sampling_variance="first")), ask(wide(FRAMES, "supplied", "first")))


@pytest.mark.parametrize(
    "options",
    [
        {"psu": None},
        {"psu": None, "strata": None, "weight": None},
        {"psu": "id", "population_size": 100},
        {"population_size": "population", "stages": [hs.Stage("id", population_size=20)]},
        {"population_size": "population", "stages": [hs.Stage()]},
        {"psu": None, "strata": pl.col("id").clip(0, 3), "lonely_psu": "collapse"},
    ],
)
def test_each_unit_counts_once(options):
    design, expected = declare(SHUFFLED, **options).implicates("version", key="id"), wide(FRAMES, **options)
    assert_same(ask(design), ask(expected))
    assert design.df == expected.df
    assert column(design.total("y"), "n") == FRAMES[0].height == design.weights().height


def test_a_correction_that_counted_rows_is_refused():
    with refused("counted every implicate's row.*psu="):
        declare(LONG, psu=None, population_size=1000).implicates("version")


def test_undeclared_implicates_warn():
    design = declare(LONG.rename({"version": "_Imputation_"}))
    with warned("seems to number 4 stacked implicates"):
        design.mean("v")
    expected = declare(FRAMES[0]).mean("v")
    assert_same(design.subset("_Imputation_ = 1").mean("v"), expected)
    assert_same(design.mean("v", where="_Imputation_ = 1"), expected)


ONE = (pl.col("id") == 5) & (pl.col("version") == 2)


@pytest.mark.parametrize(
    ("frame", "key", "message"),
    [
        (LONG.filter(~ONE), "id", "version=2 has 215"),
        (LONG.with_columns(id=pl.col("id") + ONE), "id", "2 keys did not: id=5; id=6"),
        (LONG.with_columns(w=pl.col("w") * (pl.col("version") == 1)), "id", "'w' is 0 throughout some"),
        (LONG.with_columns(stratum=pl.col("stratum") + ONE), "id", "A stratum, a PSU"),
        (SHUFFLED, None, "Name the unit with key="),
        (LONG.filter(version=1), None, "At least two implicates"),
        (LONG.with_columns(version=pl.when(~ONE).then("version")), None, "missing in 1 row"),
        (
            LONG.with_columns(pl.col("version") - 1, v=pl.when((pl.col("version") > 1) | (pl.col("id") > 9)).then("v")),
            None,
            "version=0 .* before imputation",
        ),
    ],
)
def test_bad_implicates(frame, key, message):
    with refused(message):
        declare(frame).implicates("version", key=key)


def test_implicates_come_first_and_alone():
    for design in (declare(LONG).brr(), declare(LONG).subset("x > 2"), declare(LONG).trim(limits=(None, 40))):
        with refused(r"Call implicates\(\) first"):
            design.implicates("version")
    with refused("already has plausible values"):
        wide(FRAMES).implicates("group")
    with refused("has implicates"):
        declare(LONG).implicates("version").plausible_values({"z": ["x", "y"]})
    with warned("all the same"):
        declare(stacked([FRAMES[0]] * 2)).implicates("version")


def test_sets_are_paired_by_their_numbers_and_can_be_added():
    frames = completed(11, sizes=UNEVEN)
    columns = [one[name].alias(f"{name}{place}") for name in "vu" for place, one in enumerate(frames, 1)]
    frame = frames[0].drop("v", "u").hstack(sorted(columns, key=lambda one: one.name))
    design = declare(frame).plausible_values({"v": r"v\d+"}, sampling_variance="first")
    design = design.plausible_values({"u": [pl.col(f"u{place}") * 1 for place in range(1, 12)]})
    assert_close(numbers(design.ratio("v", "u")), numbers(wide(frames, sampling_variance="first").ratio("v", "u")))
    assert_same(design.plausible_values({}, sampling_variance="all").ratio("v", "u"), wide(frames).ratio("v", "u"))


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ({}, "Give each variable's name"),
        (["a1", "a2"], "Give each variable's name"),
        ({"y": r"a\d"}, "already a variable named 'y'"),
        ({"z": "a1"}, "two or more different"),
        ({"z": ["a1", "a1"]}, "two or more different"),
        ({"z": "nothing"}, "gives: none"),
        ({"z": "("}, "not a regular expression"),
        ({"z": 5}, "a regular expression or a list"),
        ({"z": r"[ab]\d"}, "not one series"),
        ({"z": r"b\d"}, "not one series"),
        ({"z": ["a1", "aa2"]}, "Did you mean 'a2'"),
        ({"z": r"a\d", "zz": ["b1", "b3"]}, "'z' has 3 and 'zz' has 2"),
    ],
)
def test_bad_sets(sets, message):
    design = declare(FRAMES[0].with_columns(**dict.fromkeys(["a1", "a2", "a3", "b1", "b3"], pl.col("v"))))
    with refused(message):
        design.plausible_values(sets)


def test_a_bad_choice_of_sampling_variance():
    with refused("sampling_variance must be one of"):
        wide(FRAMES, sampling_variance="last")
    with refused("sampling_variance must be one of"):
        declare(LONG).implicates("version", sampling_variance=None)
