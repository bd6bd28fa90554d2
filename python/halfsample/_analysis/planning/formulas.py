"""The formulas of `halfsample.planning`: Kish's model of the design effect, and what follows from it.

In the docstrings, b is the mean number of rows in a cluster and L is Kish's loss from unequal weights. The rules that
carry a design effect to a subclass or to a difference are those of Herbst (1985, sections 2.3 and 2.4).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from halfsample._analysis.planning.numbers import Numbers, as_arrays, as_result
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message

# A result that is past a limit or a whole number by less than this share is so only through rounding.
_ROUNDING_TOLERANCE = 1e-12


def roh(deff: ArrayLike, cluster_size: ArrayLike, *, kish_loss: ArrayLike = 1) -> Numbers:
    """The rate of homogeneity, (deff / L − 1) / (b − 1). It is NaN for clusters of one row.

    >>> roh(2, 51)
    0.02
    """
    deffs, b, loss = as_arrays(deff=deff, cluster_size=cluster_size, kish_loss=kish_loss)
    return as_result((deffs / loss - 1) / np.where(b > 1, b - 1, np.nan))


def deff(roh: ArrayLike, cluster_size: ArrayLike, *, kish_loss: ArrayLike = 1) -> Numbers:
    """Kish's model, L (1 + roh (b − 1)). For another class of the sample, first multiply roh by its factor λ.

    >>> deff(0.02, 26)
    1.5
    """
    rohs, b, loss = as_arrays(roh=roh, cluster_size=cluster_size, kish_loss=kish_loss)
    return as_result(loss * (1 + rohs * (b - 1)))


def cross_class_deff(deff: ArrayLike, share: ArrayLike, *, kish_loss: ArrayLike = 1) -> Numbers:
    """For a class that has a `share` of the rows of every PSU: L (1 + share (deff / L − 1))."""
    deffs, shares, loss = as_arrays(deff=deff, share=share, kish_loss=kish_loss)
    return as_result(loss + shares * (deffs - loss))


def segregated_deff(deff: ArrayLike, *, k: ArrayLike = 1) -> Numbers:
    """For a class of whole PSUs: 1 + k (deff − 1)."""
    deffs, factor = as_arrays(deff=deff, k=k)
    return as_result(1 + factor * (deffs - 1))


def fit_k(known: ArrayLike, other: ArrayLike) -> float:
    """The k that carries the mean of some variables' `known` deffs to the mean of their deffs in an `other` class.

    >>> round(fit_k(3.545, 2.670), 3)
    0.656
    """
    known_deffs, other_deffs = as_arrays(known=known, other=other)
    return _ratio_of_means(known_deffs - 1, other_deffs - 1, "The known deffs average 1 or less, so no k carries them.")


def fit_lambda(known: ArrayLike, other: ArrayLike) -> float:
    """The λ that carries the mean of some variables' `known` rohs to the mean of their rohs in an `other` class."""
    known_rohs, other_rohs = as_arrays(known=known, other=other)
    return _ratio_of_means(known_rohs, other_rohs, "The known rohs average 0 or less, so no λ carries them.")


def _ratio_of_means(known: Numbers, other: Numbers, refusal: str) -> float:
    """mean(other) / mean(known), over the pairs that have no NaN. It is refused unless mean(known) > 0."""
    complete = ~np.isnan(known + other)
    if not np.any(complete):
        raise HalfsampleError(Message("No variable has a figure in both {known=} and {other=}."))
    known_total = np.sum(known, where=complete)
    if not known_total > 0:
        raise HalfsampleError(refusal)
    return float(np.sum(other, where=complete) / known_total)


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
    deffs, rows, rows_a, rows_b, sds, loss = as_arrays(deff=deff, n=n, n_a=n_a, n_b=n_b, sd=sd, kish_loss=kish_loss)
    if (rows_a + rows_b > rows * (1 + _ROUNDING_TOLERANCE)).any():
        raise HalfsampleError(Message("The two classes share no row, so their sizes cannot add up to more than {n}."))
    # Under simple random sampling the difference has the variance of one mean of n_d = n_a n_b / (n_a + n_b) rows.
    # Clustering adds m (n_d / n) (deff − L) to its design effect, with m = 0 and 2 for the bounds and 1 for the
    # midpoint (Herbst 2.4.17 and 2.4.18).
    n_d = rows_a * rows_b / (rows_a + rows_b)
    variances = [sds**2 / n_d * (loss + m * n_d / rows * (deffs - loss)) for m in (0, 1, 2)]
    return Bounds(*map(as_result, np.sort(variances, axis=0)))


def stratified_deff(delta: ArrayLike, deff: ArrayLike) -> float:
    """The model of Park, Chen and Rust: Σ δ deff over the strata."""
    deltas, deffs = as_arrays(delta=delta, deff=deff)
    return float(np.sum(deltas * deffs))


def standard_error(sd: ArrayLike, n: ArrayLike, deff: ArrayLike) -> Numbers:
    """sd √(deff / n). The effective size is n / deff."""
    sds, rows, deffs = as_arrays(sd=sd, n=n, deff=deff)
    return as_result(sds * np.sqrt(deffs / rows))


def sample_size(sd: ArrayLike, se: ArrayLike, deff: ArrayLike) -> Numbers:
    """The rows that give a mean the standard error `se`, rounded up.

    >>> sample_size(0.5, 0.01, 1.5)
    3750.0
    """
    sds, target_se, deffs = as_arrays(sd=sd, se=se, deff=deff)
    rows = deffs * (sds / target_se) ** 2
    # Without the tolerance, 3750.0000000001 would be rounded up to 3751.
    return as_result(np.ceil(rows * (1 - _ROUNDING_TOLERANCE)))


def best_cluster_size(roh: ArrayLike, *, psu_cost: ArrayLike, row_cost: ArrayLike) -> Numbers:
    """The rows per PSU that give the least variance for the money: √(psu_cost / row_cost × (1 − roh) / roh).

    It is at least 1, and infinite where roh is 0 or less, as larger clusters then cost no precision.

    >>> best_cluster_size(0.02, psu_cost=400, row_cost=25)
    28.0
    """
    rohs, per_psu, per_row = as_arrays(roh=roh, psu_cost=psu_cost, row_cost=row_cost)
    with np.errstate(divide="ignore"):
        squared_size = per_psu / per_row * (1 - rohs) / np.where(rohs <= 0, 0, rohs)
    return as_result(np.sqrt(np.maximum(squared_size, 1)))
