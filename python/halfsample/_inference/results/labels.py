"""The names of the columns that label estimates."""

from collections.abc import Mapping, Sequence

import polars as pl

# A `by` column with one of these names gets the prefix by_, whether or not its own result has a column of that name.
RESERVED = {"variable", "level", "p", "term", "contrast", "of", "measure", "test", "df1", "df2"}
RESERVED |= {"estimate", "se", "lower", "upper", "statistic", "p_value", "df", "n", "deff"}
RESERVED |= {"effective_n", "rse", "flag"}


def unreserved(keys: Sequence[pl.Series], reserved: set[str]) -> list[pl.Series]:
    """The keys, with the prefix by_ before each name that is `reserved`, as often as it takes to make it unique."""
    taken = {key.name for key in keys} | reserved
    renamed = []
    for key in keys:
        name = key.name
        while key.name in reserved and name in taken:
            name = f"by_{name}"
        renamed.append(key.alias(name))
    return renamed


def with_headings(table: pl.DataFrame, headings: Mapping[str, str]) -> pl.DataFrame:
    """The table as it is printed. A column keeps its name if another one already has its heading."""
    if not headings:
        return table
    taken = set(table.columns)
    columns = []
    for column in table:
        heading = headings.get(column.name, column.name)
        columns.append(column if heading in taken else column.alias(heading))
        taken.add(heading)
    return pl.DataFrame(columns)
