"""The formulas on bare numbers. The papers' own figures are in tests/published."""

import numpy as np
import pytest
from scipy.optimize import minimize

from halfsample import planning
from samples import assert_close, refused, warned


def test_roh_and_deff_undo_each_other():
    rohs, sizes = np.array([-0.01, 0, 0.3]), [5, 20, 2.5]
    assert_close(planning.roh(planning.deff(rohs, sizes, kish_loss=1.4), sizes, kish_loss=1.4), rohs, atol=1e-15)
    assert np.isnan(planning.roh([2, np.nan], [1, 9])).all()


def test_a_cross_class_lies_between_the_weights_loss_and_the_whole():
    assert_close(planning.cross_class_deff(3, [1e-12, 0.5, 1], kish_loss=1.5), [1.5, 2.25, 3])


def test_the_upper_bound_of_a_difference_is_the_sum_of_two_variances():
    alone = [planning.standard_error(3, n, planning.cross_class_deff(4, n / 5000, kish_loss=1.2)) for n in (400, 1500)]
    bounds = planning.difference_variance(4, 5000, 400, 1500, sd=3, kish_loss=1.2)
    assert_close([bounds.lower, bounds.upper], [1.2 * 9 * (1 / 400 + 1 / 1500), np.hypot(*alone) ** 2])


def test_the_best_cluster_size_by_search():
    sizes = np.arange(1, 200, 0.01)
    best = sizes[np.argmin(planning.deff(0.03, sizes) * (250 + 7 * sizes) / sizes)]
    assert_close(planning.best_cluster_size(0.03, psu_cost=250, row_cost=7), best, atol=0.01)
    assert planning.best_cluster_size([-0.1, 0, 0.99, 1.2], psu_cost=9, row_cost=1).tolist() == [np.inf, np.inf, 1, 1]


def noisy_totals(seed):
    rng = np.random.default_rng(seed)
    x = 10 ** rng.uniform(3, 7, 400)
    return x, x * ((-2e-4 + 3000 / x) * rng.chisquare(30, 400) / 30) ** 0.5


@pytest.mark.parametrize("seed", range(3))
def test_the_inverse_form_is_a_gamma_fit_and_recovers_its_parameters(seed):
    x, se = noisy_totals(seed)
    fitted = planning.variance_function([*x, np.nan], [*se, 1])

    def deviance(point):
        means = np.maximum(point[0] * 1e-4 + point[1] * 1000 / x, 1e-300)
        return np.sum((se / x) ** 2 / means + np.log(means))

    found = minimize(deviance, [0, 1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}).x
    assert_close([fitted.a, fitted.b], found * [1e-4, 1000], rtol=1e-5)
    assert_close([fitted.a, fitted.b], [-2e-4, 3000], rtol=0.15)
    assert_close([fitted.estimates, fitted.median_error], [400, np.median(np.abs(fitted.se(x) / se - 1))])
    assert_close(fitted.proportion_se([0, 0.2, 1], 1e6), [0, (fitted.b * 0.16 / 1e6) ** 0.5, 0])
    with warned("negative for so large"):
        assert np.isnan(fitted.se(1e9))


def test_a_poor_fit_is_told():
    x, se = noisy_totals(0)
    with warned("misses half of the standard errors"):
        planning.variance_function(x, se * np.resize([1, 5], len(x)), form="power")


def test_the_power_form():
    x = np.array([10.0, 300, 5000, 1e6])
    fitted = planning.variance_function(x, x * (7 * x**-0.8) ** 0.5, form="power")
    assert_close([fitted.a, fitted.b, fitted.se(50)], [7, -0.8, 50 * (7 * 50**-0.8) ** 0.5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: planning.roh(-1, 9), "deff must be a number in .0, inf"),
        (lambda: planning.roh(2, [9, 0.5]), "Each cluster_size"),
        (lambda: planning.roh("2", 9), "deff must be a number"),
        (lambda: planning.roh(["a"], 9), "array of numbers"),
        (lambda: planning.roh([1, 2], [3, 4, 5]), "one length"),
        (lambda: planning.cross_class_deff(2, 20), "share"),
        (lambda: planning.fit_k([0.9, 1], [2, 2]), "no k carries"),
        (lambda: planning.variance_function([1, 2, 2], [1, 1, 1]), "three different"),
        (lambda: planning.variance_function([1, 2, 3], [1, 1, 0]), "Each se"),
    ],
)
def test_bad_input(call, message):
    with refused(message):
        call()
