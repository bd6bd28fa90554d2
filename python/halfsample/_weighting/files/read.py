"""A sample and its replicates from a file that `write_weights` wrote."""

import math
import os
from dataclasses import replace

import polars as pl

from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.saving import as_path, as_written
from halfsample._data.read import read_labels
from halfsample._data.rows.cluster import Client
from halfsample._data.rows.columns import count_invalid, numbers, select
from halfsample._data.rows.frame import load_if_small, open_frame, parquet_frame, prefetch
from halfsample._inference.sample.sample import Sample, checked_df
from halfsample._inference.variance.replication import Replication
from halfsample._inference.variance.supplied import replicate_columns
from halfsample._weighting.files import metadata
from halfsample._weighting.files.parts import checked_parts
from halfsample._weighting.files.table import weight_names
from halfsample._weighting.files.write import SUFFIXES, checksum

_KINDS = ("text", "escaped", "boolean")


def read_weights(source: str | os.PathLike[str], df: float | None, client: Client | None) -> tuple[Sample, Replication]:
    path = as_path(source, None)
    if not (path.is_dir() or as_path(source, SUFFIXES).is_file()):
        raise HalfsampleError(f"There is no file {str(path)!r}.")
    about = metadata.load(path)
    try:
        method, rows, expected = metadata.replication(about), int(about["rows"]), float(about.get("checksum", "nan"))
        history = tuple(step | {"description": str(step["description"])} for step in about["steps"])
        texts, escaped, booleans = (list(map(str, about.get(f"{kind}_columns", []))) for kind in _KINDS)
        if not set(escaped) <= set(texts):
            raise ValueError("an escaped column is not among those of text")
    except (KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise HalfsampleError(f"The metadata of {path} is damaged: {cause}") from error
    main, *names = weight_names(method.replicate_count)
    if path.is_dir() or path.suffix.lower() == ".parquet" or client is not None:
        data = parquet_frame(checked_parts(path, about), client) if path.is_dir() else open_frame(path, client)
        frame = load_if_small(data, method.replicate_count)
        prefetch(frame, [main, *names])
    else:
        frame = read_labels(path, texts, main)
        frame = frame.with_columns(as_written(select(frame, name, str(path))) for name in escaped)
        frame = frame.with_columns(numbers(select(frame, name, str(path)), str(path)) != 0 for name in booleans)
    # Linear calibration can leave a final weight negative.
    weight = numbers(select(frame, main, str(path)), "The weight").cast(pl.Float64)
    if missing := count_invalid([weight])[0][0]:
        raise HalfsampleError(f"The weight {main!r} is missing in {counted(missing, 'row')}.")
    sample = Sample(frame, weight, None, checked_df(df), history=history)
    replicates = replicate_columns(sample, names, missing_as_zero=False)
    extra = weight_names(method.replicate_count + 1)[-1] in frame.columns
    if (
        frame.height != rows
        or extra
        or (expected > 0 and abs(checksum([weight, *replicates]) - expected) > 1e-7 * expected)
        or math.isinf(weight.sum())
    ):
        raise HalfsampleError(
            f"{path} is not the file that its metadata describes, which has {rows:,} rows and "
            f"{method.replicate_count:,} replicates. It was cut short, changed or replaced. "
            "If that was meant, use Design.from_replicates()."
        )
    sample = replace(sample, replicates=tuple(replicates))
    return replace(sample, present=None if (live := sample.rows_with_weight()).sum() == rows else live), method
