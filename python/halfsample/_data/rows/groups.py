"""Grouping rows by their labels, as for strata, PSUs, domains and weighting classes.

The columns that hold the labels are the keys. Each combination of labels that occurs is a group, and a row's code is
the number of its group. Groups are numbered from 0 in the order of their sorted labels, with null last, so the codes
do not depend on the order of the rows. A row that is in no group has the code `NO_CODE`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError, counted, listing
from halfsample._base.messages import Argument, Message
from halfsample._base.types import NO_CODE, Codes, Indices, Mask, Variables
from halfsample._data.batches.sources import CHANGED
from halfsample._data.batches.streaming import per_row, reduce_batches, rowwise, stream_of, sum_batches
from halfsample._data.read.categories import Categories
from halfsample._data.read.pandas_columns import check_converted
from halfsample._data.rows.columns import KERNEL_TYPES, select_all
from halfsample._data.rows.frame import Frame


def as_labels(column: pl.Series) -> pl.Series:
    """The column with NaN turned into null, so that missing labels make one group and not two."""
    return column.fill_nan(None) if column.dtype.is_float() else column


def _sort_key(column: pl.Series) -> pl.Series:
    """Numbers or text that sort as the labels do, in a type that the kernel can encode."""
    kind = column.dtype.base_type()
    if kind in KERNEL_TYPES or kind == pl.String:
        return column
    if kind == pl.Enum or column.dtype.is_temporal():
        return column.to_physical()
    if kind in (pl.Boolean, pl.Null):
        return column.cast(pl.UInt8)
    if kind == pl.Categorical:
        return column.cast(pl.String)
    if column.dtype.is_nested() or kind == pl.Object:
        check_converted(column)
        raise HalfsampleError(f"Rows cannot be grouped by {column.name!r}, which has the type {column.dtype}.")
    return column.rank("dense")


@dataclass(frozen=True)
class Groups:
    """The code of each row, and the labels of each group."""

    # In memory these are the key columns themselves. On streamed data they have just one row for each group.
    keys: Sequence[pl.Series]
    codes: Codes
    # For each group, a row of `keys` that has its labels.
    example_rows: Codes

    @classmethod
    def unlabelled(cls, codes: Codes, count: int) -> "Groups":
        return cls((), codes, np.zeros(count, np.uint32))

    def __len__(self) -> int:
        return len(self.example_rows)

    def labels(self) -> list[pl.Series]:
        """A column for each key, with a row for each group."""
        return [key.gather(self.example_rows) for key in self.keys]

    def name(self, group: int) -> str:
        """How a message names a group."""
        return row_name(self.keys, int(self.example_rows[group])) or "the whole sample"

    def names(self, groups: Indices) -> str:
        return listing(map(self.name, groups), len(groups))


def row_name(keys: Sequence[pl.Series], row: int) -> str:
    """A row's labels as a message shows them, such as `region='north', sex=2`."""
    # A key that is a comparison is put in brackets, as in (age > 40)=True.
    names = [key.name if set("<=>").isdisjoint(key.name) else f"({key.name})" for key in keys]
    return ", ".join(f"{name}={label_text(key[row])}" for name, key in zip(names, keys, strict=True))


def label_text(label: object) -> str:
    if label is None:
        return "null"
    return repr(label) if isinstance(label, str) else str(label)


def group(keys: Sequence[pl.Series], rows: int, keep: Mask | None = None) -> Groups:
    """Group the rows by some keys. The rows that `keep` leaves out are in no group.

    Without keys, all the rows make one group, and only then is `rows`, their number, used. On streamed data, one pass
    finds the labels that occur, and the codes are deferred.
    """
    if not keys:
        is_member: Mask = per_row(np.full, rows, True) if keep is None else keep
        # True becomes the code 0, and False wraps round to the greatest 32-bit number, which is NO_CODE.
        return Groups.unlabelled(is_member.astype(np.uint32) - np.uint32(1), 1)
    keys = [as_labels(key) for key in keys]
    if stream_of(keys) is None:
        codes, example_rows = _core.encode([_sort_key(key) for key in keys], keep)
        return Groups(keys, codes, example_rows)
    labels = reduce_batches(_union_of_labels, _distinct_labels, keys, keep)
    return Groups(labels, _look_up_codes(labels, keys, keep), np.arange(len(labels[0]), dtype=np.uint32))


def _distinct_labels(keys: list[pl.Series], keep: Mask | None = None) -> list[pl.Series]:
    return group(keys, 0, keep).labels()


def _stack_labels(first: list[pl.Series], second: list[pl.Series]) -> list[pl.Series]:
    return [pl.concat(pair) for pair in zip(first, second, strict=True)]


def _union_of_labels(first: list[pl.Series], second: list[pl.Series]) -> list[pl.Series]:
    return _distinct_labels(_stack_labels(first, second))


@rowwise
def _look_up_codes(all_labels: list[pl.Series], keys: list[pl.Series], keep: Mask | None) -> Codes:
    """The codes of a batch's rows, where `all_labels` are the sorted labels of the groups in the whole data.

    The batch is grouped by itself first. Its groups' labels are then put below `all_labels` and grouped with them,
    which gives each the code that it has in the whole data.
    """
    group_count = len(all_labels[0])
    batch_groups = group(keys, 0, keep)
    stacked_groups = group(_stack_labels(all_labels, batch_groups.labels()), 0)
    if len(stacked_groups) != group_count:
        # The batch has a label that the first pass did not see.
        raise HalfsampleError(CHANGED)
    return recoded(batch_groups.codes, stacked_groups.codes[group_count:])


def in_category_order(groups: Groups, categories: Categories) -> Groups:
    """The groups in the order of their keys' categories, where those are numbers that the user ordered otherwise."""
    reordered = {name: levels for name, levels in categories.items() if not levels.is_sorted()}
    if not any(key.name in reordered for key in groups.keys):
        return groups
    places = [_places_among(labels, reordered.get(labels.name)) for labels in groups.labels()]
    ordered = group(places, len(groups))
    return Groups(groups.keys, recoded(groups.codes, ordered.codes), groups.example_rows[ordered.example_rows])


def _places_among(labels: pl.Series, levels: pl.Series | None) -> pl.Series:
    """Each label's place among the levels. A computed column may have their column's name and other labels."""
    if levels is None or labels.dtype != levels.dtype or not labels.is_in(levels.implode()).all():
        return labels
    return labels.replace_strict(levels, range(len(levels)), return_dtype=pl.UInt32)


@rowwise
def recoded(codes: Codes, new: Codes | Indices) -> Codes:
    """`new[code]` for each row. A row that is in no group stays in none."""
    if np.array_equal(new, np.arange(len(new))):
        return codes
    # Clipping takes NO_CODE to the last element, which is NO_CODE again.
    return np.append(new, NO_CODE).astype(np.uint32).take(codes, mode="clip")


@rowwise
def crossed(outer: Codes, inner: Codes, count: int) -> Codes:
    """Each row's cell in the cross-classification of two groupings, of which the inner one has `count` groups.

    Every cell has a number, whether or not any row is in it.
    """
    return np.where((outer == NO_CODE) | (inner == NO_CODE), NO_CODE, outer * np.uint32(count) + inner)


def complete_labels(frame: Frame, variables: Variables | None, role: str, among: Mask | None = None) -> list[pl.Series]:
    """The key columns that the argument `role` names, after `check_complete`."""
    keys = [as_labels(key) for key in select_all(frame, variables, role)]
    check_complete(keys, role, among)
    return keys


def check_complete(columns: Iterable[pl.Series], role: str, among: Mask | None) -> None:
    """Refuse columns with missing labels. If `among` marks the rows that have a weight, only those are checked."""
    keys = [as_labels(column) for column in columns]
    if not keys:
        return
    for key, missing in zip(keys, sum_batches(_count_missing, keys, among), strict=True):
        if missing:
            raise HalfsampleError(
                Message(
                    "{role} {name!r} is missing in {rows}{qualifier}.",
                    role=Argument(role),
                    name=key.name,
                    rows=counted(missing, "row"),
                    qualifier="" if among is None else " with a weight",
                )
            )


def _count_missing(keys: list[pl.Series], among: Mask | None) -> list[int]:
    if among is None:
        return [key.null_count() for key in keys]
    return [key.filter(among).null_count() if key.has_nulls() else 0 for key in keys]
