"""Mean design effects of groups of like variables, and the factors k and λ that carry them to other classes.

A single deff or roh is too noisy to carry, so both the summaries and the factors average over a group of variables.
"""

from collections.abc import Callable
from typing import Literal

import polars as pl

from halfsample._analysis.reports.cells import IS_PART_OF_SAMPLE, IS_WHOLE_SAMPLE, Cells
from halfsample._base.checks import check_choice

SummaryOver = Literal["group", "variable"]
FactorsOver = Literal["class_type", "class"]

# A sum of deff − 1 or of roh that is no greater than this is negative, or is 0 but for rounding. It shows no effect of
# clustering, so a ratio to it would mean nothing.
_MIN_DENOMINATOR = 1e-9

_VARIABLE_GROUP = pl.col("group").alias("variable_group")
_VARIABLE_COUNT = pl.len().cast(pl.Int64).alias("variables")


def summary(cells: Cells, over: SummaryOver) -> pl.DataFrame:
    """The whole sample's mean deff, deft and roh, and the mean roh of its subclasses, by group or by variable."""
    check_choice("over", over, SummaryOver)
    estimates = cells.with_parents()
    subclasses = estimates.filter(pl.col("overall") & IS_PART_OF_SAMPLE)
    subclass_rohs = subclasses.group_by("variable").agg(subclass_roh=pl.col("roh").mean())
    variables = estimates.filter(IS_WHOLE_SAMPLE).join(subclass_rohs, on="variable", how="left", maintain_order="left")

    means = pl.col("deff", "deft", "kish_loss", "roh", "subclass_roh").mean()
    roh_ratio = _ratio_of_means(pl.col("subclass_roh"), pl.col("roh"), pl.Expr.sum).alias("roh_ratio")
    if over == "group":
        return variables.group_by(_VARIABLE_GROUP, maintain_order=True).agg(_VARIABLE_COUNT, means, roh_ratio)
    return variables.group_by(_VARIABLE_GROUP, "variable", maintain_order=True).agg(means, roh_ratio)


def fit_factors(total: Callable[[pl.Expr], pl.Expr] = pl.Expr.sum) -> list[pl.Expr]:
    """The expressions that fit the columns `k` and `lambda` to rows of `Cells.with_parents`.

    With ₀ for a figure of the parent, the two models are deff − 1 = k (deff₀ − 1) and roh = λ roh₀. Each factor is
    estimated as a ratio of means over like variables and classes:

        k = Σ (deff − 1) / Σ (deff₀ − 1)        λ = Σ roh / Σ roh₀

    A mean of ratios would be ruled by the variables whose deff₀ is near 1. The source is Herbst (1985), sections 2.3.5
    and 2.4.3 for the models, and Tables 2.4 to 2.9 for the fits.

    `total` takes the sums Σ. The check of portability gives one that leaves out a class or a variable.
    """
    return [
        _ratio_of_means(pl.col("deff") - 1, pl.col("deff0") - 1, total).alias("k"),
        _ratio_of_means(pl.col("roh"), pl.col("roh0"), total).alias("lambda"),
    ]


def _ratio_of_means(numerator: pl.Expr, denominator: pl.Expr, total: Callable[[pl.Expr], pl.Expr]) -> pl.Expr:
    """Σ numerator / Σ denominator over the rows that have both values, or null unless the second sum is positive."""
    numerator_total = total(pl.when(denominator.is_not_null()).then(numerator))
    denominator_total = total(pl.when(numerator.is_not_null()).then(denominator))
    return pl.when(denominator_total > _MIN_DENOMINATOR).then(numerator_total / denominator_total)


def factors(cells: Cells, over: FactorsOver) -> pl.DataFrame:
    """The mean deff and roh, and the fitted k and λ, for each group of variables and each class or type of class."""
    check_choice("over", over, FactorsOver)
    classes = cells.with_parents().filter(IS_PART_OF_SAMPLE)
    figures = [pl.col("deff", "roh").mean(), *fit_factors()]

    if over == "class":
        table = classes.group_by("domain", "subclass", _VARIABLE_GROUP, "class_type", maintain_order=True).agg(
            pl.col("row").first(), _VARIABLE_COUNT, *figures
        )
        return cells.prepend_labels(table.drop("domain", "row"), table["row"])

    table = classes.group_by(_VARIABLE_GROUP, "class_type", maintain_order=True).agg(
        pl.struct("domain", "place").n_unique().cast(pl.Int64).alias("classes"),
        pl.col("variable").n_unique().cast(pl.Int64).alias("variables"),
        *figures,
    )
    # The rows of a group are brought together, and the groups stay in the order in which they first appear.
    first_row_of_group = pl.col("index").min().over("variable_group")
    return table.with_row_index().sort(first_row_of_group, "class_type").drop("index")
