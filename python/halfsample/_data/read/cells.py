"""What is common to the formats whose cells are read as text: delimited text, fixed-width records and sheets."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import polars as pl

from halfsample._base.errors import warn
from halfsample._data.read.header import FEWEST_ROWS_TO_COMPARE
from halfsample._data.read.options import Mark
from halfsample._data.read.reader import FileReader
from halfsample._data.read.store import CellStore

# An added column with the line on which each row starts. No name in a file ends in a space, so it cannot clash.
LINE_NUMBER = "line "
# The number of characters that are parsed at a time.
BLOCK_CHARACTERS = 2**23

# The number of rows at the top of each column from which the file's decimal mark is inferred.
_DECIMAL_MARK_ROWS = 1000
# Notes below the table are sought among this many rows at the end of the file.
_MOST_NOTE_ROWS = 49
# The label of a row of sums, in several languages.
_SUM_LABEL = re.compile("(grand )?(totals?|sum|summe|gesamt|totaal|totale|yhteensä|합계):?", re.IGNORECASE)
# A last value counts as the sum of the others if it is within this share of it, which allows for rounding.
_SUM_TOLERANCE = 1e-4


class TextCellReader(FileReader):
    """A reader that gives every column as text.

    Types are chosen later, once the files are stacked, so that a column has one type in all of them. The file is parsed
    at the first request, and its cells are kept for later ones.
    """

    format_options: ClassVar[tuple[str, ...]] = ("text", "decimal", "header")
    # The decimal mark that is usual in such a file, if there is one.
    usual_decimal_mark: Mark | None = None
    _first_rows: pl.DataFrame
    _store: CellStore | None = None
    _warned_of_sums = False

    @abstractmethod
    def _blocks(self) -> Iterator[pl.DataFrame]:
        """The rows of the table in one or more blocks, which have the column LINE_NUMBER too."""

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the cells, and its copy parses the file again."""
        return {name: value for name, value in vars(self).items() if name not in ("_store", "_first_rows")}

    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        if self._store is None:
            # If every column is asked for at once, all the cells come into memory anyway.
            reads_all = set(self.options.columns or self.columns) <= set(names)
            self._store = CellStore(self._blocks_to_store(), may_spill=not reads_all)
        verbatim_names = self.options.text if self.options.verbatim else ()
        return pl.DataFrame(
            column if column.name in verbatim_names or column.dtype != pl.String else _strip_cells(column)
            for column in self._store.read(names)
        )

    def _blocks_to_store(self) -> Iterator[pl.DataFrame]:
        """The blocks with only the columns that the options keep. The first and last rows are examined in passing."""
        kept_names = None if self.options.columns is None else {LINE_NUMBER, *self.options.columns}
        last_block = None
        for index, block in enumerate(self._blocks()):
            if index == 0:
                self._first_rows = block.head(_DECIMAL_MARK_ROWS).drop(LINE_NUMBER)
            if block.height:
                last_block = block
            yield pl.DataFrame([column for column in block if kept_names is None or column.name in kept_names])
        if last_block is not None:
            self._check_last_label(last_block)

    def line_numbers(self) -> pl.Series:
        """The line on which each row starts."""
        return self.read([LINE_NUMBER]).to_series()

    def first_text_cells(self) -> Iterator[pl.Series]:
        """The first cells of every column, less those stored as numbers. Some column must have been read before."""
        for column in self._first_rows:
            is_numeric_cell = self.numeric_cells(column.name)
            yield column if is_numeric_cell is None else column.filter(~is_numeric_cell.head(len(column)))

    def numeric_cells(self, name: str) -> pl.Series | None:
        """For each cell of a column, whether the file stores it as a number. It is None if the format has only text."""
        return None

    def _check_last_label(self, block: pl.DataFrame) -> None:
        """Warn if the last row starts with a word such as "Total", which no other row of the block has there."""
        last_row = block.row(-1, named=True)
        name, cell = next((name, cell) for name, cell in last_row.items() if str(cell or "").strip())
        if name != LINE_NUMBER and _SUM_LABEL.fullmatch(cell.strip()) and (block[name] == cell).sum() == 1:
            self._warn_of_sums(repr(cell), block[LINE_NUMBER][-1])

    def check_last_number(self, column: pl.Series) -> None:
        """Warn if the last value is the sum of the others. `column` has its final type, and only this file's rows."""
        if not column.dtype.is_numeric() or len(column) <= FEWEST_ROWS_TO_COMPARE or column[-1] is None:
            return
        last = column[-1]
        others = column[:-1].cast(pl.Float64)
        equals_sum = abs(others.sum() - last) < _SUM_TOLERANCE * last
        if not equals_sum or (others < 0).any():
            return
        # A sum of a few terms, or one that a single term dominates, may equal the last value by chance.
        if (others > 0).sum() >= FEWEST_ROWS_TO_COMPARE and not (others > last / 2).any():
            self._warn_of_sums(f"whose {column.name!r} is the sum of those above", self.line_numbers()[-1])

    def _warn_of_sums(self, description: str, line: int) -> None:
        """Warn once of a row of sums, which would count as one more unit with the weight of all the others."""
        if not (self._warned_of_sums or self.options.verbatim):
            self._warned_of_sums = True
            warn(f"{self.name} ends with a row {description}, in line {line:,}. If it sums the others, delete it.")


def drop_blank_rows_and_notes(block: pl.DataFrame, names: Sequence[str], is_last: bool) -> pl.DataFrame:
    """The block without the rows that are blank in all the named columns, and without any notes below the table."""
    # Each column narrows down the rows that may be blank, and the first mostly leaves none.
    blank_rows = pl.int_range(block.height, eager=True)
    for name in names:
        if blank_rows.is_empty():
            return block
        blank_rows = blank_rows.filter(_strip_cells(block[name].gather(blank_rows)).is_null())
    # In a table of one column, a note cannot be told from data.
    end = _end_of_table(block, names) if is_last and len(names) > 1 else block.height
    is_blank = pl.int_range(end, eager=True).is_in(blank_rows.implode())
    return block[:end].filter(~is_blank)


def _end_of_table(block: pl.DataFrame, names: Sequence[str]) -> int:
    """The number of rows before the notes. Notes follow a blank row, and have several words in the first cell only."""
    end = block.height
    for row in reversed(range(max(0, block.height - _MOST_NOTE_ROWS), block.height)):
        first_cell, *other_cells = ((block[name][row] or "").strip() for name in names)
        is_single_word = first_cell != "" and " " not in first_cell
        if is_single_word or any(other_cells):
            break
        if not first_cell:
            end = row
    return end


def _strip_cells(text: pl.Series) -> pl.Series:
    """The cells without the spaces at their ends, and null where nothing is left."""
    text = text.str.strip_chars()
    is_empty = text == ""
    return text.set(is_empty.fill_null(False), None) if is_empty.any() else text
