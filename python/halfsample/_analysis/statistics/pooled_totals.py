"""The caution for a total that rests on only some of the samples that were pooled.

Pooling scales each sample's weights down, so the total of one of nine cycles is a ninth of that cycle's population.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from halfsample._base.types import NO_CODE, Codes, Indices, Mask
from halfsample._data.batches.streaming import per_row, sum_batches
from halfsample._data.rows.columns import select
from halfsample._data.rows.groups import Groups, group
from halfsample._inference.sample.sample import Sample

# A small domain may have no rows in a sample by chance, and its total is then right. This is the chance, over all the
# totals of a result, below which the absence is put down to the question that was asked.
_TOO_UNLIKELY = 1e-3


def partial_total_cautions(sample: Sample, columns: Sequence[pl.Series], domains: Groups) -> dict[str, Mask]:
    """For the totals of some columns in every domain, listed domain by domain."""
    if sample.pooled is None or not len(domains):
        return {}
    labels = select(sample.frame, sample.pooled.labels, "The pooled samples")
    samples = group([labels], 0, per_row(_has_label, labels))
    sizes, counts = sum_batches(_count_rows, samples.codes, len(samples), domains.codes, len(domains), list(columns))

    rows_in_total = counts.sum(axis=1)
    rows_in_its_samples = (counts > 0) @ sizes
    lacks_a_sample = (rows_in_total > 0) & (rows_in_its_samples < sizes.sum())
    chance = (rows_in_its_samples / sizes.sum()) ** rows_in_total * len(counts)
    fills_its_samples = rows_in_total == rows_in_its_samples
    caution = (
        f"The total has rows from only some of {sample.pooled.name}, whose weights were scaled down to pool them all, "
        "so it is too small for those that it covers. Keep their weights separate, or pool only those"
    )
    return {caution: lacks_a_sample & ((chance < _TOO_UNLIKELY) | fills_its_samples)}


def _has_label(labels: pl.Series) -> Mask:
    return labels.is_not_null().to_numpy()


def _count_rows(
    samples: Codes, sample_count: int, domains: Codes, domain_count: int, columns: Sequence[pl.Series]
) -> tuple[Indices, Indices]:
    """The rows of each sample, and those that add to each total, as totals × samples."""
    in_sample = samples != NO_CODE
    counts = []
    for column in columns:
        adds = in_sample & (domains != NO_CODE) & (np.nan_to_num(column.cast(pl.Float64).to_numpy()) != 0)
        cells = domains[adds].astype(np.intp) * sample_count + samples[adds]
        counts.append(np.bincount(cells, minlength=domain_count * sample_count).reshape(domain_count, sample_count))
    sizes = np.bincount(samples[in_sample], minlength=sample_count)
    return sizes, np.stack(counts, axis=1).reshape(-1, sample_count)
