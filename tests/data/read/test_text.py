"""Text files as people save them."""

import csv
import io
import tempfile

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import halfsample as hs
from data.read.forms import CLEAN, CSV, GERMAN, TEXTS, assert_is_clean, rows_of, saved, workbook
from halfsample._data.read import cells, delimited, store
from samples import refused, warned


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: hs.read(saved(tmp_path / "data.csv", content), **options)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(cells, "BLOCK_CHARACTERS", 2500)
    monkeypatch.setattr(store, "CELLS_IN_MEMORY", 500)


@pytest.mark.parametrize("form", TEXTS)
def test_each_form(tmp_path, form, small_blocks):
    assert_is_clean(saved(tmp_path / "data.csv", TEXTS[form]))


def test_a_file_is_parsed_once(tmp_path, monkeypatch, small_blocks):
    files = hs.scan(saved(tmp_path / "data.csv", CSV))
    files.read("w")
    monkeypatch.delattr(delimited.DelimitedReader, "_parse")
    assert files.read().equals(CLEAN)


def test_a_temporary_folder_that_cannot_be_used(tmp_path, monkeypatch, small_blocks):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with refused("TMPDIR"):
        hs.scan(saved(tmp_path / "data.csv", CSV)).read("w")


def test_the_western_code_page_is_taken_with_a_warning(tmp_path):
    path = saved(tmp_path / "data.csv", GERMAN.encode("cp1252"))
    assert_is_clean(path, encoding="cp1252")
    with warned(r"line 2 has '(Zürich|Côte)'.*encoding="):
        assert_is_clean(path)


@pytest.mark.parametrize(
    ("encoding", "label"), [("cp1250", "Łódź"), ("cp1251", "Київ"), ("cp949", "서울"), ("cp932", "表")]
)
def test_other_code_pages(read, encoding, label):
    content = f"{label},n\n{label},1\n".encode(encoding)
    assert read(content, encoding=encoding).to_dicts() == [{label: label, "n": 1}]
    with refused("line 1 is not in utf-8"):
        read(content, encoding="utf-8")


def test_a_column_that_turns_fractional_on_row_50000(read):
    column = read("a;b\n" + "1;2\n" * 49_999 + "1,5;2\n")["a"]
    assert (column.dtype, column.sum()) == (pl.Float64, 50_000.5)


@pytest.mark.parametrize(
    "ids",
    [
        ("01", "1", "001"),
        ("123456789012345678", "123456789012345679"),
        ("9" * 19, "9" * 18 + "8"),
        ("0" * 17 + "1", "1"),
    ],
)
def test_identifiers_stay_distinct(read, ids):
    assert read("id;y\n" + "".join(f"{cell};1,5\n" for cell in (*ids, "NA")))["id"].cast(str).to_list() == [*ids, None]


def test_text_keeps_codes_that_look_like_numbers(read):
    assert read("code\n1.1\n1.10\n", text="code")["code"].to_list() == ["1.1", "1.10"]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("a,b\n1.234,1\n", [1.234]),
        ("a;b\n1.234;0,5\n", [1234]),
        ("a;b\n1.234;0.5\n", [1.234]),
        ("a;b\n1,234;0,5\n", [1.234]),
        ("a;b\n1.234;1\n1.234.567;1\n", [1234, 1234567]),
        ("a\tb\n1,234\t1\n0,234\t1\n", [1.234, 0.234]),
        ('a,b\n"1,234",0.5\n', [1234]),
        ('a,b\n"12,34,567",1\n', [1234567]),
        ("a;b\n\u22121 234,5;1\n1,5E-3;1\n", [-1234.5, 0.0015]),
        ('a,b\n"1,2",0.5\n3,1\n', ["1,2", "3"]),
        ("a;b\n1,5;1\n1.5;1\n", ["1,5", "1.5"]),
    ],
)
def test_numbers_that_the_file_settles(read, content, values):
    assert read(content)["a"].to_list() == values


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ("a;b\n7;1\n1.234;1\n", 1.234, 1234),
        ("a;b\n7;1\n1,234;1\n", 1234, 1.234),
        ("a\tb\n7\t1\n1.234\t1\n", 1.234, 1234),
        ('a,b\n7,1\n"1,234",1\n', 1234, 1.234),
        ('a,b\n7,"1,2"\n1.234,1\n', 1.234, 1234),
        ("a;b\n7;1.1\n1,234;1\n", 1234, 1.234),
    ],
)
def test_numbers_that_only_the_user_can_settle(read, content, point, comma):
    with refused(r"line 3: 'a' is '1[.,]234', which may mean 1.234 or 1234.*decimal="):
        read(content)
    assert [read(content, decimal=mark)["a"][1] for mark in ".,"] == [point, comma]
    assert read(content, columns="b").height == 2


def test_a_column_is_read_alike_with_or_without_the_others(read):
    assert read("a;b\n1.234;0,5\n", columns="a").item() == 1234


def test_lines_are_counted_as_an_editor_does(read, small_blocks):
    with refused("line 3,005: 'a'"):
        read('Title\n\na;b\n1;"x\ny"\n' + "1;x\n\n2;y\n" * 999 + ";\n\n1.234;x\n")


def test_markers_that_may_be_labels(read):
    content = "country,answer\nZA,yes\nNA,N/A\n"
    with warned("line 3: 'country' is 'NA'.*text=.*missing="):
        assert read(content, columns="country")["country"][1] == "NA"
    with warned("line 3: 'answer' is 'N/A'"):
        assert read(content, columns="answer")["answer"][1] == "N/A"
    assert read(content, text="country", missing={"answer": "N/A"}).row(1) == ("NA", None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "too few fields in 1 line, first in line 3"),
        ("a,b\n1,2\n3,4\nTotal,6\n", "ends with a row 'Total', in line 4"),
        ("a,b\n" + "x,2.5\n" * 12 + ",30\n", "whose 'b' is the sum of those above, in line 14"),
        ("a,b\n1.23457E+17,2\n", "line 2: 'a'.*rounded"),
        ("a,b\n" + "1,25\n" * 1200 + "1,2", "no line end after line 1,202"),
        ("a,b\nd'Or,1\nd\u2019Or,2\n", "line 3: 'a'.*one label"),
        ("a,b\nmen,1\nmen,2\nMen.,3\n", "line 4: 'a' is 'Men.', and earlier 'men'.*text="),
        ("1,2.5\n3,4\n", "no line of names.*header=1"),
    ],
    ids=range(8),
)
def test_doubtful_files(read, content, message):
    with warned(message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n1,2,500,\n1,2,3\n", "line 3 has more fields"),
        ("a,b\n" + "1,2\n" * 2000 + "1,2,5\n", "line 2,002 has more fields"),
        ("a\n1,5\n2,5\n", "line 2 has more fields.*separator"),
        ('a,b\n1,2\n1,"north\n', "line 3 is not closed, so it may have been cut short"),
        ('a,b\n1,"north\n2,"south"\n', "line 2 is not closed"),
        ("a,b\n1,2\n\0\0\0", "line 3 has a zero byte"),
        (" \n,,\n", "it is empty"),
        (b"\xef\xbb\xbf", "it is empty"),
        (TEXTS["utf16"][:-1], "cut short"),
    ],
    ids=range(9),
)
def test_damaged_files_whichever_column_is_read(read, content, message):
    with refused(message):
        read(content, columns="a" if isinstance(content, str) else None)


def test_a_row_of_units_below_the_names(tmp_path):
    units = ["", "", "persons", "kg", "Income,\nlast year", "Town", "Sex"]
    text = CSV.replace("\n", "\n" + pl.DataFrame([units], orient="row").write_csv(include_header=False), 1)
    names, *rows = rows_of(CLEAN)
    for path in (saved(tmp_path / "a.csv", text), workbook(tmp_path / "a.xlsx", data=[names, units, *rows])):
        with warned("line 2 is left out as a row of units"):
            assert_is_clean(path)


def test_a_first_row_of_refusals_is_data(read):
    rows = "1,2,3\n" * 20
    assert read("id,a,b\n1,refused,refused\n" + rows).height == 21
    with warned(r"missing=\['refused'\]"):
        read(content := "id,a,b\nrefused,refused,refused\n" + rows)
    assert read(content, missing=["refused"]).rows()[:2] == [(None, None, None), (1, 2, 3)]


def test_labels_that_may_differ_in_case(read):
    assert read("a\na\nA\nab1\nAB1\n").n_unique() == 4
    assert read("a\nmen\nMen\n", text="a").n_unique() == 2


def test_names_are_as_a_keyboard_gives_them(read):
    assert read("Gro\u0308sse,net\u00a0pay\n1,2\n").columns == ["Grösse", "net pay"]


def test_one_large_last_value_is_not_a_sum(read):
    assert read("a\n" + "0\n" * 20 + "5\n5\n")["a"].sum() == 10


def test_options_settle_the_rest(read):
    assert read("a\n1,5\n2,5\n", separator=";")["a"].to_list() == [1.5, 2.5]
    assert read("Made,today\nname,2024\nx,1\n", header=2).to_dicts() == [{"name": "x", "2024": 1}]
    assert read('  a    b\n  1 "x y" \n 22    z\n', separator=" ").rows() == [(1, "x y"), (22, "z")]


def test_row_numbers_without_a_name_and_signs_of_inches(read):
    assert read(',a\n0,5" nail\n1,x\n').to_dict(as_series=False) == {"column_1": [0, 1], "a": ['5" nail', "x"]}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(-(10**9), 10**9), st.text('ab ,;"\né|\t', max_size=6)), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n"]),
)
def test_whatever_a_csv_writer_writes(tmp_path_factory, rows, separator, end):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end).writerows([("n", "label"), *rows])
    frame = hs.read(saved(tmp_path_factory.getbasetemp() / "any.csv", text.getvalue()))
    assert frame.rows() == [(number, label.strip() or None) for number, label in rows]
