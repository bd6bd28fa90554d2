"""Small plots as inline SVG, so that a report is one file and needs no plotting library. Lengths are in pixels."""

import html
import math
from collections.abc import Sequence

import numpy as np

from halfsample._base.types import Floats

_BLUE = "#2b6cb0"
_ORANGE = "#c05621"
_GRID = "#d9dee4"

_WIDTH = 460
_RIGHT_MARGIN = 20
# The room below a plot for the labels of the ticks, and where in it they stand.
_BOTTOM_MARGIN = 22
_TICK_LABEL_DROP = 15
# The most intervals between ticks that the range of the data may span.
_MAX_INTERVALS = 6
# Values whose range is below this share of their size differ only by rounding, and are plotted as one value.
_CONSTANT_TOLERANCE = 1e-9

_HISTOGRAM_LEFT = 55
_HISTOGRAM_HEIGHT = 130
_HISTOGRAM_BARS = 40
_TALLEST_BAR = 120

# These are for plots with a labelled row for each item.
_ROW_HEIGHT = 16
_ROWS_PER_PAGE = 32
_MAX_LABEL_LENGTH = 32
_CHARACTER_WIDTH = 7
_LABEL_GAP = 10
_DUMBBELLS_LEFT = 215
_MAX_DOTS_LEFT = 225


class _Axis:
    """The horizontal axis of a plot that starts `left` pixels in and is `height` pixels high."""

    def __init__(self, low: float, high: float, left: int, height: int, integer_ticks: bool = False) -> None:
        self.ticks = _round_ticks(low, high, integer_ticks)
        self.left = left
        self.height = height

    def pixel(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return float(self.left + share * (_WIDTH - self.left - _RIGHT_MARGIN))

    def vertical_line(self, value: float, colour: str) -> str:
        x = self.pixel(value)
        return f'<line x1="{x:.1f}" x2="{x:.1f}" y1="0" y2="{self.height}" stroke="{colour}"/>'

    def figure(self, caption: str, marks: Sequence[str]) -> str:
        """The finished figure, with the `marks` drawn over a grid line at each tick."""
        grid = ""
        for tick in self.ticks:
            grid += self.vertical_line(tick, _GRID)
            grid += _text(self.pixel(tick), self.height + _TICK_LABEL_DROP, f"{tick:,.10g}", "middle")
        caption = html.escape(caption)
        return (
            f"<figure><figcaption>{caption}</figcaption>"
            f'<svg role="img" aria-label="{caption}" viewBox="0 0 {_WIDTH} {self.height + _BOTTOM_MARGIN}" '
            f'width="{_WIDTH}" font-size="11">{grid}{"".join(marks)}</svg></figure>'
        )


def _round_ticks(low: float, high: float, integer_ticks: bool) -> Floats:
    """Ticks that enclose a range, at a step of 1, 2 or 5 times a power of ten."""
    if high - low <= _CONSTANT_TOLERANCE * max(abs(low), abs(high)):
        # A single value gets a tenth of its size on either side, or 1 if it is zero.
        low -= abs(low) / 10 or 1
        high += abs(high) / 10 or 1
    power = 10.0 ** math.floor(math.log10((high - low) / (_MAX_INTERVALS - 1)))
    steps = [power * multiple for multiple in (1, 2, 5, 10)]
    step = next(step for step in steps if (high - low) / step <= _MAX_INTERVALS)
    if integer_ticks:
        step = max(step, 1.0)
    return step * np.arange(math.floor(low / step), math.ceil(high / step) + 1, dtype=np.float64)


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="currentColor">{html.escape(text)}</text>'


def _row_label(axis: _Axis, y: float, label: str) -> str:
    """A long label loses its middle and keeps its end, which is where the levels of one variable differ."""
    if len(label) > _MAX_LABEL_LENGTH:
        half = _MAX_LABEL_LENGTH // 2
        label = f"{label[: half - 1]}…{label[-half:]}"
    # Text is placed by its baseline, which is a little below the middle of the row.
    return _text(axis.left - _LABEL_GAP, y + 4, label, "end")


def _row_middle(row: int) -> int:
    return _ROW_HEIGHT * row + 10


def _height_of_rows(count: int) -> int:
    return _ROW_HEIGHT * count + 4


def histogram(caption: str, values: Floats, whole: bool = False, counts: Floats | None = None) -> str:
    """A histogram. `whole` gives each whole number its own bar, and `counts` tells how often each value occurs."""
    padding = 0.5 if whole else 0.0
    low = float(values.min()) - padding
    high = float(values.max()) + padding
    axis = _Axis(low, high, _HISTOGRAM_LEFT, _HISTOGRAM_HEIGHT, integer_ticks=whole)
    edges = np.arange(low, high + 0.5) if whole else np.linspace(axis.ticks[0], axis.ticks[-1], _HISTOGRAM_BARS + 1)
    # Rounding may leave a value just outside the edges, where it would not be counted.
    clipped = np.clip(values, edges[0], edges[-1])
    frequencies = np.histogram(clipped, edges, weights=counts)[0].astype(np.int64)
    greatest = frequencies.max()

    # The vertical axis has only two labels: the greatest frequency, and 0.
    label_x = _HISTOGRAM_LEFT - _CHARACTER_WIDTH
    marks = [_text(label_x, _ROW_HEIGHT, f"{greatest:,}", "end"), _text(label_x, _HISTOGRAM_HEIGHT, "0", "end")]
    for bar in np.flatnonzero(frequencies):
        left = axis.pixel(edges[bar])
        # Bars stand a pixel apart, and even the least is a pixel wide and high.
        width = max(axis.pixel(edges[bar + 1]) - left - 1, 1)
        height = max(1, _TALLEST_BAR * frequencies[bar] / greatest)
        box = f'x="{left:.1f}" y="{_HISTOGRAM_HEIGHT - height:.1f}" width="{width:.1f}" height="{height:.1f}"'
        marks.append(f'<rect {box} fill="{_BLUE}"><title>{frequencies[bar]:,}</title></rect>')
    return axis.figure(caption, marks)


def dumbbells(caption: str, labels: Sequence[str], before: Floats, after: Floats) -> str:
    """A plot with a row for each label, which has a ring at its value before and a dot at its value after."""
    all_values = np.concatenate([before, after])
    axis = _Axis(float(all_values.min()), float(all_values.max()), _DUMBBELLS_LEFT, _height_of_rows(len(labels)))
    marks: list[str] = []
    for row, label in enumerate(labels):
        start = axis.pixel(before[row])
        end = axis.pixel(after[row])
        y = _row_middle(row)
        marks += [
            _row_label(axis, y, label),
            f'<line x1="{start:.1f}" x2="{end:.1f}" y1="{y}" y2="{y}" stroke="{_ORANGE}"/>',
            f'<circle cx="{start:.1f}" cy="{y}" r="3.5" fill="white" stroke="{_ORANGE}"/>',
            f'<circle cx="{end:.1f}" cy="{y}" r="3" fill="{_BLUE}"/>',
        ]
    return axis.figure(caption, marks)


def dots(caption: str, labels: Sequence[str], values: Floats, others: Sequence[Floats], reference: float) -> list[str]:
    """A dot plot with a row for each label, and a vertical line at `reference`.

    A row has a dot at its value, unless that is NaN, and a ring at each of its `others`. Many rows are spread over
    several figures of one scale, each of which fits on a printed page.
    """
    all_values = np.concatenate([values, *others, [reference]])
    low = float(np.nanmin(all_values))
    high = float(np.nanmax(all_values))
    left = min(2 * _LABEL_GAP + _CHARACTER_WIDTH * max(map(len, labels)), _MAX_DOTS_LEFT)
    page_count = math.ceil(len(labels) / _ROWS_PER_PAGE)
    figures: list[str] = []
    for items in np.array_split(np.arange(len(labels)), page_count):
        axis = _Axis(low, high, left, _height_of_rows(len(items)))
        marks = [axis.vertical_line(reference, "currentColor")]
        for row, item in enumerate(items):
            marks += _row_of_dots(axis, _row_middle(row), labels[item], values[item], others[item])
        figures.append(axis.figure(f"{caption}, continued" if figures else caption, marks))
    return figures


def _row_of_dots(axis: _Axis, y: int, label: str, value: float, others: Floats) -> list[str]:
    guide = f'<path d="M{axis.left} {y}H{_WIDTH - _RIGHT_MARGIN}" stroke="{_GRID}"/>'
    marks = [_row_label(axis, y, label), guide]
    for other in others:
        marks.append(f'<circle cx="{axis.pixel(other):.1f}" cy="{y}" r="3" fill="none" stroke="{_ORANGE}"/>')
    if not math.isnan(value):
        marks.append(f'<circle cx="{axis.pixel(value):.1f}" cy="{y}" r="4" fill="{_BLUE}"/>')
    return marks
