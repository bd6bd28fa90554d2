"""The weights of a design as a table, made at once or a block of rows at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from halfsample._base.limits import check_weights
from halfsample._base.progress import Progress
from halfsample._base.types import Indices, Mask
from halfsample._data.batches.sources import StreamPart
from halfsample._data.batches.streaming import batches, load_all, stream_of
from halfsample._data.rows.frame import row_numbers
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import VarianceMethod

# The number of weights in one block of rows: 64 MiB of them.
_WEIGHTS_PER_BLOCK = 2**23


def weight_names(replicates: int) -> list[str]:
    return ["weight", *(f"rep_{number}" for number in range(1, replicates + 1))]


class WeightTable:
    """A table of some columns of the data, the main weight and the replicate weights, whose rows are made on demand."""

    def __init__(
        self,
        sample: Sample,
        method: VarianceMethod,
        replicate_order: Indices,
        kept_columns: Sequence[pl.Series] = (),
        dtype: pl.DataType | None = None,
        rows_to_write: Mask | None = None,
    ) -> None:
        self.kept_columns = list(kept_columns)
        # For each column of replicate weights, which of the design's replicates it holds.
        self.replicate_order = replicate_order
        self.dtype = dtype or pl.Float64()
        # None stands for all rows.
        self.rows_to_write = rows_to_write
        self.main_weight = sample.weight
        self.replicates = method.replicate_weights(sample)
        self.weight_names = weight_names(len(replicate_order))
        # In a batch of streamed rows, `positions` are the numbers of its rows, while `height` is still that of all.
        self.positions = row_numbers(sample.frame)
        self.height = sample.frame.height
        self.block_rows = max(1, _WEIGHTS_PER_BLOCK // len(self.weight_names))

    @property
    def schema(self) -> pl.Schema:
        kept_dtypes = {column.name: column.dtype for column in self.kept_columns}
        return pl.Schema(kept_dtypes | dict.fromkeys(self.weight_names, self.dtype))

    def blocks(
        self, progress: Progress | None = None, parts: Sequence[StreamPart] | None = None, rows: range | None = None
    ) -> Iterator[pl.DataFrame]:
        """The table in consecutive blocks: all of it, or some `parts` of a stream, or some `rows` of data in memory."""
        for batch in batches(self, parts):
            batch_rows = range(len(batch.positions)) if rows is None else rows
            for start in range(0, len(batch_rows), self.block_rows):
                yield batch.block(batch_rows[start : start + self.block_rows], progress)
        self.check_order()

    def check_order(self) -> None:
        """Refuse a query whose rows change their order, unless a kept column can tie each weight to its row."""
        stream = None if self.kept_columns else stream_of(self)
        if stream:
            stream.check_order()

    def block(self, rows: range, progress: Progress | None) -> pl.DataFrame:
        """Some consecutive rows of a table that is in memory, or of one batch."""
        span = slice(rows.start, rows.stop)
        positions = self.positions[span]
        block_progress = progress and progress.part(slice(positions.start, positions.stop), self.height)
        main_name, *replicate_names = self.weight_names
        weights = [self.main_weight[span].alias(main_name)]
        if self.replicates is not None:
            matrix = self.replicates.matrix((rows.start, rows.stop), (0, len(replicate_names)), block_progress)
            for name, replicate in zip(replicate_names, self.replicate_order, strict=True):
                weights.append(pl.Series(name, matrix[replicate]))
        kept = [column[span] for column in self.kept_columns]
        block = pl.DataFrame([*kept, *pl.DataFrame(weights).cast(self.dtype)])
        return block if self.rows_to_write is None else block.filter(self.rows_to_write[span])


def weight_table(sample: Sample, method: VarianceMethod) -> pl.DataFrame:
    """The main weight and all the replicate weights, in memory."""
    height = sample.frame.height
    check_weights(height, method.replicate_count)
    table = WeightTable(sample, method, np.arange(method.replicate_count))
    with Progress("Making weights") as progress:
        weights = load_all(table).block(range(height), progress)
    table.check_order()
    return weights
