"""From the user's column names and expressions to numbers and conditions."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import is_several
from halfsample._base.errors import HalfsampleError, counted, first_line, message_of, suggestion
from halfsample._base.messages import Argument, Message
from halfsample._base.types import Floats, Variable, Variables
from halfsample._data.read import codes_remedy
from halfsample._data.rows.frame import Frame, evaluate, prefetch
from halfsample._data.rows.streaming import rowwise, sum_batches

_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64)
# The types that the kernels read in place.
KERNEL_TYPES = frozenset((pl.Float64, pl.Float32, *_INTEGERS))


def as_list(variables: Variables | None) -> list[Variable]:
    several = is_several(variables) and not isinstance(variables, pl.Series)
    return list(variables) if several else [] if variables is None else [variables]  # type: ignore[arg-type, list-item]


def select_all(frame: Frame, variables: Variables | None, role: str) -> list[pl.Series]:
    """The columns that `variables` name or compute. A name is never read as a pattern."""
    prefetch(frame, given := as_list(variables))
    columns = [column for variable in given for column in _evaluate(frame, variable, role)]
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            raise HalfsampleError(f"{role} has {name!r} {count} times. Name each expression with .alias().")
    return columns


def select(frame: Frame, variable: Variable, role: str) -> pl.Series:
    columns = _evaluate(frame, variable, role)
    if len(columns) != 1:
        raise HalfsampleError(f"{role} must give one column, and gives {len(columns)}.")
    return columns[0]


def _evaluate(frame: Frame, variable: object, role: str) -> list[pl.Series]:
    if not isinstance(variable, str | pl.Expr):
        raise HalfsampleError(f"{role} must be a column name or a polars expression, not {type(variable).__name__}.")
    if isinstance(variable, str) and re.fullmatch(r"\^.*\$", variable) and variable in frame.columns:
        raise HalfsampleError(f"{role}: polars reads the name {variable!r} as a pattern. Rename the column.")
    try:
        if isinstance(variable, str):
            return [frame.get_column(variable)]
        columns = evaluate(frame, variable, role)
    except (pl.exceptions.ColumnNotFoundError, HalfsampleError) as error:
        for name in [variable] if isinstance(variable, str) else variable.meta.root_names():
            if name not in frame.columns:
                raise HalfsampleError(
                    f"{role}: no column is named {name!r}. {suggestion(name, frame.columns)}"
                ) from None
        if isinstance(variable, pl.Expr) and (labelled := _levels(frame, variable.meta.root_names())):
            stop = "" if str(error).endswith(".") else "."
            remedy = codes_remedy(next(iter(labelled)))
            raise HalfsampleError(
                Message("{cause}{stop} {remedy}", cause=message_of(error), stop=stop, remedy=remedy)
            ) from error
        raise
    _check_levels(frame, variable, role)
    return columns


def _levels(frame: Frame, names: Iterable[str]) -> dict[str, list[str]]:
    """The levels of those among some columns that are Enums."""
    kinds = {name: frame.get_column(name).dtype for name in names if name in frame.columns}
    return {name: list(kind.categories) for name, kind in kinds.items() if isinstance(kind, pl.Enum)}


def _check_levels(frame: Frame, expression: pl.Expr, role: str) -> None:
    """polars finds an Enum unequal to any text that is not among its levels, such as the code behind a label."""
    for name, levels in _levels(frame, expression.meta.root_names()).items():
        column, text = re.escape(f'col("{name}")'), r'\(("[^"]*")\)'
        forms = rf"\({column}\) [=!]=v? {text}|{text} [=!]=v? \({column}\)|{column}\.\w*is_in\(\[\[(.*?)\]\]\)"
        for label in re.findall('"(.*?)"', " ".join(map("".join, re.findall(forms, str(expression))))):
            # A printed expression shows neither a long text in a list, nor one with quotes, as it is.
            if label not in levels and not label.endswith("…") and '"' not in "".join(levels):
                raise HalfsampleError(
                    Message(
                        "{role}: {name!r} has no level {label!r}. {hint} {remedy}",
                        role=Argument(role),
                        name=name,
                        label=label,
                        hint=suggestion(label, levels),
                        remedy=codes_remedy(name),
                    )
                )


def count_invalid(columns: Sequence[pl.Series]) -> list[tuple[int, int, int]]:
    """How many of each column's numbers are missing, infinite and negative."""
    return sum_batches(_core.count_invalid, list(columns)) if columns else []


def numbers(column: pl.Series, role: str) -> pl.Series:
    """The column in a type that the kernels read. Text will do if all of it is numbers."""
    kind = column.dtype.base_type()
    if kind in KERNEL_TYPES:
        return column
    if column.dtype.is_numeric() or kind in (pl.Boolean, pl.Null):
        return column.cast(pl.Float64)
    if kind == pl.String:
        return _parsed(column, role)
    remedy = Message(" {remedy}", remedy=codes_remedy(column.name)) if kind == pl.Enum else ""
    raise HalfsampleError(
        Message(
            "{role} must be numeric, and {name!r} has the type {kind}.{remedy}",
            role=Argument(role),
            name=column.name,
            kind=kind,
            remedy=remedy,
        )
    )


@rowwise
def _parsed(text: pl.Series, role: str) -> pl.Series:
    parsed = text.cast(pl.Float64, strict=False)
    if parsed.null_count() != text.null_count():
        example = text.filter(parsed.is_null()).drop_nulls()[0]
        raise HalfsampleError(
            f"{role} must be numeric, and {text.name!r} holds text such as {example!r}. If that means missing, or the "
            "numbers have decimal commas, give missing= or decimal= to hs.scan()."
        )
    return parsed


def floats(column: pl.Series, role: str) -> Floats:
    """The column's numbers, none of which may be missing."""
    values: Floats = numbers(column, role).cast(pl.Float64).to_numpy()
    if missing := int(np.isnan(values).sum()):
        raise HalfsampleError(f"{role} {column.name!r} is missing in {counted(missing, 'row')}.")
    return values


def condition(frame: Frame, variable: Variable, role: str) -> pl.Series:
    """A string is the name of a column, or else SQL."""
    if isinstance(variable, str) and variable not in frame.columns:
        variable = sql(variable, role)
    column = select(frame, variable, role)
    if column.dtype != pl.Boolean:
        example = (
            column.dtype.categories[0] if isinstance(column.dtype, pl.Enum) and len(column.dtype.categories) else 1
        )
        raise HalfsampleError(
            f"{role} must be true or false in each row, and {column.name!r} has the type {column.dtype.base_type()}. "
            f"Write a comparison, such as pl.col({column.name!r}) == {example!r}."
        )
    return column


def sql(text: str, role: str) -> pl.Expr:
    try:
        return pl.sql_expr(text)
    except pl.exceptions.PolarsError as error:
        raise HalfsampleError(f"{role}: cannot read {text!r} as SQL: {first_line(error)}") from error
