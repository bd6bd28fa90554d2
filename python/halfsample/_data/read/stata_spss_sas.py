"""The readers of Stata, SPSS and SAS files."""

import codecs
import math
import mmap
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import polars as pl

from halfsample._base.errors import HalfsampleError, import_extra
from halfsample._base.messages import Message
from halfsample._data.read.advice import reading_option
from halfsample._data.read.options import Code
from halfsample._data.read.reader import CUT_SHORT, FileReader
from halfsample._data.read.values import as_integers

# Since Stata 13, a file starts and ends with these tags. The closing one is sought in this many bytes at the end.
_STATA_OPENING_TAG = b"<stata_dta>"
_STATA_CLOSING_TAG = b"</stata_dta>"
_STATA_TAIL_BYTES = 4096
# A SAS transport file is made of records of this many bytes. One header starts each data set, and another its rows.
_TRANSPORT_RECORD_BYTES = 80
_TRANSPORT_DATA_SET_HEADER = b"HEADER RECORD*******MEMB"
_TRANSPORT_ROWS_HEADER = b"HEADER RECORD*******OBS"


class ReadstatReader(FileReader):
    """A reader that uses pyreadstat, which gives null for every kind of missing value that the file itself defines."""

    format_options: ClassVar[tuple[str, ...]] = ("encoding",)
    # The program whose files these are, and the function of pyreadstat that reads them.
    program: ClassVar[str]
    function_name: ClassVar[str]

    def _call_pyreadstat(self, function_name: str, path: Path, **arguments: object) -> tuple[Any, Any]:
        """The data and the metadata that a function of pyreadstat reads."""
        pyreadstat = import_extra("pyreadstat", "formats", f"Reading {self.program} files")
        if self.options.encoding:
            arguments["encoding"] = _iconv_name(self.options.encoding)
        try:
            return getattr(pyreadstat, function_name)(path, **arguments)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError, ValueError) as error:
            if _is_encoding_error(error):
                cause = Message(
                    "its text cannot be decoded. Name its code page, as in {option}.",
                    option=reading_option("encoding", "cp1252"),
                )
                raise self.cannot_read(cause) from error
            raise self._damage_error(error) from error

    def _read_metadata(self, **arguments: object) -> Any:
        _, metadata = self._call_pyreadstat(
            self.function_name, self.path, metadataonly=True, output_format="dict", **arguments
        )
        return metadata

    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        frame, _ = self._call_pyreadstat(self.function_name, self.path, usecols=list(names), output_format="polars")
        frame = frame.with_columns(pl.col(pl.String).replace("", None))
        # SPSS and SAS have no type for integers, and Stata makes floats unless it is told otherwise.
        return pl.DataFrame([as_integers(column) for column in frame])


class StataReader(ReadstatReader):
    program = "Stata"
    function_name = "read_dta"

    def _open(self) -> list[str]:
        self._check_closing_tag()
        metadata = self._read_metadata()
        self.value_labels = {
            name: _labels_of_numbers(labels) for name, labels in metadata.variable_value_labels.items()
        }
        return metadata.column_names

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

    def _open(self) -> list[str]:
        metadata = self._read_metadata(user_missing=True)
        self.value_labels = {
            name: _labels_outside_ranges(labels, metadata.missing_ranges.get(name, ()))
            for name, labels in metadata.variable_value_labels.items()
        }
        return metadata.column_names


class SasReader(ReadstatReader):
    format_options: ClassVar[tuple[str, ...]] = ("encoding", "catalog")
    program = "SAS"
    function_name = "read_sas7bdat"

    def _open(self) -> list[str]:
        metadata = self._read_metadata()
        if self.options.catalog is not None:
            self.value_labels = self._labels_from_catalog(self.options.catalog, metadata)
        self._check_structure(metadata)
        return metadata.column_names

    def _labels_from_catalog(self, catalog: str, metadata: Any) -> dict[str, Mapping[Code, str]]:
        """Each column's value labels. SAS keeps them in a separate file, as formats to which the columns refer."""
        try:
            _, catalog_metadata = self._call_pyreadstat("read_sas7bcat", Path(catalog), output_format="dict")
        except HalfsampleError as error:
            raise HalfsampleError(f"Cannot read {catalog} as a catalog of SAS formats (.sas7bcat).") from error
        labels_by_format = catalog_metadata.value_labels
        labels_by_column = {}
        for name, column_format in metadata.original_variable_types.items():
            # A column refers to its format with a width after the name, as in "SEXF8.".
            format_name = (column_format or "").rstrip("0123456789.")
            if format_name in labels_by_format:
                labels = labels_by_format[format_name]
                is_for_text = format_name.startswith("$")
                labels_by_column[name] = labels if is_for_text else _labels_of_numbers(labels)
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


def _iconv_name(encoding: str) -> str:
    """The name of an encoding in iconv, with which pyreadstat decodes text.

    >>> _iconv_name("latin1")
    'ISO-8859-1'
    """
    return codecs.lookup(encoding).name.replace("iso8859", "iso-8859").replace("_", "-").upper()


def _is_encoding_error(error: Exception) -> bool:
    """Whether pyreadstat failed to decode text.

    It raises one class for all the errors of its C library, with no error code, so only the wording tells them apart.
    If the wording changes, the file is still refused, but as damaged.
    """
    return isinstance(error, UnicodeError) or re.search("encoding|character set|convert string", str(error)) is not None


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
