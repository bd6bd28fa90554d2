"""A user's expression worked out by polars, without the two habits of polars that give wrong numbers."""

import re

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line

_NARROW = pl.selectors.by_dtype(pl.Int8, pl.Int16, pl.Int32, pl.UInt8, pl.UInt16, pl.UInt32)


def computed(columns: pl.DataFrame | list[pl.Series], rows: int, expression: pl.Expr, role: str) -> list[pl.Series]:
    if not isinstance(columns, pl.DataFrame):
        columns = pl.DataFrame(columns or [pl.zeros(rows, pl.UInt8, eager=True).alias("")])
    frame, text = columns.lazy(), str(expression)
    # polars takes NaN as the greatest number, so `y > 10` would be true where y is missing.
    if not re.search(r"is_(not_)?nan\(", text):
        frame = frame.with_columns(pl.selectors.float().fill_nan(None))
    # Its integers wrap round in their own width, so 100 + 100 would be −56.
    picks_by_width = re.search(r"cs\.(by_dtype\([^)]*Int|(un)?signed_integer)", text)
    if not (picks_by_width or expression.meta.is_column_selection(allow_aliasing=True)):
        frame = frame.with_columns(_NARROW.cast(pl.Int64))
    try:
        result = frame.select(expression).collect()
    except pl.exceptions.PolarsError as error:
        raise HalfsampleError(f"{role}: cannot compute {expression}: {first_line(error)}") from error
    if result.width and result.height not in (1, rows):
        raise HalfsampleError(f"{role}: {expression} gives {result.height:,} values for {rows:,} rows.")
    if re.search(r"[-+*] |pow\(|sql_(add|mul|sub)", text) and _wrapped_round(frame, expression, result):
        raise HalfsampleError(
            f"{role}: {expression} gives numbers that its integers cannot hold. Cast its columns to pl.Float64."
        )
    return [one if len(one) == rows else one.new_from_index(0, rows) for one in result]


def _wrapped_round(frame: pl.LazyFrame, expression: pl.Expr, result: pl.DataFrame) -> bool:
    """Whether a result of 64-bit integers is a whole turn away from the same in floats."""
    if not (integers := result.select(pl.col(pl.Int64, pl.UInt64))).width:
        return False
    try:
        floats = frame.with_columns(pl.selectors.integer().cast(pl.Float64)).select(expression).collect()
        return any(((floats[one.name] - one.cast(pl.Float64)).abs() > 2.0**63).any() for one in integers)
    except Exception:
        # Some steps take only integers, and a user's own function may refuse floats in any way.
        return False
