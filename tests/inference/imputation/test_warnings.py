"""A warning about imputations comes once, and comes even if the call then fails."""

import polars as pl

from inference.imputation.completed import completed, stacked, wide
from samples import declare, refused, warned

FRAMES = completed()


def test_a_single_plausible_value_in_a_call_that_fails():
    with warned("'v1': a plausible value on its own"), refused("separated"):
        wide(FRAMES).glm("I(y > 10) ~ v1 + y", family="binomial")


def test_stacked_implicates_in_a_call_that_fails():
    with warned("seems to number 4 stacked implicates"), refused("no column is named 'yy'"):
        declare(stacked(FRAMES).rename({"version": "imp"})).mean("yy")


def test_a_condition_that_no_row_meets_in_any_imputation():
    with warned("No row meets the condition, so the result is empty") as caught:
        wide(FRAMES).mean("v", where=pl.col("y") > 99, by="group")
    assert len(caught) == 1


def test_a_single_plausible_value_in_a_subset_is_not_named_again():
    with warned("'v1': a plausible value on its own") as caught:
        wide(FRAMES).subset((pl.col("v") > 12) & (pl.col("v1") > 3)).subset("x > 1.1").mean("y")
    assert len(caught) == 1
