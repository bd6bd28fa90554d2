"""The methods of a design that estimate quantiles, dispersion, association, inequality and poverty."""

from halfsample._analysis.statistics import inequality, moments, poverty, quantiles
from halfsample._analysis.statistics.poverty import Gap
from halfsample._analysis.statistics.quantiles import QuantileInterval
from halfsample._analysis.statistics.sorted_variable import Orders, Rule
from halfsample._base.checks import check_choice
from halfsample._base.types import Interval, ProportionInterval, Variable, Variables
from halfsample._design.base import Base, estimating
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.results.request import Options
from halfsample._inference.results.result import Result


class DistributionMethods(Base):
    __slots__ = ()

    @estimating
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
        intervals = Intervals(quantiles.quantile_interval(self._method, interval), confidence, quantiles=True)
        return self._result(Options(by, where, intervals), quantiles.quantile, variables, p, rule)

    @estimating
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
        options = Options(by, where, Intervals(interval, confidence))
        return self._result(options, moments.variance, variables)

    @estimating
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
        options = Options(by, where, Intervals(interval, confidence))
        return self._result(options, moments.standard_deviation, variables)

    @estimating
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
        options = Options(by, where, Intervals(interval, confidence))
        return self._result(options, moments.covariance, variables)

    @estimating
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
        options = Options(by, where, Intervals(interval, confidence))
        return self._result(options, moments.correlation, variables, given)

    @estimating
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
        options = Options(by, where, Intervals(interval, confidence))
        return self._result(options, moments.multiple_correlation, variables, predictors)

    @estimating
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
        options = Options(by, where, Intervals(interval, confidence))
        return self._result(options, inequality.gini, variables)

    @estimating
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
        options = Options(by, where, Intervals(interval, confidence))
        return self._result(options, inequality.quantile_shares, variables, p)

    @estimating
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
        options = Options(by, where, Intervals(interval, confidence))
        return self._result(options, inequality.quintile_share_ratio, variables)

    @estimating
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
        options = Options(by, where, intervals)
        return self._result(options, poverty.poverty, variables, None, line, share_of_median, population, rule)

    @estimating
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
        options = Options(by, where, Intervals(interval, confidence))
        return self._result(options, poverty.poverty, variables, kind, line, share_of_median, population, rule)
