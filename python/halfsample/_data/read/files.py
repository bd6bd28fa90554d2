"""The public calls `scan` and `read`, and `Files`, whose columns are read when they are needed."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, ParamSpec

import polars as pl

from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, counted, listing, suggestion
from halfsample._base.messages import Argument, Message
from halfsample._base.series import as_dict_if_labelled
from halfsample._data.read.columnar import ParquetReader
from halfsample._data.read.file_set import FileSet
from halfsample._data.read.formats import choose_reader
from halfsample._data.read.join import JOINED_SUFFIX, JoinedFileSets
from halfsample._data.read.layout import FixedWidthLayout, as_layout
from halfsample._data.read.options import (
    EVERY,
    Location,
    Mark,
    MissingCodes,
    NameOrNames,
    ReadOptions,
    Unmatched,
    as_location,
    as_missing_codes,
    as_names,
)

_ScanArguments = ParamSpec("_ScanArguments")

# The options that apply only to some formats.
_FORMAT_OPTIONS = ("text", "encoding", "separator", "decimal", "header", "sheet", "layout", "catalog")
# Those of them that also apply to a second file which is joined by its path.
_OPTIONS_OF_BOTH_FILES = ("text", "encoding", "decimal")


class Files:
    """One table in one or more files, as `scan` gives it. Any `data=` takes it, and so do control totals."""

    def __init__(
        self,
        name: str,
        options: ReadOptions,
        join: "str | Files | None" = None,
        key: Mapping[str, str] | None = None,
        unmatched: Unmatched = "fail",
    ) -> None:
        self._name = name
        self._options = options
        self._join = join
        self._key = key or {}
        self._unmatched = unmatched
        self._check_options_apply()
        self._table = self._open_table()
        self._check_columns_in_options()

    def _check_options_apply(self) -> None:
        """Refuse an option that the format would ignore."""
        has_layout = self._options.layout is not None
        applicable = set(choose_reader(self._name, has_layout).format_options)
        if isinstance(self._join, str):
            second_reader = choose_reader(self._join, has_layout=False)
            applicable |= set(second_reader.format_options) & set(_OPTIONS_OF_BOTH_FILES)
        for option in _FORMAT_OPTIONS:
            if getattr(self._options, option) not in (None, ()) and option not in applicable:
                raise HalfsampleError(f"The option {option} does not apply to a file such as {self._name}.")

    def _open_table(self) -> FileSet | JoinedFileSets:
        options = self._options
        second_key = list(self._key.values())
        if options.columns is not None:
            # A join needs its keys too, and it needs "w" from the second file to give "w_joined".
            unsuffixed = [name.removesuffix(JOINED_SUFFIX) for name in options.columns]
            options = replace(options, columns=(*options.columns, *self._key, *second_key, *unsuffixed))
        first = FileSet(self._name, options)
        if self._join is None:
            return first
        second, second_columns = _open_second_table(self._join, options, second_key)
        return JoinedFileSets(first, second, second_columns, self._key, self._unmatched)

    def _check_columns_in_options(self) -> None:
        """Refuse an option that names a column which the table lacks."""
        options = self._options
        names_by_option = {
            "columns": options.columns or (),
            "text": options.text,
            "missing": tuple(options.missing.keys() - {EVERY}),
            "codes": () if isinstance(options.codes, bool) else options.codes,
        }
        for option, names in names_by_option.items():
            self._check_known(names, self._table.columns, option)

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
        return Files(self._name, replace(self._options, **changes), self._join, self._key, self._unmatched)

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
    def _parquet(self) -> list[Path] | None:
        """The paths of the files if they can be streamed as they are, and otherwise None.

        They must be Parquet, with no missing codes or join to change their values or rows. Each column must have one
        type in all the files, or else be numeric in all of them.
        """
        schemas = [dict(reader.schema) for reader in self._table.readers if type(reader) is ParquetReader]
        if not schemas or self._options.missing or isinstance(self._table, JoinedFileSets):
            return None
        for name in self.columns:
            dtypes = [schema[name] for schema in schemas]
            if not (all(dtype == dtypes[0] for dtype in dtypes) or all(dtype.is_numeric() for dtype in dtypes)):
                return None
        return self.paths

    def read(self, columns: NameOrNames | None = None) -> pl.DataFrame:
        """Some columns, or all. Every call gives the same rows and types, or an error if a file has changed."""
        names = self.columns if columns is None else as_names("columns", columns)
        self._check_known(names, self.columns)
        self._check_unchanged()
        return self._table.read(names)

    def _check_unchanged(self) -> None:
        for reader in self._table.readers:
            reader.check_unchanged()


def _open_second_table(
    join: str | Files, first_options: ReadOptions, second_key: Sequence[str]
) -> tuple[FileSet, list[str]]:
    """The table to join, and the names of the columns to take from it.

    What the first file's options say about a column holds in either file. A second file that the user scanned keeps
    the options of that scan too.
    """
    if isinstance(join, str):
        options = replace(first_options, separator=None, header=None, sheet=None, layout=None, catalog=None)
        table = FileSet(join, options)
        return table, table.columns
    if isinstance(join._table, JoinedFileSets):
        raise HalfsampleError(Message("{join}: the second file cannot itself have a join."))
    second_options = join._options
    codes = [
        name for name in join._table.columns if second_options.keeps_codes(name) or first_options.keeps_codes(name)
    ]
    missing = {
        name: second_options.missing.get(name, ()) + first_options.missing.get(name, ())
        for name in {*second_options.missing, *first_options.missing}
    }
    options = replace(
        second_options,
        columns=None if second_options.columns is None else (*second_options.columns, *second_key),
        codes=tuple(codes),
        missing=missing,
        text=second_options.text + first_options.text,
        keep_markers=first_options.keep_markers,
    )
    return FileSet(join._name, options), join.columns


def scan(
    path: Location,
    *,
    columns: NameOrNames | None = None,
    codes: bool | NameOrNames = False,
    missing: MissingCodes | None = None,
    text: NameOrNames = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Mark | None = None,
    header: int | None = None,
    sheet: str | None = None,
    layout: FixedWidthLayout | None = None,
    catalog: Location | None = None,
    join: Location | Files | None = None,
    key: NameOrNames | Mapping[str, str] = (),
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
    key_names = _as_key(key)
    has_join = join is not None
    if has_join != bool(key_names) or (not has_join and unmatched != "fail"):
        raise HalfsampleError("join, the second file, and key, the columns that match its rows, need each other.")
    column_names = None if columns is None else as_names("columns", columns)
    if column_names == ():
        raise HalfsampleError(Message("{columns} must name at least one column."))
    options = ReadOptions(
        columns=column_names,
        codes=codes if isinstance(codes, bool) else as_names("codes", codes),
        missing=as_missing_codes(missing),
        text=as_names("text", text),
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header=header,
        sheet=sheet,
        layout=None if layout is None else as_layout(layout),
        catalog=None if catalog is None else as_location(catalog),
    )
    second = join if isinstance(join, Files | None) else as_location(join)
    return Files(as_location(path), options, second, key_names, unmatched)


def _as_key(key: NameOrNames | Mapping[str, str]) -> dict[str, str]:
    """The name of each key column in the first file, mapped to its name in the second."""
    key = as_dict_if_labelled(key, "key")
    if not isinstance(key, Mapping):
        return {name: name for name in as_names("key", key)}
    first_names = as_names("key", list(key))
    second_names = as_names("key", list(key.values()))
    if len(second_names) < len(first_names):
        raise HalfsampleError("key names a column of the second file more than once.")
    return dict(zip(first_names, second_names, strict=True))


def _make_read(scanner: Callable[_ScanArguments, Files]) -> Callable[_ScanArguments, pl.DataFrame]:
    """Build `read` from `scan`, so that type checkers and `help` see the same arguments without a second list."""

    def read(*path: _ScanArguments.args, **options: _ScanArguments.kwargs) -> pl.DataFrame:
        """Read a file, or the files that match a glob in the order of their names. The options are those of `scan`."""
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
    name = as_location(path)
    options = ReadOptions(codes=True, text=tuple(label_columns), keep_markers=True)
    table = None
    with suppress(HalfsampleError):
        table = FileSet(name, replace(options, separator=",", decimal=".", header=1, verbatim=True))
    if table is None or required_column not in table.columns:
        table = FileSet(name, options)
    return table.read(table.columns)


def read_totals(source: Location | Files, total_column: str) -> pl.DataFrame:
    """Read a table of control totals. Only `total_column`, in any letter case, is converted from text to numbers."""
    files = source if isinstance(source, Files) else scan(source)
    files = files._with(control_totals=True, keep_markers=True)
    label_columns = [name for name in files.columns if name.casefold() != total_column]
    return files._table.read(files.columns, keep_text=label_columns)
