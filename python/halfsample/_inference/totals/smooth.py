"""What the variance methods ask of a statistic that is a smooth function of totals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import polars as pl

from halfsample._base.types import Codes, Floats, Mask
from halfsample._inference.totals.table import RowTerms, UnitTotals


class SmoothStatistic(ABC):
    """The same few estimates in every domain."""

    # Whether the estimates stay the same when all the weights of a domain are multiplied by one number.
    scale_free = True
    # Why an estimate may not exist although it has rows.
    undefined = "The denominator is 0, so there is no estimate"
    least_rows = 1

    rows: RowTerms
    # The slots in each domain.
    levels: int = 1
    # The estimates depend on this many of the first terms. The others count rows.
    weighted: int
    # For each estimate, the term that counts its rows.
    members: Codes
    # What is added to `evaluate`, as domains × estimates, by a statistic of centred values.
    offset: Floats | float = 0.0
    # Its totals by the units of the method's stage, if they have been added up already.
    table: UnitTotals | None = None

    @abstractmethod
    def evaluate(self, totals: Floats) -> Floats:
        """From domains × levels × terms × replicates to a new array of domains × estimates × replicates."""

    @abstractmethod
    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        """The derivatives at totals of domains × levels × terms.

        Gives the totals that each estimate depends on, as level × terms + term, and the derivatives by them,
        as domains × estimates × derivatives.
        """

    def unit_variances(self, weight: pl.Series, totals: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        """The weighted variance between rows of each estimate's linearized variable, and the sum of their weights.

        The variable is scaled so that a simple random sample of n has about 1/n of this variance. It is NaN for a
        statistic that has no design effect.
        """
        return np.full(estimates.shape, np.nan), np.full(estimates.shape, np.nan)

    def centered(self, estimates: Floats, which: Mask) -> "SmoothStatistic | None":
        """The same statistic of values less their `estimates`, if that is more exact for those in `which`."""
        return None


@dataclass(frozen=True)
class Tabulated:
    """A statistic with its table of totals by unit."""

    statistic: SmoothStatistic
    table: UnitTotals

    @property
    def totals(self) -> Floats:
        """Domains × levels × terms."""
        return self.table.totals.reshape(-1, self.statistic.levels, len(self.statistic.rows.terms))

    def estimates(self) -> Floats:
        """Domains × estimates, without the statistic's offset."""
        return self.evaluate(self.totals[..., None])[..., 0]

    def evaluate(self, totals: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.statistic.evaluate(totals)

    def slots(self, domains: slice) -> slice:
        return slice(domains.start * self.statistic.levels, domains.stop * self.statistic.levels)
