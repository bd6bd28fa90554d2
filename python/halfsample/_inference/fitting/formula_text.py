"""What the text of one factor of a formula shows: its columns, whether it treats each row alone, what it compares.

A factor, such as `log(x)` or `I(sex == 'f')`, is a Python expression, so it is read with Python's own parser.
"""

import ast
import keyword
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.messages import Message
from halfsample._data.read import codes_remedy

# formulaic cannot look up a column named like a Python keyword, even in backquotes. So such a name goes in with this
# invisible mark at its end, which is taken off whatever comes out.
_KEYWORD_MARK = "\N{WORD JOINER}"
# The functions, apart from numpy's ufuncs, whose value in a row depends on that row alone.
_ROW_FUNCTIONS = {"I", "abs", "log", "log2", "log10", "exp", "exp2", "exp10", "np.where", "np.clip", "np.round"}
# The names that formulaic provides as modules.
_MODULES = ("np", "contr")


def mark_keyword(name: str) -> str:
    return name + _KEYWORD_MARK if keyword.iskeyword(name) else name


def unmarked(text: object) -> str:
    return re.sub(rf"(\w+){_KEYWORD_MARK}", lambda word: word[1] if keyword.iskeyword(word[1]) else word[0], str(text))


def _syntax_tree(factor: Any) -> ast.expr:
    """A name in backquotes becomes Q("name"), and so does a factor that is only a name. A literal becomes 1."""
    if factor.eval_method.name == "PYTHON":
        text = re.sub(r"`([^`]*)`", lambda quoted: f"Q({unmarked(quoted[1])!r})", factor.expr)
    elif factor.eval_method.name == "LOOKUP":
        text = f"Q({unmarked(factor.expr)!r})"
    else:
        text = "1"
    return ast.parse(text, mode="eval").body


def _column_name(node: ast.expr) -> str | None:
    """The name that a node looks up, if that is all it does."""
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            return name
    return None


def names_in(factor: Any) -> list[str]:
    """The columns that a factor looks up. formulaic's own list leaves out some."""
    nodes = [node for node in ast.walk(_syntax_tree(factor)) if isinstance(node, ast.expr)]
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    modules = [node.value for node in nodes if isinstance(node, ast.Attribute) and _column_name(node.value) in _MODULES]
    names = (_column_name(node) for node in nodes if node not in functions and node not in modules)
    return [name for name in names if name is not None]


def is_row_by_row(factor: Any, categorical: Collection[str]) -> bool:
    """Whether a row's values surely follow from that row alone, and from the levels of the `categorical` columns."""
    node = _syntax_tree(factor)
    match node:
        case ast.Call(ast.Name("C"), [inner, *_]):
            return _column_name(inner) in categorical and len(names_in(factor)) == 1
    return _column_name(node) is not None or _is_row_arithmetic(node, categorical)


def _is_row_arithmetic(node: ast.expr, categorical: Collection[str]) -> bool:
    """Whether a node gives a number for each row from that row's own numbers and comparisons."""
    name = _column_name(node)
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
                side for side in (left, right) if _column_name(side) is None and not isinstance(side, ast.Constant)
            ]
        case ast.Call(function, arguments, []) if _is_row_function(ast.unparse(function)):
            operands = arguments
        case _:
            return False
    return all(_is_row_arithmetic(operand, categorical) for operand in operands)


def _is_row_function(name: str) -> bool:
    function = vars(np).get(name.removeprefix("np.")) if name.startswith("np.") else None
    return name in _ROW_FUNCTIONS or (isinstance(function, np.ufunc) and function.signature is None)


def check_comparisons(factor: Any, dtypes: Mapping[str, pl.DataType]) -> None:
    """Refuse to compare a column with what it cannot hold, such as the code behind a label.

    pandas would find them unequal in every row, without a word.
    """
    for name, other_side in _equality_tests(_syntax_tree(factor)):
        dtype = dtypes[name]
        other_name = _column_name(other_side)
        if other_name is not None and _content(dtypes[other_name]) != _content(dtype):
            raise _impossible_comparison(name, dtype, f"the {_content(dtypes[other_name])} of {other_name!r}")
        for value in _literals(other_side):
            if not _can_hold(dtype, value):
                raise _impossible_comparison(name, dtype, repr(value))


def _impossible_comparison(name: str, dtype: pl.DataType, other_side: str) -> HalfsampleError:
    problem = f"The formula compares {name!r} with {other_side}, and it holds only"
    if not isinstance(dtype, pl.Enum):
        return HalfsampleError(f"{problem} {_content(dtype)}.")
    labels = listing(dtype.categories, len(dtype.categories))
    return HalfsampleError(
        Message("{problem} the labels {labels}. {remedy}", problem=problem, labels=labels, remedy=codes_remedy(name))
    )


def labels_compared(factor: Any, column: str) -> list[object]:
    """The literals with which a factor compares a column."""
    other_sides = [other for name, other in _equality_tests(_syntax_tree(factor)) if name == column]
    return [value for other in other_sides for value in _literals(other)]


def _literals(node: ast.expr) -> list[object]:
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        return []
    return list(value) if isinstance(value, list | tuple | set) else [value]


def _equality_tests(tree: ast.expr) -> Iterator[tuple[str, ast.expr]]:
    """Each column that is tested for equality, with the other side of the test."""
    for node in ast.walk(tree):
        match node:
            case (
                ast.Compare(left, [ast.Eq() | ast.NotEq()], [right])
                | ast.Call(ast.Attribute(ast.Name("np"), "isin" | "equal" | "not_equal"), [left, right])
                | ast.Call(ast.Attribute(left, "isin" | "eq" | "ne"), [right])
            ):
                sides = ((_column_name(left), right), (_column_name(right), left))
                yield from ((name, other) for name, other in sides if name is not None)


def _content(dtype: pl.DataType) -> str:
    """What a column holds, in words."""
    if dtype.is_numeric() or dtype == pl.Boolean:
        return "numbers"
    return "text" if dtype in (pl.String, pl.Categorical, pl.Enum) else f"{dtype.base_type()} values"


def _can_hold(dtype: pl.DataType, value: object) -> bool:
    if isinstance(dtype, pl.Enum):
        return value in dtype.categories.to_list()
    return _content(dtype) == ("text" if isinstance(value, str) else "numbers")
