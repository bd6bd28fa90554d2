import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import halfsample as hs
from samples import NHANES, assert_same, declare, refused, survey


def with_missing_y():
    return survey().with_columns(pl.when(pl.col("x") > 1.3).then("y"))


def assert_is_the_survey(data):
    assert_same(*(declare(each).ratio("y", "x", by="group") for each in (data, with_missing_y())))


@pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.lazy,
        pl.DataFrame.to_pandas,
        lambda frame: frame.to_pandas().convert_dtypes(),
        lambda frame: frame.to_pandas(use_pyarrow_extension_array=True),
        lambda frame: frame.to_pandas().set_index("kind").iloc[::-1],
        pl.DataFrame.to_arrow,
        lambda frame: pa.Table.from_batches(frame.to_arrow().to_batches(max_chunksize=37)),
        lambda frame: frame.to_arrow().to_reader(),
    ],
    ids=["lazy", "pandas", "nullable", "pandas_arrow", "indexed", "arrow", "batches", "stream"],
)
def test_tables_in_memory(convert):
    assert_is_the_survey(convert(with_missing_y()))


def test_pandas_categories_keep_their_order():
    data = survey().to_pandas().astype({"kind": pd.CategoricalDtype(["c", "a", "b"], ordered=True)})
    assert declare(data).mean("y", by="kind").to_polars()["kind"].to_list() == ["c", "a", "b"]


def test_later_changes_to_a_pandas_frame_do_not_reach_the_design():
    data = survey().to_pandas()
    design = declare(data)
    data.loc[0, ["w", "y"]] = 1e6
    assert_same(design.mean("y"), declare(survey()).mean("y"))


@pytest.mark.parametrize("name", ["data.csv", "DATA.CSV", "data.parquet", "wave [1].csv", "wave [1].parquet"])
@pytest.mark.parametrize("kind", [str, lambda path: path], ids=["str", "Path"])
def test_files(tmp_path, name, kind):
    path = tmp_path / name
    (with_missing_y().write_parquet if name.endswith("parquet") else with_missing_y().write_csv)(path)
    assert hs.read(kind(path)).equals(with_missing_y())
    assert_is_the_survey(kind(path))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_glob_is_read_in_the_order_of_the_names_whatever_that_of_the_columns(tmp_path, suffix):
    frame = with_missing_y()
    for name, part in {"b": frame[100:].select(frame.columns[::-1]), "a": frame[:100]}.items():
        getattr(part, f"write_{suffix}")(tmp_path / f"{name}.{suffix}")
    assert hs.read(tmp_path / f"*.{suffix}").equals(frame)
    assert_is_the_survey(f"{tmp_path}/*.{suffix}")


def test_a_column_has_one_type_in_all_files(tmp_path):
    (tmp_path / "a.csv").write_text("code,y\n1,1\n")
    (tmp_path / "b.csv").write_text("code,y\n01,2.5\n")
    with pytest.warns(hs.HalfsampleWarning, match="as labels they are two"):
        assert hs.read(tmp_path / "*.csv").rows() == [("1", 1.0), ("01", 2.5)]


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (["1", " 2 ", "-3"], pl.Int64, [1, 2, -3]),
        (["1", "NA", ".", "", "NaN"], pl.Int64, [1, None, None, None, None]),
        (["0.5", "1e3", "0"], pl.Float64, [0.5, 1000, 0]),
        (["1"] * 5000 + ["1.5"], pl.Float64, [1] * 5000 + [1.5]),
        (["TRUE", "false", ""], pl.Boolean, [True, False, None]),
        (["01", "1", "001"], pl.String, ["01", "1", "001"]),
        (["9" * 20, "9" * 19 + "8"], pl.String, ["9" * 20, "9" * 19 + "8"]),
        (["NA", "north", "."], pl.String, [None, "north", None]),
        (['"a, b"', '"two\nlines"', "é"], pl.String, ["a, b", "two\nlines", "é"]),
    ],
    ids=["integers", "missing", "floats", "late_float", "booleans", "zeros", "long", "labels", "quoted"],
)
def test_the_type_of_a_csv_column(tmp_path, cells, kind, values):
    path = tmp_path / "data.csv"
    path.write_bytes("\ufeffvalue,other\r\n".encode() + "".join(f"{cell},1\r\n" for cell in cells).encode())
    column = hs.read(path)["value"]
    assert (column.dtype, column.to_list()) == (kind, values)


def test_the_example_survey():
    design = hs.Design(NHANES, weight="WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
    assert design.mean("HI_CHOL").to_polars()["df", "n"].row(0) == (16, 7846)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("data.csv", None, "no file"),
        ("*.csv", None, "no file"),
        ("data.csv", b"", "data.csv"),
        ("data.csv", b"a,b\n", "no rows"),
        ("data.csv", b"a,a\n1,2\n", "more than one column named 'a'"),
        ("data.csv", b"a,b\n1,2,3\n", "data.csv.*more fields"),
        ("data.csv", b"a\n\x81\n", "data.csv.*utf-8"),
        ("data.parquet", b"a,b\n1,2\n", "data.parquet"),
        ("data.doc", b"a,b\n1,2\n", r"expected .*\.csv"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with refused(cause):
        hs.Design(tmp_path / name)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "not NoneType"),
        ({"y": [1, 2]}, "not dict"),
        (pl.LazyFrame({"y": [1]}).select("z"), "Cannot read the data.*z"),
    ],
    ids=["none", "dict", "lazy"],
)
def test_other_data_is_refused(data, cause):
    with refused(cause):
        hs.Design(data)


def test_a_csv_file_that_was_cut_short_is_refused(tmp_path):
    (tmp_path / "cut.csv").write_text("w,income,age\n1,52000,40\n1,6")
    with refused("cut.csv"):
        hs.read(tmp_path / "cut.csv")


def test_long_negative_codes_stay_text(tmp_path):
    (tmp_path / "data.csv").write_text("psu\n-12345678901234567890\n-12345678901234567891\n")
    assert hs.read(tmp_path / "data.csv")["psu"].n_unique() == 2


def test_a_pandas_column_that_arrow_cannot_hold_is_refused():
    with refused("'z' cannot be used"):
        hs.Design(pd.DataFrame({"z": [1j, 2j]})).mean("z")
