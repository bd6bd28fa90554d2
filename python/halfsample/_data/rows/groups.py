"""Rows grouped by their labels, as codes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError, counted, listing
from halfsample._base.types import NO_CODE, Codes, Indices, Mask, Variables
from halfsample._data.rows.columns import KERNEL_TYPES, select_all
from halfsample._data.rows.frame import Frame
from halfsample._data.rows.sources import CHANGED
from halfsample._data.rows.streaming import per_row, reduce_batches, rowwise, stream_of, sum_batches


def as_labels(column: pl.Series) -> pl.Series:
    """The column with one way to be missing."""
    return column.fill_nan(None) if column.dtype.is_float() else column


def _sortable(column: pl.Series) -> pl.Series:
    """Numbers or text that sort as the labels do."""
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
        raise HalfsampleError(f"Rows cannot be grouped by {column.name!r}, which has the type {column.dtype}.")
    return column.rank("dense")


@dataclass(frozen=True)
class Groups:
    """Rows grouped by their labels, and numbered in the labels' order with null last."""

    keys: Sequence[pl.Series]
    codes: Codes
    # For each group, a place in `keys` that has its labels. In memory that is one of its rows.
    example_rows: Codes

    @classmethod
    def unlabelled(cls, codes: Codes, count: int) -> "Groups":
        return cls((), codes, np.zeros(count, np.uint32))

    def __len__(self) -> int:
        return len(self.example_rows)

    def labels(self) -> list[pl.Series]:
        return [key.gather(self.example_rows) for key in self.keys]

    def name(self, group: int) -> str:
        return row_name(self.keys, int(self.example_rows[group])) or "the whole sample"

    def names(self, groups: Indices) -> str:
        return listing(map(self.name, groups), len(groups))


def row_name(keys: Sequence[pl.Series], row: int) -> str:
    return ", ".join(f"{key.name}={label_text(key[row])}" for key in keys)


def label_text(label: object) -> str:
    return "null" if label is None else repr(label) if isinstance(label, str) else str(label)


def group(keys: Sequence[pl.Series], rows: int, keep: Mask | None = None) -> Groups:
    """Without keys there is one group, of `rows` rows. Rows that `keep` leaves out get the code NONE."""
    if not keys:
        every: Mask = per_row(np.full, rows, True) if keep is None else keep
        return Groups.unlabelled(every.astype(np.uint32) - np.uint32(1), 1)
    keys = [as_labels(key) for key in keys]
    if stream_of(keys) is None:
        return Groups(keys, *_core.encode([_sortable(key) for key in keys], keep))
    labels = reduce_batches(_merged, _distinct, keys, keep)
    return Groups(labels, _looked_up(labels, keys, keep), np.arange(len(labels[0]), dtype=np.uint32))


def _distinct(keys: list[pl.Series], keep: Mask | None = None) -> list[pl.Series]:
    return group(keys, 0, keep).labels()


def _stacked(first: list[pl.Series], second: list[pl.Series]) -> list[pl.Series]:
    return [pl.concat(pair) for pair in zip(first, second, strict=True)]


def _merged(first: list[pl.Series], second: list[pl.Series]) -> list[pl.Series]:
    return _distinct(_stacked(first, second))


@rowwise
def _looked_up(labels: list[pl.Series], keys: list[pl.Series], keep: Mask | None) -> Codes:
    """The codes of a batch's rows among the sorted labels of all rows."""
    own = group(keys, 0, keep)
    both = group(_stacked(labels, own.labels()), 0)
    if len(both) != len(labels[0]):
        raise HalfsampleError(CHANGED)
    return recoded(own.codes, both.codes[len(both) :])


@rowwise
def recoded(codes: Codes, new: Codes | Indices) -> Codes:
    """Each row's code in `new`, by its old one. NONE stays."""
    if np.array_equal(new, np.arange(len(new))):
        return codes
    return np.append(new, NO_CODE).astype(np.uint32).take(codes, mode="clip")


@rowwise
def crossed(outer: Codes, inner: Codes, count: int) -> Codes:
    """A code for each pair, whether it occurs or not. `count` is the number of inner codes."""
    return np.where((outer == NO_CODE) | (inner == NO_CODE), NO_CODE, outer * np.uint32(count) + inner)


def complete_labels(frame: Frame, variables: Variables | None, role: str, among: Mask | None = None) -> list[pl.Series]:
    """Key columns in which every row has a label."""
    keys = [as_labels(key) for key in select_all(frame, variables, role)]
    check_complete(keys, role, among)
    return keys


def check_complete(columns: Iterable[pl.Series], role: str, among: Mask | None) -> None:
    """`among` are the rows that have a weight, where only they matter."""
    labels = [as_labels(column) for column in columns]
    for column, missing in zip(labels, sum_batches(_nulls, labels, among) if labels else [], strict=True):
        if missing:
            weighted = "" if among is None else " with a weight"
            raise HalfsampleError(f"{role} {column.name!r} is missing in {counted(missing, 'row')}{weighted}.")


def _nulls(columns: list[pl.Series], among: Mask | None) -> list[int]:
    return [(one.filter(among) if among is not None and one.has_nulls() else one).null_count() for one in columns]
