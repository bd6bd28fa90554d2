"""Estimates with their sampling errors."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice, real_number
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.limits import check_size, within_memory
from halfsample._base.text_tables import html_table, text_table
from halfsample._base.types import Floats, Mask, Variable
from halfsample._data.rows.columns import condition
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.imputation.align import Absent, aligned, one_caption
from halfsample._inference.imputation.completed import is_one_imputation
from halfsample._inference.imputation.rubin import Pooled, each, parts_of, pool
from halfsample._inference.results.contrast import Coefficients, combine, contrast_matrix, nonlinear
from halfsample._inference.results.intervals import Intervals, two_sided_p
from halfsample._inference.results.labels import notes_of
from halfsample._inference.results.plot import plot_estimates, plot_replicates
from halfsample._inference.results.reliability import reliability
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.replication import Replication

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.sparse import csr_array

PlotKind = Literal["estimates", "replicates"]

# The rows that a printed result shows.
_SHOWN = 60


class Result:
    """A table of estimates, as the methods of `Design` return it. It prints in a terminal and in a notebook."""

    def __init__(
        self,
        sample: Sample,
        labels: pl.DataFrame,
        estimates: Estimates,
        intervals: Intervals,
        about: str = "",
        null: float | None = None,
    ) -> None:
        estimates = _in_range(estimates)
        self._sample, self._labels, self._estimates, self._intervals = sample, labels, estimates, intervals
        self._about, self._null = about, null
        lower, upper = intervals.limits(estimates)
        columns = {"estimate": estimates.estimate, "se": estimates.se, "lower": lower, "upper": upper}
        if null is not None:
            with np.errstate(all="ignore"):
                statistic = np.where(estimates.se > 0, (estimates.estimate - null) / estimates.se, np.nan)
            columns |= {"statistic": statistic, "p_value": two_sided_p(statistic, intervals.reference_df(estimates.df))}
        columns |= {"df": estimates.df, **estimates.extras}
        self._table = labels.hstack(
            [
                pl.Series(name, values.astype(np.int64) if name == "n" else values, nan_to_null=True)
                for name, values in columns.items()
            ]
        )
        self._notes = tuple(notes_of(self._cautions(), labels.get_columns()))
        for note in () if is_one_imputation(sample) else self._notes:
            warn(note)

    def _pooled(self, parts: Sequence[Self], sample: Sample, absent: Absent = "undefined") -> Self:
        """One result from those of all the imputations, of which this is the first."""
        labels, estimates, intervals = self._labels, self._estimates, self._intervals
        about = one_caption([part._about for part in parts])
        if not all(part._table.equals(self._table) for part in parts):
            labels, found = aligned([part._labels for part in parts], [part._estimates for part in parts], absent)
            estimates = pool(sample, found)
            if intervals.kind == "woodruff":
                about, intervals = f"{about}; Woodruff standard errors", replace(intervals, kind="t")
        merged = copy(self)
        Result.__init__(merged, sample, labels, estimates, intervals, about, self._null)
        return merged

    def _cautions(self) -> dict[str, Mask]:
        estimates = self._estimates
        cautions = dict(estimates.cautions)
        if (partial := (estimates.lacking > 0) & ~np.isnan(estimates.se)).any():
            least, most = estimates.lacking[partial].min(), estimates.lacking[partial].max()
            count = f"{least:,}" if least == most else f"{least:,} to {most:,}"
            total = estimates.spread.method.replicate_count
            cautions[
                f"The domain is empty or the denominator is 0 in {count} of the {total:,} "
                "replicates, so the standard error comes from the others, rescaled"
            ] = partial
        return cautions

    def _replication(self) -> Replication:
        if not isinstance(method := self._estimates.spread.method, Replication):
            raise HalfsampleError("This result has no replicates. Call bootstrap(), brr(), jackknife() or sdr() first.")
        return method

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
        spread = self._estimates.spread
        check_size(
            "The covariance matrix",
            spread.count,
            spread.count,
            "contrast() does not need it. Or ask for fewer domains in one call.",
        )
        return self._estimates.covariance() if spread.count else np.zeros((0, 0))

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
        count = self._replication().replicate_count
        if self._estimates.spread.linear:
            raise HalfsampleError(
                "A prediction or a Woodruff interval has no replicate estimates. For a quantile's, use interval='t'."
            )
        differences = self._estimates.spread.differences().reshape(-1, count).T
        return np.where(np.isfinite(differences), differences, np.nan)

    def _scaled_differences(self) -> Floats:
        method = self._replication()
        if method.family == "jackknife" and method.pseudovalue_factor:
            warn(
                "The paired jackknife's pseudovalues average the strata's biases where they should add them up, "
                "so they understate the bias. The delete-one jackknife and BRR do not."
            )
        return self._differences() * (
            method.pseudovalue_factor or method.replicate_count * method.coefficients[:, None]
        )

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
        if isinstance(coefficients, pl.Expr):
            parts = parts_of(self._estimates)
            labels, found = zip(
                *(nonlinear(self._sample, self._labels, one, coefficients, over) for one in parts), strict=True
            )
            return self._tested(labels[0], pool(self._sample, found), null)
        return self._contrasted(*contrast_matrix(self._labels, coefficients, over), null)

    def _contrasted(self, labels: pl.DataFrame, matrix: "csr_array", null: float = 0) -> "Result":
        return self._tested(
            labels, each(self._sample, self._estimates, lambda one: combine(self._sample, one, matrix)), null
        )

    def _tested(self, labels: pl.DataFrame, estimates: Estimates, null: float) -> "Result":
        kind = self._intervals.kind if self._intervals.kind in ("normal", "percentile") else "t"
        intervals = replace(self._intervals, kind=kind, proportions=False)
        about = "; ".join(filter(None, [self._about, f"Tests against {null:g}" if null else ""]))
        return Result(self._sample, labels, estimates, intervals, about, null)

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
        labels, table = self._labels.filter(shown), self._table.filter(shown)
        if kind == "estimates":
            return plot_estimates(labels, table, self._caption())
        return plot_replicates(labels, table, self.replicates()[:, shown.to_numpy()], self._caption())

    def _caption(self) -> str:
        kind: str = self._intervals.kind
        kind = kind.title().replace("_", "-") if kind in ("wilson", "korn_graubard", "woodruff") else kind
        no_df = ", and none where df is 0" if (self._estimates.df == 0).any() else ""
        intervals = f"{100 * self._intervals.confidence:g}% {kind} intervals{no_df}"
        rules = f"Rubin's rules over {self._estimates.imputed}" if isinstance(self._estimates, Pooled) else ""
        return "; ".join(filter(None, [self._about, intervals, rules, f"{self._estimates.spread.method}."]))

    def _footer(self) -> list[str]:
        rows = f"{self._table.height:,} rows. " if self._table.height > _SHOWN else ""
        return [rows + self._caption(), *self._notes]

    def __repr__(self) -> str:
        return text_table(self._table, self._footer(), _SHOWN)

    def _repr_html_(self) -> str:
        return html_table(self._table, self._footer(), _SHOWN)


def _in_range(estimates: Estimates) -> Estimates:
    """Withhold the standard errors whose squares a float cannot hold."""
    size = np.abs(estimates.estimate)
    if not (lost := np.isinf(estimates.se) | ((estimates.se == 0) & (size > 0) & (size < 1e-150))).any():
        return estimates
    text = "The estimate is too large or too near 0 for its variance to be computed. Rescale the variables"
    return replace(estimates, se=np.where(lost, np.nan, estimates.se), cautions=estimates.cautions | {text: lost})
