"""From whatever `data=` takes to a polars frame."""

import os
from typing import Any

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line
from halfsample._data.read.files import Files, scan

Data = Any


def to_frame(data: Data) -> pl.DataFrame:
    """A frame of the design's own, which later changes to the user's do not reach."""
    try:
        if isinstance(data, pl.DataFrame):
            return data.clone()
        if isinstance(data, pl.LazyFrame):
            return data.collect()
        if isinstance(data, Files | str | os.PathLike):
            return (data if isinstance(data, Files) else scan(data)).read()
        if type(data).__module__.partition(".")[0] == "pandas" and hasattr(data, "columns"):
            return _from_pandas(data)
        if hasattr(data, "__arrow_c_stream__"):
            return pl.DataFrame(data)
    except HalfsampleError:
        raise
    except (pl.exceptions.PolarsError, ImportError, NotImplementedError, OSError, TypeError, ValueError) as error:
        raise HalfsampleError(f"Cannot read the data: {first_line(error)}") from error
    raise HalfsampleError(f"The data must be a polars, pandas or Arrow table, or a path, not {type(data).__name__}.")


def _from_pandas(data: Data) -> pl.DataFrame:
    """Categories of text become Enums, which keeps their order."""
    frame = pl.from_pandas(data.copy())
    return pl.DataFrame(
        column.cast(pl.Enum(list(kind.categories))) if column.dtype == pl.Categorical else column
        for column, kind in zip(frame, data.dtypes, strict=True)
    )
