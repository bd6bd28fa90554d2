"""Stata's format 118 (Stata 14 and later), written a block of rows at a time, which no library offers."""

import re
import struct
from collections.abc import Iterable
from itertools import accumulate
from typing import BinaryIO, NamedTuple

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, warn

MAX_COLUMNS = 32_767
_MAX_TEXT = 2045
_RESERVED = "_all _b byte _coef _cons double float if in int long _n _N _pi _pred _rc _skip strL using with"


class Kind(NamedTuple):
    code: int
    numpy: str
    display: str
    missing: float | str


_DOUBLE = Kind(65526, "<f8", "%18.0g", 2.0**1023)
_FLOAT = Kind(65527, "<f4", "%9.0g", 2.0**127)
_LONG = Kind(65528, "<i4", "%12.0g", 2_147_483_621)
_DATE = _LONG._replace(display="%td")


def kind_of(column: pl.Series) -> Kind:
    """The type that holds all of a column's values exactly."""
    name = column.name
    if not (name.isidentifier() and len(name) <= 32) or name in _RESERVED.split() or re.fullmatch(r"str\d+", name):
        raise HalfsampleError(
            f"Stata does not allow the name {name!r}. Rename it in keep=, with pl.col(...).alias(...)."
        )
    if column.dtype.is_float():
        kind = _FLOAT if column.dtype == pl.Float32 else _DOUBLE
        if (column.fill_nan(None).abs() >= kind.missing).any():
            raise HalfsampleError(f"{name!r} has values that are infinite or too large for Stata.")
        return kind
    if column.dtype == pl.Date:
        return _DATE
    if column.dtype.is_integer() or column.dtype == pl.Boolean:
        sizes = column.cast(pl.Float64).abs()
        if (sizes < 2**53).all():
            return _LONG if (sizes < _LONG.missing).all() else _DOUBLE
    if (column.cast(pl.String) == "").any():
        warn(f"Stata takes empty text as missing, so the empty labels of {name!r} will be read back as missing.")
    width = int(column.cast(pl.String).str.len_bytes().fill_null(0).to_numpy().max(initial=1))
    if width > _MAX_TEXT:
        raise HalfsampleError(f"{name!r} has text of {width:,} bytes, and the limit for Stata is {_MAX_TEXT:,}.")
    return Kind(width, f"S{width}", f"%{width}s", "")


def write_stata(file: BinaryIO, kinds: dict[str, Kind], rows: int, blocks: Iterable[pl.DataFrame]) -> None:
    if len(kinds) > MAX_COLUMNS:
        raise HalfsampleError(f"A Stata file holds at most {MAX_COLUMNS:,} columns, and these are {len(kinds):,}.")
    record, count = np.dtype([(name, kind.numpy) for name, kind in kinds.items()]), len(kinds)
    header = [
        _tagged("release", b"118"),
        _tagged("byteorder", b"LSF"),
        _tagged("K", struct.pack("<H", count)),
        _tagged("N", struct.pack("<Q", rows)),
        _tagged("label", bytes(2)),
        _tagged("timestamp", bytes(1)),
    ]
    before = [
        b"<stata_dta>" + _tagged("header", b"".join(header)),
        _tagged("map", bytes(14 * 8)),
        _tagged("variable_types", np.array([kind.code for kind in kinds.values()], "<u2").tobytes()),
        _tagged("varnames", b"".join(name.encode().ljust(129, b"\0") for name in kinds)),
        _tagged("sortlist", bytes(2 * (count + 1))),
        _tagged("formats", b"".join(kind.display.encode().ljust(57, b"\0") for kind in kinds.values())),
        _tagged("value_label_names", bytes(129 * count)),
        _tagged("variable_labels", bytes(321 * count)),
        _tagged("characteristics", b""),
    ]
    after = [_tagged("strls", b""), _tagged("value_labels", b""), b"</stata_dta>"]
    sizes = [*map(len, before), len(_tagged("data", b"")) + rows * record.itemsize, *map(len, after)]
    before[1] = _tagged("map", struct.pack("<14Q", 0, *accumulate(sizes)))
    file.write(b"".join(before) + b"<data>")
    for block in blocks:
        records = np.empty(block.height, record)
        for name, kind in kinds.items():
            records[name] = _values(block[name], kind)
        file.write(records.data)
    file.write(b"</data>" + b"".join(after))


def _values(column: pl.Series, kind: Kind) -> object:
    if kind.missing == "":
        return column.cast(pl.String).fill_null("").cast(pl.Binary).to_numpy()
    # Stata counts days from 1960.
    numbers = column.to_physical() + 3653 if kind is _DATE else column
    values = numbers.cast(pl.Float64).to_numpy()
    return np.where(np.isnan(values), kind.missing, values)


def _tagged(tag: str, content: bytes) -> bytes:
    return f"<{tag}>".encode() + content + f"</{tag}>".encode()
