"""Finding stacked implicates by the shape of the rows, whatever their column is called.

Implicates are copies of the units that differ only where a value was missing. A panel repeats its units too, but there
something changes for nearly everyone, and the waves drift apart. Most designs are neither, and the first step shows
that from the PSUs or the weights, without a look at any other column.
"""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.types import Codes, Floats, Indices
from halfsample._data.batches.sources import ColumnCache, TableColumns
from halfsample._data.batches.streaming import stream_of
from halfsample._data.rows.frame import HELD_VALUES, usable_columns
from halfsample._data.rows.groups import Groups, as_labels
from halfsample._inference.sample.sample import Sample

# About this many rows are examined: those of a few PSUs, or of the greatest weights, which hold all copies of a unit.
_EXAMINED_ROWS = 4000
# Where equal weights or large PSUs make it more rows than this, the search is not worth its time.
_MOST_EXAMINED_ROWS = 100_000
# Fewer units than this can look like copies by chance.
_LEAST_UNITS = 8
_MOST_COPIES = 200
# A file of no more values than this is read in an instant, so a weaker sign of copies is enough to read it.
_SMALL_FILE_VALUES = 2**16
# A column that changes for more than this share of the units was measured again, and not filled in.
_MOST_IMPUTED = 0.9
# An imputed column is the same in all copies for at least this share of the units, even apart from its commonest value.
_LEAST_OBSERVED = 0.2
# A column with few values often stays the same by chance, unless there are this many copies.
_COPIES_BEYOND_CHANCE = 5
_MANY_VALUES = 20
# Implicates have no order. If the last differs from the first this many times as often as the second does, they drift.
_DRIFT = 1.4

_NUMPY_TYPES = frozenset({pl.Int8(), pl.Int16(), pl.Int32(), pl.Int64(), pl.Float32(), pl.Float64()})

# A copy's number, perhaps after a word, as in "3", "3.0" or "set 3".
_NUMBER = re.compile(r"(?:[A-Za-z][A-Za-z_ ]*)?(\d{1,3})(?:\.0)?")
# Words in a column's name or labels that say that its rows are occasions.
_OCCASION = re.compile(
    r"wave|welle|year|month|quarter|week|time|round|visit|period|occasion|sweep|(?<![a-z])(t|yr|day|qtr)(?![a-z])",
    re.IGNORECASE,
)


def column_that_numbers_copies(sample: Sample) -> str | None:
    """The column by which the rows are copies of the same units, alike but for what seem to be imputed values."""
    if stream_of(sample.design_weight) is not None or sample.frame.height < 2 * _LEAST_UNITS:
        return None
    rows, cluster_labels = _rows_to_examine(sample)
    if len(rows) > _MOST_EXAMINED_ROWS:
        return None
    clusters, cluster_sizes = np.unique(cluster_labels, return_counts=True)
    # The number of copies divides the size of every cluster.
    if np.gcd.reduce(cluster_sizes, initial=sample.frame.height) == 1:
        return None
    data = _columns_at_hand(sample, rows)
    if data is None:
        return None
    for name in _candidates(data, rows):
        if sample.structure and name in {key.name for key in sample.structure.first.groups.keys}:
            continue
        copies = _copy_of_each_row(data[name].gather(rows), np.searchsorted(clusters, cluster_labels))
        if copies is not None and _are_implicates(data.drop(name)[rows], copies, sample.design_weight.name):
            return name
    return None


def _rows_to_examine(sample: Sample) -> tuple[Indices, Codes | Floats]:
    """Some rows, and for each a label that all the copies of its unit share: its PSU, or else its weight."""
    share = min(1, _EXAMINED_ROWS / sample.frame.height)
    psus = _psus(sample)
    if psus is not None:
        rows = np.flatnonzero(psus.codes < max(1, round(share * len(psus))))
        return rows, psus.codes[rows]
    weights = sample.design_weight.cast(pl.Float64).to_numpy()
    some_weights = np.sort(weights[:: round(1 / share)])
    rows = np.flatnonzero(weights >= some_weights[int((1 - share) * len(some_weights))])
    return rows, weights[rows]


def _columns_at_hand(sample: Sample, rows: Indices) -> pl.DataFrame | None:
    """The columns other than replicate weights, unless it would cost too much to read them."""
    frame = sample.frame
    replicates = {weight.name for weight in sample.replicates}
    names = [name for name in usable_columns(frame) if name not in replicates]
    if isinstance(frame, pl.DataFrame):
        return frame[names] if replicates else frame
    if isinstance(frame.source, TableColumns):
        return pl.DataFrame(frame.fetch(names))
    values = frame.height * len(names)
    if not isinstance(frame.source, ColumnCache) or values > HELD_VALUES:
        return None
    if not _weights_look_copied(sample, rows, strictly=values > _SMALL_FILE_VALUES):
        return None
    # A column that cannot be read matters only to those who use it.
    with suppress(HalfsampleError):
        return frame.source.glance([name for name in names if name in frame.source.names])
    return None


def _weights_look_copied(sample: Sample, rows: Indices, strictly: bool) -> bool:
    """Whether every weight repeats as copies would make it. `strictly`: and not as equal strata or PSUs would."""
    repeats = sample.design_weight.gather(rows).unique_counts().to_numpy()
    most_copies = int(np.gcd.reduce(repeats))
    if most_copies == 1 or not strictly:
        return most_copies > 1
    if most_copies > _MOST_COPIES:
        return False
    psus = _psus(sample)
    return psus is None or len(repeats) > len(np.unique(psus.codes[rows]))


def _psus(sample: Sample) -> Groups | None:
    """The PSUs, if they are clusters of rows."""
    if sample.structure is None or sample.structure.first.has_rows_as_units:
        return None
    return sample.structure.first.units


def _candidates(data: pl.DataFrame, rows: Indices) -> Iterator[str]:
    """The columns whose first value may be a copy's number, and is in exactly a half, a third, ... of the rows."""
    for column in data:
        if not (column.dtype.is_numeric() or column.dtype in (pl.String, pl.Enum, pl.Categorical)):
            continue
        first_label = str(column[int(rows[0])])
        if _NUMBER.fullmatch(first_label) and not _OCCASION.search(f"{column.name} {first_label}"):
            copy_count, remainder = divmod(len(rows), _count_of_first_label(column, rows))
            if copy_count > 1 and not remainder:
                yield column.name


def _count_of_first_label(column: pl.Series, rows: Indices) -> int:
    if column.dtype in _NUMPY_TYPES and column.n_chunks() == 1 and not column.has_nulls():
        # numpy sees such a column without copying it, and picks a few rows far sooner than polars.
        numbers = column.to_numpy()[rows]
        return int(np.count_nonzero(numbers == numbers[0]))
    labels = column.gather(rows)
    return int((labels == labels[:1]).sum())


def _copy_of_each_row(labels: pl.Series, clusters: Indices) -> Indices | None:
    """From 0 on, if the labels count from 0 or 1, and every cluster has equally many rows of each."""
    count = labels.n_unique()
    if not 1 < count <= min(_MOST_COPIES, len(labels) // _LEAST_UNITS) or len(labels) % count or labels.has_nulls():
        return None
    if labels.filter(clusters == 0).n_unique() < count:
        # A quick way out for the PSUs' own numbers, which often count from 1 in equal parts.
        return None
    matches = {label: _NUMBER.fullmatch(str(label)) for label in labels.unique()}
    numbers = {label: int(match[1]) for label, match in matches.items() if match}
    first = min(numbers.values(), default=0)
    if first > 1 or sorted(numbers.values()) != list(range(first, first + count)):
        return None
    copies = np.array([numbers[label] for label in labels.to_list()]) - first
    sizes = np.bincount(clusters * count + copies, minlength=(clusters.max() + 1) * count).reshape(-1, count)
    return None if np.ptp(sizes, axis=1).any() else copies


def _are_implicates(data: pl.DataFrame, copies: Indices, weight: str) -> bool:
    """Whether the copies hold the same units, and differ as imputations do."""
    columns = [column for column in data if not column.dtype.is_nested() and column.dtype != pl.Object]
    if not columns:
        return False
    # Equal values have equal codes. Each column has its own seed, so a sum of codes stands for a row's values.
    codes = np.array([as_labels(column).hash(seed).to_numpy() for seed, column in enumerate(columns)])
    rows = _rows_of_units(codes, copies)
    # Columns × copies × units.
    codes = codes[:, rows]
    differs = codes != codes[:, :1]
    is_shared = ~differs.any(axis=(1, 2))
    unit_count = rows.shape[1]
    if len(np.unique(codes[is_shared, 0].sum(axis=0))) < unit_count / 2:
        # Nothing tells the units apart, so the copies may as well be different people.
        return False

    changing = [
        place
        for place, column in enumerate(columns)
        if not is_shared[place] and column.name != weight and not _numbers_the_rows(column, rows)
    ]
    if not changing:
        return True
    differs = differs[changing]
    is_measured_again = (differs.any(axis=1).mean(axis=1) > _MOST_IMPUTED).any()
    drifts = differs[:, -1].sum() > _DRIFT * differs[:, 1].sum() + 1
    return not is_measured_again and not drifts and any(_is_partly_observed(codes[place]) for place in changing)


def _rows_of_units(codes: Indices, copies: Indices) -> Indices:
    """Copies × units. Rows are matched by the columns whose values are the same in every copy, in whatever order."""
    rows = np.argsort(copies, kind="stable").reshape(copies.max() + 1, -1)
    checksums = codes[:, rows].sum(axis=2)
    has_same_values = (checksums == checksums[:, :1]).all(axis=1)
    keys = codes[has_same_values].sum(axis=0)
    return np.take_along_axis(rows, np.argsort(keys[rows], axis=1, kind="stable"), axis=1)


def _numbers_the_rows(column: pl.Series, rows: Indices) -> bool:
    """Whether it is a serial number: different in every row, and a fixed step apart from one copy to the next."""
    if not column.dtype.is_integer() or column.has_nulls() or column.n_unique() < len(column):
        return False
    return not np.ptp(np.diff(column.cast(pl.Float64).to_numpy()[rows], axis=0))


def _is_partly_observed(codes: Indices) -> bool:
    """Whether many units have the same value in all the copies, where chance would not give that."""
    copy_count, unit_count = codes.shape
    values, counts = np.unique(codes[0], return_counts=True)
    if copy_count < _COPIES_BEYOND_CHANCE and len(values) < min(_MANY_VALUES, unit_count / 2):
        return False
    # An income of 0, say, stays the same in a panel too.
    uncommon = codes[:, codes[0] != values[counts.argmax()]]
    stays = (uncommon == uncommon[0]).all(axis=0)
    return bool(stays.sum() >= max(_LEAST_OBSERVED * len(stays), _LEAST_UNITS / 2))
