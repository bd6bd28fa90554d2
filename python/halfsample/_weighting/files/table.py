"""The weights of a design as a table, whole or a block of rows at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from halfsample._base.limits import check_weights
from halfsample._base.progress import Progress
from halfsample._base.types import Indices, Mask
from halfsample._data.rows.frame import row_numbers
from halfsample._data.rows.sources import StreamPart
from halfsample._data.rows.streaming import batches, load_all, stream_of
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import VarianceMethod

# The weights that are held at a time: 64 MiB of them.
_BLOCK = 2**23


def weight_names(replicates: int) -> list[str]:
    return ["weight", *(f"rep_{number}" for number in range(1, replicates + 1))]


class WeightTable:
    """Some columns of the data, the main weight, and the replicates in `order`, for the rows that are `written`."""

    def __init__(
        self,
        sample: Sample,
        method: VarianceMethod,
        order: Indices,
        kept: Sequence[pl.Series] = (),
        kind: pl.DataType | None = None,
        written: Mask | None = None,
    ) -> None:
        self.kept, self.order, self.kind, self.written = list(kept), order, kind or pl.Float64(), written
        self.main, self.positions, self.height = sample.weight, row_numbers(sample.frame), sample.frame.height
        self.replicates = method.replicate_weights(sample)
        self.names = weight_names(len(order))
        self.block_rows = max(1, _BLOCK // len(self.names))

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.kept} | dict.fromkeys(self.names, self.kind))

    def blocks(
        self, progress: Progress | None = None, parts: Sequence[StreamPart] | None = None, rows: range | None = None
    ) -> Iterator[pl.DataFrame]:
        """All rows in their order, or those of some `parts` of a stream, or some `rows` of data in memory."""
        for batch in batches(self, parts):
            own = range(len(batch.positions)) if rows is None else rows
            for start in range(0, len(own), self.block_rows):
                yield batch.block(own[start : start + self.block_rows], progress)
        self.check_order()

    def check_order(self) -> None:
        """Without kept columns, only its position ties a weight to its row."""
        if not self.kept and (stream := stream_of(self)):
            stream.check_order()

    def block(self, rows: range, progress: Progress | None) -> pl.DataFrame:
        some, done = slice(rows.start, rows.stop), self.positions[rows.start : rows.stop]
        weights = [self.main[some].alias(self.names[0])]
        report = progress and progress.part(slice(done.start, done.stop), self.height)
        if self.replicates is not None:
            matrix = self.replicates.matrix((rows.start, rows.stop), (0, len(self.order)), report)
            weights += [pl.Series(name, matrix[place]) for name, place in zip(self.names[1:], self.order, strict=True)]
        block = pl.DataFrame([*(column[some] for column in self.kept), *pl.DataFrame(weights).cast(self.kind)])
        return block if self.written is None else block.filter(self.written[some])


def weight_table(sample: Sample, method: VarianceMethod) -> pl.DataFrame:
    rows, count = sample.frame.height, method.replicate_count
    check_weights(rows, count)
    table = WeightTable(sample, method, np.arange(count))
    with Progress("Making weights") as progress:
        weights = load_all(table).block(range(rows), progress)
    table.check_order()
    return weights
