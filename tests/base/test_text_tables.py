from xml.etree import ElementTree

import polars as pl
import pytest

import halfsample as hs
from samples import PSU, STRATUM, assert_close, build, column, declare, survey, warned

NUMBERS = ["estimate", "se", "lower", "upper", "df", "n"]


def cells(result):
    """The rows of the HTML table, header first."""
    return [[cell.text for cell in row] for row in ElementTree.fromstring(result._repr_html_()).iter("tr")]


def test_the_text_table():
    data = pl.DataFrame({"region": ["north", "north", None, None], "w": 1000, "y": [1.0, 3.0, 4.0, 8.0]})
    assert repr(hs.Design(data, weight="w").total("y", by="region", interval="normal")).splitlines() == [
        "region  variable  estimate     se      lower     upper  df  n",
        "------  --------  --------  -----  ---------  --------  --  -",
        "north   y          4,000.0  2,828  -1,543.62   9,543.6   1  2",
        "null    y         12,000.0  7,659  -3,012.18  27,012.2   1  2",
        "95% normal intervals; Taylor linearization.",
    ]


def test_html_has_the_same_cells_and_caption():
    result = build("bootstrap", survey()).proportion("kind", by="group", confidence=0.9)
    header, _, *rows, caption = repr(result).splitlines()
    assert cells(result) == [line.split() for line in (header, *rows)]
    assert caption.startswith("90% logit intervals; Rao-Wu bootstrap, 50 replicates")
    assert caption in "".join(ElementTree.fromstring(result._repr_html_()).itertext())


@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1, 1e12])
def test_small_numbers_beside_large_ones_keep_three_digits(scale):
    result = declare(survey()).mean(["x", pl.col("y") * scale])
    header, *rows = cells(result)
    for name in NUMBERS:
        assert_close([float(row[header.index(name)].replace(",", "")) for row in rows], column(result, name), rtol=5e-3)


def test_a_long_table_shows_its_ends():
    result = declare(survey().with_row_index("row")).total("y", by="row")
    assert [row[0] for row in cells(result)[1:]] == [*map(str, range(30)), "…", *map(str, range(186, 216))]
    assert "216 rows" in repr(result)


def labelled(label):
    """A result with the label in a cell, a column's name, a variable's name and a note."""
    domain = pl.when((STRATUM == 0) & (PSU == 0)).then(pl.lit(label)).alias(f"by {label}")
    with warned("one PSU"):
        return declare(survey()).mean(pl.col("y").alias(label), by=domain)


@pytest.mark.parametrize("label", ["<b>bold</b>", "a < b & c", '"></td>', "&lt;", "[red]x[/red]", "$1 to $5"])
def test_markup_in_labels_stays_text(label):
    result = labelled(label)
    header, first, _ = cells(result)
    assert (header[0], *first[:2]) == (f"by {label}", label, label)
    tags = {element.tag for element in ElementTree.fromstring(result._repr_html_()).iter()}
    assert tags <= {"div", "table", "thead", "tbody", "tr", "th", "td", "p", "small"}
    assert repr(result).splitlines()[2].startswith(label)


@pytest.mark.parametrize("label", ["\x1b[31mred", "two\nlines", "back\rwards", "\x9b2J", "\u202eright"], ids=ascii)
def test_control_characters_are_shown_escaped(label):
    lines = repr(labelled(label)).split("\n")
    assert len(lines) == len(repr(labelled("plain")).split("\n"))
    assert all(line.isprintable() for line in lines)
    assert lines[2].startswith(repr(label)[1:-1])
    assert repr(label)[1:-1] in repr(declare(survey(), weight=pl.col("w").alias(label)))
