"""The weighting report: what each step did to the weights, and how closely they meet their controls."""

import os

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base import svg
from halfsample._base.errors import printable
from halfsample._base.html import element, html_page, without_formulas
from halfsample._base.saving import write_page
from halfsample._base.text_tables import html_table, text_table
from halfsample._base.types import Floats
from halfsample._data.rows.distribution import Distribution, distributions, quantiles
from halfsample._inference.results import design_summary
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.step import SolvedStep, weight_factors
from halfsample._inference.variance.method import VarianceMethod
from halfsample._weighting.calibration import Calibration

_SCHEMAS: dict[str, dict[str, type]] = {
    "weights": {"step": int, "rows": int, "sum": float, "min": float, "max": float, "kish_loss": float},
    "factors": {"step": int, "min": float, "p5": float, "median": float, "p95": float, "max": float},
    "controls": {"step": int, "control": str, "target": float, "before": float, "after": float, "final": float},
    "convergence": {"step": int, "replicates": int, "median_passes": float, "max_passes": int, "worst_miss": float},
}
_TITLES = {
    "weights": "Weights after each step (step 0 is the start)",
    "factors": "Factors: new weight over old",
    "controls": "Control totals: before their step, after it, and with the final weights",
    "convergence": "Convergence in the full sample and all replicates (misses are relative)",
}
# The significant digits that are shown of each column.
_DIGITS = {
    **dict.fromkeys(("sum", "target", "before", "after", "final"), 7),
    **dict.fromkeys(("min", "p5", "median", "p95", "max", "kish_loss"), 4),
    "median_passes": 1,
    "worst_miss": 2,
}
# The quantiles in the table of factors.
_FACTOR_QUANTILES = (0, 0.05, 0.5, 0.95, 1)
# The most rows of a table that a terminal shows, and the most controls in a plot.
_MAX_PRINTED_ROWS = 60
_MAX_PLOTTED_CONTROLS = 25
# Added to a divisor that may be 0, so that a gap of 0 stays 0. It is too small to change any other result.
_TINY = 1e-300


class WeightingReport:
    """What `Design.weighting_report` returns. It prints in a terminal and in a notebook.

    It holds no rows of data. It shows the seed, so it is not for publication.

    Attributes:
        weights: The rows with a weight, and the sum, range and Kish loss of their weights, after each step.
        factors: The distribution of each step's factors over those rows.
        controls: Each control's target, and the total that the weights give.
        convergence: The passes that each step took, and its greatest relative miss of a total.
    """

    def __init__(self, sample: Sample, method: VarianceMethod) -> None:
        self._summary = design_summary.summary(sample, method)
        # The steps are numbered after those that had already gone into a file's weights.
        steps = dict(enumerate(sample.steps, len(sample.history) + 1))
        weights = [sample.design_weight.cast(pl.Float64).to_numpy(), *(solved.after for solved in sample.steps)]
        factors = [weight_factors(solved.after, solved.before) for solved in sample.steps]

        # A single call, so that streamed rows are read once.
        all_distributions = distributions([*weights, *factors])
        weight_distributions = all_distributions[: len(weights)]
        factor_distributions = all_distributions[len(weights) :]
        factor_quantiles = quantiles(factors, factor_distributions, _FACTOR_QUANTILES)

        self.weights = _table("weights", list(map(_weight_row, [0, *steps], weight_distributions)))
        self.factors = _table("factors", [(number, *row) for number, row in zip(steps, factor_quantiles, strict=True)])
        self.controls = _table("controls", _control_rows(steps, final_weights=weights[-1]))
        self.convergence = _table("convergence", _convergence_rows(steps))

        # These are kept for the plots.
        self._final_weights = weight_distributions[-1]
        self._factors_by_step = dict(zip(steps, factor_distributions, strict=True))
        self._passes_by_step = {
            number: np.asarray(solved.solution.passes, np.float64)
            for number, solved in steps.items()
            if solved.solution.passes is not None
        }

    def _nonempty_tables(self) -> dict[str, pl.DataFrame]:
        tables = {name: getattr(self, name) for name in _TITLES}
        return {name: table for name, table in tables.items() if table.height}

    def __repr__(self) -> str:
        sections = [design_summary.aligned(self._summary)]
        for name, table in self._nonempty_tables().items():
            footer = [f"{table.height:,} rows."] if table.height > _MAX_PRINTED_ROWS else []
            sections.append(f"{_TITLES[name]}\n{text_table(table, footer, _MAX_PRINTED_ROWS, _DIGITS)}")
        return "\n\n".join(sections)

    def _repr_html_(self) -> str:
        sections = [html_table(pl.DataFrame({"design": list(self._summary), "": list(self._summary.values())}))]
        for name, table in self._nonempty_tables().items():
            plots = f'<div style="display:flex;flex-wrap:wrap">{"".join(self._plots(name))}</div>'
            sections.append(element("h2", _TITLES[name]) + plots + html_table(table, digits=_DIGITS))
        return without_formulas("".join(sections))

    def write_html(self, path: str | os.PathLike[str]) -> None:
        """Write the tables and their plots as one page that needs no other file."""
        note = f"<p>By halfsample {_core.VERSION}. A seed reveals the PSUs, so do not publish this page.</p>"
        write_page(html_page("Weighting report", note + self._repr_html_()), path)

    def _plots(self, table_name: str) -> list[str]:
        """The SVG plots that go above one of the tables."""
        plots = []
        if table_name == "weights":
            plots += _histogram_if_any("Rows by final weight", self._final_weights)
        elif table_name == "factors":
            for number, factors in self._factors_by_step.items():
                plots += _histogram_if_any(f"Step {number}: rows by factor", factors)
        elif table_name == "convergence":
            for number, passes in self._passes_by_step.items():
                plots.append(svg.histogram(f"Step {number}: sets of weights by passes taken", passes, whole=True))
        else:
            for number in self.controls["step"].unique(maintain_order=True):
                plots.append(_gap_plot(number, self.controls.filter(pl.col("step") == number)))
        return plots


def _table(name: str, rows: list[tuple[object, ...]]) -> pl.DataFrame:
    return pl.DataFrame(rows, _SCHEMAS[name], orient="row")


def _weight_row(number: int, weights: Distribution) -> tuple[object, ...]:
    least, greatest = (weights.least, weights.most) if weights.rows else (None, None)
    return number, weights.rows, weights.total, least, greatest, weights.kish_loss


def _control_rows(steps: dict[int, SolvedStep], final_weights: Floats) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    for number, solved in steps.items():
        if isinstance(solved.step, Calibration):
            controls = solved.step.controls
            before, after, final = map(controls.weighted_totals, (solved.before, solved.after, final_weights))
            rows += [(number, *row) for row in zip(controls.names, controls.totals, before, after, final, strict=True)]
    return rows


def _convergence_rows(steps: dict[int, SolvedStep]) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    for number, solved in steps.items():
        passes, misses = solved.solution.passes, solved.solution.misses
        if passes is not None and misses is not None:
            replicate_count = len(passes) - 1
            rows.append((number, replicate_count, np.median(passes), int(passes.max()), misses.max()))
    return rows


def _histogram_if_any(caption: str, distribution: Distribution) -> list[str]:
    if not distribution.rows:
        return []
    return [svg.histogram(caption, distribution.bins.values, counts=distribution.bins.times)]


def _gap_plot(number: int, controls: pl.DataFrame) -> str:
    """The percentage by which each of a step's controls is off its target, before the step and in the end."""
    target = pl.col("target")
    # A gap from a target of 0 is measured against the total before the step.
    scale = pl.when(target != 0).then(target.abs()).otherwise(pl.col("before").abs() + _TINY)
    gaps = controls.select("control", (pl.col("before", "final") - target) / scale * 100)
    gaps = gaps.filter(pl.col("before").abs().rank("ordinal", descending=True) <= _MAX_PLOTTED_CONTROLS)
    selection = f" of the {gaps.height} furthest controls" if gaps.height < controls.height else ""
    caption = f"Step {number}: % off target{selection}, before (ring) and final (dot)"
    before, final = gaps.drop("control").to_numpy().T
    return svg.dumbbells(caption, list(map(printable, gaps["control"])), before, final)
