"""The categorical columns of a Parquet or Arrow file, whose order polars drops, as it does all categories of numbers.

They are read as a pandas frame's are (categories.py). pyarrow is slow to import and optional, so it is used only for
a file that may have an order to recover.
"""

import json
import mmap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import polars as pl

from halfsample._base.errors import listing, warn
from halfsample._data.read.categories import Categories

# The key under which pandas describes its columns in a file's metadata.
_PANDAS_KEY = "pandas"
# Both of Arrow's formats start with their schema. Its length is in the four bytes that follow this mark.
ARROW_MESSAGE_START = b"\xff\xff\xff\xff"
# The most bytes before the schema: the file format's name with its padding, the mark and the length.
_ARROW_PREFIX_BYTES = 72
# The bytes after the footer of the file format: the footer's length, and the format's name.
_ARROW_SUFFIX_BYTES = 10
_INTERVAL_TYPE = "pandas.interval"


@dataclass
class StoredCategories:
    # For each column of labels or intervals that has an order, what turns it into an Enum.
    to_enum: dict[str, pl.Expr] = field(default_factory=dict)
    # The categories of each column of numbers or dates. They are empty if the file does not hold their order.
    of_numbers: dict[str, pl.Series] = field(default_factory=dict)

    # The categorical columns of an Arrow file that pyarrow is to read.
    dictionary_names: list[str] = field(default_factory=list)

    def add_labels(self, name: str, dictionaries: Iterable[list[str]], is_ordered: bool) -> None:
        """Note a column from the labels that each block of its rows lists."""
        labels = common_order(list(dictionaries))
        # A Categorical is taken in the order of the alphabet, so it can stay one if that is all that the file says.
        if labels and (is_ordered or labels != sorted(labels)):
            self.to_enum[name] = pl.selectors.by_name(name).cast(pl.String).cast(pl.Enum(labels))

    def add_intervals(self, name: str, intervals: list[dict[str, Any]], closed: str) -> None:
        """Note a column that pandas' `cut` made. Its intervals get the labels that pandas prints, such as (0, 18]."""
        opening = "[" if closed in ("left", "both") else "("
        closing = "]" if closed in ("right", "both") else ")"
        labels = {ends["left"]: f"{opening}{ends['left']}, {ends['right']}{closing}" for ends in intervals}
        if len(labels) == len(intervals):
            left_ends = pl.selectors.by_name(name).struct.field("left")
            self.to_enum[name] = left_ends.replace_strict(labels, return_dtype=pl.Enum(labels.values())).alias(name)

    def applied_to(self, query: pl.LazyFrame) -> pl.LazyFrame:
        if not self.to_enum:
            return query
        return query.with_columns(self.to_enum[name] for name in query.collect_schema() if name in self.to_enum)


def common_order(orders: list[list[Any]]) -> list[Any] | None:
    """The longest of several lists of categories, if each of the others is a part of it in the same order.

    >>> common_order([["low", "high"], ["low", "mid", "high"]]), common_order([["a", "b"], ["b", "a"]])
    (['low', 'mid', 'high'], None)
    """
    longest = max(orders, key=len, default=[])
    for order in orders:
        members = set(order)
        if order != [category for category in longest if category in members]:
            return None
    return longest


def stacked_categories(of_each_file: Sequence[Categories]) -> Categories:
    """The categories of several files together. Where they disagree on the order, it is ascending."""
    stacked = {}
    for name in {name for categories in of_each_file for name in categories}:
        all_levels = [categories[name] for categories in of_each_file if name in categories]
        order = common_order([levels.to_list() for levels in all_levels])
        stacked[name] = max(all_levels, key=len) if order else all_levels[0].clear()
    return stacked


def parquet_categories(path: Path, schema: pl.Schema) -> StoredCategories:
    """Parquet keeps the order of labels. Of numbers it keeps only pandas' note that they are categories."""
    stored = StoredCategories()
    is_ordered = _pandas_categoricals(pl.read_parquet_metadata(path).get(_PANDAS_KEY))
    for name in is_ordered:
        if name in schema and (schema[name].is_numeric() or schema[name].is_temporal()):
            stored.of_numbers[name] = pl.Series(dtype=schema[name])
    label_names = [name for name, dtype in schema.items() if dtype == pl.Categorical]
    if not label_names or not _has_pyarrow(path, [name for name in label_names if is_ordered.get(name)]):
        return stored

    import pyarrow.parquet  # type: ignore[import-untyped]

    with pyarrow.parquet.ParquetFile(path) as file:
        for name in label_names:
            has_order = getattr(file.schema_arrow.field(name).type, "ordered", False)
            if has_order or name in is_ordered:
                stored.add_labels(name, _parquet_dictionaries(file, name), has_order)
    return stored


def _parquet_dictionaries(file: Any, name: str) -> Iterator[list[str]]:
    """The labels that each row group lists, which come with its first row."""
    for row_group in range(file.num_row_groups):
        first_row = next(file.iter_batches(batch_size=1, row_groups=[row_group], columns=[name]), None)
        if first_row is not None:
            yield first_row.column(0).dictionary.to_pylist()


def arrow_categories(path: Path, schema: pl.Schema, is_stream: bool) -> StoredCategories:
    """Arrow keeps the order of any categories."""
    stored = StoredCategories()
    label_names = [name for name, dtype in schema.items() if dtype == pl.Categorical]
    is_from_pandas = _PANDAS_KEY.encode() in arrow_schema_message(path)
    if not (label_names or is_from_pandas) or not _has_pyarrow(path, label_names if is_from_pandas else []):
        return stored

    import pyarrow

    source = pyarrow.py_buffer(_without_interval_type(path, is_stream))
    if is_stream:
        batches = list(pyarrow.ipc.open_stream(source))
    else:
        # The file format has one list of categories for all its batches.
        file = pyarrow.ipc.open_file(source)
        batches = [file.get_batch(0)] if file.num_record_batches else []
    for column in batches[0].schema if batches else ():
        if not (pyarrow.types.is_dictionary(column.type) and (is_from_pandas or column.type.ordered)):
            continue
        stored.dictionary_names.append(column.name)
        dictionaries = (batch.column(column.name).dictionary.to_pylist() for batch in batches)
        dtype = schema[column.name]
        if column.name in label_names:
            stored.add_labels(column.name, dictionaries, column.type.ordered)
        elif isinstance(dtype, pl.BaseExtension) and dtype.ext_name() == _INTERVAL_TYPE:
            stored.add_intervals(
                column.name, next(dictionaries), json.loads(dtype.ext_metadata() or "{}").get("closed")
            )
        elif dtype.is_numeric() or dtype.is_temporal() or dtype == pl.Boolean:
            levels = pl.Series(common_order(list(dictionaries)) or [], dtype=dtype)
            if dtype != pl.Boolean or not levels.is_sorted():
                stored.of_numbers[column.name] = levels
    return stored


def read_arrow_dictionaries(path: Path, names: list[str], schema: pl.Schema, is_stream: bool) -> pl.DataFrame:
    """Categorical columns of an Arrow file. polars cannot read them if they have pandas' code for a missing value."""
    import pyarrow

    source = pyarrow.py_buffer(_without_interval_type(path, is_stream))
    options = pyarrow.ipc.IpcReadOptions(included_fields=[schema.names().index(name) for name in names])
    open_source = pyarrow.ipc.open_stream if is_stream else pyarrow.ipc.open_file
    table = open_source(source, options=options).read_all()
    columns = {}
    for name in names:
        values = pl.Series(pyarrow.chunked_array([chunk.dictionary_decode() for chunk in table[name].chunks]))
        columns[name] = values.cast(pl.Categorical) if schema[name] == pl.Categorical else values
    return pl.DataFrame(columns)


def _without_interval_type(path: Path, is_stream: bool) -> mmap.mmap:
    """A private view of a file, in whose schema pandas' type of intervals has a name that means nothing.

    Once pandas has registered that type, pyarrow cannot open a file that has categories of it.
    """
    with path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    if is_stream:
        start, end = 0, len(arrow_schema_message(path))
    else:
        # The file format has its schema again in its footer, and pyarrow reads that one.
        end = len(content) - _ARROW_SUFFIX_BYTES
        start = end - int.from_bytes(content[end : end + 4], "little")
    name = _INTERVAL_TYPE.encode()
    content[start:end] = content[start:end].replace(name, name.upper())
    return content


def arrow_schema_message(path: Path) -> bytes:
    """The start of an Arrow file up to the end of its schema. For the streaming format that is a stream of no rows."""
    with path.open("rb") as file:
        mark = file.read(_ARROW_PREFIX_BYTES).find(ARROW_MESSAGE_START)
        if mark < 0:
            return b""
        file.seek(mark + len(ARROW_MESSAGE_START))
        length = int.from_bytes(file.read(4), "little")
        end = file.tell() + length
        file.seek(0)
        return file.read(min(end, path.stat().st_size))


def _pandas_categoricals(description: str | None) -> dict[str, bool]:
    """Whether each categorical column is ordered. Other programs imitate pandas' description, so it may be amiss."""
    try:
        return {
            column["field_name"]: bool(column["metadata"]["ordered"])
            for column in json.loads(description or "{}").get("columns", ())
            if column["pandas_type"] == "categorical"
        }
    except (AttributeError, KeyError, TypeError, ValueError):
        return {}


def _has_pyarrow(path: Path, ordered_names: list[str]) -> bool:
    """Whether pyarrow is installed. If not, this warns of the columns that lose their order."""
    is_installed = find_spec("pyarrow") is not None
    if ordered_names and not is_installed:
        warn(
            f"{path}: the categories of {listing(map(repr, ordered_names), len(ordered_names))} are taken in the order "
            'of the alphabet. To read their own order, run pip install "halfsample[formats]".'
        )
    return is_installed
