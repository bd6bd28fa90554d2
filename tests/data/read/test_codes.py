"""Value labels and missing values."""

import re

import pandas as pd
import polars as pl
import pyreadstat
import pytest

import halfsample as hs
from data.read.forms import CLEAN, WRITERS, saved
from samples import assert_same, declare, refused, warned

DATA = CLEAN.select("stratum", "psu", "w", "y", sex=1 + pl.col("x") % 2, poor=(pl.col("x") < 1500).cast(pl.Int64))
# The labels do not sort as the codes do.
LABELS = {
    "stratum": {code: "ihgfedcba"[code] for code in range(9)},
    "psu": {0: "z", 1: "z"},
    "sex": {1: "male", 2: "female", 9: "unknown"},
    "poor": {0: "no", 1: "yes"},
}


@pytest.fixture(params=["dta", "sav"])
def write(request, tmp_path):
    def write(frame, labels, name="data"):
        path = tmp_path / f"{name}.{request.param}"
        getattr(pyreadstat, f"write_{request.param}")(frame, path, variable_value_labels=labels)
        return path

    return write


def test_labels_show_in_results_in_the_order_of_their_codes(write):
    path = write(DATA, LABELS)
    for data in (path, hs.read(path)):
        result = declare(data).mean("y", by="sex")
        assert result.to_polars()["sex"].to_list() == ["male", "female"]
        assert_same(result, declare(DATA).mean("y", by="sex"))
    assert_same(declare(path).mean("y", where="sex = 'male'"), declare(DATA).mean("y", where="sex = 1"))


def test_labelled_strata_and_psus_give_the_same_seeded_weights(write):
    from_labels, from_codes = (declare(data).bootstrap(20, seed=1).weights() for data in (write(DATA, LABELS), DATA))
    assert from_labels.equals(from_codes)


def test_codes_are_kept_for_some_columns_or_all(write):
    path = write(DATA, LABELS)
    assert hs.read(path, codes=True).equals(DATA)
    frame = hs.read(path, codes="poor")
    assert (frame["poor"].dtype, frame["sex"].dtype) == (pl.Int64, pl.Enum(["male", "female", "unknown"]))


@pytest.mark.parametrize(
    "use",
    [
        lambda design: design.mean("poor"),
        lambda design: design.mean(100 * pl.col("poor")),
        lambda design: design.mean("y", where="sex = 1"),
        lambda design: design.mean("y", where="sex <> '1'"),
        lambda design: design.mean("y", where=pl.col("sex").is_in([1])),
        lambda design: design.poststratify({"sex": {1: 500, 2: 600}}),
    ],
)
def test_using_labels_as_codes_names_the_option(write, use):
    path = write(DATA, LABELS)
    with refused(r"codes=\['(sex|poor)'\]"):
        use(declare(path))


def test_two_codes_with_one_label_stay_apart(write):
    path = write(pl.DataFrame({"a": [1, 2, 3, 4]}), {"a": {1: "other", 2: "other", 3: "other (2)", 4: "x"}})
    assert hs.read(path)["a"].to_list() == ["other (1)", "other (2) (2)", "other (2) (3)", "x"]


def test_a_partly_labelled_column_stays_numbers(write):
    frame = pl.DataFrame({"scale": [1, 2, 4, 5], "income": [10, 20, 30, 998]})
    path = write(frame, {"scale": {1: "low", 5: "high"}, "income": {998: "refused", 999: "not asked"}})
    with warned(r"'income' is read as numbers, among them 998 \(refused\)\. .*missing=\{'income': \[998\]\}"):
        assert hs.read(path).equals(frame)
    assert hs.read(path, codes="income").equals(frame)
    for code in (998, "refused"):
        assert hs.read(path, missing={"income": code})["income"].to_list() == [10, 20, 30, None]
    with refused("Did you mean 'refused'"):
        hs.read(path, missing={"income": "Refused"})


def test_a_code_that_is_declared_missing_needs_no_label(write):
    path = write(pl.DataFrame({"a": [1, 2, 8, 9]}), {"a": {1: "yes", 2: "no", 8: "refused"}})
    column = hs.read(path, missing=[8, 9])["a"]
    assert (column.dtype, column.to_list()) == (pl.Enum(["yes", "no"]), ["yes", "no", None, None])


def test_the_labels_of_several_files(write):
    write(pl.DataFrame({"a": [2]}), {"a": {2: "no"}}, "wave1")
    path = write(pl.DataFrame({"a": [1]}), {"a": {1: "yes"}}, "wave2")
    pattern = path.with_stem("wave*")
    assert hs.read(pattern)["a"].to_list() == ["no", "yes"]
    write(pl.DataFrame({"a": [1]}), {"a": {1: "no"}}, "wave3")
    with refused("code 1 of 'a' is 'no' in .*wave3.*codes="):
        hs.read(pattern)
    assert hs.read(pattern, codes=True)["a"].to_list() == [2, 1, 1]


def test_the_missing_values_and_labelled_text_of_spss(tmp_path):
    frame = pl.DataFrame({"a": [1, 97, 99, -1], "b": ["m", "f", "x", "m"]})
    ranges = {"a": [{"lo": 97, "hi": 99}, -1], "b": ["x"]}
    labels = {"a": {1: "yes", 99: "refused"}, "b": {"m": "a man", "f": "a woman", "x": "not known"}}
    pyreadstat.write_sav(frame, path := tmp_path / "a.sav", missing_ranges=ranges, variable_value_labels=labels)
    assert hs.read(path, codes=True).rows() == [(1, "m"), (None, "f"), (None, None), (None, "m")]
    assert hs.read(path).schema == {"a": pl.Enum(["yes"]), "b": pl.Enum(["a woman", "a man"])}


def test_the_missing_values_of_stata(tmp_path):
    frame, labels = pd.DataFrame({"a": [1, "a", "z"]}), {"a": {1: "yes", "a": "refused"}}
    options = {"missing_user_values": {"a": ["a", "z"]}, "variable_value_labels": labels}
    pyreadstat.write_dta(frame, path := tmp_path / "a.dta", **options)
    assert hs.read(path)["a"].to_list() == ["yes", None, None]


@pytest.mark.parametrize(
    ("values", "labels", "codes"),
    [
        ([18, 40, 97, 98, 99], {98: "Don't know", 99: "Refused"}, [98, 99]),
        ([18, 40, 97, 98, 99], {98: "weiß nicht", 99: "verweigert"}, [98, 99]),
        ([18, 40, 97, 98], {98: "Don't know"}, [98]),
        ([18, 96, 97, 98, 99], {97: "97 or older", 98: "a", 99: "b"}, [98, 99]),
        ([0, 1, 5, -1], {0: "none", -1: "a"}, [-1]),
        ([1, 2, *range(90, 100)], {code: f"reason {code}" for code in range(90, 100)}, list(range(90, 100))),
    ],
)
def test_the_advice_names_all_the_codes(write, values, labels, codes):
    path = write(pl.DataFrame({"a": values}), {"a": labels})
    with warned(re.escape(f"missing={ {'a': codes} }")):
        hs.read(path)
    assert hs.read(path, missing={"a": codes})["a"].null_count() == len(codes)


@pytest.mark.parametrize("variable", ["a", "a + 1"])
def test_an_error_names_all_the_texts_among_numbers(tmp_path, variable):
    path = saved(tmp_path / "a.csv", "a,b\n1,1\nrefused,1\n2,1\n-,1\n")
    with refused("('refused'; '-'|'-'; 'refused').*missing="):
        hs.Design(path).mean(variable)


@pytest.mark.parametrize("name", WRITERS)
def test_codes_are_declared_missing_in_any_format(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    missing = {"psu": [1, 99], "w": CLEAN["w"][0], "kind": "Zürich"}
    expected = CLEAN.with_columns(pl.col(name).replace(codes, None) for name, codes in missing.items())
    assert hs.read(path, missing=missing).equals(expected)


def test_codes_however_they_are_written(tmp_path):
    path = saved(tmp_path / "a.csv", "a;b;c\n99,0;099;-\n1,5;001;99\n-;-;2\n")
    assert hs.read(path, missing=["99", "-"]).rows() == [(None, None, None), (1.5, "001", None), (None, None, 2)]
    frame = pl.DataFrame({"a": [99.9, 1], "b": [1, 2], "c": [True, False]}).cast({"a": pl.Float32, "b": pl.UInt8})
    frame.write_parquet(path := tmp_path / "a.parquet")
    assert hs.read(path, missing={"*": [-9, 999, 1.0], "a": 99.9}).rows() == [(None, None, True), (None, 2, False)]
    with refused("has no codes"):
        hs.read(path, missing={"c": 1})


@pytest.mark.parametrize("code", ["98,99", "-9, -8", "97-99", "97..99", "99,9"])
def test_several_codes_written_as_one(tmp_path, code):
    pl.DataFrame({"a": [1, 99]}).write_parquet(other := tmp_path / "a.parquet")
    for path, missing in ((saved(tmp_path / "a.csv", "a\n1\n99\n"), {"a": code}), (other, code)):
        with refused("each code on its own"):
            hs.read(path, missing=missing)
    assert hs.read(saved(tmp_path / "b.csv", f"a;b\n1;1\n{code};1\n"), missing={"a": code})["a"].to_list() == [1, None]
