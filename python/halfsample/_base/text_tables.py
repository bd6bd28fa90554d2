"""Tables as text and as HTML. Labels stay text in both."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from halfsample._base.errors import printable
from halfsample._base.html import element, without_formulas

# The significant digits to show of each column that is computed to full precision.
Digits = Mapping[str, int]

_ROUNDED = {"estimate": 6, "se": 4, "lower": 6, "upper": 6, "deff": 3, "statistic": 4, "p_value": 3, "df": 4}
_ROUNDED |= {"df1": 4, "df2": 4, "effective_n": 4, "weighted_n": 4, "rse": 3}
_ROUNDED |= dict.fromkeys(("se_model", "se_srs", "se_design", "ratio_srs", "ratio_design"), 4)
_ROUNDED |= dict.fromkeys(("odds_ratio", "hazard_ratio", "rate_ratio", "mean_ratio"), 6)


@dataclass(frozen=True)
class Style:
    """The rules of a table that is to be published. They go before the significant digits."""

    decimals: Mapping[str, int] = field(default_factory=dict)
    missing: str = "null"
    # The columns that show nothing for null.
    blank: Sequence[str] = ()
    # Columns in the unit of the row's variable. In each row, they have the decimals that give the first three digits.
    in_unit: Sequence[str] = ()

    def cells(self, table: pl.DataFrame, digits: Digits) -> list[list[str]]:
        measured = [name for name in self.in_unit if name in table.columns]
        sizes = [next((abs(value) for value in row if value), 1) for row in table.select(measured).iter_rows()]
        by_row, columns = [max(2 - math.floor(math.log10(size)), 0) for size in sizes], []
        for column in table:
            if column.name in (*measured, *self.decimals):
                places = by_row if column.name in measured else [self.decimals[column.name]] * len(column)
                texts = [_fixed(value or 0, own) for value, own in zip(column, places, strict=True)]
            else:
                texts = _cells(column, digits)
            missing = "" if column.name in self.blank else self.missing
            columns.append([missing if null else text for text, null in zip(texts, column.is_null(), strict=True)])
        return columns


_PLAIN = Style()


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}" if decimals <= 12 else f"{value:.6g}"


def _cells(column: pl.Series, rounded: Digits) -> list[str]:
    """Rounded numbers share their decimals, as far as the least of them needs, unless their sizes are far apart."""
    if column.name in ("n", "rows", "replicates") and column.dtype.is_integer() and not column.has_nulls():
        return [f"{count:,}" for count in column]
    if column.name not in rounded or not column.dtype.is_float():
        return ["null" if value is None else printable(str(value)) for value in column]
    digits, sizes = rounded[column.name], [abs(value) for value in column if value and math.isfinite(value)]
    if column.name in ("p_value", "df", "df1", "df2"):
        return ["null" if x is None else f"{x:,.0f}" if x >= 1000 else f"{x:.{digits}g}" for x in column]
    least, most = (math.floor(math.log10(pick(sizes, default=1))) for pick in (min, max))
    decimals = min(max(digits - 1 - most, 2 - least, 0), 8)

    def cell(value: float) -> str:
        size = math.floor(math.log10(abs(value))) if value and math.isfinite(value) else least
        own = decimals if most - least <= 3 else min(decimals, max(digits - 1 - size, 0))
        return f"{value:.2e}" if 0 < abs(value) < 1e-6 else f"{value:,.{own}f}"

    return ["null" if value is None else cell(value) for value in column]


def _grid(table: pl.DataFrame, most: int | None, digits: Digits, style: Style) -> list[list[str]]:
    """The header and the rows, with the middle left out of a table of more than `most`."""
    cut = most // 2 if most is not None and table.height > most else 0
    shown = pl.concat([table.head(cut), table.tail(cut)]) if cut else table
    rows = [list(row) for row in zip(*style.cells(shown, digits), strict=True)]
    if cut:
        rows.insert(cut, ["…"] * table.width)
    return [[printable(name) for name in table.columns], *rows]


def text_table(
    table: pl.DataFrame,
    footer: Sequence[str] = (),
    most: int | None = None,
    digits: Digits = _ROUNDED,
    style: Style = _PLAIN,
) -> str:
    grid = _grid(table, most, digits, style)
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    grid.insert(1, ["-" * width for width in widths])
    aligns = [str.rjust if kind.is_numeric() else str.ljust for kind in table.dtypes]
    lines = [
        "  ".join(align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True)).rstrip()
        for row in grid
    ]
    return "\n".join([*lines, *map(printable, footer)])


def html_table(
    table: pl.DataFrame,
    footer: Sequence[str] = (),
    most: int | None = None,
    digits: Digits = _ROUNDED,
    style: Style = _PLAIN,
) -> str:
    aligns = ["right" if kind.is_numeric() else "left" for kind in table.dtypes]

    def row(tag: str, cells: list[str]) -> str:
        pairs = zip(aligns, cells, strict=True)
        return "<tr>" + "".join(element(tag, cell, f' style="text-align:{align}"') for align, cell in pairs) + "</tr>"

    header, *rows = _grid(table, most, digits, style)
    body = "".join(row("td", cells) for cells in rows)
    notes = "".join(f"<p>{element('small', line)}</p>" for line in footer)
    return without_formulas(f"<table><thead>{row('th', header)}</thead><tbody>{body}</tbody></table>{notes}")
