"""Adds the columns of a second table, such as one of replicate weights, by matching rows on a key."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from halfsample._base.errors import HalfsampleError, counted, listing, suggestion, warn
from halfsample._base.messages import Message, Text
from halfsample._data.read.advice import reading_option
from halfsample._data.read.categories import Categories
from halfsample._data.read.file_set import FileSet
from halfsample._data.read.names import check_in_every_file
from halfsample._data.read.options import Unmatched
from halfsample._data.read.values import GREATEST_EXACT_INTEGER, as_integers

# This is added to the name of a column of the second table if the first has a column of that name too.
JOINED_SUFFIX = "_joined"
# The most keys that a message lists.
_MOST_LISTED_KEYS = 5


class JoinedFileSets:
    """The rows of the first table in their order, with the columns of both tables. It is read as a FileSet is.

    `second_columns` are the columns to take from the second table. `key` maps the name of each key column in the first
    table to its name in the second. Many rows of the first table may match the same row of the second.
    """

    def __init__(
        self,
        first: FileSet,
        second: FileSet,
        second_columns: Sequence[str],
        key: Mapping[str, str],
        unmatched: Unmatched,
    ) -> None:
        _check_key_columns(first, second, key)
        self._first = first
        self._second = second
        self._key = key
        self._unmatched = unmatched
        first_names = set(first.columns)
        added_names = [name for name in second_columns if name not in key.values()]
        # For each added column, its name in the second table.
        self._name_in_second = {(name + JOINED_SUFFIX if name in first_names else name): name for name in added_names}
        if len(self._name_in_second) < len(set(added_names)) or first_names & set(self._name_in_second):
            message = Message(
                "{join}: the files share a column's name, both with {suffix!r} after it and without.",
                suffix=JOINED_SUFFIX,
            )
            raise HalfsampleError(message)
        self.readers = [*first.readers, *second.readers]
        self.columns = [*first.columns, *self._name_in_second]
        self.lacking = first.lacking | {
            name: second.lacking[own_name]
            for name, own_name in self._name_in_second.items()
            if own_name in second.lacking
        }

    @property
    def categories(self) -> Categories:
        second = self._second.categories
        added = {name: second[own_name] for name, own_name in self._name_in_second.items() if own_name in second}
        return {**self._first.categories, **added}

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the matches, and its copy finds them again."""
        return {name: value for name, value in vars(self).items() if name != "_matching_rows"}

    def read(self, names: Sequence[str], *, keep_text: Sequence[str] = ()) -> pl.DataFrame:
        """The named columns, from either table. `keep_text` is as for `FileSet.read`."""
        matching_rows = self._matching_rows
        name_in_second = self._name_in_second
        first_names = [name for name in names if name not in name_in_second]
        added_names = [name_in_second[name] for name in names if name in name_in_second]
        # A column that both tables have is read from both, to see whether they agree.
        shared_names = [name for name in first_names if name_in_second.get(name + JOINED_SUFFIX) == name]
        shared_names = [name for name in shared_names if name not in self._second.lacking]
        first = self._first.read(first_names, keep_text=keep_text)
        second = self._second.read(list(dict.fromkeys(added_names + shared_names)), keep_text=keep_text)
        for name in shared_names:
            self._warn_of_differences(first[name], second[name])

        columns = {}
        for name in names:
            columns[name] = (
                second[name_in_second[name]].gather(matching_rows) if name in name_in_second else first[name]
            )
        frame = pl.DataFrame(columns)
        if self._unmatched == "drop" and names:
            return frame.filter(matching_rows.is_not_null())
        return frame

    def _warn_of_differences(self, first_column: pl.Series, second_column: pl.Series) -> None:
        """Warn if a column that both tables have differs between matched rows, since the user may want the other."""
        name = first_column.name
        first_values = first_column.filter(self._matching_rows.is_not_null())
        second_values = second_column.gather(self._matching_rows.drop_nulls())
        both_numeric = first_values.dtype.is_numeric() and second_values.dtype.is_numeric()
        if not both_numeric and first_values.dtype != second_values.dtype:
            first_values = first_values.cast(pl.String)
            second_values = second_values.cast(pl.String)
        difference_count = int(first_values.ne_missing(second_values).sum())
        if difference_count:
            warn(
                f"Both files have {name!r}, and they differ in {counted(difference_count, 'row')}. It is that of "
                f"{self._first.name}. That of {self._second.name} is {name + JOINED_SUFFIX!r}."
            )

    @cached_property
    def _matching_rows(self) -> pl.Series:
        """For each row of the first table, the index of its match in the second, or null if it has none."""
        # Keys are matched by their codes, since only one of the files may have value labels.
        first_keys = self._first.read(list(self._key), keep_codes=True)
        second_keys = self._second.read(list(self._key.values()), keep_codes=True)
        left_columns = {}
        right_columns = {}
        for index, (first_key, second_key) in enumerate(zip(first_keys, second_keys, strict=True)):
            name = f"key{index}"
            left_columns[name], right_columns[name] = _to_common_type(first_key, second_key)
        left = pl.DataFrame(left_columns)
        # A row with a missing key matches nothing.
        right = pl.DataFrame(right_columns).with_row_index("row").drop_nulls()

        self._check_unique(right, second_keys)
        matching_rows = left.join(right, on=left.columns, how="left", maintain_order="left")["row"]
        self._check_matched(matching_rows, first_keys)
        if self._unmatched == "fail":
            self._warn_of_unused_rows(matching_rows, second_keys)
        return matching_rows

    def _check_unique(self, indexed_keys: pl.DataFrame, second_keys: pl.DataFrame) -> None:
        """Refuse a key that occurs twice in the second table. `indexed_keys` has each row's index in "row"."""
        keys = indexed_keys.drop("row")
        is_repeated = keys.is_duplicated()
        if is_repeated.any():
            rows = indexed_keys.filter(is_repeated).unique(keys.columns, keep="first", maintain_order=True)["row"]
            stacking = " Its files are stacked, and not joined one by one." if len(self._second.readers) > 1 else ""
            raise HalfsampleError(
                f"{self._second.name} has more than one row for {counted(len(rows), 'key')}: "
                f"{_list_keys(second_keys, rows)}.{stacking} Name all the columns that tell its rows apart in key."
            )

    def _check_matched(self, matching_rows: pl.Series, first_keys: pl.DataFrame) -> None:
        """Refuse rows without a match, unless the user allows them. A join in which no row matches is never allowed."""
        unmatched_count = matching_rows.null_count()
        if unmatched_count == 0:
            return
        remedy: Text
        if unmatched_count == len(matching_rows):
            remedy = "No key matches."
        elif self._unmatched == "fail":
            remedy = Message(
                "To read them as missing there give {option}, or else 'drop'.",
                option=reading_option("unmatched", "keep"),
            )
        else:
            return
        message = Message(
            "{second} has no match for {rows} of {first}: {keys}. {remedy}",
            second=self._second.name,
            rows=counted(unmatched_count, "row"),
            first=self._first.name,
            keys=_list_keys(first_keys, matching_rows.is_null().arg_true()),
            remedy=remedy,
        )
        raise HalfsampleError(message)

    def _warn_of_unused_rows(self, matching_rows: pl.Series, second_keys: pl.DataFrame) -> None:
        """Warn of rows of the second table that nothing matches, since the first may then lack part of the sample."""
        is_used = pl.int_range(second_keys.height, eager=True).is_in(matching_rows.cast(pl.Int64).implode())
        unused_rows = (~is_used).arg_true()
        if len(unused_rows):
            message = Message(
                "{first} has no match for {rows} of {second}, left out: {keys}. "
                "If that is as it should be, give {option}.",
                first=self._first.name,
                rows=counted(len(unused_rows), "row"),
                second=self._second.name,
                keys=_list_keys(second_keys, unused_rows),
                option=reading_option("unmatched", "drop"),
            )
            warn(message)


def _check_key_columns(first: FileSet, second: FileSet, key: Mapping[str, str]) -> None:
    for first_name, second_name in key.items():
        if first_name not in first.columns:
            raise _unknown_key_error(first, first_name)
        if second_name not in second.columns:
            remedy: Text = ""
            if second_name == first_name:
                option = reading_option("key", {first_name: "NAME"})
                remedy = Message(" If its name differs there, give {option}.", option=option)
            raise _unknown_key_error(second, second_name, remedy)
    check_in_every_file(list(key), first.lacking)
    check_in_every_file(list(key.values()), second.lacking)


def _unknown_key_error(table: FileSet, name: str, remedy: Text = "") -> HalfsampleError:
    message = Message(
        "{key}: {file} has no column {name!r}. {hint}{remedy}",
        file=table.name,
        name=name,
        hint=suggestion(name, table.columns),
        remedy=remedy,
    )
    return HalfsampleError(message)


def _list_keys(keys: pl.DataFrame, rows: pl.Series) -> str:
    """The keys of the first few of these rows, as in "stratum=1, psu=2; stratum=1, psu=3"."""

    def describe(row: int) -> str:
        return ", ".join(f"{column.name}={column[row]!r}" for column in keys)

    return listing(map(describe, rows), len(rows), most=_MOST_LISTED_KEYS)


def _to_common_type(first_key: pl.Series, second_key: pl.Series) -> list[pl.Series]:
    """A key column of each table, in one type.

    If one holds numbers and the other text, they are compared as numbers, so that 7 matches "007". They are compared as
    text instead if that would lose a value or merge two, as with "7" and "007" in one column.
    """
    keys = [as_integers(key.fill_nan(None) if key.dtype.is_float() else key) for key in (first_key, second_key)]
    if any(key.dtype.is_nested() for key in keys):
        raise HalfsampleError(
            Message("{key}: rows cannot be matched by {name!r}, which holds lists or records.", name=first_key.name)
        )
    # Two Categorical columns may number their categories differently, so they are compared as text.
    if keys[0].dtype == keys[1].dtype and keys[0].dtype != pl.Categorical:
        return keys
    texts = [key.cast(pl.String) for key in keys]
    if any(key.dtype.is_numeric() for key in keys):
        for dtype in (pl.Int64, pl.Float64):
            numbers = [text.cast(dtype, strict=False) for text in texts]
            if all(map(_is_lossless, texts, numbers)):
                return numbers
    return texts


def _is_lossless(text: pl.Series, numbers: pl.Series) -> bool:
    """Whether every key became a number, different keys stayed different, and none is too long for a float."""
    if numbers.null_count() != text.null_count() or numbers.n_unique() != text.n_unique():
        return False
    return numbers.dtype.is_integer() or not (numbers.abs() > GREATEST_EXACT_INTEGER).any()
