"""What the text of a formula's factor shows: its columns, whether it treats each row alone, and what it compares."""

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

# formulaic leaves a quoted keyword as it is, so such a name goes in with this mark at its end.
_MARK = "\N{WORD JOINER}"
# The functions, apart from numpy's ufuncs, whose value in a row depends on that row alone.
_OF_EACH_ROW = {"I", "abs", "log", "log2", "log10", "exp", "exp2", "exp10", "np.where", "np.clip", "np.round"}


def marked(name: str) -> str:
    return name + _MARK * keyword.iskeyword(name)


def plain(text: object) -> str:
    return re.sub(rf"(\w+){_MARK}", lambda word: word[1 if keyword.iskeyword(word[1]) else 0], str(text))


def _parsed(factor: Any) -> ast.expr:
    """A quoted name becomes Q(name), and so does one that stands alone."""
    if factor.eval_method.name != "PYTHON":
        text = f"Q({plain(factor.expr)!r})" if factor.eval_method.name == "LOOKUP" else "1"
    else:
        text = re.sub(r"`([^`]*)`", lambda quoted: f"Q({plain(quoted[1])!r})", factor.expr)
    return ast.parse(text, mode="eval").body


def _column(node: ast.expr) -> str | None:
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            return name
    return None


def names_in(factor: Any) -> list[str]:
    """The names that a factor looks up. formulaic's own list leaves out some."""
    nodes = [node for node in ast.walk(_parsed(factor)) if isinstance(node, ast.expr)]
    functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    owners = {id(node.value) for node in nodes if isinstance(node, ast.Attribute)}
    found = ((node, _column(node)) for node in nodes if id(node) not in functions)
    return [name for node, name in found if name is not None and not (id(node) in owners and name in ("np", "contr"))]


def by_row(factor: Any, labelled: Collection[str]) -> bool:
    """Whether a row's columns surely follow from that row alone, and from the levels of the `labelled` columns."""
    match node := _parsed(factor):
        case ast.Call(ast.Name("C"), [inner, *_]):
            return _column(inner) in labelled and len(names_in(factor)) == 1
    return _column(node) is not None or _numbers_by_row(node, labelled)


def _numbers_by_row(node: ast.expr, labelled: Collection[str]) -> bool:
    if (name := _column(node)) is not None:
        return name not in labelled
    match node:
        case ast.Constant(value):
            return isinstance(value, int | float)
        case ast.UnaryOp(_, operand):
            parts = [operand]
        case ast.BinOp(left, operation, right) if not isinstance(operation, ast.MatMult):
            parts = [left, right]
        case ast.Compare(left, [operation], [right]) if not isinstance(operation, ast.In | ast.NotIn):
            parts = [side for side in (left, right) if _column(side) is None and not isinstance(side, ast.Constant)]
        case ast.Call(function, parts, []) if _of_each_row(ast.unparse(function)):
            pass
        case _:
            return False
    return all(_numbers_by_row(part, labelled) for part in parts)


def _of_each_row(name: str) -> bool:
    function = vars(np).get(name[3:]) if name.startswith("np.") else None
    return name in _OF_EACH_ROW or (isinstance(function, np.ufunc) and function.signature is None)


def check_comparisons(factor: Any, kinds: Mapping[str, pl.DataType]) -> None:
    """pandas finds a column unequal to whatever it cannot hold, such as the code behind a label."""
    for name, other in _comparisons(_parsed(factor)):
        kind, twin = kinds[name], _column(other)
        odd = [repr(value) for value in _literals(other) if not _holds(kind, value)]
        if twin is not None and _content(kinds[twin]) != _content(kind):
            odd = [f"the {_content(kinds[twin])} of {twin!r}"]
        if odd:
            held, remedy = _content(kind), Message("")
            if isinstance(kind, pl.Enum):
                held = f"the labels {listing(kind.categories, len(kind.categories))}"
                remedy = Message(" {remedy}", remedy=codes_remedy(name))
            raise HalfsampleError(
                Message(
                    "The formula compares {name!r} with {value}, and it holds only {content}.{remedy}",
                    name=name,
                    value=odd[0],
                    content=held,
                    remedy=remedy,
                )
            )


def labels_compared(factor: Any, column: str) -> list[object]:
    return [value for name, other in _comparisons(_parsed(factor)) if name == column for value in _literals(other)]


def _literals(node: ast.expr) -> list[object]:
    try:
        given = ast.literal_eval(node)
    except (ValueError, TypeError):
        return []
    return list(given) if isinstance(given, list | tuple | set) else [given]


def _comparisons(tree: ast.expr) -> Iterator[tuple[str, ast.expr]]:
    """Each column that is tested for equality, with the other side."""
    for node in ast.walk(tree):
        match node:
            case (
                ast.Compare(left, [ast.Eq() | ast.NotEq()], [right])
                | ast.Call(ast.Attribute(ast.Name("np"), "isin" | "equal" | "not_equal"), [left, right])
                | ast.Call(ast.Attribute(left, "isin" | "eq" | "ne"), [right])
            ):
                sides = ((_column(left), right), (_column(right), left))
                yield from ((name, other) for name, other in sides if name is not None)


def _content(kind: pl.DataType) -> str:
    if kind.is_numeric() or kind == pl.Boolean:
        return "numbers"
    return "text" if kind in (pl.String, pl.Categorical, pl.Enum) else f"{kind.base_type()} values"


def _holds(kind: pl.DataType, value: object) -> bool:
    if isinstance(kind, pl.Enum):
        return value in kind.categories.to_list()
    return _content(kind) == ("text" if isinstance(value, str) else "numbers")
