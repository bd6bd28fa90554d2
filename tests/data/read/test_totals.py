"""Control totals as people save them."""

import polars as pl
import pytest

import halfsample as hs
from data.read.forms import CLEAN, saved, workbook
from samples import assert_close, declare, refused

DESIGN = declare(CLEAN.with_columns(half=pl.col("psu") / 2))
CSV = 'variable,level,total\nkind,Zürich,200000\nkind,Côte; d\'Or,190000\nkind,"Hull, East",180000.5\nx,,1100000000\n'
GERMAN = 'variable;level;total\nkind;Zürich;200.000\nkind;"Côte; d\'Or";190.000\n'
GERMAN += "kind;Hull, East;180.000,5\nx;;1.100.000.000\n"
TOTALS = {"kind": {"Zürich": 200_000, "Côte; d'Or": 190_000, "Hull, East": 180_000.5}, "x": 1.1e9}
FORMS = {
    "clean": CSV,
    "german": GERMAN.replace("\n", "\r\n").encode("utf-16"),
    "titles": "Totals, 2024\n\n" + CSV + "\nSource: the census\n",
    "capitals": CSV.replace("variable,level,total", " Variable, Level ,TOTAL"),
    "from_r": CSV.replace("x,,", "x,NA,"),
    "decomposed": CSV.replace("ü", "u\u0308"),
}


def assert_gives(totals, expected=TOTALS):
    assert_close(*(DESIGN.calibrate(controls).weights().to_numpy() for controls in (totals, expected)))


@pytest.mark.parametrize("form", FORMS)
def test_each_form(tmp_path, form):
    assert_gives(saved(tmp_path / "totals.csv", FORMS[form]))


def test_with_options_of_reading(tmp_path):
    assert_gives(hs.scan(saved(tmp_path / "totals.csv", GERMAN.encode("cp850")), encoding="cp850"))


def test_in_a_sheet(tmp_path):
    rows = [
        ["Totals"],
        ["variable", "level", "total"],
        ["psu", 0, 300_000.125],
        ["psu", 1, 200_000.125],
        ["x", None, 10**9],
    ]
    assert_gives(workbook(tmp_path / "totals.xlsx", a=rows), {"psu": {0: 300_000.125, 1: 200_000.125}, "x": 10**9})


def test_levels_with_decimal_commas(tmp_path):
    path = saved(tmp_path / "totals.csv", "variable;level;total\nhalf;0;300000\nhalf;0,5;200000\n")
    assert_gives(path, {"psu": {0: 3e5, 1: 2e5}})


@pytest.mark.parametrize("separator", ",;\t")
def test_three_digits_after_a_point_are_never_guessed_at(tmp_path, separator):
    path = saved(tmp_path / "totals.csv", "variable,level,total\npsu,0,3.000\npsu,1,950\n".replace(",", separator))
    with refused(r"totals.csv, line 2: 'total' is '3.000', which may mean 3 or 3000.*decimal="):
        DESIGN.calibrate(path)
    design = declare(CLEAN, weight=pl.col("w") / 300)
    for mark, total in ((",", 3950), (".", 953)):
        assert_close(design.calibrate(hs.scan(path, decimal=mark)).weights().sum().item(), total)


def test_a_misspelt_column_of_levels(tmp_path):
    with refused("needs a column named 'level'. Did you mean 'levels'"):
        DESIGN.calibrate(saved(tmp_path / "totals.csv", "variable,levels,total\npsu,1,5\n"))
