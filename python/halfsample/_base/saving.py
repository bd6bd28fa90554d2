"""Writing files so that a failure loses nothing, and labels stay text."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line

PAGE_SUFFIXES = (".html", ".htm")
# In a folder of parts: the metadata, which is written last, and the mark of a run that has begun.
MANIFEST, PLAN = "_manifest.json", "_plan.json"
# Text that already has apostrophes before a formula gets one more, so that one can always be taken off.
_FORMULA = r"'*(?:\s*[=+@-]|[\t\r])"


def as_path(path: object, suffixes: Sequence[str] | None) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise HalfsampleError(f"Expected the path of a file, not {type(path).__name__}.")
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise HalfsampleError(f"{path}: expected a name that ends in {' or '.join(suffixes)}.")
    return Path(path).expanduser()


def check_writable(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise HalfsampleError(f"Cannot write {path}: {'it is a' if path.is_dir() else 'there is no such'} folder.")


@contextmanager
def replacing(*paths: Path) -> Iterator[list[Path]]:
    """Give a temporary name to write to for each path. The files take their places only if the block succeeds."""
    for path in paths:
        check_writable(path)
    temporaries = [path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial") for path in paths]
    try:
        yield temporaries
        for path, temporary in zip(paths, temporaries, strict=True):
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            if path.exists():
                temporary.chmod(path.stat().st_mode)
        for path, temporary in zip(paths, temporaries, strict=True):
            temporary.replace(path)
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", "") or _refusal(temporaries[0]) or first_line(error).rstrip(".")
        raise HalfsampleError(f"Cannot write {paths[0]}: {cause}.") from error
    finally:
        for temporary in temporaries:
            temporary.unlink(missing_ok=True)


def _refusal(partial: Path) -> str | None:
    """Why the system takes no more of a file, if it does not. polars reports a full disk as a fault of the format."""
    try:
        with partial.open("ab") as file:
            file.write(bytes(2**20))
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

    def guarded(text: pl.Series) -> pl.Series:
        formula = text.str.contains(f"^({_FORMULA})") & text.cast(pl.Float64, strict=False).is_null()
        return ("'" + text).zip_with(formula.fill_null(False), text)

    texts = (pl.String, pl.Categorical, pl.Enum)
    return pl.DataFrame(
        (guarded(column.cast(pl.String)) if column.dtype.base_type() in texts else column).alias(name)
        for column, name in zip(table, guarded(pl.Series(table.columns, dtype=pl.String)), strict=True)
    )


def as_written(text: pl.Series) -> pl.Series:
    """Take off the apostrophes that `as_text_in_spreadsheets` put on."""
    return text.str.replace(f"^'({_FORMULA})", "$1")
