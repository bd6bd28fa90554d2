"""Fixed-width records."""

import gzip

import polars as pl
import pytest

import halfsample as hs
from data.read.forms import CLEAN, assert_is_clean, saved
from samples import refused, warned

LAYOUT = {"stratum": (1, 2), "psu": (3, 3), "w": (4, 10, 2), "y": (11, 18), "x": (19, 22), "kind": (23, 34)}
LAYOUT["group"] = (35, 39)
TABLE = pl.DataFrame(
    [(name, *places, 0)[:4] for name, places in LAYOUT.items()], ["name", "start", "end", "decimals"], orient="row"
)


def records(width=len):
    return "".join(
        f"{h:02}{i}{round(100 * w):07}{y or '':>8}{x}{kind}{' ' * (12 - width(kind))}{group or '.':5}\n"
        for h, i, w, y, x, kind, group in CLEAN.rows()
    )


FORMS = {
    "characters": records(),
    "bytes": records(lambda text: len(text.encode())),
    "windows": records().replace("\n", "\r\n") + "\r\n",
    "utf16": records().encode("utf-16"),
    "gzip": gzip.compress(records().encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form(tmp_path, form):
    assert_is_clean(saved(tmp_path / "data.asc", FORMS[form]), layout=LAYOUT)


def test_lines_without_their_last_spaces(tmp_path):
    text = records().replace("  \n", "\n")
    assert_is_clean(saved(tmp_path / "data.dat", text.encode("cp1252")), layout=LAYOUT, encoding="cp1252")
    with refused("count characters.*count bytes"):
        hs.read(saved(tmp_path / "data.dat", records().replace(" \n", "\n")), layout=LAYOUT)


def test_a_long_file_of_uneven_lines_that_stops_without_a_line_end(tmp_path):
    with warned("no line end after line 1,201"):
        hs.read(saved(tmp_path / "data.dat", "123\n12\n" * 600 + "1"), layout={"a": (1, 3)})


def test_a_layout_as_a_table(tmp_path):
    path = saved(tmp_path / "data.dat", records())
    TABLE.select("name", "start", "decimals", Width=pl.col("end") - pl.col("start") + 1).write_csv(tmp_path / "l.csv")
    assert_is_clean(path, layout=TABLE)
    assert_is_clean(path, layout=TABLE.cast({"start": pl.Float64, "decimals": pl.Float64}))
    assert_is_clean(path, layout=tmp_path / "l.csv")


def test_implied_decimals_and_missing_codes(tmp_path):
    path, layout = saved(tmp_path / "data.dat", "0125\n 1.5\n9999\n-010\n"), {"a": (1, 4, 2), "id": (1, 2)}
    assert hs.read(path, layout=layout, missing={"a": 99.99})["a"].to_list() == [1.25, 1.5, None, -0.1]
    assert hs.read(path, layout=layout, text="id")["id"][0] == "01"
    with refused("9999 is read as 99.99"):
        hs.read(path, layout=layout, missing={"a": 9999})


@pytest.mark.parametrize(
    ("content", "layout", "message"),
    [
        ("123\n456\n7", {"a": (1, 3)}, "cut short"),
        ("\n \n", {"a": (1, 3)}, "empty"),
        ("123\n", {"a": (4, 5)}, "at most 3 characters.*'a'"),
        ("123\n1x3\n", {"a": (1, 3, 1)}, "line 2: 'a' has decimals"),
        ("123\n", {"a": (0, 2)}, "counted from 1"),
        ("123\n", {"a": (3, 2)}, "end of 'a'"),
        ("123\n", {"a": 3}, r"needs \(start, end\)"),
        ("123\n", {}, "no columns"),
        ("123\n", [1, 2], "must be a dict"),
        ("123\n", TABLE.rename({"start": "starts"}), "Did you mean 'starts'"),
        ("123\n", TABLE.rename({"decimals": "decimal"}), "named 'decimals'"),
        ("123\n", TABLE.with_columns(width=2), "do not agree"),
        ("123\n", pl.concat([TABLE, TABLE]), "name of its own"),
    ],
)
def test_bad_records_and_layouts(tmp_path, content, layout, message):
    with refused(message):
        hs.read(saved(tmp_path / "data.dat", content), layout=layout)
