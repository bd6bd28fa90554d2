"""The same random survey gives the same answers in every format, and they are those of plain arithmetic."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import halfsample as hs
from samples import assert_close

ROWS, STRATA, PSUS = 120, 4, 12
SEEDS = range(2)
LABELS = ["poor", "fair", "good", "très bon"]
DATE_SPELLINGS = {
    "iso": "%Y-%m-%d",
    "british": "%d/%m/%Y",
    "american": "%m/%d/%Y",
    "german": "%d.%m.%Y",
    "sas": "%d%b%Y",
    "japanese": "%Y/%m/%d",
    "excel": "%d-%b-%Y",
    "words": "%d %B %Y",
}
MISSING_CODES = {"income": [-9, -8], "dose": [99.9]}
# The columns that a format holds in 32 bits, if it can.
SINGLE = ["sugar", "dose"]


@cache
def survey(seed):
    """The values as the user means them. `health` is ordered, but not as the alphabet is."""
    rng = np.random.default_rng(seed)
    labels = [*sorted(rng.choice(LABELS, 2, replace=False), reverse=True)]
    labels += [label for label in rng.permutation(LABELS) if label not in labels]
    return pl.DataFrame(
        {
            "stratum": np.arange(ROWS) % STRATA,
            "psu": np.arange(ROWS) % PSUS,
            "w": rng.uniform(1, 50, ROWS).round(2),
            "y": rng.normal(10, 3, ROWS).round(3),
            "health": pl.Series(rng.choice(labels, ROWS), dtype=pl.Enum(labels)),
            "sugar": rng.integers(50, 62, ROWS) / 10,
            "dose": rng.choice([0.1, 0.3, 2.7, 99.9], ROWS),
            "income": rng.choice([-9, -8, 0, 150, 2300], ROWS),
            "wage": rng.integers(0, 60, ROWS) * 1000,
            "profit": rng.integers(0, 20, ROWS) * 500,
            "day": [date(2023, 11, 1) + timedelta(int(days)) for days in rng.integers(0, 300, ROWS)],
        }
    ).with_columns(pl.when(pl.Series(rng.random(ROWS) > 0.1)).then(name) for name in ("health", "sugar", "day"))


def as_stored(seed):
    """The survey as a producer stores it, with padded numbers and with dates as text too."""
    return survey(seed).with_columns(
        pl.col("wage", "profit").cast(pl.String).str.zfill(6),
        **{name: pl.col("day").dt.strftime(spelling) for name, spelling in DATE_SPELLINGS.items()},
    )


def in_32_bits(frame):
    return frame.cast(dict.fromkeys(SINGLE, pl.Float32))


def in_pandas(frame):
    table = in_32_bits(frame).to_pandas()
    return table.assign(health=pd.Categorical(table["health"], frame["health"].dtype.categories, ordered=True))


def with_text_labels(frame):
    return frame.cast({"health": pl.String})


def write_spss(frame, path):
    labels = {"health": dict(enumerate(frame["health"].dtype.categories))}
    codes = frame.with_columns(pl.col("health").to_physical().cast(pl.Float64))
    pyreadstat.write_sav(codes, path, variable_value_labels=labels)


def write_stata(frame, path):
    table = in_pandas(frame.with_columns(pl.col(pl.String).fill_null("")))
    table.to_stata(path, write_index=False, convert_dates={"day": "td"}, version=118)


WRITERS = {
    "data.csv": lambda frame, path: frame.write_csv(path),
    "polars.parquet": lambda frame, path: in_32_bits(frame).write_parquet(path),
    "pandas.parquet": lambda frame, path: in_pandas(frame).to_parquet(path),
    "pandas.feather": lambda frame, path: in_pandas(frame).to_feather(path),
    "data.dta": write_stata,
    "data.sav": write_spss,
    "data.xpt": lambda frame, path: pyreadstat.write_xport(with_text_labels(frame), path),
    "data.xlsx": lambda frame, path: with_text_labels(frame).write_excel(path),
}
FRAMES = {"polars": in_32_bits, "pandas": in_pandas}
WITHOUT_ORDER = ("data.csv", "data.xpt", "data.xlsx")


def without_codes(frame):
    return frame.with_columns(pl.col(name).replace(codes, None) for name, codes in MISSING_CODES.items())


def declare(data):
    return hs.Design(data, weight="w", strata="stratum", psu="psu")


@pytest.fixture(scope="module", params=SEEDS)
def seed(request):
    return request.param


@pytest.fixture(scope="module", params=[*WRITERS, *FRAMES])
def form(request):
    return request.param


@pytest.fixture(scope="module")
def design(seed, form, tmp_path_factory):
    if form in FRAMES:
        return declare(FRAMES[form](without_codes(as_stored(seed))))
    WRITERS[form](as_stored(seed), path := tmp_path_factory.mktemp("survey") / form)
    return declare(hs.scan(path, missing=MISSING_CODES))


def assert_mean(result, seed, values, where=True):
    """Compare with the mean of an expression that is computed from the values as they were meant."""
    meant = without_codes(survey(seed)).with_columns(value=values.cast(pl.Float64))
    rows = meant.filter(where).drop_nulls("value")
    mean = np.average(rows["value"], weights=rows["w"])
    scores = rows["w"] * (rows["value"] - mean) / rows["w"].sum()
    # PSU p lies in stratum p % STRATA, so the strata are the columns of this table.
    psu_totals = np.bincount(rows["psu"], scores, PSUS).reshape(-1, STRATA)
    se = np.sqrt(len(psu_totals) * psu_totals.var(axis=0, ddof=1).sum())
    (actual,) = result.to_polars().iter_rows(named=True)
    assert actual["n"] == rows.height
    assert_close([actual["estimate"], actual["se"]], [mean, se], 1e-10)


def test_categories_and_their_order(design, seed, form):
    labels = survey(seed)["health"].dtype.categories.to_list()
    order = sorted(labels) if form in WITHOUT_ORDER else labels
    meant = declare(survey(seed).cast({"health": pl.Enum(order)}))
    assert design.proportion("health").to_polars()["level"].to_list() == order
    actual, expected = (one.glm("y ~ health").to_polars() for one in (design, meant))
    assert actual["term"].equals(expected["term"])
    assert_close(actual["estimate"], expected["estimate"], 1e-10)
    assert_mean(design.mean("y", where="health = 'très bon'"), seed, pl.col("y"), pl.col("health") == "très bon")


def test_32_bit_floats_against_decimals(design, seed):
    sugar = pl.col("sugar")
    limit = (53 + seed) / 10
    assert_mean(design.mean(sugar >= limit), seed, sugar >= limit)
    assert_mean(design.mean(f"sugar <= {limit}"), seed, sugar <= limit)
    assert_mean(design.mean("y", where=f"sugar = {limit}"), seed, pl.col("y"), sugar == limit)
    assert_mean(design.mean("y", where="sugar in (5.1, 5.7)"), seed, pl.col("y"), sugar.is_in([5.1, 5.7]))
    labels = design.mean("y", by="sugar").to_polars()["sugar"]
    assert labels.cast(pl.String).equals(survey(seed)["sugar"].unique().sort(nulls_last=True).cast(pl.String))


def test_padded_numbers(design, seed):
    wage, profit = pl.col("wage"), pl.col("profit")
    assert_mean(design.mean("wage"), seed, wage)
    assert_mean(design.mean("wage + profit"), seed, wage + profit)
    assert_mean(design.mean(wage + profit), seed, wage + profit)
    assert_mean(design.mean("y", where="wage > 9000"), seed, pl.col("y"), wage > 9000)


def test_dates_in_a_condition(design, seed):
    limit = survey(seed)["day"].drop_nulls().sort()[ROWS // 2]
    day, y = pl.col("day"), pl.col("y")
    # The seeds share out the spellings, to keep the test quick.
    for name in ["day", *list(DATE_SPELLINGS)[seed :: len(SEEDS)]]:
        assert_mean(design.mean("y", where=f"{name} < '{limit}'"), seed, y, day < limit)
        assert_mean(design.mean("y", where=f"{name} <= DATE '{limit}'"), seed, y, day <= limit)
        assert_mean(design.mean("y", where=pl.col(name) >= limit), seed, y, day >= limit)


def test_missing_codes(design, seed):
    assert_mean(design.mean("income"), seed, pl.col("income"))
    assert_mean(design.mean(pl.col("dose") > 0.3), seed, pl.col("dose") > 0.3)
