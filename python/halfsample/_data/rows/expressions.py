"""Computes a user's polars expression, guarding against two habits of polars that would give wrong numbers.

polars takes NaN as the greatest number, so `y > 10` would be true where y is missing. And its integers wrap round in
their own width, so in 8 bits 100 + 100 would be −56.
"""

import re

import polars as pl

from halfsample._base.errors import argument_error, first_line

_NARROW_INTEGERS = pl.selectors.by_dtype(pl.Int8, pl.Int16, pl.Int32, pl.UInt8, pl.UInt16, pl.UInt32)


def compute(columns: pl.DataFrame | list[pl.Series], rows: int, expression: pl.Expr, role: str) -> list[pl.Series]:
    """The columns that `expression` gives, each of `rows` values."""
    if not isinstance(columns, pl.DataFrame):
        # An expression of no columns still needs a frame of the right height.
        columns = pl.DataFrame(columns or [pl.zeros(rows, pl.UInt8, eager=True).alias("")])
    frame = columns.lazy()
    printed = str(expression)
    asks_about_nan = re.search(r"is_(not_)?nan\(", printed)
    if not asks_about_nan:
        frame = frame.with_columns(pl.selectors.float().fill_nan(None))
    selects_by_width = re.search(r"cs\.(by_dtype\([^)]*Int|(un)?signed_integer)", printed)
    if not (selects_by_width or expression.meta.is_column_selection(allow_aliasing=True)):
        frame = frame.with_columns(_NARROW_INTEGERS.cast(pl.Int64))
    try:
        result = frame.select(expression).collect()
    except pl.exceptions.PolarsError as error:
        raise argument_error(role, f"cannot compute {expression}: {first_line(error).rstrip('.')}.") from error
    if result.width and result.height not in (1, rows):
        raise argument_error(role, f"{expression} gives {result.height:,} values for {rows:,} rows.")
    has_arithmetic = re.search(r"[-+*] |pow\(|sql_(add|mul|sub)", printed)
    if has_arithmetic and _has_wrapped_round(frame, expression, result):
        raise argument_error(
            role, f"{expression} gives numbers that its integers cannot hold. Cast its columns to pl.Float64."
        )
    return [column if len(column) == rows else column.new_from_index(0, rows) for column in result]


def _has_wrapped_round(frame: pl.LazyFrame, expression: pl.Expr, result: pl.DataFrame) -> bool:
    """Whether a result in 64-bit integers overflowed. It then lies about 2⁶⁴ from the same result in floats."""
    integers = result.select(pl.col(pl.Int64, pl.UInt64))
    if not integers.width:
        return False
    try:
        floats = frame.with_columns(pl.selectors.integer().cast(pl.Float64)).select(expression).collect()
        return any(((floats[column.name] - column.cast(pl.Float64)).abs() > 2.0**63).any() for column in integers)
    except Exception:
        # Some operations take only integers, and a user's own function may refuse floats in any way.
        return False
