import warnings

import numpy as np
import polars as pl
import pytest
from scipy import stats

import halfsample as hs
from analysis.models.slow import RESPONSES, SEPARABLE, Slow, every_kind, fit, people
from samples import PSU, STRATUM, assert_close, assert_same, build, column, declare, from_columns, warned

FRAME = people()


@every_kind
@pytest.mark.parametrize(("method", "missing"), [("taylor", None), ("fay", np.nan)])
def test_rows_with_every_variable_are_a_domain(model, method, missing):
    no_x, no_response, name = (STRATUM == 0) & (PSU == 0), pl.col("w") > 45, RESPONSES[model]
    holes = (pl.when(rows).then(missing).otherwise(one).alias(one) for rows, one in ((no_x, "x"), (no_response, name)))
    found, kept = fit(build(method, FRAME.with_columns(holes)), model), ~no_x & ~no_response
    assert found.n == FRAME.filter(kept).height
    assert_same(found, fit(build(method, FRAME), model, where=kept), ("estimate", "se", "df"))
    zeros = fit(build(method, FRAME.with_columns(pl.col("w") * kept)), model)
    assert_close(found.vcov(), zeros.vcov(), 1e-6)


@every_kind
def test_negative_replicate_weights_and_main_weights_of_0_are_used_unchanged(model):
    rng = np.random.default_rng(2)
    weights = FRAME["w"].to_numpy() * rng.choice([-0.2, 1, 1.4], (4, FRAME.height), p=[0.1, 0.6, 0.3])
    frame = FRAME.with_columns(w=pl.col("w") * (pl.col("w") > 7), **{f"rep_{k + 1}": w for k, w in enumerate(weights)})
    found, slow = fit(from_columns(frame, method="bootstrap"), model), Slow(frame, model)
    assert found.n == (frame["w"] > 0).sum()
    assert_close(column(found, "estimate"), beta := slow.solve(), 1e-7)
    assert_close(found.replicates(), [slow.solve(w, beta) for w in weights], 1e-6)


@every_kind
@pytest.mark.parametrize(("given", "df"), [(None, 2), (30, 30)])
def test_more_terms_than_df_leave_one_stated_df(model, given, df):
    found = fit(declare(people((2, 2), 40), df=given), model, "x + group + kind")
    beta, se = column(found, "estimate"), column(found, "se")
    assert_close(column(found, "df"), df)
    assert_close(column(found, "upper"), beta + stats.t.ppf(0.975, df) * se, 1e-8)
    assert_close(column(found, "p_value"), 2 * stats.t.sf(np.abs(beta / se), df), 1e-8)
    assert_close(found.wald_test("x")["df2"], df)
    with warned("too few degrees of freedom"):
        assert found.wald_test(["x", "group", "kind"])["p_value"][0] is None


@every_kind
@pytest.mark.parametrize(("method", "factor"), [("taylor", 1e-9), ("fay", 1e9)])
def test_rescaled_weights_change_nothing(model, method, factor):
    designs = [build(method, frame) for frame in (FRAME, FRAME.with_columns(pl.col("w") * factor))]
    for firth in {False, model in SEPARABLE}:
        plain, scaled = (fit(design, model, firth=firth, deff=True) for design in designs)
        for name in ("estimate", "se", "deff"):
            assert_close(column(scaled, name), column(plain, name), 1e-6)
        assert_close([scaled.aic, scaled.r_squared], [plain.aic, plain.r_squared], 1e-6)


def test_a_coefficient_that_rests_on_one_psu_has_no_se():
    frame = people().with_columns(isle=(STRATUM == 0) & (PSU == 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hs.HalfsampleWarning)
        assert np.isnan(column(declare(frame).glm("y ~ 0 + C(isle)"), "se")[1])


def test_an_exact_fit_does_not_test_its_rounding():
    with warned("fits exactly"):
        found = declare(people().with_columns(y=pl.col("x") * 3)).glm("y ~ x + group")
    assert not column(found, "p_value")[2] < 0.05
