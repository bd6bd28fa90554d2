"""The files of Stata, SPSS and SAS."""

import codecs
import mmap
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import polars as pl

from halfsample._base.errors import HalfsampleError, import_extra
from halfsample._data.read.options import Code, option
from halfsample._data.read.part import CUT_SHORT, Part
from halfsample._data.read.values import as_integers


class Package(Part):
    """pyreadstat gives null for every kind of missing value that the file itself defines."""

    takes: ClassVar[tuple[str, ...]] = ("encoding",)
    title: ClassVar[str]
    function: ClassVar[str]

    def _call(self, function: str, path: Path, **arguments: object) -> tuple[Any, Any]:
        library = import_extra("pyreadstat", "formats", f"Reading {self.title} files")
        if self.options.encoding:
            # These are the names that iconv knows.
            name = codecs.lookup(self.options.encoding).name
            arguments["encoding"] = name.replace("iso8859", "iso-8859").replace("_", "-").upper()
        try:
            return getattr(library, function)(path, **arguments)
        except (library.ReadstatError, library.PyreadstatError, OverflowError, ValueError) as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set|convert string", str(error)):
                remedy = option("encoding", "'cp1252'")
                raise self.fault(f"its text cannot be decoded. Name its code page, as in {remedy}.") from error
            raise self.damaged(error) from error

    def _about(self, **arguments: object) -> Any:
        return self._call(self.function, self.path, metadataonly=True, output_format="dict", **arguments)[1]

    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        frame, _ = self._call(self.function, self.path, usecols=list(names), output_format="polars")
        # SPSS and SAS have no type for integers, and Stata makes floats unless it is told otherwise.
        return pl.DataFrame([as_integers(column) for column in frame.with_columns(pl.col(pl.String).replace("", None))])


class Stata(Package):
    title, function = "Stata", "read_dta"

    def _open(self) -> list[str]:
        with self.path.open("rb") as file:
            tagged = file.read(11) == b"<stata_dta>"
            file.seek(max(0, self._stamp[0] - 4096))
            if tagged and b"</stata_dta>" not in file.read():
                raise self.fault(f"it lacks the mark that ends a Stata file, {CUT_SHORT}.")
        about = self._about()
        self.labels = {name: _of_numbers(labels) for name, labels in about.variable_value_labels.items()}
        return about.column_names


class Spss(Package):
    title, function = "SPSS", "read_sav"

    def _open(self) -> list[str]:
        about = self._about(user_missing=True)
        self.labels = {
            name: {
                code: label
                for code, label in labels.items()
                if not any(span["lo"] <= code <= span["hi"] for span in about.missing_ranges.get(name, ()))
            }
            for name, labels in about.variable_value_labels.items()
        }
        return about.column_names


class Sas(Package):
    takes: ClassVar[tuple[str, ...]] = ("encoding", "catalog")
    title, function = "SAS", "read_sas7bdat"

    def _open(self) -> list[str]:
        about = self._about()
        if (catalog := self.options.catalog) is not None:
            try:
                formats = self._call("read_sas7bcat", Path(catalog), output_format="dict")[1].value_labels
            except HalfsampleError as error:
                raise HalfsampleError(f"Cannot read {catalog} as a catalog of SAS formats (.sas7bcat).") from error
            # A column names its format with a width after it, as in SEXF8.
            used = {name: (form or "").rstrip("0123456789.") for name, form in about.original_variable_types.items()}
            self.labels = {
                name: formats[form] if form.startswith("$") else _of_numbers(formats[form])
                for name, form in used.items()
                if form in formats
            }
        self._check(about)
        return about.column_names

    def _check(self, about: Any) -> None:
        """Refuse a damaged file that the library would read."""


class Transport(Sas):
    function = "read_xport"

    def _check(self, about: Any) -> None:
        """The format does not count its rows. They follow a header, and spaces fill the last block of 80 bytes."""
        with self.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            start = content.find(b"HEADER RECORD*******OBS") + 80
            if content.find(b"HEADER RECORD*******MEMB", start) >= 0:
                raise self.fault("it holds several data sets. Export the one that you need to a file of its own.")
            rest = (len(content) - start) % max(1, sum(about.variable_storage_width.values()))
            if len(content) % 80 or content[len(content) - rest :].strip(b" \0"):
                raise self.fault(f"it ends in the middle of a row, {CUT_SHORT}.")


def _of_numbers(labels: Mapping[Code, str]) -> dict[Code, str]:
    """Without the labels of the missing values .a to .z."""
    return {code: label for code, label in labels.items() if isinstance(code, int | float) and code == code}
