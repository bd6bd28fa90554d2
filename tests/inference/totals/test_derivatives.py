"""The numerical differentiator, against derivatives that are known."""

import numpy as np
import pytest

from halfsample._inference.totals.derivatives import ADAPTIVE, derivative, jacobian
from samples import assert_close

X = np.array([0.3, 1.0, 2.5])


@pytest.mark.parametrize(("step_sizes", "order"), [(1, 2), (2, 4)])
def test_the_error_falls_with_the_power_of_the_step_that_theory_gives(step_sizes, order):
    long, short = (derivative(np.exp, X, step, step_sizes) - np.exp(X) for step in (0.2, 0.1))
    assert_close(long / short, np.full(3, 2**order), rtol=0.01)


def test_a_sharp_bend_gets_short_steps():
    """The longest steps reach across the pole."""
    at = np.array([1.001, 1.1, 5.0])
    slopes = derivative(lambda points: 1 / (np.array(points) - 1), at, 0.01 * at, ADAPTIVE)
    assert_close(slopes, -1 / (at - 1) ** 2, rtol=1e-9)


@pytest.mark.parametrize("step_sizes", [2, ADAPTIVE])
def test_the_jacobians_of_several_problems_come_from_one_call(step_sizes):
    calls = []

    def function(points):
        calls.append(points.shape)
        x, y, z = np.moveaxis(points, -1, 0)
        return np.stack([x * y**2, np.log(z) / x], axis=-1)

    at = np.array([X, 2 * X + 1])
    x, y, z = at.T
    expected = np.array([[y**2, -np.log(z) / x**2], [2 * x * y, 0 * x], [0 * x, 1 / (z * x)]]).transpose(2, 0, 1)
    assert_close(jacobian(function, at, 1e-3 * at, step_sizes), expected, rtol=1e-9)
    assert len(calls) == 1
