"""From the user's column names and expressions to numbers and conditions.

`role` is the argument that a variable was given as, such as "weight", or a few words for it. Errors start with it.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import is_several, must_be
from halfsample._base.errors import (
    HalfsampleError,
    UnknownColumnError,
    argument_error,
    counted,
    first_line,
    message_of,
    suggestion,
)
from halfsample._base.messages import Argument, Message
from halfsample._base.series import is_series
from halfsample._base.types import Floats, Variable, Variables
from halfsample._data.read import TO_SCAN, codes_remedy
from halfsample._data.read.pandas_columns import check_converted
from halfsample._data.read.values import MARKERS, set_to_null
from halfsample._data.rows.frame import Frame, evaluate, prefetch
from halfsample._data.rows.series import series_columns
from halfsample._data.rows.streaming import rowwise, sum_batches

_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64)
# The types that the kernels read in place.
KERNEL_TYPES = frozenset((pl.Float64, pl.Float32, *_INTEGERS))


def as_list(variables: Variables | None) -> list[Variable]:
    if variables is None:
        return []
    if is_several(variables) and not is_series(variables):
        return list(variables)
    return [variables]  # type: ignore[list-item]


def select_all(frame: Frame, variables: Variables | None, role: str) -> list[pl.Series]:
    """The columns that `variables` name or compute. A name is never read as a pattern."""
    listed = as_list(variables)
    prefetch(frame, listed)
    columns = [column for variable in listed for column in _columns_of(frame, variable, role)]
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            raise HalfsampleError(f"{role} has {name!r} {count} times. Name each expression with .alias().")
    return columns


def select(frame: Frame, variable: Variable, role: str) -> pl.Series:
    """The one column that `variable` names or computes."""
    columns = _columns_of(frame, variable, role)
    if len(columns) != 1:
        raise HalfsampleError(
            Message("{role} must give one column, and gives {count}.", role=Argument(role), count=len(columns))
        )
    return columns[0]


def _columns_of(frame: Frame, variable: object, role: str) -> list[pl.Series]:
    if isinstance(variable, str):
        return [_named_column(frame, variable, role)]
    if is_series(variable):
        return series_columns(frame, variable, role)
    if not isinstance(variable, pl.Expr):
        raise must_be(role, "a column name or a polars expression", type(variable).__name__)
    try:
        columns = evaluate(frame, variable, role)
    except (pl.exceptions.ColumnNotFoundError, HalfsampleError) as error:
        for name in variable.meta.root_names():
            if name not in frame.columns:
                raise _unknown_column(frame, name, role) from None
        # A column that was read as labels fails wherever it is used as numbers.
        labelled = _enum_levels(frame, variable.meta.root_names())
        if labelled:
            remedy = codes_remedy(next(iter(labelled)))
            raise HalfsampleError(Message("{cause} {remedy}", cause=message_of(error), remedy=remedy)) from error
        raise
    _check_compared_labels(frame, variable, role)
    return columns


def _named_column(frame: Frame, name: str, role: str) -> pl.Series:
    if re.fullmatch(r"\^.*\$", name) and name in frame.columns:
        raise argument_error(role, f"polars reads the name {name!r} as a pattern. Rename the column.")
    try:
        return frame.get_column(name)
    except pl.exceptions.ColumnNotFoundError:
        raise _unknown_column(frame, name, role) from None


def _unknown_column(frame: Frame, name: str, role: str) -> UnknownColumnError:
    nearest = suggestion(name, frame.columns)
    message = Message("{role}: no column is named {name!r}. {nearest}", role=Argument(role), name=name, nearest=nearest)
    return UnknownColumnError(message, column=name)


def _enum_levels(frame: Frame, names: Iterable[str]) -> dict[str, list[str]]:
    """The levels of those among some columns that are Enums."""
    dtypes = {name: frame.get_column(name).dtype for name in names if name in frame.columns}
    return {name: list(dtype.categories) for name, dtype in dtypes.items() if isinstance(dtype, pl.Enum)}


def _check_compared_labels(frame: Frame, expression: pl.Expr, role: str) -> None:
    """Refuse to compare an Enum with a text that is not among its levels, which polars would just find unequal."""
    for name, levels in _enum_levels(frame, expression.meta.root_names()).items():
        # A printed expression shows neither a text with quotes, nor a long text in a list, as it is.
        if '"' in "".join(levels):
            continue
        for label in _labels_compared_with(name, str(expression)):
            if label not in levels and not label.endswith("…"):
                raise HalfsampleError(
                    Message(
                        "{role}: {name!r} has no level {label!r}. {nearest} {remedy}",
                        role=Argument(role),
                        name=name,
                        label=label,
                        nearest=suggestion(label, levels),
                        remedy=codes_remedy(name),
                    )
                )


def _labels_compared_with(name: str, printed_expression: str) -> list[str]:
    """The texts in `column == text`, `text == column`, their negations and `column.is_in([texts])`."""
    column = re.escape(f'col("{name}")')
    text = r'\(("[^"]*")\)'
    comparisons = rf"\({column}\) [=!]=v? {text}|{text} [=!]=v? \({column}\)|{column}\.\w*is_in\(\[\[(.*?)\]\]\)"
    quoted = " ".join("".join(groups) for groups in re.findall(comparisons, printed_expression))
    return re.findall('"(.*?)"', quoted)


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
                "{role} must be numeric, and {name!r} holds text such as {example!r}. If that means missing, or the "
                "numbers have decimal commas, give {missing=} or {decimal=}{place}.",
                role=Argument(role),
                name=text.name,
                example=text.filter(parsed.is_null()).drop_nulls()[0],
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
    """A Boolean column. A string is the name of a column, or else SQL."""
    if isinstance(variable, str) and variable not in frame.columns:
        variable = sql(variable, role)
    column = select(frame, variable, role)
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


def sql(text: str, role: str) -> pl.Expr:
    try:
        return pl.sql_expr(text)
    except pl.exceptions.PolarsError as error:
        raise argument_error(role, f"cannot read {text!r} as SQL: {first_line(error)}") from error
