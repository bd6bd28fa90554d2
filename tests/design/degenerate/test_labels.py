"""Labels and names that look like markup, formulas or terminal codes stay text in every output."""

import csv
import io
import re
import warnings
import zipfile
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest

import halfsample as hs
from design.degenerate.calls import PUBLIC
from design.degenerate.commands import command
from design.degenerate.frames import SOUND

MARKUP = '=1+1 <blink on="&amp;">[bold]$x^$[/red]'
ODD = MARKUP + "\x1b[31m\x07\x9b\u202e\r"
W, STRATUM, Y, KIND, OLD = (f"{ODD}{name}" for name in ("w", "stratum", "y", "kind", "old"))
FRAME = SOUND.with_columns(pl.format("{}{}", pl.lit(ODD), name).alias(name) for name in ("kind", "stratum")).rename(
    {"w": W, "stratum": STRATUM, "y": Y, "kind": KIND, "old": OLD}
)
STEERING = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]")


def _objects():
    design = hs.Design(FRAME, weight=W, strata=STRATUM, psu="psu").brr(fay=0.5)
    final = design.poststratify({KIND: {f"{ODD}{kind}": 700 for kind in "abc"}})
    means, plan = design.mean(Y, by=KIND), hs.SamplingPlan(hs.Selection(4, strata=KIND), prefix=ODD)
    renamed = hs.Design(FRAME.rename({KIND: "kind", Y: "y"}), weight=W)
    subclasses = {f"{ODD}a": pl.col(OLD), f"{ODD}b": ~pl.col(OLD)}
    FRAME.write_parquet("data.parquet")
    return {
        "Design": final,
        "Result": means,
        "contrast": means.contrast({ODD: [1, -1, 0]}),
        "notes": design.mean(Y, by=[STRATUM, "psu"]),
        "Crosstab": design.crosstab(KIND, OLD),
        "Model": renamed.glm("y ~ kind"),
        "SamplingErrors": design.sampling_errors(
            Y, proportions=KIND, by=STRATUM, subclasses=subclasses, differences=[tuple(subclasses)], groups={ODD: [Y]}
        ),
        "DeffComponents": design.deff_components(Y),
        "WeightingReport": final.weighting_report(),
        "Simulation": hs.simulate(FRAME, plan, {ODD: lambda one: one.mean(Y, by=KIND)}, samples=3, seed=1),
    }


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.names, self.text = set(), ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.names |= {tag, *dict(attributes)}

    def handle_data(self, data):
        self.text += data


def check_terminal(text):
    assert MARKUP in text
    assert not STEERING.search(text), text


def check_html(source):
    page = Page(source)
    assert not {"blink", "on"} & page.names
    check_terminal(page.text)
    assert not STEERING.search(source)


def check_csv(text):
    cells = [cell for row in csv.reader(io.StringIO(text, newline="")) for cell in row]
    assert any(cell.startswith(f"'{MARKUP}") for cell in cells)
    assert not any(cell.startswith("=") for cell in cells)


def check_excel(path):
    with zipfile.ZipFile(path) as book:
        parts = [ElementTree.fromstring(book.read(name)) for name in book.namelist() if name.endswith(".xml")]
    elements = [(element.tag.rpartition("}")[2], element.text or "") for part in parts for element in part.iter()]
    assert not {"f", "hyperlink", "blink"} & {tag for tag, _ in elements}
    assert any(tag == "t" and text.startswith(MARKUP) for tag, text in elements)


def test_in_what_python_prints_and_writes():
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", hs.HalfsampleWarning)
        objects = _objects()
        for one in objects.values():
            check_terminal(repr(one))
            if hasattr(one, "_repr_html_"):
                check_html(one._repr_html_())
    check_terminal(" ".join(str(warning.message) for warning in heard))
    shown = {name for name in hs.__all__ if hasattr(getattr(hs, name), "_repr_html_")}
    assert shown | {name.split(".")[0] for name in PUBLIC if "write" in name} <= set(objects)

    report = objects["SamplingErrors"]
    report.write_html("errors.html", title=ODD)
    objects["WeightingReport"].write_html("weighting.html")
    for name in ("errors.html", "weighting.html"):
        check_html(Path(name).read_bytes().decode())
    report.write_excel("errors.xlsx", title=ODD)
    check_excel("errors.xlsx")
    report.write_csv("errors.csv")
    check_csv(Path("errors.csv").read_bytes().decode())


@pytest.mark.parametrize(
    "call",
    [
        lambda: hs.Design(FRAME.filter(psu=0), strata=STRATUM, psu="psu").mean(Y),
        lambda: hs.Design(FRAME).mean(KIND),
        lambda: hs.Design(FRAME).mean(pl.col(KIND).sqrt() + pl.col(Y)),
        lambda: hs.Design(FRAME).poststratify({KIND: {f"{ODD}a": 5}}),
        lambda: hs.Design(FRAME).adjust_nonresponse(pl.col(KIND) == f"{ODD}a", classes=KIND),
        lambda: hs.read(f"{ODD}.csv"),
    ],
)
def test_in_errors(call):
    with pytest.raises(hs.HalfsampleError) as caught:
        call()
    check_terminal(str(caught.value))


def test_on_the_command_line():
    FRAME.with_columns(y=pl.col(Y), kind=pl.col(KIND)).write_parquet("data.parquet")

    def run(name, *more, status=0):
        done = command(f"{name} data.parquet --psu psu", "--weight", W, "--strata", STRATUM, *more)
        assert done[0] == status, done
        assert not STEERING.search(done[2])
        return done[2 if status else 1]

    means = ("--mean", Y, "--by", KIND)
    for line in (("estimate", *means), ("errors", *means), ("fit", "--formula", "y ~ kind"), ("describe",)):
        check_terminal(run(*line))
    check_terminal(run("estimate", "--mean", KIND, status=2))
    check_csv(run("estimate", *means, "--format", "csv"))
    for suffix in ("html", "xlsx", "csv"):
        run("errors", *means, "--output", f"out.{suffix}")
    check_html(Path("out.html").read_bytes().decode())
    check_excel("out.xlsx")
    check_csv(Path("out.csv").read_bytes().decode())
