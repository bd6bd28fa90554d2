"""Checks the layout of fixed-width records, which the user gives as a dict, a frame or a file."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from halfsample._base.checks import must_be, whole_number
from halfsample._base.errors import HalfsampleError, argument_error, suggestion, with_context
from halfsample._base.messages import Message
from halfsample._base.series import as_dict, is_pandas
from halfsample._data.read.file_set import FileSet
from halfsample._data.read.names import spelled_as
from halfsample._data.read.options import Code, FixedField, Location, ReadOptions, as_patterns, as_record_types
from halfsample._data.read.pandas_columns import from_pandas
from halfsample._data.read.values import as_integers

FixedWidthLayout = Mapping[str, Sequence[int]] | pl.DataFrame | Location

# The last position in a record that a layout may name.
_LAST_POSITION = 2**31
# The most implied decimals. 10 ** 22 is the greatest power of ten that a float holds exactly.
_MOST_DECIMALS = 22


def as_layout(layout: object) -> dict[str, FixedField]:
    """The field of each column, by its name."""
    if isinstance(layout, str | os.PathLike):
        file_set = FileSet(as_patterns(layout), ReadOptions(keep_markers=True))
        layout = file_set.read(file_set.columns)
    layout = from_pandas(layout) if is_pandas(layout, "DataFrame") else as_dict(layout, "layout")
    if not isinstance(layout, Mapping | pl.DataFrame):
        raise must_be("layout", "a dict, a polars frame or a path", type(layout).__name__)
    entries = layout.items() if isinstance(layout, Mapping) else _entries_of_table(layout)
    fields: dict[str, FixedField] = {}
    for name, positions in entries:
        if not isinstance(name, str) or not name.strip() or name.strip() in fields:
            raise HalfsampleError(
                Message("{layout}: each column needs a name of its own, and one is {name!r}.", name=name)
            )
        fields[name.strip()] = _as_field(name, positions)
    if not fields:
        raise HalfsampleError("layout has no columns.")
    return fields


def records_in_layout(records: object, fields: Mapping[str, FixedField] | None) -> dict[str, tuple[Code, ...]]:
    """The argument `records`, with each field spelled as the layout spells it."""
    if fields is None:
        raise HalfsampleError(Message("{records} chooses among fixed-width records, so it needs {layout}."))
    types = {spelled_as(name, fields): values for name, values in as_record_types(records).items()}
    for name in types:
        if name not in fields:
            raise argument_error("records", f"the layout has no field named {name!r}. {suggestion(name, fields)}")
    return types


def _as_field(name: str, positions: object) -> FixedField:
    if not isinstance(positions, list | tuple) or len(positions) not in (2, 3):
        message = Message(
            "{layout}: {name!r} needs (start, end) or (start, end, decimals), not {positions!r}.",
            name=name,
            positions=positions,
        )
        raise HalfsampleError(message)
    start = _layout_number(f"the start of {name!r}, counted from 1,", positions[0], 1, _LAST_POSITION)
    end = _layout_number(f"the end of {name!r}", positions[1], start, _LAST_POSITION)
    if len(positions) == 2:
        return FixedField(start, end)
    decimals = _layout_number(f"the decimals of {name!r}", positions[2], 0, _MOST_DECIMALS)
    return FixedField(start, end, decimals)


def _layout_number(description: str, value: object, least: int, most: int) -> int:
    """As `whole_number`, with an error that names the argument `layout` first."""
    try:
        return whole_number(description, value, least, most)
    except HalfsampleError as error:
        raise with_context(error, Message("{layout}")) from None


def _entries_of_table(table: pl.DataFrame) -> Iterator[tuple[Any, Any]]:
    """Each row of a layout table as (name, (start, end, decimals)). Its headings may be in any letter case."""
    columns = {column.name.casefold(): as_integers(column) for column in table}
    for required in ("name", "start", "width" if "width" in columns else "end"):
        if required not in columns:
            raise HalfsampleError(f"layout needs a column named {required!r}. {suggestion(required, table.columns)}")
    # To ignore a misspelt column of decimals would make the values 10 or 100 times too large.
    near_misses = [name for name in columns if name.startswith("dec")]
    if near_misses and "decimals" not in columns:
        raise HalfsampleError(
            f"layout has a column {near_misses[0]!r}. Implied decimal places go in one named 'decimals'."
        )
    for row in pl.DataFrame(columns).iter_rows(named=True):
        end = _end_from_width(row) if "width" in row else row["end"]
        yield row["name"], (row["start"], end, row.get("decimals") or 0)


def _end_from_width(row: dict[str, Any]) -> int | None:
    """The last position of a field that has a width. It is None if the start is invalid, which is reported later."""
    width = _layout_number(f"the width of {row['name']!r}", row["width"], 1, _LAST_POSITION)
    end = row["start"] + width - 1 if isinstance(row["start"], int) else None
    if row.get("end") not in (None, end):
        raise HalfsampleError(Message("{layout}: the start, end and width of {name!r} do not agree.", name=row["name"]))
    return end
