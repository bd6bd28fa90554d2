"""The weighting report."""

from html.parser import HTMLParser

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import assert_close, build, declare, every_method, refused, survey, warned

FRAME = survey().with_columns(answered=pl.col("x") < 2.7)
TOTALS = {"group": {"men": 3000, "women": 3100}, "x": 11500}


def chain(design):
    """The design before any step and after each."""
    designs = [design, design.adjust_nonresponse("answered", classes="kind")]
    designs.append(designs[-1].trim(limits=(None, 52)))
    designs.append(designs[-1].calibrate(TOTALS, method="raking"))
    return [*designs, designs[-1].poststratify({"kind": {"a": 2000, "b": 2100, "c": 2200}})]


class Page(HTMLParser):
    def __init__(self, report, folder):
        super().__init__()
        report.write_html(path := folder / "report.html")
        self.source, self.tags, self.attributes, self.text = path.read_text(encoding="utf-8"), [], set(), ""
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attrs}

    def handle_data(self, data):
        self.text += f"{data}\n"


@every_method
def test_the_tables_against_numpy(method):
    designs = chain(build(method, FRAME))
    report, weights = designs[-1].weighting_report(), [design.weights()["weight"].to_numpy() for design in designs]

    used = [w[w != 0] for w in weights]
    rows = [[at, len(w), w.sum(), w.min(), w.max(), 1 + w.var() / w.mean() ** 2] for at, w in enumerate(used)]
    assert_close(report.weights.to_numpy(), rows)

    live = FRAME["answered"].to_numpy()
    rows = [[at, *np.percentile(weights[at][live] / weights[at - 1][live], [0, 5, 50, 95, 100])] for at in range(1, 5)]
    assert_close(report.factors.to_numpy(), rows)

    controls = {
        "group='men'": (3, 3000, FRAME["group"] == "men"),
        "group='women'": (3, 3100, FRAME["group"] == "women"),
        "x": (3, 11500, FRAME["x"]),
    } | {f"kind='{kind}'": (4, 2000 + 100 * at, FRAME["kind"] == kind) for at, kind in enumerate("abc")}
    assert report.controls["control"].to_list() == list(controls)
    rows = [[at, goal, *(weights[k] @ x.to_numpy() for k in (at - 1, at, 4))] for at, goal, x in controls.values()]
    assert_close(report.controls.drop("control").to_numpy(), rows)

    convergence = report.convergence
    assert convergence["step"].to_list() == [2, 3, 4]
    assert (convergence["replicates"] == designs[0].weights().width - 1).all()
    assert (convergence["median_passes"] <= convergence["max_passes"]).all()
    assert convergence["worst_miss"].max() < 1e-11


def test_the_page_needs_no_other_file(tmp_path):
    report = chain(build("bootstrap", FRAME))[-1].weighting_report()
    page = Page(report, tmp_path)
    assert not {"script", "link", "img", "iframe"} & set(page.tags)
    assert not {"src", "href"} & page.attributes
    assert not any(text in page.source for text in ("url(", "@import", "://", '"nan"'))
    # The final weights, 4 steps' factors, 2 steps' controls and 3 steps' passes.
    assert page.tags.count("svg") == 10
    for text in ("seed 1", "group='men'", "11,500.00", "kish_loss"):
        assert text in page.text
        assert text in repr(report)
    assert report._repr_html_() in page.source


@pytest.mark.parametrize(
    "label", ["<script>x</script>", '"><img src=x>', "[red]&amp;[/]", "\x1b[2J\x1b]0;x\x07", "a\rb"]
)
def test_labels_and_names_stay_text(label, tmp_path):
    frame = FRAME.with_columns(pl.col("group").replace("men", label).alias(label), pl.col("w").alias(f"w{label}"))
    design = declare(frame, weight=f"w{label}").calibrate({label: {label: 3000, "women": 3100}})
    report = design.weighting_report()
    page = Page(report, tmp_path)
    assert not {"script", "img"} & set(page.tags)
    for text in (repr(report), page.text):
        assert repr(label)[1:-1] in text
        assert text.replace("\n", "").isprintable()


def test_a_terminal_shows_some_of_many_controls_and_the_page_all(tmp_path):
    frame = FRAME.with_columns(cell=pl.int_range(pl.len()) % 100)
    report = declare(frame).poststratify({"cell": dict.fromkeys(range(100), 60)}).weighting_report()
    assert repr(report).count("cell=") <= 60
    assert "100 rows." in repr(report)
    text = Page(report, tmp_path).text
    assert all(f"cell={cell}\n" in text for cell in range(100))


def test_designs_with_little_to_plot(tmp_path):
    flat, centred = hs.Design(FRAME), FRAME.with_columns(pl.col("x") - 2)
    for design in (
        flat,
        flat.trim(limits=(None, 2)),
        flat.calibrate({"x": FRAME["x"].sum()}),
        declare(centred).calibrate({"x": 0}),
    ):
        page = Page(design.weighting_report(), tmp_path)
        assert "svg" in page.tags
        assert '"nan"' not in page.source


def test_negative_weights_show_in_the_range():
    with warned("negative"):
        design = declare(FRAME).calibrate(TOTALS | {"x": 17000})
    assert design.weighting_report().weights["min"][-1] == design.weights()["weight"].min() < 0


def test_steps_are_numbered_after_those_of_a_stored_file(tmp_path):
    chain(build("fay", FRAME))[2].write_weights(path := tmp_path / "w.parquet", keep=["group", "x"])
    report = hs.read_design(path).calibrate(TOTALS).weighting_report()
    assert report.factors["step"].to_list() == [3]
    assert "trimming" in Page(report, tmp_path).text


def test_the_page_must_be_html(tmp_path):
    with refused("ends in .html"):
        declare(FRAME).weighting_report().write_html(tmp_path / "data.csv")
