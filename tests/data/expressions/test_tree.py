"""The layout in which polars serializes expressions, and the descriptions that are made from it."""

import datetime
import threading

import polars as pl
import pytest

from halfsample._data.expressions.describe import describe, has_alias
from halfsample._data.expressions.tree import Node, has_selector, tree_of

a, b = pl.col("a"), pl.col("b")

DESCRIBED = {
    "a >= 20 and b < inf": (a >= 20) & (b < float("inf")),
    "(a = 1 or b != 'x') and not (a is null)": ((a == 1) | (b != "x")) & ~a.is_null(),
    "(a + b) * 2 - (a - 1.5)": (a + b) * 2 - (a - 1.5),
    "a / b > 0.3": pl.sql_expr("a / b > 0.3"),
    "a * b // 2 % 3": pl.sql_expr("a * b // 2 % 3"),
    "a in ('x')": a.is_in(["x"]),
    "a in (1, 2)": pl.sql_expr("a in (1, 2)"),
    "1 <= a < 2": a.is_between(1, 2, closed="left"),
    "if a > 1 then 1 else 0": pl.when(a > 1).then(1).otherwise(0),
    "if a > 1 then b": pl.when(a > 1).then(b),
    "fill_nan(a, 0)": a.fill_nan(0),
    "fill_null(a, 0)": a.fill_null(0),
    "log(a) + sqrt(b) + a ^ 2": a.log() + b.sqrt() + a**2,
    "-a": -a.cast(pl.Float64),
    "a - (mean(a) by b)": a - a.mean().over("b"),
    "sum(filter(a, b))": a.filter(b).sum(),
    "std(a)": a.std(),
    "round(a, 1)": a.round(1),
    "year(a)": a.dt.year(),
    "a < '2024-05-01'": a < datetime.date(2024, 5, 1),
    "sum_horizontal(a, b)": pl.sum_horizontal(pl.col("a", "b")),
    "function(a)": a.map_batches(abs),
}


@pytest.mark.parametrize("words", DESCRIBED)
def test_description(words):
    assert describe(DESCRIBED[words]) == words


@pytest.mark.parametrize("words", list(DESCRIBED)[:-1])
def test_a_tree_is_rebuilt_as_it_was(words):
    def rebuilt(node):
        return node.with_inputs([Node.of(rebuilt(part).expression) for part in node.inputs])

    expression = DESCRIBED[words]
    assert rebuilt(Node.of(expression)).expression.meta.eq(expression)


@pytest.mark.parametrize("words", DESCRIBED)
def test_every_column_is_reached(words):
    expression = DESCRIBED[words]
    reached = {node.options for node in Node.of(expression).walk() if node.operation == "Column"}
    assert reached == set(expression.meta.root_names())


def test_aliases():
    assert has_alias((a + 1).alias("a"))
    assert has_alias(a.alias("x") + 1)
    assert has_alias(a.name.suffix("_x"))
    assert not has_alias(a + b.alias("x"))
    assert not has_alias(pl.when(a > 1).then(1))


def test_selectors():
    assert has_selector(pl.sum_horizontal(pl.all()) > 1)
    assert has_selector(pl.col("^a.*$") + 1)
    assert has_selector(pl.nth(0) + 1)
    assert not has_selector(a == "cs.all(")


def test_a_function_that_cannot_be_pickled():
    lock = threading.Lock()
    expression = a.map_batches(lambda column: lock and column)
    assert tree_of(expression) is None
    assert describe(expression) == "function(a)"
    assert has_alias(expression.alias("x"))
