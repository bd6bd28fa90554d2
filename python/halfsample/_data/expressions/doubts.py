"""Warnings for the operations that may not do what the user meant, with the number of rows concerned."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from halfsample._base.errors import counted, warn
from halfsample._base.messages import Argument, Message
from halfsample._data.expressions.describe import describe, is_fill_nan
from halfsample._data.expressions.operands import Operands
from halfsample._data.expressions.tree import Node

_OTHERWISE = (
    "gives its last choice in {rows} where its condition is missing. To keep them missing, give the last choice a "
    "condition of its own. If that is meant, say so with .fill_null(False), or IS TRUE, after the condition."
)
_EMPTY_SUM = (
    "gives a sum of 0 in {rows} where all its terms are missing. To keep them missing, use + or ignore_nulls=False. "
    "If that is meant, say so with .fill_null(0)."
)
_DEFAULT = "gives its default in {rows} where the value is missing. To keep them missing, map None to None."
_TOWARDS_ZERO = (
    "rounds a negative quotient towards 0 in {rows}, as SQL does. Stata, R and pandas round it down, and for that "
    "write floor(a / b)."
)
_PADDING = (
    "compares texts as labels, and in {rows} they differ only as 06 and 6 do. To compare them as numbers, add 0 to one."
)
_NAN = (
    "has NaN in {rows}, which polars takes for the greatest number and not for a missing one. "
    "Put .fill_nan(None) after the part that gives it."
)


def warn_of_doubtful_rows(root: Node, nan_as_null: bool, written: pl.Expr, operands: Operands) -> None:
    """`nan_as_null` says whether the columns' NaN will be turned into null before the expression is computed."""
    for doubtful, wording in _doubts(root, pl.lit(True), operands):
        if len(operands.dtypes(root)) == 1:
            doubtful &= root.expression.is_not_null()
        _warn(operands.count(partial(_rows_where, doubtful, nan_as_null)), wording, written, operands)


def warn_of_nan(parts: list[pl.Expr], nan_as_null: bool, written: pl.Expr, operands: Operands) -> None:
    """For the parts of an expression whose NaN could not be turned into null."""
    if parts:
        _warn(operands.count(partial(_rows_with_nan, parts, nan_as_null)), _NAN, written, operands)


def without_nan(frame: pl.LazyFrame) -> pl.LazyFrame:
    return frame.with_columns(pl.selectors.float().fill_nan(None))


def _warn(rows: int, wording: str, written: pl.Expr, operands: Operands) -> None:
    if rows:
        doubt = f"{describe(written)} {wording.format(rows=counted(rows, 'row'))}"
        warn(Message("{role}: {doubt}", role=Argument(operands.role), doubt=doubt), topic=wording)


def _doubts(node: Node, reached: pl.Expr, operands: Operands) -> Iterator[tuple[pl.Expr, str]]:
    """Each doubt's rows and wording. `reached` are the rows that take their value from this node."""
    if node.operation == "Ternary" and not is_fill_nan(node):
        is_undecided = pl.lit(False)
        while node.operation == "Ternary" and not is_fill_nan(node):
            test, if_true, node = node.inputs
            is_true = test.expression.fill_null(False)
            yield from _doubts(test, reached, operands)
            yield from _doubts(if_true, reached & is_true, operands)
            is_undecided |= test.expression.is_null()
            reached &= ~is_true
        # `when(y == 9).then(None).otherwise(y)` and the like correct some rows, and leave the others as they were.
        if node.is_constant and not node.values().has_nulls():
            yield reached & is_undecided, _OTHERWISE
        yield from _doubts(node, reached, operands)
        return
    if node.operation == "SumHorizontal" and node.options["ignore_nulls"]:
        yield reached & pl.all_horizontal(part.expression.is_null() for part in node.inputs), _EMPTY_SUM
    if node.operation == "ReplaceStrict" and _fills_null_by_default(node):
        yield reached & node.inputs[0].expression.is_null(), _DEFAULT
    if node.operation in ("FloorDivide", "Modulus") and node.is_from_sql:
        dividend, divisor = (part.expression.cast(pl.Float64) for part in node.inputs)
        yield reached & (dividend * divisor < 0) & (dividend % divisor != 0), _TOWARDS_ZERO
    if node.operation in ("Eq", "NotEq") and all(_is_text_variable(part, operands) for part in node.inputs):
        left, right = (part.expression for part in node.inputs)
        are_equal_numbers = left.cast(pl.Int64, strict=False) == right.cast(pl.Int64, strict=False)
        yield reached & are_equal_numbers & (left != right), _PADDING
    for part in node.inputs:
        yield from _doubts(part, reached, operands)


def _is_text_variable(node: Node, operands: Operands) -> bool:
    return not node.is_constant and operands.dtype(node) == pl.String


def _fills_null_by_default(node: Node) -> bool:
    _, old_values, _, *default = node.inputs
    if not default or not (default[0].is_constant and old_values.is_written_out):
        return False
    return not (default[0].values().has_nulls() or old_values.values().has_nulls())


def _rows_where(condition: pl.Expr, nan_as_null: bool, rows: pl.DataFrame) -> int:
    frame = without_nan(rows.lazy()) if nan_as_null else rows.lazy()
    try:
        return int(frame.select(pl.any_horizontal(condition).sum()).collect().item())
    except pl.exceptions.PolarsError:
        # The doubtful part has no value for each row, or the expression is about to fail with a better message.
        return 0


def _rows_with_nan(parts: list[pl.Expr], nan_as_null: bool, rows: pl.DataFrame) -> int:
    frame = without_nan(rows.lazy()) if nan_as_null else rows.lazy()
    has_nan = pl.repeat(False, rows.height, eager=True)
    for part in parts:
        try:
            floats = frame.select(part).select(pl.selectors.float()).collect()
        except pl.exceptions.PolarsError:
            continue
        for column in floats:
            if len(column) in (1, rows.height):
                has_nan |= column.is_nan().fill_null(False)
    return int(has_nan.sum())
