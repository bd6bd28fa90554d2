import warnings

import numpy as np
import polars as pl
import pytest
from scipy import stats

from analysis.models.slow import Slow, covariance_by_psu, every_kind, fit, jacobian, people
from samples import assert_close, assert_same, build, column, declare, every_method, refused

FRAME = people()
DESIGN = declare(FRAME)
NEW = pl.DataFrame({"x": [1.2, 2.9], "group": ["women", "men"]})
with_a_mean = pytest.mark.parametrize("model", ["gaussian", "logit", "poisson", "gamma", "multinomial", "ordinal"])


@with_a_mean
def test_predictions_follow_by_the_delta_method(model):
    found, slow, x = fit(DESIGN, model), Slow(FRAME, model), np.array([[1.2, 1], [2.9, 0]])
    beta, predicted = column(found, "estimate"), found.predict(NEW)
    slopes = jacobian(lambda at: slow.fitted(at, x).ravel(), beta)
    assert_close(column(predicted, "estimate"), slow.fitted(beta, x).ravel())
    assert_close(predicted.vcov(), slopes @ found.vcov() @ slopes.T, 1e-6)
    assert_close(column(predicted, "se") ** 2, np.diag(predicted.vcov()))


def test_cox_predictions_are_hazards_relative_to_predictors_of_0():
    found, x = fit(DESIGN, "efron"), np.array([[1.2, 1], [2.9, 0]])
    link, hazard = found.predict(NEW, scale="link"), found.predict(NEW)
    assert_close(column(link, "estimate"), x @ column(found, "estimate"))
    assert_close(link.vcov(), x @ found.vcov() @ x.T)
    for name in ("estimate", "lower", "upper"):
        assert_close(column(hazard, name), np.exp(column(link, name)))


def averages(slow, beta, w):
    """The margins of the group, the slope by x, and the change by group."""
    men, women = (slow.fitted(beta, slow.x * [1, 0] + [0, value]) for value in (0, 1))
    slope = slow.fitted(beta, slow.x + np.array([1e-20j, 0])).imag * 1e20
    return w @ np.hstack([men, women, slope, women - men]) / w.sum()


@with_a_mean
def test_margins_and_effects_by_taylor(model):
    frame = people((2, 3), 30)
    found, slow = fit(declare(frame), model), Slow(frame, model)
    beta, table = slow.solve(), (found.margins("group"), found.marginal_effects())
    covariance = covariance_by_psu(frame, lambda w: averages(slow, slow.solve(w, beta), w))
    assert_close(np.concatenate([column(one, "estimate") for one in table]), averages(slow, beta, slow.w), 1e-6)
    assert_close(np.concatenate([column(one, "se") for one in table]), np.sqrt(np.diag(covariance)), 1e-5)


@with_a_mean
def test_margins_and_effects_by_replication(model):
    design, slow = build("supplied" if model == "logit" else "fay", FRAME), Slow(FRAME, model)
    found, columns = fit(design, model), design.weights().drop("weight").to_numpy().T
    expected = [averages(slow, beta, w) for beta, w in zip(found.replicates(), columns, strict=True)]
    actual = np.hstack([found.margins("group").replicates(), found.marginal_effects().replicates()])
    assert_close(actual, expected, 1e-6, 1e-9)


def test_an_effect_passes_through_every_term_of_its_predictor():
    found = DESIGN.glm("y ~ x + I(x**2)")
    beta, mean = column(found, "estimate"), np.average(FRAME["x"], weights=FRAME["w"])
    assert_close(column(found.marginal_effects("x"), "estimate"), beta[1] + 2 * beta[2] * mean, 1e-7)
    assert_close(column(found.margins("x", at=[1, 2.5]), "estimate"), np.vander([1, 2.5], 3, True) @ beta)


@every_kind
def test_wald_tests(model):
    found = fit(declare(people((4,) * 4, 10)), model, "x + kind")
    beta, terms = column(found, "estimate"), column(found, "term")
    assert found.tests["term"].to_list() == ["x", "kind"]
    for row, names in ((found.tests[1], ("kind",)), (found.wald_test(["x", "kind[T.b]"]), ("x", "kind[T.b]"))):
        own = np.array([term.startswith(names) for term in terms])
        statistic = beta[own] @ np.linalg.solve(found.vcov()[own][:, own], beta[own]) / own.sum()
        assert_close(row.row(0)[1:], [statistic, own.sum(), 12, stats.f.sf(statistic, own.sum(), 12)], 1e-8)


@pytest.mark.parametrize(
    ("model", "name"), [("logit", "odds"), ("poisson", "rate"), ("ordinal", "odds"), ("efron", "hazard")]
)
def test_ratios_are_the_exponentials_of_the_slopes(model, name):
    found = fit(DESIGN, model)
    slopes = found.to_polars().filter(pl.col("term").is_in(["x", "group[T.women]"]))["estimate", "lower", "upper"]
    assert_close(found.ratios()[f"{name}_ratio", "lower", "upper"].to_numpy(), np.exp(slopes.to_numpy()))


@pytest.mark.parametrize("model", ["gaussian", "logit", "multinomial", "ordinal", "efron"])
def test_r_squared_and_aic(model):
    found, slow = fit(DESIGN, model), Slow(FRAME, model)
    w, beta, n = slow.w / slow.w.mean(), slow.solve(), FRAME.height
    own, dispersion = slow.log_likelihood(beta, w), 1
    if model == "efron":
        assert_close(found.r_squared, 1 - np.exp(2 * (slow.log_likelihood(0 * beta, w) - own) / n), 1e-8)
    elif model == "gaussian":
        assert_close(found.r_squared, 1 + 2 * own / (w @ (slow.y - w @ slow.y / n) ** 2), 1e-8)
        dispersion = -2 * own / n
        own = -n / 2 * np.log(dispersion)
    else:
        assert_close(found.r_squared, 1 - own / (w @ np.log(np.bincount(slow.y, w) / n)[slow.y]), 1e-8)
    slopes = np.ix_(*[np.isin(column(found, "term"), ["x", "group[T.women]"])] * 2)
    naive = dispersion * np.linalg.inv(slow.information(beta, w))
    assert_close(found.aic, 2 * np.trace(np.linalg.solve(naive[slopes], found.vcov()[slopes])) - 2 * own, 1e-7)


@every_method
def test_an_intercept_alone_is_the_mean(method):
    design = build(method, FRAME)
    found, mean = design.glm("y ~ 1", deff=True), design.mean("y", deff=True)
    assert_same(found, mean, ("estimate", "se", "lower", "upper", "df", "deff"))
    assert found.r_squared == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("method", ["taylor", "fay", "supplied"])
def test_the_comparison_is_textbook_least_squares(method):
    table, n = build(method, FRAME).glm("y ~ x").compare(), FRAME.height
    x, y = np.column_stack([np.ones(n), FRAME["x"]]), FRAME["y"].to_numpy()
    for weighted, w in ((False, np.ones(n)), (True, FRAME["w"].to_numpy())):
        bread, part = np.linalg.inv(x.T * w @ x), table.filter(weighted=weighted)
        residuals = y - x @ (beta := bread @ x.T @ (w * y))
        robust = np.sqrt(np.diag(bread @ (x.T * (w * residuals) ** 2 @ x) @ bread) * n / (n - 1))
        if not weighted:
            ordinary = np.sqrt(np.diag(bread) * (residuals @ residuals) / (n - 2))
            assert_close(part["se_model"], ordinary)
        full = column(build(method, FRAME.with_columns(w=w)).glm("y ~ x"), "se")
        actual = part["estimate", "se_srs", "se_design", "ratio_srs", "ratio_design"].to_numpy().T
        assert_close(actual, [beta, robust, full, robust / ordinary, full / ordinary], 1e-8)


@pytest.mark.parametrize(("model", "count"), [("logit", 2), ("multinomial", 4), ("ordinal", 2)])
def test_the_plot_leaves_out_the_intercepts(model, count, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    labels = [label.get_text() for label in fit(DESIGN, model).plot().axes[0].get_yticklabels()]
    assert len(labels) == count
    assert not any("Intercept" in label or "|" in label for label in labels)


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x - np.mean(x))"])
def test_a_term_that_depends_on_other_rows_is_refused_for_other_values(term):
    found = declare(people()).glm(f"y ~ {term}")
    for ask in (
        lambda: found.predict(pl.DataFrame({"x": [3.0]})),
        found.marginal_effects,
        lambda: found.margins("x", at=[3]),
    ):
        with refused("depends on the other rows"):
            ask()


@pytest.mark.parametrize("term", ["I(count > 1)", "C(count >= 2)"])
def test_a_step_has_no_slope(term):
    with refused("count"):
        declare(people()).glm(f"y ~ {term}").marginal_effects()


@pytest.mark.parametrize("spread", [6, 7])
def test_the_slope_of_the_logarithm_of_a_skewed_predictor(spread):
    frame = people().with_columns(v=(pl.col("x") * spread).exp())
    found = declare(frame).glm("y ~ np.log(v)")
    expected = column(found, "estimate")[1] * np.average(1 / frame["v"], weights=frame["w"])
    assert_close(column(found.marginal_effects(), "estimate"), expected, 1e-6)


def test_the_slope_of_a_response_near_1e9():
    found = declare(people().with_columns(pl.col("y") + 1e9)).glm("y ~ x")
    assert_close(column(found.marginal_effects(), "estimate"), column(found, "estimate")[1], 1e-5)


def test_margins_refuse_a_predictor_of_the_offset():
    found = declare(people()).glm("count ~ x", family="poisson", offset=pl.col("x").log())
    with refused("in the offset"):
        found.margins("x", at=[1, 3])


def test_r_squared_of_a_gamma_model_without_an_intercept_raises_no_numpy_warning():
    found = declare(people()).glm("cost ~ 0 + x", family="gamma")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not found.r_squared > 1


def test_a_gamma_mean_is_never_negative():
    found = fit(declare(people()), "gamma", "x")
    assert np.isnan(column(found.predict(pl.DataFrame({"x": [-50.0]})), "estimate")).all()
