"""A report as an Excel workbook."""

import io
from pathlib import Path
from typing import Any

import polars as pl

from halfsample import _core
from halfsample._analysis.reports import wording
from halfsample._analysis.reports.cells import DECIMALS, Cells
from halfsample._base.errors import HalfsampleError, import_extra

# An Excel sheet has 2²⁰ rows, and the first holds the headings.
_MAX_ROWS = 2**20 - 1
# Excel keeps 15 digits of a number, so it would change a numeric label that is as large as this.
_INEXACT_LABEL = 1e15

# The widths of columns, in characters. A heading needs room for the button of its filter.
_NUMBER_WIDTH = 10
_FILTER_BUTTON_WIDTH = 2
_PADDING = 2
_MAX_WIDTH = 120

_NUMBER_FORMATS = {
    **{name: "0." + "0" * decimals for name, decimals in DECIMALS.items()},
    "n": "#,##0",
    "psus": "#,##0",
}


def write(path: Path, cells: Cells, table: pl.DataFrame, title: str) -> None:
    """Write a sheet for the report's `table`, one for each summary, and one of notes."""
    if table.height > _MAX_ROWS:
        raise HalfsampleError(
            f"A sheet holds {_MAX_ROWS:,} rows, and the report has {table.height:,}. Write it as CSV."
        )
    summaries = wording.summary_tables(cells)
    xlsxwriter = import_extra("xlsxwriter", "formats", "Writing Excel files")
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"title": title})
        _write_sheet(book, "Sampling errors", table, label_columns=table.columns.index("variable") + 1)
        for summary in summaries:
            _write_sheet(book, summary.title, summary.table)
        _write_sheet(book, "Notes", _notes_table(cells, table.columns, summaries, title))
    path.write_bytes(buffer.getvalue())


def _notes_table(cells: Cells, columns: list[str], summaries: list[wording.SummaryTable], title: str) -> pl.DataFrame:
    """The last sheet: the design, the meanings of the columns, flags and summaries, and the report's notes."""
    rows = [
        ("title", title),
        *cells.design.items(),
        *((name, meaning) for name, meaning in wording.COLUMN_MEANINGS.items() if name in columns),
        *wording.flag_meanings(cells).items(),
        *((summary.title, summary.explanation) for summary in summaries),
        *((f"note {number}", note) for number, note in enumerate(cells.notes, 1)),
        ("software", f"halfsample {_core.VERSION}"),
    ]
    return pl.DataFrame(rows, ["item", "meaning"], orient="row")


def _write_sheet(book: Any, name: str, table: pl.DataFrame, label_columns: int = 0) -> None:
    """Add a sheet for `table`. The headings and the first `label_columns` columns stay in view as it scrolls.

    Each value is written by the method for its type. xlsxwriter's general `write` would turn a label such as "=1+1"
    into a formula, and one such as "http://a.example" into a link.
    """
    sheet = book.add_worksheet(name)
    heading_format = book.add_format({"bold": True, "bottom": 1})
    sheet.freeze_panes(1, label_columns)
    sheet.autofilter(0, 0, table.height, table.width - 1)
    for position, column in enumerate(table):
        values = column.to_list()
        content_width = _NUMBER_WIDTH
        if _is_written_as_numbers(column, is_label=position < label_columns):
            write_value = sheet.write_number
        elif column.dtype == pl.Boolean:
            write_value = sheet.write_boolean
        else:
            write_value = sheet.write_string
            values = [None if value is None else str(value) for value in values]
            content_width = max((len(value) for value in values if value), default=0)

        width = max(content_width, len(column.name) + _FILTER_BUTTON_WIDTH) + _PADDING
        sheet.set_column(position, position, min(width, _MAX_WIDTH))
        sheet.write_string(0, position, column.name, heading_format)
        value_format = book.add_format({"num_format": _NUMBER_FORMATS.get(column.name, "General")})
        for row, value in enumerate(values, 1):
            if value is not None:
                write_value(row, position, value, value_format)


def _is_written_as_numbers(column: pl.Series, is_label: bool) -> bool:
    """Whether the column is numeric and, if it holds labels, Excel can keep every digit of them."""
    if not column.dtype.is_numeric():
        return False
    return not is_label or bool((column.cast(pl.Float64).abs() < _INEXACT_LABEL).all())
