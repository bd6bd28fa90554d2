"""A small survey, and the ways to spoil it."""

import numpy as np
import polars as pl

from analysis.statistics.plain import incomes

SOUND = incomes((2,) * 6, rows=6).select("stratum", "psu", "w", "y", "x", "z", "kind", "old").with_row_index("id")
ROW = pl.col("id")
SOUND = SOUND.with_columns(old=ROW % 2 == 0)


def _at(rows, value):
    return lambda old: pl.when(rows).then(value).otherwise(old)


def _as(kind):
    return lambda old: old.cast(kind)


# Each takes a column of numbers.
VALUES = {
    "all null": _at(True, None),
    "one value": _at(ROW > 0, None),
    "some null": _at(ROW % 5 == 0, None),
    "all NaN": _at(True, np.nan),
    "some NaN": _at(ROW % 5 == 0, np.nan),
    "one infinite": _at(ROW == 3, np.inf),
    "both infinities": _at(ROW < 2, (ROW - 0.5) * np.inf),
    "all zero": _at(True, 0),
    "all but one zero": _at(ROW > 0, 0),
    "zero outside a PSU": _at(pl.col("stratum") + pl.col("psu") > 0, 0),
    "constant": _at(True, 0.1),
    "negative": lambda old: -old,
    "distinct": lambda old: ROW + 1,
    "large": lambda old: old * 1e90,
    "small": lambda old: old * 1e-90,
    "huge": lambda old: old * 1e305,
    "tiny": lambda old: old * 1e-305,
    "one huge": _at(ROW == 3, 1e300),
    "greatest integers": lambda old: pl.lit(2**64 - 1, pl.UInt64) - old.abs().cast(pl.UInt64),
    "no type": lambda old: pl.lit(None),
    "Boolean": lambda old: old > old.mean(),
    "text": lambda old: "a" + old.cast(pl.Int64).cast(pl.String),
    "empty text": lambda old: pl.lit(""),
    "numerals": _as(pl.String),
    "Categorical": lambda old: old.cast(pl.Int64).cast(pl.String).cast(pl.Categorical),
    "Enum of nothing": lambda old: pl.lit(None, pl.Enum([])),
    "Binary": lambda old: old.cast(pl.String).cast(pl.Binary),
    "Date": lambda old: old.cast(pl.Int32).cast(pl.Date),
    "Datetime": lambda old: old.cast(pl.Int64).cast(pl.Datetime("us", "UTC")),
    "Duration": lambda old: old.cast(pl.Int64).cast(pl.Duration),
    "List": lambda old: pl.concat_list(old, old),
    "Struct": pl.struct,
    "Object": lambda old: pl.Series([object()] * SOUND.height, dtype=pl.Object),
    "Decimal": _as(pl.Decimal(20, 3)),
    "Float32": _as(pl.Float32),
    "Int8": lambda old: old.clip(0, 127).cast(pl.Int8),
    "Int128": _as(pl.Int128),
}
SHAPES = {
    "no rows": SOUND[:0],
    "no columns": pl.DataFrame(),
    "one row": SOUND[:1],
    "two rows": SOUND.filter(stratum=0).unique("psu", maintain_order=True),
    "one PSU": SOUND.filter(stratum=0, psu=0),
    "one stratum": SOUND.filter(stratum=0),
    "a row to a PSU": SOUND.unique(["stratum", "psu"], maintain_order=True),
    "lonely PSUs": SOUND.filter(psu=0),
    "equal rows": SOUND.with_columns(pl.exclude("id", "stratum", "psu").first()),
}


def _spoilt(name, change):
    column = pl.col(name).rank("dense") - 1.0 if name in ("kind", "old") else pl.col(name).cast(pl.Float64)
    return SOUND.with_columns(change(column).alias(name))


SPOILT = SHAPES | {
    f"{name} {how}": _spoilt(name, change)
    for name in ("y", "x", "w", "kind", "old", "stratum", "psu")
    for how, change in VALUES.items()
    # That column is Boolean already.
    if (name, how) != ("old", "Boolean")
}


def _padded(frame):
    """The rows lie at an odd place among others, which have no values."""
    return pl.concat([frame.clear(3), frame, frame.clear(5)], rechunk=True)[3:-5]


def _chunked(column, size):
    pieces = [piece for at in range(0, len(column), size) for piece in (column[at : at + size], column[:0])]
    return pl.concat(pieces, rechunk=False)


# The same rows, held in other ways.
LAYOUTS = {
    "sliced": _padded,
    "a chunk to a row": lambda frame: pl.DataFrame(_chunked(column, 1) for column in frame),
    "unlike chunks": lambda frame: pl.DataFrame(_chunked(one, 5 + at) for at, one in enumerate(_padded(frame))),
}
