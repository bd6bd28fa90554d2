"""What the readers of Stata, SPSS and SAS files share: the calls of pyreadstat, and the decoding of text."""

import codecs
import re
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import polars as pl

from halfsample._base.errors import import_extra, warn
from halfsample._base.messages import Message
from halfsample._data.read.advice import reading_option
from halfsample._data.read.coding import codes_to_null
from halfsample._data.read.date_formats import TimeScale, as_dates_or_times, outside_calendar
from halfsample._data.read.decode import as_utf8_or_cp1252
from halfsample._data.read.options import Code
from halfsample._data.read.reader import FileReader
from halfsample._data.read.values import as_integers

# This encoding has one character for each byte, so text that is read in it can be turned back into its bytes.
_BYTE_FOR_BYTE = "ISO-8859-1"


class ReadstatContents(NamedTuple):
    """What pyreadstat has read."""

    data: Any
    metadata: Any
    # Whether the text has one character for each byte, and is still to be decoded.
    is_undecoded: bool


class ReadstatReader(FileReader):
    """A reader that uses pyreadstat, which gives null for every kind of missing value that the file itself defines."""

    format_options: ClassVar[tuple[str, ...]] = ("encoding",)
    has_codes_among_dates = True
    # The program whose files these are, and the function of pyreadstat that reads them.
    program: ClassVar[str]
    function_name: ClassVar[str]
    # What a display format says of a column: what its numbers count if they are dates or times, and otherwise None.
    time_scale_of_format: ClassVar[Callable[[str], TimeScale | None]]

    _has_warned_of_cp1252 = False

    @abstractmethod
    def _describe_columns(self, contents: ReadstatContents, names: Mapping[str, str]) -> None:
        """Note the value labels and how numbers are stored. `names` maps the names in the metadata to decoded ones."""

    def _as_decimals(self, column: pl.Series) -> pl.Series:
        """A column of floats as the decimals that they stood for, if the file holds them with less precision."""
        return column

    def _says_utf8(self) -> bool:
        """Whether the file tells pyreadstat to convert its text from UTF-8."""
        return False

    def _without_cut_character(self, stored: bytes) -> bytes:
        """The bytes of a text, without any part of a character that was left when the text was cut to its width."""
        return stored

    def _open(self) -> list[str]:
        contents = self._read_metadata()
        metadata = contents.metadata
        names = {name: self._decoded(name, contents) for name in metadata.column_names}
        self._undecoded_names = {name: undecoded for undecoded, name in names.items() if name != undecoded}
        self._time_scales = {
            names[name]: scale
            for name, display_format in metadata.original_variable_types.items()
            if (scale := type(self).time_scale_of_format(display_format or ""))
        }
        self._describe_columns(contents, names)
        return [names[name] for name in metadata.column_names]

    def _read_metadata(self, **arguments: object) -> ReadstatContents:
        return self._call_pyreadstat(
            self.function_name, self.path, metadataonly=True, output_format="dict", **arguments
        )

    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        # If the text is read undecoded, pyreadstat knows a column by the bytes of its name.
        undecoded_names = [self._undecoded_names.get(name, name.encode().decode(_BYTE_FOR_BYTE)) for name in names]
        contents = self._call_pyreadstat(
            self.function_name,
            self.path,
            usecols=list(dict.fromkeys([*names, *undecoded_names])),
            output_format="polars",
            disable_datetime_conversion=True,
        )
        return pl.DataFrame([self._converted(column, contents) for column in contents.data])

    def _converted(self, column: pl.Series, contents: ReadstatContents) -> pl.Series:
        """A column that pyreadstat has read, as the text, dates or numbers that it stands for."""
        column = column.alias(self._decoded(column.name, contents))
        if column.dtype == pl.String:
            return self._decoded_column(column, contents).replace("", None)
        scale = self._time_scales.get(column.name)
        if scale:
            column = self._without_missing_codes(column.cast(pl.Float64).fill_nan(None))
            if self._fits_calendar(column, scale):
                return as_dates_or_times(column, scale)
        if column.dtype.is_float():
            # SPSS and SAS have no type for integers, and Stata makes floats unless it is told otherwise.
            column = as_integers(column)
        return self._as_decimals(column) if column.dtype.is_float() else column

    def _without_missing_codes(self, numbers: pl.Series) -> pl.Series:
        """The numbers of a column of dates, with null for the user's missing codes. Else -9 would be a day in 1959."""
        declared = self.options.missing_codes(numbers.name)
        labelled = [code for code, label in self.value_labels.get(numbers.name, {}).items() if label in declared]
        stored = [stored for code in (*declared, *labelled) for stored in self.stored_codes(numbers.name, code)]
        return codes_to_null(numbers, stored)

    def _fits_calendar(self, numbers: pl.Series, scale: TimeScale) -> bool:
        """Whether the numbers can be dates or times. If not, this warns that they stay numbers."""
        misfits = outside_calendar(numbers, scale)
        if len(misfits):
            warn(
                f"{self.name}: {numbers.name!r} has the format of a date or time, but {misfits[0]:.15g} lies outside "
                "the calendar. The column is read as numbers."
            )
        return misfits.is_empty()

    def _call_pyreadstat(self, function_name: str, path: Path, **arguments: object) -> ReadstatContents:
        """What a function of pyreadstat reads. Text that should be UTF-8, and may not be, comes back undecoded."""
        pyreadstat = import_extra("pyreadstat", "formats", f"Reading {self.program} files")
        function = getattr(pyreadstat, function_name)
        encoding = self.options.encoding and _iconv_name(self.options.encoding)
        # Where pyreadstat is told that text is UTF-8, it drops a last byte that is not, and so could merge two labels.
        is_told_utf8 = encoding == "UTF-8" if encoding else self._says_utf8()
        try:
            if not is_told_utf8:
                with suppress(UnicodeDecodeError):
                    data, metadata = function(path, encoding=encoding, **arguments)
                    return ReadstatContents(data, metadata, is_undecoded=False)
            data, metadata = function(path, encoding=_BYTE_FOR_BYTE, **arguments)
            return ReadstatContents(data, metadata, is_undecoded=True)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError, ValueError) as error:
            if _is_encoding_error(error):
                raise self.cannot_read(Message("its text cannot be decoded. {remedy}", remedy=_remedy())) from error
            raise self._damage_error(error) from error

    def _decoded(self, text: str, contents: ReadstatContents) -> str:
        """A name, label or value. As in a text file, bytes that are not UTF-8 are read as cp1252, with a warning."""
        if not contents.is_undecoded or text.isascii():
            return text
        stored = self._without_cut_character(text.encode(_BYTE_FOR_BYTE))
        decoded = as_utf8_or_cp1252(stored)
        is_utf8 = decoded is not None and decoded.encode() == stored
        if decoded is None or (self.options.encoding and not is_utf8):
            cause = Message("its text cannot be decoded, at {text!r}. {remedy}", text=text, remedy=_remedy())
            raise self.cannot_read(cause)
        if not is_utf8 and not self._has_warned_of_cp1252:
            message = Message(
                "{file} is not in UTF-8, so it is read as Western European (cp1252), in which it has {text!r}. "
                "That may be wrong. {remedy}",
                file=self.name,
                text=decoded,
                remedy=_remedy(),
            )
            warn(message)
            self._has_warned_of_cp1252 = True
        return decoded

    def _decoded_column(self, column: pl.Series, contents: ReadstatContents) -> pl.Series:
        if not contents.is_undecoded:
            return column
        is_not_ascii = column.str.len_bytes() > column.str.len_chars()
        texts = column.filter(is_not_ascii).unique(maintain_order=True).to_list()
        return column.replace(texts, [self._decoded(text, contents) for text in texts]) if texts else column

    def _decoded_labels(self, labels: Mapping[Code, str], contents: ReadstatContents) -> dict[Code, str]:
        return {
            self._decoded(code, contents) if isinstance(code, str) else code: self._decoded(label, contents)
            for code, label in labels.items()
        }


def _remedy() -> Message:
    return Message("Name its encoding, as in {option}.", option=reading_option("encoding", "cp1250"))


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
