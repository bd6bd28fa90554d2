"""What to call the user's variables in print, and which columns lie behind them."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.types import Variables
from halfsample._data.expressions.describe import describe, has_alias
from halfsample._data.expressions.tree import has_selector
from halfsample._data.rows.columns import as_list, select_all
from halfsample._data.rows.evaluation import columns_needed
from halfsample._data.rows.frame import Frame, has_column
from halfsample._data.rows.variables import resolve


def name_of(variable: object) -> str:
    """Text as it was typed, an expression by its description, and a Series by its name."""
    if isinstance(variable, str):
        return variable
    if isinstance(variable, pl.Expr):
        return describe(variable)
    name = getattr(variable, "name", None)
    return "a Series" if name in (None, "") else f"the Series {str(name)!r}"


def headings_of(frame: Frame, variables: Variables | None, columns: Sequence[pl.Series]) -> list[str]:
    """What to print above each of the `columns` that some variables gave.

    That is its name, unless polars took the name from an expression's first column, or made it "literal".
    """
    headings = {column.name: column.name for column in columns}
    for variable in as_list(variables):
        if not isinstance(variable, pl.Expr) or has_alias(variable):
            continue
        if has_selector(variable):
            headings |= {column.name: describe(variable, column.name) for column in select_all(frame, variable, "by")}
        else:
            headings[variable.meta.output_name()] = describe(variable)
    return [headings[column.name] for column in columns]


def ratio_label(frame: Frame, variables: Sequence[object], numerator: pl.Series, denominator: pl.Series) -> str:
    """As "births/years". A part that is labelled by its calculation is put in brackets."""
    expressions = [variable for variable in variables if isinstance(variable, pl.Expr)]
    is_named = all(has_alias(variable) or variable.meta.is_column_selection() for variable in expressions)
    calculations = {variable for variable in variables if isinstance(variable, str)}
    aliases = {variable.meta.output_name(raise_if_undetermined=False) for variable in expressions}

    def label(name: str) -> str:
        is_calculation = name in calculations or not (is_named or name in aliases)
        return f"({name})" if is_calculation and not has_column(frame, name) else name

    return f"{label(numerator.name)}/{label(denominator.name)}"


def columns_behind(frame: Frame, variables: Iterable[object]) -> list[str]:
    """The frame's columns that some variables, or lists of them, are made from. A Series counts by its name."""
    known = set(frame.columns)
    readers: list[object] = []
    for variable in variables:
        if isinstance(variable, str) and variable in known:
            # There may be a thousand replicate columns, which need no resolving.
            readers.append(variable)
        elif isinstance(variable, list | tuple):
            readers += columns_behind(frame, variable)
        elif isinstance(variable, pl.Expr) and has_selector(variable) and variable.meta.is_column_selection():
            # Any other selector is taken to read all the columns, as polars does not say which it picks.
            readers += [column.name for column in select_all(frame, variable, "A column")]
        elif isinstance(variable, str | pl.Expr):
            # A variable that cannot be read is refused where it is used, under the name of its argument.
            with suppress(HalfsampleError):
                readers.append(resolve(frame, variable, "A column"))
        else:
            readers.append(getattr(variable, "name", None))
    return columns_needed(frame, readers)
