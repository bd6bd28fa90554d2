"""The formulas of `halfsample.planning`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from halfsample._analysis.planning.numbers import Numbers, checked, returned
from halfsample._base.errors import HalfsampleError


def roh(deff: ArrayLike, cluster_size: ArrayLike, *, kish_loss: ArrayLike = 1) -> Numbers:
    """The rate of homogeneity, (deff / L − 1) / (b − 1). It is NaN for clusters of one row.

    >>> roh(2, 51)
    0.02
    """
    effect, b, loss = checked(deff=deff, cluster_size=cluster_size, kish_loss=kish_loss)
    return returned((effect / loss - 1) / np.where(b > 1, b - 1, np.nan))


def deff(roh: ArrayLike, cluster_size: ArrayLike, *, kish_loss: ArrayLike = 1) -> Numbers:
    """Kish's model, L (1 + roh (b − 1)). For another class of the sample, first multiply roh by its factor λ.

    >>> deff(0.02, 26)
    1.5
    """
    rate, b, loss = checked(roh=roh, cluster_size=cluster_size, kish_loss=kish_loss)
    return returned(loss * (1 + rate * (b - 1)))


def cross_class_deff(deff: ArrayLike, share: ArrayLike, *, kish_loss: ArrayLike = 1) -> Numbers:
    """For a class that has a `share` of the rows of every PSU: L (1 + share (deff / L − 1))."""
    effect, part, loss = checked(deff=deff, share=share, kish_loss=kish_loss)
    return returned(loss + part * (effect - loss))


def segregated_deff(deff: ArrayLike, *, k: ArrayLike = 1) -> Numbers:
    """For a class of whole PSUs: 1 + k (deff − 1)."""
    effect, factor = checked(deff=deff, k=k)
    return returned(1 + factor * (effect - 1))


def fit_k(known: ArrayLike, other: ArrayLike) -> float:
    """The k that carries the mean of some variables' `known` deffs to the mean of their deffs in an `other` class.

    >>> round(fit_k(3.545, 2.670), 3)
    0.656
    """
    before, after = checked(known=known, other=other)
    return _ratio_of_means(before - 1, after - 1, "The known deffs average 1 or less, so no k carries them.")


def fit_lambda(known: ArrayLike, other: ArrayLike) -> float:
    """The λ that carries the mean of some variables' `known` rohs to the mean of their rohs in an `other` class."""
    before, after = checked(known=known, other=other)
    return _ratio_of_means(before, after, "The known rohs average 0 or less, so no λ carries them.")


def _ratio_of_means(before: Numbers, after: Numbers, refusal: str) -> float:
    both = ~np.isnan(before + after)
    if not (total := np.sum(before, where=both)) > 0:
        raise HalfsampleError(refusal)
    return float(np.sum(after, where=both) / total)


class Bounds(NamedTuple):
    """The bounds on a variance that `difference_variance` gives: a named tuple of `lower`, `midpoint` and `upper`."""

    lower: Numbers
    midpoint: Numbers
    upper: Numbers


def difference_variance(
    deff: ArrayLike, n: ArrayLike, n_a: ArrayLike, n_b: ArrayLike, *, sd: ArrayLike = 1, kish_loss: ArrayLike = 1
) -> Bounds:
    """The variance of the difference between the means of two disjoint cross-classes, of `n_a` and `n_b` rows.

    `deff` and `n` are those of the whole sample. The lower bound has no effect of clustering, and the upper one no
    covariance between the two means. They change places if deff is below L.

    >>> difference_variance(2, 1000, 200, 200, sd=10)
    Bounds(lower=1.0, midpoint=1.1, upper=1.2)
    """
    effect, rows, a, b, spread, loss = checked(deff=deff, n=n, n_a=n_a, n_b=n_b, sd=sd, kish_loss=kish_loss)
    if (a + b > rows * (1 + 1e-12)).any():
        raise HalfsampleError("The two classes share no row, so their sizes cannot add up to more than n.")
    size = a * b / (a + b)
    ends = np.sort([spread**2 / size * (loss + step * size / rows * (effect - loss)) for step in range(3)], axis=0)
    return Bounds(*map(returned, ends))


def stratified_deff(delta: ArrayLike, deff: ArrayLike) -> float:
    """The model of Park, Chen and Rust: Σ δ deff over the strata."""
    shares, effects = checked(delta=delta, deff=deff)
    return float(np.sum(shares * effects))


def standard_error(sd: ArrayLike, n: ArrayLike, deff: ArrayLike) -> Numbers:
    """sd √(deff / n). The effective size is n / deff."""
    spread, rows, effect = checked(sd=sd, n=n, deff=deff)
    return returned(spread * np.sqrt(effect / rows))


def sample_size(sd: ArrayLike, se: ArrayLike, deff: ArrayLike) -> Numbers:
    """The rows that give a mean the standard error `se`, rounded up.

    >>> sample_size(0.5, 0.01, 1.5)
    3750.0
    """
    spread, target, effect = checked(sd=sd, se=se, deff=deff)
    return returned(np.ceil(effect * (spread / target) ** 2 * (1 - 1e-12)))


def best_cluster_size(roh: ArrayLike, *, psu_cost: ArrayLike, row_cost: ArrayLike) -> Numbers:
    """The rows per PSU that give the least variance for the money: √(psu_cost / row_cost × (1 − roh) / roh).

    It is at least 1, and infinite where roh is 0 or less, as larger clusters then cost no precision.

    >>> best_cluster_size(0.02, psu_cost=400, row_cost=25)
    28.0
    """
    rate, psu, row = checked(roh=roh, psu_cost=psu_cost, row_cost=row_cost)
    with np.errstate(divide="ignore"):
        return returned(np.sqrt(np.maximum(psu / row * (1 - rate) / np.where(rate <= 0, 0, rate), 1)))
