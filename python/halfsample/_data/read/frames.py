"""Converts whatever `data=` accepts into a polars frame."""

import os
from typing import Any

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line
from halfsample._data.read.files import Files, scan

# A polars, pandas or Arrow table, a path, or `Files`. pandas and pyarrow are optional, so the type cannot name them.
Data = Any


def to_frame(data: Data) -> pl.DataFrame:
    """All the data as a new polars frame, so that later changes to the user's table do not affect a design."""
    try:
        if isinstance(data, pl.DataFrame):
            return data.clone()
        if isinstance(data, pl.LazyFrame):
            return data.collect()
        if isinstance(data, Files):
            return data.read()
        if isinstance(data, str | os.PathLike):
            return scan(data).read()
        if _is_pandas_frame(data):
            return _from_pandas(data)
        if hasattr(data, "__arrow_c_stream__"):
            return pl.DataFrame(data)
    except HalfsampleError:
        raise
    except (pl.exceptions.PolarsError, ImportError, NotImplementedError, OSError, TypeError, ValueError) as error:
        raise HalfsampleError(f"Cannot read the data: {first_line(error)}") from error
    raise HalfsampleError(f"The data must be a polars, pandas or Arrow table, or a path, not {type(data).__name__}.")


def _is_pandas_frame(data: Data) -> bool:
    """Whether it is a pandas frame. This avoids importing pandas, which is slow and may not be installed."""
    return type(data).__module__.partition(".")[0] == "pandas" and hasattr(data, "columns")


def _from_pandas(data: Data) -> pl.DataFrame:
    """A copy of a pandas frame. Its categorical columns of text become Enums, which keep the categories' order."""
    frame = pl.from_pandas(data.copy())
    return pl.DataFrame(
        column.cast(pl.Enum(list(pandas_dtype.categories))) if column.dtype == pl.Categorical else column
        for column, pandas_dtype in zip(frame, data.dtypes, strict=True)
    )
