"""Calibration can give negative weights, and with them a sum of squares can be negative."""

import numpy as np
import polars as pl
import pytest

from samples import assert_close, column, declare, warned

# Calibration gives the last row the weight −1/4, and its values lie far from the others.
FRAME = pl.DataFrame(
    {
        "stratum": [0, 0, 0, 0, 1, 1, 1, 1],
        "psu": [0, 0, 1, 1, 0, 0, 1, 1],
        "w": 1.0,
        "z": [0, 0, 0, 0, 1, 1, 1, 9],
        "y": [1, 2, 1, 2, 1, 2, 1, 30],
        "v": [10, 30, 60, 90, 1, 2, 1, 30],
    }
)


@pytest.fixture
def design():
    with warned("negative"):
        return declare(FRAME).calibrate({"stratum": {0: 4, 1: 4}, "z": 2.0})


def test_a_report_takes_a_negative_sum_of_squares_as_0(design):
    report = design.sampling_errors("y")
    assert report.to_polars().select("se_srs", "sd", "deft").rows() == [(0, 0, None)]
    assert_close(column(report, "se"), column(design.mean("y"), "se"))


def test_a_difference_then_has_the_variance_of_its_other_class(design):
    subclasses = {"first": "stratum = 0", "second": "stratum = 1"}
    report = design.sampling_errors("v", subclasses=subclasses, differences=[("first", "second")])
    of_first = np.std(FRAME["v"][:4].to_numpy(), ddof=1) / 2
    assert_close(column(report, "se_srs")[1:], [of_first, 0, of_first])


def test_one_such_stratum_leaves_the_overall_components(design):
    components = design.deff_components("v")
    assert components.strata["delta"][1] == 0
    assert np.isfinite(column(components, "stratification")).all()


def test_a_mean_has_no_design_effect_then(design):
    assert design.mean("y", deff=True).to_polars()["deff"].to_list() == [None]


def test_a_correlation_of_two_negative_variances_has_the_error_of_its_formula(design):
    y, z, one = pl.col("y"), pl.col("z"), pl.col("w")
    totals = FRAME.with_columns(yy=y * y, zz=z * z, yz=y * z)
    with warned("negative"):
        with_products = declare(totals).calibrate({"stratum": {0: 4, 1: 4}, "z": 2.0})
    variances = (pl.col("yy") - y * y / one) * (pl.col("zz") - z * z / one)
    by_formula = with_products.statistic_of_totals(((pl.col("yz") - y * z / one) / variances.sqrt()).alias("r"))
    assert_close(column(design.correlation(["y", "z"]), "se"), column(by_formula, "se"), rtol=1e-6)
