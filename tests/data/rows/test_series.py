"""A Series in place of a column, a condition or a dict."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import halfsample as hs
from samples import assert_close, assert_same, column, declare, refused, survey
from streams import is_streamed

POLARS = survey(rows=20).with_columns(
    high=pl.col("x") > 1.5, low=pl.col("x") < 1.2, p=pl.lit(0.25), n=pl.lit(2), m=pl.col("y") + pl.col("x") / 100
)
FRAME = POLARS.to_pandas().set_axis(np.arange(POLARS.height) * 3 + 7)
DESIGN = declare(FRAME)


ESTIMATES = ("estimate", "se")


def drawn(data, *stages, **options):
    return hs.SamplingPlan(*stages, **options).draw(data, seed=1)


# Each takes the data, and a function from a column's name to what is given for it.
QUESTIONS = {
    "design": lambda data, c: hs.Design(
        data, weight=c("w"), strata=c("stratum"), psu=[c("psu")], population_size=c("population")
    ).mean("y"),
    "stages": lambda data, c: hs.Design(
        data, psu=c("stratum"), sampling_fraction=c("p"), stages=[hs.Stage(c("psu"), sampling_fraction=c("p"))]
    ).mean("y"),
    "probability": lambda data, c: hs.Design(data, probability=c("p")).total("y"),
    "supplied": lambda data, c: hs.Design.from_replicates(
        data.assign(a=data.w + data.x, b=data.w - data.x)
        if isinstance(data, pd.DataFrame)
        else data.with_columns(a=pl.col("w") + pl.col("x"), b=pl.col("w") - pl.col("x")),
        weight=c("w"),
        replicates=["a", "b"],
        scale=1,
    ).mean("y"),
    "mean": lambda data, c: declare(data).mean([c("y"), "x"], by=c("group"), where=c("high")),
    "subset": lambda data, c: declare(data).subset(c("high")).proportion(c("kind"), by=[c("group")]),
    "ratio": lambda data, c: declare(data).ratio(c("y"), c("x")),
    "crosstab": lambda data, c: declare(data).crosstab(c("kind"), c("group")),
    "t_test": lambda data, c: declare(data).t_test(c("y"), between=c("group"), by=c("high")),
    "quantile": lambda data, c: declare(data).quantile(c("y"), 0.5),
    "poverty": lambda data, c: declare(data).poverty_rate(c("x"), share_of_median=0.9, population=c("high")),
    "correlation": lambda data, c: declare(data).correlation([c("y"), c("x")], given=c("w")),
    "multiple": lambda data, c: declare(data).multiple_correlation(c("y"), predictors=c("x")),
    "totals": lambda data, c: declare(data).statistic_of_totals(pl.col("y") * 2, totals=c("y")),
    "glm": lambda data, c: declare(data).glm("y ~ kind", offset=c("x"), where=c("high")).margins("kind"),
    "cox": lambda data, c: declare(data).cox("y", time=c("x"), event=c("high")),
    "sdr": lambda data, c: hs.Design(data).sdr(8, order_by=c("x")).mean("y"),
    "nonresponse": lambda data, c: (
        declare(data).adjust_nonresponse(c("high"), classes=c("group"), ineligible=c("low")).total("y")
    ),
    "trim": lambda data, c: declare(data).trim((None, 45), by=c("group")).total("y"),
    "household": lambda data, c: (
        declare(data).calibrate({"x": 12000}, household=[c("stratum"), c("psu")], average=True).total("y")
    ),
    "plausible": lambda data, c: declare(data).plausible_values({"v": [c("y"), c("m")]}).mean("v", by=c("group")),
    "report": lambda data, c: declare(data).sampling_errors(
        c("y"), proportions=c("kind"), ratios=[(c("y"), c("x"))], subclasses=[c("group"), {"high": c("high")}]
    ),
    "components": lambda data, c: declare(data).deff_components(c("y")),
    "selection": lambda data, c: drawn(data, hs.Selection(c("n"), strata=c("kind"), method="pps", size=c("x"))).total(
        "y"
    ),
    "fraction": lambda data, c: drawn(data, hs.Selection(sampling_fraction=c("p"), unit=c("stratum"))).total("y"),
}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize(
    ("data", "series"),
    [(FRAME, FRAME.get), (FRAME, FRAME.sort_values("y").get), (POLARS, POLARS.get_column)],
    ids=["pandas", "reordered", "polars"],
)
def test_a_series_gives_what_its_name_gives(question, data, series):
    ask = QUESTIONS[question]
    assert ask(data, series).to_polars().equals(ask(POLARS, str).to_polars())


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (FRAME.y[FRAME.high], "where: the Series has .* values, and the data has"),
        (FRAME.high.reset_index(drop=True), "where: the index of the Series lacks"),
        (FRAME.high.set_axis([7] * len(FRAME)), "repeated labels"),
        (POLARS["high"].head(1), "has 1 value"),
    ],
    ids=["filtered", "foreign", "repeated", "short"],
)
def test_a_series_of_other_rows_is_refused(series, cause):
    with refused(cause):
        DESIGN.mean("y", where=series)


def test_data_without_an_index_takes_only_row_numbers():
    numbered = POLARS.to_pandas()
    assert_same(declare(POLARS).mean(numbered.y), DESIGN.mean("y"))
    with refused("no index to match"):
        declare(POLARS).mean(numbered.y.sort_values())


def test_rows_that_a_series_cannot_be_matched_with(tmp_path, monkeypatch):
    stacked = pd.concat([FRAME.assign(copy=1), FRAME.assign(copy=2, y=FRAME.m)])
    with refused("implicates"):
        declare(stacked).implicates(stacked["copy"]).mean("y", where=stacked.high)
    with refused("offset: a Series has no values for new rows"):
        DESIGN.glm("y ~ kind", offset=FRAME.x).predict(FRAME)
    monkeypatch.setattr("halfsample._data.rows.frame.HELD_VALUES", 0)
    POLARS.write_parquet(tmp_path / "data.parquet")
    streamed = declare(tmp_path / "data.parquet")
    assert is_streamed(streamed)
    with refused("streamed"):
        streamed.mean("y", by=POLARS["group"])


def test_a_series_of_names_is_still_a_list():
    assert_same(DESIGN.mean(pd.Series(["y", "x"])), DESIGN.mean(["y", "x"]))


def test_contrasts_go_by_the_index():
    means = hs.Design(pd.DataFrame({"y": [1, 2, 8, 9], "g": list("aabb")})).mean("y", by="g")
    weights = pd.Series({"b": 1, "a": -1})
    for given in (weights, [weights], {"gap": weights}, weights.to_frame().T, pd.Series([-1, 1]), pl.Series([-1, 1])):
        assert column(means.contrast(given), "estimate").tolist() == [7]
    with refused("all the labels"):
        means.contrast(pd.Series({"b": 1, "c": -1}))
    with refused("more than once"):
        means.contrast(pd.Series([1, -1], ["a", "a"]))


def test_a_contrast_by_two_labels():
    means = DESIGN.mean("y", by=["group", "kind"])
    weights = pd.Series({("women", "a"): 1, ("men", "c"): -1})
    assert_same(means.contrast(weights), means.contrast([0, 0, -1, 1, 0, 0]), ESTIMATES)


def test_totals_and_standard_populations():
    sizes = pd.Series({"c": 3000.0, "a": 1000, "b": 2000})
    expected = DESIGN.poststratify({"kind": sizes.to_dict()}).total("y")
    for totals in ({"kind": sizes}, sizes.rename_axis("kind"), sizes.rename("kind")):
        assert_same(DESIGN.poststratify(totals).total("y"), expected)
        assert_same(DESIGN.mean("y", standardize=totals), DESIGN.mean("y", standardize={"kind": sizes.to_dict()}))
    assert_close(column(DESIGN.calibrate(pd.Series({"x": 12000})).total("x"), "estimate"), [12000])


@pytest.mark.parametrize("by", [None, "group"])
def test_crossed_totals_from_groupby(by):
    totals = FRAME.groupby(["kind", "group"]).w.sum() * 1.1
    design = DESIGN.calibrate(totals, by=by)
    assert_close(column(design.total(pl.lit(1), by=["kind", "group"]), "estimate"), totals)


def test_sample_sizes_by_stratum():
    sample = drawn(FRAME, hs.Selection(pd.Series({"c": 4.0, "a": 2, "b": 3}), strata="kind"))
    assert dict(sample.data()["kind"].value_counts().rows()) == {"a": 2, "b": 3, "c": 4}


def test_other_dicts(tmp_path):
    assert_same(
        DESIGN.glm("y ~ kind", reference=pd.Series({"kind": "b"})),
        DESIGN.glm("y ~ kind", reference={"kind": "b"}),
        ESTIMATES,
    )
    data = FRAME.assign(a=FRAME.w + FRAME.x, b=FRAME.w - 2 * FRAME.x)
    by_name, in_order = (
        hs.Design.from_replicates(data, weight="w", replicates=["a", "b"], scale=scale).mean("y")
        for scale in (pd.Series({"b": 3, "a": 1}), [1, 3])
    )
    assert_same(by_name, in_order)
    (tmp_path / "data.csv").write_text("a,b\n9,9\n1,1\n")
    assert hs.read(tmp_path / "data.csv", missing=pd.Series({"a": 9})).rows() == [(None, 9), (1, 1)]


def test_planning_refuses_series_in_different_orders():
    with refused("one index"):
        hs.planning.deff(roh=pd.Series({"a": 0.1, "b": 0.2}), cluster_size=pd.Series({"b": 5, "a": 20}))
