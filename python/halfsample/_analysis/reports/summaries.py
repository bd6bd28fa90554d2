"""Means over groups of like variables, and the factors that carry them from class to class."""

from collections.abc import Callable
from typing import Literal

import polars as pl

from halfsample._analysis.reports.cells import WHOLE, Cells
from halfsample._base.checks import check_choice

SummaryOver = Literal["group", "variable"]
FactorsOver = Literal["class_type", "class"]

_GROUP = pl.col("group").alias("variable_group")


def summary(cells: Cells, over: SummaryOver) -> pl.DataFrame:
    check_choice("over", over, SummaryOver)
    paired = cells.paired()
    subclasses = paired.filter(pl.col("overall") & ~pl.col("class_type").is_in(["whole", "difference"]))
    means = subclasses.group_by("variable").agg(subclass_roh=pl.col("roh").mean())
    table = paired.filter(WHOLE).join(means, on="variable", how="left", maintain_order="left")
    keys = [_GROUP, *(["variable"] if over == "variable" else [])]
    return table.group_by(keys, maintain_order=True).agg(
        *([pl.len().cast(pl.Int64).alias("variables")] if over == "group" else []),
        pl.col("deff", "deft", "kish_loss", "roh", "subclass_roh").mean(),
        roh_ratio=_ratio(pl.col("subclass_roh"), pl.col("roh"), pl.Expr.sum),
    )


def _ratio(after: pl.Expr, before: pl.Expr, total: Callable[[pl.Expr], pl.Expr]) -> pl.Expr:
    """The ratio of two means, over the rows that have both values. It is null unless the lower one is positive."""
    above, below = total(after + 0 * before), total(before + 0 * after)
    return pl.when(below > 1e-9).then(above / below)


def fitted(total: Callable[[pl.Expr], pl.Expr] = pl.Expr.sum) -> list[pl.Expr]:
    """k and λ from `Cells.paired`, where `total` adds up the rows that they are fitted to."""
    return [
        _ratio(pl.col("deff") - 1, pl.col("deff0") - 1, total).alias("k"),
        _ratio(pl.col("roh"), pl.col("roh0"), total).alias("lambda"),
    ]


def factors(cells: Cells, over: FactorsOver) -> pl.DataFrame:
    check_choice("over", over, FactorsOver)
    classes = cells.paired().filter(~pl.col("class_type").is_in(["whole", "difference"]))
    means = [pl.col("deff", "roh").mean(), *fitted()]
    if over == "class_type":
        counts = (
            pl.struct("domain", "place").n_unique().alias("classes"),
            pl.col("variable").n_unique().alias("variables"),
        )
        table = classes.group_by(_GROUP, "class_type", maintain_order=True).agg(
            *(n.cast(pl.Int64) for n in counts), *means
        )
        return table.with_row_index().sort(pl.col("index").min().over("variable_group"), "class_type").drop("index")
    table = classes.group_by("domain", "subclass", _GROUP, "class_type", maintain_order=True).agg(
        pl.col("row").first(), pl.len().cast(pl.Int64).alias("variables"), *means
    )
    return cells.labelled(table.drop("domain", "row"), table["row"])
