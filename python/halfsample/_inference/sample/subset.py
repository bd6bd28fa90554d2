"""The rows that conditions keep, and what a printed result says of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from halfsample._base.types import Mask
from halfsample._data.batches.side_sum import SideSum
from halfsample._data.batches.streaming import per_row, sum_on_the_side, total_of


class RowCounts(NamedTuple):
    # The rows that the condition was put to: the respondents that met the conditions before it.
    tested: int
    kept: int
    null: int


@dataclass(frozen=True)
class AppliedCondition:
    """A condition of `subset` or `where`, in one imputation."""

    role: str
    # The condition as the user knows it.
    name: str
    counts: SideSum


@dataclass(frozen=True)
class Subset:
    """The rows that meet some conditions, which were applied in turn."""

    rows: Mask
    conditions: tuple[AppliedCondition, ...]


class ConditionLine(NamedTuple):
    """What a result says of one condition. It is plain text, so it keeps no rows."""

    role: str
    text: str

    def __str__(self) -> str:
        return f"{self.role.capitalize()} {self.text}."


def apply_condition(is_met: pl.Series, among: Mask | None, role: str, name: str) -> tuple[Mask, AppliedCondition]:
    """The rows of `among` in which a condition is true, and the record of what it kept and dropped."""
    kept = is_met.fill_null(False).to_numpy()
    if among is not None:
        kept = np.logical_and(among, kept)
    kept, counts = sum_on_the_side(per_row(_count_rows, is_met, among, kept), carrier=kept)
    return kept, AppliedCondition(role, name, counts)


def _count_rows(is_met: pl.Series, among: Mask | None, kept: Mask) -> tuple[int, int, int]:
    """The fields of `RowCounts`, for one batch."""
    tested = len(is_met) if among is None else np.count_nonzero(among)
    null = is_met.null_count()
    if null and among is not None:
        null = int(np.count_nonzero(is_met.is_null().to_numpy() & among))
    return int(tested), int(np.count_nonzero(kept)), null


def condition_lines(by_imputation: Iterable[Sequence[AppliedCondition]]) -> tuple[ConditionLine, ...]:
    """A line for each condition. A count that differs between the imputations is given as a range."""
    return tuple(_line(versions) for versions in zip(*by_imputation, strict=True))


def _line(versions: Sequence[AppliedCondition]) -> ConditionLine:
    counts = [RowCounts(*total_of(version.counts)) for version in versions]
    tested, kept, null = (_range_text(values) for values in zip(*counts, strict=True))
    rows = "row" if tested == "1" else "rows"
    text = f"{versions[0].name}: {kept} of {tested} {rows} kept, {null} dropped for nulls"
    if len(set(counts)) > 1:
        text += ", depending on the imputation"
    return ConditionLine(versions[0].role, text)


def _range_text(counts: Sequence[int]) -> str:
    least, most = min(counts), max(counts)
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"
