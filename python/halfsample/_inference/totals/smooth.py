"""What the variance methods ask of a statistic that is a smooth function of weighted totals."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from halfsample._base.types import Codes, Floats, Mask
from halfsample._inference.totals.table import RowTerms, UnitTotals


class SmoothStatistic(ABC):
    """A few estimates in every domain, each a differentiable function of that domain's totals.

    Whatever has a value for each row belongs in `rows`, so that a result can keep the function without the data.
    """

    # Whether the estimates stay the same when all the weights of a domain are multiplied by one number.
    scale_free = True
    # What to tell the user of an estimate that does not exist although its domain has rows.
    why_undefined = "The denominator is 0, so there is no estimate"
    # An estimate from fewer rows than this does not exist.
    least_rows = 1

    # What to add up. The weighted terms come first, and the terms that count rows follow.
    rows: RowTerms
    weighted_terms: int
    # For each estimate, the term that counts its rows.
    count_terms: Codes
    # The slots in each domain. A share has one for each level of its variable, and most statistics have one in all.
    levels: int = 1
    # A statistic of centred values gives its estimates less this, which is a number or domains × estimates.
    offset: Floats | float = 0.0
    # The totals of `rows` by sampled unit, if the caller has added them up already.
    table: UnitTotals | None = None

    @abstractmethod
    def evaluate(self, totals: Floats) -> Floats:
        """From totals as domains × levels × terms × replicates to a new array of domains × estimates × replicates."""

    @abstractmethod
    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        """The derivatives of the estimates by the totals, at totals of domains × levels × terms.

        An estimate depends on only a few totals. The first array names those, as estimates × totals, each by the
        number level × terms + term. The second has the derivatives by them, as domains × estimates × totals.
        """

    def element_variances(self, weight: pl.Series, totals: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        """What a design effect needs of each estimate: S², and the sum of the weights of its rows.

        S² is the weighted variance between the rows of the estimate's linearized variable, scaled so that a simple
        random sample of n would have the variance S² / (n − 1). It is NaN for a statistic with no design effect.
        """
        return np.full(estimates.shape, np.nan), np.full(estimates.shape, np.nan)

    def centered(self, estimates: Floats, which: Mask) -> "SmoothStatistic | None":
        """The same statistic of the values less their `estimates`, for those in `which`, or None if there is none.

        Values near 1e9 with a spread of 1 lose the digits of their variance unless they are centred first.
        """
        return None

    def without_rows(self) -> Self:
        """A copy that can still be evaluated and differentiated at any totals, but holds none of the data."""
        function = copy.copy(self)
        function.rows = self.rows.emptied()
        function.table = None
        return function


@dataclass(frozen=True)
class Tabulated:
    """A statistic with its totals by sampled unit."""

    statistic: SmoothStatistic
    table: UnitTotals

    @property
    def totals(self) -> Floats:
        """The full sample's totals, as domains × levels × terms."""
        return self.table.totals.reshape(-1, self.statistic.levels, len(self.statistic.rows.terms))

    def estimates(self) -> Floats:
        """Domains × estimates, without the statistic's offset."""
        return self.evaluate(self.totals[..., None])[..., 0]

    def evaluate(self, totals: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.statistic.evaluate(totals)

    def slots(self, domains: slice) -> slice:
        """The slots of a run of domains."""
        return slice(domains.start * self.statistic.levels, domains.stop * self.statistic.levels)

    def without_rows(self) -> "Tabulated":
        return Tabulated(self.statistic.without_rows(), self.table)
