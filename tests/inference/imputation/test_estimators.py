"""Every estimator, against Rubin's rules applied by hand to its results on each completed file."""

import inspect
import pickle

import numpy as np
import polars as pl
import pytest
from scipy import stats

import halfsample as hs
from inference.imputation.completed import COUNT, by_hand, completed, numbers, wide
from samples import assert_close, assert_same, build, column, every_method, refused, warned

V, FRAMES = pl.col("v"), completed()

QUESTIONS = {
    "mean": lambda design: design.mean(["v", "u"], by="group"),
    "total": lambda design: design.total("y", by="band"),
    "ratio": lambda design: design.ratio("v", "u", where="v > 12"),
    "proportion": lambda design: design.proportion("band", by="group"),
    "crosstab": lambda design: design.crosstab("band", "kind"),
    "t_test": lambda design: design.t_test("y", between="band"),
    "statistic_of_totals": lambda design: design.statistic_of_totals((V / pl.col("u")).log()),
    "statistic_of_weights": lambda design: design.statistic_of_weights(lambda rows, w: w @ rows["v"].to_numpy()),
    "quantile": lambda design: design.quantile("v", [0.5, 0.3]),
    "variance": lambda design: design.variance("v"),
    "standard_deviation": lambda design: design.standard_deviation("v"),
    "covariance": lambda design: design.covariance(["v", "u", "y"]),
    "correlation": lambda design: design.correlation(["y", "x"], given="v"),
    "multiple_correlation": lambda design: design.multiple_correlation("y", ["v", "u"]),
    "gini": lambda design: design.gini("v"),
    "quantile_shares": lambda design: design.quantile_shares("v"),
    "quintile_share_ratio": lambda design: design.quintile_share_ratio("v"),
    "poverty_rate": lambda design: design.poverty_rate("v", share_of_median=0.9, by="group"),
    "poverty_gap": lambda design: design.poverty_gap("v", share_of_median=0.9),
    "glm": lambda design: design.glm("v ~ u + kind"),
    "multinomial": lambda design: design.multinomial("kind ~ v"),
    "ordinal": lambda design: design.ordinal("I(np.digitize(v, [13, 16])) ~ x"),
    "cox": lambda design: design.cox("u", time="v", event=pl.col("kind") != "a"),
}
FOLLOWING = {
    "standardised": lambda design: design.mean("y", standardize={"band": {"high": 1, "low": 3}}),
    "row shares": lambda design: design.crosstab("band", "kind").row_shares,
    "column shares": lambda design: design.crosstab("band", "kind").column_shares,
    "difference": lambda design: design.mean("v", by="group").contrast({"men": 1, "women": -1}),
    "quotient": lambda design: design.mean("v", by="group").contrast(pl.col("men") / pl.col("women")),
    "twice": lambda design: design.mean(["v", "u"], by="group").contrast({"v": 1, "u": -1}).contrast([1, -1]),
    "selector": lambda design: design.mean(pl.selectors.matches("^[uv]$").name.keep()).contrast({"v": 1, "u": 2}),
    "coefficients": lambda design: design.glm("v ~ u + x").contrast({"u": 1, "x": -1}),
    "prediction": lambda design: design.glm("band ~ u", family="binomial").predict(pl.DataFrame({"u": [2, 3]})),
    "levels": lambda design: design.multinomial("kind ~ v").predict(pl.DataFrame({"v": [12.0]})),
    "margins": lambda design: design.glm("band ~ u + kind", family="binomial").margins("kind"),
    "effects": lambda design: design.glm("x ~ v + band", family="gamma").marginal_effects(),
}
EVERYTHING = QUESTIONS | FOLLOWING


def test_no_estimator_is_left_out():
    returned = {
        name: inspect.signature(call).return_annotation
        for name, call in inspect.getmembers(hs.Design, inspect.isfunction)
    }
    # A class that is imported on first use is annotated by its name.
    kinds = {"Result", "Crosstab", "Model"}
    estimators = {name for name, kind in returned.items() if getattr(kind, "__name__", kind) in kinds}
    assert {name for name in estimators if not name.startswith("_")} == set(QUESTIONS)


@pytest.mark.parametrize("question", EVERYTHING)
@pytest.mark.parametrize(("method", "first"), [("taylor", False), ("fay", True)])
def test_rubins_rules(question, method, first):
    method, ask = (
        "supplied" if (question, method) == ("statistic_of_weights", "taylor") else method,
        EVERYTHING[question],
    )
    found, parts = ask(wide(FRAMES, method, "first" if first else "all")), [ask(build(method, one)) for one in FRAMES]
    assert_close(numbers(found), by_hand(parts, first), rtol=1e-7)
    assert_close(np.diag(found.vcov()), column(found, "se") ** 2, rtol=1e-7)
    assert found._labels.equals(parts[0]._labels)
    assert f"Rubin's rules over {COUNT} plausible values" in repr(found)


@every_method
def test_the_covariance_matrix(method):
    parts = [build(method, one).mean(["v", "u"], by="group") for one in FRAMES]
    added = (1 + 1 / COUNT) * np.cov([column(one, "estimate") for one in parts], rowvar=False)
    found = wide(FRAMES, method).mean(["v", "u"], by="group")
    assert_close(found.vcov(), np.mean([one.vcov() for one in parts], axis=0) + added)


def test_intervals_and_tests_use_the_pooled_df():
    row = wide(FRAMES).t_test("v", between="group").to_polars().row(0, named=True)
    assert row["df"] < 9
    assert_close(row["upper"], row["estimate"] + stats.t.ppf(0.975, row["df"]) * row["se"])
    assert_close(row["p_value"], 2 * stats.t.sf(abs(row["statistic"]), row["df"]))


def test_df_overrides_everything():
    design = wide(FRAMES, df=33)
    model = design.glm("v ~ kind")
    assert {*column(design.mean("v", by="band"), "df"), *column(model, "df"), *model.tests["df2"]} == {33}
    assert design.crosstab("band", "kind").tests["df2"][3] == 33


def test_what_is_not_imputed_is_as_it_was():
    design, plain = wide(FRAMES, "bootstrap"), build("bootstrap", FRAMES[0])
    for ask in (
        lambda one: one.mean("y", interval="percentile"),
        lambda one: one.statistic_of_weights(lambda rows, w: w @ rows["y"].to_numpy(), interval="percentile"),
    ):
        assert_same(ask(design), ask(plain))
        assert_close(ask(design).replicates(), ask(plain).replicates())
    assert design.mean(["v", "y"]).to_polars().row(1) == pytest.approx(plain.mean("y").to_polars().row(0))


def test_n_and_deff_are_means_over_the_imputations():
    found, parts = (
        wide(FRAMES).mean("y", by="band", deff=True),
        [build("taylor", one).mean("y", by="band", deff=True) for one in FRAMES],
    )
    assert_close(column(found, "n"), np.mean([column(one, "n") for one in parts], axis=0).round())
    assert_close(column(found, "deff"), np.mean([column(one, "deff") for one in parts], axis=0))


def test_the_caption_gives_the_range_of_the_poverty_line():
    lines = sorted(0.9 * column(build("taylor", one).quantile("v"), "estimate")[0] for one in FRAMES)
    assert f"Line {lines[0]:.7g} to {lines[-1]:.7g}, 90%" in repr(wide(FRAMES).poverty_rate("v", share_of_median=0.9))


def test_weighting_before_or_after():
    totals = {"group": {"men": 3000, "women": 2800}}
    parts = [build("fay", one).poststratify(totals).total("v") for one in FRAMES]
    assert_close(numbers(wide(FRAMES).poststratify(totals).brr(fay=0.7).total("v")), by_hand(parts))
    with refused("'band'"):
        wide(FRAMES).poststratify({"band": {"high": 3000, "low": 2800}})


def test_a_census_has_only_the_variance_between_imputations():
    found = wide(FRAMES, sampling_fraction=1).total("v")
    totals = [one["v"].dot(one["w"]) for one in FRAMES]
    assert_close(numbers(found), [[np.mean(totals)], [np.sqrt((1 + 1 / COUNT) * np.var(totals, ddof=1))], [COUNT - 1]])


def test_imputations_that_are_far_apart_warn():
    with warned("less than 1 df"):
        wide([FRAMES[0], FRAMES[1].with_columns(v=V + 20)]).mean("v")


def test_weighting_explains_why_it_cannot_use_an_imputed_variable():
    with refused(r"trim\(\) cannot use 'band', which is imputed"):
        wide(FRAMES).trim((None, 40), by="band")


def test_what_cannot_be_pooled_is_refused():
    design = wide(FRAMES, "bootstrap")
    with refused("percentile interval would leave out"):
        design.mean("v", interval="percentile")
    with refused("percentile interval would leave out"):
        design.glm("v ~ x", interval="percentile")
    for name in ("replicates", "pseudovalues", "bias"):
        with refused("between the imputations"):
            getattr(design.mean("v"), name)()
    with refused("do not pool an AIC"):
        _ = design.glm("v ~ x").aic


def test_a_plausible_value_on_its_own_warns():
    with warned("'v1'.*Use 'v'"):
        wide(FRAMES).mean("v1")


def test_a_misspelt_name_gets_the_imputed_one():
    with refused("Did you mean 'band'"):
        wide(FRAMES).mean("y", by="bands")


def test_an_error_names_its_imputation():
    frames = [*FRAMES[:2], FRAMES[2].with_columns(v=V / 0)]
    with refused("In imputation 3: 'v' has values that are infinite"):
        wide(frames).mean("v")


def test_designs_and_results_can_be_pickled():
    design = wide(FRAMES)
    assert_same(pickle.loads(pickle.dumps(design)).mean("v"), pickle.loads(pickle.dumps(design.mean("v"))))
