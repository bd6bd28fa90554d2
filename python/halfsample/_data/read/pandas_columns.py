"""Converts the columns of a pandas frame one by one, so that a column which polars cannot hold stops no other."""

from collections import Counter
from typing import Any

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line
from halfsample._base.series import decoded
from halfsample._data.read.categories import Categories, category_levels

# A column that cannot be converted is kept as a struct of one field, which no estimate takes for numbers or labels.
# The field's name is this and then the reason, and its values are the column's as text.
_NOT_CONVERTED = "not converted: "
# What polars and pyarrow raise for values that they cannot hold. pyarrow's own errors derive from these.
_CONVERSION_ERRORS = (pl.exceptions.PolarsError, ImportError, NotImplementedError, OverflowError, TypeError, ValueError)


def from_pandas(data: Any) -> pl.DataFrame:
    """A copy of a pandas frame, without its index."""
    name_counts = Counter(map(str, data.columns))
    columns = {}
    for label, series in data.items():
        name = str(label)
        if name_counts[name] > 1:
            columns[name] = _not_converted(series, f"the frame has {name_counts[name]} columns of that name")
        else:
            columns[name] = pandas_column(series)
    return pl.DataFrame(columns, height=len(data))


def pandas_categories(data: Any) -> Categories:
    """The categories of those categorical columns of a pandas frame that do not become Enums."""
    import pandas

    categories = {}
    for label, dtype in data.dtypes.items():
        if isinstance(dtype, pandas.CategoricalDtype):
            levels = pandas_column(pandas.Series(dtype.categories, dtype=dtype)).drop_nulls()
            is_plain_boolean = levels.dtype == pl.Boolean and levels.is_sorted()
            if not isinstance(levels.dtype, pl.Enum | pl.Struct) and not is_plain_boolean:
                categories[str(label)] = levels
    return categories


def pandas_column(series: Any) -> pl.Series:
    """A copy of the values of a pandas Series."""
    try:
        return _converted(series)
    except _CONVERSION_ERRORS as error:
        kinds = sorted({type(value).__name__ for value in series.dropna()})
        is_mixed = len(kinds) > 1 and series.dtype.name != "category"
        return _not_converted(series, f"it mixes {' and '.join(kinds)}" if is_mixed else first_line(error).rstrip("."))


def check_converted(column: pl.Series) -> None:
    """Refuse to use a column that could not be converted."""
    field = column.dtype.fields[0].name if isinstance(column.dtype, pl.Struct) and column.dtype.fields else ""
    if field.startswith(_NOT_CONVERTED):
        raise HalfsampleError(
            f"The pandas column {column.name!r} cannot be used: {field.removeprefix(_NOT_CONVERTED)}. "
            "Make it one column of numbers, text or categories."
        )


def _not_converted(series: Any, reason: str) -> pl.Series:
    texts = [None if is_missing else str(value) for value, is_missing in zip(series, series.isna(), strict=True)]
    return pl.DataFrame({_NOT_CONVERTED + reason: pl.Series(texts, dtype=pl.String)}).to_struct()


def _converted(series: Any) -> pl.Series:
    import pandas

    if isinstance(series.dtype, pandas.SparseDtype):
        series = series.sparse.to_dense()
    if isinstance(series.dtype, pandas.IntervalDtype | pandas.PeriodDtype):
        series = series.astype("category")
    if isinstance(series.dtype, pandas.CategoricalDtype):
        return _of_categories(series)
    try:
        column = pl.Series(series.copy().rename(None), nan_to_null=True)
    except _CONVERSION_ERRORS:
        column = None
    if column is None or column.dtype in (pl.Object, pl.Binary) or isinstance(column.dtype, pl.BaseExtension):
        return _of_objects(series)
    return column


def _of_categories(series: Any) -> pl.Series:
    categories = series.cat.categories
    if categories.dtype == object:
        series = series.cat.remove_categories([value for value in categories if _plain_value(value) is None])
    levels = _levels(series.cat.categories)
    # pandas gives a missing value the code −1.
    codes = pl.Series(series.cat.codes.to_numpy()).replace(-1, None)
    return levels.gather(codes)


def _levels(categories: Any) -> pl.Series:
    """Categories that pandas holds as Booleans, numbers or dates keep their exact type."""
    if categories.dtype.kind in "biufmM":
        return _converted(categories.to_series())
    return category_levels(categories.tolist())


def _of_objects(series: Any) -> pl.Series:
    """The slow way, a value at a time: for bytes, for Stata's missing values, and where pyarrow is not installed."""
    import pandas

    values = [None if missing else _plain_value(value) for value, missing in zip(series, series.isna(), strict=True)]
    kind = pandas.api.types.infer_dtype(pandas.Series(values, dtype=object).dropna())
    if kind in ("interval", "period"):
        return _of_categories(series.astype("category"))
    if kind in ("floating", "mixed-integer-float"):
        return pl.Series([None if value is None else float(value) for value in values], dtype=pl.Float64)
    if kind in ("string", "integer", "boolean", "date", "datetime", "empty"):
        return pl.Series(values)
    raise TypeError(f"its values are of the type {type(series.dropna().iloc[0]).__name__}")


def _plain_value(value: Any) -> Any:
    if isinstance(value, bytes):
        # `read_sas` gives text as bytes, and in SAS a blank text is missing.
        return decoded(value) or None
    return None if _is_stata_missing(value) else value


def _is_stata_missing(value: object) -> bool:
    """Whether it is `.` or one of `.a` to `.z`, which `read_stata(convert_missing=True)` keeps as objects."""
    return type(value).__name__ == "StataMissingValue"
