"""One table from the files that match a glob, whatever their format."""

import glob
import os
import re
from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from pathlib import Path

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line, listing, suggestion, warn
from halfsample._base.saving import MANIFEST, PLAN
from halfsample._data.read.cells import Cells
from halfsample._data.read.coding import labelled, takes_codes, without_codes
from halfsample._data.read.columnar import Arrow, Parquet
from halfsample._data.read.delimited import Delimited
from halfsample._data.read.excel import Excel
from halfsample._data.read.fixed import Fixed
from halfsample._data.read.options import Code, Location, Mark, Options, option
from halfsample._data.read.part import Part
from halfsample._data.read.stack import stacked
from halfsample._data.read.stata_spss_sas import Sas, Spss, Stata, Transport
from halfsample._data.read.values import Source, marks_shown, typed, with_decimals, without

_FORMATS: dict[type[Part], tuple[str, ...]] = {
    Parquet: (".parquet", ".pq"),
    Arrow: (".arrow", ".arrows", ".feather", ".ipc"),
    Delimited: (".csv", ".tsv", ".tab", ".txt", ".dat"),
    Stata: (".dta",),
    Spss: (".sav", ".zsav"),
    Sas: (".sas7bdat",),
    Transport: (".xpt",),
    Excel: (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
}
_SEVERAL = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[,;:/ -]|\.\.)[0-9.,;:/ -]*[0-9]")


def matching_files(path: Location) -> list[Path]:
    name = os.path.expanduser(path)
    return [Path(name)] if os.path.exists(name) else sorted(map(Path, glob.glob(name, recursive=True)))


def format_of(name: str, fixed: bool) -> type[Part]:
    """`fixed` tells whether there is a layout."""
    if not (paths := matching_files(name)):
        raise HalfsampleError(f"There is no file {name!r}.")
    if paths[0].is_dir():
        raise HalfsampleError(
            f"{paths[0]} is a folder. Name its files with a glob, such as '{paths[0] / '*.parquet'}'."
        )
    kinds = set[type[Part]]()
    for path in paths:
        zipped, suffix = path.suffix.lower() == ".gz", Path(path.name.lower().removesuffix(".gz")).suffix
        kind = next((kind for kind, suffixes in _FORMATS.items() if suffix in suffixes), None)
        if suffix in (".zip", ".7z", ".bz2", ".xz", ".zst", ".tar"):
            raise HalfsampleError(f"Cannot read {path}: of packed files, only gzipped text is read. Unpack it first.")
        if (kind := Fixed if fixed and kind in (Delimited, None) else kind) is None:
            raise HalfsampleError(
                f"Cannot read {path}: expected a name that ends in {', '.join(one[0] for one in _FORMATS.values())} "
                "or the like, or for fixed-width records a layout."
            )
        if zipped and kind not in (Delimited, Fixed):
            raise HalfsampleError(f"Cannot read {path}: only text is read through gzip. Unpack it first.")
        kinds.add(kind)
    if len(kinds) > 1:
        raise HalfsampleError(f"The files {name!r} are of more than one format.")
    return kinds.pop()


class FileSet:
    def __init__(self, name: str, options: Options) -> None:
        kind = format_of(name, options.layout is not None)
        self.name, self.options = name, options
        self.parts = [kind(path, options) for path in matching_files(name)]
        for folder in sorted({part.path.parent for part in self.parts if part.path.match("part-*.parquet")}):
            if (folder / PLAN).exists() and not (folder / MANIFEST).exists():
                warn(f"The writing of the weights in {folder} has not finished, so rows may be missing.")
        first, *others = self.parts
        self.columns = first.columns
        for other in others:
            if odd := sorted(set(first.columns) ^ set(other.columns)):
                raise HalfsampleError(
                    f"Only one of {first.name} and {other.name} has the columns {listing(odd, len(odd))}."
                )

    def read(self, names: Sequence[str], *, text: Sequence[str] = (), codes: bool = False) -> pl.DataFrame:
        """The columns `text` stay text, and with `codes` none is labelled, whatever the options say."""
        if not names:
            return pl.DataFrame()
        frames = [part.read(names) for part in self.parts]
        try:
            frame = stacked(frames, [part.name for part in self.parts])
        except pl.exceptions.PolarsError as error:
            cause = first_line(error)
            raise HalfsampleError(f"The files {self.name!r} disagree on a column's type: {cause}") from error
        cells = [part for part in self.parts if isinstance(part, Cells)]
        source, columns = self._source(cells, frames), []
        starts = [0, *accumulate(own.height for own in frames)]
        for name in names:
            column = self._typed(frame[name], cells, source) if cells and name not in text else frame[name]
            self._check_single_codes(frame[name], column)
            # Among control totals, one may well be the sum of the others.
            for part, start, own in () if self.options.wary else zip(cells, starts, frames, strict=False):
                part.check_last_number(column.slice(start, own.height))
            columns.append(self._coded(column, codes or self.options.keeps_codes(name), bool(cells)))
        return pl.DataFrame(columns)

    def _source(self, parts: Sequence[Cells], frames: Sequence[pl.DataFrame]) -> Source:
        @cache
        def shown() -> set[Mark]:
            return marks_shown(column for part in parts for column in part.written_head())

        def place(row: int) -> str:
            for part, frame in zip(parts, frames, strict=True):
                if row < frame.height:
                    return f"{part.name}, line {part.lines()[row]:,}"
                row -= frame.height
            return self.name

        customs = {part.custom for part in parts}
        return Source(self.options, customs.pop() if len(customs) == 1 else None, shown, place)

    def _typed(self, text: pl.Series, parts: Sequence[Cells], source: Source) -> pl.Series:
        if text.name in self.options.text:
            return text
        if markers := [code for code in self.options.missing_in(text.name) if isinstance(code, str)]:
            text = without(text, markers)
        stored = [mask for part in parts if (mask := part.stored_as_numbers(text.name)) is not None]
        column = typed(text, source, pl.concat(stored) if stored else None)
        places = self.options.layout[text.name].decimals if self.options.layout else 0
        return with_decimals(text, column, places, source) if places else column

    def _check_single_codes(self, stored: pl.Series, column: pl.Series) -> None:
        """A list or a range that is written as one code would match no number, and leave them all in the estimates."""
        for code in self.options.missing_in(column.name) if column.dtype.is_numeric() else ():
            if isinstance(code, str) and _SEVERAL.fullmatch(code):
                known = stored if stored.dtype == pl.String else self._labels(column.name, agreeing=False).values()
                if code not in known:
                    raise HalfsampleError(
                        f"missing: {column.name!r} holds numbers, and {code!r} is not one. Give each code on its own, "
                        f"with a point for any decimals, as in {option('missing', repr({column.name: [98, 99]}))}."
                    )

    def _coded(self, column: pl.Series, keep_codes: bool, was_text: bool) -> pl.Series:
        """A missing value may be declared by its code or by its label."""
        name, missing = column.name, self.options.missing_in(column.name)
        labels = self._labels(name, agreeing=not keep_codes or any(isinstance(code, str) for code in missing))
        for code in () if was_text else self.options.missing.get(name, ()):
            if not takes_codes(column):
                raise HalfsampleError(f"missing: {name!r} has the type {column.dtype}, which has no codes.")
            if isinstance(code, str) and column.dtype.is_numeric() and code not in labels.values():
                hint = f" {suggestion(code, labels.values())}" if labels else ""
                raise HalfsampleError(f"missing: {name!r} holds numbers, and none has the label {code!r}.{hint}")
        missing += tuple(code for code, label in labels.items() if label in missing)
        column = without_codes(column, missing)
        return column if keep_codes else labelled(column, {one: labels[one] for one in labels if one not in missing})

    def _labels(self, name: str, agreeing: bool) -> dict[Code, str]:
        labels: dict[Code, str] = {}
        for part in self.parts:
            for code, label in part.labels.get(name, {}).items():
                code = int(code) if isinstance(code, float) and code.is_integer() else code
                if labels.setdefault(code, label) != label and agreeing:
                    raise HalfsampleError(
                        f"The code {code!r} of {name!r} is {label!r} in {part.name}, and {labels[code]!r} in an "
                        f"earlier file. If they mean the same, give {option('codes', repr([name]))}."
                    )
        return labels
