"""Writing a design's weights to a file, with what is needed to use them."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice, check_flag
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.progress import Progress
from halfsample._base.saving import as_path, as_text_in_spreadsheets, replacing
from halfsample._base.types import Indices, Variables
from halfsample._data.rows.columns import select_all
from halfsample._data.rows.streaming import load_all, rowwise, sum_batches
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import VarianceMethod
from halfsample._weighting.files import metadata, stata
from halfsample._weighting.files.metadata import Metadata
from halfsample._weighting.files.parquet import write_parquet
from halfsample._weighting.files.parts import write_parts
from halfsample._weighting.files.table import WeightTable, weight_names

Dtype = Literal["float64", "float32"]

SUFFIXES = (".parquet", ".csv", ".dta")


def output_path(target: object, partitioned: bool) -> Path:
    check_flag("partitioned", partitioned)
    path = as_path(target, None if partitioned else SUFFIXES)
    if partitioned and path.suffix.lower() in SUFFIXES:
        raise HalfsampleError(f"With partitioned=True, {path} is a folder of Parquet files. Name it without a suffix.")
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
    path = output_path(target, partitioned)
    check_choice("dtype", dtype, Dtype)
    check_flag("drop_zero", drop_zero)
    if sample.subset is not None:
        raise HalfsampleError("A file of weights is that of the whole sample, so write it before subset().")
    order, suffix = _order(method, shuffle, seed), path.suffix.lower()
    kept, written = _kept(sample, keep, weight_names(len(order))), sample.rows_with_weight() if drop_zero else None
    about = metadata.describe(sample, method, order)
    about["rows"] = sample.frame.height if written is None else int(written.sum())
    if suffix == ".csv":
        about["text_columns"] = [column.name for column in kept if column.dtype in (pl.String, pl.Categorical, pl.Enum)]
        kept, about["escaped_columns"] = _escaped(kept)
    elif suffix == ".dta":
        about["boolean_columns"] = [column.name for column in kept if column.dtype == pl.Boolean]
    table = WeightTable(sample, method, order, kept, pl.Float64() if dtype == "float64" else pl.Float32(), written)
    if partitioned:
        write_parts(path, table, about, sample, method)
        return
    with Progress("Writing weights") as progress:
        if suffix == ".parquet":
            with replacing(path) as (temporary,):
                blocks = table.blocks(progress)
                write_parquet(temporary, table.schema, blocks, table.block_rows, {metadata.KEY: json.dumps(about)})
        else:
            _write_with_json(path, table, about, progress)


def _write_with_json(path: Path, table: WeightTable, about: Metadata, progress: Progress) -> None:
    sums = list[float]()

    def blocks() -> Iterator[pl.DataFrame]:
        for block in table.blocks(progress):
            sums.append(checksum(block.get_columns()[len(table.kept) :]))
            yield block

    with replacing(path, metadata.beside(path)) as (temporary, side), temporary.open("wb") as file:
        if path.suffix.lower() == ".csv":
            for number, block in enumerate(blocks()):
                block.write_csv(file, include_header=number == 0)
        else:
            columns = [*table.kept, *(pl.Series(name, dtype=table.kind) for name in table.names)]
            stata.write_stata(
                file, {one.name: stata.kind_of(load_all(one)) for one in columns}, about["rows"], blocks()
            )
        side.write_text(json.dumps(about | {"checksum": sum(sums)}, indent=1) + "\n")


def checksum(weights: list[pl.Series]) -> float:
    """A figure that ties a file to the metadata beside it."""
    return float(sum(np.square(column.cast(pl.Float64).to_numpy()).sum() for column in weights))


def _order(method: VarianceMethod, shuffle: bool, seed: int | None) -> Indices:
    check_flag("shuffle", shuffle)
    if not shuffle:
        if seed is not None:
            raise HalfsampleError("seed= sets the order of the replicates, so it goes with shuffle=True.")
        return np.arange(method.replicate_count)
    return method.shuffled_order(seed)


def _kept(sample: Sample, keep: Variables | None, names: list[str]) -> list[pl.Series]:
    columns, taken = select_all(sample.frame, keep, "keep"), set(names)
    for column in columns:
        if column.name in taken:
            raise HalfsampleError(f"keep: the file has its own {column.name!r}. Rename it with pl.col(...).alias(...).")
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
            raise HalfsampleError(f"keep: cannot write {column.name!r}, which has the type {column.dtype}.")
    return columns


def _escaped(kept: list[pl.Series]) -> tuple[list[pl.Series], list[str]]:
    """The columns for a CSV file, and the names of those whose text had to change."""
    safe = [_as_text(column) for column in kept]
    for column, own in zip(safe, kept, strict=True):
        if column.name != own.name:
            raise HalfsampleError(f"keep: a spreadsheet would run the name {own.name!r} as a formula. Rename it.")
    differences = sum_batches(_differences, safe, kept) if kept else []
    if changed := [column.name for column, count in zip(kept, differences, strict=True) if count]:
        warn(
            f"Labels of {', '.join(map(repr, changed))} that a spreadsheet would run as formulas get an apostrophe in "
            "the CSV file. read_design() takes it off; other programs do not."
        )
    return safe, changed


@rowwise
def _as_text(column: pl.Series) -> pl.Series:
    return as_text_in_spreadsheets(column.to_frame()).to_series()


def _differences(safe: list[pl.Series], kept: list[pl.Series]) -> list[int]:
    return [int(not one.equals(own.cast(one.dtype))) for one, own in zip(safe, kept, strict=True)]
