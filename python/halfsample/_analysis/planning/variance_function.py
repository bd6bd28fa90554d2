"""Generalized variance functions: a standard error from nothing but the size of an estimate."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from halfsample._analysis.planning.numbers import Numbers, as_arrays, as_result
from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.messages import Message
from halfsample._base.types import Floats

Form = Literal["inverse", "power"]

# A fit is poor if its median relative error is above this. Sampling noise in the standard errors does not explain so
# much, even if they have only a few degrees of freedom.
_POOR_FIT_ERROR = 0.3
# The iteration has converged when no fitted value changes by this share of itself.
_CONVERGENCE_TOLERANCE = 1e-10
_MAX_ITERATIONS = 1000


@dataclass(frozen=True)
class VarianceFunction:
    """The relative variance (se / x)² of an estimated count or total x: a + b / x, or a xᵇ for `form="power"`.

    Attributes:
        a: The first coefficient.
        b: The second.
        form: `"inverse"` or `"power"`.
        estimates: How many estimates it was fitted to.
        median_error: The median of |fitted se / se − 1| over them.
    """

    a: float
    b: float
    form: Form
    estimates: int
    median_error: float

    def se(self, total: ArrayLike) -> Numbers:
        """The standard error of a count or total."""
        (x,) = as_arrays(total=total)
        return _standard_errors(x**2 * self._relvariance(x))

    def proportion_se(self, proportion: ArrayLike, base: ArrayLike) -> Numbers:
        """The standard error of a proportion of a weighted count `base`: √(b p (1 − p) / base) in the inverse form."""
        p, bases = as_arrays(proportion=proportion, base=base)
        # The relative variance of a proportion is that of its numerator less that of its base. A proportion of 0 is
        # given its base as the numerator, which avoids a division by zero and leaves its standard error 0.
        numerators = np.where(p == 0, 1, p) * bases
        return _standard_errors(p**2 * (self._relvariance(numerators) - self._relvariance(bases)))

    def _relvariance(self, x: Floats) -> Floats:
        return self.a + self.b / x if self.form == "inverse" else self.a * x**self.b


def _standard_errors(variances: Floats) -> Numbers:
    negative = variances < 0
    if negative.any():
        warn("The variance function is negative for so large an estimate, so the standard error is NaN.")
    return as_result(np.sqrt(np.where(negative, np.nan, variances)))


def variance_function(total: ArrayLike, se: ArrayLike, *, form: Form = "inverse") -> VarianceFunction:
    """Fit a variance function to estimated counts or totals of like kinds, and their standard errors.

    The inverse form is fitted by least squares, weighted again and again by 1 over the square of the fitted value.
    The power form is fitted by least squares on the logarithms. Pairs with NaN are left out.

    >>> fitted = variance_function([100, 400, 2500], [50, 100, 250])
    >>> round(fitted.b, 6), round(fitted.se(900), 6)
    (25.0, 150.0)
    """
    check_choice("form", form, Form)
    x, errors = map(np.ravel, as_arrays(total=total, se=se))
    complete = ~np.isnan(x + errors)
    x, errors = x[complete], errors[complete]
    if len(np.unique(x)) < 3:
        raise HalfsampleError("A variance function needs at least three different estimates.")
    relvariances = (errors / x) ** 2
    if form == "power":
        b, log_a = np.polyfit(np.log(x), np.log(relvariances), 1)
        a = np.exp(log_a)
        fitted = a * x**b
    else:
        a, b = _fit_inverse_form(x, relvariances)
        fitted = a + b / x
    return VarianceFunction(float(a), float(b), form, len(x), _median_error(fitted, relvariances))


def _fit_inverse_form(x: Floats, relvariances: Floats) -> Floats:
    """The a and b that fit μ = a + b / x to the relative variances v, by iteratively reweighted least squares.

    An estimated variance has an error in proportion to its size, so each point has the weight 1 / μ². That is Fisher
    scoring for a gamma model with the identity link, and it minimizes that model's deviance, which apart from constants
    is Σ (v / μ + log μ). The iteration starts from the best fit with a = 0. Each step goes toward the weighted
    least-squares solution, and is halved until every μ is positive and the deviance does not rise.
    """
    # The second column is scaled to at most 1, like the first, so that the solution is accurate for totals of any size.
    predictors = np.stack([np.ones(len(x)), x.min() / x], axis=1)
    coefficients = np.array([0, np.mean(relvariances / predictors[:, 1])])

    def deviance(trial: Floats) -> float:
        fitted = predictors @ trial
        if not (fitted > 0).all():
            return np.inf
        return float(np.sum(relvariances / fitted + np.log(fitted)))

    for _ in range(_MAX_ITERATIONS):
        fitted = predictors @ coefficients
        solution = np.linalg.lstsq(predictors / fitted[:, None], relvariances / fitted)[0]
        step = solution - coefficients
        while deviance(coefficients + step) > deviance(coefficients):
            step /= 2
        coefficients = coefficients + step
        if np.abs(predictors @ step / fitted).max() < _CONVERGENCE_TOLERANCE:
            return coefficients * [1, x.min()]
    raise HalfsampleError(
        Message("The variance function a + b / x does not settle on these estimates. Try {form='power'}.")
    )


def of_proportions(p: Floats, se: Floats, bases: Floats, population: float) -> VarianceFunction:
    """The inverse form, fitted to proportions `p` of the weighted counts `bases`.

    In that form se² = b p (1 − p) / base, so b is estimated by the mean ratio of se² to p (1 − p) / base. Proportions
    say nothing of a. It is set to −b / population, so that the count of the whole population has no error.
    """
    binomial_variances = p * (1 - p) / bases
    b = float(np.mean(se**2 / binomial_variances))
    return VarianceFunction(-b / population, b, "inverse", len(p), _median_error(b * binomial_variances, se**2))


def _median_error(fitted: Floats, variances: Floats) -> float:
    """The median of |fitted se / se − 1|, from fitted and observed variances. It warns if the fit is poor."""
    error = float(np.median(np.abs(np.sqrt(fitted / variances) - 1)))
    if error > _POOR_FIT_ERROR:
        warn(
            f"The variance function misses half of the standard errors by {error:.0%} or more. "
            "Fit it to a group of estimates that have like design effects."
        )
    return error
