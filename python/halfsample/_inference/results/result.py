"""Estimates with their sampling errors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice, real_number
from halfsample._base.errors import HalfsampleError, Note, announce
from halfsample._base.limits import check_size, within_memory
from halfsample._base.messages import Message
from halfsample._base.text_tables import html_table, text_table
from halfsample._base.types import Floats, Variable
from halfsample._data.rows.columns import condition
from halfsample._inference.engine.labelled import LabelledEstimates, caption_text
from halfsample._inference.results.contrast import Coefficients, contrasts
from halfsample._inference.results.intervals import Intervals, two_sided_p
from halfsample._inference.results.labels import with_headings
from halfsample._inference.results.notes import notes_of_result
from halfsample._inference.results.plot import plot_estimates, plot_replicates
from halfsample._inference.results.reliability import reliability
from halfsample._inference.variance.spread import no_replicates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PlotKind = Literal["estimates", "replicates"]

# The rows that a printed result shows.
SHOWN_ROWS = 60


class Result:
    """A table of estimates, as the methods of `Design` return it. It prints in a terminal and in a notebook."""

    def __init__(
        self, labelled: LabelledEstimates, intervals: Intervals, null: float | None = None, notes: Sequence[Note] = ()
    ) -> None:
        """With a `null` value, each estimate is tested against it. `notes` come before the estimates' own."""
        self._labels = labelled.labels
        self._estimates = labelled.estimates
        self._about = caption_text([labelled.caption])
        self._headings = labelled.headings
        self._conditions = labelled.conditions
        self._intervals = intervals
        if intervals.kind == "woodruff" and self._estimates.pooling:
            # Rubin's rules pool the standard errors, and not the limits that those came from.
            self._about += "; Woodruff standard errors"
            self._intervals = replace(intervals, kind="t")
        self._table = self._labels.hstack(self._number_columns(null))
        self._notes = announce([*notes, *notes_of_result(labelled)])

    def _number_columns(self, null: float | None) -> list[pl.Series]:
        estimates = self._estimates
        lower, upper = self._intervals.limits(estimates)
        columns = {"estimate": estimates.estimate, "se": estimates.se, "lower": lower, "upper": upper}
        if null is not None:
            with np.errstate(all="ignore"):
                columns["statistic"] = np.where(estimates.se > 0, (estimates.estimate - null) / estimates.se, np.nan)
            columns["p_value"] = two_sided_p(columns["statistic"], self._intervals.reference_df(estimates.df))
        columns |= {"df": estimates.df, **estimates.extras}
        return [
            pl.Series(name, values.astype(np.int64) if name == "n" else values, nan_to_null=True)
            for name, values in columns.items()
        ]

    @property
    def notes(self) -> tuple[str, ...]:
        """The reasons for null or doubtful numbers. Each was also given as a warning."""
        return self._notes

    def to_polars(self) -> pl.DataFrame:
        """The table, with null for a number that does not exist."""
        return self._table.clone()

    @within_memory
    def vcov(self) -> Floats:
        """The covariance matrix of the estimates, in the order of the rows, with NaN for those with no SE."""
        count = len(self._estimates.estimate)
        remedy = "contrast() does not need it. Or ask for fewer domains in one call."
        check_size("The covariance matrix", count, count, remedy)
        return self._estimates.covariance() if count else np.zeros((0, 0))

    @within_memory
    def replicates(self) -> Floats:
        """The estimates in every replicate, as replicates × rows, with NaN where one does not exist."""
        return self._estimates.estimate + self._differences()

    @within_memory
    def pseudovalues(self) -> Floats:
        """θ − m (θᵣ − θ), as replicates × rows. Their mean is the bias-corrected estimate.

        For BRR, the paired jackknife and the Rao-Wu bootstrap m is 1, and for the simple jackknife n − 1.
        """
        return self._estimates.estimate - self._scaled_differences()

    @within_memory
    def bias(self) -> Floats:
        """Each estimate less the mean of its pseudovalues, or NaN if a replicate lacks it."""
        bias: Floats = self._scaled_differences().mean(axis=0)
        return bias

    def _differences(self) -> Floats:
        """θᵣ − θ as replicates × rows."""
        spread = self._estimates.spread
        if not spread.formula.replicate_count:
            raise no_replicates()
        if spread.is_approximate:
            raise HalfsampleError(
                Message(
                    "A prediction or a Woodruff interval has no replicate estimates. "
                    "For a quantile's, use {interval='t'}."
                )
            )
        differences = spread.differences().reshape(-1, spread.formula.replicate_count).T
        return np.where(np.isfinite(differences), differences, np.nan)

    def _scaled_differences(self) -> Floats:
        return self._estimates.spread.formula.pseudovalue_factors() * self._differences()

    @within_memory
    def contrast(self, coefficients: Coefficients | pl.Expr, *, over: str | None = None, null: float = 0) -> "Result":
        """Combinations of the estimates, each with a t test.

        Args:
            coefficients: A number for each row; several such lists, alone or in a dict by name; or a number for
                each of some labels, as in `{"women": 1, "men": -1}`; or any expression of labels, as in
                `pl.col("women") / pl.col("men")`. The last two give one contrast for each combination of the other
                label columns.
            over: The column that holds those labels, where more than one does.
            null: The value to test against.
        """
        null = real_number("null", null, -math.inf)
        labels, contrasts_of = contrasts(self._labels, coefficients, over, self._headings)
        caption = "; ".join(filter(None, [self._about, f"Tests against {null:g}" if null else ""]))
        estimates = self._estimates.derive(contrasts_of)
        labelled = LabelledEstimates(labels, estimates, [caption], headings=self._headings, conditions=self._conditions)
        # A contrast is neither a proportion nor a quantile, so the intervals of those do not suit it.
        kind = self._intervals.kind if self._intervals.kind in ("normal", "percentile") else "t"
        return Result(labelled, replace(self._intervals, kind=kind, proportions=False), null)

    def reliability(self) -> pl.DataFrame:
        """Whether each proportion is fit to publish, by the standards of the US National Center for Health Statistics.

        Gives the 95% Korn-Graubard limits, the effective sample size, the relative standard error, and a flag:
        `present`, `suppress`, `review` (by a statistician) or `suppress_complement` (present it, but not 1 − it).
        """
        if not self._intervals.proportions:
            raise HalfsampleError("reliability() is for proportions. Estimate them with proportion(), not mean().")
        return self._labels.hstack(reliability(self._estimates))

    def plot(self, kind: PlotKind = "estimates", *, where: Variable | None = None) -> "Figure":
        """A matplotlib figure of the estimates with their intervals, or of how the replicates are distributed.

        Args:
            where: A condition on the result's own columns, which chooses the estimates to show.
        """
        check_choice("kind", kind, PlotKind)
        shown = condition(self._table, pl.lit(True) if where is None else where, "where").fill_null(False)
        labels = self._printed(self._labels).filter(shown)
        caption = " ".join(self._caption_lines())
        table = self._table.filter(shown)
        if kind == "estimates":
            return plot_estimates(labels, table, caption)
        return plot_replicates(labels, table, self.replicates()[:, shown.to_numpy()], caption)

    def _caption(self) -> str:
        intervals = str(self._intervals)
        if (self._estimates.df == 0).any():
            intervals += ", and none where df is 0"
        parts = [self._about, intervals, self._estimates.pooling, f"{self._estimates.spread.formula}."]
        return "; ".join(filter(None, parts))

    def _caption_lines(self) -> list[str]:
        """Which rows the estimates are of, and then how they were made."""
        return [*map(str, self._conditions), self._caption()]

    def _printed(self, table: pl.DataFrame) -> pl.DataFrame:
        return with_headings(table, self._headings)

    def _footer(self) -> list[str]:
        rows = f"{self._table.height:,} rows. " if self._table.height > SHOWN_ROWS else ""
        *conditions, caption = self._caption_lines()
        return [*conditions, rows + caption, *self._notes]

    def __repr__(self) -> str:
        return text_table(self._printed(self._table), self._footer(), SHOWN_ROWS)

    def _repr_html_(self) -> str:
        return html_table(self._printed(self._table), self._footer(), SHOWN_ROWS)
