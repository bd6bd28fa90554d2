"""Weights as a folder of Parquet files, which a cluster can write side by side and a stopped run can resume.

A run first writes a plan file that holds its fingerprint. Each part carries that fingerprint and its own name. The
manifest, with the metadata and the list of parts, is written last, so a folder is complete only once it has one.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import polars as pl

from halfsample._base.errors import HalfsampleError, counted, listing
from halfsample._base.messages import Message
from halfsample._base.progress import Progress
from halfsample._base.saving import MANIFEST, PLAN, replacing
from halfsample._data.batches import sources
from halfsample._data.batches.cluster import map_tasks
from halfsample._data.batches.sources import StreamPart
from halfsample._data.batches.streaming import stream_of
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import VarianceMethod
from halfsample._weighting.files.fingerprint import run_fingerprint
from halfsample._weighting.files.metadata import FORMAT_VERSION, PARQUET_KEY, Metadata, read_metadata
from halfsample._weighting.files.parquet import write_parquet
from halfsample._weighting.files.table import WeightTable

# The rows that go into one file: a part of streamed data, or a range of the rows in memory.
_PartRows = StreamPart | range

# The temporary files of `replacing`, which a run that is killed leaves behind.
_UNFINISHED_FILES = ".*.partial"


def write_parts(folder: Path, table: WeightTable, metadata: Metadata, sample: Sample, method: VarianceMethod) -> None:
    """Write the parts and then the manifest. Parts that an earlier run with the same fingerprint finished are kept."""
    stream = stream_of(table)
    parts: list[_PartRows] = list(stream.parts) if stream else list(_row_ranges(table.height))
    part_sizes = [len(part if isinstance(part, range) else part.rows) for part in parts]
    fingerprint = run_fingerprint(table, metadata, sample, method, part_sizes)
    paths = [folder.absolute() / f"part-{number:05}.parquet" for number in range(len(parts))]

    with _explain_write_errors(folder):
        _begin_run(folder, fingerprint)
        tasks = [(path, part) for path, part in zip(paths, parts, strict=True) if _row_count(path, fingerprint) is None]
        if tasks:
            # A folder that has lost parts must not look complete while they are being written again.
            (folder / MANIFEST).unlink(missing_ok=True)
        client = stream.client if stream else None
        with Progress("Writing weights") as progress:
            for finished, _ in enumerate(map_tasks(partial(_write_part, table, fingerprint), tasks, client), 1):
                progress(finished / len(tasks))
        _finish_run(folder, paths, metadata, fingerprint)


def checked_parts(folder: Path, metadata: Metadata) -> list[Path]:
    """The files that the manifest lists, after checking that each is there, is of this run and has all its rows."""
    try:
        fingerprint = metadata["run"]
        # Only the last component of a name is used, so that a manifest cannot point outside its folder.
        row_counts = {folder / Path(part["name"]).name: int(part["rows"]) for part in metadata["parts"]}
    except (KeyError, TypeError, ValueError) as error:
        raise HalfsampleError(f"The list of parts in {folder / MANIFEST} is damaged.") from error
    faulty = [path.name for path, count in row_counts.items() if _row_count(path, fingerprint) != count]
    if faulty:
        raise HalfsampleError(
            Message(
                "{folder} is incomplete: of {parts}, these are missing or damaged: {faulty}. "
                "Run {write_weights()} again as it was, which makes only those.",
                folder=folder,
                parts=counted(len(row_counts), "part"),
                faulty=listing(faulty, len(faulty)),
            )
        )
    return list(row_counts)


def _row_ranges(height: int) -> Iterator[range]:
    for start in range(0, height, sources.PART_ROWS):
        yield range(start, min(start + sources.PART_ROWS, height))


@contextmanager
def _explain_write_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HalfsampleError(f"Cannot write {folder}: {error.strerror}.") from error


def _begin_run(folder: Path, fingerprint: str) -> None:
    """Write the plan file, in a folder that is new, is empty, or holds an earlier attempt at the same run."""
    folder.mkdir(exist_ok=True)
    if any(not path.match(_UNFINISHED_FILES) for path in folder.iterdir()):
        earlier_run = read_metadata(folder / MANIFEST) or read_metadata(folder / PLAN)
        if earlier_run is None:
            raise HalfsampleError(f"{folder} holds other files. Name a folder that is empty or does not yet exist.")
        if earlier_run.get("run") != fingerprint:
            raise HalfsampleError(
                f"{folder} holds weights from other data, another recipe or another seed, which must not be mixed "
                "with these. To finish that run, repeat it as it was. To start afresh, name another folder."
            )
    _write_json(folder / PLAN, {"format_version": FORMAT_VERSION, "run": fingerprint})


def _finish_run(folder: Path, paths: list[Path], metadata: Metadata, fingerprint: str) -> None:
    """Write the manifest if all the parts are there, and remove the plan and any temporary files."""
    row_counts = [_row_count(path, fingerprint) for path in paths]
    if None in row_counts:
        raise HalfsampleError(f"Parts are missing from {folder}. The workers must all see this folder, as it is.")
    parts = [{"name": path.name, "rows": count} for path, count in zip(paths, row_counts, strict=True)]
    _write_json(folder / MANIFEST, metadata | {"run": fingerprint, "parts": parts})
    for leftover in (*folder.glob(_UNFINISHED_FILES), folder / PLAN):
        leftover.unlink(missing_ok=True)


def _write_json(path: Path, content: Metadata) -> None:
    with replacing(path) as (temporary,):
        temporary.write_text(json.dumps(content, indent=1) + "\n")


def _write_part(table: WeightTable, fingerprint: str, task: tuple[Path, _PartRows]) -> None:
    path, part = task
    blocks = table.blocks(rows=part) if isinstance(part, range) else table.blocks(parts=[part])
    metadata = {"format_version": FORMAT_VERSION, "run": fingerprint, "part": path.name}
    with replacing(path) as (temporary,):
        write_parquet(temporary, table.schema, blocks, table.block_rows, {PARQUET_KEY: json.dumps(metadata)})


def _row_count(path: Path, fingerprint: str) -> int | None:
    """The number of rows in a part, or None if it is missing, damaged, renamed or from another run."""
    with suppress(HalfsampleError, OSError, pl.exceptions.PolarsError):
        metadata = read_metadata(path)
        if metadata and metadata.get("run") == fingerprint and metadata.get("part") == path.name:
            return int(pl.scan_parquet(path, glob=False).select(pl.len()).collect().item())
    return None
