"""Whether a query, which is run again in each pass, gives the same rows each time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError

_REORDERED = (
    "The LazyFrame gives its rows in another order each time. Set maintain_order in its joins and groups, "
    "or write it to Parquet first."
)


def check_steady(before: Sequence[pl.Series], now: Sequence[pl.Series]) -> None:
    if not all(map(pl.Series.equals, before, now)):
        raise HalfsampleError(_REORDERED)


@dataclass(frozen=True)
class Digest:
    """Sums over a column, which do not depend on how it is cut into batches."""

    values: int = 0
    order: int = 0
    # The sum of the sizes of floats. Those that a query adds up may be rounded differently in each run.
    size: float = 0

    def extended(self, column: pl.Series, rows: range) -> Self:
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Null):
            return self
        hashes = (column.cast(pl.String) if column.dtype == pl.Categorical else column).hash().to_numpy()
        order = hashes @ np.arange(rows.start, rows.stop, dtype=np.uint64)
        size = column.filter(column.is_finite()).cast(pl.Float64).abs().sum() if column.dtype.is_float() else 0
        return type(self)(
            (self.values + int(hashes.sum())) % 2**64, (self.order + int(order)) % 2**64, self.size + float(size)
        )

    def has_values_of(self, other: Self) -> bool:
        return self.values == other.values or (self.size > 0 and math.isclose(self.size, other.size, rel_tol=1e-9))


@dataclass
class Runs:
    """What the runs of a query have given so far."""

    first: dict[str, Digest] = field(default_factory=dict)
    reordered: bool = False

    def add(self, digests: dict[str, Digest]) -> None:
        for name, digest in digests.items():
            first = self.first.setdefault(name, digest)
            if not digest.has_values_of(first):
                raise HalfsampleError(
                    f"The LazyFrame gives other values of {name!r} each time, as unique(), first() or sample() can, "
                    "or its source has changed. Collect it, or write it to Parquet first."
                )
            self.reordered |= digest.order != first.order

    def check_order(self) -> None:
        if self.reordered:
            raise HalfsampleError(_REORDERED)
