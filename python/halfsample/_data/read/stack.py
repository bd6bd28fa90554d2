"""Stacks the rows of several files into one frame, even if a column's type differs between them."""

from collections.abc import Sequence

import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._data.read.stored_categories import common_order
from halfsample._data.read.values import GREATEST_EXACT_INTEGER


def stack_frames(frames: Sequence[pl.DataFrame], file_names: Sequence[str]) -> pl.DataFrame:
    """The rows of all the frames, one from each file. They must have the same columns, but in any order."""
    if len(frames) == 1:
        return frames[0]
    return pl.DataFrame(_stack_column([frame[name] for frame in frames], file_names) for name in frames[0].columns)


def stacked_schema(schemas: Sequence[pl.Schema]) -> pl.Schema:
    """For each column of several files, the type that holds its values in all of them."""
    stacked = pl.Schema()
    for name in schemas[0]:
        dtypes = [schema[name] for schema in schemas if schema[name] != pl.Null]
        stacked[name] = _common_type(dtypes) if dtypes else pl.Null()
    return stacked


def _stack_column(pieces: Sequence[pl.Series], file_names: Sequence[str]) -> pl.Series:
    """One column from its piece in each file, in a type that holds all their values."""
    if len({piece.dtype for piece in pieces}) == 1:
        return pl.concat(pieces)
    # A piece with no values has whatever type its writer guessed, so it has no say.
    file_of_dtype = {
        piece.dtype: file for piece, file in zip(pieces, file_names, strict=True) if piece.null_count() < len(piece)
    }
    dtypes = list(file_of_dtype) or [pieces[0].dtype]
    first = dtypes[0]
    for other in dtypes[1:]:
        # Turning numbers into text could split a category, as 1 would then differ from "01" and from "1.0".
        if _type_family(other) != _type_family(first):
            raise HalfsampleError(
                f"{pieces[0].name!r} has the type {first} in {file_of_dtype[first]}, and {other} in "
                f"{file_of_dtype[other]}. Save it in one type, or read the files one by one and convert it."
            )
    dtype = _common_type(dtypes)
    return pl.concat(widened(piece, dtype, file) for piece, file in zip(pieces, file_names, strict=True))


def _type_family(dtype: pl.DataType) -> object:
    """A value that is equal for the types that may be stacked, such as all numbers, or all kinds of text."""
    if dtype.is_numeric() or dtype == pl.Boolean:
        return pl.Float64
    if dtype.base_type() in (pl.Categorical, pl.Enum):
        return pl.String
    # Lists and records must agree in full. Other types may differ in a parameter, such as the unit of time.
    return dtype if dtype.is_nested() else type(dtype)


def _common_type(dtypes: Sequence[pl.DataType]) -> pl.DataType:
    """The type that holds the values of several types of one family."""
    if all(dtype == dtypes[0] for dtype in dtypes):
        return dtypes[0]
    if _type_family(dtypes[0]) == pl.String:
        orders = [dtype.categories.to_list() for dtype in dtypes if isinstance(dtype, pl.Enum)]
        labels = common_order(orders) if len(orders) == len(dtypes) else None
        return pl.Enum(labels) if labels else pl.String()
    # Stacking empty frames makes polars find the common supertype.
    empty_frames = [pl.DataFrame(schema={"": dtype}) for dtype in dtypes]
    return pl.concat(empty_frames, how="vertical_relaxed").dtypes[0]


def widened(column: pl.Series, dtype: pl.DataType, file: object) -> pl.Series:
    """One file's column, cast to the type that it shares with the other files. `file` is named in the error."""
    if column.null_count() == len(column):
        return pl.Series(column.name, dtype=dtype).extend_constant(None, len(column))
    becomes_float = dtype.is_float() and column.dtype.is_integer()
    if becomes_float and (column.cast(pl.Float64).abs() >= GREATEST_EXACT_INTEGER).any():
        raise HalfsampleError(
            f"{column.name!r} holds floats in another file, and in {file} whole numbers too long for a float. "
            "Different identifiers would become the same. Save it in one type."
        )
    return column.cast(dtype)
