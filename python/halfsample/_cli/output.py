"""Tables to standard output or a file, and messages to standard error."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import polars as pl

from halfsample._base.errors import HalfsampleError, printable
from halfsample._base.saving import as_text_in_spreadsheets, write_table
from halfsample._base.text_tables import text_table

PrintFormat = Literal["table", "csv"]


def print_message(message: str) -> None:
    """Print to standard error, so that standard output holds only the result."""
    print(printable(message), file=sys.stderr)


def print_result(text: str, end: str = "\n") -> None:
    """Print to standard output, and turn a failure such as a full disk into a plain error."""
    try:
        print(text, end=end, flush=True)
    except BrokenPipeError:
        # The reader has stopped reading, as `head` does. Typer then ends the command quietly.
        raise
    except OSError as error:
        # Python would try to write the same text again as it exits, and fail with a traceback. Discard it instead.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise HalfsampleError(f"Cannot write to standard output: {error.strerror}.") from error


def write_or_print(table: pl.DataFrame, form: PrintFormat | None, output: Path | None, footer: Sequence[str]) -> None:
    """Write the table to `output`, or else print it. With both --output and --format, do both."""
    if output:
        write_table(table, output)
    if form or not output:
        print_table(table, form or "table", footer)


def print_table(table: pl.DataFrame, form: PrintFormat, footer: Sequence[str] = ()) -> None:
    if form == "table":
        print_result(text_table(table, footer))
        return
    text = as_text_in_spreadsheets(table).write_csv()
    if sys.stdout.isatty():
        # Control characters in the data's labels could steer a terminal. A file or a pipe gets them unchanged.
        text = "\n".join(map(printable, text.split("\n")))
    print_result(text, end="")
