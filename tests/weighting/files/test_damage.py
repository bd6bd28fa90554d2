"""A file that is not what was written is refused."""

import polars as pl
import pytest

import halfsample as hs
from samples import assert_same, build, declare, refused
from weighting.files.files import FRAME, SUFFIXES, every_format, metadata, set_metadata

DESIGN = build("fay", FRAME)


@pytest.fixture(params=SUFFIXES)
def path(request, tmp_path):
    DESIGN.write_weights(path := tmp_path / f"w.{request.param}", keep="y")
    return path


@pytest.mark.parametrize("share", [0, 0.01, 0.3, 0.6, 0.99])
def test_a_file_that_was_cut_short(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with refused(path.name):
        hs.read_design(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table[:-1],
        lambda table: table.vstack(table[:1]),
        lambda table: table.drop("rep_12"),
        lambda table: table.drop("rep_3"),
        lambda table: table.drop("weight"),
        lambda table: table.with_columns(rep_13="rep_12"),
        lambda table: table.with_columns(pl.col("^rep_.*$").round()),
        lambda table: table.with_columns(pl.col("rep_5").shift()),
        lambda table: table.with_columns(pl.col("weight").shift()),
        lambda table: table.with_columns(pl.col("weight") / 0),
    ],
)
def test_a_table_that_was_changed(change, tmp_path):
    DESIGN.write_weights(path := tmp_path / "w.csv")
    change(pl.read_csv(path)).write_csv(path)
    with pytest.raises(hs.HalfsampleError):
        hs.read_design(path)


def test_rows_may_be_sorted_and_columns_added(tmp_path):
    DESIGN.write_weights(path := tmp_path / "w.csv", keep="id")
    pl.read_csv(path).join(FRAME.select("id", "y"), on="id").sort("y").write_csv(path)
    assert_same(hs.read_design(path).mean("y"), DESIGN.mean("y"))


@pytest.mark.parametrize("suffix", ["csv", "dta"])
def test_the_metadata_of_another_file(suffix, tmp_path):
    DESIGN.write_weights(path := tmp_path / f"w.{suffix}")
    declare(FRAME).brr().write_weights(other := tmp_path / f"other.{suffix}")
    set_metadata(path, metadata(other))
    with refused("not the file that its metadata describes"):
        hs.read_design(path)


def test_no_metadata(path):
    if path.suffix == ".parquet":
        pl.read_parquet(path.read_bytes()).write_parquet(path)
    path.with_name(f"{path.name}.json").unlink(missing_ok=True)
    with refused("no metadata.*from_replicates"):
        hs.read_design(path)


@pytest.mark.parametrize("text", ["", "{", "[]", "null", '{"format_version": 1}'])
def test_metadata_that_is_not_ours(path, text):
    set_metadata(path, text)
    with refused("metadata"):
        hs.read_design(path)


def test_a_newer_version(path):
    set_metadata(path, {"format_version": 2})
    with refused("format version 2.*Upgrade"):
        hs.read_design(path)


def test_an_unknown_field_is_ignored(path):
    set_metadata(path, metadata(path) | {"publisher": "An office"})
    assert_same(hs.read_design(path).mean("y"), DESIGN.mean("y"))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("format_version", "one"),
        ("method", "guess"),
        ("center", "median"),
        ("variant", None),
        ("coefficients", []),
        ("coefficients", [0.1] * 11),
        ("coefficients", [0.1] * 13),
        ("coefficients", [-0.1] * 12),
        ("coefficients", [float("nan")] * 12),
        ("coefficients", 0.1),
        ("df", -1),
        ("df", "nine"),
        ("rows", None),
        ("steps", [1]),
        ("steps", [{}]),
    ],
    ids=str,
)
def test_a_damaged_field(field, value, tmp_path):
    DESIGN.write_weights(path := tmp_path / "w.csv")
    set_metadata(path, metadata(path) | {field: value})
    with pytest.raises(hs.HalfsampleError):
        hs.read_design(path)


@pytest.mark.parametrize("field", ["method", "center", "variant", "coefficients", "df", "rows", "steps"])
def test_a_missing_field(field, tmp_path):
    DESIGN.write_weights(path := tmp_path / "w.csv")
    set_metadata(path, {key: value for key, value in metadata(path).items() if key != field})
    with refused(f"damaged: it lacks '{field}'"):
        hs.read_design(path)


@every_format
def test_no_file(suffix, tmp_path):
    with refused("There is no file"):
        hs.read_design(tmp_path / f"w.{suffix}")


@pytest.mark.parametrize("name", ["weight", "rep_1"])
def test_a_column_that_was_rescaled(name, tmp_path):
    DESIGN.write_weights(path := tmp_path / "w.csv")
    pl.read_csv(path).with_columns(pl.col(name) * 1.2).write_csv(path)
    with refused("not the file"):
        hs.read_design(path)


@pytest.mark.parametrize(("field", "value"), [("rows", float("inf")), ("escaped_columns", ["weight"])], ids=str)
def test_a_field_of_the_wrong_kind(field, value, tmp_path):
    DESIGN.write_weights(path := tmp_path / "w.csv")
    set_metadata(path, metadata(path) | {field: value})
    with pytest.raises(hs.HalfsampleError):
        hs.read_design(path)


@pytest.mark.parametrize(("top", "separator"), [("", ";"), ("", "\t"), ("sep=;\r\n", ";"), ("Weights,,\r\n", ",")])
def test_a_file_that_a_spreadsheet_saved_again(top, separator, tmp_path):
    DESIGN.write_weights(path := tmp_path / "w.csv", keep=["y", "group"])
    text = pl.read_csv(path).write_csv(separator=separator, decimal_comma=separator == ";", line_terminator="\r\n")
    path.write_bytes((top + text).encode("utf-16"))
    assert_same(hs.read_design(path).mean("y", by="group"), DESIGN.mean("y", by="group"))
