"""The layout of fixed-width records as the user gives it: a dict, a frame or a file."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from halfsample._base.checks import whole_number
from halfsample._base.errors import HalfsampleError, suggestion
from halfsample._data.read.options import Field, Location, Options, as_location
from halfsample._data.read.table import FileSet
from halfsample._data.read.values import as_integers

Layout = Mapping[str, Sequence[int]] | pl.DataFrame | Location

_LONGEST = 2**31


def as_layout(given: object) -> dict[str, Field]:
    if isinstance(given, str | os.PathLike):
        table = FileSet(as_location(given), Options(keep_markers=True))
        given = table.read(table.columns)
    if not isinstance(given, Mapping | pl.DataFrame):
        raise HalfsampleError(f"layout must be a dict, a polars frame or a path, not {type(given).__name__}.")
    layout: dict[str, Field] = {}
    for name, places in given.items() if isinstance(given, Mapping) else _rows(given):
        if not isinstance(name, str) or not name.strip() or name.strip() in layout:
            raise HalfsampleError(f"layout: each column needs a name of its own, and one is {name!r}.")
        if not isinstance(places, list | tuple) or len(places) not in (2, 3):
            raise HalfsampleError(f"layout: {name!r} needs (start, end) or (start, end, decimals), not {places!r}.")
        start = whole_number(f"layout: the start of {name!r}, counted from 1,", places[0], 1, _LONGEST)
        end = whole_number(f"layout: the end of {name!r}", places[1], start, _LONGEST)
        decimals = whole_number(f"layout: the decimals of {name!r}", (*places, 0)[2], 0, 22)
        layout[name.strip()] = Field(start, end, decimals)
    if not layout:
        raise HalfsampleError("layout has no columns.")
    return layout


def _rows(table: pl.DataFrame) -> Iterator[tuple[Any, Any]]:
    columns = {column.name.casefold(): as_integers(column) for column in table}
    for name in ("name", "start", "width" if "width" in columns else "end"):
        if name not in columns:
            raise HalfsampleError(f"layout needs a column named {name!r}. {suggestion(name, table.columns)}")
    if "decimals" not in columns and (near := [name for name in columns if name.startswith("dec")]):
        raise HalfsampleError(f"layout has a column {near[0]!r}. Implied decimal places go in one named 'decimals'.")
    for row in pl.DataFrame(columns).iter_rows(named=True):
        end = row.get("end")
        if "width" in row:
            width = whole_number(f"layout: the width of {row['name']!r}", row["width"], 1, _LONGEST)
            last = row["start"] + width - 1 if isinstance(row["start"], int) else None
            if end not in (None, last):
                raise HalfsampleError(f"layout: the start, end and width of {row['name']!r} do not agree.")
            end = last
        yield row["name"], (row["start"], end, row.get("decimals") or 0)
