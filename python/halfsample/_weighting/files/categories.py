"""The order of the kept columns' categories, which the metadata holds where the format of the weights cannot."""

from collections.abc import Sequence

import polars as pl

from halfsample._base.errors import listing, warn
from halfsample._data.read.categories import Categories
from halfsample._weighting.files.metadata import Metadata


def category_metadata(kept: Sequence[pl.Series], categories: Categories, keeps_enums: bool) -> Metadata:
    """The entries `enum_columns` and `numeric_categories`, each only if it has a column."""
    enums = {
        column.name: column.dtype.categories.to_list()
        for column in kept
        if isinstance(column.dtype, pl.Enum) and not keeps_enums
    }
    numeric = {
        column.name: categories[column.name].to_list()
        for column in kept
        if column.name in categories and (column.dtype.is_integer() or column.dtype.is_float())
    }
    entries = {"enum_columns": enums, "numeric_categories": numeric}
    return {key: columns for key, columns in entries.items() if columns}


def recorded_enums(metadata: Metadata) -> dict[str, pl.Enum]:
    return {name: pl.Enum(labels) for name, labels in dict(metadata.get("enum_columns", {})).items()}


def recorded_categories(metadata: Metadata) -> Categories:
    return {name: pl.Series(list(levels)) for name, levels in dict(metadata.get("numeric_categories", {})).items()}


def as_enum(column: pl.Series, enum: pl.Enum, file: str) -> pl.Series:
    """A column of text in the order that it had. If its labels have been edited, it stays text, with a warning."""
    text = column.cast(pl.String)
    # Stata drops the spaces at the end of a label.
    restored = {label.rstrip(" "): label for label in enum.categories if label.rstrip(" ") not in enum.categories}
    labels = (text.replace(restored) if restored else text).cast(enum, strict=False)
    unknown = text.filter(labels.is_null()).drop_nulls().unique(maintain_order=True)
    if unknown.is_empty():
        return labels
    warn(
        f"{file}: {column.name!r} has labels that are new: {listing(map(repr, unknown), len(unknown))}. "
        "Its labels are taken in the order of the alphabet."
    )
    return column
