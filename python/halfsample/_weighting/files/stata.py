"""Writing Stata's format 118 (Stata 14 and later) a block of rows at a time, which no library offers.

The format is described in Stata's `help dta`. A file is a row of tagged sections, and its data are records of fixed
width.
"""

import re
import struct
from collections.abc import Iterable
from itertools import accumulate
from typing import BinaryIO, NamedTuple

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.messages import Message

MAX_COLUMNS = 32_767
_MAX_NAME_LENGTH = 32
_MAX_TEXT_BYTES = 2045
_RESERVED_NAMES = "_all _b byte _coef _cons double float if in int long _n _N _pi _pred _rc _skip strL using with"
# A double holds every integer below this exactly.
_EXACT_INTEGER_LIMIT = 2**53
# Stata counts days from 1960, and polars from 1970.
_DAYS_FROM_1960_TO_1970 = 3653

# The fixed widths, in bytes, of what the file records about each column.
_NAME_BYTES = 129
_FORMAT_BYTES = 57
_LABEL_BYTES = 321
# The section "map" has the offset of each section, and that of the end of the file.
_MAP = struct.Struct("<14Q")


class StataType(NamedTuple):
    """How a column is stored."""

    # Stata's number for the type. That of text is its width.
    code: int
    numpy_type: str
    display_format: str
    # What stands for a missing value. Stata reads any greater number as missing too.
    missing: float | str


_DOUBLE = StataType(65526, "<f8", "%18.0g", 2.0**1023)
_FLOAT = StataType(65527, "<f4", "%9.0g", 2.0**127)
_LONG = StataType(65528, "<i4", "%12.0g", 2_147_483_621)
_DATE = _LONG._replace(display_format="%td")


def stata_type(column: pl.Series) -> StataType:
    """The type that holds all of a column's values exactly. What no numeric type can hold is written as text."""
    _check_name(column.name)
    if column.dtype.is_float():
        float_type = _FLOAT if column.dtype == pl.Float32 else _DOUBLE
        if (column.fill_nan(None).abs() >= float_type.missing).any():
            raise HalfsampleError(f"{column.name!r} has values that are infinite or too large for Stata.")
        return float_type
    if column.dtype == pl.Date:
        return _DATE
    if column.dtype.is_integer() or column.dtype == pl.Boolean:
        magnitudes = column.cast(pl.Float64).abs()
        if (magnitudes < _EXACT_INTEGER_LIMIT).all():
            return _LONG if (magnitudes < _LONG.missing).all() else _DOUBLE
    return _text_type(column)


def _check_name(name: str) -> None:
    is_reserved = name in _RESERVED_NAMES.split() or re.fullmatch(r"str\d+", name)
    if is_reserved or not name.isidentifier() or len(name) > _MAX_NAME_LENGTH:
        raise HalfsampleError(
            Message(
                "Stata does not allow the name {name!r}. Rename it in {keep=}, with pl.col(...).alias(...).", name=name
            )
        )


def _text_type(column: pl.Series) -> StataType:
    name = column.name
    text = column.cast(pl.String)
    if (text == "").any():
        warn(f"Stata takes empty text as missing, so the empty labels of {name!r} will be read back as missing.")
    width = int(text.str.len_bytes().fill_null(0).to_numpy().max(initial=1))
    if width > _MAX_TEXT_BYTES:
        raise HalfsampleError(f"{name!r} has text of {width:,} bytes, and the limit for Stata is {_MAX_TEXT_BYTES:,}.")
    return StataType(width, f"S{width}", f"%{width}s", "")


def write_stata(file: BinaryIO, types: dict[str, StataType], rows: int, blocks: Iterable[pl.DataFrame]) -> None:
    """Write blocks that have `rows` rows in all, and the columns that `types` names."""
    if len(types) > MAX_COLUMNS:
        raise HalfsampleError(f"A Stata file holds at most {MAX_COLUMNS:,} columns, and these are {len(types):,}.")
    record = np.dtype([(name, column_type.numpy_type) for name, column_type in types.items()])
    header = b"<stata_dta>" + _header(len(types), rows)
    descriptions = _column_descriptions(types)
    ending = [_tagged("strls", b""), _tagged("value_labels", b""), b"</stata_dta>"]

    # The size of every section is known beforehand, so the map can be written without going back in the file.
    map_size = len(_tagged("map", bytes(_MAP.size)))
    data_size = len(_tagged("data", b"")) + rows * record.itemsize
    sizes = [len(header), map_size, *map(len, descriptions), data_size, *map(len, ending)]
    offsets = _tagged("map", _MAP.pack(0, *accumulate(sizes)))

    file.write(b"".join([header, offsets, *descriptions, b"<data>"]))
    for block in blocks:
        records = np.empty(block.height, record)
        for name, column_type in types.items():
            records[name] = _stored_values(block[name], column_type)
        file.write(records.data)
    file.write(b"".join([b"</data>", *ending]))


def _header(columns: int, rows: int) -> bytes:
    fields = [
        _tagged("release", b"118"),
        _tagged("byteorder", b"LSF"),
        _tagged("K", struct.pack("<H", columns)),
        _tagged("N", struct.pack("<Q", rows)),
        # The file's label and its time stamp are empty, so each is only a length of 0.
        _tagged("label", bytes(2)),
        _tagged("timestamp", bytes(1)),
    ]
    return _tagged("header", b"".join(fields))


def _column_descriptions(types: dict[str, StataType]) -> list[bytes]:
    """The sections between the map and the data. The sort order and all labels are left empty."""
    count = len(types)
    codes = [column_type.code for column_type in types.values()]
    formats = [column_type.display_format for column_type in types.values()]
    return [
        _tagged("variable_types", np.array(codes, "<u2").tobytes()),
        _tagged("varnames", _fixed_width(types, _NAME_BYTES)),
        _tagged("sortlist", bytes(2 * (count + 1))),
        _tagged("formats", _fixed_width(formats, _FORMAT_BYTES)),
        _tagged("value_label_names", bytes(_NAME_BYTES * count)),
        _tagged("variable_labels", bytes(_LABEL_BYTES * count)),
        _tagged("characteristics", b""),
    ]


def _stored_values(column: pl.Series, column_type: StataType) -> object:
    """The column as an array, with Stata's own value where it is missing."""
    if isinstance(column_type.missing, str):
        return column.cast(pl.String).fill_null("").cast(pl.Binary).to_numpy()
    numbers = column.to_physical() + _DAYS_FROM_1960_TO_1970 if column_type is _DATE else column
    values = numbers.cast(pl.Float64).to_numpy()
    return np.where(np.isnan(values), column_type.missing, values)


def _fixed_width(texts: Iterable[str], width: int) -> bytes:
    return b"".join(text.encode().ljust(width, b"\0") for text in texts)


def _tagged(tag: str, content: bytes) -> bytes:
    return f"<{tag}>".encode() + content + f"</{tag}>".encode()
