"""A report's figures, as the summaries, the models and the pages read them."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from halfsample._base.errors import warn
from halfsample._inference.results import labels

COLUMNS = ["subclass", "variable", "estimate", "se", "n", "weighted_n", "se_srs", "sd", "deft", "roh", "rse", "lower"]
COLUMNS += ["upper", "cluster_size", "cv", "df", "psus", "kish_loss", "class_type", "flag"]
COMPARED = {"se_taylor": "Taylor linearization", "se_brr": "BRR", "se_jackknife": "the jackknife"}
RESERVED = {*labels.RESERVED, *COLUMNS, "overall", *COMPARED, "se_sampling", "variable_group"}
RESERVED |= {"variables", "k", "lambda", "total_n", "total_psus"}
# roh is unstable in clusters of fewer rows than this.
LEAST_CLUSTER = 6
# The intraclass correlation of belonging to a class, up to which it is a cross-class and from which it is segregated.
CROSS, SEGREGATED = 0.2, 0.8

# The decimals to show of figures that have no unit.
DECIMALS = dict.fromkeys(("deft", "deff", "kish_loss", "k", "lambda", "roh_ratio", "median_ratio"), 2)
DECIMALS |= dict.fromkeys(("rse", "cv", "median_error", "p90_error", "within_bounds"), 3)
DECIMALS |= {"roh": 4, "subclass_roh": 4, "cluster_size": 1}

WHOLE = pl.col("overall") & (pl.col("place") == 0)


@dataclass(frozen=True)
class Cells:
    # A row for each estimate. Besides `columns` it has the numbers of its `domain`, its class's `place` and its
    # `parent` row, whether it is `overall`, its variable's `group`, `binary`, and for a difference of
    # disjoint classes `n_d`. A difference has the greater `segregation` of its two classes.
    frame: pl.DataFrame
    # The `by` columns and `overall`, or no columns.
    labels: pl.DataFrame
    columns: list[str]
    design: dict[str, str]
    notes: tuple[str, ...]
    # The size of the whole sample. The PSUs are NaN where they are unknown.
    rows: float
    psus: float
    confidence: float

    def labelled(self, table: pl.DataFrame, rows: Sequence[int] | pl.Series | None = None) -> pl.DataFrame:
        """`table` after the domains' labels of some rows."""
        return (self.labels if rows is None else self.labels[rows]).hstack(table) if self.labels.width else table

    def warn_if_pooled(self) -> None:
        if "se_sampling" in self.columns:
            warn("These figures rest on the sampling variance alone, without the variance between the imputations.")

    def paired(self) -> pl.DataFrame:
        """The estimates that have a design effect, each with its parent's figures in columns that end in 0.

        Here roh is null where it is unstable, and `unit` is the standard error times √n. A class that has all its
        parent's rows is left out, as it would draw every factor towards 1.
        """
        frame = self.frame.with_row_index("row").with_columns(
            deff=pl.when(pl.col("deft") > 0).then(pl.col("deft") ** 2),
            roh=pl.when(pl.col("cluster_size") >= LEAST_CLUSTER).then("roh"),
            unit=pl.col("deft") * pl.col("sd"),
            class_type=pl.when(WHOLE).then(pl.lit("whole")).otherwise(pl.col("class_type").fill_null("unknown")),
        )
        known = pl.col("deff", "roh", "unit", "n", "kish_loss").gather("parent").name.suffix("0")
        own = pl.col("class_type").is_in(["whole", "difference"]) | (pl.col("n") < pl.col("n0"))
        return frame.with_columns(known).drop_nulls(["deff", "deff0"]).filter(own)
