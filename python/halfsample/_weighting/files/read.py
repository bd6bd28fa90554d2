"""A sample and its replicates from a file or folder that `write_weights` wrote."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.messages import Message
from halfsample._base.saving import as_path, as_written
from halfsample._data.batches.cluster import Client
from halfsample._data.read import read_labels
from halfsample._data.read.categories import Categories
from halfsample._data.rows.columns import count_invalid, numbers, select
from halfsample._data.rows.evaluation import prefetch
from halfsample._data.rows.frame import Frame, load_if_small, open_frame, parquet_frame, with_categories
from halfsample._inference.sample.sample import Sample, checked_df
from halfsample._inference.sample.step import StepRecord
from halfsample._inference.variance.replication import Replication
from halfsample._inference.variance.supplied import replicate_columns
from halfsample._weighting.files.categories import as_enum, recorded_categories, recorded_enums
from halfsample._weighting.files.metadata import Metadata, load_metadata, replication_from
from halfsample._weighting.files.parts import checked_parts
from halfsample._weighting.files.table import weight_names
from halfsample._weighting.files.write import SUFFIXES, checksum

# The relative difference in the checksum that is put down to rounding, as when float32 weights go through text.
_CHECKSUM_TOLERANCE = 1e-7


@dataclass(frozen=True)
class _ExpectedContents:
    """What the metadata says that the file holds."""

    method: Replication
    rows: int
    # NaN for Parquet, whose metadata cannot be parted from its weights.
    checksum: float
    steps: tuple[StepRecord, ...]
    # The kept columns that a CSV or Stata file cannot hold as they were: text that might be read as numbers, text that
    # was given apostrophes against spreadsheet formulas, and booleans.
    text_columns: list[str]
    escaped_columns: list[str]
    boolean_columns: list[str]
    # The kept columns whose categories have an order that the file itself does not hold.
    enum_columns: dict[str, pl.Enum]
    numeric_categories: Categories


def read_weights(source: str | os.PathLike[str], df: float | None, client: Client | None) -> tuple[Sample, Replication]:
    path = as_path(source, None)
    if not (path.is_dir() or as_path(source, SUFFIXES).is_file()):
        raise HalfsampleError(f"There is no file {str(path)!r}.")
    metadata = load_metadata(path)
    expected = _expected_contents(path, metadata)
    main_name, *replicate_names = weight_names(expected.method.replicate_count)

    if path.is_dir() or path.suffix.lower() == ".parquet" or client is not None:
        data = parquet_frame(checked_parts(path, metadata), client) if path.is_dir() else open_frame(path, client)
        frame = load_if_small(data, expected.method.replicate_count)
        prefetch(frame, [main_name, *replicate_names])
    else:
        frame = _read_csv_or_stata(path, expected, main_name)
    frame = with_categories(frame, expected.numeric_categories)

    sample = Sample(frame, _main_weight(frame, main_name, path), None, checked_df(df), history=expected.steps)
    replicates = replicate_columns(sample, replicate_names, missing_as_zero=False)
    sample = replace(sample, replicates=tuple(replicates))
    sample = sample.resting_on("its weight", [main_name]).resting_on("its replicate weights", replicate_names)
    _check_contents(path, sample, expected)

    # Rows with no weight in any column, such as non-respondents, stay out of the analysis as they did before writing.
    has_weight = sample.rows_with_weight()
    present = None if has_weight.sum() == expected.rows else has_weight
    return replace(sample, present=present), expected.method


def _expected_contents(path: Path, metadata: Metadata) -> _ExpectedContents:
    try:
        expected = _ExpectedContents(
            method=replication_from(metadata),
            rows=int(metadata["rows"]),
            checksum=float(metadata.get("checksum", "nan")),
            steps=tuple(step | {"description": str(step["description"])} for step in metadata["steps"]),
            text_columns=list(map(str, metadata.get("text_columns", []))),
            escaped_columns=list(map(str, metadata.get("escaped_columns", []))),
            boolean_columns=list(map(str, metadata.get("boolean_columns", []))),
            enum_columns=recorded_enums(metadata),
            numeric_categories=recorded_categories(metadata),
        )
        if not set(expected.escaped_columns) <= set(expected.text_columns):
            raise ValueError("an escaped column is not among those of text")
    except (KeyError, OverflowError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        # The cause is made plain text on purpose. Its "method" or "df" is a key in the file, and not an argument that a
        # command should show as a flag.
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise HalfsampleError(f"The metadata of {path} is damaged: {cause}") from error
    return expected


def _read_csv_or_stata(path: Path, expected: _ExpectedContents, main_name: str) -> Frame:
    """The file's columns, with the text, the Enums and the booleans as they were before writing."""
    role = str(path)
    frame = read_labels(path, expected.text_columns, main_name)
    frame = frame.with_columns(as_written(select(frame, name, role)) for name in expected.escaped_columns)
    frame = frame.with_columns(
        as_enum(select(frame, name, role), enum, role) for name, enum in expected.enum_columns.items()
    )
    return frame.with_columns(numbers(select(frame, name, role), role) != 0 for name in expected.boolean_columns)


def _main_weight(frame: Frame, name: str, path: Path) -> pl.Series:
    """The full sample's weight. Unlike a design weight it may be negative, as it can be after linear calibration."""
    weight = numbers(select(frame, name, str(path)), "The weight").cast(pl.Float64)
    missing, _, _ = count_invalid([weight])[0]
    if missing:
        raise HalfsampleError(f"The weight {name!r} is missing in {counted(missing, 'row')}.")
    return weight


def _check_contents(path: Path, sample: Sample, expected: _ExpectedContents) -> None:
    replicate_count = expected.method.replicate_count
    one_replicate_too_many = weight_names(replicate_count + 1)[-1]
    if (
        sample.frame.height != expected.rows
        or one_replicate_too_many in sample.frame.columns
        or _checksum_differs(sample, expected.checksum)
        or math.isinf(sample.design_weight.sum())
    ):
        raise HalfsampleError(
            Message(
                "{path} is not the file that its metadata describes, which has {rows:,} rows and {replicates:,} "
                "replicates. It was cut short, changed or replaced. If that was meant, use {Design.from_replicates()}.",
                path=path,
                rows=expected.rows,
                replicates=replicate_count,
            )
        )


def _checksum_differs(sample: Sample, expected: float) -> bool:
    if math.isnan(expected) or expected <= 0:
        return False
    return abs(checksum([sample.design_weight, *sample.replicates]) - expected) > _CHECKSUM_TOLERANCE * expected
