"""Keeps polars' arithmetic right: its integers wrap round in their own width, so in 8 bits 100 + 100 is −56."""

from collections.abc import Iterator

import polars as pl

from halfsample._data.expressions.conversions import as_dates, as_decimals, as_numbers, spells_numbers
from halfsample._data.expressions.operands import Operands, is_textual
from halfsample._data.expressions.tree import Node

NARROW_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.UInt8, pl.UInt16, pl.UInt32)

# The operations whose result can outgrow its type.
_GROWING = frozenset(
    ("Plus", "Minus", "Multiply", "Negate", "Pow", "Sum", "SumHorizontal", "CumSum", "Product", "CumProd", "Diff")
)
# The operations that make sense only of numbers.
_NUMERIC = _GROWING | {
    *("TrueDivide", "FloorDivide", "Modulus", "Abs", "Log", "Log1p", "Exp", "ToFloat", "Round", "Floor", "Ceil"),
    *("Clip", "Cut", "QCut", "Bin", "Mean", "MeanHorizontal", "Median", "Quantile", "Std", "Var"),
}


def with_numeric_inputs(node: Node, operands: Operands) -> Node:
    """The node with numbers for its inputs, if it is arithmetic. + between two texts is left as it is."""
    if node.operation not in _NUMERIC:
        return node
    dtypes = [operands.dtype(part) for part in node.inputs]
    has_numbers = any(dtype is not None and dtype.is_numeric() for dtype in dtypes)
    may_join = all(dtype == pl.String for dtype in dtypes) or any(part.is_constant for part in node.inputs)
    if node.operation == "Plus" and may_join and not has_numbers:
        return node
    if (
        node.operation == "Minus"
        and not has_numbers
        and not all(_is_numbers_in_text(part, operands) for part in node.inputs)
    ):
        # It is the time between two dates, if they are dates.
        node = node.with_inputs([_dates_if_any(part, operands) for part in node.inputs])
        dtypes = [operands.dtype(part) for part in node.inputs]
    inputs = []
    for part, dtype in zip(node.inputs, dtypes, strict=True):
        if is_textual(dtype) and not part.is_constant:
            inputs.append(as_numbers(part, operands))
        elif dtype == pl.Boolean and node.operation in _GROWING:
            inputs.append(Node.of(part.expression.cast(pl.Int64)))
        elif dtype == pl.Decimal and node.operation == "TrueDivide" and not operands.has_decimals:
            # SQL takes 2.5 as a Decimal, whose quotients have just six decimals. Columns of Decimals keep their rules.
            inputs.append(Node.of(part.expression.cast(pl.Float64)))
        else:
            inputs.append(part)
    return node.with_inputs(inputs)


def _is_numbers_in_text(node: Node, operands: Operands) -> bool:
    return is_textual(operands.dtype(node)) and spells_numbers(node, operands)


def _dates_if_any(node: Node, operands: Operands) -> Node:
    dates = as_dates(node, operands) if is_textual(operands.dtype(node)) else None
    return dates or node


def widened(node: Node, operands: Operands) -> Node:
    """The node in 64 bits, if it gives narrower numbers."""
    dtypes = operands.dtypes(node)
    if not dtypes or not all(dtype.is_numeric() for dtype in dtypes):
        return node
    if pl.Float32 in dtypes and not node.inputs:
        return as_decimals(node)
    if node.is_constant or not any(dtype in NARROW_INTEGERS for dtype in dtypes):
        return node
    are_integers = all(dtype.is_integer() for dtype in dtypes)
    return Node.of(node.expression.cast(pl.Int64 if are_integers else pl.Float64))


def overflow_tests(node: Node, operands: Operands) -> Iterator[pl.Expr]:
    """For each calculation in 64-bit integers, whether it overflows. It then lies about 2⁶⁴ from the same in floats."""
    if node.operation in _GROWING and operands.dtype(node) in (pl.Int64, pl.UInt64):
        error = _in_floats(node).expression - node.expression.cast(pl.Float64)
        yield pl.any_horizontal(error.abs() > 2.0**63).any()
        below = node.terms(_GROWING)
    else:
        below = node.inputs
    for part in below:
        yield from overflow_tests(part, operands)


def _in_floats(node: Node) -> Node:
    if node.operation not in _GROWING:
        return Node.of(node.expression.cast(pl.Float64))
    # The second input of `diff` is its lag.
    converted = node.inputs[:1] if node.operation == "Diff" else node.inputs
    return node.with_inputs([*map(_in_floats, converted), *node.inputs[len(converted) :]])
