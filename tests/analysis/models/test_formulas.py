"""A formula means what its writer meant: it gives the model of the same terms worked out beforehand."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from analysis.models.slow import people
from samples import assert_close, assert_same, column, declare, refused, warned

NUMBERS = ("estimate", "se")
x, age, a, b = pl.col("x"), pl.col("age"), pl.col("a"), pl.col("b")
row = pl.int_range(pl.len())
FRAME = (
    people()
    .with_columns(age=(10 + row * 7 % 80).cast(pl.Int8), a=row % 3, b=row // 3 % 3, f=row % 5 < 2, h=row % 7 < 3)
    .with_columns(
        (age / 10).cast(pl.Float32).alias("single"),
        age.cast(pl.String).str.zfill(5).alias("wage"),
        a.cast(pl.String).str.zfill(2).alias("state"),
        a.replace_strict([0, 1, 2], ["low", "mid", "high"], return_dtype=pl.Enum(["low", "mid", "high"])).alias("rank"),
        (pl.date(2024, 1, 1) + pl.duration(days=age)).alias("day"),
        age.alias("net.income"),
        age.alias("lambda"),
        a.alias("in"),
        b.alias("class"),
        b.alias("C"),
    )
    .with_columns(visit=pl.col("day").dt.strftime("%d/%m/%Y"))
)
DESIGN = declare(FRAME)
YOUNG = age.is_between(20, 39)
HIGH_RATIO = (a / b).fill_nan(None) > 0.6

MEANINGS = {
    "I(x^2)": x**2,
    "I(-x^2 / 2)": -(x**2) / 2,
    "sqrt(age)": age.sqrt(),
    "I(age %% 7 + age %/% 7)": age % 7 + age // 7,
    "I(age * age)": age.cast(pl.Int64) ** 2,
    "I(age >= 20 & age < 40)": YOUNG,
    "I(20 <= age < 40)": YOUNG,
    "I(age >= 20 AND NOT age >= 40)": YOUNG,
    "C(age >= 20 && age < 40)": YOUNG,
    "ifelse(age >= 20 & age < 40, 1, 0)": YOUNG,
    "ifelse(age >= 20 & age < 40, 'young', 'other')": YOUNG,
    "as.numeric(age >= 20 & age < 40)": YOUNG,
    "I(age < 20 | age > 60 & !f)": (age < 20) | ((age > 60) & ~pl.col("f")),
    "I(f == TRUE & a ~= 1)": pl.col("f") & (a != 1),
    "I(x.map(lambda x: not 1.5 < x < 2.5) * x)": ~x.is_between(1.5, 2.5) * x,
    "I(!a)": a == 0,
    "I(a = 1)": a == 1,
    "I(a %in% c(0, 2))": a != 1,
    "I(a not in [0, 2])": a == 1,
    "I((x > 2) + (age > 40))": (x > 2).cast(int) + (age > 40).cast(int),
    "I((x > 2) ^ (age > 40))": (x > 2) ^ (age > 40),
    "I((x > 2).astype(int))": x > 2,
    "I(a / b > 0.6)": HIGH_RATIO,
    "I(!(a / b > 0.6))": ~HIGH_RATIO,
    "I(a / b > 0.6 | age > 40)": HIGH_RATIO | (age > 40),
    "I(a / b > 0.6 & group == 'men')": HIGH_RATIO & (pl.col("group") == "men"),
    "np.where(a / b > 0.6, x, 0)": HIGH_RATIO * x,
    "np.where(b == 0, 0, a / b > 0.6)": (b != 0) & HIGH_RATIO,
    "I(single >= 5.2)": age >= 52,
    "I(single in [5.2, 3.1])": age.is_in([52, 31]),
    "log(wage)": age.log(),
    "I(wage + wage)": 2.0 * age,
    "I(wage > 40)": age > 40,
    "I(state == 1)": a == 1,
    "I(rank >= 'mid')": a >= 1,
    "I(day < '2024-02-15')": age < 45,
    "I(visit < '2024-02-15')": age < 45,
    "log(net.income)": age.log(),
    "lambda": age,
    "I(class * lambda)": 1.0 * b * age,
    "I(in in [0, 2] & class > 0)": (a != 1) & (b > 0),
    "C(C > 0)": b > 0,
    "log(AGE)": age.log(),
}


@pytest.mark.parametrize("term", MEANINGS)
def test_a_term_is_the_column_that_it_describes(term):
    expected = declare(FRAME.with_columns(term=MEANINGS[term].cast(pl.Float64))).glm("y ~ term")
    found = DESIGN.glm(f"y ~ {term}")
    assert found.n == expected.n
    assert_same(found, expected, NUMBERS)


@pytest.mark.parametrize("term", ["I(a / b > 0.6 & group == 'men')", "I(rank >= 'mid')", "I(wage > 40)"])
def test_streamed_rows_give_the_same(term, monkeypatch):
    monkeypatch.setattr("halfsample._data.rows.frame.HELD_VALUES", 0)
    assert_same(declare(FRAME.lazy()).glm(f"y ~ {term}"), DESIGN.glm(f"y ~ {term}"), NUMBERS)


def test_an_undefined_response_is_left_out():
    expected = declare(FRAME.with_columns(high=HIGH_RATIO)).glm("high ~ x", family="binomial")
    assert_same(DESIGN.glm("I(a / b > 0.6) ~ x", family="binomial"), expected, NUMBERS)


def test_terms_are_named_in_our_spelling():
    found = DESIGN.glm("Y ~ factor(a) + I(X^2) + I(20 <= age < 40) + class")
    assert found.tests["term"].to_list() == ["C(a)", "I(x ** 2)", "I((20 <= age) & (age < 40))", "class"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ ns(x, 3)", r"cr\(x, df=3"),
        ("y ~ x + offset(log(age))", "offset="),
        ("y ~ relevel(factor(a), ref = 2)", "reference="),
        ("y ~ factor(a, levels = c(2, 1, 0))", "reference="),
        ("y ~ log(age, 2)", "log2"),
        ("y ~ max(x, 1)", "np.maximum"),
        ("y ~ is.na(x)", "leaves out the rows"),
        ("y ~ i.a", r"Write C\(a\)"),
        ("y ~ ib2.a", "level 2 in reference="),
        ("y ~ c.x#c.x", r"I\(x\*\*2\)"),
        ("y x age", r"y ~ a \+ b"),
        ("y ~ x > 2", r"within I\(\)"),
        ("y - x ~ age", r"I\(y - z\)"),
        ("y ~ I(a == 1 | 2)", "2 is not a condition"),
        ("y ~ I(a %in% 1:2)", r"x in \[1, 2\]"),
        ("y ~ C(kind, contr.treatment('z'))", "'kind' has no level 'z'"),
        ("y ~ I(rank > 'top')", "top"),
        ("y ~ I(a == c(1, 2))", r"x in \[1, 2\]"),
        ("y ~ I(kind == None)", "leaves out the rows"),
        ("y ~ Q('\\N')", "Cannot read"),
    ],
)
def test_the_error_gives_our_spelling(formula, message):
    with refused(message):
        DESIGN.glm(formula)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x^2", r"I\(x\*\*2\)"),
        ("x + x*x", r"I\(x\*\*2\)"),
        ("state", r"'02', and is taken as categories. Write I\(1 \* state\)"),
        ("I(x.fillna(0))", "lack 'x' are left out"),
        ("0 + f", r"Write C\(f\)"),
        ("x:f", r"Write C\(f\)"),
        ("f + kind:f", r"Write C\(f\)"),
        ("0 + I(x > 2)", r"Write C\(x > 2\)"),
    ],
)
def test_a_doubtful_reading_is_told(terms, message):
    with warned(message):
        DESIGN.glm(f"y ~ {terms}")


@pytest.mark.parametrize("terms", ["f * h", "x + x:f", "0 + kind + f", "x:kind + x:f", "0 + I(1 * f)", "C(state)"])
def test_a_plain_reading_needs_no_warning(terms):
    assert "counts as" not in str(DESIGN.glm(f"y ~ {terms}"))


def test_the_categories_of_a_boolean_are_those_of_r():
    design = hs.Design(pl.DataFrame({"y": [1, 3, 5, 9], "f": [False, False, True, True]}))
    assert_close(column(design.glm("y ~ 0 + C(f)"), "estimate"), [2, 7])


def test_a_name_that_fits_two_columns_is_refused():
    with refused("no column is named 'Age'"):
        declare(FRAME.with_columns(AGE=x)).glm("y ~ Age")


def test_new_values_are_read_as_the_models_own():
    model = DESIGN.glm("y ~ I(single >= 5.2) + I(rank >= 'mid') + I(day < '2024-02-15')")
    new = pl.DataFrame({"SINGLE": pl.Series([5.2], dtype=pl.Float32), "rank": "high", "day": date(2020, 1, 1)})
    assert_close(column(model.predict(new), "estimate"), column(model, "estimate").sum())
    step = np.diff(column(model.margins("Single", at=[5.1, 5.2]), "estimate"))
    assert_close(step, column(model, "estimate")[1])


def test_an_undefined_condition_has_no_prediction():
    with refused("undefined"):
        DESIGN.glm("y ~ I(a / b > 0.6)").predict(pl.DataFrame({"a": [0], "b": [0]}))


def test_a_reference_may_be_named_in_another_case():
    assert_same(DESIGN.glm("y ~ a", reference={"A": 2}), DESIGN.glm("y ~ a", reference={"a": 2}), NUMBERS)


@pytest.mark.parametrize("offset", ["ln(AGE)", pl.col("Age").log()])
def test_an_offset_is_read_as_a_variable_is(offset):
    found = DESIGN.glm("count ~ age", family="poisson", offset=offset)
    expected = DESIGN.glm("count ~ age", family="poisson", offset=age.cast(pl.Float64).log())
    assert_same(found, expected, NUMBERS)
    assert_same(found.predict(FRAME.head(3)), expected.predict(FRAME.head(3)), NUMBERS)
    with refused("in the offset too"):
        found.margins("age", at=[30])


def test_a_term_can_be_tested_as_it_was_written():
    model = DESIGN.glm("y ~ factor(a) * I(x^2)")
    assert_close(model.wald_test("factor(a):I(x^2)")["statistic"][0], model.tests["statistic"][-1])
