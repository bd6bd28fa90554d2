"""The explanations that a report gives its readers, which the pages and the workbook share."""

from typing import NamedTuple

import polars as pl

from halfsample._analysis.reports import summaries
from halfsample._analysis.reports.cells import Cells

COLUMN_MEANINGS = {
    "estimate": "The mean, proportion or ratio, or the difference between two subclasses.",
    "se": "Its standard error under the design.",
    "se_sampling": "The part of it that sampling causes, without the variance between the imputations.",
    "se_taylor": "The standard error by Taylor linearization.",
    "se_brr": "The standard error by balanced repeated replication.",
    "se_jackknife": "The standard error by the jackknife.",
    "n": "The cases that it rests on; for a difference, those in either subclass.",
    "weighted_n": "The sum of their weights.",
    "se_srs": "The standard error that a simple random sample of as many cases would have.",
    "sd": "The standard deviation between cases, se_srs × √n.",
    "deft": "The design factor, se / se_srs. Its square is the design effect, deff.",
    "roh": "The rate of homogeneity within primary sampling units (PSUs), (deft² − 1) / (cluster_size − 1).",
    "rse": "The relative standard error, se / |estimate|.",
    "lower": "The lower limit of the confidence interval.",
    "upper": "Its upper limit. For a proportion of 0 or 1, the interval is Korn and Graubard's.",
    "cluster_size": "The mean number of cases in the PSUs that have any; for a difference, a harmonic mean.",
    "cv": "The relative standard error of the estimate's denominator; for a difference, the greater of the two.",
    "df": "The degrees of freedom of the interval.",
    "psus": "The PSUs that have any of the cases.",
    "kish_loss": "The factor by which unequal weights alone raise a variance, n Σw² / (Σw)².",
    "class_type": "A cross-class is spread over the PSUs, a segregated class is whole PSUs, a mixed one is neither.",
}
_FLAG_MEANINGS = {
    "b<6": "With fewer than 6 cases to a PSU, roh is unstable.",
    "cv>0.1": "The denominator varies more than is desirable.",
    "cv>0.2": "The denominator varies so much that the estimate may be biased and its standard error is doubtful.",
    "note": "See the notes.",
}


class SummaryTable(NamedTuple):
    title: str
    explanation: str
    table: pl.DataFrame


def flag_meanings(cells: Cells) -> dict[str, str]:
    """The meanings of the flags that occur in the report."""
    # An estimate's flags are one text, with spaces between them.
    flags = {flag for text in cells.frame["flag"].drop_nulls().unique() for flag in text.split()}
    return {flag: meaning for flag, meaning in _FLAG_MEANINGS.items() if flag in flags}


def summary_tables(cells: Cells) -> list[SummaryTable]:
    """The summaries that go into an appendix or a workbook. Those that have no rows are left out."""
    candidates = [
        SummaryTable(
            "Summary by group",
            "Means over the whole sample's variables. kish_loss is the deff that unequal weights alone would cause. "
            "subclass_roh is the mean roh in subclasses that have at least 6 cases to a PSU, and roh_ratio is its "
            "ratio to the whole sample's.",
            summaries.summary(cells, "group"),
        ),
        SummaryTable("Summary by variable", "The same for each variable.", summaries.summary(cells, "variable")),
        SummaryTable(
            "Factors for other classes",
            "For a class that is not shown, deff is about 1 + k (deff₀ − 1) or 1 + λ roh₀ (cluster_size − 1), where "
            "deff₀ and roh₀ are those of the whole sample. k suits segregated classes, and λ cross-classes, "
            "whose deff is seldom below kish_loss.",
            summaries.factors(cells, "class_type"),
        ),
    ]
    return [summary for summary in candidates if summary.table.height]
