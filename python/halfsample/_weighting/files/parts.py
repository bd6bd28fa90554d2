"""Weights as a folder of Parquet files, which is complete only once it has its manifest."""

import hashlib
import json
import operator
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, counted, listing
from halfsample._base.progress import Progress
from halfsample._base.saving import MANIFEST, PLAN, replacing
from halfsample._data.rows import sources
from halfsample._data.rows.cluster import map_tasks
from halfsample._data.rows.sources import StreamPart
from halfsample._data.rows.streaming import reduce_batches, stream_of
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.step import FactorStep
from halfsample._inference.variance.method import VarianceMethod
from halfsample._weighting.files import metadata
from halfsample._weighting.files.metadata import Metadata
from halfsample._weighting.files.parquet import write_parquet
from halfsample._weighting.files.table import WeightTable


def write_parts(folder: Path, table: WeightTable, about: Metadata, sample: Sample, method: VarianceMethod) -> None:
    """Parts that an earlier run with the same fingerprint finished are kept."""
    stream, size = stream_of(table), sources.PART_ROWS
    pieces: list[StreamPart | range] = (
        [*stream.parts] if stream else [range(table.height)[at : at + size] for at in range(0, table.height, size)]
    )
    run = _fingerprint(
        table, about, sample, method, [len(one if isinstance(one, range) else one.rows) for one in pieces]
    )
    paths = [folder.absolute() / f"part-{number:05}.parquet" for number in range(len(pieces))]
    with _writing_in(folder):
        _begin(folder, run)
        tasks = [task for task in zip(paths, pieces, strict=True) if _rows_in(task[0], run) is None]
        if tasks:
            (folder / MANIFEST).unlink(missing_ok=True)
        with Progress("Writing weights") as progress:
            for done, _ in enumerate(map_tasks(partial(_write, table, run), tasks, stream and stream.client), 1):
                progress(done / len(tasks))
        rows = [_rows_in(path, run) for path in paths]
        if None in rows:
            raise HalfsampleError(f"Parts are missing from {folder}. The workers must all see this folder, as it is.")
        parts = [{"name": path.name, "rows": count} for path, count in zip(paths, rows, strict=True)]
        _save(folder / MANIFEST, about | {"run": run, "parts": parts})
        for leftover in (*folder.glob(".*.partial"), folder / PLAN):
            leftover.unlink(missing_ok=True)


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HalfsampleError(f"Cannot write {folder}: {error.strerror}.") from error


def _begin(folder: Path, run: str) -> None:
    folder.mkdir(exist_ok=True)
    if any(not path.match(".*.partial") for path in folder.iterdir()):
        earlier = metadata.stored(folder / MANIFEST) or metadata.stored(folder / PLAN)
        if earlier is None:
            raise HalfsampleError(f"{folder} holds other files. Name a folder that is empty or does not yet exist.")
        if earlier.get("run") != run:
            raise HalfsampleError(
                f"{folder} holds weights from other data, another recipe or another seed, which must not be mixed "
                "with these. To finish that run, repeat it as it was. To start afresh, name another folder."
            )
    _save(folder / PLAN, {"format_version": metadata.FORMAT_VERSION, "run": run})


def _save(path: Path, content: Metadata) -> None:
    with replacing(path) as (temporary,):
        temporary.write_text(json.dumps(content, indent=1) + "\n")


def _write(table: WeightTable, run: str, task: tuple[Path, StreamPart | range]) -> None:
    path, piece = task
    blocks = table.blocks(rows=piece) if isinstance(piece, range) else table.blocks(parts=[piece])
    about = {"format_version": metadata.FORMAT_VERSION, "run": run, "part": path.name}
    with replacing(path) as (temporary,):
        write_parquet(temporary, table.schema, blocks, table.block_rows, {metadata.KEY: json.dumps(about)})


def _rows_in(path: Path, run: str) -> int | None:
    """The rows of a part, unless it is missing, damaged, or not this part of this run."""
    with suppress(HalfsampleError, OSError, pl.exceptions.PolarsError):
        if (about := metadata.stored(path)) and (about.get("run"), about.get("part")) == (run, path.name):
            return int(pl.scan_parquet(path, glob=False).select(pl.len()).collect().item())
    return None


def checked_parts(folder: Path, about: Metadata) -> list[Path]:
    """The files that the manifest lists."""
    try:
        run, expected = about["run"], {folder / Path(part["name"]).name: int(part["rows"]) for part in about["parts"]}
    except (KeyError, TypeError, ValueError) as error:
        raise HalfsampleError(f"The list of parts in {folder / MANIFEST} is damaged.") from error
    if bad := [path.name for path, rows in expected.items() if _rows_in(path, run) != rows]:
        raise HalfsampleError(
            f"{folder} is incomplete: of {counted(len(expected), 'part')}, these are missing or damaged: "
            f"{listing(bad, len(bad))}. Run write_weights() again as it was, which makes only those."
        )
    return list(expected)


def _fingerprint(table: WeightTable, about: Metadata, sample: Sample, method: VarianceMethod, sizes: list[int]) -> str:
    """A digest of all that the parts depend on. As the PSU of every row goes in, it does not give away the seed."""
    steps = [(one.step.model, one.solution.multipliers) for one in sample.steps if isinstance(one.step, FactorStep)]
    units = [draw.units.codes for draw in sample.structure.draws] if sample.structure else []
    of_rows = [table.kept, table.written, sample.design_weight, sample.replicates, units]
    inputs = reduce_batches(operator.add, _digests, [*of_rows, *(model.patterns for model, _ in steps)])
    scheme = method.scheme_arguments()
    solved = [(model.compressed, multipliers) for model, multipliers in steps]
    return _digests([inputs, sizes, about | {"package_version": ""}, table.order, str(table.kind), scheme, solved])[0]


def _digests(value: Any) -> list[str]:
    if isinstance(value, list | tuple):
        content = " ".join(_digests(one)[0] for one in value).encode()
    elif isinstance(value, pl.Series):
        plain = value.cast(pl.String) if value.dtype == pl.Categorical else value
        content = f"{value.name} {value.dtype}".encode() + plain.hash().to_numpy().tobytes()
    else:
        content = value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
    return [hashlib.sha256(content).hexdigest()]
