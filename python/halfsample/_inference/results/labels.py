"""The names of the columns that label estimates, and notes that name estimates by their labels."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from halfsample._base.errors import counted, listing
from halfsample._base.types import Mask
from halfsample._data.rows.groups import row_name

# A `by` column with one of these names gets the prefix by_, whichever of them its own result has.
RESERVED = {"variable", "level", "p", "term", "contrast", "of", "measure", "test", "df1", "df2"}
RESERVED |= {"estimate", "se", "lower", "upper", "statistic", "p_value", "df", "n", "deff"}
RESERVED |= {"effective_n", "rse", "flag"}


def unreserved(keys: Sequence[pl.Series], reserved: set[str]) -> list[pl.Series]:
    """A key with the name of one of the tables' own columns gets the prefix by_."""
    taken, columns = {key.name for key in keys} | reserved, []
    for key in keys:
        name = key.name
        while key.name in reserved and name in taken:
            name = f"by_{name}"
        columns.append(key.alias(name))
    return columns


def notes_of(cautions: Mapping[str, Mask], keys: Sequence[pl.Series]) -> list[str]:
    """Each caution that concerns some estimates, with their number and the labels of the first few."""
    notes = []
    for text, which in cautions.items():
        if len(places := np.flatnonzero(which)):
            names = listing((row_name(keys, int(place)) for place in places), len(places), most=3)
            notes.append(f"{text} ({counted(len(places), 'estimate')}: {names}).")
    return notes
