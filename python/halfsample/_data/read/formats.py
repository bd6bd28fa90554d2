"""Finds the files that match paths or globs, and chooses their reader from their names or from `format`."""

import glob
import os
from pathlib import Path

from halfsample._base.errors import HalfsampleError, argument_error, suggestion
from halfsample._base.messages import Message
from halfsample._data.read.advice import reading_option
from halfsample._data.read.columnar import ArrowReader, ParquetReader
from halfsample._data.read.delimited import DelimitedReader
from halfsample._data.read.excel import ExcelReader
from halfsample._data.read.fixed import FixedWidthReader
from halfsample._data.read.options import Location, Patterns, ReadOptions, name_of
from halfsample._data.read.reader import FileReader
from halfsample._data.read.stata_spss_sas import SasReader, SasTransportReader, SpssReader, StataReader

# The first suffix of each format is the one that messages name.
_SUFFIXES: dict[type[FileReader], tuple[str, ...]] = {
    ParquetReader: (".parquet", ".pq"),
    ArrowReader: (".arrow", ".arrows", ".feather", ".ipc"),
    DelimitedReader: (".csv", ".tsv", ".tab", ".txt", ".dat"),
    StataReader: (".dta",),
    SpssReader: (".sav", ".zsav"),
    SasReader: (".sas7bdat",),
    SasTransportReader: (".xpt", ".xport", ".ssp"),
    ExcelReader: (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
}
_READER_OF_SUFFIX = {suffix: reader for reader, suffixes in _SUFFIXES.items() for suffix in suffixes}
# The option `format` takes a suffix without its dot, or the name of a program that has just one format.
_READER_OF_FORMAT = {suffix.removeprefix("."): reader for suffix, reader in _READER_OF_SUFFIX.items()} | {
    "stata": StataReader,
    "spss": SpssReader,
    "excel": ExcelReader,
}
_ARCHIVE_SUFFIXES = (".zip", ".7z", ".bz2", ".xz", ".zst", ".tar")


def matching_files(path: Location) -> list[Path]:
    """The file of this very name if there is one, such as "wave [1].csv". Otherwise the glob's matches, sorted."""
    pattern = os.path.expanduser(path)
    if os.path.exists(pattern):
        return [Path(pattern)]
    return sorted(map(Path, glob.glob(pattern, recursive=True)))


def listed_files(patterns: Patterns) -> list[Path]:
    """The files of each path or glob in turn. Each must have some, and no file may come twice."""
    files: dict[Path, Path] = {}
    for pattern in patterns:
        paths = matching_files(pattern)
        if not paths:
            raise HalfsampleError(f"There is no file {pattern!r}.")
        if paths[0].is_dir():
            raise HalfsampleError(
                f"{paths[0]} is a folder. Name its files with a glob, such as '{paths[0] / '*.parquet'}'."
            )
        for path in paths:
            if Path(os.path.abspath(path)) in files:
                raise HalfsampleError(f"{path} is named twice, so its rows would count twice.")
            files[Path(os.path.abspath(path))] = path
    return list(files.values())


def have_known_suffixes(patterns: Patterns) -> bool:
    """Whether the files' names show their format."""
    return all(_suffix(path) in _READER_OF_SUFFIX for path in listed_files(patterns))


def choose_reader(patterns: Patterns, options: ReadOptions) -> type[FileReader]:
    """The class that reads the files, which must all have one format."""
    reader_classes = {_reader_of_file(path, options) for path in listed_files(patterns)}
    if len(reader_classes) > 1:
        raise HalfsampleError(f"The files {name_of(patterns)!r} are of more than one format.")
    return reader_classes.pop()


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _reader_of_file(path: Path, options: ReadOptions) -> type[FileReader]:
    suffix = _suffix(path)
    if suffix in _ARCHIVE_SUFFIXES:
        raise HalfsampleError(f"Cannot read {path}: of packed files, only gzipped text is read. Unpack it first.")
    reader_class = _READER_OF_SUFFIX.get(suffix) if options.format is None else _reader_of_format(options.format)
    # Fixed-width files have no suffix of their own, so it is the layout that marks them.
    if options.layout is not None and reader_class in (DelimitedReader, None):
        return FixedWidthReader
    if reader_class is None:
        message = Message(
            "Cannot read {path}: expected a name that ends in {suffixes} or the like, or for fixed-width records a "
            "layout. Name the format of any other file, as in {option}.",
            path=path,
            suffixes=", ".join(suffixes[0] for suffixes in _SUFFIXES.values()),
            option=reading_option("format", "csv"),
        )
        raise HalfsampleError(message)
    if path.suffix.lower() == ".gz" and reader_class is not DelimitedReader:
        raise HalfsampleError(f"Cannot read {path}: only text is read through gzip. Unpack it first.")
    return reader_class


def _reader_of_format(name: str) -> type[FileReader]:
    reader_class = _READER_OF_FORMAT.get(name.lower().removeprefix("."))
    if reader_class is None:
        raise argument_error("format", f"{name!r} is not a format that is read. {suggestion(name, _READER_OF_FORMAT)}")
    return reader_class
