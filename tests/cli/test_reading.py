"""The options of reading, in commands and in recipes."""

import io
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pyreadstat
import pytest

import halfsample as hs
from data.read.forms import CLEAN, GERMAN, rows_of, saved, workbook
from samples import assert_close, column, declare, from_columns

DESIGN = "--weight w --strata stratum --psu psu"
RECIPE = """
format_version = 1
data = "data.csv"

[design]
weight = "w"
strata = "stratum"
psu = "psu"
method = "brr"

[[steps]]
step = "poststratify"
totals = { kind = { "Zürich" = 300000, "Côte; d'Or" = 200000, "Hull, East" = 100000 } }

[output]
path = "out.parquet"
keep = ["psu"]
"""
TOTALS = RECIPE.splitlines()[12]
EXPECTED = declare(CLEAN).brr().poststratify({"kind": {"Zürich": 3e5, "Côte; d'Or": 2e5, "Hull, East": 1e5}})


def assert_estimates(done, expected):
    assert (done.status, done.err) == (0, "")
    table = pl.read_csv(io.StringIO(done.out))
    assert_close(table["estimate", "se"].to_numpy().T, [column(expected, "estimate"), column(expected, "se")])


def test_text_options(run):
    saved(Path("data.txt"), ("a;b;c;d;e;f;g\n" + GERMAN).encode("cp850"))
    options = "--encoding cp850 --separator ; --decimal , --header 2 --text psu --missing kind=Zürich --missing 1000"
    data = CLEAN.with_columns(pl.col("kind").replace("Zürich", None), pl.col("x").replace(1000, None))
    done = run(f"estimate data.txt {DESIGN} {options} --mean x --by kind --format csv")
    assert_estimates(done, declare(data).mean("x", by="kind"))


@pytest.mark.parametrize(("terminal", "label"), [(False, "Zürich"), (True, r"Z\xfcrich")])
def test_output_where_the_locale_lacks_a_letter(run, monkeypatch, terminal, label):
    CLEAN.write_csv("data.csv")
    out = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    out.isatty = lambda: terminal
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", out)
        assert run("estimate data.csv --mean y --by kind").status == 0
    assert label.encode() in out.buffer.getvalue()


def test_a_sheet_and_a_layout(run):
    workbook("data.xlsx", a=rows_of(CLEAN[:9]), b=rows_of(CLEAN))
    assert "--sheet" in run(f"describe data.xlsx {DESIGN}").err
    assert_estimates(run(f"estimate data.xlsx --sheet b {DESIGN} --mean y --format csv"), declare(CLEAN).mean("y"))
    saved(Path("data.dat"), "115\n225\n340\n")
    saved(Path("layout.csv"), "name,start,end,decimals\nw,1,1,\ny,2,3,1\n")
    expected = hs.Design(pl.DataFrame({"w": [1, 2, 3], "y": [1.5, 2.5, 4]}), weight="w").mean("y")
    assert_estimates(run(line := "estimate data.dat --layout layout.csv --weight w --mean y --format csv"), expected)
    assert "would overwrite" in run(f"{line} --output layout.csv").err


def test_labels_and_codes(run):
    pyreadstat.write_sav(CLEAN, "data.sav", variable_value_labels={"psu": {0: "left", 1: "right"}})
    assert "right" in run("estimate data.sav --proportion psu").out
    assert "--codes" in run("estimate data.sav --mean psu").err
    for option in ("--codes psu", "--all-codes"):
        assert_estimates(run(f"estimate data.sav --mean psu {option} --format csv"), hs.Design(CLEAN).mean("psu"))


def test_replicates_in_a_second_file(run):
    data, weights = CLEAN.with_row_index("id"), declare(CLEAN).brr().weights()
    data.write_csv("data.tsv", separator="\t")
    weights.with_row_index("id").reverse().write_csv("weights.csv")
    options = "--separator tab --join weights.csv --key id --weight w --method brr --mean y --format csv"
    done = run(f"estimate data.tsv {options} --replicate-weights", r"rep_\d+")
    assert_estimates(done, from_columns(data.hstack(weights), method="brr").mean("y"))


def test_the_files_of_the_cps_as_the_census_bureau_lays_them_out(run):
    """The person file's weight has two implied decimals, and the replicate file's have four."""
    rng = np.random.default_rng(1)
    weights, y = rng.integers(-(10**6), 10**8, (30, 161)), rng.integers(0, 90, 30)
    weights[:, 0] = 100 * rng.integers(10**5, 10**6, 30)
    keys = [(row // 3 + 1, 41 + row % 3) for row in range(30)]
    people = pl.DataFrame(keys, ["PH_SEQ", "PPPOS"], orient="row").with_columns(MARSUPWT=weights[:, 0] // 100, y=y)
    people.reverse().write_csv("people.csv")
    layout = {f"pwwgt{r}": (9 * r + 1, 9 * r + 9, 4) for r in range(161)} | {
        "h_seq": (1450, 1454),
        "PPPOS": (1455, 1456),
    }
    lines = ("".join(f"{w:9}" for w in row) + f"{h:05}{p}\n" for row, (h, p) in zip(weights, keys, strict=True))
    second = hs.scan(saved(Path("weights.dat"), "".join(lines)), layout=layout)
    totals = y @ weights / 1e4
    found = hs.presets.cps_asec(hs.scan("people.csv", join=second, key={"PH_SEQ": "h_seq", "PPPOS": "PPPOS"})).total(
        "y"
    )
    assert_close(column(found, "estimate"), totals[0])
    assert_close(column(found, "se") ** 2, 4 / 160 * ((totals[1:] - totals[0]) ** 2).sum())
    second.read().write_csv("weights.csv")
    line = "estimate people.csv --preset cps_asec --total y --format csv --join weights.csv --key PPPOS --key PH_SEQ"
    assert "give --key PH_SEQ=NAME." in run(line).err
    assert_estimates(run(f"{line}=h_seq"), found)


def weighted(run, recipe):
    CLEAN.write_csv("data.csv")
    saved(Path("recipe.toml"), recipe)
    return run("weights recipe.toml")


def assert_weights(done):
    assert done.status == 0, done.err
    assert_close(hs.read("out.parquet").drop("psu").to_numpy(), EXPECTED.weights().to_numpy())


@pytest.mark.parametrize(
    "recipe",
    [
        RECIPE.encode("utf-8-sig"),
        RECIPE.replace("\n", "\r\n").encode("utf-16"),
        RECIPE.encode("cp1252"),
        RECIPE.replace("\n", "\r"),
        RECIPE.replace("\n", "\n\u00a0\u00a0"),
    ],
    ids=["mark", "utf16", "cp1252", "old_mac", "pasted"],
)
def test_recipes_as_people_save_them(run, recipe):
    assert_weights(weighted(run, recipe))


def test_a_recipe_has_the_options_of_reading(run):
    Path("in").mkdir()
    saved(Path("in/a.csv"), CLEAN.drop("w").with_row_index("id").write_csv().encode("cp850"))
    workbook("in/b.xlsx", one=[["a", "b"]], two=rows_of(CLEAN.select("w").with_row_index("id")))
    saved(
        Path("in/t.csv"),
        'variable;level;total\nkind;Zürich;300.000\nkind;"Côte; d\'Or";200.000\nkind;Hull, East;100.000\n',
    )
    data = '{ path = "in/a.csv", encoding = "cp850", key = "id", join = { path = "in/b.xlsx", sheet = "two" } }'
    recipe = RECIPE.replace('"data.csv"', data).replace(TOTALS, 'totals = { path = "in/t.csv", decimal = "," }')
    assert_weights(weighted(run, recipe))
    assert "would overwrite an input" in weighted(run, recipe.replace("out.parquet", "in/t.csv")).err


def test_a_recipe_keeps_codes_unless_told_otherwise(run):
    pyreadstat.write_dta(CLEAN, "data.dta", variable_value_labels={"psu": {0: "left", 1: "right"}})
    for data, expected in (('"data.dta"', {0, 1}), ('{ path = "data.dta", codes = false }', {"left", "right"})):
        assert_weights(weighted(run, RECIPE.replace('"data.csv"', data)))
        assert set(hs.read("out.parquet")["psu"]) == expected


def test_a_recipe_keeps_na_as_a_label(run):
    CLEAN.with_columns(pl.col("kind").replace("Zürich", "NA")).write_csv("other.csv")
    done = weighted(run, RECIPE.replace("data.csv", "other.csv").replace("Zürich", "NA"))
    assert_weights(done)
    assert "read as a label" in done.err


def test_a_recipe_may_write_a_folder_that_is_not_among_its_data(run):
    Path("in").mkdir()
    CLEAN.write_parquet("in/data.parquet")
    recipe = RECIPE.replace('"out.parquet"', '"out"\npartitioned = true')
    for pattern in ("*/*.parquet", "**/*.parquet"):
        assert "be read as data" in weighted(run, recipe.replace("data.csv", pattern)).err
    for _ in range(2):
        assert weighted(run, recipe.replace("data.csv", "in/*.parquet")).status == 0
    assert_close(hs.read("out/*.parquet").drop("psu").to_numpy(), EXPECTED.weights().to_numpy())


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("\u201cdata.csv\u201d", "Use straight quotes. The line is: data = "),
        (r'"C:\Users\data.csv"', "Write a path with /"),
        ("data.csv", "Put text in quotes"),
        ("1,5", "decimal point"),
        ('{ path = "data.csv", encodng = "cp850" }', "Did you mean 'encoding'"),
        ('{ encoding = "cp850" }', "needs the key 'path'"),
    ],
)
def test_slips_in_a_recipe(run, new, message):
    done = weighted(run, RECIPE.replace('"data.csv"', new))
    assert done.status == 2
    assert message in done.err


def test_lists_of_files_with_a_format_and_dates(run):
    Path("a.data").write_text("id,day,y\n1,02/03/2024,1\n2,02/03/2024,3\n")
    Path("b.data").write_text("ID,DAY,Y,other\n3,01/04/2024,5,1\n4,01/04/2024,9,1\n")
    Path("w1.csv").write_text("id,w\n1,1\n2,3\n")
    Path("w2.csv").write_text("id,w\n3,1\n4,1\n")
    options = "--file-format csv --dates day=%d/%m/%Y --join w1.csv --join w2.csv --key id --weight w"
    done = run(f"estimate a.data b.data {options} --mean y --by day --format csv")
    assert pl.read_csv(io.StringIO(done.out))["day", "estimate"].rows() == [("2024-03-02", 2.5), ("2024-04-01", 7)]
    assert "--file-format csv" in run("estimate a.data --mean y").err
    assert "would overwrite" in run(f"estimate a.data b.data {options} --mean y --output w2.csv").err


def test_record_types_in_a_command_and_a_recipe(run):
    Path("a.dat").write_text("H9\nP12\nP24\n")
    Path("b.dat").write_text("H9\nP36\n")
    Path("layout.csv").write_text("name,start,end\nkind,1,1\nid,2,2\nw,3,3\n")
    done = run("estimate a.dat b.dat --layout layout.csv --records kind=P --total w --format csv")
    assert pl.read_csv(io.StringIO(done.out))["estimate"].item() == 12
    Path("recipe.toml").write_text(
        'format_version = 1\ndata = { path = ["b.dat", "a.dat"], layout = "layout.csv", records = { kind = "P" } }\n'
        'design = { weight = "w", method = "jackknife" }\noutput = { path = "out.parquet", keep = ["id"] }\n'
    )
    assert run("weights recipe.toml").status == 0
    assert pl.read_parquet("out.parquet")["id", "weight"].rows() == [(3, 6), (1, 2), (2, 4)]


def test_a_quoted_glob_is_not_expanded_on_windows(run, monkeypatch):
    given = {}
    monkeypatch.setattr("halfsample._cli.app", lambda **options: given.update(options) or sys.exit(0))
    run("describe *.csv")
    assert given["windows_expand_args"] is False
