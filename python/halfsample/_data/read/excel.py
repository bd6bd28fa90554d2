"""The reader of one sheet of a workbook."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl

from halfsample._base.errors import counted, import_extra, listing, suggestion, warn
from halfsample._base.messages import Message
from halfsample._data.read.advice import reading_option
from halfsample._data.read.cells import LINE_NUMBER, TextCellReader, drop_blank_rows_and_notes
from halfsample._data.read.header import INSPECTED_ROWS, NumberedRow, find_column_names

# A date without a time of day comes from fastexcel as that day's midnight.
_DATE_AT_MIDNIGHT = r"^(\d{4}-\d\d-\d\d) 00:00:00$"


class _SheetCells(NamedTuple):
    """The cells of a sheet as text, and for each cell whether the workbook stores it as a number."""

    text: pl.DataFrame
    is_numeric: pl.DataFrame


class ExcelReader(TextCellReader):
    """A sheet cannot be read in part, so all of it is loaded on opening.

    Its cells are turned into text, since one column may mix numbers with numbers that were typed as text.
    """

    format_options = (*TextCellReader.format_options, "sheet")
    _cached_table: _SheetCells | None = None
    _warned_of_errors = False

    def _open(self) -> list[str]:
        return self._table().is_numeric.columns

    def _blocks(self) -> Iterator[pl.DataFrame]:
        yield self._table().text

    def numeric_cells(self, name: str) -> pl.Series:
        return self._table().is_numeric[name]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_cached_table": None}

    def _table(self) -> _SheetCells:
        if self._cached_table is None:
            self._cached_table = self._extract_table(self._load_sheet())
        return self._cached_table

    def _extract_table(self, sheet: _SheetCells) -> _SheetCells:
        """The named columns of a sheet, without its heading, blank rows and notes. The text has LINE_NUMBER too."""
        first_rows = sheet.text.head(INSPECTED_ROWS + (self.options.header or 0)).rows()
        numbered_rows = [
            NumberedRow(line, [(cell or "").strip() for cell in row]) for line, row in enumerate(first_rows, 1)
        ]
        heading_line, names = find_column_names(self, numbered_rows)
        self._check_distinct(list(names.values()))
        text = pl.DataFrame({name: sheet.text.to_series(position) for position, name in names.items()})
        is_numeric = pl.DataFrame({name: sheet.is_numeric.to_series(position) for position, name in names.items()})
        line_numbers = pl.int_range(1, text.height + 1, eager=True).alias(LINE_NUMBER)
        below_heading = text.hstack([line_numbers])[heading_line:]
        table = drop_blank_rows_and_notes(below_heading, text.columns, is_last=True)
        return _SheetCells(table, is_numeric[table[LINE_NUMBER] - 1])

    def _load_sheet(self) -> _SheetCells:
        """Every cell of the chosen sheet.

        fastexcel gives a column only one type, so the sheet is loaded three times. As text it has every cell, but
        numbers keep only nine decimals. As floats they keep all their digits. As booleans only the cells that store a
        number or a boolean have a value, which tells a stored number from text that spells one.
        """
        fastexcel = import_extra("fastexcel", "formats", "Reading Excel files")
        # fastexcel reports the cells that hold errors only when it converts a sheet to Arrow.
        import_extra("pyarrow", "formats", "Reading Excel files")
        # Given a path, fastexcel would go by its suffix.
        source = self.path if self.options.format is None else self.path.read_bytes()
        try:
            book = fastexcel.read_excel(source)
            sheet_name = self._choose_sheet(book)
            text_sheet, float_sheet, boolean_sheet = (
                book.load_sheet(sheet_name, header_row=None, skip_rows=0, dtypes=dtype)
                for dtype in ("string", "float", "boolean")
            )
            text_batch, cell_errors = text_sheet.to_arrow_with_errors()
            as_text = pl.DataFrame(text_batch)
            as_floats = float_sheet.to_polars()
            as_booleans = boolean_sheet.to_polars()
        except fastexcel.FastExcelError as error:
            raise self._damage_error(error) from error
        self._warn_of_failed_formulas(cell_errors.errors if cell_errors else [])

        text_columns = []
        numeric_masks = []
        for text, floats, booleans in zip(as_text, as_floats, as_booleans, strict=True):
            is_numeric = booleans.is_not_null() & ~text.is_in(["true", "false"]).fill_null(False)
            number_text = floats.cast(pl.String).str.strip_suffix(".0")
            other_text = text.str.replace(_DATE_AT_MIDNIGHT, "$1")
            text_columns.append(number_text.zip_with(is_numeric, other_text))
            numeric_masks.append(is_numeric)
        return _SheetCells(pl.DataFrame(text_columns), pl.DataFrame(numeric_masks))

    def _warn_of_failed_formulas(self, cell_errors: list[Any]) -> None:
        failures = [cell_error for cell_error in cell_errors if _is_failed_formula(cell_error)]
        if failures and not self._warned_of_errors:
            self._warned_of_errors = True
            lines = sorted({failure.position[0] + 1 for failure in failures})
            warn(
                f"{self.name} has {counted(len(failures), 'cell')} with an error such as #DIV/0! or #REF!, read as "
                f"missing. Mend or empty them, in these rows: {listing(lines, len(lines))}."
            )

    def _choose_sheet(self, book: Any) -> str:
        """The name of the sheet that the user chose, or else of the only visible one that holds a table."""
        chosen_name = self.options.sheet
        if chosen_name is not None:
            if chosen_name not in book.sheet_names:
                hint = suggestion(chosen_name, book.sheet_names)
                raise self.cannot_read(f"no sheet is named {chosen_name!r}. {hint}")
            return chosen_name
        if len(book.sheet_names) == 1:
            return book.sheet_names[0]
        sheets = [book.load_sheet(name, header_row=None, dtypes="string") for name in book.sheet_names]
        filled_sheets = [sheet for sheet in sheets if sheet.visible == "visible" and sheet.width > 0]
        # If any sheet has several columns, those with a single column are taken to hold notes.
        wide_sheets = [sheet for sheet in filled_sheets if sheet.width > 1]
        candidates = [sheet.name for sheet in wide_sheets or filled_sheets]
        if len(candidates) > 1:
            cause = Message(
                "it has the sheets {names}. Choose one, as in {option}.",
                names=listing(map(repr, candidates), len(candidates)),
                option=reading_option("sheet", candidates[0]),
            )
            raise self.cannot_read(cause)
        return (candidates or book.sheet_names)[0]


def _is_failed_formula(cell_error: Any) -> bool:
    """Whether a cell holds an error such as #DIV/0!. The errors #N/A and #NULL! only stand for missing values.

    fastexcel gives the kind of error nowhere but in the text of `detail`, and reads every such cell as null.
    """
    return re.search(r"'Error\((?!NA\)|Null\))", cell_error.detail) is not None
