"""Replicate weights in a second file."""

import polars as pl
import pyreadstat
import pytest

import halfsample as hs
from data.read.forms import CLEAN, saved
from samples import assert_same, declare, from_columns, refused, warned

DATA = CLEAN.with_columns(id=pl.int_range(pl.len()) + 1)
REPLICATES = declare(DATA).brr().weights().drop("weight").with_columns(DATA["id"])


@pytest.fixture
def scan(tmp_path):
    def scan(first=DATA, second=REPLICATES, **options):
        first.write_csv(tmp_path / "data.csv")
        second.reverse().write_parquet(tmp_path / "weights.parquet")
        return hs.scan(tmp_path / "data.csv", **{"join": tmp_path / "weights.parquet", "key": "id"} | options)

    return scan


@pytest.mark.parametrize(
    "key",
    [pl.col("id"), pl.col("id").cast(pl.Float64), pl.col("id").cast(pl.UInt8), pl.col("id").cast(str).str.zfill(5)],
)
def test_the_joined_weights_give_the_result_of_one_file(scan, key):
    files = scan(second=REPLICATES.with_columns(key))
    one_table = DATA.hstack(REPLICATES.drop("id"))
    assert files.read().equals(one_table)
    assert_same(*(from_columns(data, method="brr").mean("y", by="kind") for data in (files, one_table)))


def test_a_key_may_have_another_name_in_the_second_file(scan):
    second = REPLICATES.rename({"id": "ID"})
    assert scan(second=second, key={"id": "ID"}).read().equals(DATA.hstack(REPLICATES.drop("id")))
    assert scan(second=second, key={"id": "ID"}, columns="rep_1").read().equals(REPLICATES.select("rep_1"))
    with refused("more than once"):
        scan(second=second, key={"id": "ID", "x": "ID"})


def test_many_rows_may_share_a_key_of_several_columns(scan):
    units = DATA.group_by("stratum", "psu").agg(size=pl.col("x").sum())
    joined = scan(second=units, key=["stratum", "psu"], columns=["size", "x"]).read()
    assert joined.equals(DATA.select(pl.col("x").sum().over("stratum", "psu").alias("size"), "x"))


def test_rows_with_no_match(scan):
    incomplete = REPLICATES[2:]
    with refused("no match for 2 rows of .*data.csv: id=1; id=2.*unmatched="):
        scan(second=incomplete).read()
    assert scan(second=incomplete, unmatched="keep").read("rep_1").null_count().item() == 2
    assert scan(second=incomplete, unmatched="drop").read("id").equals(incomplete.select("id"))
    with refused("No key matches"):
        scan(second=incomplete.with_columns(-pl.col("id")), unmatched="drop").read()


def test_rows_of_the_second_file_with_no_match(scan):
    with warned("no match for 1 row of .*weights.parquet, left out: id=1"):
        assert scan(DATA[1:]).read().height == DATA.height - 1
    assert scan(DATA[1:], unmatched="drop").read().height == DATA.height - 1


def test_bad_keys(scan):
    with refused("more than one row for 2 keys: id=4; id=3"):
        scan(second=pl.concat([REPLICATES, REPLICATES[2:4]])).read()
    blank = pl.col("id").replace(1, None)
    with refused("no match for 1 row .*id=None"):
        scan(DATA.with_columns(blank), REPLICATES.with_columns(blank)).read()
    with refused("weights.parquet has no column 'id'. Did you mean 'pid'.*key={'id'"):
        scan(second=REPLICATES.rename({"id": "pid"}))


def test_long_keys_are_not_rounded(scan):
    long = pl.col("id") + 10**17
    joined = scan(DATA.with_columns(long), REPLICATES.with_columns(long.cast(str))).read("rep_1")
    assert joined.equals(REPLICATES.select("rep_1"))


def test_a_column_of_both_files(scan):
    files = scan(second=REPLICATES.with_columns(DATA["kind"], DATA["x"].cast(float), w=2 * DATA["w"]))
    assert files.read(["kind", "x", "w_joined"]).rows() == DATA.select("kind", "x", 2 * pl.col("w")).rows()
    with warned("Both files have 'w'.*'w_joined'"):
        assert files.read("w").equals(DATA.select("w"))


def test_the_options_of_the_second_file(tmp_path):
    labels = {"id": {1: "first", 2: "second"}}
    pyreadstat.write_dta(pl.DataFrame({"id": [1, 2]}), first := tmp_path / "a.dta", variable_value_labels=labels)
    second = saved(tmp_path / "b.csv", "id;r;s\n2;1.500;9\n1;2.500;1\n")
    expected = [("first", 2500, 1), ("second", 1500, None)]
    assert hs.read(first, join=second, key="id", decimal=",", missing={"s": 9}).rows() == expected
    assert hs.read(first, join=hs.scan(second, decimal=",", columns=["r", "s"]), key="id", missing=9).rows() == expected
