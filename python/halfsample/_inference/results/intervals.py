"""Confidence intervals and p-values."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from halfsample._base.checks import check_choice, real_number
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.messages import Message
from halfsample._base.types import Floats, Interval, ProportionInterval
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.variance.spread import VarianceFormula

# A rank such as 1000 × 0.025 may come out a little above the whole number, and must not be rounded up from it.
_RANK_ROUNDING = 1e-6
_NAMED_AFTER_AUTHORS = {"wilson": "Wilson", "korn_graubard": "Korn-Graubard", "woodruff": "Woodruff"}


def t_quantile(df: Floats, probability: float) -> Floats:
    """The quantile of Student's t for each df, or NaN where df is 0."""
    from scipy.special import stdtrit

    distinct, places = np.unique(df, return_inverse=True)
    return np.asarray(stdtrit(np.where(distinct > 0, distinct, np.nan), probability), np.float64)[places]


def two_sided_p(statistic: Floats, df: Floats) -> Floats:
    from scipy.special import stdtr

    return 2 * stdtr(np.where(df > 0, df, np.nan), -np.abs(statistic))


def f_test_p(statistic: float, df1: float, df2: float) -> float:
    from scipy.special import chdtrc, fdtrc

    if math.isinf(df2):
        return float(chdtrc(df1, df1 * statistic))
    return float(fdtrc(df1, df2, statistic)) if df2 > 0 else math.nan


@dataclass(frozen=True)
class Intervals:
    """How the limits of a result are found."""

    kind: ProportionInterval | Literal["woodruff"]
    confidence: float
    # Whether the estimates are proportions, which have more kinds of interval, and limits within [0, 1].
    proportions: bool = False
    # Whether they are quantiles, whose kind is checked against choices of their own.
    quantiles: bool = False

    def __str__(self) -> str:
        return f"{100 * self.confidence:g}% {_NAMED_AFTER_AUTHORS.get(self.kind, self.kind)} intervals"

    @property
    def tail(self) -> float:
        """The probability beyond each limit."""
        return (1 - self.confidence) / 2

    def check(self, formula: VarianceFormula) -> None:
        if not self.quantiles:
            check_choice("interval", self.kind, ProportionInterval if self.proportions else Interval)
        real_number("confidence", self.confidence, 0, 1)
        if self.kind != "percentile":
            return
        if formula.dispersion is None:
            raise HalfsampleError("A percentile interval needs bootstrap replicates.")
        least = math.ceil(1 / self.tail - _RANK_ROUNDING)
        if formula.replicate_count < least:
            raise HalfsampleError(
                f"This percentile interval needs {least:,} replicates, and there are {formula.replicate_count:,}."
            )
        if not math.isclose(formula.dispersion, 1):
            warn(
                f"These replicates have {formula.dispersion:.3g} times the estimate's variance, "
                f"so their percentile interval is too {'narrow' if formula.dispersion < 1 else 'wide'}."
            )

    def limits(self, estimates: Estimates) -> tuple[Floats, Floats]:
        """The lower and the upper limits. They are NaN where there is no standard error or no degree of freedom."""
        if estimates.limits is not None:
            return estimates.limits[0], estimates.limits[1]
        with np.errstate(all="ignore"):
            limits = self._unbounded_limits(estimates)
            if self.proportions:
                # At 0 and 1 the standard error is 0, and only Korn and Graubard's interval has a width.
                at_an_end = (estimates.estimate <= 0) | (estimates.estimate >= 1)
                if at_an_end.any():
                    limits = np.where(at_an_end, self._korn_graubard(estimates), limits)
                limits = np.clip(limits, 0, 1)
        lower, upper = np.where(np.isnan(estimates.se) | (estimates.df == 0), np.nan, limits)
        return lower, upper

    def reference_df(self, df: Floats) -> Floats:
        """The df of the t distribution that intervals and tests refer to. The normal one has infinitely many."""
        return np.where(df > 0, np.inf, 0) if self.kind == "normal" else df

    def _unbounded_limits(self, estimates: Estimates) -> Floats:
        """The lower and the upper limits, as two rows."""
        if self.kind == "percentile":
            return self._percentile(estimates)
        if self.kind == "korn_graubard":
            return self._korn_graubard(estimates)
        p = estimates.estimate
        t = t_quantile(self.reference_df(estimates.df), 1 - self.tail)
        margins = np.array([[-1.0], [1.0]]) * t * estimates.se
        if self.kind == "logit":
            # logit(p) ± t se / (p (1 − p)), carried back to the scale of p.
            return 1 / (1 + (1 - p) / p * np.exp(-margins / (p * (1 - p))))
        if self.kind == "wilson":
            # Wilson's (1927) limits, for the effective sample size p (1 − p) / se².
            t_squared_over_n = margins**2 / (p * (1 - p))
            half_widths = np.copysign(np.sqrt(margins**2 + t_squared_over_n**2 / 4), margins)
            return (p + t_squared_over_n / 2 + half_widths) / (1 + t_squared_over_n)
        return p + margins

    def _korn_graubard(self, estimates: Estimates) -> Floats:
        """The limits of Clopper and Pearson, for an effective sample size (Korn and Graubard 1998).

        That is p (1 − p) / se², reduced for the design's few df, and at most n (Parker and others 2017).
        """
        from scipy.special import betaincinv

        p = np.clip(estimates.estimate, 0, 1)
        n = estimates.extras["n"]
        df_adjustment = (t_quantile(n - 1, self.tail) / t_quantile(estimates.df, self.tail)) ** 2
        effective_n = np.where((p == 0) | (p == 1), n, np.minimum(n, p * (1 - p) / estimates.se**2 * df_adjustment))
        successes, failures = effective_n * p, effective_n * (1 - p)
        lower = np.where(p == 0, 0, betaincinv(successes, failures + 1, self.tail))
        upper = np.where(p == 1, 1, betaincinv(successes + 1, failures, 1 - self.tail))
        return np.stack([lower, upper])

    def _percentile(self, estimates: Estimates) -> Floats:
        """The Rα/2-th and the R(1 − α/2)-th of the R replicates that have the estimate, in sorted order."""
        if estimates.pooling:
            raise HalfsampleError(
                Message(
                    "A percentile interval would leave out the variance between the imputations. Use {interval='t'}."
                )
            )
        limits = np.empty((2, len(estimates.estimate)))
        for places, differences in estimates.spread.blocks():
            exists = np.isfinite(differences)
            ordered = np.sort(np.where(exists, differences, np.nan), axis=1)
            ranks = np.ceil(np.outer(exists.sum(axis=1), [self.tail, 1 - self.tail]) - _RANK_ROUNDING).astype(np.intp)
            limits[:, places] = np.take_along_axis(ordered, np.maximum(ranks - 1, 0), axis=1).T
        return estimates.estimate + limits
