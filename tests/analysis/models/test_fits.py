import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize

from analysis.models.slow import (
    RESPONSES,
    Slow,
    covariance_by_psu,
    every_kind,
    every_model,
    every_separable,
    expit,
    fit,
    jacobian,
    people,
)
from samples import assert_close, build, column, declare

FRAME = people()
TOTALS = {"kind": {"a": 1500, "b": 1400, "c": 1600}}


@every_model
def test_coefficients_maximise_the_likelihood(model):
    assert_close(column(fit(declare(FRAME), model), "estimate"), Slow(FRAME, model).solve(), 1e-7)


@pytest.mark.parametrize("model", [model for model in RESPONSES if model != "probit"])
@pytest.mark.parametrize("adjusted", [False, True])
def test_taylor_covariance_is_that_of_the_derivatives_by_psu(model, adjusted):
    frame = people((2, 3), 30)
    design, slow = declare(frame), Slow(frame, model)
    cells = np.array([frame["kind"] == kind for kind in "abc"])

    def final(w):
        return w * (np.array([*TOTALS["kind"].values()]) / (cells @ w) @ cells) if adjusted else w

    beta = slow.solve(final(slow.w))
    expected = covariance_by_psu(frame, lambda w: slow.solve(final(w), beta))
    assert_close(fit(design.poststratify(TOTALS) if adjusted else design, model).vcov(), expected, 1e-5, 1e-9)


@every_model
@pytest.mark.parametrize("weights", ["delete_one", "supplied", "adjusted"])
def test_replicates_are_refits(model, weights):
    design = build("brr", FRAME).poststratify(TOTALS) if weights == "adjusted" else build(weights, FRAME)
    found, slow = fit(design, model), Slow(FRAME, model)
    beta, columns = column(found, "estimate"), design.weights().drop("weight").to_numpy().T
    for at in (0, -1):
        assert_close(found.replicates()[at], slow.solve(columns[at], beta), 1e-6, 1e-8)


@every_model
def test_many_replicates_with_short_first_steps_are_refits(model):
    frame = people((6,) * 4, 25).with_columns(pl.col("time").clip(0, 6))
    design, slow = declare(frame).bootstrap(40, seed=1), Slow(frame, model)
    found, columns = fit(design, model), design.weights().drop("weight").to_numpy().T
    for at in (0, 17, -1):
        assert_close(found.replicates()[at], slow.solve(columns[at], column(found, "estimate")), 0, 5e-8)


@pytest.mark.parametrize("method", ["fay", "supplied"])
def test_a_thinly_spread_domain_has_its_own_weights(method):
    frame = people(rows=300).with_row_index()
    design, thin = build(method, frame), frame["index"] % 23 == 5
    found, weights = fit(design, "logit", where="index % 23 = 5"), design.weights().filter(thin)[:, -1].to_numpy()
    assert_close(found.replicates()[-1], Slow(frame.filter(thin), "logit").solve(weights), 1e-6)


@pytest.mark.parametrize("model", ["gaussian", "logit", "probit", "poisson", "ordinal", "efron"])
def test_an_offset_is_taken_from_the_coefficient(model):
    design = build("fay", FRAME)
    plain, shifted = fit(design, model), fit(design, model, offset=pl.col("x") * 0.7)
    assert_close(column(shifted, "estimate") + 0.7 * (column(plain, "term") == "x"), column(plain, "estimate"), 1e-7)
    assert_close(column(shifted, "se"), column(plain, "se"), 1e-6)


@pytest.mark.parametrize("response", ["yes", "x > 2"])
@pytest.mark.filterwarnings("ignore:The outcome is separated, so only the penalty")
def test_firth_logit_is_the_hat_matrix_iteration(response):
    frame = FRAME.with_columns(yes=pl.sql_expr(response).cast(pl.Int64))
    slow = Slow(frame, "logit")
    x, w, beta = np.column_stack([np.ones(frame.height), slow.x]), slow.w / slow.w.mean(), np.zeros(3)
    for _ in range(2000):
        p = expit(x @ beta)
        inverse = np.linalg.inv(x.T * (w * p * (1 - p)) @ x)
        hat = w * p * (1 - p) * np.sum(x @ inverse * x, axis=1)
        beta += 0.5 * inverse @ x.T @ (w * (slow.y - p) + hat * (0.5 - p))
    assert_close(column(fit(declare(frame), "logit", firth=True), "estimate"), beta, 1e-6)


@every_separable
def test_firth_maximises_the_penalised_likelihood(model):
    frame = people((2, 2), 10)
    slow = Slow(frame, model, "x")
    w = slow.w / slow.w.mean()

    def loss(beta):
        return -slow.log_likelihood(beta, w) - np.linalg.slogdet(slow.information(beta, w))[1] / 2

    # Short first steps keep the thresholds of an ordinal model in order.
    options = {"gtol": 1e-5, "hess_inv0": 0.05 * np.eye(len(slow.start))}
    best = minimize(loss, slow.solve(), jac=lambda beta: jacobian(loss, beta, 1e-4), options=options)
    assert_close(column(fit(declare(frame), model, "x", firth=True), "estimate"), best.x, 1e-4, 1e-4)


def test_a_multinomial_or_ordinal_of_two_levels_is_a_logit():
    design = declare(FRAME)
    logit = design.glm("yes ~ x", family="binomial")
    assert_close(design.multinomial("yes ~ x").vcov(), logit.vcov(), 1e-7)
    assert_close(column(design.ordinal("yes ~ x"), "estimate"), column(logit, "estimate")[::-1] * [1, -1], 1e-7)


@every_kind
@pytest.mark.parametrize(("method", "shift", "scale"), [("taylor", 0, 1e8), ("fay", 1e9, 1)])
def test_a_predictors_scale_and_origin_cost_no_accuracy(model, method, shift, scale):
    frame = FRAME.with_columns(x=(pl.col("x") * 1024).round() / 1024)
    moved = frame.with_columns(x=pl.col("x") * scale + shift)
    plain, found = (fit(build(method, one), model).to_polars().filter(term="x") for one in (frame, moved))
    assert_close(found["estimate", "se"].to_numpy() * scale, plain["estimate", "se"].to_numpy(), 1e-6)


@every_kind
def test_a_year_and_its_square_cost_no_accuracy(model):
    frame = FRAME.with_columns(year=(pl.col("x") * 4).round() + 2010)
    plain, found = (
        fit(build("fay", one), model, "year + I(year**2)") for one in (frame.with_columns(pl.col("year") - 2018), frame)
    )
    squares = np.array(["**" in term for term in column(plain, "term")])
    for name in ("estimate", "se"):
        assert_close(column(found, name)[squares], column(plain, name)[squares], 1e-6)


def test_a_response_near_1e9_costs_no_accuracy():
    frame = FRAME.with_columns(y=(pl.col("y") * 1024).round() / 1024)
    for method in ("taylor", "fay", "supplied"):
        plain, found = (fit(build(method, one), "gaussian") for one in (frame, frame.with_columns(pl.col("y") + 1e9)))
        assert_close(column(found, "estimate")[1:], column(plain, "estimate")[1:], 1e-5)
        assert_close(column(found, "se"), column(plain, "se"), 1e-5)


@pytest.mark.parametrize("model", ["efron", "poisson"])
def test_a_constant_offset_changes_no_slope(model):
    design = declare(people())
    found = fit(design, model, offset=pl.col("x") * 0 + 800)
    assert_close(column(found, "estimate")[-2:], column(fit(design, model), "estimate")[-2:], 1e-7)
