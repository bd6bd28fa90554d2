"""Converts whatever `data=` accepts into a polars frame."""

from typing import Any

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line
from halfsample._base.series import is_pandas
from halfsample._data.read.files import Files, scan
from halfsample._data.read.options import is_paths
from halfsample._data.read.pandas_columns import from_pandas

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
        if is_paths(data):
            return scan(data).read()
        if is_pandas(data, "DataFrame"):
            return from_pandas(data)
        if hasattr(data, "__arrow_c_stream__"):
            return pl.DataFrame(data)
    except HalfsampleError:
        raise
    except (pl.exceptions.PolarsError, ImportError, NotImplementedError, OSError, TypeError, ValueError) as error:
        raise HalfsampleError(f"Cannot read the data: {first_line(error)}") from error
    raise HalfsampleError(f"The data must be a polars, pandas or Arrow table, or a path, not {type(data).__name__}.")
