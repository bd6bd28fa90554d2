"""What a file of weights records about itself. `docs/weight-files.md` defines the format."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import check_choice, check_version, real_number
from halfsample._base.errors import HalfsampleError, first_line
from halfsample._base.saving import MANIFEST, PLAN
from halfsample._base.types import Indices, Variant
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.df import design_df
from halfsample._inference.variance.method import SchemeFamily, VarianceMethod
from halfsample._inference.variance.replication import Replication

Metadata = dict[str, Any]

FORMAT_VERSION = 1
# Its key among a Parquet file's own metadata.
KEY = "halfsample"


def beside(path: Path) -> Path:
    """The metadata's own file, for the formats that cannot hold it."""
    return path.with_name(f"{path.name}.json")


def describe(sample: Sample, method: VarianceMethod, order: Indices) -> Metadata:
    """It leaves out the seed, from which the PSUs could be found."""
    df = design_df(sample, method)
    metadata: Metadata = {"format_version": FORMAT_VERSION, "package_version": _core.VERSION}
    metadata |= method.file_record(order)
    return metadata | {"df": df if math.isfinite(df) else None, "steps": sample.records}


def has_replicates(path: Path) -> bool:
    if path.is_dir():
        return (path / MANIFEST).exists() or (path / PLAN).exists()
    return path.is_file() and (stored(_place(path)) or {"method": "taylor"}).get("method") != "taylor"


def _place(path: Path) -> Path:
    return path / MANIFEST if path.is_dir() else path if path.suffix.lower() == ".parquet" else beside(path)


def stored(path: Path) -> Metadata | None:
    """The metadata in a Parquet file or a JSON file."""
    try:
        if path.suffix.lower() == ".parquet":
            text = pl.read_parquet_metadata(path).get(KEY)
        else:
            text = path.read_bytes().decode("utf-8-sig") if path.is_file() else None
        metadata = None if text is None else json.loads(text)
    except (OSError, ValueError, pl.exceptions.PolarsError) as error:
        if isinstance(error, OSError) and (error.strerror or not path.is_file()):
            cause = error.strerror or first_line(error)
        else:
            cause = f"it is damaged or cut short ({first_line(error)})" if path.stat().st_size else "it is empty"
        raise HalfsampleError(f"Cannot read {path}: {cause}.") from error
    return metadata if isinstance(metadata, dict) and "format_version" in metadata else None


def load(path: Path) -> Metadata:
    if (metadata := stored(_place(path))) is None:
        if (path / PLAN).exists():
            raise HalfsampleError(
                f"{path} is incomplete: its writing has not finished. If that was stopped, run write_weights() again "
                "as it was, which makes only the missing parts."
            )
        place = "in it" if _place(path) == path else f"in {_place(path)}"
        raise HalfsampleError(
            f"{path} has no metadata from write_weights() {place}. Declare its weights with Design.from_replicates()."
        )
    check_version(str(path), metadata["format_version"], FORMAT_VERSION)
    if "part" in metadata:
        raise HalfsampleError(f"{path} is one part of a set of weights. Name its folder, {path.parent}.")
    if metadata.get("method") == "taylor":
        raise HalfsampleError(f"{path} has no replicate weights, so it cannot give standard errors by itself.")
    return metadata


def replication(metadata: Metadata) -> Replication:
    check_choice("method", metadata["method"], SchemeFamily)
    check_choice("variant", metadata["variant"], Variant)
    coefficients = np.array([real_number("A coefficient", c, 0, math.inf, "[)") for c in metadata["coefficients"]])
    df, factor, dispersion = (
        None if metadata[name] is None else real_number(name, metadata[name], 0, math.inf, "[)")
        for name in ("df", "pseudovalue_factor", "dispersion")
    )
    return Replication(
        source=None,
        family=metadata["method"],
        title=str(metadata["title"]),
        coefficients=coefficients,
        max_df=math.inf if df is None else df,
        center=metadata["center"],
        variant=metadata["variant"],
        pseudovalue_factor=factor,
        dispersion=dispersion,
    )
