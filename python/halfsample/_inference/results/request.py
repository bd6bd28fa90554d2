"""One call for estimates: its domains and options, and the labels of its result."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.types import Deff, Variable, Variables
from halfsample._data.rows.columns import numbers, select_all
from halfsample._data.rows.frame import row_count
from halfsample._data.rows.groups import group
from halfsample._data.rows.streaming import load_all
from halfsample._inference.engine.direct import RowStatistic
from halfsample._inference.engine.estimates import Estimates, interleave
from halfsample._inference.engine.run import estimate
from halfsample._inference.imputation.completed import is_one_imputation
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.results.labels import RESERVED, unreserved
from halfsample._inference.results.result import Result
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.variance.method import VarianceMethod


class Request:
    def __init__(
        self,
        sample: Sample,
        method: VarianceMethod,
        by: Variables | None,
        where: Variable | None,
        intervals: Intervals,
        deff: Deff = False,
    ) -> None:
        intervals.check(method)
        if not isinstance(deff, bool | str) or deff not in (True, False, "without_replacement"):
            raise HalfsampleError(f"deff must be True, False or 'without_replacement', not {deff!r}.")
        self.sample, self.method, self.intervals, self.deff = sample, method, intervals, deff
        self.domains = group(select_all(sample.frame, by, "by"), row_count(sample.frame), sample.rows_where(where))
        if not len(self.domains):
            ending = " in one of the imputations" if is_one_imputation(sample) else ", so the result is empty"
            warn(f"No row meets the condition{ending}.")

    def loaded(self) -> Self:
        """The request with its rows in memory, for a statistic that needs them all at once."""
        return load_all(self)

    def columns(self, variables: Variables, role: str = "variables") -> list[pl.Series]:
        if not (columns := select_all(self.sample.frame, variables, role)):
            raise HalfsampleError(f"{role} names no column.")
        return columns

    def numbers(self, variables: Variables, role: str = "variables") -> list[pl.Series]:
        return [numbers(column, "A variable") for column in self.columns(variables, role)]

    def estimate(self, statistic: SmoothStatistic | RowStatistic) -> Estimates:
        return estimate(self.sample, self.method, statistic, self.domains, self.deff)

    def result(
        self, parts: Sequence[SmoothStatistic | RowStatistic | Estimates], labels: Sequence[pl.Series], about: str = ""
    ) -> Result:
        """`labels` name the estimates of one domain, and `about` starts the caption."""
        # A row of a result takes some 16 numbers.
        check_size("The result", len(self.domains) * len(labels[0]), 16, FEWER_DOMAINS, copies=2)
        return Result(self.sample, self.labelled(labels), self.joined(parts), self.intervals, about)

    def joined(self, parts: Sequence[SmoothStatistic | RowStatistic | Estimates]) -> Estimates:
        return interleave(
            [one if isinstance(one, Estimates) else self.estimate(one) for one in parts], len(self.domains)
        )

    def labelled(self, labels: Sequence[pl.Series], keys: Sequence[pl.Series] = ()) -> pl.DataFrame:
        """The labels for every domain. `keys` come first, and have names of the user's, as the domains do."""
        count = len([*keys, *labels][0])
        domains, estimates = np.divmod(np.arange(len(self.domains) * count), count)
        named = [*(key.gather(domains) for key in self.domains.labels()), *(key.gather(estimates) for key in keys)]
        return pl.DataFrame([*unreserved(named, RESERVED), *(label.gather(estimates) for label in labels)])


def names(columns: Sequence[pl.Series], each: int = 1) -> pl.Series:
    return pl.Series("variable", [column.name for column in columns for _ in range(each)])
