"""The rows of several files as one frame, though the type of a column may differ between them."""

from collections.abc import Sequence

import polars as pl

from halfsample._base.errors import HalfsampleError


def stacked(frames: Sequence[pl.DataFrame], files: Sequence[str]) -> pl.DataFrame:
    """The frames have the same columns, in any order."""
    if len(frames) == 1:
        return frames[0]
    return pl.DataFrame(_column([frame[name] for frame in frames], files) for name in frames[0].columns)


def _column(parts: Sequence[pl.Series], files: Sequence[str]) -> pl.Series:
    if len({part.dtype for part in parts}) == 1:
        return pl.concat(parts)
    # A column with no values has whatever type its writer guessed.
    kinds = {part.dtype: file for part, file in zip(parts, files, strict=True) if part.null_count() < len(part)}
    first, *others = kinds or [parts[0].dtype]
    for other in others:
        # As text, the number 1 would be another label than "01" or "1.0".
        if _family(other) != _family(first):
            raise HalfsampleError(
                f"{parts[0].name!r} has the type {first} in {kinds[first]}, and {other} in {kinds[other]}. "
                "Save it in one type, or read the files one by one and convert it."
            )
    kind = _common([first, *others])
    return pl.concat(widened(part, kind, file) for part, file in zip(parts, files, strict=True))


def _family(kind: pl.DataType) -> object:
    if kind.is_numeric() or kind == pl.Boolean:
        return pl.Float64
    return pl.String if kind.base_type() in (pl.Categorical, pl.Enum) else kind if kind.is_nested() else type(kind)


def _common(kinds: Sequence[pl.DataType]) -> pl.DataType:
    if len(kinds) > 1 and _family(kinds[0]) == pl.String:
        return pl.String()
    return pl.concat([pl.DataFrame(schema={"": kind}) for kind in kinds], how="vertical_relaxed").dtypes[0]


def widened(column: pl.Series, kind: pl.DataType, file: object) -> pl.Series:
    """A file's column in the type that it shares with the other files."""
    if column.null_count() == len(column):
        return pl.Series(column.name, dtype=kind).extend_constant(None, len(column))
    if kind.is_float() and column.dtype.is_integer() and (column.cast(pl.Float64).abs() >= 2**53).any():
        raise HalfsampleError(
            f"{column.name!r} holds floats in another file, and in {file} whole numbers too long for a float. "
            "Different identifiers would become the same. Save it in one type."
        )
    return column.cast(kind)
