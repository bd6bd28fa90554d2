"""Finds the line of column names in a text file or a sheet, which may have titles above it and units below it."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from halfsample._base.errors import warn
from halfsample._base.messages import Argument, Message
from halfsample._data.read.advice import reading_option
from halfsample._data.read.names import spelled_as
from halfsample._data.read.reader import FileReader
from halfsample._data.read.values import MARKERS, is_number, is_number_or_marker

# The number of rows at the top of a file from which its heading and its separator are recognised.
INSPECTED_ROWS = 200
# With fewer rows of data than this, a first or last row could differ from them all by chance.
FEWEST_ROWS_TO_COMPARE = 10
# Names that follow a title which itself looks like names are sought only among this many rows.
_MOST_HEADING_ROWS = 20


class NumberedRow(NamedTuple):
    """The cells of a row, and the number of the line on which it starts, counted from 1."""

    line: int
    cells: list[str]


def find_column_names(file: FileReader, first_rows: Sequence[NumberedRow]) -> tuple[int, dict[int, str]]:
    """The line on which the heading's last row starts, and the name of the column at each position.

    The last row of the heading is that of the names, or a row of units below it. A position with neither a name nor
    values is left out, and one with only values is named by its number.
    """
    rows = [row for row in first_rows if any(row.cells)]
    if not rows:
        raise file.cannot_read("it is empty.")
    lines = [row.line for row in rows]
    header = file.options.header
    if header is None:
        names_index = _guess_names_index(file, rows)
    elif header in lines:
        names_index = lines.index(header)
    else:
        cause = Message(
            "{option} must be the number of the line of names, and that line is empty.",
            option=Argument("header", int(header)),
        )
        raise file.cannot_read(cause)

    filled_positions = _filled_positions(rows[names_index:])
    names = {}
    for position, cell in enumerate(rows[names_index].cells):
        if position in filled_positions:
            name = cell if file.options.verbatim else _normalize_name(cell)
            names[position] = name or f"column_{position + 1}"
    if header is None and all(map(is_number, names.values())):
        _warn_of_numbers_as_names(file, lines[names_index])

    if _skip_units_row(file, rows[names_index + 1 :], names):
        return lines[names_index + 1], names
    return lines[names_index], names


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest number of fields. A tie goes to the later rows, since titles come first."""
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def _filled_positions(rows: Sequence[NumberedRow]) -> set[int]:
    """The positions at which any of the rows has text."""
    return {position for row in rows for position, cell in enumerate(row.cells) if cell}


def _normalize_name(name: str) -> str:
    """A name as a user would type it, with each accented letter as one character and with plain spaces."""
    return unicodedata.normalize("NFC", name).replace("\N{NO-BREAK SPACE}", " ")


def _guess_names_index(file: FileReader, rows: Sequence[NumberedRow]) -> int:
    """The index of the row that holds the column names, among rows that are not blank.

    It is the first row that fills enough of the table's columns not to be a title. But a title with separators in it
    can fill them too, so a later row is preferred if it is plainly the names and the earlier one is plainly not.
    """
    width = usual_width([row.cells for row in rows])
    table_positions = sorted(_filled_positions([row for row in rows if len(row.cells) == width]))

    def is_title(cells: list[str]) -> bool:
        """Whether the row stops short of the table's last column, or fills no more than half of its columns."""
        if len(cells) <= table_positions[-1]:
            return True
        filled_count: float = sum(map(bool, cells))
        # A first column of row numbers often has no name, so an empty cell there counts as half filled.
        if not cells[table_positions[0]]:
            filled_count += 0.5
        return filled_count <= len(table_positions) / 2

    def could_be_names(cells: list[str]) -> bool:
        """Whether the row has text that is not a number in each of the table's columns."""
        return len(cells) == width and all(
            cells[position] and not is_number_or_marker(cells[position]) for position in table_positions
        )

    def has_data(cells: list[str]) -> bool:
        return any(map(is_number_or_marker, cells))

    first = next((index for index, row in enumerate(rows) if not is_title(row.cells)), 0)
    first_cells = rows[first].cells
    for index in range(first, min(len(rows) - 1, _MOST_HEADING_ROWS)):
        if not (could_be_names(rows[index].cells) and has_data(rows[index + 1].cells)):
            continue
        if index == first:
            return first
        # The first row was a title after all if the names follow a gap, or if it is not as wide as the table.
        follows_gap = rows[index].line > rows[index - 1].line + 1
        if follows_gap or len(first_cells) != width:
            return index
        # Headings that each span several columns come directly above the names, and leave some cells empty.
        if index == first + 1 and not all(first_cells[position] for position in table_positions[1:]):
            return index
        return first

    # If the first full row holds data, what was taken for a title above it may be names with too few fields.
    if first > 0 and has_data(first_cells):
        cause = Message(
            "line {line} has more fields than line {line_above}, but does not look like the names of the columns. "
            "Give the line of the names, as in {option}, or the right separator.",
            line=rows[first].line,
            line_above=rows[first - 1].line,
            option=reading_option("header", rows[first].line),
        )
        raise file.cannot_read(cause)
    return first


def _warn_of_numbers_as_names(file: FileReader, line: int) -> None:
    message = Message(
        "{file} seems to have no line of names: line {line:,} has only numbers, and is taken as "
        "one. If that is right, give {option}. Fixed-width records need a layout.",
        file=file.name,
        line=line,
        option=reading_option("header", line),
    )
    warn(message)


def _skip_units_row(file: FileReader, rows: Sequence[NumberedRow], names: dict[int, str]) -> bool:
    """Whether to skip the first of the rows below the names, as one of units or questions. If so, warn.

    Such a row has no numbers, and has text above at least two columns that are otherwise numeric.
    """
    options = file.options.renamed(lambda name: spelled_as(name, names.values()))
    if len(rows) <= FEWEST_ROWS_TO_COMPARE or options.verbatim or any(map(is_number, rows[0].cells)):
        return False
    first_row, *later_rows = rows
    descriptions = []
    for position, cell in enumerate(first_row.cells):
        name = names.get(position, "")
        if name in options.text or cell in ("", *MARKERS, *options.missing_codes(name)):
            continue
        cells_below = {row.cells[position] for row in later_rows if position < len(row.cells)} - {""}
        if any(map(is_number, cells_below)) and all(map(is_number_or_marker, cells_below)):
            descriptions.append(cell)
    if len(descriptions) < 2:
        return False
    message = Message(
        "{file}, line {line:,} is left out as a row of units or descriptions, as it has text above "
        "columns of numbers. If it is data, declare its texts with {option}.",
        file=file.name,
        line=first_row.line,
        option=reading_option("missing", sorted(set(descriptions))),
    )
    warn(message)
    return True
