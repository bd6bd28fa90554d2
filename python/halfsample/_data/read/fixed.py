"""Records whose fields have fixed places."""

from collections.abc import Iterator, Mapping

import polars as pl

from halfsample._data.read import cells
from halfsample._data.read.cells import LINE, Cells
from halfsample._data.read.decode import Decoder
from halfsample._data.read.options import Field
from halfsample._data.read.part import CUT_SHORT


class Fixed(Cells):
    takes = ("text", "decimal", "encoding", "layout")
    custom = "."

    def _open(self) -> list[str]:
        self._decoder = Decoder(self.path, self.name, self.options.encoding)
        self._layout: Mapping[str, Field] = self.options.layout or {}
        return list(self._layout)

    def _blocks(self) -> Iterator[pl.DataFrame]:
        end, longest = max(field.end for field in self._layout.values()), 0
        for first, text, last in self._decoder.blocks(cells.BLOCK):
            records = pl.Series([text]).str.split("\n")[0]
            filled = records.str.strip_chars() != ""
            lines, records = (
                pl.int_range(first, first + len(records), eager=True).filter(filled),
                records.filter(filled),
            )
            # Lines may lack their last spaces, but if all the others are whole, so is the last.
            lengths = records.str.len_chars()
            if filled[-1] and lengths[-1] < end and (lengths[:-1] >= end).all() and (longest or len(records) > 1):
                raise self.fault(f"it ends in the middle of a row, {CUT_SHORT}.")
            if last:
                self._decoder.check_end(first, text)
            longest = max(longest, *records.str.len_bytes().top_k(1), 0)
            by_bytes = self._counts_bytes(records)
            fields = (self._field(records, lines, field, by_bytes).alias(name) for name, field in self._layout.items())
            yield pl.DataFrame([*fields, lines.alias(LINE)])
        if not longest:
            raise self.fault("it is empty.")
        if beyond := [name for name, field in self._layout.items() if field.start > longest]:
            raise self.fault(f"its lines have at most {longest:,} characters, and the layout puts {beyond[0]!r} later.")

    def _counts_bytes(self, records: pl.Series) -> bool | None:
        """Some programs count the bytes of UTF-8, and some its characters. Lines of one length show which."""
        characters, size = records.str.len_chars(), records.str.len_bytes()
        if not self._decoder.is_utf8 or characters.equals(size):
            return False
        even = (characters.n_unique() == 1, size.n_unique() == 1)
        return None if even[0] == even[1] else even[1]

    def _field(self, records: pl.Series, lines: pl.Series, field: Field, by_bytes: bool | None) -> pl.Series:
        text = records.str.slice(field.start - 1, field.end - field.start + 1)
        if by_bytes is False:
            return text
        rows = (records.str.len_chars() != records.str.len_bytes()).arg_true()
        others = [one.encode()[field.start - 1 : field.end].decode(errors="replace") for one in records.gather(rows)]
        for row, other in zip(rows, others, strict=True) if by_bytes is None else ():
            if other.strip() != text[row].strip():
                raise self.fault(
                    f"places {field.start} to {field.end} of line {lines[row]:,} hold {text[row]!r} if they count "
                    f"characters, and {other!r} if they count bytes. Pad the lines to one length, or save the file "
                    "in a code page."
                )
        return text.scatter(rows, others) if by_bytes else text
