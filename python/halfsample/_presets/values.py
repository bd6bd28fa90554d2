"""Looking at a file's values, for the parts of a design that the names of its columns do not settle."""

from collections.abc import Sequence

import polars as pl

from halfsample._base.types import Variable
from halfsample._data.rows.columns import select
from halfsample._data.rows.evaluation import prefetch
from halfsample._data.rows.frame import Frame
from halfsample._data.rows.groups import group


def distinct_values(frame: Frame, variable: Variable) -> pl.Series:
    """The sorted values that occur in a column, found without loading it if it is streamed."""
    return distinct_rows(frame, [variable])[0]


def distinct_rows(frame: Frame, variables: Sequence[Variable]) -> list[pl.Series]:
    """The same for the combinations of several columns."""
    prefetch(frame, variables)
    return group([select(frame, variable, "The preset") for variable in variables], 0).labels()


def float_column(name: str) -> pl.Expr:
    """A column as floats. It may have been read as text, if it came from a text file."""
    return pl.col(name).cast(pl.Float64)


def number_or_null(name: str) -> pl.Expr:
    """A column of years or months as floats, even if it was read as labels. A label that is no number is null."""
    return pl.col(name).cast(pl.String).cast(pl.Float64, strict=False)
