"""Files whose columns are read when they are needed."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, ParamSpec

import polars as pl

from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, counted, listing, suggestion
from halfsample._data.read.columnar import Parquet
from halfsample._data.read.join import SUFFIX, Joined
from halfsample._data.read.layout import Layout, as_layout
from halfsample._data.read.options import (
    EVERY,
    Location,
    Mark,
    Missing,
    Names,
    Options,
    Unmatched,
    as_location,
    as_missing,
    as_names,
)
from halfsample._data.read.table import FileSet, format_of

Arguments = ParamSpec("Arguments")

# The options that only some formats take, and those of them that also hold for a path that is joined.
_BY_FORMAT = ("text", "encoding", "separator", "decimal", "header", "sheet", "layout", "catalog")
_SHARED = ("text", "encoding", "decimal")


class Files:
    """One table in one or more files, as `scan` gives it. Any `data=` takes it, and so do control totals."""

    def __init__(
        self,
        name: str,
        options: Options,
        join: "str | Files | None" = None,
        key: Mapping[str, str] | None = None,
        unmatched: Unmatched = "fail",
    ) -> None:
        key = key or {}
        self._name, self._options, self._joining = name, options, (join, key, unmatched)
        takes = format_of(name, options.layout is not None).takes
        takes += tuple(one for one in _SHARED if isinstance(join, str) and one in format_of(join, False).takes)
        for one in _BY_FORMAT:
            if getattr(options, one) not in (None, ()) and one not in takes:
                raise HalfsampleError(f"The option {one} does not apply to a file such as {name}.")
        if (wanted := options.columns) is not None:
            options = replace(
                options, columns=(*wanted, *key, *key.values(), *(one.removesuffix(SUFFIX) for one in wanted))
            )
        table = FileSet(name, options)
        self._table = table if join is None else Joined(table, *_second(join, options, [*key.values()]), key, unmatched)
        named = {"columns": wanted or (), "text": options.text, "missing": [*options.missing.keys() - {EVERY}]}
        for role, names in (named | {"codes": () if isinstance(options.codes, bool) else options.codes}).items():
            self._check(names, self._table.columns, f"{role}: ")

    def _check(self, names: Sequence[str], known: Sequence[str], role: str = "") -> None:
        for name in sorted(set(names) - set(known)):
            raise HalfsampleError(f"{role}{self._name} has no column named {name!r}. {suggestion(name, known)}")

    def _with(self, **changes: Any) -> "Files":
        return Files(self._name, replace(self._options, **changes), *self._joining)

    def __repr__(self) -> str:
        count = len(self.columns)
        return f"{self._name}, with {counted(count, 'column')}: {listing(self.columns, count)}"

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(self._options.columns or self._table.columns)

    @property
    def paths(self) -> list[Path]:
        """The files that hold the table."""
        return [part.path for part in self._table.parts]

    @property
    def _parquet(self) -> list[Path] | None:
        """The files, if they are Parquet whose types agree or are all numbers, and no option changes values or rows."""
        schemas = [dict(part.schema) for part in self._table.parts if type(part) is Parquet]
        if not schemas or self._options.missing or isinstance(self._table, Joined):
            return None
        kinds = [[schema[name] for schema in schemas] for name in self.columns]
        agree = (all(one == some[0] or (one.is_numeric() and some[0].is_numeric()) for one in some) for some in kinds)
        return self.paths if all(agree) else None

    def read(self, columns: Names | None = None) -> pl.DataFrame:
        """Some columns, or all. Every call gives the same rows and types, or an error if a file has changed."""
        names = self.columns if columns is None else as_names("columns", columns)
        self._check(names, self.columns)
        self._check_unchanged()
        return self._table.read(names)

    def _check_unchanged(self) -> None:
        for part in self._table.parts:
            part.check_unchanged()


def _second(join: str | Files, options: Options, key: Sequence[str]) -> tuple[FileSet, list[str]]:
    """The table to join, and the columns that it offers. What the options say of a column holds in either file."""
    if isinstance(join, str):
        table = FileSet(join, replace(options, separator=None, header=None, sheet=None, layout=None, catalog=None))
        return table, table.columns
    if isinstance(join._table, Joined):
        raise HalfsampleError("join: the second file cannot itself have a join.")
    own = join._options
    codes = [one for one in join._table.columns if own.keeps_codes(one) or options.keeps_codes(one)]
    missing = {
        one: (*own.missing.get(one, ()), *options.missing.get(one, ())) for one in {*own.missing, *options.missing}
    }
    own = replace(own, codes=tuple(codes), missing=missing, text=own.text + options.text)
    own = replace(own, columns=own.columns and (*own.columns, *key), keep_markers=options.keep_markers)
    return FileSet(join._name, own), join.columns


def scan(
    path: Location,
    *,
    columns: Names | None = None,
    codes: bool | Names = False,
    missing: Missing | None = None,
    text: Names = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Mark | None = None,
    header: int | None = None,
    sheet: str | None = None,
    layout: Layout | None = None,
    catalog: Location | None = None,
    join: Location | Files | None = None,
    key: Names | Mapping[str, str] = (),
    unmatched: Unmatched = "fail",
) -> Files:
    """Name a file, or the files that match a glob, and say how to read them. Only the columns that get used are read.

    The format follows from the name: Parquet, Arrow, CSV or TSV (gzipped too), Stata, SPSS, SAS or Excel.

    Args:
        columns: The columns to keep. Default: all.
        codes: The columns, or with True all, that keep their codes. Others whose values all have labels become Enums.
        missing: The codes or labels that mean missing: a dict by column, or a list for every column.
        text: The columns of a text file or a sheet that stay text, whatever they hold.
        encoding: The code page, such as "cp1250". Default: what the file says, or else UTF-8.
        separator: What splits the fields. Default: a comma, semicolon, tab or bar, whichever fits.
        decimal: The decimal mark. The other mark then sets off thousands. Default: what the numbers show.
        header: The number of the line of names, from 1. Default: the first that is not a title.
        sheet: The sheet of a workbook that has several.
        layout: For fixed-width records, each column's (start, end) or (start, end, decimals), counted from 1. A frame
            or a file with the columns name, start, end or width, and perhaps decimals, will do too.
        catalog: The .sas7bcat file that holds the value labels of a SAS file.
        join: A second file, such as one of replicate weights, whose columns are added.
        key: The columns that find each row's match in it, or a dict from their names to those in the second file.
        unmatched: Whether a row with no match is an error, is kept with missing values, or is dropped.
    """
    check_choice("unmatched", unmatched, Unmatched)
    ours = as_names("key", [*key] if isinstance(key, Mapping) else key)
    theirs = as_names("key", [*key.values()]) if isinstance(key, Mapping) else ours
    if len(theirs) < len(ours):
        raise HalfsampleError("key names a column of the second file more than once.")
    if (join is None) == bool(ours) or (join is None and unmatched != "fail"):
        raise HalfsampleError("join, the second file, and key, the columns that match its rows, need each other.")
    if (columns := None if columns is None else as_names("columns", columns)) == ():
        raise HalfsampleError("columns must name at least one column.")
    options = Options(
        columns,
        codes if isinstance(codes, bool) else as_names("codes", codes),
        as_missing(missing),
        as_names("text", text),
        encoding,
        separator,
        decimal,
        header,
        sheet,
        None if layout is None else as_layout(layout),
        None if catalog is None else as_location(catalog),
    )
    second = join if isinstance(join, Files | None) else as_location(join)
    return Files(as_location(path), options, second, dict(zip(ours, theirs, strict=True)), unmatched)


def _at_once(call: Callable[Arguments, Files]) -> Callable[Arguments, pl.DataFrame]:
    def read(*path: Arguments.args, **options: Arguments.kwargs) -> pl.DataFrame:
        """Read a file, or the files that match a glob in the order of their names. The options are those of `scan`."""
        return call(*path, **options).read()

    read.__qualname__ = read.__name__
    read.__signature__ = inspect.signature(call).replace(return_annotation=pl.DataFrame)  # type: ignore[attr-defined]
    return read


read = _at_once(scan)


def read_labels(path: Location, names: Sequence[str], needed: str) -> pl.DataFrame:
    """Read a file that we wrote, with the column `needed`. In CSV the columns `names` are text, with their spaces."""
    name, options = as_location(path), Options(codes=True, text=tuple(names), keep_markers=True)
    table = None
    with suppress(HalfsampleError):
        table = FileSet(name, replace(options, separator=",", decimal=".", header=1, verbatim=True))
    if table is None or needed not in table.columns:
        # A spreadsheet may have saved it again, with a title, semicolons or tabs.
        table = FileSet(name, options)
    return table.read(table.columns)


def read_totals(source: Location | Files, number: str) -> pl.DataFrame:
    """Read a table in which only the column `number`, in any letter case, is not labels."""
    files = (source if isinstance(source, Files) else scan(source))._with(wary=True, keep_markers=True)
    return files._table.read(files.columns, text=[name for name in files.columns if name.casefold() != number])
