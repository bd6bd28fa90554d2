"""Conditions and variables as text, in the ways of SQL, Stata, R and pandas."""

import datetime
import operator
import random
import re

import polars as pl
import pytest

import halfsample as hs
from halfsample._data.rows.columns import condition, select

PEOPLE = pl.DataFrame(
    {
        "age": [10, 25, 35, 70, None],
        "flags": [4, 5, 2, 7, 0],
        "mask": [4, 4, 2, 8, 1],
        "sex": ["F", "M", "F", "M", None],
        "male": [0, 1, 0, 1, 0],
        "M": [1.0, 2.0, 3.0, 4.0, 5.0],
        "poor": [True, False, True, False, True],
        "urban": [True, True, False, False, None],
        "body.mass": [30.0, 70.0, 95.0, 80.0, 60.0],
        "end": [1, 2, 3, 4, 5],
        "per week": [1, 2, 3, 4, 5],
        "date": [datetime.date(2024, month, 15) for month in range(1, 6)],
    }
)


def rows(text):
    return condition(PEOPLE, text, "where").arg_true().to_list()


MEANINGS = {
    "age >= 20 & age < 40": [1, 2],
    "age>=20&age<40": [1, 2],
    "age >= 20 && age < 40": [1, 2],
    "(age >= 20) & (age < 40)": [1, 2],
    "20 <= age < 40": [1, 2],
    "40 > age >= 20 > flags": [1, 2],
    "not 20 <= age < 40": [0, 3],
    "age < 20 | age > 60": [0, 3],
    "age < 20 || age > 60": [0, 3],
    "age < 20 | age > 30 & sex == 'M'": [0, 3],
    "sex == 'M' & age > 30 | age < 20": [0, 3],
    "age < 20 or age > 30 & sex == 'M'": [0, 3],
    "age > 20 & poor": [2],
    "poor & age > 20": [2],
    "poor & urban == FALSE": [2],
    "!poor & urban": [1],
    "~poor & urban": [1],
    "~(age > 20) | !urban": [0, 2, 3],
    "!age > 20 & poor": [0],
    "!male & age > 20": [2],
    "age > 20 xor flags > 4": [2],
    "age %% 2 == 1 & age %/% 10 == 2": [1],
    "age = '010' | age in ('25')": [0, 1],
    "age ^ -1 > 0.05": [0],
    "!age + 1 > 20": [0],
    "missing(sex, urban)": [4],
    "age != 25 & age ~= 35": [0, 3],
    'sex == "F"': [0, 2],
    '"F" == sex': [0, 2],
    'sex == "M"': [1, 3],
    'sex == ""': [4],
    'sex != ""': [0, 1, 2, 3],
    "age in [10, 35]": [0, 2],
    "age in {10, 35,}": [0, 2],
    "age not in [10, 35]": [1, 3],
    "age == [10, 35]": [0, 2],
    "age in []": [],
    "age %in% c(10, 35)": [0, 2],
    "age %in% 20:35": [1, 2],
    "age %in% c(10, 30:40)": [0, 2],
    "!age %in% c(10, 35)": [1, 3],
    'sex %in% c("F") & age > 20': [2],
    'sex %in% "F"': [0, 2],
    'inlist(sex, "F") & !inlist(age, 10, 25)': [2],
    "inrange(age, 25, 35)": [1, 2],
    "age.between(25, 35) & ~age.isin([25])": [2],
    "age between 20 and 40 & poor": [2],
    "missing(age)": [4],
    "!is.na(age) & age > 30": [2, 3],
    "age.isna() | age is None": [4],
    "age > 30 & age < .": [2, 3],
    "age == .": [4],
    "age^2 > 1000 & -age**2 > -2000": [2],
    "body.mass / (age / 20) ^ 2 > 40": [0, 1],
    "log(age) > 3.5": [2, 3],
    'ifelse(age > 30, "old", "young") == "young"': [0, 1],
    "`per week` > 3 & end < 5": [3],
    "AGE > 30 & Sex == 'F'": [2],
    "poor == True & urban == True": [0],
    "flags & 4 = 4 & age > 20": [1, 3],
    "age > 20 & flags & 4 == 4": [1, 3],
    "flags & 4 = 4 | age == 35": [0, 1, 2, 3],
    "sex || 'x' = 'Fx' & age > 20": [2],
    "CASE WHEN age >= 20 & age < 40 THEN 1 END = 1": [1, 2],
    "CAST(20 <= age < 40 AS INT) = 1": [1, 2],
    "(age > 20) + (male == 1) == 2": [1, 3],
    "date > '2024-03-01' & date < DATE '2024-05-01'": [2, 3],
    'date > as.Date("2024-03-01")': [2, 3, 4],
}


@pytest.mark.parametrize("text", MEANINGS)
def test_meaning(text):
    assert rows(text) == MEANINGS[text]


SQL = [
    "TRUE",
    "1 = 1",
    "flags & 4 = 4",
    "4 = flags & 4",
    "1 & flags = 1",
    "flags & mask = mask",
    "flags & mask <> 0",
    "flags & 6 > 0",
    "flags | 1 = flags",
    "mask = flags & 4",
    "flags & 4 | mask & 1 = 4",
    "(flags & 4) = 4",
    "flags & 4 IN (4)",
    "flags & 6 BETWEEN 2 AND 4",
    "NOT flags & 4 = 4",
    "NOT poor & urban",
    "poor | urban AND age > 20",
    "(age < 20) | (age > 60) AND NOT poor",
    "(age > 20) XOR (flags > 4)",
    "flags XOR 1 = 5",
    "age > 20 = poor",
    "age > 20 = 1",
    "age > 20 IS NULL",
    "urban IS NOT TRUE",
    "sex IS DISTINCT FROM 'F'",
    "sex <=> 'F'",
    "age NOT BETWEEN 20 AND 40 AND age IS NOT NULL",
    "sex || sex = 'FF'",
    "'FF' = sex || sex",
    "sex = 'F' || ''",
    "sex LIKE 'F%' OR sex NOT ILIKE 'f'",
    "sex ~ '^F' or sex !~* 'f'",
    "sex ^@ 'F'",
    "sex != 'it''s & | \"so\"' OR sex IN ('F', 'M')",
    '"per week" > "flags"',
    '"M" > 2',
    "age::float / 4 > 6.25",
    "age % 2 = 1 AND age // 10 = 2",
    "- age < - 30",
    "age > 2.5e1 /* & */ -- | ",
    "CASE sex WHEN 'F' THEN age WHEN 'M' THEN 0 END > 20",
    "COALESCE(age, 0) < 20",
    "NULLIF(flags, 7) > 4",
    "EXTRACT(month FROM date) > 3",
    "date + INTERVAL '1 month' > DATE '2024-04-01'",
    "SUBSTRING(sex FROM 1 FOR 1) = 'F'",
    "POSITION('F' IN sex) = 1",
    "CAST(age AS DECIMAL(10, 2)) > 25",
    "age > AVG(age) OVER (PARTITION BY sex)",
    "flags < COUNT(*)",
    "age = ANY(ARRAY[10, 35])",
]


@pytest.mark.filterwarnings("ignore:.*is never")
@pytest.mark.parametrize("text", SQL)
def test_sql_keeps_its_meaning(text):
    expected = PEOPLE.with_columns(result=pl.sql_expr(text))["result"]
    assert condition(PEOPLE, text, "where").to_list() == expected.to_list()


AMBIGUOUS = {
    "~poor * age > 20": ("(NOT poor) * age > 20", "NOT (poor * age > 20)"),
    "!male * age > 20": ("(NOT male) * age > 20", "NOT (male * age > 20)"),
    "poor ^ urban": ("poor XOR urban", "POWER(poor * 1, urban)"),
    "male || male": ("male != 0 OR male != 0", "CONCAT(male, male)"),
    "male & age > 20": ("male != 0 AND age > 20", "(male & age) > 20"),
    "age > 20 & male": ("age > 20 AND male != 0", "age > (20 & male)"),
    "age > 20 | flags": ("age > 20 OR flags != 0", "age > (20 | flags)"),
    "flags == 1 | 2": ("flags = 1 OR flags = 2", "flags = (1 | 2)"),
    "not age > 20 & poor": ("(NOT age > 20) & poor", "NOT (age > 20 & poor)"),
    "age < 20 | age > 60 and poor": ("age < 20 OR age > 60 AND poor", "(age < 20 OR age > 60) AND poor"),
    "age > flags == 1": ("age > flags AND flags = 1", "(age > flags) = 1"),
    "~flags & 6 = 6": ("NOT flags & 6 = 6", "BIT_NOT(flags) & 6 = 6"),
}


@pytest.mark.parametrize("text", AMBIGUOUS)
def test_what_is_ambiguous_is_refused_with_readings_that_work(text):
    with pytest.raises(hs.HalfsampleError, match="is ambiguous") as caught:
        rows(text)
    readings = tuple(re.findall("`(.*?)`", str(caught.value)))
    assert readings == AMBIGUOUS[text]
    for reading in readings:
        select(PEOPLE, reading, "variables")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("age > 20 male", "an operator is missing before 'male'"),
        ("age > 20 & < 40", "it goes wrong at '< 40'"),
        ("age > ", "it ends too soon"),
        ("age > 1,000", "it goes wrong at ',000'"),
        ("(age > 20) & male", "male is not true or false"),
        ("agee > 20 & poor", "no column is named 'agee'. Did you mean 'age'"),
        ('"agee" > 20', "no column is named 'agee'"),
        ("\"sexx\" <> 'F'", "no column is named 'sexx'"),
        ('age > "flagz"', "no column is named 'flagz'"),
        ("age = 'old'", "'age' holds numbers, and is compared with the text 'old'"),
        ("sex == F", "no column is named 'F'"),
        ("(age >= 20) < 40", "is true or false, and is compared with 40"),
        ("date > 2024-03-01", "compares a date with a number"),
        ("nothing(age) > 1", "cannot read"),
    ],
)
def test_errors_name_the_cause(text, cause):
    with pytest.raises(hs.HalfsampleError, match=re.escape(cause)):
        rows(text)


DIALECTS = {
    "SQL": {"and": "AND", "or": "OR", "not": "NOT ", "=": "=", "!=": "<>", "list": "{} IN ({})"},
    "Stata": {"and": "&", "or": "|", "not": "!", "=": "==", "!=": "~=", "list": "inlist({}, {})"},
    "R": {"and": "&", "or": "|", "not": "!", "=": "==", "!=": "!=", "list": "{} %in% c({})"},
    "pandas": {"and": "&", "or": "|", "not": "~", "=": "==", "!=": "!=", "list": "{} in [{}]"},
}
COMPARE = {"=": operator.eq, "!=": operator.ne, "<": operator.lt, ">=": operator.ge}


def random_condition(rng, words, depth):
    """A text with no more brackets than it needs, the same as an expression, and its outermost connector."""
    kind = rng.choice(["and", "or", "not"]) if depth else rng.choice(["compare", "compare", "list", "column"])
    name, number = rng.choice(["age", "flags", "mask"]), rng.choice([2, 4, 5, 25, 35])
    if kind == "column":
        return "urban", pl.col("urban"), kind
    if kind == "list":
        return words["list"].format(name, f"{number}, 7"), pl.col(name).is_in([number, 7]), kind
    if kind == "compare":
        relation = rng.choice(list(COMPARE))
        return f"{name} {words.get(relation, relation)} {number}", COMPARE[relation](pl.col(name), number), kind
    parts = [random_condition(rng, words, rng.randrange(depth)) for _ in range(2)]
    if kind == "not":
        return f"{words['not']}({parts[0][0]})", ~parts[0][1], kind
    texts = [f"({text})" if (kind, inner) == ("and", "or") else text for text, _, inner in parts]
    combine = operator.and_ if kind == "and" else operator.or_
    return f" {words[kind]} ".join(texts), combine(parts[0][1], parts[1][1]), kind


@pytest.mark.parametrize("dialect", DIALECTS)
def test_random_conditions_mean_the_same_in_every_dialect(dialect):
    rng = random.Random(1)
    for _ in range(100):
        text, expression, _ = random_condition(rng, DIALECTS[dialect], depth=4)
        assert condition(PEOPLE, text, "where").to_list() == PEOPLE.select(expression).to_series().to_list(), text


def test_the_mean_age_of_young_adults():
    result = hs.Design(PEOPLE).mean("age", where="age >= 20 & age < 40").to_polars()
    assert result.select("estimate", "n").row(0) == (30, 2)


def test_any_variable_can_be_text():
    design = hs.Design(PEOPLE.drop_nulls(), weight="end * 1.5", strata="age > 30")
    result = design.mean(["age >= 30", "age / 3.0 AS thirds"], by="end <= 4").to_polars()
    assert result["variable"].to_list() == ["age >= 30", "thirds"]
    assert result["end <= 4"].to_list() == [True, True]
    assert result["estimate"].to_list() == pytest.approx([0.7, 445 / 30], rel=1e-14)


@pytest.mark.parametrize("text", ["2020", "per weak", "1 + 1", "Mass (kg)"])
def test_a_misspelt_name_is_not_taken_for_an_expression(text):
    with pytest.raises(hs.HalfsampleError, match=re.escape(f"no column is named {text!r}")):
        select(PEOPLE.with_columns(pl.lit(1).alias("Mass (kgs)")), text, "weight")


@pytest.mark.parametrize(
    "name", ["end", "order", "group", "limit", "offset", "cluster", "sample", "case", "left", "year"]
)
def test_a_column_may_be_named_like_a_word_of_sql(name):
    frame = pl.DataFrame({name: [1, 2, 3]})
    assert condition(frame, f"{name} > 1 & 3 > {name}", "where").to_list() == [False, True, False]


def test_a_name_may_be_in_another_letter_case_if_only_one_column_fits():
    data = pl.DataFrame({"WEIGHT": [1.0, 3.0], "y": [1, 2], "ID": [1, 2], "Id": [3, 4]})
    design = hs.Design(data, weight="weight")
    for variable in ("Y", pl.col("Y"), "Y + 0"):
        assert design.mean(variable).to_polars()["estimate"].item() == 1.75
    with pytest.raises(hs.HalfsampleError, match="no column is named 'id'"):
        design.mean("id")
