"""The public calls `scan` and `read`, and `Files`, whose columns are read when they are needed."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, ParamSpec

import polars as pl

from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, counted, listing, suggestion, warn
from halfsample._base.messages import Argument, Message
from halfsample._data.read.categories import Categories
from halfsample._data.read.columnar import ParquetReader
from halfsample._data.read.file_set import FileSet
from halfsample._data.read.join import JoinedFileSets
from halfsample._data.read.layout import FixedWidthLayout, as_layout, records_in_layout
from halfsample._data.read.names import check_in_every_file, spelled_as
from halfsample._data.read.opening import Join, open_table
from halfsample._data.read.options import (
    EVERY,
    DateColumns,
    Location,
    Locations,
    Mark,
    MissingCodes,
    NameOrNames,
    Patterns,
    ReadOptions,
    RecordTypes,
    Unmatched,
    as_date_formats,
    as_key,
    as_location,
    as_missing_codes,
    as_names,
    as_patterns,
    name_of,
)

_ScanArguments = ParamSpec("_ScanArguments")


class Files:
    """One table in one or more files, as `scan` gives it. Any `data=` takes it, and so do control totals."""

    def __init__(self, patterns: Patterns, options: ReadOptions, join: Join | None = None) -> None:
        self._patterns = patterns
        self._name = name_of(patterns)
        self._join = join
        self._table, self._options = open_table(patterns, options, join)
        self._check_columns_in_options()

    def _check_columns_in_options(self) -> None:
        """Refuse an option that names a column which the table lacks."""
        options = self._options
        names_by_option = {
            "columns": options.columns or (),
            "text": options.text,
            "dates": tuple(options.dates),
            "missing": tuple(options.missing.keys() - {EVERY}),
            "codes": options.named_codes,
        }
        for option, names in names_by_option.items():
            self._check_known(names, self._table.columns, option)
        check_in_every_file(options.columns or (), self._table.lacking)
        if both := sorted(set(options.text) & set(options.dates)):
            raise HalfsampleError(Message("{name!r} cannot be in both {text} and {dates}.", name=both[0]))

    def _check_known(self, names: Sequence[str], known_names: Sequence[str], option: str | None = None) -> None:
        unknown_names = set(names) - set(known_names)
        if unknown_names:
            name = min(unknown_names)
            cause = f"{self._name} has no column named {name!r}. {suggestion(name, known_names)}"
            if option is None:
                raise HalfsampleError(cause)
            raise HalfsampleError(Message("{option}: {cause}", option=Argument(option), cause=cause))

    def _with(self, **changes: Any) -> "Files":
        """The same files, opened again with some fields of their ReadOptions changed."""
        return Files(self._patterns, replace(self._options, **changes), self._join)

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
        return [reader.path for reader in self._table.readers]

    @property
    def _lacking(self) -> dict[str, list[str]]:
        """For each column that is not in all the files, the files that lack it."""
        return {name: self._table.lacking[name] for name in self.columns if name in self._table.lacking}

    @property
    def _parquet(self) -> list[Path] | None:
        """The paths of the files if they can be streamed as they are, and otherwise None.

        They must be Parquet, with no missing codes, dates or join to change their values or rows. Each column must
        have one type in all the files that have it, or else be numeric in all of them.
        """
        table = self._table
        readers = [reader for reader in table.readers if type(reader) is ParquetReader]
        if not readers or self._options.missing or self._options.dates or isinstance(table, JoinedFileSets):
            return None
        for name in self.columns:
            found = (reader.schema.get(table.name_in(reader, name)) for reader in readers)
            dtypes = [dtype for dtype in found if dtype is not None]
            if not (all(dtype == dtypes[0] for dtype in dtypes) or all(dtype.is_numeric() for dtype in dtypes)):
                return None
        return self.paths

    def read(self, columns: NameOrNames | None = None) -> pl.DataFrame:
        """Some columns, or all. Every call gives the same rows and types, or an error if a file has changed."""
        if columns is None:
            names = self.columns
            self._warn_of_lacking_columns()
        else:
            known_names = dict.fromkeys(self.columns)
            names = list(dict.fromkeys(spelled_as(name, known_names) for name in as_names("columns", columns)))
            self._check_known(names, self.columns)
            check_in_every_file(names, self._table.lacking)
        return self._read_with_gaps(names)

    def _read_with_gaps(self, names: Sequence[str]) -> pl.DataFrame:
        """The columns, with nulls in the rows of any file that lacks one."""
        self._check_unchanged()
        return self._table.read(names)

    def _warn_of_lacking_columns(self) -> None:
        lacking = self._lacking
        if lacking:
            message = Message(
                "Some of the files {files} lack {count}, read as missing in their rows: {names}. "
                "To read only the columns that you need, name them in {columns=}.",
                files=self._name,
                count=counted(len(lacking), "column"),
                names=listing(lacking, len(lacking), most=20),
            )
            warn(message)

    @property
    def _categories(self) -> Categories:
        return self._table.categories

    def _check_unchanged(self) -> None:
        for reader in self._table.readers:
            reader.check_unchanged()


def scan(
    path: Locations,
    *,
    columns: NameOrNames | None = None,
    format: str | None = None,
    codes: bool | NameOrNames = False,
    missing: MissingCodes | None = None,
    text: NameOrNames = (),
    dates: DateColumns = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Mark | None = None,
    header: int | None = None,
    sheet: str | None = None,
    layout: FixedWidthLayout | None = None,
    records: RecordTypes | None = None,
    catalog: Location | None = None,
    join: Locations | Files | None = None,
    key: NameOrNames | Mapping[str, str] = (),
    unmatched: Unmatched = "fail",
) -> Files:
    """Name a file, a glob or a list of them, and say how to read them. Only the columns that get used are read.

    The format follows from the name: Parquet, Arrow, CSV or TSV (gzipped too), Stata, SPSS, SAS or Excel. The
    rows of several files are stacked.

    Args:
        columns: The columns to keep. Default: all.
        format: The format, if the name does not show it, as the usual end of such names: "csv", "dta", "xpt" and so on.
        codes: The columns, or with True all, that keep their codes. Others whose values all have labels become Enums.
        missing: The codes or labels that mean missing: a dict by column, or a list for every column.
        text: The columns of a text file or a sheet that stay text, whatever they hold.
        dates: The columns to read as dates, or a dict that gives each its format, such as "%d/%m/%Y", or None.
        encoding: The code page, such as "cp1250". Default: what the file says, or else UTF-8.
        separator: What splits the fields. Default: a comma, semicolon, tab or bar, whichever fits.
        decimal: The decimal mark. The other mark then sets off thousands. Default: what the numbers show.
        header: The number of the line of names, from 1. Default: the first that is not a title.
        sheet: The sheet of a workbook that has several.
        layout: For fixed-width records, each column's (start, end) or (start, end, decimals), counted from 1. A frame
            or a file with the columns name, start, end or width, and perhaps decimals, will do too.
        records: For fixed-width records of several types, those to read, by a field of the layout: {"kind": "P"}.
        catalog: The .sas7bcat file that holds the value labels of a SAS file.
        join: A second file, such as one of replicate weights, whose columns are added. A list or a glob is stacked.
        key: The columns that find each row's match in it, or a dict from their names to those in the second file.
        unmatched: Whether a row with no match is an error, is kept with missing values, or is dropped.
    """
    check_choice("unmatched", unmatched, Unmatched)
    key_names = as_key(key)
    has_join = join is not None
    if has_join != bool(key_names) or (not has_join and unmatched != "fail"):
        raise HalfsampleError("join, the second file, and key, the columns that match its rows, need each other.")
    column_names = None if columns is None else as_names("columns", columns)
    if column_names == ():
        raise HalfsampleError(Message("{columns} must name at least one column."))
    fields = None if layout is None else as_layout(layout)
    options = ReadOptions(
        columns=column_names,
        format=format,
        codes=codes if isinstance(codes, bool) else as_names("codes", codes),
        missing=as_missing_codes(missing),
        text=as_names("text", text),
        dates=as_date_formats(dates),
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header=header,
        sheet=sheet,
        layout=fields,
        records=None if records is None else records_in_layout(records, fields),
        catalog=None if catalog is None else as_location(catalog),
    )
    return Files(as_patterns(path), options, None if join is None else _as_join(join, key_names, unmatched))


def _as_join(second: Locations | Files, key: Mapping[str, str], unmatched: Unmatched) -> Join:
    if not isinstance(second, Files):
        return Join(as_patterns(second), None, key, unmatched)
    if second._join is not None:
        raise HalfsampleError(Message("{join}: the second file cannot itself have a join."))
    return Join(second._patterns, second._options, key, unmatched)


def _make_read(scanner: Callable[_ScanArguments, Files]) -> Callable[_ScanArguments, pl.DataFrame]:
    """Build `read` from `scan`, so that type checkers and `help` see the same arguments without a second list."""

    def read(*path: _ScanArguments.args, **options: _ScanArguments.kwargs) -> pl.DataFrame:
        """Read a file, a glob or a list of them into one frame. The options are those of `scan`."""
        return scanner(*path, **options).read()

    read.__qualname__ = read.__name__
    signature = inspect.signature(scanner).replace(return_annotation=pl.DataFrame)
    read.__signature__ = signature  # type: ignore[attr-defined]
    return read


read = _make_read(scan)


def read_labels(path: Location, label_columns: Sequence[str], required_column: str) -> pl.DataFrame:
    """Read a file of weights that halfsample wrote. In a CSV file, `label_columns` stay text and keep their spaces.

    The file is first read exactly as it is written. If that does not find `required_column`, a spreadsheet may have
    saved it again with a title, semicolons or tabs, and it is read as any user's file is.
    """
    patterns = as_patterns(path)
    options = ReadOptions(codes=True, text=tuple(label_columns), keep_markers=True)
    table = None
    with suppress(HalfsampleError):
        table = FileSet(patterns, replace(options, separator=",", decimal=".", header=1, verbatim=True))
    if table is None or required_column not in table.columns:
        table = FileSet(patterns, options)
    return table.read(table.columns)


def read_totals(source: Locations | Files, total_column: str) -> pl.DataFrame:
    """Read a table of control totals. Only `total_column`, in any letter case, is converted from text to numbers."""
    files = source if isinstance(source, Files) else scan(source)
    files = files._with(control_totals=True, keep_markers=True)
    label_columns = [name for name in files.columns if name.casefold() != total_column]
    # Totals of numeric variables have no levels, so one of several files may lack that column.
    return files._table.read(files.columns, keep_text=label_columns)
