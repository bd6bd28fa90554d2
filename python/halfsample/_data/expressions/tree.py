"""A polars expression as a tree that can be looked through and rebuilt.

polars has no interface for this, but it serializes an expression as nested maps in MessagePack, and reads them back.
This is the only file that knows the layout of those maps. tests/data/expressions/test_tree.py fails if a new release
of polars changes it.
"""

import io
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgpack  # type: ignore[import-untyped]
import polars as pl

_LEAVES = frozenset(("Column", "Selector", "Literal"))
_KINDS = _LEAVES | {
    *("BinaryExpr", "Function", "AnonymousFunction", "Ternary", "Cast", "Agg", "Over", "Filter"),
    *("Alias", "RenameAlias", "KeepName", "Sort", "SortBy", "Gather", "Slice", "Eval"),
}
# These entries always hold an input, even one that is a bare tag, as pl.len() is.
_SINGLE_INPUTS = frozenset(("left", "right", "predicate", "truthy", "falsy", "expr"))
# These entries hold a type, or an expression of a list's elements, and not an input.
_NOT_INPUTS = frozenset(("dtype", "return_dtype", "evaluation"))
# The entries that only sort functions into families, as in {"Boolean": "IsNull"}.
_FAMILIES = frozenset(("Boolean", "StringExpr", "TemporalExpr", "Trigonometry", "Sql", "Binary"))
# SQL has names of its own for some operations.
_SQL_OPERATIONS = {"Mul": "Multiply", "Div": "TrueDivide", "IntDiv": "FloorDivide", "Rem": "Modulus"}

# The operations that only name a result.
RENAMINGS = frozenset(("Alias", "RenameAlias", "KeepName"))


@dataclass(frozen=True, eq=False)
class Node:
    """One operation of an expression, with the nodes that are its inputs."""

    _serialized: Any

    @classmethod
    def of(cls, expression: pl.Expr) -> "Node":
        return cls(msgpack.unpackb(expression.meta.serialize(), strict_map_key=False))

    @cached_property
    def expression(self) -> pl.Expr:
        return pl.Expr.deserialize(io.BytesIO(msgpack.packb(self._serialized)))

    @cached_property
    def operation(self) -> str:
        """polars' name for what the node does, such as "Column", "Plus", "Gt", "IsIn", "Mean" or "Ternary"."""
        return _SQL_OPERATIONS.get(self._function[0], self._function[0])

    @property
    def options(self) -> Any:
        """The settings of a function, such as the breaks of `cut`. It is the name for a column."""
        return self._function[1]

    @property
    def is_from_sql(self) -> bool:
        return self.family == "Sql"

    @property
    def family(self) -> str:
        """ "StringExpr" for a function of text, "TemporalExpr" for one of dates, and so on."""
        kind, body = _tag_and_body(self._serialized)
        return _tag_and_body(body["function"])[0] if kind == "Function" else kind

    @cached_property
    def _function(self) -> tuple[str, Any]:
        name, body = _tag_and_body(self._serialized)
        if name == "BinaryExpr":
            return body["op"], None
        if name == "Literal" and "Series" in body and len(pl.select(self.expression)) != 1:
            # A Series or an array that was written into the expression has a value for each row, as a column has.
            return "Series", None
        if name == "Agg":
            return _tag_and_body(body)[0], None
        if name == "Function":
            name, body = _tag_and_body(body["function"])
            while name in _FAMILIES:
                name, body = _tag_and_body(body)
        return name, body

    @cached_property
    def inputs(self) -> list["Node"]:
        """A Ternary's are its condition, its value if that is true, and its value otherwise."""
        inputs = list[Node]()

        def record(serialized: Any) -> Any:
            inputs.append(Node(serialized))
            return serialized

        self._map_inputs(record)
        return inputs

    def with_inputs(self, inputs: Sequence["Node"]) -> "Node":
        """The same operation on other inputs. It is this very node if they are the same."""
        if list(inputs) == self.inputs:
            return self
        remaining = iter(inputs)
        node = Node(self._map_inputs(lambda _: next(remaining)._serialized))
        vars(node)["inputs"] = list(inputs)
        return node

    def terms(self, operations: Collection[str]) -> list["Node"]:
        """What a chain of some operations is applied to: a, b and c in (a + b) + c."""
        if self.operation not in operations:
            return [self]
        return [term for part in self.inputs for term in part.terms(operations)]

    def walk(self) -> Iterator["Node"]:
        """This node and all those below it."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending += reversed(node.inputs)

    @cached_property
    def is_constant(self) -> bool:
        """Whether it is the same in every row."""
        return not any(node.operation in ("Column", "Selector", "Series", "Len") for node in self.walk())

    @property
    def is_written_out(self) -> bool:
        """Whether its values are in the expression itself, be they one or many."""
        return self.is_constant or self.operation == "Series"

    def values(self) -> pl.Series:
        """The value of a constant, or the values in it if it is a list."""
        values = pl.select(self.expression).to_series()
        return values[0] if values.dtype == pl.List and len(values) == 1 and not values.has_nulls() else values

    def _map_inputs(self, function: Callable[[Any], Any]) -> Any:
        kind, body = _tag_and_body(self._serialized)
        if kind in _LEAVES or body is None:
            return self._serialized
        if kind in ("Function", "AnonymousFunction"):
            return {kind: body | {"input": [function(serialized) for serialized in body["input"]]}}
        if kind == "Alias":
            return {kind: [function(body[0]), body[1]]}
        return {kind: function(body) if kind == "KeepName" else _map_nodes(body, function)}


def tree_of(expression: pl.Expr) -> Node | None:
    """None if it cannot be serialized, as when it calls a Python function that cannot be pickled."""
    try:
        root = Node.of(expression)
        # MessagePack also limits how deeply maps may be nested.
        msgpack.packb(root._serialized)
    except (pl.exceptions.PolarsError, ValueError):
        return None
    return root


def with_columns_renamed(expression: pl.Expr, new_names: Mapping[str, str]) -> pl.Expr:
    def renamed(node: Node) -> Node:
        if node.operation == "Column" and node.options in new_names:
            return Node({"Column": new_names[node.options]})
        return node.with_inputs([renamed(part) for part in node.inputs])

    root = tree_of(expression) if new_names else None
    return expression if root is None else renamed(root).expression


def has_selector(expression: pl.Expr) -> bool:
    """Whether it picks columns by a pattern or a list, as `pl.all()` does. polars does not list those columns."""
    return expression.meta.has_multiple_outputs() or any(map(has_selector, expression.meta.pop()))


def chosen_by_name(expression: pl.Expr, names: list[str]) -> list[str]:
    """Those of the names that the expression reads, or that its selectors choose whatever the columns' types."""
    inputs = expression.meta.pop()
    if inputs or not has_selector(expression):
        return [*expression.meta.root_names(), *(name for one in inputs for name in chosen_by_name(one, names))]
    try:
        return pl.DataFrame(schema=dict.fromkeys(names, pl.Null)).select(expression).columns
    except pl.exceptions.PolarsError:
        return names


def _tag_and_body(serialized: Any) -> tuple[str, Any]:
    """A choice is written as {tag: body}, or as the tag alone if it has no body."""
    return (serialized, None) if isinstance(serialized, str) else next(iter(serialized.items()))


def _map_nodes(value: Any, function: Callable[[Any], Any]) -> Any:
    """The value with `function` applied to each outermost node in it."""
    if isinstance(value, list):
        return [_map_nodes(item, function) for item in value]
    if not isinstance(value, dict):
        return value
    if len(value) == 1 and next(iter(value)) in _KINDS:
        return function(value)
    mapped = {}
    for key, item in value.items():
        if key in _SINGLE_INPUTS:
            mapped[key] = function(item)
        else:
            mapped[key] = item if key in _NOT_INPUTS else _map_nodes(item, function)
    return mapped
