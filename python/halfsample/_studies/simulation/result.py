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
from halfsample._studies.simulation.answers import COLUMNS
from halfsample._studies.simulation.measures import OF_VARIANCE, Measure, measures
from halfsample._studies.simulation.study import Outcome, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The rows of each table, and the kinds of problem, that a printed study shows.
_SHOWN, _PROBLEMS = 60, 6


class Simulation:
    """How each estimate and each variance method did over the samples. It prints in a terminal and in a notebook."""

    def __init__(self, study: Study, outcomes: list[Outcome], truths: tally.Truths) -> None:
        self._sampler, self._seed, self._count = study.sampler, study.seed, len(outcomes)
        keys, self._values = tally.arranged(study, outcomes, truths)
        self._problems = tally.problems(outcomes)
        self._confidences = {own.confidence for outcome in outcomes for own in outcome.answers.values()} - {None}
        estimates, limits = np.isfinite(self._values[0]).sum(axis=1), np.isfinite(self._values[2:]).all(0).sum(axis=1)
        counts = {"samples": estimates, "failed": self._count - estimates, "intervals": limits}
        columns = counts | measures(self._values, keys["truth"].to_numpy())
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
        values = [
            pl.Series(name, own.ravel(), nan_to_null=True) for name, own in zip(COLUMNS, self._values, strict=True)
        ]
        return self._table.select(*tally.KEYS, "truth")[rows].hstack([pl.Series("sample", samples + 1), *values])

    def problems(self) -> pl.DataFrame:
        """Each kind of error and warning: where it arose, in how many samples, and the first one's message."""
        return self._problems.clone()

    def sample(self, number: int) -> Design:
        """One of the samples as it was drawn, counted from 1."""
        return self._sampler.draw(_core.sample_seed(self._seed, whole_number("number", number, 1, self._count)))

    def plot(self, measure: Measure = "bias", *, where: Variable | None = None) -> "Figure":
        """A matplotlib figure that compares the weightings and the variance methods, with a panel for each estimate.

        Args:
            where: A condition on the columns of `to_polars()`, which chooses the rows to show.
        """
        check_choice("measure", measure, Measure)
        table = self._table if where is None else self._table.filter(condition(self._table, where, "where"))
        table = (table if measure in OF_VARIANCE else _first_variance(table)).drop_nulls(measure)
        if table.is_empty():
            raise HalfsampleError(f"No row has a value of {measure} to plot.")
        ideal = 0.0 if measure.endswith("bias") else None
        if measure == "coverage" and len(self._confidences) == 1:
            (ideal,) = self._confidences
        points = table.select(
            panel=pl.concat_str("statistic", pl.col("label").replace("", None), separator=": ", ignore_nulls=True),
            row="weighting",
            series=pl.col("variance") if measure in OF_VARIANCE else pl.lit(""),
            value=measure,
            reach=1.96 * pl.col(f"{measure}_mcse"),
        )
        caption = f"{counted(self._count, 'sample')}. Lines reach 1.96 Monte Carlo errors to each side."
        return plot_comparison(points, measure.replace("_", " "), ideal, caption)

    def _sections(self) -> list[tuple[pl.DataFrame, list[str]]]:
        """The table of the estimates and that of the variance methods, each with the lines below it."""
        table, points = self._table, _first_variance(self._table)
        keys = [key for key in tally.KEYS if key == "statistic" or table[key].n_unique() > 1 or table[key][0]]
        shown = ("mean", "bias", "relative_bias", "sd", "rmse")
        first = points.select(*(key for key in keys if key != "variance"), "truth", *_with_errors(points, shown))
        sections = [(first.hstack(points.select("failed")), list[str]())]
        if (
            judged := table.filter(pl.any_horizontal(pl.col(OF_VARIANCE).is_not_null()) | (pl.col("samples") == 0))
        ).height:
            failed = self._count - pl.col("intervals").alias("failed")
            sections.append((judged.select(*keys, *_with_errors(judged, OF_VARIANCE), failed=failed), []))
        notes = sections[-1][1]
        notes.append(f"{counted(self._count, 'sample')}, seed {self._seed}. Monte Carlo errors are in brackets.")
        for kind, *cell, samples, first_sample, message in self._problems.head(_PROBLEMS).rows():
            where = "; ".join(filter(None, cell))
            notes.append(f"{kind.title()} in {counted(samples, 'sample')} ({where}). Sample {first_sample}: {message}")
        if self._problems.height > _PROBLEMS:
            notes.append(f"problems() has {self._problems.height - _PROBLEMS:,} more.")
        return sections

    def __repr__(self) -> str:
        return "\n\n".join(text_table(table, notes, _SHOWN, {"truth": 6}) for table, notes in self._sections())

    def _repr_html_(self) -> str:
        return "".join(html_table(table, notes, _SHOWN, {"truth": 6}) for table, notes in self._sections())


def _first_variance(table: pl.DataFrame) -> pl.DataFrame:
    """Variance methods share their estimates, so show those of the one that failed least."""
    keys = tally.KEYS[:-1]
    return table.filter(pl.col("failed") == pl.col("failed").min().over(keys)).unique(
        keys, keep="first", maintain_order=True
    )


def _with_errors(table: pl.DataFrame, names: tuple[str, ...]) -> list[pl.Series]:
    columns = {name: [_with_error(*pair) for pair in table.select(name, f"{name}_mcse").rows()] for name in names}
    return [pl.Series(name, [cell.rjust(max(map(len, cells))) for cell in cells]) for name, cells in columns.items()]


def _with_error(value: float | None, error: float | None) -> str:
    """As many decimals as give the error two digits.

    >>> _with_error(1234.5678, 0.0312), _with_error(0.95, None)
    ('1,234.568 (0.031)', '0.95')
    """
    if value is None or not error or error < 1e-10 * abs(value):
        return "null" if value is None else f"{value:,.6g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:,.{decimals}f} ({error:,.{decimals}f})" if decimals <= 8 else f"{value:.2e} ({error:.1e})"
