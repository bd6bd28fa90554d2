"""The file that a command reads, and the options that say how."""

import inspect
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from halfsample import HalfsampleError
from halfsample._data.read import Files, matching_files, scan
from halfsample._data.read.options import EVERY, Mark, Unmatched, as_patterns

# The type of an option that can be repeated.
Texts = list[str] | None


def _options(
    file: Annotated[
        list[str],
        Argument(help="Parquet, Arrow, CSV, TSV, Stata, SPSS, SAS, Excel or fixed-width files, or quoted globs."),
    ],
    *,
    file_format: Annotated[str | None, Option(help="The format if the name does not show it, such as csv.")] = None,
    codes: Annotated[Texts, Option(help="A column that keeps its codes in place of their labels.")] = None,
    all_codes: Annotated[bool | None, Option("--all-codes", help="Every column keeps its codes.")] = None,
    missing: Annotated[
        Texts, Option(help="A code that means missing, as COLUMN=CODE, or CODE for all columns.")
    ] = None,
    text: Annotated[Texts, Option(help="A column that stays text, whatever it holds.")] = None,
    dates: Annotated[Texts, Option(help="A column of dates, perhaps with its format, as COLUMN=%d/%m/%Y.")] = None,
    encoding: Annotated[str | None, Option(help="The file's code page, such as cp1250.")] = None,
    separator: Annotated[str | None, Option(help="The character that splits the fields, or 'tab'.")] = None,
    decimal: Annotated[Mark | None, Option(help="The decimal mark. The other sets off thousands.")] = None,
    header: Annotated[int | None, Option(help="The number of the line that has the columns' names.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    layout: Annotated[str | None, Option(help="For fixed widths: a table of name, start, end and decimals.")] = None,
    records: Annotated[Texts, Option(help="The fixed-width records to read, as FIELD=VALUE.")] = None,
    catalog: Annotated[str | None, Option(help="The .sas7bcat file with a SAS file's value labels.")] = None,
    join: Annotated[Texts, Option(help="A second file, such as one of replicate weights. Several are stacked.")] = None,
    key: Annotated[Texts, Option(help="A column that matches the two files' rows, or its two names as A=B.")] = None,
    unmatched: Annotated[Unmatched | None, Option(help="What becomes of a row with no match. Default: fail.")] = None,
) -> None:
    """Declares the file and the options of reading. It is never called: commands copy its signature."""


READING_OPTIONS = inspect.signature(_options).parameters

# The parameters that name a file which a command reads.
_INPUT_OPTIONS = ("file", "join", "layout", "catalog")


def scan_file(files: list[str], options: dict[str, Any]) -> Files:
    """Call `scan` with the options of reading that the user gave, each turned into the argument that it stands for."""
    arguments = dict(options)
    if arguments.pop("all_codes", False):
        if "codes" in arguments:
            raise HalfsampleError("--codes cannot be used with --all-codes.")
        arguments["codes"] = True
    if arguments.get("separator") in ("tab", r"\t"):
        arguments["separator"] = "\t"
    arguments["missing"] = _parse_missing_codes(options.get("missing", []))
    arguments["key"] = _parse_join_keys(options.get("key", []))
    arguments["format"] = arguments.pop("file_format", None)
    arguments["dates"] = _parse_dates(options.get("dates", []))
    if "records" in options:
        arguments["records"] = _parse_records(options["records"])
    return scan(files, **arguments)


def _parse_dates(texts: list[str]) -> dict[str, str | None]:
    """The format of each column, from texts written as COLUMN=FORMAT, or as COLUMN where the dates show it."""
    formats = {}
    for text in texts:
        column, _, date_format = text.partition("=")
        formats[column] = date_format or None
    return formats


def _parse_records(texts: list[str]) -> dict[str, list[str]]:
    """The values of each field, from texts written as FIELD=VALUE."""
    types: dict[str, list[str]] = {}
    for text in texts:
        field, equals, value = text.partition("=")
        if not equals:
            raise HalfsampleError(f"--records must be written as FIELD=VALUE, such as kind=P, and is {text!r}.")
        types.setdefault(field, []).append(value)
    return types


def _parse_missing_codes(texts: list[str]) -> dict[str, list[str]]:
    """The codes of each column, from texts written as COLUMN=CODE, or as CODE for every column."""
    codes: dict[str, list[str]] = {}
    for text in texts:
        column, code = text.split("=", 1) if "=" in text else (EVERY, text)
        codes.setdefault(column, []).append(code)
    return codes


def _parse_join_keys(texts: list[str]) -> dict[str, str]:
    """Each key's name in the second file by its name in the first, from texts written as A=B, or as one name."""
    keys = {}
    for text in texts:
        first_name, _, second_name = text.partition("=")
        keys[first_name] = second_name or text
    return keys


def check_not_an_input(output: Path | None, options: dict[str, Any]) -> None:
    """Refuse an --output that is one of the files which the command reads."""
    if not output or not output.exists():
        return
    for option in _INPUT_OPTIONS:
        for pattern in as_patterns(options[option]) if option in options else ():
            if any(map(output.samefile, matching_files(pattern))):
                raise HalfsampleError(f"--output would overwrite the data, {pattern}.")
