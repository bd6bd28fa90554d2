"""The base class of the readers, of which there is one for each file format."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar, NamedTuple

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line, listing
from halfsample._base.messages import Message, Text
from halfsample._data.read.categories import Categories
from halfsample._data.read.options import Code, ReadOptions

CUT_SHORT = "so it may have been cut short"


class _FileStamp(NamedTuple):
    """What is compared to tell whether a file has changed."""

    size: int
    modified_ns: int


class FileReader(ABC):
    """Reads columns from one file on demand. Creating it reads only as much as it takes to learn their names."""

    # Some options apply only to some formats. These are the ones that apply to this format.
    format_options: ClassVar[tuple[str, ...]] = ()
    # Whether dates are stored as numbers, from which the reader itself takes out the missing codes.
    has_codes_among_dates: ClassVar[bool] = False

    def __init__(self, path: Path, options: ReadOptions) -> None:
        # The absolute path stays valid if the working folder changes. Messages use the path as the user gave it.
        self.path = path.absolute()
        self.name = str(path)
        self.options = options
        # For each column that has value labels, the label of each code.
        self.value_labels: Mapping[str, Mapping[Code, str]] = {}
        self.categories: Categories = {}
        with self._translating_errors():
            self._stamp = self._current_stamp()
            if self._stamp.size == 0:
                raise self.cannot_read("it is empty.")
            self.columns = self._open()
        self._check_distinct(self.columns)

    @abstractmethod
    def _open(self) -> list[str]:
        """Read the file's header or metadata, and return the names of its columns."""

    @abstractmethod
    def _read(self, names: Sequence[str]) -> pl.DataFrame:
        """All the rows of the named columns."""

    def read(self, names: Sequence[str]) -> pl.DataFrame:
        """All the rows of the named columns, provided that the file has not changed before or during the reading."""
        self.check_unchanged()
        with self._translating_errors():
            frame = self._read(names)
        self.check_unchanged()
        return frame

    def stored_codes(self, name: str, code: Code) -> list[Code]:
        """The values that a code may have in a column of this file, which may hold fewer digits than the code has."""
        return [code]

    def check_unchanged(self) -> None:
        """Refuse a file that has changed, since columns that are read at different times would not line up."""
        with self._translating_errors():
            if self._current_stamp() != self._stamp:
                raise HalfsampleError(f"{self.name} has changed since it was opened. Declare the design again.")

    def _current_stamp(self) -> _FileStamp:
        status = self.path.stat()
        return _FileStamp(status.st_size, status.st_mtime_ns)

    def _check_distinct(self, names: Sequence[str]) -> None:
        repeated = [name for name, count in Counter(names).items() if count > 1]
        if repeated:
            raise self.cannot_read(f"it has more than one column named {listing(map(repr, repeated), len(repeated))}.")

    def cannot_read(self, cause: Text) -> HalfsampleError:
        """The error to raise for a fault of this file."""
        return HalfsampleError(Message("Cannot read {file}: {cause}", file=self.name, cause=cause))

    def _damage_error(self, error: BaseException) -> HalfsampleError:
        """The error to raise when another library fails to parse this file."""
        cause = first_line(error).rstrip(".")
        return self.cannot_read(f"it is damaged, cut short or not what its name says ({cause}).")

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        """Turn the errors of the operating system, gzip and polars into ours, which name the file."""
        try:
            yield
        except OSError as error:
            # Only the operating system sets strerror. The libraries raise an OSError without it for bad content.
            if error.strerror:
                raise self.cannot_read(f"{error.strerror}.") from error
            raise self._damage_error(error) from error
        except (EOFError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise self._damage_error(error) from error
