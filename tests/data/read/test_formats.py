"""Every format gives the clean result, or a clear error if the file is damaged."""

import os
import pickle
import sys
from datetime import date

import polars as pl
import pyreadstat
import pytest
import xlsxwriter

import halfsample as hs
from data.read.forms import CLEAN, CSV, WRITERS, assert_is_clean, numbers_as, rows_of, saved, workbook
from samples import declare, refused, warned


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    WRITERS[request.param](path := tmp_path / request.param)
    return path


def test_each_format(path):
    assert_is_clean(path)


def test_some_columns_in_the_order_asked_for(path):
    assert hs.read(path, columns=["kind", "w"]).equals(CLEAN["kind", "w"])
    files = hs.scan(path)
    assert files.columns == CLEAN.columns
    assert files.read(["y", "psu"]).equals(CLEAN["y", "psu"])
    copy = pickle.dumps(files)
    assert len(copy) < 3000
    assert pickle.loads(copy).read().equals(CLEAN)


def test_a_file_that_changes_is_refused(path):
    files = hs.scan(path)
    files.read("w")
    os.utime(path, ns=(0, 0))
    with refused("has changed"):
        files.read("w")


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.9])
def test_a_file_that_is_empty_or_cut_short_is_refused(path, share):
    content = path.read_bytes()
    end = int(share * len(content))
    # Text that is cut within its last field looks whole.
    path.write_bytes(content[: content.index(b"\t", end) if end and path.name == "data.tsv" else end])
    with refused(f"{path.name}.*{'cut short' if share else 'empty'}"):
        hs.read(path)


def test_a_transport_file_that_is_cut_at_the_end_of_a_block(tmp_path):
    WRITERS["version5.xpt"](path := tmp_path / "data.xpt")
    with refused("middle of a row"):
        hs.read(saved(path, path.read_bytes()[:8000]))


def test_a_transport_file_of_two_data_sets(tmp_path):
    WRITERS["version5.xpt"](path := tmp_path / "data.xpt")
    with refused("several data sets"):
        hs.read(saved(path, path.read_bytes() + path.read_bytes()[240:]))


@pytest.mark.parametrize(
    ("name", "library"), [("data.sav", "pyreadstat"), ("data.xlsx", "fastexcel"), ("data.xlsx", "pyarrow")]
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, library):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, library, None)
    with refused(r'pip install "halfsample\[formats\]"'):
        hs.read(tmp_path / name)


def test_a_design_reads_only_the_columns_that_it_uses(tmp_path, monkeypatch):
    WRITERS["data.sav"](path := tmp_path / "data.sav")
    asked, read = [], pyreadstat.read_sav
    monkeypatch.setattr(pyreadstat, "read_sav", lambda *a, **k: asked.extend(k.get("usecols", [])) or read(*a, **k))
    declare(path).mean("y")
    assert sorted(asked) == ["psu", "stratum", "w", "y"]


def test_the_code_page_of_a_transport_file(tmp_path):
    WRITERS["version5.xpt"](path := tmp_path / "data.xpt")
    saved(path, path.read_bytes().replace("Zürich".encode(), "Žilina ".encode("cp1250")))
    with warned("cp1252.*encoding="):
        hs.read(path)
    assert "Žilina" in hs.read(path, encoding="cp1250")["kind"]


def test_a_relative_path_outlives_a_change_of_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(saved(tmp_path / "data.csv", CSV).parent)
    files = hs.scan("data.csv")
    monkeypatch.chdir("..")
    assert files.read().equals(CLEAN)


def test_which_files_can_be_streamed(tmp_path):
    CLEAN.write_parquet(first := tmp_path / "a.parquet")
    CLEAN.cast({"psu": pl.Int8}).write_parquet(second := tmp_path / "b.parquet")
    assert hs.scan(tmp_path / "*.parquet", codes=True)._parquet == [first, second]
    assert hs.scan(first, missing={"x": 1})._parquet is None
    assert hs.scan(saved(tmp_path / "a.csv", CSV))._parquet is None


def test_names_are_not_patterns(tmp_path):
    pl.DataFrame({"*": [1], "^a.*$": [2], "ab": [3]}).write_ipc(path := tmp_path / "data.arrow")
    assert hs.read(path, columns=["^a.*$", "*"]).rows() == [(2, 1)]


SHEETS = {
    "titles": [[], ["Survey of 2024"], ["Source:", "the office"], [], *rows_of(CLEAN)],
    "offset": [[None, None, *row] for row in rows_of(CLEAN)],
    "blank_rows": [line for row in rows_of(CLEAN) for line in (row, [" "])],
    "notes": [*rows_of(CLEAN), [], ["Source: the office"]],
    "spaces": [[f" {cell} " if isinstance(cell, str) else cell for cell in row] for row in rows_of(CLEAN)],
    "markers": [["NA" if cell is None else cell for cell in row] for row in rows_of(CLEAN)],
    "numbers_as_text": rows_of(numbers_as(",", ".")),
    "some_numbers_as_text": rows_of(CLEAN[:100]) + numbers_as(",", ".")[100:].rows(),
}


@pytest.mark.parametrize("form", SHEETS)
def test_sheets_as_people_make_them(tmp_path, form):
    assert_is_clean(workbook(tmp_path / "data.xlsx", data=SHEETS[form]))


def test_the_choice_of_sheet(tmp_path):
    assert_is_clean(workbook(path := tmp_path / "data.xlsx", notes=[["Read me"]], data=rows_of(CLEAN), empty=[]))
    workbook(path, old=rows_of(CLEAN[:9]), new=rows_of(CLEAN))
    assert_is_clean(path, sheet="new")
    with refused("'old'; 'new'.*sheet="):
        hs.read(path)
    with refused("Did you mean 'new'"):
        hs.read(path, sheet="New")


def test_the_cells_of_a_sheet_keep_their_values(tmp_path):
    rows = [["id", "w", "flag"], ["001", 1.234, True], ["01", 1.25e-13, False], ["9" * 18, 1234.56789012345, None]]
    assert hs.read(workbook(tmp_path / "a.xlsx", data=rows)).rows() == list(map(tuple, rows[1:]))
    assert hs.read(workbook(tmp_path / "b.xlsx", data=rows[:2]), decimal=",")["w"].item() == 1.234
    with xlsxwriter.Workbook(tmp_path / "c.xlsx", {"default_date_format": "d/m/yy"}) as book:
        book.add_worksheet().write_column(0, 0, ["day", date(2024, 2, 1)])
    assert hs.read(tmp_path / "c.xlsx").item() == "2024-02-01"


def test_long_identifiers_that_a_sheet_has_rounded(tmp_path):
    with warned("line 2: 'id'.*rounded"):
        hs.read(workbook(tmp_path / "data.xlsx", data=[["id", "y"], [123456789012345678, 1]]))


def test_a_formula_that_failed_is_missing_with_a_warning(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "data.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(2, 1, ["id", "y"])
        for row, value in enumerate([5, "#DIV/0!", "#N/A", "#REF!", "#NULL!"], 3):
            sheet.write(row, 1, row)
            sheet.write_formula(row, 2, "=A1", None, value)
    with warned("2 cells with an error.*rows: 5; 7"):
        assert hs.read(path)["y"].to_list() == [5, None, None, None, None]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["kinds"]}, "columns: .*Did you mean 'kind'"),
        ({"codes": "stratm"}, "codes: .*Did you mean 'stratum'"),
        ({"missing": {"yy": 9}}, "missing: .*Did you mean 'y'"),
        ({"text": ["psus"]}, "text: .*Did you mean 'psu'"),
        ({"columns": []}, "at least one"),
        ({"columns": [1]}, "name of a column"),
        ({"missing": [None]}, "numbers or texts"),
        ({"sheet": "a"}, "sheet does not apply"),
        ({"catalog": "a"}, "catalog does not apply"),
        ({"encoding": "klingon"}, "unknown"),
        ({"encoding": "base64"}, "unknown"),
        ({"separator": ";;"}, "one character"),
        ({"decimal": "'"}, "decimal must be"),
        ({"header": 0}, "header must be"),
        ({"header": 5000}, "that line is empty"),
        ({"key": "psu"}, "need each other"),
        ({"unmatched": "drop"}, "need each other"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with refused(message):
        hs.read(saved(tmp_path / "data.csv", CSV), **options)


def test_other_things_than_a_file_of_data(tmp_path):
    with refused("is a folder"):
        hs.read(tmp_path)
    for name in ("a.dta.gz", "a.zip"):
        with refused("Unpack"):
            hs.read(saved(tmp_path / name, CSV))
    for suffix in ("xlsx", "sav", "dta", "sas7bdat", "xpt", "arrow"):
        with refused("not what its name says"):
            hs.read(saved(tmp_path / f"b.{suffix}", CSV))
    with refused("more than one format"):
        hs.read(tmp_path / "b.*")
