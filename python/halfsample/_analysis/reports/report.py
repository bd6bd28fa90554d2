"""The public class of the sampling-error report. Each method calls the module that does its work."""

import os
from datetime import MAXYEAR, MINYEAR, date
from numbers import Integral

import polars as pl

from halfsample._analysis.planning.variance_function import VarianceFunction
from halfsample._analysis.reports import pages, plans, portability, portability_check, summaries, workbook
from halfsample._analysis.reports.cells import Cells
from halfsample._base.checks import check_text
from halfsample._base.saving import as_path, replacing, write_page, write_table

# The most estimates that a report shows in a terminal or a notebook.
_MAX_SHOWN = 120
_DEFAULT_TITLE = "Sampling errors"


class SamplingErrors:
    """What `Design.sampling_errors` returns. It prints in a terminal and in a notebook, and holds no rows of data."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    @property
    def notes(self) -> tuple[str, ...]:
        """The reasons for null or doubtful numbers."""
        return self._cells.notes

    def to_polars(self) -> pl.DataFrame:
        """The table, with null for a number that does not exist.

        With `by`, the whole sample comes last: its labels are null, and the column `overall` is true.
        """
        return self._cells.prepend_labels(self._cells.frame.select(self._cells.columns))

    def summary(self, *, over: summaries.SummaryOver = "group") -> pl.DataFrame:
        """The whole sample's mean deff, deft and roh, and the mean roh of its subclasses, by group or by variable."""
        return summaries.summary(self._cells, over)

    def factors(self, *, over: summaries.FactorsOver = "class_type") -> pl.DataFrame:
        """The k that carries deff − 1 and the λ that carries roh, for each group and each class or type of class."""
        return summaries.factors(self._cells, over)

    def carry(
        self,
        source: str,
        *,
        n: float,
        class_type: portability.ClassType = "cross-class",
        sd: float | None = None,
        proportion: float | None = None,
        cluster_size: float | None = None,
        k: float | None = None,
        lambda_: float | None = None,
    ) -> pl.DataFrame:
        """The standard error of a mean that was not computed, by each route from the whole sample's figures.

        Args:
            source: A variable of the report, or a group of variables like the new one.
            n: The rows of the new statistic.
            sd: Its standard deviation between rows. Default: that of the variable `source`.
            proportion: Its value, if it is a proportion, in place of `sd`.
            cluster_size: Its rows per PSU. Default: n over all the PSUs, or the sample's own if it is segregated.
            k: The factor of the route by deff. Default: as `factors` gives it, or else 1.
            lambda_: The factor of the route by roh. Default: as `factors` gives it, or else 1.2 for a cross-class.
        """
        return portability.carry(self._cells, source, n, class_type, sd, proportion, cluster_size, k, lambda_)

    def carry_difference(
        self, source: str, *, n_a: float, n_b: float, sd: float | None = None, proportion: float | None = None
    ) -> pl.DataFrame:
        """Bounds on the standard error of the difference between two disjoint cross-classes, and their midpoint."""
        return portability.carry_difference(self._cells, source, n_a, n_b, sd, proportion)

    def check_portability(self) -> pl.DataFrame:
        """How near each route comes to the computed standard errors, as each class or variable is left out in turn."""
        return portability_check.check_portability(self._cells)

    def variance_function(self, *, group: str | None = None) -> VarianceFunction:
        """A generalized variance function, fitted to the report's proportions or those of one group."""
        return plans.variance_function(self._cells, group)

    def plan(
        self, *, n: float | None = None, psus: float | None = None, cluster_size: float | None = None
    ) -> pl.DataFrame:
        """Every estimate's precision in a sample of another size. Give one or two of the whole sample's figures."""
        return plans.plan(self._cells, n, psus, cluster_size)

    def sample_size(
        self,
        *,
        se: float | None = None,
        rse: float | None = None,
        margin: float | None = None,
        cluster_size: float | None = None,
    ) -> pl.DataFrame:
        """The sample that gives each estimate a standard error, a relative one, or an interval of ± `margin`."""
        return plans.sample_size(self._cells, se, rse, margin, cluster_size)

    def best_cluster_size(self, *, psu_cost: float, row_cost: float, budget: float | None = None) -> pl.DataFrame:
        """For each variable, the rows per PSU that give the least variance for the money, and what `budget` buys."""
        return plans.best_cluster_size(self._cells, psu_cost, row_cost, budget)

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `to_polars`."""
        write_table(self.to_polars(), path, (".csv",))

    def write_excel(self, path: str | os.PathLike[str], *, title: str = _DEFAULT_TITLE) -> None:
        """Write a workbook of the table, the summaries and the notes."""
        text = _checked_title(title)
        with replacing(as_path(path, (".xlsx",))) as (temporary,):
            workbook.write(temporary, self._cells, self.to_polars(), text)

    def write_html(self, path: str | os.PathLike[str], *, title: str = _DEFAULT_TITLE) -> None:
        """Write an appendix that is fit to publish, as one page that needs no other file."""
        write_page(pages.appendix(self._cells, _checked_title(title)), path)

    def __repr__(self) -> str:
        return pages.text(self._cells, _MAX_SHOWN)

    def _repr_html_(self) -> str:
        return pages.notebook(self._cells, _MAX_SHOWN)


def _checked_title(title: object) -> str:
    """A year, a date or a file's path will do as a title too."""
    if title is None:
        return _DEFAULT_TITLE
    is_year = isinstance(title, Integral) and MINYEAR <= int(title) <= MAXYEAR and not isinstance(title, bool)
    if not (is_year or isinstance(title, date | os.PathLike)):
        check_text("title", title)
    return str(title)
