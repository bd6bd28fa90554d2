"""The finished table of a report, which the summaries, the portability models, the plans and the pages all read.

A cell is one estimate: that of one variable, in one class of one domain. A class is all the rows of the domain, a
subclass of them, or the difference between two of these.

The parent of a cell is the estimate of the same variable from which its design effect could be carried. A subclass or
a difference has its domain as its parent, and a domain has the whole sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from halfsample._base.errors import warn
from halfsample._inference.results import labels
from halfsample._inference.sample.subset import ConditionLine

# The columns that every report has, in their order.
COLUMNS = [
    "subclass",
    "variable",
    "estimate",
    "se",
    "n",
    "weighted_n",
    "se_srs",
    "sd",
    "deft",
    "roh",
    "rse",
    "lower",
    "upper",
    "cluster_size",
    "cv",
    "df",
    "psus",
    "kish_loss",
    "class_type",
    "flag",
]
# The columns that `compare=True` adds, each with the name of its variance method.
COMPARED = {"se_taylor": "Taylor linearization", "se_brr": "BRR", "se_jackknife": "the jackknife"}
# The names that a `by` column cannot keep, because one of the report's tables has a column of that name.
RESERVED = {
    *labels.RESERVED,
    *COLUMNS,
    *COMPARED,
    *("overall", "se_sampling"),
    *("variable_group", "variables", "k", "lambda"),
    *("total_n", "total_psus"),
}

# roh = (deff − 1) / (b − 1) is unstable if the mean cluster size b is less than this.
LEAST_CLUSTER = 6
# The segregation of a class is the intraclass correlation of belonging to it: about 0 if it is spread evenly over the
# PSUs, and 1 if it consists of whole PSUs. A class is a cross-class up to the first of these limits, segregated from
# the second, and mixed between them.
CROSS = 0.2
SEGREGATED = 0.8

# The number of decimals to show in the columns that do not depend on the variable's unit.
DECIMALS = {
    "cluster_size": 1,
    **dict.fromkeys(("deft", "deff", "kish_loss", "k", "lambda", "roh_ratio", "median_ratio"), 2),
    **dict.fromkeys(("rse", "cv", "median_error", "p90_error", "within_bounds"), 3),
    **dict.fromkeys(("roh", "subclass_roh"), 4),
}

# Selects the estimates from all the rows of the whole sample, of which each variable has one.
IS_WHOLE_SAMPLE = pl.col("overall") & (pl.col("place") == 0)
# In the table of `Cells.with_parents`, selects the domains and subclasses, without the whole sample and differences.
IS_PART_OF_SAMPLE = ~pl.col("class_type").is_in(["whole", "difference"])


@dataclass(frozen=True)
class Cells:
    """All that a report keeps: its estimates with their figures, and a description of the design."""

    # A row for each estimate, in the order of domains × classes × variables. Besides `columns` it has:
    #   domain       the index of the domain
    #   overall      whether the domain is the whole sample
    #   place        the index of the class within the domain, where 0 is all the domain's rows
    #   parent       the index of the parent's row
    #   group        the group of like variables that the variable is in
    #   binary       1 if the variable is always 0 or 1
    #   segregation  as defined at `CROSS`; for a difference, the greater of its two classes' values
    #   n_d          for a difference of disjoint classes of n_a and n_b rows, n_a n_b / (n_a + n_b)
    frame: pl.DataFrame
    # The `by` columns and `overall`, for each row of `frame`. It has no columns if the report has no `by`.
    labels: pl.DataFrame
    # The columns of `frame` that the user sees.
    columns: list[str]
    # The description of the design, as pairs of a heading and its text.
    design: dict[str, str]
    notes: tuple[str, ...]
    # The numbers of rows and of PSUs in the whole sample. `psus` is NaN under supplied replicate weights.
    rows: float
    psus: float
    confidence: float
    # What to call each `by` column in print.
    headings: list[str]
    # The conditions that chose the rows, for a table that is printed without `design`.
    conditions: Sequence[ConditionLine]

    def prepend_labels(self, table: pl.DataFrame, rows: Sequence[int] | pl.Series | None = None) -> pl.DataFrame:
        """`table` with its domains' labels in front. It describes these `rows` of `frame`, or by default all."""
        if not self.labels.width:
            return table
        domain_labels = self.labels if rows is None else self.labels[rows]
        return domain_labels.hstack(table)

    def warn_if_imputed(self) -> None:
        """Warn that a standard error which is derived from deft leaves out the variance between imputations."""
        if "se_sampling" in self.columns:
            warn("These figures rest on the sampling variance alone, without the variance between the imputations.")

    def with_parents(self) -> pl.DataFrame:
        """The estimates that have a design effect, each beside the figures of its parent, which must have one too.

        It adds the columns `row`, the index in `frame`; `deff`; and `se_root_n`, the standard error times √n. The
        parent's figures are `deff0`, `roh0`, `se_root_n0`, `n0` and `kish_loss0`. An unstable roh is made null. The
        `class_type` is never null: it is "whole" for the whole sample, and "unknown" if the class has no type.

        A class that has all the rows of its parent is left out, as it would draw the fitted k and λ towards 1.
        """
        frame = self.frame.with_row_index("row").with_columns(
            deff=pl.when(pl.col("deft") > 0).then(pl.col("deft") ** 2),
            roh=pl.when(pl.col("cluster_size") >= LEAST_CLUSTER).then("roh"),
            se_root_n=pl.col("deft") * pl.col("sd"),
            class_type=pl.when(IS_WHOLE_SAMPLE)
            .then(pl.lit("whole"))
            .otherwise(pl.col("class_type").fill_null("unknown")),
        )
        parent_figures = pl.col("deff", "roh", "se_root_n", "n", "kish_loss").gather("parent").name.suffix("0")
        frame = frame.with_columns(parent_figures).drop_nulls(["deff", "deff0"])
        is_smaller_than_parent = pl.col("n") < pl.col("n0")
        return frame.filter(~IS_PART_OF_SAMPLE | is_smaller_than_parent)
