"""Finds the files that match a path or a glob, and chooses their reader from their names."""

import glob
import os
from pathlib import Path

from halfsample._base.errors import HalfsampleError
from halfsample._data.read.columnar import ArrowReader, ParquetReader
from halfsample._data.read.delimited import DelimitedReader
from halfsample._data.read.excel import ExcelReader
from halfsample._data.read.fixed import FixedWidthReader
from halfsample._data.read.options import Location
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
    SasTransportReader: (".xpt", ".ssp"),
    ExcelReader: (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
}
_ARCHIVE_SUFFIXES = (".zip", ".7z", ".bz2", ".xz", ".zst", ".tar")


def matching_files(path: Location) -> list[Path]:
    """The file of this very name if there is one, such as "wave [1].csv". Otherwise the glob's matches, sorted."""
    pattern = os.path.expanduser(path)
    if os.path.exists(pattern):
        return [Path(pattern)]
    return sorted(map(Path, glob.glob(pattern, recursive=True)))


def choose_reader(pattern: str, has_layout: bool) -> type[FileReader]:
    """The class that reads the files which match a path or a glob. They must all have one format."""
    paths = matching_files(pattern)
    if not paths:
        raise HalfsampleError(f"There is no file {pattern!r}.")
    if paths[0].is_dir():
        raise HalfsampleError(
            f"{paths[0]} is a folder. Name its files with a glob, such as '{paths[0] / '*.parquet'}'."
        )
    reader_classes = {_reader_of_file(path, has_layout) for path in paths}
    if len(reader_classes) > 1:
        raise HalfsampleError(f"The files {pattern!r} are of more than one format.")
    return reader_classes.pop()


def _reader_of_file(path: Path, has_layout: bool) -> type[FileReader]:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _ARCHIVE_SUFFIXES:
        raise HalfsampleError(f"Cannot read {path}: of packed files, only gzipped text is read. Unpack it first.")
    reader_class = next((reader for reader, suffixes in _SUFFIXES.items() if suffix in suffixes), None)
    # Fixed-width files have no suffix of their own, so it is the layout that marks them.
    if has_layout and reader_class in (DelimitedReader, None):
        return FixedWidthReader
    if reader_class is None:
        usual_suffixes = ", ".join(suffixes[0] for suffixes in _SUFFIXES.values())
        raise HalfsampleError(
            f"Cannot read {path}: expected a name that ends in {usual_suffixes} "
            "or the like, or for fixed-width records a layout."
        )
    if path.suffix.lower() == ".gz" and reader_class is not DelimitedReader:
        raise HalfsampleError(f"Cannot read {path}: only text is read through gzip. Unpack it first.")
    return reader_class
