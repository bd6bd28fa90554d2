"""Generalized variance functions: a standard error from nothing but the size of an estimate."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from halfsample._analysis.planning.numbers import Numbers, checked, returned
from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.types import Floats

Form = Literal["inverse", "power"]
# A median error above this is more than the noise in standard errors of even a few degrees of freedom.
_POOR = 0.3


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
        (x,) = checked(total=total)
        return _root(x**2 * self._relative(x))

    def proportion_se(self, proportion: ArrayLike, base: ArrayLike) -> Numbers:
        """The standard error of a proportion of a weighted count `base`: √(b p (1 − p) / base) in the inverse form."""
        p, whole = checked(proportion=proportion, base=base)
        return _root(p**2 * (self._relative(np.where(p == 0, 1, p) * whole) - self._relative(whole)))

    def _relative(self, x: Floats) -> Floats:
        return self.a + self.b / x if self.form == "inverse" else self.a * x**self.b


def _root(variances: Floats) -> Numbers:
    if (negative := variances < 0).any():
        warn("The variance function is negative for so large an estimate, so the standard error is NaN.")
    return returned(np.sqrt(np.where(negative, np.nan, variances)))


def variance_function(total: ArrayLike, se: ArrayLike, *, form: Form = "inverse") -> VarianceFunction:
    """Fit a variance function to estimated counts or totals of like kinds, and their standard errors.

    The inverse form is fitted by least squares, weighted again and again by 1 over the square of the fitted value.
    The power form is fitted by least squares on the logarithms. Pairs with NaN are left out.

    >>> fitted = variance_function([100, 400, 2500], [50, 100, 250])
    >>> round(fitted.b, 6), round(fitted.se(900), 6)
    (25.0, 150.0)
    """
    check_choice("form", form, Form)
    x, errors = (values.ravel() for values in checked(total=total, se=se))
    x, errors = x[used := ~np.isnan(x + errors)], errors[used]
    if len(np.unique(x)) < 3:
        raise HalfsampleError("A variance function needs at least three different estimates.")
    relative = (errors / x) ** 2
    if form == "power":
        b, level = np.polyfit(np.log(x), np.log(relative), 1)
        a, fitted = np.exp(level), np.exp(level) * x**b
    else:
        a, b = _reweighted(x, relative)
        fitted = a + b / x
    return VarianceFunction(float(a), float(b), form, len(x), _median_error(fitted, relative))


def _reweighted(x: Floats, relative: Floats) -> Floats:
    """Steps are halved until every fitted value is positive and the deviance, that of a gamma model, falls."""
    columns = np.stack([np.ones(len(x)), x.min() / x], axis=1)
    point = np.array([0, np.mean(relative / columns[:, 1])])

    def deviance(at: Floats) -> float:
        values = columns @ at
        return float(np.sum(relative / values + np.log(values))) if (values > 0).all() else np.inf

    for _ in range(1000):
        fitted = columns @ point
        step = np.linalg.lstsq(columns / fitted[:, None], relative / fitted)[0] - point
        while deviance(point + step) > deviance(point):
            step /= 2
        point = point + step
        if np.abs(columns @ step / fitted).max() < 1e-10:
            return point * [1, x.min()]
    raise HalfsampleError("The variance function a + b / x does not settle on these estimates. Try form='power'.")


def of_proportions(p: Floats, se: Floats, bases: Floats, population: float) -> VarianceFunction:
    """The inverse form that gives the whole `population` no error, from proportions of weighted counts `bases`."""
    binomial = p * (1 - p) / bases
    b = float(np.mean(se**2 / binomial))
    return VarianceFunction(-b / population, b, "inverse", len(p), _median_error(b * binomial, se**2))


def _median_error(fitted: Floats, variances: Floats) -> float:
    error = float(np.median(np.abs(np.sqrt(fitted / variances) - 1)))
    if error > _POOR:
        warn(
            f"The variance function misses half of the standard errors by {error:.0%} or more. "
            "Fit it to a group of estimates that have like design effects."
        )
    return error
