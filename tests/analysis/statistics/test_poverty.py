"""Linearized standard errors of the poverty rate and gaps, against the formulas of Deville (1999) and Osier (2009).

Each formula gives a statistic's linearized variable u, with a value for every row. The variance of the statistic is
that of the estimated total of u.
"""

import numpy as np
import polars as pl
import pytest

from analysis.statistics.plain import incomes, mean, quantile
from samples import assert_close, column, declare

# The bandwidth follows the quartiles for `y`, which is skewed, and the standard deviation for `x`, which is uniform.
FRAME = incomes(rows=40)
FIXED_LINES = {"y": 9.0, "x": 1.6}
WEIGHTS = FRAME["w"].to_numpy()
EVERYONE = np.ones(FRAME.height, bool)


def spreads(income, w):
    """The standard deviation, and the one that the quartiles would imply if incomes were normal."""
    deviation = np.sqrt(mean((income - mean(income, w)) ** 2, w))
    return deviation, (quantile(income, w, 0.75) - quantile(income, w, 0.25)) / 1.34


def density(income, w, point):
    """By a normal kernel, with the bandwidth of Silverman's rule of thumb."""
    bandwidth = 0.9 * min(spreads(income, w)) * np.count_nonzero(w) ** (-1 / 5)
    kernel = np.exp(-(((point - income) / bandwidth) ** 2) / 2) / np.sqrt(2 * np.pi)
    return mean(kernel, w) / bandwidth


def linearized_mean(values, w):
    return (values - mean(values, w)) / w.sum()


def relative_line(income):
    """60% of everyone's median, and its linearized variable."""
    median = quantile(income, WEIGHTS, 0.5)
    u_median = -linearized_mean(income <= median, WEIGHTS) / density(income, WEIGHTS, median)
    return 0.6 * median, 0.6 * u_median


def rate(income, inside, line, u_line):
    """The rate is F(line), for the domain's distribution function F. A rise in the line adds the density there."""
    w, poor = WEIGHTS * inside, income < line
    return mean(poor, w), inside * linearized_mean(poor, w) + density(income, w, line) * u_line


def mean_gap(income, inside, line, u_line):
    """Those at the line fall short by 0, so the derivative by the line has no term for the density."""
    w, poor = WEIGHTS * inside, income < line
    shortfall = poor * (1 - income / line)
    derivative = mean(poor * income / line**2, w)
    return mean(shortfall, w), inside * linearized_mean(shortfall, w) + derivative * u_line


def median_gap(income, inside, line, u_line):
    """The gap is 1 − m / line, where the median m of the poor solves F(m) = rate / 2."""
    w = WEIGHTS * inside
    share_poor, u_rate = rate(income, inside, line, u_line)
    median = quantile(income, w * (income < line), 0.5)
    u_share_below = inside * ((income <= median) - share_poor / 2) / w.sum()
    u_median = (u_rate / 2 - u_share_below) / density(income, w, median)
    return 1 - median / line, median * u_line / line**2 - u_median / line


def standard_error_of_total(u):
    """For PSUs drawn with replacement within strata."""
    psus = FRAME.with_columns(total=pl.Series(WEIGHTS * u)).group_by("stratum", "psu").agg(pl.col("total").sum())
    strata = psus.group_by("stratum").agg(variance=pl.len() * pl.col("total").var())
    return np.sqrt(strata["variance"].sum())


MEASURES = {
    rate: lambda design, variable, **options: design.poverty_rate(variable, **options),
    mean_gap: lambda design, variable, **options: design.poverty_gap(variable, **options),
    median_gap: lambda design, variable, **options: design.poverty_gap(variable, kind="median", **options),
}


@pytest.mark.parametrize("by", [None, "group"])
@pytest.mark.parametrize("kind_of_line", ["relative", "fixed"])
@pytest.mark.parametrize("variable", ["y", "x"])
@pytest.mark.parametrize("formula", MEASURES)
def test_estimates_and_standard_errors(formula, variable, kind_of_line, by):
    income = FRAME[variable].to_numpy()
    fixed = FIXED_LINES[variable] if kind_of_line == "fixed" else None
    line, u_line = (fixed, 0) if fixed else relative_line(income)
    domains = [(FRAME[by] == label).to_numpy() for label in ("men", "women")] if by else [EVERYONE]
    expected = [formula(income, inside, line, u_line) for inside in domains]

    result = MEASURES[formula](declare(FRAME), variable, line=fixed, by=by)
    assert_close(column(result, "estimate"), [estimate for estimate, _ in expected])
    assert_close(column(result, "se"), [standard_error_of_total(u) for _, u in expected])


def test_the_data_reach_both_branches_of_the_bandwidth():
    assert [np.argmin(spreads(FRAME[name].to_numpy(), WEIGHTS)) for name in ("x", "y")] == [0, 1]
