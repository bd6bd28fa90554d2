"""Advice to set a reading option, worded for Python, for a command and for a recipe.

A user who gave only a path has never called `hs.scan()`, so the advice also says where the option goes.
"""

import polars as pl

from halfsample._base.errors import listing
from halfsample._base.messages import Argument, ByInterface, Message

_IN_RECIPE = " beside the file's path in the recipe"
# A column with more texts than this holds labels or misread numbers, and not a few codes for missing values.
_MOST_LISTED_TEXTS = 12

# Follows the names of reading options, as in "give missing= or decimal= to hs.scan()".
TO_SCAN = ByInterface(python=" to hs.scan()", command="", recipe=_IN_RECIPE)


def reading_option(name: str, value: object) -> Message:
    """A reading option with its value, followed by where to give it.

    >>> print(reading_option("sheet", "2024"))
    sheet='2024' (in hs.scan() or a recipe; --sheet in a command)
    """
    # A command's --format says how to print its result.
    flag = "file-format" if name == "format" else name
    where = ByInterface(python=f" (in hs.scan() or a recipe; --{flag} in a command)", command="", recipe=_IN_RECIPE)
    return Message("{option}{where}", option=Argument(name, value), where=where)


def codes_remedy(name: str) -> Message:
    """The advice for a column that was read as labels (an Enum) and is then used as numbers."""
    return Message(
        "If {name!r} has a file's value labels, read its codes with {option}.",
        name=name,
        option=reading_option("codes", [name]),
    )


def texts_among_numbers(texts: pl.Series) -> str:
    """The distinct texts that keep a column from being numbers, so that the user can declare them all at once.

    >>> print(texts_among_numbers(pl.Series(["refused", None, "-", "refused"])))
    'refused'; '-'
    """
    distinct = texts.drop_nulls().unique(maintain_order=True)
    return listing(map(repr, distinct), len(distinct), most=_MOST_LISTED_TEXTS)
