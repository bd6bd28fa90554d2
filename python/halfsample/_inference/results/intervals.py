"""Confidence intervals and p-values."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from halfsample._base.checks import check_choice, real_number
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.types import Floats, Interval, ProportionInterval
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.imputation.rubin import Pooled
from halfsample._inference.variance.method import VarianceMethod


def t_quantile(df: Floats, probability: float) -> Floats:
    """NaN where df is 0."""
    from scipy.special import stdtrit

    distinct, places = np.unique(df, return_inverse=True)
    return np.asarray(stdtrit(np.where(distinct > 0, distinct, np.nan), probability), np.float64)[places]


def two_sided_p(statistic: Floats, df: Floats) -> Floats:
    from scipy.special import stdtr

    return 2 * stdtr(np.where(df > 0, df, np.nan), -np.abs(statistic))


def f_test_p(statistic: float, df1: float, df2: float) -> float:
    from scipy.special import chdtrc, fdtrc

    return float(
        chdtrc(df1, df1 * statistic) if math.isinf(df2) else fdtrc(df1, df2, statistic) if df2 > 0 else math.nan
    )


@dataclass(frozen=True)
class Intervals:
    kind: ProportionInterval | Literal["woodruff"]
    confidence: float
    proportions: bool = False
    # A quantile's kind is checked with its own choices.
    quantiles: bool = False

    @property
    def tail(self) -> float:
        return (1 - self.confidence) / 2

    def check(self, method: VarianceMethod) -> None:
        if not self.quantiles:
            check_choice("interval", self.kind, ProportionInterval if self.proportions else Interval)
        real_number("confidence", self.confidence, 0, 1)
        if self.kind != "percentile":
            return
        if method.dispersion is None:
            raise HalfsampleError("A percentile interval needs bootstrap replicates.")
        if method.replicate_count < (least := math.ceil(1 / self.tail - 1e-6)):
            raise HalfsampleError(
                f"This percentile interval needs {least:,} replicates, and there are {method.replicate_count:,}."
            )
        if not math.isclose(method.dispersion, 1):
            warn(
                f"These replicates have {method.dispersion:.3g} times the estimate's variance, "
                f"so their percentile interval is too {'narrow' if method.dispersion < 1 else 'wide'}."
            )

    def limits(self, estimates: Estimates) -> tuple[Floats, Floats]:
        """The limits are NaN where there is no standard error or no degree of freedom."""
        if estimates.limits is not None:
            return estimates.limits[0], estimates.limits[1]
        with np.errstate(all="ignore"):
            limits = self._unbounded(estimates)
            if self.proportions:
                # At 0 and 1 the standard error is 0, and only this interval has a width.
                edge = (estimates.estimate <= 0) | (estimates.estimate >= 1)
                limits = np.clip(np.where(edge, self._korn_graubard(estimates), limits) if edge.any() else limits, 0, 1)
        lower, upper = np.where(np.isnan(estimates.se) | (estimates.df == 0), np.nan, limits)
        return lower, upper

    def reference_df(self, df: Floats) -> Floats:
        """The df of the distribution that intervals and tests refer to."""
        return np.where(df > 0, np.inf, 0) if self.kind == "normal" else df

    def _unbounded(self, estimates: Estimates) -> Floats:
        """The lower and the upper limits, as two rows."""
        if self.kind == "percentile":
            return self._percentile(estimates)
        if self.kind == "korn_graubard":
            return self._korn_graubard(estimates)
        p = estimates.estimate
        reach = np.array([[-1.0], [1.0]]) * t_quantile(self.reference_df(estimates.df), 1 - self.tail) * estimates.se
        if self.kind == "logit":
            return 1 / (1 + (1 - p) / p * np.exp(-reach / (p * (1 - p))))
        if self.kind == "wilson":
            # t² over the effective sample size.
            pull = reach**2 / (p * (1 - p))
            return (p + pull / 2 + np.copysign(np.sqrt(reach**2 + pull**2 / 4), reach)) / (1 + pull)
        return p + reach

    def _korn_graubard(self, estimates: Estimates) -> Floats:
        """Clopper-Pearson limits for an effective sample size, which is at most n (Parker and others 2017)."""
        from scipy.special import betaincinv

        p, n = np.clip(estimates.estimate, 0, 1), estimates.extras["n"]
        penalty = (t_quantile(n - 1, self.tail) / t_quantile(estimates.df, self.tail)) ** 2
        size = np.where((p == 0) | (p == 1), n, np.minimum(n, p * (1 - p) / estimates.se**2 * penalty))
        lower = np.where(p == 0, 0, betaincinv(size * p, size * (1 - p) + 1, self.tail))
        upper = np.where(p == 1, 1, betaincinv(size * p + 1, size * (1 - p), 1 - self.tail))
        return np.stack([lower, upper])

    def _percentile(self, estimates: Estimates) -> Floats:
        if isinstance(estimates, Pooled):
            raise HalfsampleError(
                "A percentile interval would leave out the variance between the imputations. Use interval='t'."
            )
        limits = np.empty((2, len(estimates.estimate)))
        for places, differences in estimates.spread.blocks():
            exists = np.isfinite(differences)
            ordered = np.sort(np.where(exists, differences, np.nan), axis=1)
            ranks = np.ceil(np.outer(exists.sum(axis=1), [self.tail, 1 - self.tail]) - 1e-6).astype(np.intp)
            limits[:, places] = np.take_along_axis(ordered, np.maximum(ranks - 1, 0), axis=1).T
        return estimates.estimate + limits
