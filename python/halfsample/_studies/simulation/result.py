"""The result of a simulation study."""

import math
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import check_choice, whole_number
from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.text_tables import html_table, text_table
from halfsample._base.types import Variable
from halfsample._data.rows.columns import condition
from halfsample._design import Design
from halfsample._inference.results.plot import plot_comparison
from halfsample._studies.simulation import tally
from halfsample._studies.simulation.measures import VARIANCE_MEASURES, PerformanceMeasure, performance_measures
from halfsample._studies.simulation.statistic_values import COLUMNS
from halfsample._studies.simulation.study import SampleOutcome, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The rows of each table, and the kinds of problem, that a printed study shows.
_ROWS_SHOWN = 60
_PROBLEMS_SHOWN = 6
# The measures in the printed table of the estimates.
_PRINTED_MEASURES = ("mean", "bias", "relative_bias", "sd", "rmse")
# The significant digits of the true values in print.
_DIGITS = {"truth": 6}
# A Monte Carlo error below this share of its value comes from rounding alone, and is not printed.
_NEGLIGIBLE_RELATIVE_ERROR = 1e-10
# A value that needs more decimals than this is printed in scientific notation.
_MAX_DECIMALS = 8
# The Monte Carlo errors to each side of a point in a plot, which make a 95% interval.
_NORMAL_QUANTILE = 1.96


class Simulation:
    """How each estimate and each variance method did over the samples. It prints in a terminal and in a notebook."""

    def __init__(self, study: Study, outcomes: list[SampleOutcome], truths: tally.Truths) -> None:
        self._sampler = study.sampler
        self._seed = study.seed
        self._sample_count = len(outcomes)
        keys, self._values = tally.stack_outcomes(study, outcomes, truths)
        self._problems = tally.problems(outcomes)
        self._confidences = {values.confidence for outcome in outcomes for values in outcome.values.values()} - {None}

        estimates, _, lower, upper = self._values
        estimate_counts = np.isfinite(estimates).sum(axis=1)
        columns = {
            "samples": estimate_counts,
            "failed": self._sample_count - estimate_counts,
            "intervals": (np.isfinite(lower) & np.isfinite(upper)).sum(axis=1),
            **performance_measures(self._values, keys["truth"].to_numpy()),
        }
        self._table = keys.hstack([pl.Series(name, values, nan_to_null=True) for name, values in columns.items()])

    @property
    def seed(self) -> int:
        """The seed that repeats the study."""
        return self._seed

    def to_polars(self) -> pl.DataFrame:
        """A row for each estimate, weighting and variance method. Each measure has its Monte Carlo error, `_mcse`."""
        return self._table.clone()

    def estimates(self) -> pl.DataFrame:
        """Every sample's estimates, standard errors and limits, with nulls where it failed."""
        rows, samples = np.indices(self._values.shape[1:]).reshape(2, -1)
        columns = [pl.Series("sample", samples + 1)]
        for name, values in zip(COLUMNS, self._values, strict=True):
            columns.append(pl.Series(name, values.ravel(), nan_to_null=True))
        return self._table.select(*tally.KEYS, "truth")[rows].hstack(columns)

    def problems(self) -> pl.DataFrame:
        """Each kind of error and warning: where it arose, in how many samples, and the first one's message."""
        return self._problems.clone()

    def sample(self, number: int) -> Design:
        """One of the samples as it was drawn, counted from 1."""
        number = whole_number("number", number, 1, self._sample_count)
        return self._sampler.draw(_core.sample_seed(self._seed, number))

    def plot(self, measure: PerformanceMeasure = "bias", *, where: Variable | None = None) -> "Figure":
        """A matplotlib figure that compares the weightings and the variance methods, with a panel for each estimate.

        Args:
            where: A condition on the columns of `to_polars()`, which chooses the rows to show.
        """
        check_choice("measure", measure, PerformanceMeasure)
        table = self._table if where is None else self._table.filter(condition(self._table, where, "where"))
        compares_variances = measure in VARIANCE_MEASURES
        if not compares_variances:
            table = _one_row_per_estimate(table)
        table = table.drop_nulls(measure)
        if table.is_empty():
            raise HalfsampleError(f"No row has a value of {measure} to plot.")
        points = table.select(
            panel=pl.concat_str("statistic", pl.col("label").replace("", None), separator=": ", ignore_nulls=True),
            row="weighting",
            series=pl.col("variance") if compares_variances else pl.lit(""),
            value=measure,
            margin=_NORMAL_QUANTILE * pl.col(f"{measure}_mcse"),
        )
        samples = counted(self._sample_count, "sample")
        caption = f"{samples}. Lines reach {_NORMAL_QUANTILE} Monte Carlo errors to each side."
        return plot_comparison(points, measure.replace("_", " "), self._ideal_value(measure), caption)

    def _ideal_value(self, measure: PerformanceMeasure) -> float | None:
        """Where a plot draws its reference line: at 0 for a bias, and at the nominal level for coverage."""
        if measure.endswith("bias"):
            return 0.0
        if measure == "coverage" and len(self._confidences) == 1:
            return next(iter(self._confidences))
        return None

    def _sections(self) -> list[tuple[pl.DataFrame, list[str]]]:
        """The tables to print, each with the lines below it: one of the estimates, and one of the variance methods."""
        table = self._table
        # A key is left out if it is blank in every row, as the label is when each statistic is one number.
        keys = [key for key in tally.KEYS if key == "statistic" or table[key].n_unique() > 1 or table[key][0]]

        estimate_rows = _one_row_per_estimate(table)
        estimate_keys = [key for key in keys if key != "variance"]
        estimates = estimate_rows.select(
            *estimate_keys, "truth", *_format_measures(estimate_rows, _PRINTED_MEASURES), "failed"
        )

        # Rows where every sample failed are kept, so that a variance method that never works is seen.
        has_variance_measures = pl.any_horizontal(pl.col(VARIANCE_MEASURES).is_not_null())
        variance_rows = table.filter(has_variance_measures | (pl.col("samples") == 0))
        if variance_rows.is_empty():
            return [(estimates, self._footer())]
        variances = variance_rows.select(
            *keys, *_format_measures(variance_rows, VARIANCE_MEASURES), failed=self._sample_count - pl.col("intervals")
        )
        return [(estimates, []), (variances, self._footer())]

    def _footer(self) -> list[str]:
        lines = [f"{counted(self._sample_count, 'sample')}, seed {self._seed}. Monte Carlo errors are in brackets."]
        for kind, *combination, samples, first_sample, message in self._problems.head(_PROBLEMS_SHOWN).rows():
            place = "; ".join(filter(None, combination))
            lines.append(f"{kind.title()} in {counted(samples, 'sample')} ({place}). Sample {first_sample}: {message}")
        if self._problems.height > _PROBLEMS_SHOWN:
            lines.append(f"problems() has {self._problems.height - _PROBLEMS_SHOWN:,} more.")
        return lines

    def __repr__(self) -> str:
        return "\n\n".join(text_table(table, footer, _ROWS_SHOWN, _DIGITS) for table, footer in self._sections())

    def _repr_html_(self) -> str:
        return "".join(html_table(table, footer, _ROWS_SHOWN, _DIGITS) for table, footer in self._sections())


def _one_row_per_estimate(table: pl.DataFrame) -> pl.DataFrame:
    """The rows of the variance method that failed least for each estimate. All methods give the same estimates."""
    keys = [key for key in tally.KEYS if key != "variance"]
    fewest_failures = table.filter(pl.col("failed") == pl.col("failed").min().over(keys))
    return fewest_failures.unique(keys, keep="first", maintain_order=True)


def _format_measures(table: pl.DataFrame, measures: tuple[str, ...]) -> list[pl.Series]:
    """A column of right-aligned texts for each measure."""
    columns = []
    for measure in measures:
        texts = [_format_with_error(value, error) for value, error in table.select(measure, f"{measure}_mcse").rows()]
        width = max(map(len, texts), default=0)
        columns.append(pl.Series(measure, [text.rjust(width) for text in texts]))
    return columns


def _format_with_error(value: float | None, error: float | None) -> str:
    """A value with its Monte Carlo error in brackets, both to as many decimals as give the error two digits.

    >>> _format_with_error(1234.5678, 0.0312), _format_with_error(0.95, None)
    ('1,234.568 (0.031)', '0.95')
    """
    if value is None:
        return "null"
    if not error or error < _NEGLIGIBLE_RELATIVE_ERROR * abs(value):
        return f"{value:,.6g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    if decimals > _MAX_DECIMALS:
        return f"{value:.2e} ({error:.1e})"
    return f"{value:,.{decimals}f} ({error:,.{decimals}f})"
