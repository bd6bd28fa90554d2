"""From the factors of a formula to the code that formulaic runs, and the inputs that this code needs.

A column can be read in several ways, even in one formula: `income` may be text padded with zeros, which is labels in
`C(income)` and numbers in `log(income)`. So the code has no column's name, but a name for each reading of a column.
"""

import ast
import copy
import re
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from functools import reduce
from typing import Any, NamedTuple

import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._inference.fitting.formula_text import (
    ON_MISSING_VALUES,
    Factor,
    Term,
    call,
    column_name,
    content,
    is_condition,
    is_row_arithmetic,
    is_row_function,
    literals,
    written,
)

# The functions, apart from those of `is_row_function`, that take numbers first.
_NUMERIC_FUNCTIONS = {"center", "scale", "standardize", "poly", "bs", "cr", "cc", "cs", "np.mean", "np.median"}
# The functions of `is_row_function` that take labels too.
_LABEL_FUNCTIONS = {"I", "np.where", "np.equal", "np.not_equal"}
# The functions whose value jumps at decimals that the user gives, as that of a comparison does.
_CUTTING_FUNCTIONS = {"digitize", "searchsorted", "floor", "ceil", "trunc", "round", "C"}
_SYMBOLS = {ast.Eq: "=", ast.NotEq: "<>", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}


class Reading(Enum):
    # Categories if the column is categorical, and otherwise numbers.
    PLAIN = auto()
    NUMBERS = auto()
    # Numbers, with a 32-bit float as the decimal that it stands for, so that its 5.7 is not below the formula's 5.7.
    DECIMALS = auto()
    # Labels or dates as they are, to be compared with those of another column.
    VALUES = auto()
    # Whether each row's label meets a condition.
    TEST = auto()


class Input(NamedTuple):
    column: str
    reading: Reading
    # For a test: the condition, as `where=` would take it.
    condition: str = ""
    # For a test of text against numbers: one of them.
    number: object = None


class Code:
    """The code of one side of a formula. `labelled` are the columns that are categorical where they stand alone."""

    def __init__(self, terms: Sequence[Term], dtypes: Mapping[str, pl.DataType], labelled: Sequence[str]) -> None:
        self._terms = terms
        self._dtypes = dtypes
        self._labelled = labelled
        self._booleans = [name for name, dtype in dtypes.items() if dtype == pl.Boolean]
        # The name that each input has in the code.
        self.inputs: dict[Input, str] = {}
        trees = {factor: factor.tree for term in terms for factor in term if factor.tree is not None}
        self._codes = {factor: ast.unparse(self._translated(tree)) for factor, tree in trees.items()}
        undecided = _any([self._undecided(tree) for tree in trees.values()])
        # The code that marks the rows in which a condition is neither true nor false, if there can be any.
        self.undecided = None if undecided is None else ast.unparse(undecided)

    def for_formulaic(self) -> Any:
        from formulaic import SimpleFormula  # type: ignore[import-untyped]
        from formulaic.parser import types  # type: ignore[import-untyped]

        def converted(factor: Factor) -> Any:
            if factor.tree is None:
                return types.Factor(factor.label, eval_method="literal")
            return types.Factor(self._codes[factor], eval_method="python" if factor.column is None else "lookup")

        return SimpleFormula([types.Term(map(converted, term)) for term in self._terms])

    def in_users_words(self, text: object) -> str:
        """A name or a message from formulaic, with the formula's own text in place of the code."""
        words = {name: one.column for one, name in self.inputs.items()}
        words |= {code: factor.label for factor, code in self._codes.items()}
        longest_first = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
        return re.sub(longest_first, lambda code: words[code[0]], str(text)) if words else str(text)

    def _input(self, column: str, reading: Reading) -> ast.expr:
        if reading is Reading.NUMBERS and column not in self._labelled:
            reading = Reading.PLAIN
        return self._named(Input(column, reading))

    def _test(self, column: str, condition: str, values: list[object]) -> ast.expr:
        number = next((value for value in values if not isinstance(value, str)), None)
        return self._named(Input(column, Reading.TEST, condition, number))

    def _named(self, one: Input) -> ast.expr:
        return ast.Name(self.inputs.setdefault(one, f"_input_{len(self.inputs)}_"))

    def _translated(self, node: ast.expr, is_cut: bool = False) -> ast.expr:
        """`is_cut` says that the node's value is compared or rounded, so that its last digits matter."""
        name = column_name(node)
        if name is not None:
            return self._input(name, Reading.DECIMALS if is_cut and name not in self._labelled else Reading.PLAIN)
        match node:
            case ast.Lambda() if not any(map(column_name, ast.walk(node))):
                return node
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() | ast.BitXor() as operation, right):
                return ast.BinOp(self._truth(left, node), operation, self._truth(right, node))
            case ast.UnaryOp(ast.Invert(), operand):
                return ast.UnaryOp(ast.Invert(), self._truth(operand, node))
            case ast.BinOp(left, operation, right):
                return ast.BinOp(self._number(left, is_cut), operation, self._number(right, is_cut))
            case ast.UnaryOp(sign, operand):
                return ast.UnaryOp(sign, self._number(operand, is_cut))
            case ast.Compare(left, [comparison], [right]):
                return self._comparison(left, comparison, right)
            case ast.Call(ast.Attribute(tested, "isin"), [values], []):
                return self._membership(tested, values)
            case ast.Call(function, arguments, options):
                return self._call(function, arguments, options, is_cut)
        return self._with_translated_parts(node, is_cut)

    def _with_translated_parts(self, node: Any, is_cut: bool) -> Any:
        def translated(part: object) -> object:
            if isinstance(part, list):
                return list(map(translated, part))
            if isinstance(part, ast.expr):
                return self._translated(part, is_cut)
            return self._with_translated_parts(part, is_cut) if isinstance(part, ast.AST) else part

        copied = copy.copy(node)
        for field, part in ast.iter_fields(node):
            setattr(copied, field, translated(part))
        return copied

    def _call(
        self, function: ast.expr, arguments: list[ast.expr], options: list[ast.keyword], is_cut: bool
    ) -> ast.expr:
        name = ast.unparse(function)
        is_cut = is_cut or name.rpartition(".")[2] in _CUTTING_FUNCTIONS or is_condition(ast.Call(function, [], []), ())
        takes_numbers = name in _NUMERIC_FUNCTIONS or (is_row_function(name) and name not in _LABEL_FUNCTIONS)
        translate = self._number if takes_numbers or name == "np.digitize" else self._translated
        return ast.Call(
            self._translated(function, is_cut),
            [translate(argument, is_cut) for argument in arguments],
            [self._with_translated_parts(option, is_cut) for option in options],
        )

    def _number(self, node: ast.expr, is_cut: bool) -> ast.expr:
        name = column_name(node)
        if name is not None:
            return self._input(name, Reading.DECIMALS if is_cut else Reading.NUMBERS)
        code = self._translated(node, is_cut)
        # True + True is 2 in R and Stata, and True in pandas.
        return ast.BinOp(ast.Constant(1.0), ast.Mult(), code) if is_condition(node, ()) else code

    def _truth(self, node: ast.expr, whole: ast.expr) -> ast.expr:
        """One side of &, | or ~."""
        if is_condition(node, self._booleans) and not is_condition(node, ()):
            return ast.Compare(self._number(node, False), [ast.NotEq()], [ast.Constant(0)])
        # A call may give truths in ways that are not known here, as x.astype('bool') does.
        if is_condition(node, ()) or (isinstance(node, ast.Call) and column_name(node) is None):
            return self._translated(node)
        part = written(node)
        raise HalfsampleError(
            f"The formula has {written(whole)}, in which {part} is not a condition. &, | and ! join conditions, and "
            "do not work on bits here. Write each comparison in full, as in (x == 1) | (x == 2)."
        )

    def _comparison(self, left: ast.expr, operation: ast.cmpop, right: ast.expr) -> ast.expr:
        sides = (left, right)
        names = [name for name in map(column_name, sides) if name is not None and self._holds_labels(name)]
        values = [value for side in sides for value in literals(side)]
        is_equality = isinstance(operation, ast.Eq | ast.NotEq)
        if len(names) == 2 and (is_equality or all(self._dtypes[name].is_temporal() for name in names)):
            first, second = (self._input(name, Reading.VALUES) for name in names)
        elif len(names) == 1 and len(values) == 1 and (is_equality or isinstance(values[0], str)):
            first_text, second_text = (_sql(side) for side in sides)
            if self._needs_test(names[0], values, is_equality):
                return self._test(names[0], f"{first_text} {_SYMBOLS[type(operation)]} {second_text}", values)
            first, second = (self._translated(side) for side in sides)
        elif any(isinstance(value, str) for value in values):
            first, second = (self._translated(side) for side in sides)
        else:
            first, second = (self._number(side, True) for side in sides)
        return ast.Compare(first, [operation], [second])

    def _membership(self, tested: ast.expr, values: ast.expr) -> ast.expr:
        name, listed = column_name(tested), literals(values)
        if name is not None and listed and self._holds_labels(name) and self._needs_test(name, listed, True):
            items = ", ".join(_sql(ast.Constant(value)) for value in listed)  # type: ignore[arg-type]
            return self._test(name, f"{_sql(tested)} IN ({items})", listed)
        return ast.Call(ast.Attribute(self._translated(tested, True), "isin"), [self._translated(values)], [])

    def _holds_labels(self, name: str) -> bool:
        return content(self._dtypes[name]) != "numbers"

    def _needs_test(self, name: str, values: list[object], is_equality: bool) -> bool:
        """pandas can tell whether two texts are equal. It knows nothing of an Enum's order, dates or padded numbers."""
        is_text = content(self._dtypes[name]) == "text" and all(isinstance(value, str) for value in values)
        return not (is_equality and is_text)

    def _undecided(self, node: ast.AST, is_compared: bool = False) -> ast.expr | None:
        """Code for the rows in which a node rests on a comparison with an undefined number, such as 0 / 0 > 0.3.

        pandas calls that false. It is missing, unless the rest of the condition decides, as in R and SQL.
        """
        if column_name(node) is not None or isinstance(node, ast.Constant):
            return None
        is_row_value = isinstance(node, ast.expr) and is_row_arithmetic(node, ()) and not literals(node)
        match node:
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as operation, right) if is_row_value:
                either = _any([self._undecided(left), self._undecided(right)])
                if either is None:
                    return None
                decides = [self._is_surely(side, node, isinstance(operation, ast.BitOr)) for side in (left, right)]
                return _unless(either, ast.BinOp(decides[0], ast.BitOr(), decides[1]))
            case ast.Call(ast.Attribute(ast.Name("np"), "where"), [test, yes, no]) if is_row_value:
                of_choices = [self._undecided(choice, is_compared) for choice in (yes, no)]
                choices = [choice or ast.Constant(False) for choice in of_choices]
                chosen = call("np.where", self._translated(test), *choices) if any(of_choices) else None
                return _any([self._undecided(test), chosen])
            case ast.Call(ast.Attribute(_, function)) if function in ON_MISSING_VALUES:
                return None
        compares = is_condition(node, ())
        if is_compared and is_row_value and not compares and isinstance(node, ast.expr):
            within = [self._undecided(part) for part in ast.iter_child_nodes(node)]
            return _any([call("np.isnan", self._number(node, True)), *within])
        return _any([self._undecided(part, is_compared or compares) for part in ast.iter_child_nodes(node)])

    def _is_surely(self, condition: ast.expr, whole: ast.expr, truth: bool) -> ast.expr:
        code = self._truth(condition, whole)
        holds = code if truth else call("np.logical_not", code)
        undecided = self._undecided(condition)
        return holds if undecided is None else _unless(holds, undecided)


def _any(conditions: list[ast.expr | None]) -> ast.expr | None:
    given = [condition for condition in conditions if condition is not None]
    return reduce(lambda left, right: ast.BinOp(left, ast.BitOr(), right), given) if given else None


def _unless(condition: ast.expr, exception: ast.expr) -> ast.expr:
    return ast.BinOp(condition, ast.BitAnd(), call("np.logical_not", exception))


def _sql(node: ast.expr) -> str:
    """A column or a literal in the text of a condition."""
    name = column_name(node)
    if name is not None:
        return '"' + name.replace('"', '""') + '"'
    value = ast.literal_eval(node)
    return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else repr(value)
