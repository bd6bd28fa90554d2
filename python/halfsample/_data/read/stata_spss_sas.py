"""The readers of Stata, SPSS and SAS files."""

import codecs
import math
import mmap
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import polars as pl

from halfsample._base.errors import HalfsampleError, listing, warn
from halfsample._data.read.date_formats import sas_format_name, sas_time_scale, spss_time_scale, stata_time_scale
from halfsample._data.read.options import Code
from halfsample._data.read.reader import CUT_SHORT
from halfsample._data.read.readstat import ReadstatContents, ReadstatReader
from halfsample._data.read.short_numbers import (
    FULL_WIDTH,
    cut_forms,
    decimals_of_cut_numbers,
    decimals_of_stata_floats,
)
from halfsample._data.read.values import as_integers

# Since Stata 13, a file starts and ends with these tags. The closing one is sought in this many bytes at the end.
_STATA_OPENING_TAG = b"<stata_dta>"
_STATA_CLOSING_TAG = b"</stata_dta>"
_STATA_TAIL_BYTES = 4096
# The start of the record of an SPSS file that describes the machine, and the place of the code page in it.
_SPSS_MACHINE_RECORD = (7, 3, 4, 8)
_SPSS_CODE_PAGE_OFFSET = 44
_UTF8_CODE_PAGE = 65001
# The starts in UTF-8 of the accented Latin letters, and of quotes and dashes. No word in cp1252 is likely to end so.
_USUAL_CUT_CHARACTERS = (b"\xc2", b"\xc3", b"\xe2\x80")
# A SAS transport file is made of records of this many bytes. One header starts each data set, and another its rows.
_TRANSPORT_RECORD_BYTES = 80
_TRANSPORT_DATA_SET_HEADER = b"HEADER RECORD*******MEMB"
_TRANSPORT_ROWS_HEADER = b"HEADER RECORD*******OBS"
# How a file of SAS's PROC CPORT starts, with compression and without.
_CPORT_STARTS = (b"**COMPRESSED**", b"LIB CONTROL")


class StataReader(ReadstatReader):
    program = "Stata"
    function_name = "read_dta"
    time_scale_of_format = stata_time_scale

    def _open(self) -> list[str]:
        self._check_closing_tag()
        return super()._open()

    def _describe_columns(self, contents: ReadstatContents, names: Mapping[str, str]) -> None:
        metadata = contents.metadata
        self.value_labels = {
            names[name]: self._decoded_labels(_labels_of_numbers(labels), contents)
            for name, labels in metadata.variable_value_labels.items()
        }
        self._floats = {names[name] for name, kind in metadata.readstat_variable_types.items() if kind == "float"}

    def _as_decimals(self, column: pl.Series) -> pl.Series:
        if column.name not in self._floats:
            return column
        # The floats in a file of weights were never decimals, and must come back as they were written.
        return column.cast(pl.Float32) if self.options.verbatim else decimals_of_stata_floats(column)

    def stored_codes(self, name: str, code: Code) -> list[Code]:
        if name not in self._floats or isinstance(code, str):
            return [code]
        stored = pl.Series([float(code)]).cast(pl.Float32).cast(pl.Float64)
        return as_integers(decimals_of_stata_floats(stored)).to_list()

    def _check_closing_tag(self) -> None:
        """Refuse a file that was cut short. The value labels come last, so it could lose them and keep its rows."""
        with self.path.open("rb") as file:
            has_tags = file.read(len(_STATA_OPENING_TAG)) == _STATA_OPENING_TAG
            file.seek(max(0, self._stamp.size - _STATA_TAIL_BYTES))
            if has_tags and _STATA_CLOSING_TAG not in file.read():
                raise self.cannot_read(f"it lacks the mark that ends a Stata file, {CUT_SHORT}.")


class SpssReader(ReadstatReader):
    program = "SPSS"
    function_name = "read_sav"
    time_scale_of_format = spss_time_scale

    def _says_utf8(self) -> bool:
        with self.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            for byte_order in "<>":
                start = content.find(struct.pack(f"{byte_order}4i", *_SPSS_MACHINE_RECORD))
                if start >= 0:
                    code_page = content[start + _SPSS_CODE_PAGE_OFFSET : start + _SPSS_CODE_PAGE_OFFSET + 4]
                    return code_page == struct.pack(f"{byte_order}i", _UTF8_CODE_PAGE)
        return False

    def _without_cut_character(self, stored: bytes) -> bytes:
        """SPSS cuts text in the middle of a character. A last byte could also be a whole character of cp1252."""
        try:
            text, length = codecs.utf_8_decode(stored, "strict", False)
        except UnicodeDecodeError:
            return stored
        is_cut = not text.isascii() or stored[length:] in _USUAL_CUT_CHARACTERS
        return stored[:length] if is_cut else stored

    def _read_metadata(self, **arguments: object) -> ReadstatContents:
        return super()._read_metadata(user_missing=True, **arguments)

    def _describe_columns(self, contents: ReadstatContents, names: Mapping[str, str]) -> None:
        ranges = contents.metadata.missing_ranges
        self.value_labels = {
            names[name]: self._decoded_labels(_labels_outside_ranges(labels, ranges.get(name, ())), contents)
            for name, labels in contents.metadata.variable_value_labels.items()
        }


class SasReader(ReadstatReader):
    format_options: ClassVar[tuple[str, ...]] = ("encoding", "catalog")
    program = "SAS"
    function_name = "read_sas7bdat"
    time_scale_of_format = sas_time_scale

    def _open(self) -> list[str]:
        self._check_not_cport()
        return super()._open()

    def _check_not_cport(self) -> None:
        """Refuse the other kind of transport file, which has the same suffixes and no published format."""
        with self.path.open("rb") as file:
            if file.read(_TRANSPORT_RECORD_BYTES).startswith(_CPORT_STARTS):
                raise self.cannot_read(
                    "it was made by SAS's PROC CPORT, whose files only SAS can read. Take the producer's Stata, "
                    "SAS (.sas7bdat) or text file instead, or convert it with PROC CIMPORT."
                )

    def _describe_columns(self, contents: ReadstatContents, names: Mapping[str, str]) -> None:
        metadata = contents.metadata
        self._check_structure(metadata)
        self._short_widths = {
            names[name]: width
            for name, width in metadata.variable_storage_width.items()
            if width < FULL_WIDTH and metadata.readstat_variable_types[name] != "string"
        }
        if self.options.catalog is not None:
            formats = {
                names[name]: sas_format_name(text or "") for name, text in metadata.original_variable_types.items()
            }
            self.value_labels = self._labels_from_catalog(self.options.catalog, formats)

    def _as_decimals(self, column: pl.Series) -> pl.Series:
        width = self._short_widths.get(column.name)
        return decimals_of_cut_numbers(column, width) if width else column

    def stored_codes(self, name: str, code: Code) -> list[Code]:
        width = self._short_widths.get(name)
        if width is None or isinstance(code, str):
            return [code]
        return as_integers(decimals_of_cut_numbers(cut_forms(code, width), width)).to_list()

    def _labels_from_catalog(self, catalog: str, format_of_column: Mapping[str, str]) -> dict[str, Mapping[Code, str]]:
        """Each column's value labels. SAS keeps them in a separate file, as formats to which the columns refer."""
        try:
            contents = self._call_pyreadstat("read_sas7bcat", Path(catalog), output_format="dict")
        except HalfsampleError as error:
            raise HalfsampleError(f"Cannot read {catalog} as a catalog of SAS formats (.sas7bcat).") from error
        labels_by_format = {sas_format_name(name): labels for name, labels in contents.metadata.value_labels.items()}
        labels_by_column: dict[str, Mapping[Code, str]] = {}
        for name, format_name in format_of_column.items():
            if format_name in labels_by_format:
                labels = self._decoded_labels(labels_by_format[format_name], contents)
                is_for_text = format_name.startswith("$")
                labels_by_column[name] = labels if is_for_text else _labels_of_numbers(labels)
        if not labels_by_column:
            formats = listing(labels_by_format, len(labels_by_format))
            warn(f"{catalog} gives no labels, as no column of {self.name} has one of its formats: {formats}.")
        return labels_by_column

    def _check_structure(self, metadata: Any) -> None:
        """Refuse a file that pyreadstat would misread without an error. Only the transport format needs this."""


class SasTransportReader(SasReader):
    function_name = "read_xport"

    def _check_structure(self, metadata: Any) -> None:
        """Refuse a file that has a second data set or was cut short.

        The format does not count its rows. They follow a header, and spaces fill up the last record. So a complete file
        has a whole number of records, and nothing but padding after its last complete row.
        """
        with self.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            rows_start = content.find(_TRANSPORT_ROWS_HEADER) + _TRANSPORT_RECORD_BYTES
            if content.find(_TRANSPORT_DATA_SET_HEADER, rows_start) >= 0:
                raise self.cannot_read("it holds several data sets. Export the one that you need to a file of its own.")
            row_bytes = max(1, sum(metadata.variable_storage_width.values()))
            leftover_bytes = (len(content) - rows_start) % row_bytes
            after_last_row = content[len(content) - leftover_bytes :]
            if len(content) % _TRANSPORT_RECORD_BYTES or after_last_row.strip(b" \0"):
                raise self.cannot_read(f"it ends in the middle of a row, {CUT_SHORT}.")


def _labels_of_numbers(labels: Mapping[Code, str]) -> dict[Code, str]:
    """The value labels without those of the missing values, whose codes come as letters (.a to .z) or as NaN."""
    return {code: label for code, label in labels.items() if isinstance(code, int | float) and not math.isnan(code)}


def _labels_outside_ranges(labels: Mapping[Code, str], missing_ranges: Sequence[Any]) -> dict[Code, str]:
    """The value labels without those of the codes that an SPSS file defines as missing."""
    return {
        code: label
        for code, label in labels.items()
        if not any(bounds["lo"] <= code <= bounds["hi"] for bounds in missing_ranges)
    }
