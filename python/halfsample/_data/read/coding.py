"""What a column's codes stand for: missing values and labels."""

from collections import Counter
from collections.abc import Mapping, Sequence

import polars as pl

from halfsample._base.errors import listing, warn
from halfsample._data.read.options import Code, option


def _among(column: pl.Series, codes: Sequence[Code]) -> pl.Series:
    """A number also matches text that spells it, since such text can be used as numbers."""
    numbers = [code for code in codes if not isinstance(code, str)]
    if column.dtype.is_integer():
        return column.cast(pl.String).is_in([str(code) for code in numbers])
    if column.dtype.is_numeric():
        kind = pl.Float32 if column.dtype == pl.Float32 else pl.Float64
        return column.cast(kind).is_in(pl.Series([float(code) for code in numbers], dtype=kind).implode())
    text = column.cast(pl.String)
    short = [float(code) for code in numbers if abs(code) < 1e15]
    return text.is_in(list(map(str, codes))) | text.cast(pl.Float64, strict=False).is_in(short).fill_null(False)


def takes_codes(column: pl.Series) -> bool:
    return column.dtype.is_numeric() or column.dtype.base_type() in (pl.String, pl.Categorical, pl.Enum)


def without_codes(column: pl.Series, codes: Sequence[Code]) -> pl.Series:
    if not codes or not takes_codes(column):
        return column
    return column.to_frame().select(pl.when(~_among(column, codes)).then(pl.first())).to_series()


def labelled(column: pl.Series, labels: Mapping[Code, str]) -> pl.Series:
    """An Enum in the order of the codes, if every value has a label. Otherwise the column as it is."""
    text = column.dtype == pl.String
    codes = sorted(code for code in labels if isinstance(code, str) == text)
    values = column.drop_nulls().unique().to_list() if codes and takes_codes(column) else []
    if not (known := [value for value in values if value in labels]):
        return column
    if len(known) == len(values):
        names = dict(zip(codes, _distinct(codes, labels), strict=True))
        return column.replace_strict(known, [names[code] for code in known], return_dtype=pl.Enum([*names.values()]))
    if not text:
        plain = [value for value in values if value not in labels]
        low, high = min(plain), max(plain)
        # The labelled ends of a scale lie next to its other values. Codes for "refused" mostly do not.
        if odd := sorted(code for code in known if code > high + 1 or code < low - 1 or code < 0 <= low):
            named = listing((f"{_code_text(code)} ({labels[code]})" for code in odd), len(odd))
            warn(
                f"{column.name!r} is read as numbers, among them {named}. If that is right, give "
                f"codes={[column.name]}, and if not {option('missing', repr({column.name: odd[:8]}))}."
            )
    return column


def _code_text(code: Code) -> str:
    return str(code).removesuffix(".0") if isinstance(code, float) else str(code)


def _distinct(codes: Sequence[Code], labels: Mapping[Code, str]) -> list[str]:
    """Two codes stay two categories, though they have one label.

    >>> _distinct([1, 2, 3, 4], {1: "North", 2: "Other", 3: "Other", 4: ""})
    ['North', 'Other (2)', 'Other (3)', '4']
    """
    names = [labels[code].strip() or _code_text(code) for code in codes]
    while len(counts := Counter(names)) < len(names):
        names = [
            f"{name} ({_code_text(code)})" if counts[name] > 1 else name
            for code, name in zip(codes, names, strict=True)
        ]
    return names
