import polars as pl
import pytest

from analysis.models.slow import fit, people
from samples import assert_close, assert_same, column, declare, refused, warned

FRAME = people()
DESIGN = declare(FRAME)
NUMBERS = ("estimate", "se")


@pytest.mark.parametrize("name", ["1/0", "exit(): it's ~é", "np", "class", "True"])
@pytest.mark.parametrize(("old", "term"), [("x", "{}"), ("x", "I({} * 2)"), ("kind", "{}"), ("grade", "C({})")])
def test_a_name_is_never_run(name, old, term):
    found = declare(FRAME.rename({old: name})).glm("y ~ " + term.format(f"`{name}`"))
    expected = DESIGN.glm("y ~ " + term.format(old))
    assert_same(found, expected, NUMBERS)
    assert_same(found.marginal_effects(), expected.marginal_effects(), NUMBERS)
    assert found.tests.height == 1
    assert name in found.tests["term"][0]
    assert found.tests["term"][0].isprintable()


@pytest.mark.parametrize("label", ["1/0", "{1/0}", "') + exit() + ('", "`", "a]:b", ""])
def test_a_label_is_never_run(label):
    design = declare(FRAME.with_columns(pl.col("kind").replace("b", label)))
    for call, formula in (("glm", "y ~ kind"), ("multinomial", "kind ~ x")):
        found = getattr(design, call)(formula, reference={"kind": label})
        assert_same(found, getattr(DESIGN, call)(formula, reference={"kind": "b"}), NUMBERS)


def test_names_and_labels_that_a_formula_cannot_hold_are_refused():
    with refused("Rename the column"):
        declare(FRAME.rename({"x": "^x.*$"})).glm("y ~ `^x.*$`")
    with refused("labels that start with __: 'kind'"):
        declare(FRAME.with_columns(pl.col("kind").replace("b", "__name__"))).glm("y ~ kind")


@pytest.mark.parametrize(("name", "level"), [("kind", "c"), ("grade", 2)])
def test_the_intercept_is_the_mean_of_the_reference(name, level):
    found = DESIGN.glm(f"y ~ {name}", reference={name: level})
    means = column(DESIGN.mean("y", by=name), "estimate")
    assert_close(column(found, "estimate"), [means[2], *(means[:2] - means[2])])


def test_the_reference_of_a_binary_response_sets_the_sign():
    plain, flipped = (fit(DESIGN, "logit", reference=reference) for reference in (None, {"yes": 1}))
    assert_close(column(flipped, "estimate"), -column(plain, "estimate"), 1e-8)


LABELLED = declare(FRAME.with_columns(sex=pl.col("group").cast(pl.Enum(["men", "women", "other"]))))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ I(sex == 2)", "'sex' with 2, and it holds only the labels men; women; other.*codes"),
        ("I(1 != `sex`) ~ x", "'sex' with 1"),
        ("y ~ x:np.where(sex == '2', 1, 0)", "'sex' with '2'"),
        ("y ~ I(sex.isin(['men', 2]))", "'sex' with 2"),
        ("y ~ np.isin(sex, [1, 2])", "'sex' with 1"),
        ("y ~ I(sex == grade)", "'sex' with the numbers of 'grade'"),
        ("y ~ I(sex > 1)", "'sex' has the type Enum.*codes"),
        ("y ~ I(group == -1)", "'group' with -1, and it holds only text"),
        ("y ~ I(grade == '1')", "'grade' with '1', and it holds only numbers"),
    ],
)
def test_a_comparison_that_can_never_hold_is_refused(formula, message):
    with refused(message):
        LABELLED.glm(formula)


@pytest.mark.parametrize("term", ["I(sex == 'women')", "I(sex.isin(['women', 'other']))", "I(group != 'men')"])
def test_a_comparison_with_a_label_is_its_indicator(term):
    assert_same(LABELLED.glm(f"y ~ {term}"), DESIGN.glm("y ~ group"), NUMBERS)


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
def test_a_misspelt_label_is_named(kind):
    with warned("'group' with 'woman', which none.*women"):
        declare(FRAME.cast({"group": kind})).glm("y ~ I(group.isin(['men', 'woman']))")


def test_an_enum_orders_an_ordinal_response():
    names = ["low", "mid", "unused", "high"]
    frame = FRAME.with_columns(
        pl.col("grade").replace_strict([0, 1, 2], ["low", "mid", "high"], return_dtype=pl.Enum(names))
    )
    found = fit(declare(frame), "ordinal")
    assert_same(found, fit(DESIGN, "ordinal"), NUMBERS)
    assert list(column(found, "term")[-2:]) == ["low|mid", "mid|high"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("", {}, "formula"),
        ("x", {}, "one response"),
        ("~ x", {}, "one response"),
        ("y ~", {"family": "normal"}, "family"),
        ("y + x ~ kind", {}, "one response"),
        ("y ~ x | kind", {}, "more than one part"),
        ("y ~ (x", {}, "formula"),
        ("y ~ .", {}, "Name each predictor"),
        ("y ~ 0", {}, "no terms"),
        ("y ~ xx", {}, "xx"),
        ("y ~ nothing(x)", {}, "nothing"),
        ("y ~ np.log(count)", {}, "infinite or undefined"),
        ("np.log(count) ~ x", {}, "finite"),
        (None, {}, "text"),
        ("kind ~ x", {}, "kind"),
        ("kind ~ x", {"family": "binomial"}, "two levels"),
        ("count ~ x", {"family": "binomial"}, "from 0 to 1"),
        ("count ~ x", {"family": "gamma"}, "above 0"),
        ("y ~ x", {"link": "log"}, "identity"),
        ("y ~ x", {"firth": True}, "firth"),
        ("y ~ x", {"deff": "yes"}, "deff"),
        ("y ~ x", {"confidence": 95}, "confidence"),
        ("y ~ x", {"interval": "percentile"}, "percentile"),
        ("y ~ x", {"where": "x > 9"}, "(?i)no row"),
        ("y ~ x", {"offset": "kind"}, "offset"),
        ("y ~ x", {"offset": pl.col("count").log()}, "offset"),
        ("y ~ kind", {"reference": {"kind": "z"}}, "no level 'z'"),
        ("y ~ kind", {"reference": {"knd": "a"}}, "knd"),
        ("y ~ kind", {"reference": {1: "a"}}, "reference"),
        ("y ~ kind", {"reference": {"kind": ["a"]}}, "reference"),
        ("y ~ kind", {"reference": "a"}, "reference"),
    ],
)
def test_bad_models_are_refused(formula, options, message):
    with refused(message):
        DESIGN.glm(formula, **options)


MISUSES = {
    "no order": lambda _: DESIGN.ordinal("kind ~ x"),
    "intercept": lambda _: DESIGN.ordinal("grade ~ x - 1"),
    "levels": lambda _: DESIGN.multinomial("y ~ x"),
    "only predictors": lambda _: DESIGN.cox("y ~ x", time="time", event="event"),
    "event": lambda _: DESIGN.cox("x", time="time", event="count"),
    "time": lambda _: DESIGN.cox("x", time="kind", event="event"),
    "ties": lambda _: DESIGN.cox("x", time="time", event="event", ties="exact"),
    "no coefficients": lambda _: fit(DESIGN, "efron", "1"),
    "no fitted mean": lambda _: fit(DESIGN, "efron").margins("group"),
    "has ratios": lambda _: fit(DESIGN, "probit").ratios(),
    "group": lambda model: model.predict(FRAME.drop("group")),
    "without the level": lambda model: model.predict(FRAME.with_columns(group=pl.lit("all"))),
    "missing": lambda model: model.predict(FRAME.with_columns(x=None)),
    "scale": lambda model: model.predict(FRAME, scale="odds"),
    "at=": lambda model: model.margins("x"),
    "not a predictor": lambda model: model.margins("kind"),
    "at must": lambda model: model.margins("x", at=2),
    "'x'": lambda model: model.margins("x", at=["a"]),
    "'x'|at": lambda model: model.margins("x", at=[1, "a"]),
    "no term": lambda model: model.wald_test("z"),
    "no predictor": lambda model: model.marginal_effects([]),
}


@pytest.mark.parametrize("message", MISUSES)
def test_bad_requests_are_refused(message):
    with refused(message):
        MISUSES[message](fit(DESIGN, "logit"))


@pytest.mark.parametrize(
    "misuse",
    [lambda one: one.margins("x", at=[[1], [2]]), lambda one: one.wald_test(1), lambda one: one.marginal_effects(1)],
)
def test_arguments_of_the_wrong_type_are_refused(misuse):
    with refused("at must|a name"):
        misuse(fit(declare(people()), "logit"))
