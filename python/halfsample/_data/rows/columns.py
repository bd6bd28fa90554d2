"""From the user's column names and expressions to numbers and conditions.

`role` is the argument that a variable was given as, such as "weight", or a few words for it. Errors start with it.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import is_several, must_be
from halfsample._base.errors import (
    HalfsampleError,
    argument_error,
    counted,
)
from halfsample._base.messages import Argument, Message
from halfsample._base.series import is_series
from halfsample._base.types import Floats, Variable, Variables
from halfsample._data.batches.streaming import rowwise, sum_batches
from halfsample._data.expressions.describe import combines_columns, describe, has_alias
from halfsample._data.expressions.safe import Use
from halfsample._data.read import TO_SCAN, codes_remedy, texts_among_numbers
from halfsample._data.read.pandas_columns import check_converted
from halfsample._data.read.values import MARKERS, set_to_null
from halfsample._data.rows.evaluation import evaluate, prefetch
from halfsample._data.rows.frame import Frame
from halfsample._data.rows.series import series_columns
from halfsample._data.rows.variables import resolve

_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64)
# The types that the kernels read in place.
KERNEL_TYPES = frozenset((pl.Float64, pl.Float32, *_INTEGERS))
# What the arguments are used as that can have only one use.
_USE_OF_ROLE: dict[str, Use] = {
    **dict.fromkeys(("by", "strata", "psu", "unit", "classes", "rows", "columns", "between", "subclasses"), "labels"),
    **dict.fromkeys(("weight", "fpc", "probability", "size", "offset", "time", "ratios"), "numbers"),
}


def as_list(variables: Variables | None) -> list[Variable]:
    if variables is None:
        return []
    if is_several(variables) and not is_series(variables):
        return list(variables)
    return [variables]  # type: ignore[list-item]


def select_all(frame: Frame, variables: Variables | None, role: str, use: Use = None) -> list[pl.Series]:
    """The columns that `variables` name or compute. A name is never read as a pattern.

    An expression without an alias bears polars' name for it, which is usually that of its first column.
    """
    return _distinct(
        [column for _, columns in _each_with_columns(frame, variables, role, use) for column in columns], role
    )


def select_described(frame: Frame, variables: Variables | None, role: str, use: Use = None) -> list[pl.Series]:
    """As `select_all`, for the variables that label a result. An expression without an alias bears its description."""
    described = []
    for variable, columns in _each_with_columns(frame, variables, role, use):
        if isinstance(variable, pl.Expr) and not (variable.meta.is_column_selection() or has_alias(variable)):
            # Where a selector makes several columns, each has the name of the one that it was made from.
            is_one_each = len(columns) > 1 or not combines_columns(variable)
            names = [describe(variable, column.name) if is_one_each else describe(variable) for column in columns]
            described += [column.alias(name) for column, name in zip(columns, names, strict=True)]
        else:
            described += columns
    return _distinct(described, role)


def select(frame: Frame, variable: Variable, role: str, use: Use = None) -> pl.Series:
    """The one column that `variable` names or computes."""
    return only_column(select_all(frame, [variable], role, use), role)


def only_column(columns: Sequence[pl.Series], role: str) -> pl.Series:
    if len(columns) != 1:
        raise HalfsampleError(
            Message("{role} must give one column, and gives {count}.", role=Argument(role), count=len(columns))
        )
    return columns[0]


def _distinct(columns: list[pl.Series], role: str) -> list[pl.Series]:
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            raise HalfsampleError(f"{role} has {name!r} {count} times. Name each expression with .alias().")
    return columns


def _each_with_columns(
    frame: Frame, variables: Variables | None, role: str, use: Use
) -> Iterator[tuple[object, list[pl.Series]]]:
    written = as_list(variables)
    resolved = [resolve(frame, variable, role) for variable in written]
    prefetch(frame, resolved)
    for as_written, variable in zip(written, resolved, strict=True):
        if isinstance(as_written, str) and isinstance(variable, pl.Expr):
            # In text + always adds, since || joins. SQL takes 2.5 as a Decimal, which the user did not ask for.
            [column] = _columns_of(frame, variable, role, "numbers")
            yield variable, [column.cast(pl.Float64) if column.dtype == pl.Decimal else column]
        else:
            yield variable, _columns_of(frame, variable, role, use or _USE_OF_ROLE.get(role))


def _columns_of(frame: Frame, variable: object, role: str, use: Use) -> list[pl.Series]:
    if isinstance(variable, str):
        if re.fullmatch(r"\^.*\$", variable):
            raise argument_error(role, f"polars reads the name {variable!r} as a pattern. Rename the column.")
        return [frame.get_column(variable)]
    if is_series(variable):
        return series_columns(frame, variable, role)
    if not isinstance(variable, pl.Expr):
        raise must_be(role, "a column name or a polars expression", type(variable).__name__)
    return evaluate(frame, variable, role, use)


def count_invalid(columns: Sequence[pl.Series]) -> list[tuple[int, int, int]]:
    """How many of each column's numbers are missing, infinite and negative."""
    return sum_batches(_core.count_invalid, list(columns)) if columns else []


def numbers(column: pl.Series, role: str) -> pl.Series:
    """The column in a type that the kernels read. Text will do if all of it is numbers."""
    dtype = column.dtype.base_type()
    if dtype in KERNEL_TYPES:
        return column
    if column.dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
        return column.cast(pl.Float64)
    if dtype == pl.String:
        return _numbers_in_text(column, role)
    if dtype in (pl.Categorical, pl.Enum) and sum_batches(pl.Series.count, column) == 0:
        # A column that is blank throughout has whatever type its writer guessed.
        return column.cast(pl.String).cast(pl.Float64)
    check_converted(column)
    raise HalfsampleError(
        Message(
            "{role} must be numeric, and {name!r} has the type {dtype}.{remedy}",
            role=Argument(role),
            name=column.name,
            dtype=dtype,
            remedy=Message(" {advice}", advice=codes_remedy(column.name)) if dtype == pl.Enum else "",
        )
    )


@rowwise
def _numbers_in_text(text: pl.Series, role: str) -> pl.Series:
    # Numbers that are padded with zeros stay text, and may have markers such as NA among them.
    text = set_to_null(text.str.strip_chars(), ("", *MARKERS))
    parsed = text.cast(pl.Float64, strict=False)
    if parsed.null_count() != text.null_count():
        raise HalfsampleError(
            Message(
                "{role} must be numeric, and {name!r} holds text such as {examples}. If that means missing, or the "
                "numbers have decimal commas, give {missing=} or {decimal=}{place}.",
                role=Argument(role),
                name=text.name,
                examples=texts_among_numbers(text.filter(parsed.is_null())),
                place=TO_SCAN,
            )
        )
    return parsed


def floats(column: pl.Series, role: str) -> Floats:
    """The column's numbers, none of which may be missing."""
    values: Floats = numbers(column, role).cast(pl.Float64).to_numpy()
    missing = int(np.isnan(values).sum())
    if missing:
        rows = counted(missing, "row")
        raise HalfsampleError(
            Message("{role} {name!r} is missing in {rows}.", role=Argument(role), name=column.name, rows=rows)
        )
    return values


def condition(frame: Frame, variable: Variable, role: str) -> pl.Series:
    """A Boolean column."""
    column = select(frame, resolve(frame, variable, role, is_condition=True), role)
    if column.dtype != pl.Boolean:
        levels = column.dtype.categories.to_list() if isinstance(column.dtype, pl.Enum) else []
        raise HalfsampleError(
            Message(
                "{role} must be true or false in each row, and {name!r} has the type {dtype}. "
                "Write a comparison, such as pl.col({name!r}) == {example!r}.",
                role=Argument(role),
                name=column.name,
                dtype=column.dtype.base_type(),
                example=levels[0] if levels else 1,
            )
        )
    return column
