"""A variable sorted within its domains. Quantiles, inequality and poverty all rest on it."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import real_number
from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.messages import Message
from halfsample._base.types import NO_CODE, Floats, Mask, OnProgress
from halfsample._data.rows.groups import Groups
from halfsample._inference.totals.ratios import Ratios, values_by_row

Rule = Literal["inverse_cdf", "averaged", "hf4", "hf5", "hf6", "hf7", "hf8", "hf9"]
Orders = float | Sequence[float] | Floats

# The rules of Hyndman and Fan (1996), as the kernel takes them. One that steps says whether it averages where F(x) = p.
# One that interpolates has constants (a, b), which under equal weights put the k-th of n values at (k − a) / (n + b).
_KERNEL_RULES: dict[Rule, bool | tuple[float, float]] = {
    "inverse_cdf": False,
    "averaged": True,
    "hf4": (0, 0),
    "hf5": (1 / 2, 0),
    "hf6": (0, 1),
    "hf7": (1, -1),
    "hf8": (1 / 3, 1 / 3),
    "hf9": (3 / 8, 1 / 4),
}
# Equal values that hold more than this share of the weight are a heap, as answers in round numbers make.
_HEAP = 0.02


class SumsBelow(NamedTuple):
    """The first two have an entry for each limit, over the rows below it, and a last one over all the rows."""

    # Σw.
    weights: Floats
    # Σwx.
    amounts: Floats
    # ΣΣ wᵢ wⱼ max(xᵢ, xⱼ) over all the rows.
    pair_maxima: Floats


class SortedVariable:
    """Its arrays are domains × orders or limits × replicates, and its arguments are broadcast to that shape."""

    def __init__(self, column: pl.Series, domains: Groups, weight: pl.Series) -> None:
        in_domains = column.filter(domains.codes != NO_CODE) if NO_CODE in domains.codes else column
        ((_, infinite, _),) = _core.count_invalid([in_domains])
        if infinite:
            raise HalfsampleError(f"{column.name!r} has values that are infinite. Make them null or omit them.")
        self.column = column.cast(pl.Float64)
        self.domains = domains
        self.weight = weight
        self.kernel = _core.Sorted(column, domains.codes, len(domains))
        # The full sample's weights, in the form of a single replicate.
        self.full_sample = _core.Weights.main(weight)

    def quantiles(
        self, weights: _core.Weights, p: Floats, rule: Rule = "inverse_cdf", on_progress: OnProgress | None = None
    ) -> Floats:
        return self.kernel.quantiles(weights, self._broadcast(p, weights), _KERNEL_RULES[rule], on_progress)

    def sums_below(self, weights: _core.Weights, limits: Floats, on_progress: OnProgress | None = None) -> SumsBelow:
        sums = self.kernel.sums_below(weights, self._broadcast(limits, weights), on_progress)
        return SumsBelow(weights=sums[:, :-1:2], amounts=sums[:, 1::2], pair_maxima=sums[:, -1:])

    def is_heaped_at(self, points: Floats) -> Mask:
        """Whether two or more rows lie exactly at each point, and hold so much of the weight that they are a heap."""

        def at_points_and_in_all(weights: _core.Weights) -> tuple[Floats, Floats]:
            at_most = self.sums_below(weights, np.nextafter(points, np.inf)).weights
            below = self.sums_below(weights, points).weights
            return (at_most - below)[:, :-1], at_most[:, -1:]

        rows, _ = at_points_and_in_all(_core.Weights.main(self.weight.ne(0).cast(pl.UInt8)))
        weight, total_weight = at_points_and_in_all(self.full_sample)
        return (rows > 1) & (weight / total_weight > _HEAP)

    def has_negatives(self) -> Mask:
        minimum = self.quantiles(self.full_sample, np.zeros((1, 1)))[:, 0]
        return minimum < 0

    def row_counter(self, estimates_per_domain: int) -> Ratios:
        return Ratios([(self.column, None)] * estimates_per_domain, self.domains)

    def by_row(self, by_domain: Floats) -> pl.Series:
        """Gives each row the value of its domain."""
        return values_by_row(by_domain.ravel(), self.domains)

    def at_most(self, limits: Floats) -> pl.Series:
        """The indicator 1(x ≤ the limit of the row's domain), which is missing where x is."""
        return (self.column.fill_nan(None) <= self.by_row(limits)).cast(pl.Float64)

    def _broadcast(self, values: Floats, weights: _core.Weights) -> Floats:
        shape = (len(self.domains), values.shape[-2], weights.replicates)
        check_size("The domains' quantiles", shape[0] * shape[1], shape[2], FEWER_DOMAINS, copies=3)
        return np.broadcast_to(values, shape)


def checked_orders(p: Orders, ends: str) -> Floats:
    """The orders of some quantiles. `ends` says whether 0 and 1 are allowed, as the brackets of an interval do."""
    plain = p.tolist() if isinstance(p, np.ndarray) else p
    listed = list(plain) if isinstance(plain, Iterable) and not isinstance(plain, str) else [plain]
    orders = np.array([real_number("p", order, 0, 1, ends) for order in listed])
    if not 0 < len(orders) == len(set(orders)):
        raise HalfsampleError(Message("{p} must hold one or more numbers, each once."))
    return orders
