"""Where a column of text comes from."""

from collections.abc import Callable
from dataclasses import dataclass

from halfsample._data.read.options import Mark, ReadOptions


@dataclass(frozen=True)
class TextOrigin:
    """What is known about the files that a column of text comes from."""

    options: ReadOptions
    # The decimal mark that is usual in such files, such as a comma where semicolons separate the fields.
    usual_mark: Mark | None
    # Gives the decimal marks that are evident from the first rows of all the columns. Few files need it.
    evident_marks: Callable[[], set[Mark]]
    # Gives the file and line of a row, for a message.
    locate_row: Callable[[int], str]
