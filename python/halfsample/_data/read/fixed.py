"""The reader of fixed-width records, whose fields are found by their positions in the line."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import polars as pl

from halfsample._base.errors import listing, warn
from halfsample._base.messages import Message
from halfsample._data.read import cells
from halfsample._data.read.cells import LINE_NUMBER, TextCellReader
from halfsample._data.read.coding import codes_to_null
from halfsample._data.read.decode import Decoder
from halfsample._data.read.options import Code, FixedField
from halfsample._data.read.reader import CUT_SHORT

# What the positions of a layout count. In UTF-8 an accented letter takes several bytes, and programs differ on this.
_PositionUnit = Literal["characters", "bytes", "unknown"]


class FixedWidthReader(TextCellReader):
    format_options = ("text", "decimal", "encoding", "layout", "records")
    usual_decimal_mark = "."

    def _open(self) -> list[str]:
        self._decoder = Decoder(self.path, self.name, self.options.encoding)
        self._layout: Mapping[str, FixedField] = self.options.layout or {}
        return list(self._layout)

    def _blocks(self) -> Iterator[pl.DataFrame]:
        # The length in bytes of the longest record so far.
        longest = 0
        # The texts that the fields in `records` hold, in records of any type.
        found_types: dict[str, set[str]] = {name: set() for name in self.options.records or ()}
        for first_line, text, is_last in self._decoder.blocks(cells.BLOCK_CHARACTERS):
            lines = pl.Series([text]).str.split("\n")[0]
            is_record = lines.str.strip_chars() != ""
            line_numbers = pl.int_range(first_line, first_line + len(lines), eager=True)
            for name, types in (self.options.records or {}).items():
                written = self._cut_field(lines, line_numbers, self._layout[name], "unknown").str.strip_chars()
                found_types[name].update(written.filter(lines.str.strip_chars() != "").unique())
                is_record &= _is_among(written, types)
            line_numbers = line_numbers.filter(is_record)
            records = lines.filter(is_record)
            # Text that ends in a line end splits into an empty last piece, so this record has no line end.
            if is_record[-1]:
                self._check_last_record(records, has_earlier_records=longest > 0)
            if is_last:
                self._decoder.check_final_line_end(first_line, text)
            longest = max([longest, *records.str.len_bytes().top_k(1)])
            unit = self._position_unit(records)
            columns = [
                self._cut_field(records, line_numbers, field, unit).alias(name) for name, field in self._layout.items()
            ]
            yield pl.DataFrame([*columns, line_numbers.alias(LINE_NUMBER)])
        self._check_record_types(found_types, has_records=longest > 0)
        self._check_layout_fits(longest)

    def _check_record_types(self, found_types: Mapping[str, set[str]], has_records: bool) -> None:
        """Refuse a choice of records that leaves none, and warn of a type that was asked for and never occurs."""
        for name, types in (self.options.records or {}).items():
            found = pl.Series(sorted(found_types[name]), dtype=pl.String)
            absent = [one for one in types if not _is_among(found, [one]).any()]
            if not absent:
                continue
            cause = Message(
                "no record has {name!r} equal to {value!r}, which {records} asks for. That field holds: {found}.",
                name=name,
                value=absent[0],
                found=listing(map(repr, found), len(found)),
            )
            if not has_records:
                raise self.cannot_read(cause)
            warn(Message("In {file}, {cause}", file=self.name, cause=cause))
        if self.options.records and not has_records:
            raise self.cannot_read(Message("no record has all the values that {records} asks for."))

    def _check_last_record(self, records: pl.Series, has_earlier_records: bool) -> None:
        """Refuse a short last record if all the others are complete.

        Some programs drop the spaces at the end of each line, so a short record is no fault in itself.
        """
        full_length = max(field.end for field in self._layout.values())
        lengths = records.str.len_chars()
        has_others = has_earlier_records or len(records) > 1
        if has_others and lengths[-1] < full_length and (lengths[:-1] >= full_length).all():
            raise self.cannot_read(f"it ends in the middle of a row, {CUT_SHORT}.")

    def _check_layout_fits(self, longest: int) -> None:
        """Refuse a layout with a field that starts beyond the longest record."""
        if longest == 0:
            raise self.cannot_read("it is empty.")
        for name, field in self._layout.items():
            if field.start > longest:
                raise self.cannot_read(
                    f"its lines have at most {longest:,} characters, and the layout puts {name!r} later."
                )

    def _position_unit(self, records: pl.Series) -> _PositionUnit:
        """What the positions count: the unit in which all the records have the same length, if just one is such."""
        character_counts = records.str.len_chars()
        byte_counts = records.str.len_bytes()
        if not self._decoder.is_utf8 or character_counts.equals(byte_counts):
            return "characters"
        equal_in_characters = character_counts.n_unique() == 1
        equal_in_bytes = byte_counts.n_unique() == 1
        if equal_in_characters == equal_in_bytes:
            return "unknown"
        return "bytes" if equal_in_bytes else "characters"

    def _cut_field(
        self, records: pl.Series, line_numbers: pl.Series, field: FixedField, unit: _PositionUnit
    ) -> pl.Series:
        """One field of each record. If the unit is unknown, counting characters and counting bytes must agree."""
        by_characters = records.str.slice(field.start - 1, field.end - field.start + 1)
        if unit == "characters":
            return by_characters
        # The two counts can differ only in the records that are not ASCII.
        rows = (records.str.len_chars() != records.str.len_bytes()).arg_true()
        by_bytes = [
            record.encode()[field.start - 1 : field.end].decode(errors="replace") for record in records.gather(rows)
        ]
        if unit == "bytes":
            return by_characters.scatter(rows, by_bytes)
        for row, cell_by_bytes in zip(rows, by_bytes, strict=True):
            if cell_by_bytes.strip() != by_characters[row].strip():
                raise self.cannot_read(
                    f"places {field.start} to {field.end} of line {line_numbers[row]:,} hold {by_characters[row]!r} if "
                    f"they count characters, and {cell_by_bytes!r} if they count bytes. Pad the lines to one length, "
                    "or save the file in a code page."
                )
        return by_characters


def _is_among(written: pl.Series, types: Sequence[Code]) -> pl.Series:
    """Whether each text is one of the record types. They match as missing codes do, so 1 stands for "01" too."""
    return codes_to_null(written, types).is_null()
