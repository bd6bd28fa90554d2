"""Writing files safely: a failed write spares the old file, and a spreadsheet does not run a label as a formula."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line

PAGE_SUFFIXES = (".html", ".htm")
# Weights can be written as a folder of parts. The plan is written first, and shows that a run has begun. The manifest
# has the metadata and is written last, so it shows that the folder is complete.
PLAN = "_plan.json"
MANIFEST = "_manifest.json"
# How much is added to a file whose writing failed, to see whether the disk is full.
_PROBE_BYTES = 2**20
# The start of text that a spreadsheet would run as a formula. It matches after any apostrophes too: such text gets one
# more like the rest, so that the reader can always take exactly one off.
_FORMULA = r"'*(?:\s*[=+@-]|[\t\r])"


def as_path(path: object, suffixes: Sequence[str] | None) -> Path:
    """The path that a user gave. It must end in one of the `suffixes`, if there are any."""
    if not isinstance(path, str | os.PathLike):
        raise HalfsampleError(f"Expected the path of a file, not {type(path).__name__}.")
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise HalfsampleError(f"{path}: expected a name that ends in {' or '.join(suffixes)}.")
    return Path(path).expanduser()


def check_writable(path: Path) -> None:
    if path.is_dir():
        raise HalfsampleError(f"Cannot write {path}: it is a folder.")
    if not path.parent.is_dir():
        raise HalfsampleError(f"Cannot write {path}: there is no such folder.")


@contextmanager
def replacing(*paths: Path) -> Iterator[list[Path]]:
    """Give a temporary name to write to for each path. The files take their places only if the block succeeds."""
    for path in paths:
        check_writable(path)
    temporaries = [path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial") for path in paths]
    try:
        yield temporaries
        # Some disks report a failure only when they are flushed, so every file is flushed before any is renamed.
        for path, temporary in zip(paths, temporaries, strict=True):
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            if path.exists():
                temporary.chmod(path.stat().st_mode)
        for path, temporary in zip(paths, temporaries, strict=True):
            temporary.replace(path)
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", "") or _cause_from_system(temporaries[0]) or first_line(error).rstrip(".")
        raise HalfsampleError(f"Cannot write {paths[0]}: {cause}.") from error
    finally:
        for temporary in temporaries:
            temporary.unlink(missing_ok=True)


def _cause_from_system(partial: Path) -> str | None:
    """The system's reason for refusing to add to a partly written file, or None if it does not refuse.

    polars reports a full disk as a fault of the file's format, so we try a write of our own to learn the real cause.
    """
    try:
        with partial.open("ab") as file:
            file.write(bytes(_PROBE_BYTES))
    except OSError as error:
        return error.strerror
    return None


def write_table(table: pl.DataFrame, target: object, suffixes: Sequence[str] = (".csv", ".parquet")) -> None:
    path = as_path(target, suffixes)
    with replacing(path) as (temporary,):
        if path.suffix.lower() == ".csv":
            as_text_in_spreadsheets(table).write_csv(temporary)
        else:
            table.write_parquet(temporary)


def write_page(page: str, target: object) -> None:
    with replacing(as_path(target, PAGE_SUFFIXES)) as (temporary,):
        temporary.write_text(page, encoding="utf-8")


def as_text_in_spreadsheets(table: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before each label or name that a spreadsheet would run as a formula."""
    names = _escape_formulas(pl.Series(table.columns, dtype=pl.String))
    columns = []
    for column, name in zip(table, names, strict=True):
        if column.dtype.base_type() in (pl.String, pl.Categorical, pl.Enum):
            column = _escape_formulas(column.cast(pl.String))
        columns.append(column.alias(name))
    return pl.DataFrame(columns)


def _escape_formulas(text: pl.Series) -> pl.Series:
    # A number such as -1 starts as a formula does, but is harmless.
    is_not_number = text.cast(pl.Float64, strict=False).is_null()
    is_formula = text.str.contains(f"^({_FORMULA})") & is_not_number
    return ("'" + text).zip_with(is_formula.fill_null(False), text)


def as_written(text: pl.Series) -> pl.Series:
    """Take off the apostrophes that `as_text_in_spreadsheets` put on."""
    return text.str.replace(f"^'({_FORMULA})", "$1")
