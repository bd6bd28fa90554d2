"""The file that a command reads, and the options that say how."""

import inspect
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from halfsample import HalfsampleError
from halfsample._data.read import Files, matching_files, scan
from halfsample._data.read.options import EVERY, Mark, Unmatched

Texts = list[str] | None


def _options(
    file: Annotated[
        str, Argument(help="A Parquet, Arrow, CSV, TSV, Stata, SPSS, SAS, Excel or fixed-width file, or a quoted glob.")
    ],
    *,
    codes: Annotated[Texts, Option(help="A column that keeps its codes in place of their labels.")] = None,
    all_codes: Annotated[bool | None, Option("--all-codes", help="Every column keeps its codes.")] = None,
    missing: Annotated[
        Texts, Option(help="A code that means missing, as COLUMN=CODE, or CODE for all columns.")
    ] = None,
    text: Annotated[Texts, Option(help="A column that stays text, whatever it holds.")] = None,
    encoding: Annotated[str | None, Option(help="The file's code page, such as cp1250.")] = None,
    separator: Annotated[str | None, Option(help="The character that splits the fields, or 'tab'.")] = None,
    decimal: Annotated[Mark | None, Option(help="The decimal mark. The other sets off thousands.")] = None,
    header: Annotated[int | None, Option(help="The number of the line that has the columns' names.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    layout: Annotated[str | None, Option(help="For fixed widths: a table of name, start, end and decimals.")] = None,
    catalog: Annotated[str | None, Option(help="The .sas7bcat file with a SAS file's value labels.")] = None,
    join: Annotated[str | None, Option(help="A second file, such as one of replicate weights.")] = None,
    key: Annotated[Texts, Option(help="A column that matches the two files' rows, or its two names as A=B.")] = None,
    unmatched: Annotated[Unmatched | None, Option(help="What becomes of a row with no match. Default: fail.")] = None,
) -> None:
    """Only the signature is used."""


# The file comes first.
READING = inspect.signature(_options).parameters


def scanned(file: str, **given: Any) -> Files:
    """`given` are those of the options in READING that the user gave."""
    if given.pop("all_codes", False):
        if "codes" in given:
            raise HalfsampleError("--codes cannot be used with --all-codes.")
        given["codes"] = True
    if given.get("separator") in ("tab", r"\t"):
        given["separator"] = "\t"
    missing: dict[str, list[str]] = {}
    for pair in given.pop("missing", ()):
        name, code = pair.split("=", 1) if "=" in pair else (EVERY, pair)
        missing.setdefault(name, []).append(code)
    key = {pair.partition("=")[0]: pair.partition("=")[2] or pair for pair in given.pop("key", ())}
    return scan(file, missing=missing, key=key, **given)


def check_not_an_input(output: Path | None, given: dict[str, Any]) -> None:
    for name in (given[one] for one in ("file", "join", "layout", "catalog") if one in given):
        if output and output.exists() and any(map(output.samefile, matching_files(name))):
            raise HalfsampleError(f"--output would overwrite the data, {name}.")
