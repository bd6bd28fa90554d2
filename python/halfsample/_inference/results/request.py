"""One call for estimates: its options, its domains, and the labels of its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from halfsample._base.checks import must_be
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.types import Deff, Indices, Variable, Variables
from halfsample._data.batches.streaming import load_all
from halfsample._data.expressions.safe import Use
from halfsample._data.rows.columns import numbers, select_all, select_described
from halfsample._data.rows.evaluation import columns_needed
from halfsample._data.rows.frame import Frame, as_file_frame, categories_of, row_count
from halfsample._data.rows.groups import group, in_category_order
from halfsample._data.rows.naming import headings_of
from halfsample._inference.engine.estimates import Estimates, join
from halfsample._inference.engine.labelled import Absent, Caption, LabelledEstimates
from halfsample._inference.engine.run import Statistic, estimate
from halfsample._inference.imputation.completed import has_read_imputed_values, is_later_imputation
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.results.labels import RESERVED, unreserved
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import VarianceMethod

# About how many numbers one row of a result takes.
_VALUES_PER_ESTIMATE = 16

# `select_described`, or `select_all` where the columns must keep polars' names.
Selecting = Callable[[Frame, Variables, str, Use], list[pl.Series]]


@dataclass(frozen=True)
class Options:
    """The options that all the estimators share."""

    by: Variables | None
    where: Variable | None
    intervals: Intervals
    deff: Deff = False

    def check(self, method: VarianceMethod) -> None:
        self.intervals.check(method)
        if not isinstance(self.deff, bool | str) or self.deff not in (True, False, "without_replacement"):
            raise must_be("deff", "True, False or 'without_replacement'", repr(self.deff))


class Request:
    """An estimator's view of the design, in one imputation if there are several. `where` is already in its subset."""

    def __init__(self, sample: Sample, method: VarianceMethod, options: Options) -> None:
        self.sample = sample
        self.method = method
        self.intervals = options.intervals
        self.deff = options.deff
        keys = select_all(sample.frame, options.by, "by")
        domains = group(keys, row_count(sample.frame), sample.chosen_rows())
        self.domains = in_category_order(domains, categories_of(sample.frame))
        self._by_headings = headings_of(sample.frame, options.by, keys)
        if not len(self.domains):
            if has_read_imputed_values(sample):
                warn("No row meets the condition in one of the imputations.")
            elif not is_later_imputation(sample):
                warn("No row meets the condition, so the result is empty.")

    def loaded(self, variables: Variables = ()) -> Self:
        """The request with its rows in memory, for a statistic that needs them all. The same pass reads `variables`."""
        frame = as_file_frame(self.sample.frame)
        request, _ = load_all((self, frame.fetch(columns_needed(frame, [variables]))))
        return request

    def columns(
        self,
        variables: Variables,
        role: str = "variables",
        selecting: Selecting = select_described,
        use: Use = "labels",
    ) -> list[pl.Series]:
        columns = selecting(self.sample.frame, variables, role, use)
        if not columns:
            raise HalfsampleError(f"{role} names no column.")
        return columns

    def numbers(
        self, variables: Variables, role: str = "variables", selecting: Selecting = select_described
    ) -> list[pl.Series]:
        return [numbers(column, "A variable") for column in self.columns(variables, role, selecting, "numbers")]

    def estimate(self, statistic: Statistic) -> Estimates:
        return estimate(self.sample, self.method, statistic, self.domains, self.deff)

    def in_every_domain(
        self,
        parts: Sequence[Statistic | Estimates],
        labels: Sequence[pl.Series],
        caption: Caption = (),
        absent: Absent = "undefined",
    ) -> LabelledEstimates:
        """Estimate some statistics that have the same estimates in every domain. `labels` name those of one domain."""
        domain_count = len(self.domains)
        check_size("The result", domain_count * len(labels[0]), _VALUES_PER_ESTIMATE, FEWER_DOMAINS, copies=2)
        estimated = [part if isinstance(part, Estimates) else self.estimate(part) for part in parts]
        domains, label_places = [], []
        first_label = 0
        for part in estimated:
            width = len(part.estimate) // max(domain_count, 1)
            domains.append(np.repeat(np.arange(domain_count), width))
            label_places.append(np.tile(np.arange(first_label, first_label + width), domain_count))
            first_label += width
        all_labels = [label.gather(np.concatenate(label_places)) for label in labels]
        return self.by_domain(estimated, np.concatenate(domains), all_labels, caption, absent)

    def by_domain(
        self,
        parts: Sequence[Estimates],
        domains: Indices,
        labels: Sequence[pl.Series],
        caption: Caption = (),
        absent: Absent = "undefined",
    ) -> LabelledEstimates:
        """List any estimates domain by domain. A domain may have any number of them, or none.

        `domains` and `labels` have an entry for each estimate of the first part, then of the second, and so on.
        """
        if len(parts) == 1 and (np.diff(domains) >= 0).all():
            table, estimates = self.label_table(domains, labels), parts[0]
        else:
            order = np.argsort(domains, kind="stable")
            table = self.label_table(domains[order], [label.gather(order) for label in labels])
            estimates = join(parts, order)
        return LabelledEstimates(table, estimates, caption, absent, self.headings(table))

    def headings(self, table: pl.DataFrame, of_more_keys: Sequence[str] = ()) -> dict[str, str]:
        """The headings of those columns of a `label_table` whose names would not tell the reader what they are."""
        pairs = zip(table.columns, [*self._by_headings, *of_more_keys], strict=False)
        return {name: heading for name, heading in pairs if name != heading and heading not in RESERVED}

    def label_table(
        self, domains: Indices, labels: Sequence[pl.Series] = (), keys: Sequence[pl.Series] = ()
    ) -> pl.DataFrame:
        """The labels of each estimate's domain, then more `keys` that bear the user's names, then our own `labels`."""
        domain_keys = [key.gather(domains) for key in self.domains.labels()]
        return pl.DataFrame([*unreserved([*domain_keys, *keys], RESERVED), *labels])


def variable_labels(columns: Sequence[pl.Series], each: int = 1) -> pl.Series:
    """The result's column `variable`, for `each` estimates of every column."""
    return pl.Series("variable", [column.name for column in columns for _ in range(each)])
