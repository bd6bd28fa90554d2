"""Small plots as SVG, for pages that need nothing but themselves."""

import html
import math
from collections.abc import Sequence

import numpy as np

from halfsample._base.types import Floats

_WIDTH, _RIGHT, _PAGE_ROWS = 460, 20, 32
_BLUE, _ORANGE, _GRID = "#2b6cb0", "#c05621", "#d9dee4"


class _Axis:
    """A horizontal axis with round ticks, below a plot of some height."""

    def __init__(self, low: float, high: float, left: int, height: int, whole: bool = False) -> None:
        if high - low <= 1e-9 * max(abs(low), abs(high)):
            low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
        power = 10.0 ** math.floor(math.log10((high - low) / 5))
        step = max(next(power * unit for unit in (1, 2, 5, 10) if (high - low) / (power * unit) <= 6), float(whole))
        self.ticks = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
        self.left, self.height = left, height

    def place(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return float(self.left + share * (_WIDTH - self.left - _RIGHT))

    def figure(self, caption: str, marks: Sequence[str]) -> str:
        ticks = [
            f'<line x1="{x:.1f}" x2="{x:.1f}" y1="0" y2="{self.height}" stroke="{_GRID}"/>'
            + _text(x, self.height + 15, f"{tick:,.10g}", "middle")
            for tick, x in zip(self.ticks, map(self.place, self.ticks), strict=True)
        ]
        return (
            f"<figure><figcaption>{html.escape(caption)}</figcaption>"
            f'<svg role="img" aria-label="{html.escape(caption)}" viewBox="0 0 {_WIDTH} {self.height + 22}" '
            f'width="{_WIDTH}" font-size="11">{"".join(ticks)}{"".join(marks)}</svg></figure>'
        )


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="currentColor">{html.escape(text)}</text>'


def _label(x: float, y: float, label: str) -> str:
    """A long label keeps its end, where the levels of one variable differ."""
    return _text(x, y + 4, label if len(label) <= 32 else f"{label[:15]}…{label[-16:]}", "end")


def histogram(caption: str, values: Floats, whole: bool = False, counts: Floats | None = None) -> str:
    """`whole` gives each whole number its own bar. `counts` tells how many times each value occurs."""
    low, high = float(values.min()) - whole / 2, float(values.max()) + whole / 2
    axis = _Axis(low, high, 55, 130, whole)
    edges = np.arange(low, high + 0.5) if whole else np.linspace(axis.ticks[0], axis.ticks[-1], 41)
    bars = np.histogram(np.clip(values, edges[0], edges[-1]), edges, weights=counts)[0].astype(np.int64)
    marks = [_text(48, 16, f"{bars.max():,}", "end"), _text(48, 130, "0", "end")]
    for count, left, right in zip(bars, map(axis.place, edges), map(axis.place, edges[1:]), strict=False):
        if count:
            height = max(1, 120 * count / bars.max())
            box = f'x="{left:.1f}" y="{130 - height:.1f}" width="{max(right - left - 1, 1):.1f}" height="{height:.1f}"'
            marks.append(f'<rect {box} fill="{_BLUE}"><title>{count:,}</title></rect>')
    return axis.figure(caption, marks)


def dumbbells(caption: str, labels: Sequence[str], before: Floats, after: Floats) -> str:
    """A row for each label, with a ring at its value before and a dot at its value after."""
    both = np.concatenate([before, after])
    axis, marks = _Axis(float(both.min()), float(both.max()), 215, 16 * len(labels) + 4), list[str]()
    for row, (label, start, end) in enumerate(
        zip(labels, map(axis.place, before), map(axis.place, after), strict=True)
    ):
        y = 16 * row + 10
        marks += [
            _label(205, y, label),
            f'<line x1="{start:.1f}" x2="{end:.1f}" y1="{y}" y2="{y}" stroke="{_ORANGE}"/>',
            f'<circle cx="{start:.1f}" cy="{y}" r="3.5" fill="white" stroke="{_ORANGE}"/>',
            f'<circle cx="{end:.1f}" cy="{y}" r="3" fill="{_BLUE}"/>',
        ]
    return axis.figure(caption, marks)


def dots(caption: str, labels: Sequence[str], values: Floats, others: Sequence[Floats], reference: float) -> list[str]:
    """A row for each label, with a dot at its value, unless that is NaN, and a ring at each of its other values.

    Many rows are spread over several figures of one scale, each of which fits on a printed page.
    """
    every, left = np.concatenate([values, *others, [reference]]), min(20 + 7 * max(map(len, labels)), 225)
    figures: list[str] = []
    for rows in np.array_split(np.arange(len(labels)), math.ceil(len(labels) / _PAGE_ROWS)):
        axis = _Axis(float(np.nanmin(every)), float(np.nanmax(every)), left, 16 * len(rows) + 4)
        line = axis.place(reference)
        marks = [f'<line x1="{line:.1f}" x2="{line:.1f}" y1="0" y2="{axis.height}" stroke="currentColor"/>']
        for row, y in zip(rows, range(10, axis.height, 16), strict=True):
            marks += [_label(left - 10, y, labels[row]), f'<path d="M{left} {y}H{_WIDTH - _RIGHT}" stroke="{_GRID}"/>']
            for x in map(axis.place, others[row]):
                marks.append(f'<circle cx="{x:.1f}" cy="{y}" r="3" fill="none" stroke="{_ORANGE}"/>')
            if not math.isnan(values[row]):
                marks.append(f'<circle cx="{axis.place(values[row]):.1f}" cy="{y}" r="4" fill="{_BLUE}"/>')
        figures.append(axis.figure(caption + ", continued" * bool(figures), marks))
    return figures
