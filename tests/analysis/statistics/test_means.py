import numpy as np
import polars as pl
import pytest

import halfsample as hs
import oracles
from samples import (
    STRATUM,
    assert_close,
    assert_same,
    build,
    column,
    declare,
    estimate,
    every_estimator,
    every_method,
    refused,
    survey,
    warned,
)

NUMBERS = ["estimate", "se", "lower", "upper", "df", "n"]


def test_rows_follow_the_domains_and_then_the_order_asked_for():
    frame = survey()
    table = declare(frame).total(["y", "x"], by=["kind", "group"]).to_polars()
    assert table.columns == ["kind", "group", "variable", *NUMBERS]
    assert table[:, :3].rows() == [(k, g, v) for k in "abc" for g in ("men", "women") for v in "yx"]
    sums = frame.group_by("kind", "group").agg((pl.col("y", "x") * pl.col("w")).sum(), pl.len()).sort("kind", "group")
    assert_close(table["estimate"], sums["y", "x"].to_numpy().ravel())
    assert table["n"].to_list() == list(sums["len"].to_numpy().repeat(2))


@every_method
@pytest.mark.parametrize("estimator", ["mean", "total"])
@pytest.mark.parametrize("count", [3, 4, 5, 9])
def test_many_variables_at_once_are_each_as_alone(method, estimator, count):
    call = getattr(build(method, survey()), estimator)
    variables = [(pl.col("y") + pl.col("x") ** power).alias(str(power)) for power in range(count)]
    together = call(variables, by="group").to_polars()[NUMBERS].to_numpy().reshape(2, count, -1)
    for place, variable in enumerate(variables):
        assert_close(together[:, place], call(variable, by="group").to_polars()[NUMBERS].to_numpy())


def test_every_numerator_meets_every_denominator():
    design = declare(survey())
    result = design.ratio(["y", "w"], ["x", "population"])
    names = ["y/x", "y/population", "w/x", "w/population"]
    assert list(column(result, "variable")) == names
    assert_close(column(result, "se"), [column(design.ratio(*name.split("/")), "se")[0] for name in names])


@every_method
def test_proportions_are_means_of_indicators(method):
    design, levels = build(method, survey()), [("kind", level) for level in "abc"] + [("half", False), ("half", True)]
    variables = {"kind": pl.col("kind"), "half": (pl.col("x") > 2).alias("half")}
    options = {"by": "group", "interval": "t", "deff": True}
    shares = design.proportion(list(variables.values()), **options)
    means = design.mean([(variables[name] == level).alias(str(level)) for name, level in levels], **options)
    assert shares.to_polars().columns == ["group", "variable", "level", *NUMBERS, "deff"]
    assert shares.to_polars()["variable", "level"].rows() == [(name, str(level)) for name, level in levels] * 2
    assert_same(shares, means, [*NUMBERS, "deff"])
    assert_close(shares.vcov(), means.vcov())
    assert_same(*(each.contrast(np.arange(10)) for each in (shares, means)), ["estimate", "se", "df"])


def test_a_level_that_nobody_has_gets_a_share_of_0():
    kind = pl.col("kind").cast(pl.Enum(["c", "unused", "b", "a"]))
    table = declare(survey()).proportion(kind, where=pl.col("kind") != "b").to_polars()
    assert table.select("level", pl.col("estimate") > 0).rows() == [
        ("c", True),
        ("unused", False),
        ("b", False),
        ("a", True),
    ]


@pytest.mark.parametrize("kind", [pl.Boolean, pl.Int8, pl.UInt32, pl.Int128, pl.Float32, pl.Decimal(9, 2), pl.String])
def test_variables_of_any_numeric_type(kind):
    design, values = declare(survey()), pl.when(pl.col("x") > 1.2).then((pl.col("y") > 10).cast(pl.Int64))
    assert_same(design.mean(values.cast(kind)), design.mean(values.cast(pl.Float64)))


@every_method
@pytest.mark.parametrize("estimator", ["mean", "total", "ratio"])
@pytest.mark.parametrize("deff", [True, "without_replacement"])
def test_the_design_effect_of_a_domain(method, estimator, deff):
    frame, men = survey(), pl.col("group") == "men"
    result = estimate(build(method, frame), estimator, where=men, deff=deff)
    rows = frame.filter(men)
    w, n = rows["w"].to_numpy(), rows.height
    linearized = oracles.scores(rows, estimator)[:, 0] / w * w.sum()
    simple = np.cov(linearized, aweights=w, ddof=0) / (n - 1) * (1 if deff is True else 1 - n / w.sum())
    assert_close(column(result, "deff"), column(result, "se") ** 2 / simple)


@every_estimator
def test_a_simple_random_sample_has_a_design_effect_of_1(estimator):
    frame = survey()
    assert_close(column(estimate(hs.Design(frame), estimator, deff=True), "deff"), 1)
    finite = hs.Design(frame, weight=pl.lit(4), sampling_fraction=0.25)
    assert_close(column(estimate(finite, estimator, deff="without_replacement"), "deff"), 1)


def test_weights_that_add_up_to_n_give_no_design_effect_without_replacement():
    with warned("no deff without replacement"):
        result = hs.Design(survey()).mean("y", deff="without_replacement")
    assert result.to_polars()["deff"].to_list() == [None]


@pytest.mark.parametrize(
    ("variables", "options", "cause"),
    [
        ("yy", {}, "no column is named 'yy'. Did you mean 'y'"),
        ("income", {}, "There are: 'stratum'"),
        ([], {}, "names no column"),
        (None, {}, "names no column"),
        (3, {}, "not int"),
        (pl.Series([1.0]), {}, "the Series has 1 value"),
        (["y", (pl.col("x") * 2).alias("y")], {}, "'y' 2 times.*alias"),
        ("kind", {}, "numeric.*'kind' holds text such as"),
        (STRATUM.cast(pl.Date), {}, "numeric.*Date"),
        (pl.col("kind").cast(pl.Int64), {}, "cannot compute"),
        (pl.col("y") / STRATUM, {}, "'y / stratum' has values that are infinite"),
        (pl.col("y") * 1e200, {}, "too large"),
        ("y", {"by": "grup"}, "by: .*Did you mean 'group'"),
        ("y", {"by": ["group", "group"]}, "'group' 2 times"),
        ("y", {"where": "psu"}, "true or false.*'psu'"),
        ("y", {"where": "z > 2"}, "where: no column"),
        ("y", {"where": True}, "where must be"),
        ("y", {"deff": "replace"}, "deff must be"),
        ("y", {"confidence": 95}, "confidence"),
        ("y", {"confidence": 1}, "confidence"),
        ("y", {"interval": "logit"}, "interval must be one of"),
    ],
)
@pytest.mark.parametrize("estimator", ["mean", "total"])
def test_a_bad_request_is_refused(estimator, variables, options, cause):
    with refused(cause):
        getattr(declare(survey()), estimator)(variables, **options)


@every_method
def test_an_infinite_value_outside_the_domain_does_no_harm(method):
    design = build(method, survey())
    assert_same(
        *(design.mean(pl.col("y") / divisor, where=STRATUM > 0) for divisor in (STRATUM, STRATUM.clip(lower_bound=1)))
    )


def test_a_variable_that_is_always_missing_has_no_levels():
    with refused("missing in every row"):
        declare(survey()).crosstab(pl.lit(None, pl.String), "stratum")


def test_a_variable_with_too_many_levels_is_refused():
    with refused("fewer levels"):
        declare(survey(rows=1500)).proportion("y")


@pytest.mark.parametrize(
    "where", ["sex <> '1'", "'1' = sex", "sex not in ('men', '1')", pl.col("sex").is_in(["1"]).not_()]
)
def test_a_label_that_an_enum_lacks_is_refused(where):
    design = declare(survey().with_columns(sex=pl.col("group").cast(pl.Enum(["men", "women"]))))
    with refused("'sex' has no level '1'"):
        design.mean("y", where=where)
    assert column(design.mean("y", where="sex <> 'men' and sex in ('women')"), "n") == 108
