"""A polars expression in few words, for a label or a caption."""

import datetime
import re

import polars as pl

from halfsample._data.expressions.tree import RENAMINGS, Node, tree_of

# How tightly each kind of operation binds. An input that binds less tightly than its operation is put in brackets.
_CHOICE, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _WHOLE = range(10)

_INFIXES = {
    **dict.fromkeys(("Or", "LogicalOr"), ("or", _OR)),
    **dict.fromkeys(("And", "LogicalAnd"), ("and", _AND)),
    "Xor": ("xor", _OR),
    "Eq": ("=", _COMPARISON),
    "NotEq": ("!=", _COMPARISON),
    "EqValidity": ("is not distinct from", _COMPARISON),
    "NotEqValidity": ("is distinct from", _COMPARISON),
    "Lt": ("<", _COMPARISON),
    "LtEq": ("<=", _COMPARISON),
    "Gt": (">", _COMPARISON),
    "GtEq": (">=", _COMPARISON),
    "IsIn": ("in", _COMPARISON),
    "Plus": ("+", _SUM),
    "Minus": ("-", _SUM),
    "Multiply": ("*", _PRODUCT),
    "TrueDivide": ("/", _PRODUCT),
    "FloorDivide": ("//", _PRODUCT),
    "Modulus": ("%", _PRODUCT),
}
_POWERS = {"Sqrt": "sqrt", "Cbrt": "cbrt"}
_BOUNDS = {"Both": ("<=", "<="), "Left": ("<=", "<"), "Right": ("<", "<="), "None": ("<", "<")}
# A longer list is cut short.
_MOST_LISTED = 12


def describe(expression: pl.Expr, selected: str = "") -> str:
    """What an expression computes. `selected`, if given, stands for the columns that a selector picks.

    >>> describe((pl.col("age") >= 20) & pl.col("region").is_in(["East", "West"]))
    "age >= 20 and region in ('East', 'West')"
    """
    root = tree_of(expression)
    if root is None:
        return f"function({', '.join(dict.fromkeys(expression.meta.root_names()))})"
    return describe_node(root, selected)


def has_alias(expression: pl.Expr) -> bool:
    """Whether the user named the result. Otherwise polars names it after its first column, or "literal"."""
    node = tree_of(expression)
    if node is None:
        return not expression.meta.undo_aliases().meta.eq(expression)
    while node.operation not in RENAMINGS and node.inputs:
        node = node.inputs[1 if node.operation == "Ternary" else 0]
    return node.operation in RENAMINGS


def combines_columns(expression: pl.Expr) -> bool:
    """Whether it makes one column of all that a selector picks, as `pl.sum_horizontal` does."""
    root = tree_of(expression)
    return root is not None and any(node.operation.endswith(("Horizontal", "Coalesce")) for node in root.walk())


def describe_node(node: Node, selected: str = "", at_least: int = _CHOICE) -> str:
    """The node in words, in brackets unless it binds `at_least` so tightly."""
    words, binding = _words(node, selected)
    return words if binding >= at_least else f"({words})"


def _words(node: Node, selected: str) -> tuple[str, int]:
    """The node in words, and how tightly they bind."""

    def part(place: int, at_least: int = _CHOICE) -> str:
        return describe_node(node.inputs[place], selected, at_least)

    operation = node.operation
    if operation in _INFIXES:
        symbol, binding = _INFIXES[operation]
        left = part(0, binding + 1 if binding == _COMPARISON else binding)
        return f"{left} {symbol} {part(1, binding + 1)}", binding
    match operation:
        case "Column":
            return node.options, _WHOLE
        case "Selector":
            return selected or _selection(node), _WHOLE
        case "Literal" | "Series":
            return _literal(node), _WHOLE
        case "Alias" | "RenameAlias" | "KeepName" | "Cast" | "ToFloat":
            return _words(node.inputs[0], selected)
        case "Not":
            return f"not {part(0, _WHOLE)}", _NOT
        case "Negate":
            return f"-{part(0, _POWER)}", _SIGN
        case "Pow" if node.options in _POWERS:
            return f"{_POWERS[node.options]}({part(0)})", _WHOLE
        case "Pow":
            return f"{part(0, _WHOLE)} ^ {part(1, _WHOLE)}", _POWER
        case "Log" if part(1).startswith("2.718"):
            return f"log({part(0)})", _WHOLE
        case "IsNull" | "IsNotNull":
            return f"{part(0, _SUM)} {_snake_case(operation).replace('_', ' ')}", _COMPARISON
        case "IsBetween":
            lower, upper = _BOUNDS[node.options["closed"]]
            return f"{part(1, _SUM)} {lower} {part(0, _SUM)} {upper} {part(2, _SUM)}", _COMPARISON
        case "Over":
            return f"{part(0, _WHOLE)} by {', '.join(map(part, range(1, len(node.inputs))))}", _CHOICE
        case "Ternary" if is_fill_nan(node):
            return f"fill_nan({part(1)}, {part(2)})", _WHOLE
        case "Ternary":
            otherwise = "" if part(2) == "null" else f" else {part(2)}"
            return f"if {part(0, _OR)} then {part(1, _OR)}{otherwise}", _CHOICE
    name = "function" if operation == "AnonymousFunction" else _snake_case(operation)
    arguments = [*map(part, range(len(node.inputs))), *_settings(node)]
    return f"{name}({', '.join(arguments)})", _WHOLE


def _selection(node: Node) -> str:
    options = node.options if isinstance(node.options, dict) else {}
    return ", ".join(options["ByName"]["names"]) if "ByName" in options else options.get("Matches", "columns")


def is_fill_nan(node: Node) -> bool:
    """polars writes x.fill_nan(v) as: if x is not NaN or x is null then x else v."""
    tests = node.inputs[0].inputs if node.operation == "Ternary" else []
    return [test.operation for test in tests] == ["IsNotNan", "IsNull"]


def _settings(node: Node) -> list[str]:
    """The settings that tell one use of a function from another."""
    options = node.options if isinstance(node.options, dict) else {}
    if "breaks" in options:
        return [_list(options["breaks"])]
    return [str(options["decimals"])] if "decimals" in options else []


def _literal(node: Node) -> str:
    values = node.values()
    is_single = len(values) == 1 and pl.select(node.expression).dtypes[0] != pl.List
    return _value(values[0]) if is_single else _list(values.head(_MOST_LISTED + 1).to_list())


def _list(values: list[object]) -> str:
    ending = ", …" if len(values) > _MOST_LISTED else ""
    return f"({', '.join(map(_value, values[:_MOST_LISTED]))}{ending})"


def _value(value: object) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, str | datetime.date):
        return repr(str(value))
    return str(value).removesuffix(".0")


def _snake_case(name: str) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()
