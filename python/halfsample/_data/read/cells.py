"""The formats whose cells are text, with perhaps titles above the table and notes below it."""

import re
import unicodedata
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import polars as pl

from halfsample._base.errors import warn
from halfsample._data.read.options import Mark, option
from halfsample._data.read.part import Part
from halfsample._data.read.store import Store
from halfsample._data.read.values import MARKERS, is_number, is_value

# A line's number and its cells.
Record = tuple[int, list[str]]

# No name has a space at its end, so these are not those of the file's own columns.
LINE, FIELDS = "line ", "fields "
# The characters to parse at a time, and the rows that show how a file is written.
BLOCK, SAMPLE = 2**23, 1000
# The fewest rows beside which a first or last one would not stand out by chance.
_ENOUGH = 10
_SUM = re.compile("(grand )?(totals?|sum|summe|gesamt|totaal|totale|yhteensä|합계):?", re.IGNORECASE)


class Cells(Part):
    """`read` gives text. `values.typed` turns it into numbers, once the files of a table are put together."""

    takes: ClassVar[tuple[str, ...]] = ("text", "decimal", "header")
    # The decimal mark that is usual in such a file.
    custom: Mark | None = None
    _head: pl.DataFrame
    _store: Store | None = None
    _warned_of_sums = False

    @abstractmethod
    def _blocks(self) -> Iterator[pl.DataFrame]:
        """The rows of the table, with their LINE. There is at least one block."""

    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        if self._store is None:
            # If every column is asked for at once, all the cells come into memory anyway.
            self._store = Store(self._wanted(), spill=not set(self.options.columns or self.columns) <= set(names))
        verbatim = self.options.text if self.options.verbatim else ()
        return pl.DataFrame(
            one if one.name in verbatim or one.dtype != pl.String else stripped(one) for one in self._store.read(names)
        )

    def _wanted(self) -> Iterator[pl.DataFrame]:
        wanted = None if self.options.columns is None else {LINE, *self.options.columns}
        last = None
        for number, block in enumerate(self._blocks()):
            last = block if block.height else last
            if number == 0:
                self._head = block.head(SAMPLE).drop(LINE)
            yield pl.DataFrame([one for one in block if wanted is None or one.name in wanted])
        if last is not None:
            self._check_last_label(last)

    def _check_last_label(self, block: pl.DataFrame) -> None:
        name, cell = next((name, cell) for name, cell in block.row(-1, named=True).items() if str(cell or "").strip())
        if name != LINE and _SUM.fullmatch(cell.strip()) and (block[name] == cell).sum() == 1:
            self._warn_of_sums(repr(cell), block[LINE][-1])

    def check_last_number(self, column: pl.Series) -> None:
        """`column` is one of this file's own, once it has its type."""
        if column.dtype.is_numeric() and len(column) > _ENOUGH and column[-1] is not None:
            others, last = column[:-1].cast(pl.Float64), column[-1]
            added = abs(others.sum() - last) < 1e-4 * last and not (others < 0).any()
            if added and (others > 0).sum() >= _ENOUGH and not (others > last / 2).any():
                self._warn_of_sums(f"whose {column.name!r} is the sum of those above", self.lines()[-1])

    def _warn_of_sums(self, row: str, line: int) -> None:
        """A last row that adds up the others would count as one more unit, with the weight of them all."""
        if not (self._warned_of_sums or self.options.verbatim):
            self._warned_of_sums = True
            warn(f"{self.name} ends with a row {row}, in line {line:,}. If it sums the others, delete it.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_store", "_head")}

    def lines(self) -> pl.Series:
        return self.read([LINE]).to_series()

    def written_head(self) -> Iterator[pl.Series]:
        """The text in the first rows of every column, once any has been read."""
        for column in self._head:
            stored = self.stored_as_numbers(column.name)
            yield column if stored is None else column.filter(~stored.head(len(column)))

    def stored_as_numbers(self, name: str) -> pl.Series | None:
        """The rows whose text was made from a number, if the format has numbers."""
        return None

    def _find_names(self, records: Sequence[Record]) -> tuple[int, dict[int, str]]:
        """The last row of the heading, by its line, and the name at each place that has a name or values."""
        if not (records := [(line, cells) for line, cells in records if any(cells)]):
            raise self.fault("it is empty.")
        lines = [line for line, _ in records]
        if (header := self.options.header) is not None and header not in lines:
            raise self.fault(f"header={header} must be the number of the line of names, and that line is empty.")
        at = self._header(records) if header is None else lines.index(header)
        used = {place for _, cells in records[at:] for place, cell in enumerate(cells) if cell}
        written = (name if self.options.verbatim else _as_typed(name) for name in records[at][1])
        names = {place: name or f"column_{place + 1}" for place, name in enumerate(written) if place in used}
        if header is None and all(map(is_number, names.values())):
            warn(
                f"{self.name} seems to have no line of names: line {lines[at]:,} has only numbers, and is taken as "
                f"one. If that is right, give {option('header', str(lines[at]))}. Fixed-width records need a layout."
            )
        return lines[at + self._describes_columns(records[at + 1 :], names)], names

    def _describes_columns(self, records: Sequence[Record], names: dict[int, str]) -> bool:
        """Whether the first row holds units or questions: it has text above columns of numbers, and no number."""
        if len(records) <= _ENOUGH or self.options.verbatim or any(map(is_number, records[0][1])):
            return False
        (line, first), *others = records
        described = []
        for place, cell in enumerate(first):
            name, below = names.get(place, ""), {cells[place] for _, cells in others if place < len(cells)} - {""}
            declared = name in self.options.text or cell in ("", *MARKERS, *self.options.missing_in(name))
            if not declared and any(map(is_number, below)) and all(map(is_value, below)):
                described.append(cell)
        if len(described) > 1:
            texts = sorted(set(described))[:8]
            warn(
                f"{self.name}, line {line:,} is left out as a row of units or descriptions, as it has text above "
                f"columns of numbers. If it is data, declare its texts with {option('missing', repr(texts))}."
            )
        return len(described) > 1

    def _header(self, records: Sequence[Record]) -> int:
        rows = [cells for _, cells in records]
        width = usual_width(rows)
        used = {place for cells in rows if len(cells) == width for place, cell in enumerate(cells) if cell}

        def is_title(cells: list[str]) -> bool:
            # A first column of row numbers often has no name.
            return len(cells) <= max(used) or 2 * sum(map(bool, cells)) + (not cells[min(used)]) <= len(used)

        def is_names(cells: list[str]) -> bool:
            return len(cells) == width and all(cells[place] and not is_value(cells[place]) for place in used)

        first = next((at for at, cells in enumerate(rows) if not is_title(cells)), 0)
        for at in range(first, min(len(rows) - 1, 20)):
            if is_names(rows[at]) and any(map(is_value, rows[at + 1])):
                # What looks like names is a title if the real ones stand apart from it.
                apart = at > first and (records[at][0] > records[at - 1][0] + 1 or len(rows[first]) != width)
                # So is a row of headings that each span several columns.
                spans = at == first + 1 and not all(rows[first][place] for place in sorted(used)[1:] if not apart)
                return at if apart or spans else first
        if first and any(map(is_value, rows[first])):
            above, line = records[first - 1][0], records[first][0]
            raise self.fault(
                f"line {line} has more fields than line {above}, but does not look like the names of the columns. "
                f"Give the line of the names, as in {option('header', str(line))}, or the right separator."
            )
        return first


def _as_typed(name: str) -> str:
    """A name as a keyboard gives it, with whole accented letters and plain spaces."""
    return unicodedata.normalize("NFC", name).replace("\u00a0", " ")


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest number of fields, and of two such the later."""
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def stripped(text: pl.Series) -> pl.Series:
    text = text.str.strip_chars()
    return text.set(empty.fill_null(False), None) if (empty := text == "").any() else text


def table_rows(block: pl.DataFrame, names: Sequence[str], last: bool) -> pl.DataFrame:
    """Without blank rows, and in the last block without the notes that follow one."""
    blank = pl.int_range(block.height, eager=True)
    for name in names:
        if blank.is_empty():
            return block
        blank = blank.filter(stripped(block[name].gather(blank)).is_null())
    end = block.height
    for row in range(block.height - 1, max(-1, block.height - 50), -1) if last and len(names) > 1 else ():
        first, *others = ((block[name][row] or "").strip() for name in names)
        if any(others) or (first and " " not in first):
            break
        end = end if first else row
    return block[:end].filter(~pl.int_range(end, eager=True).is_in(blank.implode()))
