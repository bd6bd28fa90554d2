"""Writing a design's weights to a file, with the metadata that is needed to use them."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice, check_flag
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.messages import Message
from halfsample._base.progress import Progress
from halfsample._base.saving import as_path, as_text_in_spreadsheets, replacing
from halfsample._base.types import Indices, Variables
from halfsample._data.batches.streaming import load_all, rowwise, sum_batches
from halfsample._data.rows.columns import select_all
from halfsample._data.rows.frame import categories_of
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import VarianceMethod
from halfsample._weighting.files.categories import category_metadata
from halfsample._weighting.files.metadata import PARQUET_KEY, Metadata, beside, design_metadata
from halfsample._weighting.files.parquet import write_parquet
from halfsample._weighting.files.parts import write_parts
from halfsample._weighting.files.stata import stata_type, write_stata
from halfsample._weighting.files.table import WeightTable, weight_names

Dtype = Literal["float64", "float32"]

SUFFIXES = (".parquet", ".csv", ".dta")


def output_path(target: object, partitioned: bool) -> Path:
    """The path to write to, which must have a known suffix if it is a file, and none of those if it is a folder."""
    check_flag("partitioned", partitioned)
    path = as_path(target, None if partitioned else SUFFIXES)
    if partitioned and path.suffix.lower() in SUFFIXES:
        raise HalfsampleError(
            Message(
                "With {partitioned=True}, {path} is a folder of Parquet files. Name it without a suffix.", path=path
            )
        )
    return path


def write_weights(
    sample: Sample,
    method: VarianceMethod,
    target: str | os.PathLike[str],
    keep: Variables | None,
    dtype: Dtype,
    shuffle: bool,
    seed: int | None,
    drop_zero: bool,
    partitioned: bool,
) -> None:
    """Do the work of `Design.write_weights`, which describes the arguments."""
    path = output_path(target, partitioned)
    suffix = path.suffix.lower()
    check_choice("dtype", dtype, Dtype)
    check_flag("drop_zero", drop_zero)
    if sample.subset is not None:
        raise HalfsampleError(Message("A file of weights is that of the whole sample, so write it before {subset()}."))
    order = _replicate_order(method, shuffle, seed)
    kept = _kept_columns(sample, keep, weight_names(len(order)))
    rows_to_write = sample.rows_with_weight() if drop_zero else None

    metadata = design_metadata(sample, method, order)
    metadata["rows"] = sample.frame.height if rows_to_write is None else int(rows_to_write.sum())
    # Where the format loses a column's type, the metadata tells the reader how to restore it.
    metadata |= category_metadata(kept, categories_of(sample.frame), keeps_enums=suffix not in (".csv", ".dta"))
    if suffix == ".csv":
        text_types = (pl.String, pl.Categorical, pl.Enum)
        metadata["text_columns"] = [column.name for column in kept if column.dtype in text_types]
        kept, metadata["escaped_columns"] = _escape_formulas(kept)
    elif suffix == ".dta":
        metadata["boolean_columns"] = [column.name for column in kept if column.dtype == pl.Boolean]

    weight_dtype = pl.Float64() if dtype == "float64" else pl.Float32()
    table = WeightTable(sample, method, order, kept, weight_dtype, rows_to_write)
    if partitioned:
        write_parts(path, table, metadata, sample, method)
    elif suffix == ".parquet":
        _write_parquet_file(path, table, metadata)
    else:
        _write_csv_or_stata(path, table, metadata)


def _write_parquet_file(path: Path, table: WeightTable, metadata: Metadata) -> None:
    with Progress("Writing weights") as progress, replacing(path) as (temporary,):
        blocks = table.blocks(progress)
        write_parquet(temporary, table.schema, blocks, table.block_rows, {PARQUET_KEY: json.dumps(metadata)})


def _write_csv_or_stata(path: Path, table: WeightTable, metadata: Metadata) -> None:
    """Write the table, and beside it the metadata with a checksum of the weights."""
    block_checksums: list[float] = []

    def blocks(progress: Progress) -> Iterator[pl.DataFrame]:
        for block in table.blocks(progress):
            weights = block.get_columns()[len(table.kept_columns) :]
            block_checksums.append(checksum(weights))
            yield block

    with (
        Progress("Writing weights") as progress,
        replacing(path, beside(path)) as (temporary, temporary_json),
        temporary.open("wb") as file,
    ):
        if path.suffix.lower() == ".csv":
            for number, block in enumerate(blocks(progress)):
                block.write_csv(file, include_header=number == 0)
        else:
            # A kept column's Stata type depends on all its values, but a weight's only on its dtype.
            empty_weights = [pl.Series(name, dtype=table.dtype) for name in table.weight_names]
            types = {column.name: stata_type(load_all(column)) for column in (*table.kept_columns, *empty_weights)}
            write_stata(file, types, metadata["rows"], blocks(progress))
        temporary_json.write_text(json.dumps(metadata | {"checksum": sum(block_checksums)}, indent=1) + "\n")


def checksum(weights: list[pl.Series]) -> float:
    """The sum of the squares of all the weights, which ties a file to the metadata beside it.

    A plain sum would not do: calibrated weights add up to the same population size whatever the seed.
    """
    return float(sum(np.square(column.cast(pl.Float64).to_numpy()).sum() for column in weights))


def _replicate_order(method: VarianceMethod, shuffle: bool, seed: int | None) -> Indices:
    check_flag("shuffle", shuffle)
    if shuffle:
        return method.shuffled_order(seed)
    if seed is not None:
        raise HalfsampleError(Message("{seed=} sets the order of the replicates, so it goes with {shuffle=True}."))
    return np.arange(method.replicate_count)


def _kept_columns(sample: Sample, keep: Variables | None, names_of_weights: list[str]) -> list[pl.Series]:
    columns = select_all(sample.frame, keep, "keep")
    taken_names = set(names_of_weights)
    for column in columns:
        if column.name in taken_names:
            raise HalfsampleError(
                Message(
                    "{keep}: the file has its own {name!r}. Rename it with pl.col(...).alias(...).", name=column.name
                )
            )
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
            raise HalfsampleError(
                Message(
                    "{keep}: cannot write {name!r}, which has the type {dtype}.", name=column.name, dtype=column.dtype
                )
            )
    return columns


def _escape_formulas(columns: list[pl.Series]) -> tuple[list[pl.Series], list[str]]:
    """The columns with an apostrophe before text that a spreadsheet would run, and the names of those that changed."""
    escaped = [_escape_column(column) for column in columns]
    for original, escaped_column in zip(columns, escaped, strict=True):
        if escaped_column.name != original.name:
            raise HalfsampleError(
                Message(
                    "{keep}: a spreadsheet would run the name {name!r} as a formula. Rename it.", name=original.name
                )
            )
    changed_batches = sum_batches(_count_as_changed, escaped, columns) if columns else []
    changed_names = [column.name for column, count in zip(columns, changed_batches, strict=True) if count]
    if changed_names:
        warn(
            Message(
                "Labels of {names} that a spreadsheet would run as formulas get an apostrophe in the CSV file. "
                "{read_design()} takes it off; other programs do not.",
                names=", ".join(map(repr, changed_names)),
            )
        )
    return escaped, changed_names


@rowwise
def _escape_column(column: pl.Series) -> pl.Series:
    return as_text_in_spreadsheets(column.to_frame()).to_series()


def _count_as_changed(escaped: list[pl.Series], originals: list[pl.Series]) -> list[int]:
    """For each column, 1 if escaping changed it in this batch of rows, and 0 if not."""
    return [int(not new.equals(old.cast(new.dtype))) for new, old in zip(escaped, originals, strict=True)]
