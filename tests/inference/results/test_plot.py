import sys

import matplotlib
import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot

from samples import assert_close, build, column, declare, refused, survey, warned


@pytest.fixture(autouse=True)
def _no_windows():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


def test_each_variable_has_a_panel_of_estimates_and_intervals():
    result = declare(survey()).mean(["y", "x"], by="kind")
    axes = result.plot(where="kind <> 'b'").axes
    assert [axis.get_title() for axis in axes] == ["y", "x"]
    for axis in axes:
        rows = result.to_polars().filter(pl.col("kind") != "b", variable=axis.get_title())
        assert [label.get_text() for label in axis.get_yticklabels()] == ["a", "c"]
        assert_close(axis.lines[0].get_xydata(), np.c_[rows["estimate"], axis.get_yticks()])
        assert_close(np.array(axis.collections[0].get_segments())[..., 0], rows["lower", "upper"].to_numpy())


def test_the_histogram_holds_the_chosen_estimates_replicates():
    result = build("bootstrap", survey()).gini("y", by="group")
    (axis,) = result.plot("replicates", where=pl.col("group") == "women").axes
    counts, edges = np.histogram(result.replicates()[:, 1], len(axis.patches))
    assert_close([(bar.get_x(), bar.get_height()) for bar in axis.patches], np.c_[edges[:-1], counts])
    limits = [column(result, name)[1] for name in ("estimate", "lower", "upper")]
    assert_close([line.get_xdata()[0] for line in axis.lines], limits)
    assert axis.get_title() == "group=women, y"


@pytest.mark.parametrize("kind", ["estimates", "replicates"])
def test_dollar_signs_stay_text(kind):
    # As mathematics, this would fail to parse.
    text = r"$\nonsense_$"
    frame = survey().with_columns(pl.lit(text).alias(f"by {text}"), pl.col("y").alias(text), pl.col("w").alias("$^$"))
    figure = build("brr", frame).multiple_correlation(text, ["x", "$^$"], by=f"by {text}").plot(kind)
    figure.canvas.draw()
    assert text in figure.axes[0].get_title()


@pytest.mark.parametrize("kind", ["estimates", "replicates"])
def test_null_and_constant_estimates_can_be_drawn(kind):
    frame = survey().with_columns(y=pl.when(pl.col("kind") == "a").then(1e9), kind=pl.col("kind").replace("c", None))
    with warned("no rows"):
        result = build("brr", frame).mean("y", by="kind")
    result.plot(kind).canvas.draw()


def test_what_cannot_be_plotted_is_refused(monkeypatch):
    result = declare(survey()).mean("y", by="kind")
    for options, pattern in [
        ({"kind": "bars"}, "kind must"),
        ({"kind": "replicates"}, "no replicates"),
        ({"where": "n < 0"}, "not 0"),
        ({"where": "x > 1"}, "no column"),
    ]:
        with refused(pattern):
            result.plot(**options)
    with refused("not 27. Choose with where"):
        build("fay", survey()).total("y", by=["stratum", "kind"]).plot("replicates")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with refused(r"halfsample\[plot\]"):
        result.plot()
