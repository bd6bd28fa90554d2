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

Format = Literal["table", "csv"]


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def say(text: str, end: str = "\n") -> None:
    try:
        print(text, end=end, flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        # Python would try the unwritten text again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise HalfsampleError(f"Cannot write to standard output: {error.strerror}.") from error


def deliver(table: pl.DataFrame, form: Format | None, output: Path | None, footer: Sequence[str]) -> None:
    """Write the table to `output`, or print it, or do both if a form is asked for."""
    if output:
        write_table(table, output)
    if form or not output:
        show(table, form or "table", footer)


def show(table: pl.DataFrame, form: Format, footer: Sequence[str] = ()) -> None:
    if form == "table":
        say(text_table(table, footer))
        return
    text = as_text_in_spreadsheets(table).write_csv()
    say("\n".join(map(printable, text.split("\n"))) if sys.stdout.isatty() else text, end="")
