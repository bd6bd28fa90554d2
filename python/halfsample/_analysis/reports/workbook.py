"""A report as an Excel workbook."""

import io
from pathlib import Path
from typing import Any

import polars as pl

from halfsample import _core
from halfsample._analysis.reports import wording
from halfsample._analysis.reports.cells import DECIMALS, Cells
from halfsample._base.errors import HalfsampleError, import_extra

_MOST_ROWS = 2**20 - 1
_FORMATS = {name: f"0.{'0' * decimals}" for name, decimals in DECIMALS.items()} | dict.fromkeys(("n", "psus"), "#,##0")


def write(path: Path, cells: Cells, table: pl.DataFrame, title: str) -> None:
    if table.height > _MOST_ROWS:
        raise HalfsampleError(
            f"A sheet holds {_MOST_ROWS:,} rows, and the report has {table.height:,}. Write it as CSV."
        )
    summaries, file = wording.summary_tables(cells), io.BytesIO()
    about = [
        ("title", title),
        *cells.design.items(),
        *((name, meaning) for name, meaning in wording.MEANINGS.items() if name in table.columns),
        *wording.flags(cells.frame).items(),
        *((name, explanation) for name, explanation, _ in summaries),
        *((f"note {number}", note) for number, note in enumerate(cells.notes, 1)),
        ("software", f"halfsample {_core.VERSION}"),
    ]
    with import_extra("xlsxwriter", "formats", "Writing Excel files").Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"title": title})
        _sheet(book, "Sampling errors", table, table.columns.index("variable") + 1)
        for name, _, summary in summaries:
            _sheet(book, name, summary)
        _sheet(book, "Notes", pl.DataFrame(about, ["item", "meaning"], orient="row"))
    path.write_bytes(file.getvalue())


def _sheet(book: Any, name: str, table: pl.DataFrame, frozen: int = 0) -> None:
    """Labels are written as strings, so none becomes a formula, a link or a number."""
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True, "bottom": 1})
    sheet.freeze_panes(1, frozen)
    sheet.autofilter(0, 0, table.height, table.width - 1)
    for place, column in enumerate(table):
        # Excel's numbers hold 15 digits, so a longer label is text.
        numeric = column.dtype.is_numeric() and (place >= frozen or bool((column.cast(pl.Float64).abs() < 1e15).all()))
        values = column.to_list()
        if numeric or column.dtype == pl.Boolean:
            put, width = sheet.write_number if numeric else sheet.write_boolean, 10
        else:
            values = [value if value is None else str(value) for value in values]
            put, width = sheet.write_string, max((len(value) for value in values if value), default=0)
        form = book.add_format({"num_format": _FORMATS.get(column.name, "General")})
        sheet.set_column(place, place, min(max(width, len(column.name) + 2) + 2, 120))
        sheet.write_string(0, place, column.name, bold)
        for row, value in enumerate(values, 1):
            if value is not None:
                put(row, place, value, form)
