"""A sheet of a workbook."""

import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from halfsample._base.errors import counted, import_extra, listing, suggestion, warn
from halfsample._data.read.cells import LINE, Cells, table_rows
from halfsample._data.read.options import option


class Excel(Cells):
    takes = (*Cells.takes, "sheet")
    # The table's text, and for each of its cells whether it is a number. A sheet can only be read whole.
    _loaded: tuple[pl.DataFrame, pl.DataFrame] | None = None
    _warned_of_errors = False

    def _open(self) -> list[str]:
        return self._sheet()[1].columns

    def _blocks(self) -> Iterator[pl.DataFrame]:
        yield self._sheet()[0]

    def stored_as_numbers(self, name: str) -> pl.Series:
        return self._sheet()[1][name]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_loaded": None}

    def _sheet(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        if self._loaded is None:
            text, numbers = self._cells()
            first = text.head(200 + (self.options.header or 0)).rows()
            header, names = self._find_names(
                [(n, [(one or "").strip() for one in row]) for n, row in enumerate(first, 1)]
            )
            self._check_distinct(list(names.values()))
            text, numbers = (pl.DataFrame({names[at]: one.to_series(at) for at in names}) for one in (text, numbers))
            lined = text.hstack([pl.int_range(1, text.height + 1, eager=True).alias(LINE)])
            text = table_rows(lined[header:], text.columns, last=True)
            self._loaded = text, numbers[text[LINE] - 1]
        return self._loaded

    def _cells(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        library = import_extra("fastexcel", "formats", "Reading Excel files")
        # Only through Arrow does it tell of the cells that hold errors.
        import_extra("pyarrow", "formats", "Reading Excel files")
        try:
            book = library.read_excel(self.path)
            sheet = self._choose(book)
            # As text a number keeps only nine decimals, and as a truth value only a number or a truth has one.
            loaded = [
                book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind)
                for kind in ("string", "float", "boolean")
            ]
            batch, faults = loaded[0].to_arrow_with_errors()
            texts, floats, truths = pl.DataFrame(batch), loaded[1].to_polars(), loaded[2].to_polars()
        except library.FastExcelError as error:
            raise self.damaged(error) from error
        self._warn_of_errors(faults.errors if faults else [])
        cells, masks = [], []
        for text, value, truth in zip(texts, floats, truths, strict=True):
            number = truth.is_not_null() & ~text.is_in(["true", "false"]).fill_null(False)
            written = value.cast(pl.String).str.strip_suffix(".0")
            cells.append(written.zip_with(number, text.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "$1")))
            masks.append(number)
        return pl.DataFrame(cells), pl.DataFrame(masks)

    def _warn_of_errors(self, faults: list[Any]) -> None:
        """#N/A and #NULL! stand for missing values. Any other error is a formula that failed."""
        failed = [one for one in faults if re.search(r"'Error\((?!NA\)|Null\))", one.detail)]
        if failed and not self._warned_of_errors:
            self._warned_of_errors, lines = True, sorted({one.position[0] + 1 for one in failed})
            warn(
                f"{self.name} has {counted(len(failed), 'cell')} with an error such as #DIV/0! or #REF!, read as "
                f"missing. Mend or empty them, in these rows: {listing(lines, len(lines))}."
            )

    def _choose(self, book: Any) -> str:
        if (name := self.options.sheet) is not None:
            if name not in book.sheet_names:
                raise self.fault(f"no sheet is named {name!r}. {suggestion(name, book.sheet_names)}")
            return name
        if len(book.sheet_names) == 1:
            return book.sheet_names[0]
        sheets = [book.load_sheet(name, header_row=None, dtypes="string") for name in book.sheet_names]
        filled = [one for one in sheets if one.visible == "visible" and one.width]
        # A sheet of one column, beside a table, holds notes.
        tables = [one.name for one in filled if one.width > 1] or [one.name for one in filled]
        if len(tables) > 1:
            raise self.fault(
                f"it has the sheets {listing(map(repr, tables), len(tables))}. "
                f"Choose one, as in {option('sheet', repr(tables[0]))}."
            )
        return (tables or book.sheet_names)[0]
