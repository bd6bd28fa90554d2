import numpy as np
import polars as pl
import pytest
from scipy import stats

import halfsample as hs
from samples import STRATUM, assert_close, declare, refused, survey, warned


def checked(events, n, effective, df):
    """Two replicates give the proportion the variance of a simple random sample of `effective`."""
    y, p = np.arange(n) < events, events / n
    moves = (y - p) / np.sqrt(p * (1 - p) * effective) if 0 < p < 1 else np.resize([0.5, -0.5], n)
    frame = pl.DataFrame({"y": y, "w": 1.0, "up": 1 + moves, "down": 1 - moves})
    design = hs.Design.from_replicates(frame, weight="w", replicates=["up", "down"], scale=0.5, df=df)
    return design.proportion("y", confidence=0.5, interval="wilson").reliability().row(1, named=True)


@pytest.mark.parametrize(
    ("events", "n", "effective", "df", "flag"),
    [
        (100, 200, 100, 50, "present"),
        (1, 29, 200, 50, "suppress"),  # n is below 30
        (0, 29, 29, 50, "suppress"),
        (20, 200, 29, 50, "suppress"),  # the effective n is below 30
        (100, 200, 40, 500, "suppress"),  # the interval is 0.32 wide
        (100, 200, 48, 500, "present"),  # 0.296 wide
        (8, 200, 200, 500, "suppress"),  # 0.060 wide, which is 150% of the estimate
        (12, 200, 200, 500, "present"),  # 119% of the estimate
        (2, 200, 200, 500, "present"),  # 345% of the estimate, but only 0.034 wide
        (192, 200, 200, 500, "suppress_complement"),
        (0, 200, 200, 50, "review"),
        (200, 200, 200, 50, "review"),
        (500, 1000, 500, 7, "review"),
        (500, 1000, 500, 8, "present"),
    ],
)
def test_the_nchs_rules(events, n, effective, df, flag):
    row, p = checked(events, n, effective, df), events / n
    assert (row["flag"], row["n"]) == (flag, n)
    assert_close(row["effective_n"], min(n, effective))
    if 0 < p < 1:
        size = min(n, effective * (stats.t.ppf(0.975, n - 1) / stats.t.ppf(0.975, df)) ** 2)
        assert_close(row["lower"], stats.beta.ppf(0.025, size * p, size * (1 - p) + 1))
        assert_close(row["upper"], stats.beta.ppf(0.975, size * p + 1, size * (1 - p)))
        assert_close(row["rse"], np.sqrt((1 - p) / p / effective))


def test_a_proportion_with_no_standard_error_is_suppressed():
    with warned("one PSU"):
        result = declare(survey(rows=80)).proportion("kind", where=(STRATUM == 0) & (pl.col("psu") == 0))
    assert result.reliability()["flag"].to_list() == ["suppress"] * 3


def test_only_proportions_are_checked():
    design = declare(survey())
    for result in (design.crosstab("kind", "group").row_shares, design.poverty_rate("y")):
        assert result.reliability()["estimate"].equals(result.to_polars()["estimate"])
    for result in (design.mean("y"), design.proportion("kind").contrast({"a": 1, "b": -1})):
        with refused("for proportions"):
            result.reliability()
