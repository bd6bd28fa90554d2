"""Text whose fields are split by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, islice

import numpy as np
import polars as pl

from halfsample._base.errors import counted, warn
from halfsample._data.read import cells
from halfsample._data.read.cells import FIELDS, LINE, Cells, Record, table_rows, usual_width
from halfsample._data.read.decode import Decoder
from halfsample._data.read.options import Mark, option
from halfsample._data.read.part import CUT_SHORT

# Of two that fit as well, the first is taken: a comma is the likeliest to be part of a value.
_SEPARATORS = "\t;|,"
_CUSTOMS: dict[str, Mark] = {",": ".", ";": ","}


class Delimited(Cells):
    takes = (*Cells.takes, "encoding", "separator")

    def _open(self) -> list[str]:
        self._decoder = Decoder(self.path, self.name, self.options.encoding)
        _, text, _ = next(self._decoder.blocks(2**18), (1, "", True))
        # Spreadsheets take a first line such as sep=; as a statement of the separator.
        stated = re.match(r'"?sep=([\t;|,])"?[\t;|,]*\n', text)
        text = "\n" + text[stated.end() :] if stated else text
        self._separator = self.options.separator or (stated[1] if stated else _likeliest(text))
        self.custom = _CUSTOMS.get(self._separator)
        records = _sample(text, self._separator, 200 + (self.options.header or 0))
        header, self._names = self._find_names(records)
        names, *rows = (fields for line, fields in records if line >= header)
        self._start = header + 1 + sum(name.count("\n") for name in names)
        self._start = next((line for line, _ in records if line > header), self._start)
        names += [""] * (max(self._names) + 1 - len(names))
        # Some programs end each row with a separator, and not the line of names.
        padded = rows and not any(any(fields[len(names) :]) for fields in rows)
        self._width = max(len(names), usual_width([row for row in rows if any(row)] or [names]) if padded else 0)
        return list(self._names.values())

    def _blocks(self) -> Iterator[pl.DataFrame]:
        short: list[pl.Series] = []
        for line, text, last in self._decoder.blocks(cells.BLOCK, "\n" if self.options.verbatim else None):
            if (skip := self._start - line) > 0:
                line, text = self._start, "".join(text.split("\n", skip)[skip:])
            block = self._parse_fast(text, line)
            block = self._parse_slowly(text, line, last) if block is None else block
            named = [block.to_series(place).alias(name) for place, name in self._names.items()]
            block = table_rows(pl.DataFrame([*named, block[LINE], block[FIELDS]]), self.columns, last)
            short.append(block[LINE].filter(block[FIELDS] <= max(self._names)))
            if len(short[-1]) and not text.endswith("\n") and short[-1][-1] == line + text.count("\n"):
                raise self.fault(f"it ends in the middle of a row, {CUT_SHORT}.")
            if last:
                self._decoder.check_end(line, text)
            yield block.drop(FIELDS)
        if len(lines := pl.concat(short)):
            warn(
                f"{self.name} has too few fields in {counted(len(lines), 'line')}, first in line {lines[0]:,}. "
                "The last columns are read as missing there. Check that no value has slipped to another column."
            )

    def _parse_fast(self, text: str, first: int) -> pl.DataFrame | None:
        """By polars, unless the quotes are irregular or a row is too long."""
        separator = self._separator
        spaced = '"' in text and (f'{separator} "' in text or '  "' in text or '\n "' in text or text[:2] == ' "')
        if separator == " " or (spaced and not self.options.verbatim):
            return None
        # A line of made-up names fixes the number of columns, whatever the first row has.
        names = separator.join(f"c{place}" for place in range(self._width))
        content = "".join([names, "\n", text, "" if text[-1:] in ("", "\n") else "\n"]).encode()
        try:
            block = pl.read_csv(content, separator=separator, infer_schema=False)
        except pl.exceptions.PolarsError:
            return None
        lines, fields = np.arange(block.height), np.full(block.height, self._width)
        if content.count(b"\n") != block.height + 1 or block.to_series(max(self._names)).has_nulls():
            raw = np.frombuffer(content, np.uint8)
            quotes, ends, splits = (np.flatnonzero(raw == ord(sign)) for sign in ('"', "\n", separator))
            outside = np.flatnonzero(np.searchsorted(quotes, ends) % 2 == 0)
            splits = splits[np.searchsorted(quotes, splits) % 2 == 0] if len(quotes) else splits
            lines, fields = outside[:-1], np.diff(np.searchsorted(splits, ends[outside])) + 1
            if len(lines) != block.height:
                return None
        return block.hstack([pl.Series(LINE, lines + first, pl.Int64), pl.Series(FIELDS, fields, pl.Int64)])

    def _parse_slowly(self, text: str, first: int, last: bool) -> pl.DataFrame:
        rows, line = list[list[str | int | None]](), first
        if self._separator == " ":
            text = re.sub(" +$", "", text, flags=re.MULTILINE)
        # The reader is strict, so that a quote left open is an error. It then allows no space after a closing one.
        text = re.sub(f'" +(?={re.escape(self._separator)}|$)', '"', text, flags=re.MULTILINE)
        reader = csv.reader(io.StringIO(text), delimiter=self._separator, skipinitialspace=True, strict=True)
        try:
            for fields in reader:
                if len(fields) > self._width and any(map(str.strip, fields)):
                    raise self.fault(
                        f"line {line:,} has more fields than there are names: {len(fields):,} for {self._width:,}. "
                        f"Put quotes round values that hold {self._separator!r}, or if that is not what splits the "
                        f"fields, say what does, as in {option('separator', repr(';'))}."
                    )
                padding = [None] * (self._width - len(fields))
                rows.append([*(field or None for field in fields[: self._width]), *padding, line, len(fields)])
                line = first + reader.line_num
        except csv.Error as error:
            cut = f", {CUT_SHORT}" if last and "end of data" in str(error) else " at the end of a field"
            raise self.fault(f"a quote in the row at line {line:,} is not closed{cut}.") from error
        schema = {f"c{place}": pl.String for place in range(self._width)} | {LINE: pl.Int64, FIELDS: pl.Int64}
        return pl.DataFrame(rows, schema, orient="row")


def _sample(text: str, separator: str, count: int) -> list[Record]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    records, line = list[Record](), 1
    with suppress(csv.Error):
        for fields in islice(reader, count):
            records.append((line, [field.strip() for field in fields]))
            line = reader.line_num + 1
    return records


def _likeliest(text: str) -> str:
    """The separator that gives the longest run of rows with one number of fields.

    >>> _likeliest("Weights, 2024\\nid;w\\n1;0,5\\n2;1,5\\n")
    ';'
    """

    def run(separator: str) -> int:
        widths = [len(fields) for _, fields in _sample(text, separator, 200) if any(fields)]
        if not widths or (widths[0] == 1 and 2 * widths.count(1) > len(widths) > 20):
            return 0
        return max((len(list(rows)) for width, rows in groupby(widths) if width > 1), default=0)

    runs = {separator: run(separator) for separator in _SEPARATORS if separator in text}
    return max(runs, key=runs.__getitem__) if any(runs.values()) else ","
