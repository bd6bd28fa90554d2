"""What each weighting step did."""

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
from halfsample._inference.sample.step import weight_factors
from halfsample._inference.variance.method import VarianceMethod
from halfsample._weighting.calibration import Calibration

_DIGITS = dict.fromkeys(("sum", "target", "before", "after", "final"), 7) | {"min": 4, "max": 4, "kish_loss": 4}
_DIGITS |= dict.fromkeys(("p5", "median", "p95"), 4) | {"median_passes": 1, "worst_miss": 2}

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
# The controls that a terminal lists, and that a plot shows.
_SHOWN, _PLOTTED = 60, 25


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
        self._summary, steps = (
            design_summary.summary(sample, method),
            dict(enumerate(sample.steps, len(sample.history) + 1)),
        )
        stages = [sample.design_weight.cast(pl.Float64).to_numpy(), *(one.after for one in sample.steps)]
        changes = [weight_factors(one.after, one.before) for one in sample.steps]
        found = distributions([*stages, *changes])
        self._final, self._factors = found[len(steps)], dict(zip(steps, found[len(stages) :], strict=True))
        self._passes: dict[int, Floats] = {}
        weights = [_weight_row(number, tally) for number, tally in zip([0, *steps], found, strict=False)]
        spreads = quantiles(changes, found[len(stages) :], [0, 0.05, 0.5, 0.95, 1])
        factors = [(number, *spread) for number, spread in zip(steps, spreads, strict=True)]
        controls, convergence = list[tuple[object, ...]](), list[tuple[object, ...]]()
        for number, solved in steps.items():
            if isinstance(step := solved.step, Calibration):
                totals = map(step.controls.achieved, (solved.before, solved.after, stages[-1]))
                controls += [
                    (number, *row) for row in zip(step.controls.names, step.controls.totals, *totals, strict=True)
                ]
            if (passes := solved.solution.passes) is not None and (misses := solved.solution.misses) is not None:
                convergence.append((number, len(passes) - 1, np.median(passes), int(passes.max()), misses.max()))
                self._passes[number] = np.asarray(passes, np.float64)
        tables = weights, factors, controls, convergence
        self.weights, self.factors, self.controls, self.convergence = (
            pl.DataFrame(rows, schema, orient="row") for rows, schema in zip(tables, _SCHEMAS.values(), strict=True)
        )

    def _tables(self) -> dict[str, pl.DataFrame]:
        return {name: table for name in _TITLES if (table := getattr(self, name)).height}

    def __repr__(self) -> str:
        parts = [design_summary.aligned(self._summary)]
        for name, table in self._tables().items():
            footer = [f"{table.height:,} rows."] if table.height > _SHOWN else []
            parts.append(f"{_TITLES[name]}\n{text_table(table, footer, _SHOWN, _DIGITS)}")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [html_table(pl.DataFrame({"design": list(self._summary), "": list(self._summary.values())}))]
        for name, table in self._tables().items():
            plots = f'<div style="display:flex;flex-wrap:wrap">{"".join(self._plots(name))}</div>'
            parts.append(element("h2", _TITLES[name]) + plots + html_table(table, digits=_DIGITS))
        return without_formulas("".join(parts))

    def write_html(self, path: str | os.PathLike[str]) -> None:
        """Write the tables and their plots as one page that needs no other file."""
        note = f"<p>By halfsample {_core.VERSION}. A seed reveals the PSUs, so do not publish this page.</p>"
        write_page(html_page("Weighting report", note + self._repr_html_()), path)

    def _plots(self, table: str) -> list[str]:
        if table == "weights":
            return _histogram("Rows by final weight", self._final)
        if table == "factors":
            return [plot for n, own in self._factors.items() for plot in _histogram(f"Step {n}: rows by factor", own)]
        if table == "convergence":
            caption = "Step {}: sets of weights by passes taken"
            return [svg.histogram(caption.format(n), passes, whole=True) for n, passes in self._passes.items()]
        return list(map(self._gaps, self.controls["step"].unique(maintain_order=True)))

    def _gaps(self, number: int) -> str:
        own = self.controls.filter(pl.col("step") == number)
        scale = pl.when(pl.col("target") != 0).then(pl.col("target").abs()).otherwise(pl.col("before").abs() + 1e-300)
        gaps = own.select("control", (pl.col("before", "final") - pl.col("target")) / scale * 100)
        gaps = gaps.filter(pl.col("before").abs().rank("ordinal", descending=True) <= _PLOTTED)
        some = f" of the {gaps.height} furthest controls" if gaps.height < own.height else ""
        caption = f"Step {number}: % off target{some}, before (ring) and final (dot)"
        return svg.dumbbells(caption, list(map(printable, gaps["control"])), *gaps.drop("control").to_numpy().T)


def _weight_row(number: int, weights: Distribution) -> tuple[object, ...]:
    ends = (weights.least, weights.most) if weights.rows else (None, None)
    return number, weights.rows, weights.total, *ends, weights.kish_loss


def _histogram(caption: str, tally: Distribution) -> list[str]:
    return [svg.histogram(caption, tally.bins.values, counts=tally.bins.times)] if tally.rows else []
