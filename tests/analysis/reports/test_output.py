"""A report as text, as a page, and in files."""

import re
import sys
import zipfile
from xml.etree import ElementTree

import polars as pl
import pytest

import halfsample as hs
from samples import NHANES, assert_close, build, declare, refused, survey

HOSTILE = ["=1+1", "<script>alert(1)</script>", "\x1b[31m[bold]", "007", "http://a.example"]


@pytest.fixture(scope="module")
def hostile():
    frame = survey(rows=50).with_columns(label=pl.Series(HOSTILE * 180), **{"<b>y": "y"})
    return declare(frame).sampling_errors(
        "<b>y", by="label", subclasses={"@men<i>": pl.col("group") == "men"}, groups={"+<u>": ["<b>y"]}
    )


def page(report, path, **options):
    report.write_html(path / "errors.html", **options)
    return (path / "errors.html").read_text(encoding="utf-8")


def test_the_text():
    design = hs.Design(NHANES, weight="WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
    lines = repr(design.sampling_errors("HI_CHOL", by="agecat", subclasses={"men": "RIAGENDR = 1"})).splitlines()
    start = lines.index("Whole sample: All cases")
    assert " ".join(lines[start + 3].split()) == (
        "HI_CHOL 0.11214 0.00545 7,846 255,345,910 0.00356 0.31556 1.53 0.0053 0.049 0.10060 0.12369 253.1 0.055 16"
    )
    assert "agecat = 60+: men (cross-class)" in lines


def test_a_long_report_prints_its_start():
    report = declare(survey()).sampling_errors([(pl.col("y") + k).alias(f"y{k}") for k in range(50)], subclasses="kind")
    for text in (repr(report), report._repr_html_()):
        assert "The first 120 of 200 estimates" in text
        assert "kind=c" not in text


def test_the_page_stands_alone_and_has_every_estimate(tmp_path):
    design = build("bootstrap", survey(rows=40))
    report = design.sampling_errors(["y", "x"], by="kind", subclasses="group", compare=True)
    text = page(report, tmp_path, title="Appendix B")
    body = ElementTree.fromstring(text[text.index("<body>") : text.index("</html>")])
    rows = [[cell.text for cell in row] for row in body.find("div[@class='figures']").findall(".//tbody/tr")]
    table = report.to_polars().sort(~pl.col("overall"), maintain_order=True)
    assert_close([float(row[2]) for row in rows], table["se"], rtol=0.005)
    assert [link.text for link in body.find("nav")] == ["Whole sample", "kind = a", "kind = b", "kind = c"]
    assert [len(plot.findall("circle")) for plot in body.iter("svg")] == [6, 6]
    assert any(heading.text.startswith("kind = b: group=men") for heading in body.iter("h3"))
    assert body.find("h1").text == "Appendix B"
    assert not re.search(r"src=|href=\"[^#]|url\(|seed", text)


def test_a_plot_of_many_variables_is_cut_into_pages_and_keeps_their_labels_apart(tmp_path):
    variables = [(pl.col("y") + k * pl.col("x")).alias(f"{'a long question ' * 3}={k}") for k in range(40)]
    text = page(declare(survey()).sampling_errors(variables), tmp_path)
    plots = list(ElementTree.fromstring(text[text.index("<body>") : text.index("</html>")]).iter("svg"))
    assert [len(plot.findall("circle")) for plot in plots] == [20] * 4
    assert len({label.text for plot in plots for label in plot.findall("text[@text-anchor='end']")}) == 40
    ticks = [[tick.text for tick in plot.findall("text[@text-anchor='middle']")] for plot in plots]
    assert ticks[:2] == ticks[2:]


def test_a_page_without_psus_or_design_effects(tmp_path):
    assert page(build("supplied", survey()).sampling_errors("y"), tmp_path).count("<svg") == 1
    assert page(declare(survey()).sampling_errors(pl.lit(1)), tmp_path).count("<svg") == 0


def test_labels_stay_text_on_pages_and_in_terminals(hostile, tmp_path):
    for text in (page(hostile, tmp_path, title="<em>"), hostile._repr_html_()):
        assert not re.search("<(script|b|i|u|em)>|\x1b", text)
        assert "&lt;script&gt;" in text
    assert "\x1b" not in repr(hostile)


def test_csv(hostile, tmp_path):
    hostile.write_csv(tmp_path / "errors.csv")
    table = pl.read_csv(tmp_path / "errors.csv")
    assert {"'=1+1", "'@men<i>"} <= {*table["label"], *table["subclass"]}
    assert_close(table["se"], hostile.to_polars()["se"])


def test_excel(hostile, tmp_path):
    hostile.write_excel(path := tmp_path / "errors.xlsx", title="=title")
    with zipfile.ZipFile(path) as book:
        assert not any(re.search(b"<f>|<hyperlink", book.read(name)) for name in book.namelist())
    fastexcel = pytest.importorskip("fastexcel")
    book, expected = fastexcel.read_excel(path), hostile.to_polars()
    assert book.sheet_names == [
        "Sampling errors",
        "Summary by group",
        "Summary by variable",
        "Factors for other classes",
        "Notes",
    ]
    table = book.load_sheet(0).to_polars()
    assert table.columns == expected.columns
    assert {"=1+1", "007", None} <= set(table["label"])
    assert_close(table.select("se", "n", "roh"), expected.select("se", "n", "roh"), rtol=1e-14)


def test_a_failed_write_leaves_nothing(hostile, tmp_path, monkeypatch):
    with refused("ends in .xlsx"):
        hostile.write_excel(tmp_path / "errors.csv")
    with refused("no such folder"):
        hostile.write_html(tmp_path / "absent" / "errors.html")
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    with refused(r"halfsample\[formats\]"):
        hostile.write_excel(tmp_path / "errors.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_subclass_says_its_condition_and_what_it_dropped():
    frame = pl.DataFrame({"y": [1, 2, 3, 4, 5], "p": [1, 1, 2, None, None]})
    report = hs.Design(frame).sampling_errors("y", subclasses={"Low": "p < 2"})
    assert "Low, p < 2: 2 of 5 rows kept, 2 dropped for nulls" in str(report)
