"""Plots of a result."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, import_extra, printable
from halfsample._base.messages import Message
from halfsample._base.types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 400
_MOST_PANELS = 24
_MOST_BINS = 40
# Replicates whose range is below this share of their size differ only by rounding.
_ROUNDING = 1e-12


def plot_estimates(labels: pl.DataFrame, table: pl.DataFrame, caption: str) -> "Figure":
    """A panel for each variable, as each has its own scale, with a line for each of its other labels."""
    _check_count(table.height, _MOST_ROWS)
    variables = labels["variable"] if "variable" in labels.columns else pl.Series([""] * table.height)
    panels = {name: np.flatnonzero((variables == name).to_numpy()) for name in variables.unique(maintain_order=True)}
    _check_count(len(panels), _MOST_PANELS)
    others = labels.drop("variable", strict=False)
    figure, axes = _figure(
        len(panels), caption, height=1.0 + 0.22 * max(map(len, panels.values())), width=5.5, across=2
    )
    for axis, (name, rows) in zip(axes, panels.items(), strict=True):
        estimate, lower, upper = (table[column].to_numpy()[rows] for column in ("estimate", "lower", "upper"))
        axis.hlines(np.arange(len(rows)), lower, upper)
        axis.plot(estimate, np.arange(len(rows)), "o", markersize=4)
        axis.set_yticks(range(len(rows)), [_label(others, int(row), named=False) for row in rows], parse_math=False)
        axis.set_ylabel(printable(", ".join(others.columns)), parse_math=False)
        axis.set_title(printable(name), parse_math=False, fontsize="medium")
        axis.set_ylim(len(rows) - 0.5, -0.5)
        axis.grid(axis="x", alpha=0.3)
    return figure


def plot_replicates(labels: pl.DataFrame, table: pl.DataFrame, replicates: Floats, caption: str) -> "Figure":
    """A histogram for each estimate, with the estimate and its limits."""
    _check_count(table.height, _MOST_PANELS)
    figure, axes = _figure(table.height, caption, height=2.4, width=3.8, across=3)
    for row, (axis, values) in enumerate(zip(axes, replicates.T, strict=True)):
        values = values[np.isfinite(values)]
        if len(values) and np.ptp(values) <= _ROUNDING * np.abs(values).max():
            # matplotlib cannot cut so narrow a range into bins.
            values = np.full(len(values), values[0])
        axis.hist(values, bins=min(_MOST_BINS, 1 + math.isqrt(len(values))), alpha=0.6)
        for column, style in (("estimate", "-"), ("lower", ":"), ("upper", ":")):
            value = table[column][row]
            if value is not None:
                axis.axvline(value, color="black", linestyle=style, linewidth=1)
        axis.set_title(_label(labels, row, named=True), parse_math=False, fontsize="small")
        axis.set_ylabel("replicates")
    return figure


def plot_comparison(points: pl.DataFrame, measure: str, ideal: float | None, caption: str) -> "Figure":
    """`points` has a `value` and the half-width `margin` of its bar, by `panel`, `row` and coloured `series`."""
    panels, rows, series = (points[name].unique(maintain_order=True).to_list() for name in ("panel", "row", "series"))
    _check_count(len(panels), _MOST_PANELS)
    figure, axes = _figure(len(panels), caption, height=1.2 + len(rows) * (0.15 + 0.1 * len(series)), width=4, across=3)
    marks = {}
    for axis, panel in zip(axes, panels, strict=True):
        for place, name in enumerate(series):
            of_series = points.filter(panel=panel, series=name)
            heights = [rows.index(row) + 0.8 * ((place + 0.5) / len(series) - 0.5) for row in of_series["row"]]
            style = {"fmt": "os^Dv"[place % 5], "color": f"C{place}", "markersize": 4, "linewidth": 1}
            margins = of_series["margin"].to_numpy()
            marks[name] = axis.errorbar(of_series["value"].to_numpy(), heights, xerr=margins, **style)
        if ideal is not None:
            axis.axvline(ideal, color="black", linewidth=1)
        axis.set_yticks(range(len(rows)), map(printable, rows), parse_math=False)
        axis.set_title(printable(panel), parse_math=False, fontsize="medium")
        axis.set(xlabel=measure, ylim=(len(rows) - 0.5, -0.5))
        axis.locator_params(axis="x", nbins=5)
        axis.grid(axis="x", alpha=0.3)
    if any(series):
        names = [printable(name).replace("$", r"\$") for name in series]
        figure.legend(marks.values(), names, loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    return figure


def _label(labels: pl.DataFrame, row: int, named: bool) -> str:
    parts = ((column.name, "null" if column[row] is None else column[row]) for column in labels)
    return printable(", ".join(f"{name}={part}" if named and name != "variable" else str(part) for name, part in parts))


def _check_count(count: int, most: int) -> None:
    if not 0 < count <= most:
        raise HalfsampleError(
            Message(
                "This plot shows from 1 to {most} estimates or panels, not {count:,}. Choose with {where=}.",
                most=most,
                count=count,
            )
        )


def _figure(count: int, caption: str, height: float, width: float, across: int) -> tuple["Figure", list[Any]]:
    """A figure of `count` panels, each of a height and a width in inches, with at most `across` in a row."""
    import_extra("matplotlib", "plot", "A plot")
    from matplotlib import pyplot

    across = min(across, count)
    down = math.ceil(count / across)
    figure = pyplot.figure(figsize=(max(width * across, 6), height * down + 0.5), layout="constrained")
    figure.supxlabel(printable(caption).replace("$", r"\$"), fontsize="x-small", wrap=True)
    return figure, [figure.add_subplot(down, across, place + 1) for place in range(count)]
