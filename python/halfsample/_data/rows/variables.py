"""What a user means by a variable: a column under its exact name, or an expression of such columns."""

import difflib
import re
from functools import partial
from typing import TypeVar

import polars as pl

from halfsample._base.errors import HalfsampleError, UnknownColumnError, suggestion
from halfsample._base.messages import Argument, Message
from halfsample._data.expressions.phrases import TextContext
from halfsample._data.expressions.tree import with_columns_renamed
from halfsample._data.read.names import spelled_as
from halfsample._data.rows.evaluation import evaluate
from halfsample._data.rows.frame import Frame, has_column

T = TypeVar("T")

# A text with none of these operators is a name, however it is misspelt.
_OPERATOR = re.compile(
    r"""[-+*/%^<>=!~&|("`]|::|(^|\s)(and|x?or|not|in|is|[ir]?like|regexp|between|case)\s""", re.IGNORECASE
)
# A text that cannot be read, and is at least this like the name of a column, was meant as that name.
_LIKE_A_NAME = 0.85


def resolve(frame: Frame, variable: T, role: str, *, is_condition: bool = False) -> T | str | pl.Expr:
    """A text is the name of a column if one fits, in any letter case. Otherwise it is read as an expression.

    Only a condition may be a text that uses no column, as "TRUE" does. What is neither text nor an expression is
    returned as it is.
    """
    if isinstance(variable, pl.Expr):
        return _with_exact_names(frame, variable, role)
    if not isinstance(variable, str):
        return variable
    if has_column(frame, variable):
        return variable
    names = frame.columns
    name = spelled_as(variable, names)
    if name in names:
        return name
    if not (is_condition or _OPERATOR.search(variable)):
        raise unknown_column(frame, variable, role)
    try:
        expression = _with_exact_names(frame, _parsed(frame, variable, role), role)
    except HalfsampleError:
        names_with_operators = [name for name in names if _OPERATOR.search(name)]
        if difflib.get_close_matches(str(variable), names_with_operators, cutoff=_LIKE_A_NAME):
            raise unknown_column(frame, variable, role) from None
        raise
    if not (is_condition or expression.meta.root_names()):
        raise unknown_column(frame, variable, role)
    return expression


def _parsed(frame: Frame, text: str, role: str) -> pl.Expr:
    # The parser is imported on first use, to keep it out of the time that importing the package takes.
    from halfsample._data.expressions.text import parse

    return parse(TextContext(text, role, frame.columns, partial(_computed, frame, role)))


def _computed(frame: Frame, role: str, expression: pl.Expr) -> pl.Series:
    return evaluate(frame, _with_exact_names(frame, expression, role), role, "numbers")[0]


def _with_exact_names(frame: Frame, expression: pl.Expr, role: str) -> pl.Expr:
    names = frame.columns
    exact_names = {name: spelled_as(name, names) for name in expression.meta.root_names() if name not in names}
    for name in exact_names.values():
        if name not in names:
            raise unknown_column(frame, name, role)
    return with_columns_renamed(expression, exact_names)


def unknown_column(frame: Frame, name: str, role: str) -> UnknownColumnError:
    nearest = suggestion(name, frame.columns)
    message = Message("{role}: no column is named {name!r}. {nearest}", role=Argument(role), name=name, nearest=nearest)
    return UnknownColumnError(message, column=name)
