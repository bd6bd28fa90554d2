"""The methods of a design that estimate quantiles, dispersion, association, inequality and poverty."""

from halfsample._analysis.statistics import moments_calls, order
from halfsample._analysis.statistics.moments import correlation, covariance
from halfsample._analysis.statistics.order import Orders, QuantileInterval
from halfsample._analysis.statistics.ordered import Rule
from halfsample._analysis.statistics.poverty import Gap
from halfsample._base.checks import check_choice
from halfsample._base.types import Interval, ProportionInterval, Variable, Variables
from halfsample._design.base import Base
from halfsample._design.pooling import pooled
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.results.request import Request
from halfsample._inference.results.result import Result


class DistributionMethods(Base):
    __slots__ = ()

    @pooled()
    def quantile(
        self,
        variables: Variables,
        p: Orders = 0.5,
        *,
        rule: Rule = "inverse_cdf",
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: QuantileInterval | None = None,
    ) -> Result:
        """Weighted quantiles of the orders `p`, which lie from 0 to 1.

        Args:
            rule: `"inverse_cdf"` is the least x with F(x) ≥ p. `"averaged"` goes halfway to the next value where
                F(x) = p, and `"hf4"` to `"hf9"` interpolate as Hyndman and Fan (1996) number the ways.
            interval: Any but `"woodruff"` works out the quantile in each replicate. Default: `"t"` for the bootstrap,
                BRR and successive differences, and else `"woodruff"`.
        """
        intervals = Intervals(order.quantile_interval(self._method, interval), confidence, quantiles=True)
        return order.quantile(Request(self._sample, self._method, by, where, intervals), variables, p, rule)

    @pooled()
    def variance(
        self,
        variables: Variables,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """The variance of each variable in the population, with the factor n / (n − 1)."""
        request = Request(self._sample, self._method, by, where, Intervals(interval, confidence))
        return moments_calls.spread(request, variables, root=False)

    @pooled()
    def standard_deviation(
        self,
        variables: Variables,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """The root of `variance`."""
        request = Request(self._sample, self._method, by, where, Intervals(interval, confidence))
        return moments_calls.spread(request, variables, root=True)

    @pooled()
    def covariance(
        self,
        variables: Variables,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """The covariance of each two variables, over the rows that have both."""
        request = Request(self._sample, self._method, by, where, Intervals(interval, confidence))
        return moments_calls.of_pairs(request, variables, None, covariance)

    @pooled()
    def correlation(
        self,
        variables: Variables,
        *,
        given: Variables | None = None,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """Pearson's correlation of each two variables, or with `given` their partial correlation."""
        request = Request(self._sample, self._method, by, where, Intervals(interval, confidence))
        return moments_calls.of_pairs(request, variables, given, correlation)

    @pooled()
    def multiple_correlation(
        self,
        variables: Variables,
        predictors: Variables,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """The correlation of each variable with its linear regression on `predictors`."""
        request = Request(self._sample, self._method, by, where, Intervals(interval, confidence))
        return moments_calls.multiple_correlation(request, variables, predictors)

    @pooled()
    def gini(
        self,
        variables: Variables,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """The Gini coefficient, from 0 to 1."""
        request = Request(self._sample, self._method, by, where, Intervals(interval, confidence))
        return order.gini(request, variables)

    @pooled()
    def quantile_shares(
        self,
        variables: Variables,
        p: Orders = (0.2, 0.4, 0.6, 0.8),
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """The share of the total in each group that the domain's quantiles of the orders `p` mark off."""
        request = Request(self._sample, self._method, by, where, Intervals(interval, confidence))
        return order.quantile_shares(request, variables, p)

    @pooled()
    def quintile_share_ratio(
        self,
        variables: Variables,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """The total above the fourth quintile, over the total up to the first (S80/S20)."""
        request = Request(self._sample, self._method, by, where, Intervals(interval, confidence))
        return order.quintile_share_ratio(request, variables)

    @pooled()
    def poverty_rate(
        self,
        variables: Variables,
        *,
        line: float | None = None,
        share_of_median: float | None = None,
        population: Variable | None = None,
        rule: Rule = "inverse_cdf",
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: ProportionInterval = "logit",
    ) -> Result:
        """The share of the population below a poverty line.

        Args:
            line: A fixed line. Without it the line is a share of the median, estimated again in each replicate.
            share_of_median: That share. Default: 0.6.
            population: The condition for the rows whose median it is. Default: all, whatever `by`, `where` and
                `subset` say.
            rule: How the median is found, as in `quantile`.
        """
        intervals = Intervals(interval, confidence, proportions=True)
        request = Request(self._sample, self._method, by, where, intervals)
        return order.poverty(request, variables, None, line, share_of_median, population, rule)

    @pooled()
    def poverty_gap(
        self,
        variables: Variables,
        *,
        kind: Gap = "mean",
        line: float | None = None,
        share_of_median: float | None = None,
        population: Variable | None = None,
        rule: Rule = "inverse_cdf",
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """The shortfall from a poverty line, as a share of the line. The line is set as in `poverty_rate`.

        Args:
            kind: `"mean"` averages it over all, with 0 for those not poor. `"median"` is its median among the poor.
        """
        check_choice("kind", kind, Gap)
        request = Request(self._sample, self._method, by, where, Intervals(interval, confidence))
        return order.poverty(request, variables, kind, line, share_of_median, population, rule)
