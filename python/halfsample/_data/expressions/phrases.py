"""A piece of a typed condition that has been put into SQL, and what the data can tell of it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NoReturn

import polars as pl

from halfsample._base.errors import HalfsampleError, argument_error, first_line
from halfsample._data.batches.streaming import sum_batches


@dataclass(frozen=True)
class Phrase:
    sql: str
    # Whether its form shows that it is true or false. If not, only the type of its column can.
    is_condition: bool = False
    # The values that it compares, if it is a comparison that no brackets enclose.
    compared: tuple["Phrase", ...] = ()
    # Its first term, if it is arithmetic.
    first_term: "Phrase | None" = None
    # What it holds, if it is in brackets.
    items: tuple["Phrase", ...] | None = None
    # Whether it is a list and nothing else, as [1, 2] and c(1, 2) are. (1) may be just a number.
    is_list: bool = False
    # The words, if it is in double quotes. In SQL they name a column, and in the other languages they are text.
    quoted: str | None = None


def as_text(words: str) -> Phrase:
    return Phrase("'" + words.replace("'", "''") + "'")


def as_name(name: str) -> Phrase:
    return Phrase('"' + name.replace('"', '""') + '"')


def joined(phrases: Collection[Phrase], separator: str = ", ") -> str:
    return separator.join(phrase.sql for phrase in phrases)


@dataclass(frozen=True)
class TextContext:
    """The whole text that is being read, the argument that it was given as, and the data that it is about."""

    text: str
    role: str
    names: Collection[str]
    compute: Callable[[pl.Expr], pl.Series]

    def expression(self, sql: str) -> pl.Expr:
        try:
            return pl.sql_expr(sql)
        except pl.exceptions.PolarsError as error:
            raise self.unreadable(first_line(error)) from error

    def dtype(self, phrase: Phrase) -> pl.DataType:
        return pl.Boolean() if phrase.is_condition else self.compute(self.expression(phrase.sql)).dtype

    def is_condition(self, phrase: Phrase) -> bool:
        return self.dtype(phrase) == pl.Boolean

    def is_constant(self, phrase: Phrase) -> bool:
        return not self.expression(phrase.sql).meta.root_names()

    def is_indicator(self, phrase: Phrase) -> bool:
        """Whether it holds only the numbers 0 and 1, which Stata and R take as false and true."""
        column = self.compute(self.expression(phrase.sql))
        return column.dtype.is_numeric() and not sum_batches(_count_beyond_0_and_1, column)

    def unreadable(self, cause: str) -> HalfsampleError:
        return argument_error(self.role, f"cannot read {self.text!r}: {cause.rstrip('.')}.")

    def refuse_as_ambiguous(self, one_reading: str, other_reading: str) -> NoReturn:
        raise argument_error(
            self.role,
            f"{self.text!r} is ambiguous. It can mean `{one_reading}` or `{other_reading}`. Write the one you mean.",
        )


def _count_beyond_0_and_1(column: pl.Series) -> int:
    return int((~column.cast(pl.Float64).fill_nan(None).is_in([0.0, 1.0])).sum())
