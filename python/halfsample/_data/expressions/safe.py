"""Rewrites a user's expression so that polars computes what a statistician means by it, and computes it.

polars takes NaN as the greatest number, so `y > 10` would be true where y is missing. Here a NaN becomes null, whether
it is in the data or arises on the way. comparisons.py and arithmetic.py have the other corrections, and doubts.py has
the warnings for what cannot be corrected.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import polars as pl

from halfsample._base.errors import argument_error, first_line, warn
from halfsample._base.messages import Argument, Message
from halfsample._data.expressions.arithmetic import NARROW_INTEGERS, overflow_tests, widened, with_numeric_inputs
from halfsample._data.expressions.comparisons import (
    COMPARISONS,
    RECODINGS,
    as_list_literal,
    is_against_constants,
    matched,
    matched_recoding,
)
from halfsample._data.expressions.conversions import as_numbers, is_sum_of_numeric_texts, with_text_or_dates
from halfsample._data.expressions.describe import describe, describe_node, is_fill_nan
from halfsample._data.expressions.doubts import warn_of_doubtful_rows, warn_of_nan, without_nan
from halfsample._data.expressions.operands import Operands, as_frame
from halfsample._data.expressions.tree import RENAMINGS, Node, tree_of

# What the caller will use the result as, if it knows. That decides whether + adds or joins texts such as "030000".
Use = Literal["numbers", "labels"] | None

_TESTS_OF_NAN = frozenset(("IsNan", "IsNotNan"))
# These give NaN wherever an input is NaN, so it is enough to turn their result into null.
_PASSING_NAN_ON = RENAMINGS | {"Plus", "Minus", "Multiply", "TrueDivide", "Negate"}
# These give one of their inputs.
_CHOICES = frozenset(("Ternary", "FillNull", "Coalesce"))
# These are right in any width.
_ANY_WIDTH = RENAMINGS | _TESTS_OF_NAN | {"IsNull", "IsNotNull"}


@dataclass(frozen=True)
class SafeExpression:
    expression: pl.Expr
    # What the user wrote, for errors.
    written: pl.Expr
    role: str
    # Whether the columns' NaN are turned into null, and their narrow integers widened, before it is computed.
    nan_as_null: bool = False
    widens_columns: bool = False
    overflow_tests: tuple[pl.Expr, ...] = ()

    def compute(self, columns: list[pl.Series], rows: int) -> list[pl.Series]:
        """The columns that it gives, each of `rows` values."""
        frame = as_frame(columns, rows).lazy()
        if self.nan_as_null:
            frame = without_nan(frame)
        if self.widens_columns:
            frame = frame.with_columns(pl.selectors.by_dtype(NARROW_INTEGERS).cast(pl.Int64))
        try:
            result = frame.select(self.expression).collect()
            overflows = any(frame.select(test).collect().item() for test in self.overflow_tests)
        except pl.exceptions.PolarsError as error:
            cause = first_line(error).rstrip(".")
            raise argument_error(self.role, f"cannot compute {describe(self.written)}: {cause}.") from error
        if result.width and result.height not in (1, rows):
            cause = f"gives {result.height:,} values for {rows:,} rows"
            raise argument_error(self.role, f"{describe(self.written)} {cause}.")
        if overflows:
            cause = "gives numbers that its integers cannot hold. Cast its columns to pl.Float64"
            raise argument_error(self.role, f"{describe(self.written)} {cause}.")
        return [column if len(column) == rows else column.new_from_index(0, rows) for column in result]


def make_safe(expression: pl.Expr, operands: Operands, use: Use = None) -> SafeExpression:
    role = operands.role
    if expression.meta.is_column_selection(allow_aliasing=True):
        return SafeExpression(expression, expression, role, nan_as_null=True)
    root = tree_of(expression)
    if root is None:
        # It cannot be rewritten, but its columns can be made safe, and its parts can be looked at.
        warn_of_nan(list(_parts(expression)), True, expression, operands)
        return SafeExpression(expression, expression, role, nan_as_null=True, widens_columns=True)
    rewriting = _Rewriting(operands, use, nan_as_null=not any(node.operation in _TESTS_OF_NAN for node in root.walk()))
    safe_root = rewriting.whole(root)
    warn_of_nan(rewriting.unguarded, rewriting.nan_as_null, expression, operands)
    warn_of_doubtful_rows(safe_root, rewriting.nan_as_null, expression, operands)
    return SafeExpression(
        expression if safe_root is root else safe_root.expression,
        expression,
        role,
        rewriting.nan_as_null,
        overflow_tests=tuple(overflow_tests(safe_root, operands)),
    )


def _parts(expression: pl.Expr) -> Iterator[pl.Expr]:
    for part in expression.meta.pop():
        yield part
        yield from _parts(part)


class _Rewriting:
    """Rewrites a tree from its leaves up.

    Usually all the columns lose their NaN beforehand, which is `nan_as_null`. But an expression that asks which values
    are NaN must see them, and then each other use of a column is guarded by itself.
    """

    def __init__(self, operands: Operands, use: Use, nan_as_null: bool) -> None:
        self.operands = operands
        self.use = use
        self.nan_as_null = nan_as_null
        # The parts that give floats among other columns, so that no one operation can turn their NaN into null.
        self.unguarded = list[pl.Expr]()

    def whole(self, node: Node) -> Node:
        if node.operation in RENAMINGS:
            return node.with_inputs([self.whole(node.inputs[0])])
        node = self.part(node, shows_nan=False)
        if self.use == "labels" or not is_sum_of_numeric_texts(node, self.operands):
            return node
        if self.use is None:
            self._say_how_texts_were_summed(node, "added as numbers. To join them, use pl.concat_str()")
        return as_numbers(node, self.operands)

    def part(self, node: Node, shows_nan: bool) -> Node:
        """`shows_nan` says that the operation above wants to see which values are NaN."""
        if not node.inputs:
            return node
        if is_fill_nan(node):
            _, values, filling = node.inputs
            values = widened(self.part(values, shows_nan=True), self.operands)
            return Node.of(values.expression.fill_nan(self.part(filling, shows_nan=False).expression))
        operation = node.operation
        if (
            operation == "IsIn"
            and node.inputs[1].operation == "Series"
            and self.operands.dtype(node.inputs[1]) != pl.List
        ):
            node = node.with_inputs([node.inputs[0], as_list_literal(node.inputs[1].values())])
        shows_nan = operation in _TESTS_OF_NAN or (shows_nan and self.operands.dtype(node) in (pl.Float32, pl.Float64))
        node = node.with_inputs([self.part(part, shows_nan) for part in node.inputs])
        if operation in COMPARISONS:
            node = matched(node, self.operands)
        elif operation in RECODINGS:
            node = matched_recoding(node, self.operands)
        node = with_numeric_inputs(node, self.operands)
        node = with_text_or_dates(node, self.operands)
        if operation not in COMPARISONS | RENAMINGS | {"Plus"}:
            node = node.with_inputs([self._with_texts_summed(part, operation) for part in node.inputs])
        inputs = node.inputs
        if operation == "AnonymousFunction":
            # The user's function may promise to give the type that its input was cast to.
            inputs = [widened(part, self.operands) if self._is_column_of_integers(part) else part for part in inputs]
        elif not (operation in _ANY_WIDTH or is_against_constants(node) or self._is_cast_to_exact_type(node)):
            inputs = [widened(part, self.operands) for part in inputs]
        if not (shows_nan or operation in _PASSING_NAN_ON):
            inputs = [self._nan_as_null(part) for part in inputs]
        return node.with_inputs(inputs)

    def _is_column_of_integers(self, node: Node) -> bool:
        return not node.inputs and all(dtype.is_integer() for dtype in self.operands.dtypes(node))

    def _is_cast_to_exact_type(self, node: Node) -> bool:
        """A cast needs no wider input, except that of 32-bit floats to 64 bits."""
        return node.operation == "Cast" and self.operands.dtype(node) != pl.Float64

    def _nan_as_null(self, node: Node) -> Node:
        are_floats = [dtype.is_float() for dtype in self.operands.dtypes(node)]
        is_clean = node.operation == "Literal" or (self.nan_as_null and node.operation in ("Column", "Selector"))
        if is_clean or not any(are_floats):
            return node
        if not all(are_floats):
            self.unguarded.append(node.expression)
            return node
        # Unlike `fill_nan`, this holds the part just once, so nested guards do not multiply the size of the tree.
        return Node.of(node.expression.replace(math.nan, None))

    def _with_texts_summed(self, node: Node, operation_above: str) -> Node:
        """A sum of padded numbers that is not itself used in arithmetic or a comparison."""
        if not is_sum_of_numeric_texts(node, self.operands):
            return node
        if self.use == "numbers" and operation_above in _CHOICES:
            # The other choices are text too, and all are read as numbers in the end.
            return Node.of(as_numbers(node, self.operands).expression.cast(pl.String))
        self._say_how_texts_were_summed(node, "joined as text. To add them, cast each to pl.Float64")
        return node

    def _say_how_texts_were_summed(self, node: Node, reading: str) -> None:
        warn(
            Message(
                "{role}: the terms of {sum} are texts that spell numbers, and were {reading}.",
                role=Argument(self.operands.role),
                sum=describe_node(node),
                reading=reading,
            )
        )
