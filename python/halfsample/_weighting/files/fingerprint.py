"""The fingerprint of a partitioned run, by which a repeated run knows that the parts in a folder are its own.

It is stored in the files. Any change in what is hashed, or in its order, would stop earlier runs from being resumed.
"""

import hashlib
import operator
from typing import Any

import numpy as np
import polars as pl

from halfsample._data.batches.streaming import reduce_batches
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.step import FactorStep
from halfsample._inference.variance.method import VarianceMethod
from halfsample._weighting.files.metadata import Metadata
from halfsample._weighting.files.table import WeightTable


def run_fingerprint(
    table: WeightTable, metadata: Metadata, sample: Sample, method: VarianceMethod, part_sizes: list[int]
) -> str:
    """A SHA-256 digest of everything that the parts depend on, except the version of the package.

    The seed goes into it, but so does the PSU of every row. So a reader of the published files cannot find the seed by
    trying one after another.
    """
    patterns = []
    solved_models = []
    for solved in sample.steps:
        if isinstance(solved.step, FactorStep):
            patterns.append(solved.step.model.patterns)
            solved_models.append((solved.step.model.compressed, solved.solution.multipliers))
    units = [draw.units.codes for draw in sample.structure.draws] if sample.structure else []

    row_values = [table.kept_columns, table.rows_to_write, sample.design_weight, sample.replicates, units, *patterns]
    batch_digests = reduce_batches(operator.add, _digest_in_list, row_values)
    return _digest(
        [
            batch_digests,
            part_sizes,
            metadata | {"package_version": ""},
            table.replicate_order,
            str(table.dtype),
            method.scheme_arguments(),
            solved_models,
        ]
    )


def _digest_in_list(value: Any) -> list[str]:
    """The digest of one batch, in a list so that adding the batches strings their digests together."""
    return [_digest(value)]


def _digest(value: Any) -> str:
    if isinstance(value, list | tuple):
        content = " ".join(map(_digest, value)).encode()
    elif isinstance(value, pl.Series):
        # The codes behind a Categorical differ from one process to another, so its labels are hashed.
        column = value.cast(pl.String) if value.dtype == pl.Categorical else value
        content = f"{value.name} {value.dtype}".encode() + column.hash().to_numpy().tobytes()
    elif isinstance(value, np.ndarray):
        content = value.tobytes()
    else:
        content = repr(value).encode()
    return hashlib.sha256(content).hexdigest()
