"""The reader of text whose fields are separated by commas, semicolons, tabs, bars or another character.

polars parses each block of lines if it can. A block with irregular quotes or overlong rows goes to Python's csv module,
which is slower, but accepts more and can say which line is at fault.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, islice

import numpy as np
import polars as pl
from numpy.typing import NDArray

from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.messages import Message
from halfsample._data.read import cells
from halfsample._data.read.advice import reading_option
from halfsample._data.read.cells import LINE_NUMBER, TextCellReader, drop_blank_rows_and_notes
from halfsample._data.read.decode import Decoder
from halfsample._data.read.header import INSPECTED_ROWS, NumberedRow, find_column_names, usual_width
from halfsample._data.read.options import Mark
from halfsample._data.read.reader import CUT_SHORT

# The separators that are tried. A tie goes to the first, and the comma is last since values most often contain it.
_SEPARATORS = "\t;|,"
# The decimal mark that usually goes with a separator.
_USUAL_DECIMAL_MARKS: dict[str, Mark] = {",": ".", ";": ","}
# Spreadsheets take a first line such as sep=; as a declaration of the separator.
_SEPARATOR_DECLARATION = re.compile(r'"?sep=(?P<separator>[\t;|,])"?[\t;|,]*\n')
# The number of characters that are decoded to find the separator and the heading.
_INSPECTED_CHARACTERS = 2**18
# With no more rows than this, those that have a single field may all be titles and notes.
_MOST_TITLE_ROWS = 20
# An added column with the number of fields in each row. As in LINE_NUMBER, the space keeps it from clashing.
_FIELD_COUNT = "fields "


class DelimitedReader(TextCellReader):
    format_options = (*TextCellReader.format_options, "encoding", "separator")

    def _open(self) -> list[str]:
        self._decoder = Decoder(self.path, self.name, self.options.encoding)
        _, text, _ = next(self._decoder.blocks(_INSPECTED_CHARACTERS), (1, "", True))
        declared_separator = None
        if declaration := _SEPARATOR_DECLARATION.match(text):
            declared_separator = declaration["separator"]
            # An empty line takes its place, so that the other lines keep their numbers.
            text = "\n" + text[declaration.end() :]
        self._separator = self.options.separator or declared_separator or _guess_separator(text)
        self.usual_decimal_mark = _USUAL_DECIMAL_MARKS.get(self._separator)

        rows = _split_first_rows(text, self._separator, INSPECTED_ROWS + (self.options.header or 0))
        heading_line, self._names_by_position = find_column_names(self, rows)
        heading, *data_rows = (row for row in rows if row.line >= heading_line)
        if data_rows:
            self._first_data_line = data_rows[0].line
        else:
            line_breaks_in_names = sum(cell.count("\n") for cell in heading.cells)
            self._first_data_line = heading_line + line_breaks_in_names + 1
        self._last_position = max(self._names_by_position)
        heading_width = max(len(heading.cells), self._last_position + 1)
        self._width = _allowed_width(heading_width, [row.cells for row in data_rows])
        return list(self._names_by_position.values())

    def _blocks(self) -> Iterator[pl.DataFrame]:
        # For each block, the lines of the rows that stop before the last column.
        short_lines_by_block: list[pl.Series] = []
        # In a verbatim file a carriage return within a label must stay what it is.
        newline = "\n" if self.options.verbatim else None
        for first_line, text, is_last in self._decoder.blocks(cells.BLOCK_CHARACTERS, newline):
            heading_line_count = self._first_data_line - first_line
            if heading_line_count > 0:
                text = "".join(text.split("\n", heading_line_count)[heading_line_count:])
                first_line = self._first_data_line
            block = self._parse(text, first_line, is_last)
            short_lines = block[LINE_NUMBER].filter(block[_FIELD_COUNT] <= self._last_position)
            short_lines_by_block.append(short_lines)
            if len(short_lines) and not text.endswith("\n") and short_lines[-1] == first_line + text.count("\n"):
                raise self.cannot_read(f"it ends in the middle of a row, {CUT_SHORT}.")
            if is_last:
                self._decoder.check_final_line_end(first_line, text)
            yield block.drop(_FIELD_COUNT)
        self._warn_of_short_rows(pl.concat(short_lines_by_block))

    def _warn_of_short_rows(self, lines: pl.Series) -> None:
        if len(lines):
            warn(
                f"{self.name} has too few fields in {counted(len(lines), 'line')}, first in line {lines[0]:,}. "
                "The last columns are read as missing there. Check that no value has slipped to another column."
            )

    def _parse(self, text: str, first_line: int, is_last: bool) -> pl.DataFrame:
        """The rows of data in a block of text, with the file's columns and then LINE_NUMBER and _FIELD_COUNT."""
        fields = self._parse_with_polars(text, first_line)
        if fields is None:
            fields = self._parse_with_csv_module(text, first_line, is_last)
        columns = [fields.to_series(position).alias(name) for position, name in self._names_by_position.items()]
        block = pl.DataFrame([*columns, fields[LINE_NUMBER], fields[_FIELD_COUNT]])
        return drop_blank_rows_and_notes(block, self.columns, is_last)

    def _parse_with_polars(self, text: str, first_line: int) -> pl.DataFrame | None:
        """The fields by position, with LINE_NUMBER and _FIELD_COUNT. It is None if polars would fail or misread."""
        separator = self._separator
        # polars neither takes a run of spaces as one separator, nor sees a quote that follows a space.
        if separator == " " or (_has_space_before_quote(text, separator) and not self.options.verbatim):
            return None
        # A line of made-up names fixes the number of columns, however many fields the first row has.
        made_up_names = separator.join(f"c{position}" for position in range(self._width))
        final_line_end = "\n" if text and not text.endswith("\n") else ""
        content = "".join([made_up_names, "\n", text, final_line_end]).encode()
        try:
            block = pl.read_csv(content, separator=separator, infer_schema=False)
        except pl.exceptions.PolarsError:
            return None

        # polars reports neither line numbers nor short rows. Both are evident if each row takes one line and has a
        # value in the last column, and otherwise they must be counted.
        one_line_per_row = content.count(b"\n") == block.height + 1
        if one_line_per_row and not block.to_series(self._last_position).has_nulls():
            line_offsets = np.arange(block.height)
            field_counts = np.full(block.height, self._width)
        else:
            line_offsets, field_counts = _count_lines_and_fields(content, separator)
            if len(line_offsets) != block.height:
                return None
        line_numbers = pl.Series(LINE_NUMBER, line_offsets + first_line, pl.Int64)
        return block.hstack([line_numbers, pl.Series(_FIELD_COUNT, field_counts, pl.Int64)])

    def _parse_with_csv_module(self, text: str, first_line: int, is_last: bool) -> pl.DataFrame:
        """The fields by position, with LINE_NUMBER and _FIELD_COUNT. An overlong row or an open quote is refused."""
        if self._separator == " ":
            text = re.sub(" +$", "", text, flags=re.MULTILINE)
        # The parser is strict, so that an open quote is an error. It then allows no spaces after a closing quote.
        text = re.sub(f'" +(?={re.escape(self._separator)}|$)', '"', text, flags=re.MULTILINE)
        stream = io.StringIO(text)
        parser = csv.reader(_lines_then_close(stream), delimiter=self._separator, skipinitialspace=True, strict=True)
        rows: list[list[str | int | None]] = []
        line = first_line
        try:
            for fields in parser:
                if len(fields) > self._width and any(map(str.strip, fields)):
                    raise self._overlong_row_error(line, len(fields))
                padding = [None] * (self._width - len(fields))
                rows.append([*(field or None for field in fields[: self._width]), *padding, line, len(fields)])
                line = first_line + parser.line_num
        except csv.Error as error:
            # The parser asks for a line beyond the last only if the text ends between quotes.
            ends_between_quotes = stream.closed
            detail = f", {CUT_SHORT}" if is_last and ends_between_quotes else " at the end of a field"
            raise self.cannot_read(f"a quote in the row at line {line:,} is not closed{detail}.") from error
        field_types = {f"c{position}": pl.String for position in range(self._width)}
        return pl.DataFrame(rows, field_types | {LINE_NUMBER: pl.Int64, _FIELD_COUNT: pl.Int64}, orient="row")

    def _overlong_row_error(self, line: int, field_count: int) -> HalfsampleError:
        cause = Message(
            "line {line:,} has more fields than there are names: {field_count:,} for {width:,}. "
            "Put quotes round values that hold {character!r}, or if that is not what splits the "
            "fields, say what does, as in {option}.",
            line=line,
            field_count=field_count,
            width=self._width,
            character=self._separator,
            option=reading_option("separator", ";"),
        )
        return self.cannot_read(cause)


def _lines_then_close(stream: io.StringIO) -> Iterator[str]:
    """The lines of a stream, which is closed when a line beyond the last is asked for."""
    yield from stream
    stream.close()


def _has_space_before_quote(text: str, separator: str) -> bool:
    """Whether any field may have spaces before its opening quote."""
    if '"' not in text:
        return False
    return text.startswith(' "') or any(f'{before} "' in text for before in (separator, " ", "\n"))


def _count_lines_and_fields(content: bytes, separator: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For each row after the line of names: how many lines below the first row it starts, and its number of fields."""
    characters = np.frombuffer(content, np.uint8)
    quotes = np.flatnonzero(characters == ord('"'))
    line_ends = np.flatnonzero(characters == ord("\n"))
    separators = np.flatnonzero(characters == ord(separator))
    # A character lies outside quotes if an even number of quotes come before it.
    lines_that_end_rows = np.flatnonzero(np.searchsorted(quotes, line_ends) % 2 == 0)
    if len(quotes):
        separators = separators[np.searchsorted(quotes, separators) % 2 == 0]
    separators_before_row_end = np.searchsorted(separators, line_ends[lines_that_end_rows])
    # Each row starts on the line after the previous row's end. The line of names makes up for that one line.
    return lines_that_end_rows[:-1], np.diff(separators_before_row_end) + 1


def _allowed_width(heading_width: int, data_rows: list[list[str]]) -> int:
    """The most fields that a row may have.

    Some programs end each row of data with a separator, but not the line of names. Fields beyond the heading are
    therefore allowed if they are empty in all the rows that were inspected.
    """
    filled_rows = [row for row in data_rows if any(row)]
    if not filled_rows or any(any(row[heading_width:]) for row in filled_rows):
        return heading_width
    return max(heading_width, usual_width(filled_rows))


def _split_first_rows(text: str, separator: str, count: int) -> list[NumberedRow]:
    """Up to `count` rows, with their cells stripped. Faults in the text are reported later, when it is parsed."""
    parser = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    line = 1
    with suppress(csv.Error):
        for fields in islice(parser, count):
            rows.append(NumberedRow(line, [field.strip() for field in fields]))
            line = parser.line_num + 1
    return rows


def _guess_separator(text: str) -> str:
    """The separator that gives the longest run of rows of equal width, or a comma if there is only one column.

    >>> _guess_separator("Weights, 2024\\nid;w\\n1;0,5\\n2;1,5\\n")
    ';'
    """
    runs = {separator: _longest_regular_run(text, separator) for separator in _SEPARATORS if separator in text}
    return max(runs, key=runs.__getitem__) if any(runs.values()) else ","


def _longest_regular_run(text: str, separator: str) -> int:
    """The most consecutive rows that a separator splits into the same number of fields, which must be at least two."""
    widths = [len(row.cells) for row in _split_first_rows(text, separator, INSPECTED_ROWS) if any(row.cells)]
    # If it splits neither the first row nor most of the others, the character is only part of some values.
    if len(widths) > _MOST_TITLE_ROWS and widths[0] == 1 and widths.count(1) > len(widths) / 2:
        return 0
    return max((len(list(run)) for width, run in groupby(widths) if width > 1), default=0)
