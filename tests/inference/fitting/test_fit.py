"""A fit takes weights, and needs no design."""

from functools import partial

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from halfsample._inference.fitting.fit import Fit
from halfsample._inference.fitting.formula import Formula
from halfsample._inference.fitting.generalized import Generalized
from halfsample._inference.fitting.model_data import model_data
from halfsample._inference.fitting.specification import ModelSpecification, ResponseInFormula, SurvivalResponse
from samples import assert_close, survey

FRAME = survey().with_columns(responded=pl.col("y") + pl.col("x") > 12)
LOGIT = ModelSpecification("responded ~ x", ResponseInFormula(partial(Generalized, family="binomial", link=None)))
COX = ModelSpecification("x", SurvivalResponse("y", "responded", "efron"))


def data_of(specification):
    return model_data(specification, Formula(specification.formula, FRAME, None), FRAME, np.ones(FRAME.height, bool))


@pytest.mark.parametrize("weight", ["w", "population"])
def test_the_same_data_under_any_weights(weight):
    x = np.column_stack([np.ones(FRAME.height), FRAME["x"]])
    y, w = FRAME["responded"].to_numpy(), FRAME[weight].to_numpy() / FRAME[weight].sum()

    def loss_and_gradient(beta):
        return w @ (np.logaddexp(0, x @ beta) - y * (x @ beta)), x.T @ (w * (expit(x @ beta) - y))

    expected = minimize(loss_and_gradient, np.zeros(2), jac=True, options={"gtol": 1e-12}).x
    data = data_of(LOGIT)
    assert_close(data.coefficient_map.matrix @ Fit(data, FRAME[weight]).parameters, expected, rtol=1e-6)


@pytest.mark.parametrize("specification", [LOGIT, COX])
def test_a_rows_influence_is_the_derivative_of_the_fit_by_its_weight(specification):
    data, place, step = data_of(specification), 17, 0.5
    is_the_row = pl.Series(np.arange(FRAME.height) == data.rows[place]).cast(pl.Float64)
    above, below = (Fit(data, FRAME["w"] + sign * step * is_the_row).parameters for sign in (1, -1))
    assert_close(Fit(data, FRAME["w"]).influence[place], (above - below) / (2 * step), rtol=1e-4)
