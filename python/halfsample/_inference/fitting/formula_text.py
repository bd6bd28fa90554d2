"""What one factor of a formula shows: its columns, whether it treats each row alone, what it compares.

In formulaic's words, `x + log(a):b` has the terms `x` and `log(a):b`, and the second has the factors `log(a)` and `b`.
A factor is held as the syntax tree of a Python expression.
"""

import ast
import copy
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.messages import Message
from halfsample._data.read import codes_remedy
from halfsample._inference.fitting.formula_advice import foreign_spelling, unknown_function

# The functions, apart from numpy's ufuncs, whose value in a row depends on that row alone.
_ROW_FUNCTIONS = {"I", "abs", "log", "log2", "log10", "exp", "exp2", "exp10", "np.where", "np.clip", "np.round"}
# The functions and methods that give true or false.
_TESTS = {
    *("isin", "between", "eq", "ne", "lt", "le", "gt", "ge", "isna", "notna", "isnull", "notnull"),
    *("startswith", "endswith", "contains", "isnan", "isinf", "isfinite", "isclose"),
    *("equal", "not_equal", "less", "less_equal", "greater", "greater_equal"),
    *("logical_and", "logical_or", "logical_not", "logical_xor"),
}
# The functions and methods that find or replace missing values.
ON_MISSING_VALUES = {"isna", "notna", "isnull", "notnull", "isnan", "isfinite", "fillna", "nan_to_num"}


@dataclass(frozen=True)
class Factor:
    # Its name in results.
    label: str
    # A plain number, such as the 1 of the intercept, has none.
    tree: ast.expr | None = field(compare=False)

    def nodes(self) -> Iterator[ast.AST]:
        return iter(()) if self.tree is None else ast.walk(self.tree)

    @property
    def columns(self) -> list[str]:
        return [name for name in map(column_name, self.nodes()) if name is not None]

    @property
    def column(self) -> str | None:
        """The column that it is, if it computes nothing."""
        return column_name(self.tree)

    @property
    def argument_of_c(self) -> ast.expr | None:
        """The x of C(x)."""
        match self.tree:
            case ast.Call(ast.Name("C"), [argument, *_]):
                return argument
        return None

    @property
    def column_of_levels(self) -> str | None:
        """The x of `x` or of `C(x)`, whose levels it has if x is categorical."""
        return self.column or column_name(self.argument_of_c)

    @property
    def has_contrasts(self) -> bool:
        """Whether it is C(x, ...), with more than the x."""
        return isinstance(self.tree, ast.Call) and self.column is None and len(self.tree.args + self.tree.keywords) > 1


Term = tuple[Factor, ...]


def column_node(name: str, spelling: str) -> ast.expr:
    """A column in a tree. Its name is only ever text there, so it cannot be run or be taken for a function."""
    return call("Q", ast.Constant(name), ast.Constant(spelling))


def column_name(node: ast.AST | None) -> str | None:
    match node:
        case ast.Call(ast.Name("Q"), [ast.Constant(str(name)), _]):
            return name
    return None


def call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.parse(function, mode="eval").body, list(arguments), [])


def written(tree: ast.expr) -> str:
    """A tree as the text of a formula."""
    return ast.unparse(_SpeltColumns().visit(copy.deepcopy(tree)))


class _SpeltColumns(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        return self.generic_visit(node) if column_name(node) is None else ast.Name(ast.literal_eval(node.args[1]))


def in_our_spelling(tree: ast.expr) -> ast.expr:
    """The same factor in the forms that work on whole columns, as `(1 < x) & (x < 5)` for `1 < x < 5`."""
    spelt = _OurSpelling().visit(tree)
    assert isinstance(spelt, ast.expr)
    match spelt:
        case ast.Call(ast.Attribute(_, "where"), [_, ast.Constant(str()), ast.Constant(str())]):
            # A choice between labels gives categories, as in R.
            return call("C", spelt)
    return spelt


class _OurSpelling(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> ast.AST:
        # A lambda works on one value at a time, for which Python's own forms are right.
        if isinstance(node, ast.Lambda):
            return node
        # The parts first.
        self.generic_visit(node)
        match node:
            case ast.BoolOp(operation, conditions):
                return _joined(conditions, ast.BitAnd() if isinstance(operation, ast.And) else ast.BitOr())
            case ast.UnaryOp(ast.Not(), indicator) if column_name(indicator) is not None:
                return ast.Compare(indicator, [ast.Eq()], [ast.Constant(0)])
            case ast.UnaryOp(ast.Not(), condition):
                return ast.UnaryOp(ast.Invert(), condition)
            case ast.Compare(first, operations, others):
                return _joined(list(map(_comparison, [first, *others], operations, others)), ast.BitAnd())
            case ast.BinOp(left, ast.Pow(), right) if is_condition(left, ()) and is_condition(right, ()):
                # No one raises a condition to a condition. Between two of them, ^ is Python's exclusive or.
                return ast.BinOp(left, ast.BitXor(), right)
            case ast.Call(ast.Name("c"), values, []):
                return ast.List(values)
            case ast.Call(ast.Name("factor"), [argument], []):
                return call("C", argument)
            case ast.Call(ast.Name("as_numeric"), [argument], []):
                return call("I", ast.BinOp(ast.Constant(1), ast.Mult(), argument))
            case ast.Call(ast.Name("factor" | "c" | "as_numeric" as name)):
                raise unknown_function(name.replace("_", "."))
            case ast.Call(ast.Name("C"), [_, ast.Constant() | ast.List(), *_]):
                raise unknown_function("factor")
            case ast.Call(ast.Name("log"), arguments, options) if len(arguments) + len(options) > 1:
                raise foreign_spelling("a base in log()", "Write log2(x), log10(x) or I(log(x) / log(3)).")
            case ast.Call(ast.Name("min" | "max" as name), [_, _, *_] as values) if any(map(column_name, values)):
                raise foreign_spelling(f"{name}() of several values", f"Write np.{name}imum(a, b).")
        return node


def _joined(conditions: list[ast.expr], operation: ast.operator) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, operation, right), conditions)


def _comparison(left: ast.expr, operation: ast.cmpop, right: ast.expr) -> ast.expr:
    if isinstance(operation, ast.Is | ast.IsNot) or literals(right) == [None]:
        raise unknown_function("is.na")
    if not isinstance(operation, ast.In | ast.NotIn):
        if isinstance(right, ast.List | ast.Tuple):
            raise foreign_spelling("a comparison with a list", "Write I(x in [1, 2]).")
        return ast.Compare(copy.deepcopy(left), [operation], [right])
    values = ast.List([right]) if isinstance(right, ast.Constant) else right
    is_among = ast.Call(ast.Attribute(left, "isin"), [values], [])
    return is_among if isinstance(operation, ast.In) else ast.UnaryOp(ast.Invert(), is_among)


def is_condition(node: ast.AST | None, booleans: Collection[str]) -> bool:
    """Whether a node is true or false in each row. `booleans` are the columns that are."""
    match node:
        case ast.Compare() | ast.UnaryOp(ast.Invert()) | ast.BinOp(_, ast.BitAnd() | ast.BitOr() | ast.BitXor()):
            return True
        case ast.Call(ast.Name("I"), [inner]):
            return is_condition(inner, booleans)
        case ast.Call(ast.Attribute(_, name)):
            return name in _TESTS
    return column_name(node) in booleans


def is_row_by_row(factor: Factor, categorical: Collection[str]) -> bool:
    """Whether a row's values surely follow from that row alone, and from the levels of the `categorical` columns."""
    if factor.argument_of_c is not None:
        return column_name(factor.argument_of_c) in categorical and len(factor.columns) == 1
    return factor.tree is None or factor.column is not None or is_row_arithmetic(factor.tree, categorical)


def is_row_arithmetic(node: ast.expr, categorical: Collection[str]) -> bool:
    """Whether a node gives a number for each row from that row's own numbers and comparisons."""
    name = column_name(node)
    if name is not None:
        return name not in categorical
    match node:
        case ast.Constant(value):
            return isinstance(value, int | float)
        case ast.UnaryOp(_, operand):
            operands = [operand]
        case ast.BinOp(left, operation, right) if not isinstance(operation, ast.MatMult):
            operands = [left, right]
        case ast.Compare(left, [operation], [right]) if not isinstance(operation, ast.In | ast.NotIn):
            # Any column and any literal may be compared, text too.
            operands = [
                side for side in (left, right) if column_name(side) is None and not isinstance(side, ast.Constant)
            ]
        case ast.Call(ast.Attribute(tested, "isin"), [values], []) if literals(values):
            operands = [] if column_name(tested) else [tested]
        case ast.Call(function, arguments, []) if is_row_function(ast.unparse(function)):
            operands = arguments
        case _:
            return False
    return all(is_row_arithmetic(operand, categorical) for operand in operands)


def is_row_function(name: str) -> bool:
    function = vars(np).get(name.removeprefix("np.")) if name.startswith("np.") else None
    return name in _ROW_FUNCTIONS or (isinstance(function, np.ufunc) and function.signature is None)


def check_comparisons(factor: Factor, dtypes: Mapping[str, pl.DataType]) -> None:
    """Refuse to compare a column with what it cannot hold, such as the code behind a label.

    pandas would find them unequal in every row, without a word.
    """
    for name, other_side in _equality_tests(factor):
        dtype = dtypes[name]
        other_name = column_name(other_side)
        if other_name is not None and content(dtypes[other_name]) != content(dtype):
            raise impossible_comparison(name, dtype, f"the {content(dtypes[other_name])} of {other_name!r}")
        for value in literals(other_side):
            if not _can_hold(dtype, value):
                raise impossible_comparison(name, dtype, repr(value))


def impossible_comparison(name: str, dtype: pl.DataType, other_side: str) -> HalfsampleError:
    problem = f"The formula compares {name!r} with {other_side}, and it holds only"
    if not isinstance(dtype, pl.Enum):
        return HalfsampleError(f"{problem} {content(dtype)}.")
    labels = listing(dtype.categories, len(dtype.categories))
    return HalfsampleError(
        Message("{problem} the labels {labels}. {remedy}", problem=problem, labels=labels, remedy=codes_remedy(name))
    )


def labels_compared(factor: Factor, column: str) -> list[object]:
    """The literals with which a factor compares a column."""
    other_sides = [other for name, other in _equality_tests(factor) if name == column]
    return [value for other in other_sides for value in literals(other)]


def base_level(factor: Factor) -> object:
    """The 'b' of C(g, contr.treatment('b')), or None."""
    for node in factor.nodes():
        match node:
            case ast.Call(ast.Name("Treatment") | ast.Attribute(ast.Name("contr"), "treatment"), arguments, options):
                given = [*arguments, *(option.value for option in options)]
                return next((value for argument in given[:1] for value in literals(argument)), None)
    return None


def tested_for_missing(factor: Factor) -> Iterator[str]:
    """The columns whose missing values a factor looks for, as x.fillna(0) does."""
    for node in factor.nodes():
        match node:
            case ast.Call(ast.Attribute(owner, function), arguments) if function in ON_MISSING_VALUES:
                yield from filter(None, map(column_name, [owner, *arguments[:1]]))


def literals(node: ast.expr) -> list[object]:
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        return []
    return list(value) if isinstance(value, list | tuple | set) else [value]


def _equality_tests(factor: Factor) -> Iterator[tuple[str, ast.expr]]:
    """Each column that is tested for equality, with the other side of the test."""
    for node in factor.nodes():
        match node:
            case (
                ast.Compare(left, [ast.Eq() | ast.NotEq()], [right])
                | ast.Call(ast.Attribute(ast.Name("np"), "isin" | "equal" | "not_equal"), [left, right])
                | ast.Call(ast.Attribute(left, "isin" | "eq" | "ne"), [right])
            ):
                sides = ((column_name(left), right), (column_name(right), left))
                yield from ((name, other) for name, other in sides if name is not None)


def content(dtype: pl.DataType) -> str:
    """What a column holds, in words."""
    if dtype.is_numeric() or dtype == pl.Boolean:
        return "numbers"
    return "text" if dtype in (pl.String, pl.Categorical, pl.Enum) else f"{dtype.base_type()} values"


def _can_hold(dtype: pl.DataType, value: object) -> bool:
    if isinstance(dtype, pl.Enum):
        return value in dtype.categories.to_list()
    # Text may be numbers padded with zeros, which only its labels can show.
    if dtype == pl.String:
        return True
    return isinstance(value, str) != (content(dtype) == "numbers")
