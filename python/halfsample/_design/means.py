"""The methods of a design that estimate totals and functions of them."""

from collections.abc import Sequence

import polars as pl

from halfsample._analysis.statistics import custom, means
from halfsample._analysis.statistics.crosstab import Crosstab, TwoWayTable
from halfsample._analysis.statistics.custom import WeightsFunction
from halfsample._base.types import Deff, Interval, ProportionInterval, Variable, Variables
from halfsample._design.base import Base, estimating
from halfsample._inference.imputation.pooling import pool
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.results.request import Options
from halfsample._inference.results.result import Result
from halfsample._weighting.margins import ControlTotals


class MeanMethods(Base):
    __slots__ = ()

    @estimating
    def mean(
        self,
        variables: Variables,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
        deff: Deff = False,
        standardize: ControlTotals | None = None,
    ) -> Result:
        """Weighted means, each over the rows in which its variable is not missing.

        Args:
            by: The columns whose labels split the rows into domains. Null is a label too.
            where: A condition that the rows must meet: a Boolean column, an expression, or a text such as "age >= 18".
            confidence: The level of the intervals.
            interval: How their limits are found. `"percentile"` needs a bootstrap.
            deff: Whether to add the design effect, against simple random sampling with replacement or without.
            standardize: A standard population, such as `{"age": {"young": 60, "old": 40}}`, or a table as in
                `calibrate`. The estimate is then the mean of the classes' estimates, weighted by their sizes there.
        """
        options = Options(by, where, Intervals(interval, confidence), deff)
        return self._result(options, means.mean, variables, standardize)

    @estimating
    def total(
        self,
        variables: Variables,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
        deff: Deff = False,
    ) -> Result:
        """Weighted totals. The options are those of `mean`."""
        options = Options(by, where, Intervals(interval, confidence), deff)
        return self._result(options, means.total, variables)

    @estimating
    def ratio(
        self,
        numerator: Variables,
        denominator: Variables,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
        deff: Deff = False,
        standardize: ControlTotals | None = None,
    ) -> Result:
        """The ratio of each numerator's total to each denominator's, over the rows that have both."""
        options = Options(by, where, Intervals(interval, confidence), deff)
        return self._result(options, means.ratio, numerator, denominator, standardize)

    @estimating
    def proportion(
        self,
        variables: Variables,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: ProportionInterval = "logit",
        deff: Deff = False,
        standardize: ControlTotals | None = None,
    ) -> Result:
        """The share of each level of each variable, from 0 to 1. The options are those of `mean`."""
        intervals = Intervals(interval, confidence, proportions=True)
        options = Options(by, where, intervals, deff)
        return self._result(options, means.proportion, variables, standardize)

    @estimating
    def crosstab(
        self,
        rows: Variable,
        columns: Variable,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: ProportionInterval = "logit",
        deff: Deff = False,
    ) -> Crosstab:
        """The shares of the cells of a table. The result also has `row_shares`, `column_shares` and `tests`."""
        intervals = Intervals(interval, confidence, proportions=True)
        options = Options(by, where, intervals, deff)
        return Crosstab(self._requested(options, TwoWayTable, rows, columns), intervals)

    @estimating
    def t_test(
        self,
        variables: Variables,
        *,
        between: Variable,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """The difference in mean between each two labels of `between`, the later less the earlier, with its test."""
        options = Options(by, where, Intervals(interval, confidence))
        options.check(self._method)
        differences = self._in_each_imputation(where, means.t_test, options, variables, between)
        return Result(pool(differences), options.intervals, null=0)

    @estimating
    def statistic_of_totals(
        self,
        statistics: pl.Expr | Sequence[pl.Expr],
        *,
        totals: Variables | None = None,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """Any function of weighted totals, over the rows that have all its variables.

        Args:
            statistics: Expressions in which each column stands for its total, as in `pl.col("y") / pl.col("x")`.
            totals: More columns to take totals of, as expressions with an alias.
        """
        options = Options(by, where, Intervals(interval, confidence))
        return self._result(options, custom.of_totals, statistics, totals)

    @estimating
    def statistic_of_weights(
        self,
        function: WeightsFunction,
        *,
        by: Variables | None = None,
        where: Variable | None = None,
        confidence: float = 0.95,
        interval: Interval = "t",
    ) -> Result:
        """Any function of the data and the weights. It needs replicates, and is called for each with each domain.

        Args:
            function: Takes a domain's rows as a polars frame, and their weights as a numpy array. Gives a number,
                or a list or dict of numbers.
        """
        options = Options(by, where, Intervals(interval, confidence))
        return self._result(options, custom.of_weights, function)
