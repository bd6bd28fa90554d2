"""Checks that a query gives the same rows each time that it is run.

A streamed LazyFrame is run again in every pass. polars does not promise the same order of rows after a join or a
group-by, nor the same rows after `unique()` or `sample()`, and passes that disagree would give wrong numbers silently.
Other values are always an error. Another order is one only where rows of different passes are matched by position.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError

# Two runs whose sums of floats differ by less than this share differ only in rounding.
_ROUNDING_TOLERANCE = 1e-9
# Sums of hashes wrap round, as numpy's 64-bit integers do within a batch.
_HASH_MODULUS = 2**64

_REORDERED = (
    "The LazyFrame gives its rows in another order each time. Set maintain_order in its joins and groups, "
    "or write it to Parquet first."
)


def check_steady(before: Sequence[pl.Series], now: Sequence[pl.Series]) -> None:
    """Refuse a query that has not given the same columns, row for row, in two runs."""
    if not all(map(pl.Series.equals, before, now)):
        raise HalfsampleError(_REORDERED)


@dataclass(frozen=True)
class Checksums:
    """Sums over a column that tell whether two runs agree. They do not depend on how it is cut into batches."""

    # The sum of the values' hashes, which is the same in any order of the rows.
    of_values: int = 0
    # The sum of each hash times its row's number, which changes with the order.
    of_order: int = 0
    # The sum of the absolute values, for a column of floats. Floats that the query has added up may be rounded
    # differently in each run, which changes their hashes and hardly changes this.
    absolute_sum: float = 0

    def with_batch(self, column: pl.Series, rows: range) -> Self:
        """The sums with one more batch of the column, whose rows have the numbers `rows`."""
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Null):
            return self
        if column.dtype == pl.Categorical:
            # A category's code may differ between runs, so its text is hashed.
            column = column.cast(pl.String)
        hashes = column.hash().to_numpy()
        of_order = hashes @ np.arange(rows.start, rows.stop, dtype=np.uint64)
        absolute_sum = column.filter(column.is_finite()).cast(pl.Float64).abs().sum() if column.dtype.is_float() else 0
        return type(self)(
            of_values=(self.of_values + int(hashes.sum())) % _HASH_MODULUS,
            of_order=(self.of_order + int(of_order)) % _HASH_MODULUS,
            absolute_sum=self.absolute_sum + float(absolute_sum),
        )

    def has_same_values(self, other: Self) -> bool:
        if self.of_values == other.of_values:
            return True
        return self.absolute_sum > 0 and math.isclose(
            self.absolute_sum, other.absolute_sum, rel_tol=_ROUNDING_TOLERANCE
        )


@dataclass
class QueryHistory:
    """The checksums of each column when a query first gave it, and whether a later run had another order."""

    first_checksums: dict[str, Checksums] = field(default_factory=dict)
    reordered: bool = False

    def record_run(self, checksums_by_column: dict[str, Checksums]) -> None:
        """Refuse a run with other values than before. Another order is only noted, for `check_order`."""
        for name, checksums in checksums_by_column.items():
            first = self.first_checksums.setdefault(name, checksums)
            if not checksums.has_same_values(first):
                raise HalfsampleError(
                    f"The LazyFrame gives other values of {name!r} each time, as unique(), first() or sample() can, "
                    "or its source has changed. Collect it, or write it to Parquet first."
                )
            if checksums.of_order != first.of_order:
                self.reordered = True

    def check_order(self) -> None:
        if self.reordered:
            raise HalfsampleError(_REORDERED)
