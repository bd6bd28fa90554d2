import numpy as np
import polars as pl
import pytest

from analysis.models.slow import RESPONSES, SEPARABLE, Slow, every_kind, every_separable, fit, people
from samples import PSU, STRATUM, assert_close, build, column, declare, refused, warned

FRAME = people().with_columns(rare=pl.int_range(pl.len()).over("stratum", "psu").lt(3).cast(pl.Int64))
FIRST = (STRATUM == 0) & (PSU == 0)


def zeroed(model, rows):
    name = RESPONSES[model]
    return FRAME.with_columns(pl.when(rows).then(0).otherwise(name).alias(name))


def assert_finite(found):
    assert np.isfinite(found.to_polars()["estimate", "se"].to_numpy()).all()


@every_separable
def test_quasi_separation_names_the_term(model):
    frame = zeroed(model, pl.col("rare") == 1)
    with refused(r"separated in the full sample.*rare.*firth=True") as caught:
        fit(declare(frame), model, "x + group + rare")
    assert "group" not in str(caught.value)
    with warned("only the penalty"):
        assert_finite(fit(build("fay", frame), model, "x + group + rare", firth=True))


@pytest.mark.parametrize("model", ["logit", "probit", "multinomial", "ordinal"])
def test_complete_separation_names_the_term(model):
    x = pl.col("x")
    frame = people((2, 2), 10).with_columns(yes=x > 2, grade=(x > 1.7).cast(pl.Int64) + (x > 2.3))
    with refused(r"separated in the full sample.*: x"):
        fit(declare(frame), model, "x")
    with warned("only the penalty"):
        assert_finite(fit(build("fay", frame), model, "x", firth=True))


def test_complete_separation_of_a_cox_model_names_the_term():
    frame = people((2, 2), 10).with_columns(time=4 - pl.col("x"), event=1)
    with refused(r"separated in the full sample.*: x"):
        fit(declare(frame), "efron", "x")
    for method in ("taylor", "fay"):
        with warned("only the penalty"):
            found = fit(build(method, frame), "efron", "x", firth=True)
        assert_finite(found)
        assert np.isfinite([found.aic, found.r_squared]).all()
    x, w = frame.sort("x")["x", "w"].to_numpy().T

    def penalized(beta):
        """Each row fails before all those of a lower x."""
        gaps = np.tril(x - x[:, None])
        risks = np.tril(w * np.exp(beta * gaps))
        shares = risks / risks.sum(axis=1, keepdims=True)
        variances = (shares * gaps**2).sum(axis=1) - (shares * gaps).sum(axis=1) ** 2
        return -w @ np.log(risks.sum(axis=1)) / w.mean() + np.log(w @ variances) / 2

    (beta,) = column(found, "estimate")
    assert penalized(beta) > max(penalized(0.9999 * beta), penalized(1.0001 * beta))


def test_firths_limit_in_a_cox_model_is_an_error():
    frame = people((2, 2), 500).with_columns(time=4 - pl.col("x"))
    with refused(r"even with the penalty.*: x"):
        fit(declare(frame), "efron", "x", firth=True)


@pytest.mark.parametrize(("model", "method"), [*zip(SEPARABLE, ["brr", "delete_one", "supplied"] * 2, strict=True)])
def test_separation_in_some_replicates_is_counted(model, method):
    name, rare = RESPONSES[model], pl.col("rare") == 1
    values = pl.int_range(pl.len()).over("stratum", "psu") % (3 if name == "grade" else 2)
    frame = zeroed(model, rare).with_columns(pl.when(rare & FIRST).then(values).otherwise(name).alias(name))
    design = build(method, frame)
    lost = design.weights().drop("weight").filter(frame.select(FIRST).to_series()).to_numpy()[0] == 0
    with warned(rf"separated in {lost.sum()} replicates? of {len(lost)}.*rare"):
        found = fit(design, model, "x + rare")
    assert np.array_equal(np.isnan(found.replicates()).any(axis=1), lost)
    assert any("separated" in note for note in found.notes)
    assert_finite(found)
    assert np.isfinite(fit(design, model, "x + rare", firth=True).replicates()).all()


@every_kind
def test_a_category_absent_from_a_replicate_is_named(model):
    design = build(
        "delete_one", FRAME.with_columns(place=pl.when(FIRST).then(pl.lit("isle")).otherwise(pl.lit("city")))
    )
    with warned(r"cannot be estimated in 1 replicate of 8.*isle"):
        assert_finite(fit(design, model, "x + place"))


@pytest.mark.parametrize("model", ["multinomial", "ordinal"])
@pytest.mark.parametrize("level", range(3))
def test_a_response_level_absent_from_a_replicate_is_named(model, level):
    frame = FRAME.with_columns(grade=pl.when(FIRST).then("grade").otherwise((level + 1 + pl.col("yes")) % 3))
    with warned(rf"no weighted row of a level in 1 replicate of 8: {level}\."):
        assert_finite(fit(build("delete_one", frame), model, "x"))


@every_separable
def test_a_strong_effect_is_not_separation(model):
    rng, x = np.random.default_rng(3), FRAME["x"].to_numpy() - 2
    latent = 25 * x + rng.logistic(size=len(x))
    frame = FRAME.with_columns(
        yes=1 * (latent > 0),
        grade=np.digitize(latent, [-5, 5]),
        count=rng.poisson(np.exp(10 * x)),
        time=rng.exponential(np.exp(-25 * x)),
    )
    found = fit(build("fay", frame), model, "x").to_polars().filter(term="x")
    assert (found["estimate"] > 5).all()


@every_separable
@pytest.mark.parametrize("far", [1e4, 1e7])
def test_an_outlying_predictor_is_not_separation(model, far):
    """The row is fitted exactly, so it changes nothing."""
    outlier = FRAME[:1].with_columns(x=-float(far), **{RESPONSES[model]: pl.lit(0, pl.Int64)})
    found = fit(build("fay", pl.concat([FRAME, outlier])), model)
    assert_close(column(found, "estimate"), Slow(FRAME, model).solve(), 1e-6)


@every_kind
def test_aliased_terms_are_named_and_dropped(model):
    design = build("fay", FRAME.with_columns(twice=2 * pl.col("x") + 1, same=7))
    with warned("dropped: twice; same"):
        found = fit(design, model, "x + twice + same + group")
    assert_close(found.vcov(), fit(design, model).vcov(), 1e-6)
    assert_close(column(found, "estimate"), column(fit(design, model), "estimate"), 1e-7)


@pytest.mark.parametrize("method", ["taylor", "fay"])
def test_firth_warns_that_a_separated_coefficients_se_is_too_small(method):
    frame = people().with_columns(rare=(pl.col("w") > 46).cast(pl.Int64))
    frame = frame.with_columns(pl.col("yes") * (1 - pl.col("rare")))
    with warned("rare"):
        fit(build(method, frame), "logit", "rare", firth=True)


def test_dropped_terms_are_named_even_if_the_fit_then_fails():
    design = declare(FRAME.with_columns(twice=2 * pl.col("x"), same=pl.col("rare")))
    with warned("are dropped: twice"), refused("separated"):
        design.glm("rare ~ x + twice + same", family="binomial")
