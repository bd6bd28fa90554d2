"""What the reader of each format provides."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line, listing
from halfsample._data.read.options import Code, Options

CUT_SHORT = "so it may have been cut short"


class Part(ABC):
    """One file of a table. Making it reads no more than it takes to know the names of its columns."""

    # Those of the options for some formats only that this one takes.
    takes: ClassVar[tuple[str, ...]] = ()

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.options = path.absolute(), options
        self.name = str(path)
        # The labels of the codes of each column that has some.
        self.labels: Mapping[str, Mapping[Code, str]] = {}
        with self.reading():
            self._stamp = self._stamp_now()
            if not self._stamp[0]:
                raise self.fault("it is empty.")
            self.columns = self._open()
        self._check_distinct(self.columns)

    def _check_distinct(self, names: Sequence[str]) -> None:
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise self.fault(f"it has more than one column named {listing(map(repr, twice), len(twice))}.")

    @abstractmethod
    def _open(self) -> list[str]:
        """The names of the columns."""

    @abstractmethod
    def _read(self, names: Sequence[str]) -> pl.DataFrame: ...

    def read(self, names: Sequence[str]) -> pl.DataFrame:
        self.check_unchanged()
        with self.reading():
            frame = self._read(names)
        self.check_unchanged()
        return frame

    def check_unchanged(self) -> None:
        with self.reading():
            if self._stamp_now() != self._stamp:
                raise HalfsampleError(f"{self.name} has changed since it was opened. Declare the design again.")

    def _stamp_now(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def fault(self, cause: str) -> HalfsampleError:
        return HalfsampleError(f"Cannot read {self.name}: {cause}")

    def damaged(self, error: BaseException) -> HalfsampleError:
        cause = first_line(error).rstrip(".")
        return self.fault(f"it is damaged, cut short or not what its name says ({cause}).")

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise (self.fault(f"{error.strerror}.") if error.strerror else self.damaged(error)) from error
        except (EOFError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise self.damaged(error) from error
