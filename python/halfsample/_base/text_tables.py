"""Tables as plain text and as HTML, with their numbers rounded for reading.

Labels come from the user's data, so they are escaped: they can neither steer a terminal nor become markup.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from halfsample._base.errors import printable
from halfsample._base.html import element, without_formulas

# How many significant digits to show, by the name of the column. Other columns, such as labels, are shown in full.
Digits = Mapping[str, int]

_DEFAULT_DIGITS = {
    **dict.fromkeys(("estimate", "lower", "upper", "odds_ratio", "hazard_ratio", "rate_ratio", "mean_ratio"), 6),
    **dict.fromkeys(("se", "se_model", "se_srs", "se_design", "ratio_srs", "ratio_design"), 4),
    **dict.fromkeys(("statistic", "df", "df1", "df2", "effective_n", "weighted_n"), 4),
    **dict.fromkeys(("deff", "rse", "p_value"), 3),
}
# Counts, which get commas between their thousands. Other integers may be labels, such as years.
_COUNT_COLUMNS = ("n", "rows", "replicates")
# In these columns each number is rounded by itself. In the others, the numbers line up at the decimal point.
_UNALIGNED_COLUMNS = ("p_value", "df", "df1", "df2")
# From here upward, such a number is shown as a whole number, so that it needs no exponent.
_LEAST_WITHOUT_DECIMALS = 1000

# The significant digits that a small number keeps when it shares its decimals with other numbers.
_LEAST_DIGITS = 3
# A column's numbers all have the same decimals if their powers of ten are no further apart than this.
_MAX_ALIGNED_POWERS = 3
# The most decimals in such a column.
_MAX_ALIGNED_DECIMALS = 8
# A number below this is shown with an exponent.
_LEAST_WITHOUT_EXPONENT = 1e-6
# A number of a `Style` that would need more decimals than this is shown with an exponent.
_MAX_FIXED_DECIMALS = 12


@dataclass(frozen=True)
class Style:
    """How a table for publication shows its numbers. Where it has a rule for a column, `Digits` do not apply."""

    # A fixed number of decimals, by the name of the column.
    decimals: Mapping[str, int] = field(default_factory=dict)
    # What stands for null, and the columns in which nothing does.
    missing: str = "null"
    blank: Sequence[str] = ()
    # The columns that are in the unit of the row's variable, such as an estimate and its standard error. Within a row
    # they have the same decimals: enough for three significant digits in the first of them that is not 0 or null.
    in_unit: Sequence[str] = ()

    def cells(self, table: pl.DataFrame, digits: Digits) -> list[list[str]]:
        """The text of each cell, column by column."""
        unit_columns = [name for name in self.in_unit if name in table.columns]
        decimals_by_row = [_decimals_of_row(row) for row in table.select(unit_columns).iter_rows()]
        columns = []
        for column in table:
            if column.name in unit_columns:
                texts = [_fixed_point(value, decimals) for value, decimals in zip(column, decimals_by_row, strict=True)]
            elif column.name in self.decimals:
                texts = [_fixed_point(value, self.decimals[column.name]) for value in column]
            else:
                texts = _format_column(column, digits)
            missing = "" if column.name in self.blank else self.missing
            columns.append([missing if null else text for text, null in zip(texts, column.is_null(), strict=True)])
        return columns


_PLAIN = Style()


def _power_of_ten(value: float) -> int:
    """The exponent of a number in scientific notation: 2 for 345, and −2 for 0.03."""
    return math.floor(math.log10(abs(value)))


def _decimals_for(digits: int, power: int) -> int:
    """The decimals that give so many significant digits to a number with this power of ten."""
    return max(digits - 1 - power, 0)


def _decimals_of_row(values: Sequence[float | None]) -> int:
    first_nonzero = next((value for value in values if value), 1)
    return _decimals_for(_LEAST_DIGITS, _power_of_ten(first_nonzero))


def _fixed_point(value: float | None, decimals: int) -> str:
    number = value or 0
    return f"{number:z,.{decimals}f}" if decimals <= _MAX_FIXED_DECIMALS else f"{number:.6g}"


def _format_column(column: pl.Series, digits: Digits) -> list[str]:
    if column.name in _COUNT_COLUMNS and column.dtype.is_integer() and not column.has_nulls():
        return [f"{count:,}" for count in column]
    if column.name not in digits or not column.dtype.is_float():
        return ["null" if value is None else printable(str(value)) for value in column]
    if column.name in _UNALIGNED_COLUMNS:
        return [_round_alone(value, digits[column.name]) for value in column]
    return _round_aligned(column, digits[column.name])


def _round_alone(value: float | None, digits: int) -> str:
    if value is None:
        return "null"
    return f"{value:,.0f}" if value >= _LEAST_WITHOUT_DECIMALS else f"{value:.{digits}g}"


def _round_aligned(column: pl.Series, digits: int) -> list[str]:
    """The numbers with common decimals, so that the largest has `digits` and the smallest has `_LEAST_DIGITS`.

    If their sizes are far apart, that would give the large ones a long tail, so each stops at its own `digits`.
    """
    sizes = [abs(value) for value in column if value and math.isfinite(value)]
    least_power = _power_of_ten(min(sizes, default=1))
    greatest_power = _power_of_ten(max(sizes, default=1))
    needed_decimals = max(_decimals_for(digits, greatest_power), _decimals_for(_LEAST_DIGITS, least_power))
    common_decimals = min(needed_decimals, _MAX_ALIGNED_DECIMALS)
    far_apart = greatest_power - least_power > _MAX_ALIGNED_POWERS

    def format_cell(value: float | None) -> str:
        if value is None:
            return "null"
        if 0 < abs(value) < _LEAST_WITHOUT_EXPONENT:
            return f"{value:.2e}"
        decimals = common_decimals
        if far_apart:
            power = _power_of_ten(value) if value and math.isfinite(value) else least_power
            decimals = min(decimals, _decimals_for(digits, power))
        return f"{value:,.{decimals}f}"

    return [format_cell(value) for value in column]


def _header_and_rows(table: pl.DataFrame, most: int | None, digits: Digits, style: Style) -> list[list[str]]:
    """The text of each cell, row by row. A table of more than `most` rows shows only its two ends."""
    rows_at_each_end = most // 2 if most is not None and table.height > most else 0
    if rows_at_each_end:
        table = pl.concat([table.head(rows_at_each_end), table.tail(rows_at_each_end)])
    rows = [list(row) for row in zip(*style.cells(table, digits), strict=True)]
    if rows_at_each_end:
        rows.insert(rows_at_each_end, ["…"] * table.width)
    header = [printable(name) for name in table.columns]
    return [header, *rows]


def text_table(
    table: pl.DataFrame,
    footer: Sequence[str] = (),
    most: int | None = None,
    digits: Digits = _DEFAULT_DIGITS,
    style: Style = _PLAIN,
) -> str:
    """The table in columns of plain text, with at most `most` rows and the lines of `footer` below."""
    header, *rows = _header_and_rows(table, most, digits, style)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * width for width in widths]
    aligns = [str.rjust if dtype.is_numeric() else str.ljust for dtype in table.dtypes]
    lines = []
    for row in (header, rule, *rows):
        cells = [align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True)]
        lines.append("  ".join(cells).rstrip())
    return "\n".join([*lines, *map(printable, footer)])


def html_table(
    table: pl.DataFrame,
    footer: Sequence[str] = (),
    most: int | None = None,
    digits: Digits = _DEFAULT_DIGITS,
    style: Style = _PLAIN,
) -> str:
    """The same cells as `text_table` has, as HTML."""
    aligns = ["right" if dtype.is_numeric() else "left" for dtype in table.dtypes]

    def html_row(tag: str, texts: list[str]) -> str:
        cells = [element(tag, text, f' style="text-align:{align}"') for align, text in zip(aligns, texts, strict=True)]
        return f"<tr>{''.join(cells)}</tr>"

    header, *rows = _header_and_rows(table, most, digits, style)
    body = "".join(html_row("td", row) for row in rows)
    notes = "".join(f"<p>{element('small', line)}</p>" for line in footer)
    return without_formulas(f"<table><thead>{html_row('th', header)}</thead><tbody>{body}</tbody></table>{notes}")
