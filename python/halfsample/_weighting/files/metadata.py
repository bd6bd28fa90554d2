"""What a file of weights records about itself. `docs/weight-files.md` defines the format.

A Parquet file holds the metadata itself, a CSV or Stata file has it in a JSON file beside it, and a folder of parts has
it in its manifest.
"""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import check_choice, check_version, real_number
from halfsample._base.errors import HalfsampleError, first_line
from halfsample._base.messages import Message
from halfsample._base.saving import MANIFEST, PLAN
from halfsample._base.types import Indices, Variant
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.df import design_df
from halfsample._inference.variance.method import SchemeFamily, VarianceMethod
from halfsample._inference.variance.replication import Replication

Metadata = dict[str, Any]

FORMAT_VERSION = 1
# The key of our entry in a Parquet file's key-value metadata.
PARQUET_KEY = "halfsample"


def beside(path: Path) -> Path:
    """The JSON file that holds the metadata of a CSV or Stata file."""
    return path.with_name(f"{path.name}.json")


def design_metadata(sample: Sample, method: VarianceMethod, order: Indices) -> Metadata:
    """The metadata for a design whose replicates are written in `order`.

    The seed is left out, because a reader could work out from it which rows share a PSU.
    """
    df = design_df(sample, method)
    return {
        "format_version": FORMAT_VERSION,
        "package_version": _core.VERSION,
        **method.file_record(order),
        "df": df if math.isfinite(df) else None,
        "steps": sample.records,
    }


def has_replicates(path: Path) -> bool:
    """Whether `write_weights` wrote replicates there. A folder of parts counts even if it is unfinished."""
    if path.is_dir():
        return (path / MANIFEST).exists() or (path / PLAN).exists()
    if not path.is_file():
        return False
    metadata = read_metadata(_metadata_path(path))
    return metadata is not None and metadata.get("method") != "taylor"


def _metadata_path(path: Path) -> Path:
    if path.is_dir():
        return path / MANIFEST
    return path if path.suffix.lower() == ".parquet" else beside(path)


def read_metadata(path: Path) -> Metadata | None:
    """The metadata in a Parquet file or a JSON file, or None if it has none of ours."""
    try:
        if path.suffix.lower() == ".parquet":
            text = pl.read_parquet_metadata(path).get(PARQUET_KEY)
        else:
            text = path.read_bytes().decode("utf-8-sig") if path.is_file() else None
        metadata = None if text is None else json.loads(text)
    except (OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise HalfsampleError(f"Cannot read {path}: {_why_unreadable(path, error)}.") from error
    return metadata if isinstance(metadata, dict) and "format_version" in metadata else None


def _why_unreadable(path: Path, error: Exception) -> str:
    # An OSError about a file that exists, with no reason from the system, is polars' way to report damage.
    if isinstance(error, OSError) and (error.strerror or not path.is_file()):
        return error.strerror or first_line(error)
    if not path.stat().st_size:
        return "it is empty"
    return f"it is damaged or cut short ({first_line(error)})"


def load_metadata(path: Path) -> Metadata:
    """The metadata of a file or folder, which must be a complete set of replicate weights in a known format."""
    metadata_path = _metadata_path(path)
    metadata = read_metadata(metadata_path)
    if metadata is None:
        if (path / PLAN).exists():
            raise HalfsampleError(
                Message(
                    "{path} is incomplete: its writing has not finished. If that was stopped, run {write_weights()} "
                    "again as it was, which makes only the missing parts.",
                    path=path,
                )
            )
        raise HalfsampleError(
            Message(
                "{path} has no metadata from {write_weights()} in {place}. "
                "Declare its weights with {Design.from_replicates()}.",
                path=path,
                place="it" if metadata_path == path else metadata_path,
            )
        )
    check_version(str(path), metadata["format_version"], FORMAT_VERSION)
    if "part" in metadata:
        raise HalfsampleError(f"{path} is one part of a set of weights. Name its folder, {path.parent}.")
    if metadata.get("method") == "taylor":
        raise HalfsampleError(f"{path} has no replicate weights, so it cannot give standard errors by itself.")
    return metadata


def replication_from(metadata: Metadata) -> Replication:
    """The variance method that the metadata describes. Its replicate weights are the columns of the file."""
    check_choice("method", metadata["method"], SchemeFamily)
    check_choice("variant", metadata["variant"], Variant)
    coefficients = np.array([_non_negative("A coefficient", value) for value in metadata["coefficients"]])
    df = _optional_number(metadata, "df")
    pseudovalue_factor = _optional_number(metadata, "pseudovalue_factor")
    dispersion = _optional_number(metadata, "dispersion")
    return Replication(
        source=None,
        family=metadata["method"],
        title=str(metadata["title"]),
        coefficients=coefficients,
        max_df=math.inf if df is None else df,
        center=metadata["center"],
        variant=metadata["variant"],
        pseudovalue_factor=pseudovalue_factor,
        dispersion=dispersion,
    )


def _optional_number(metadata: Metadata, key: str) -> float | None:
    return None if metadata[key] is None else _non_negative(key, metadata[key])


def _non_negative(name: str, value: object) -> float:
    return real_number(name, value, 0, math.inf, "[)")
