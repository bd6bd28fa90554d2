"""A subset by an imputed variable has other rows in each imputation."""

import pickle

import polars as pl

from inference.imputation.completed import by_hand, completed, numbers, wide
from samples import assert_close, build, refused

FRAMES = completed()


def test_each_imputation_has_its_own_subset():
    def narrowed(design):
        return design.subset("x < 2.9").subset(pl.col("v") > 13).subset("x > 1.2")

    design = pickle.loads(pickle.dumps(narrowed(wide(FRAMES)).brr(fay=0.7)))
    for ask in (lambda one: one.total("y"), lambda one: one.poverty_rate("v", share_of_median=1.1)):
        assert_close(numbers(ask(design)), by_hand([ask(narrowed(build("fay", one))) for one in FRAMES]))


def test_weighting_must_still_come_first():
    with refused("before subset"):
        wide(FRAMES).subset("v > 13").trim(limits=(None, 40))
