"""What the user must be told of how a formula was read."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import polars as pl

from halfsample._base.errors import Note
from halfsample._inference.fitting.formula_text import Factor, Term, is_condition, tested_for_missing


def notes_on_booleans(terms: Sequence[Term], booleans: Collection[str], categorical: Collection[str]) -> Iterator[Note]:
    """A true-or-false factor counts as 0 and 1, where R has two categories.

    The models are the same if the rest of the factor's term is in the model too: the intercept for `f`, and `x` for
    `x:f`. Otherwise the rows that are false have no coefficient.
    """

    def is_categorical(factor: Factor) -> bool:
        return factor.argument_of_c is not None or factor.column in categorical

    factor_sets = [{factor for factor in term if factor.tree is not None} for term in terms]
    for term, factors in zip(terms, factor_sets, strict=True):
        for factor in term:
            if is_categorical(factor) or not is_condition(factor.tree, booleans):
                continue
            rest = factors - {factor}
            # The categories of a term add up to the term without them.
            if any(rest <= other and all(map(is_categorical, other - rest)) for other in factor_sets):
                continue
            name = _spelling(factor.column) if factor.column else re.sub(r"^I\((.*)\)$", r"\1", factor.label)
            number = name if factor.column else f"({name})"
            yield Note(
                f"In the term {':'.join(one.label for one in term)}, {name} counts as 0 or 1, so the rows where it is "
                f"false have no coefficient. Write C({name}) for one of each, as R gives, or I(1 * {number}) to keep "
                "this model.",
                "coding of a Boolean predictor",
            )


def notes_on_padded_numbers(terms: Sequence[Term], levels: Mapping[str, pl.Series]) -> Iterator[Note]:
    """Text such as 030000 that stands alone in a term is taken as labels, though it may be an amount."""
    for name in dict.fromkeys(factor.column for term in terms for factor in term if factor.column):
        if name not in levels or levels[name].dtype != pl.String:
            continue
        padded = levels[name].filter(levels[name].str.contains(r"^[-+]?0\d"))
        if len(padded) and not levels[name].cast(pl.Float64, strict=False).has_nulls():
            yield Note(
                f"{name!r} holds numbers padded with zeros, such as {padded[-1]!r}, and is taken as categories. Write "
                f"I(1 * {_spelling(name)}) for its numbers, or C({_spelling(name)}) to keep this model.",
                "padded numbers as categories",
            )


def notes_on_missing_values(factors: Sequence[Factor]) -> Iterator[Note]:
    for factor in factors:
        for name in tested_for_missing(factor):
            yield Note(
                f"The rows that lack {name!r} are left out before {factor.label} is worked out. To keep them, add "
                "that column to the data first.",
                "missing values in a formula",
            )


def _spelling(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
