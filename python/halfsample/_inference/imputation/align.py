"""The same rows for every imputation, though some lack a domain or a level."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from halfsample._base.errors import HalfsampleError, first_line
from halfsample._base.types import Floats, Indices
from halfsample._data.rows.groups import Groups, group
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.variance.df import Cover
from halfsample._inference.variance.method import Spread

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# What an estimate is in an imputation that has no row for it. A total is 0, as is the count of a table's cell. A share
# is 0 if there are others with the same labels but for the last, and a cell's share if but for the last two.
Absent = Literal["undefined", "total", "count", "share", "cell"]

# The labels that come in the order in which they were asked for. All others are sorted.
_AS_ASKED = ("variable", "p", "term", "contrast")


def aligned(
    labels: Sequence[pl.DataFrame], parts: Sequence[Estimates], absent: Absent
) -> tuple[pl.DataFrame, Sequence[Estimates]]:
    """The labels that any imputation has, and each one's estimates in that order."""
    if all(own.equals(labels[0]) for own in labels[1:]):
        return labels[0], parts
    try:
        stacked = pl.concat(labels, how="vertical_relaxed")
    except pl.exceptions.PolarsError as error:
        raise HalfsampleError(f"The imputations' labels must be of one type: {first_line(error)}") from error
    if absent in ("cell", "count"):
        stacked = pl.concat([stacked, _whole_tables(stacked)])
    rows, ends = _ordered(stacked), np.cumsum([own.height for own in labels])
    union = stacked[rows.example_rows]
    families = group(union.get_columns()[: -2 if absent == "cell" else -1], union.height).codes
    found = []
    for part, places in zip(parts, np.split(rows.codes.astype(np.intp), ends)[:-1], strict=True):
        # Each row takes its n, its df and its cautions from its own estimate, or else from another share.
        sources = np.full(union.height, -1)
        if absent in ("share", "cell"):
            sources[families[places]] = np.arange(len(places))
            sources = sources[families]
        sources[places] = np.arange(len(places))
        found.append(_placed(part, places, sources, absent in ("total", "count")))
    return union, found


def _whole_tables(labels: pl.DataFrame) -> pl.DataFrame:
    """A row of one imputation and a column of another meet in a cell that neither has."""
    *_, rows, columns = labels.get_columns()
    tables = labels.drop(rows.name, columns.name).unique() if labels.width > 2 else None
    cells = rows.unique().to_frame().join(columns.unique().to_frame(), how="cross")
    return cells if tables is None else tables.join(cells, how="cross")


def _ordered(labels: pl.DataFrame) -> Groups:
    def first_seen(column: pl.Series) -> pl.Series:
        codes = group([column], len(column)).codes
        return pl.Series(column.name, np.unique(codes, return_index=True)[1][codes])

    return group([first_seen(column) if column.name in _AS_ASKED else column for column in labels], labels.height)


def _placed(part: Estimates, places: Indices, sources: Indices, totals: bool) -> Estimates:
    own = np.zeros(len(sources), np.bool_)
    own[places] = True

    def taken(values: NDArray[Any], otherwise: float) -> NDArray[Any]:
        return np.append(values, np.array(otherwise, values.dtype))[sources]

    estimate, se = (taken(values, 0 if totals else np.nan) for values in (part.estimate, part.se))
    extras = {name: np.where(own, taken(values, np.nan), np.nan) for name, values in part.extras.items()}
    return replace(
        part,
        estimate=np.where(own, estimate, 0 * estimate),
        se=np.where(own, se, 0 * se),
        df=taken(part.df, 0),
        lacking=taken(part.lacking, 0),
        spread=_Placed(part.spread, places, len(sources)),
        cover=partial(_covered, part.cover if len(places) else None, sources),
        extras=extras | ({"n": taken(part.extras["n"], 0)} if "n" in extras else {}),
        cautions={text: taken(rows, False) for text, rows in part.cautions.items()},
        limits=None,
    )


def _covered(cover: Cover | None, sources: Indices) -> "csr_array":
    from scipy.sparse import csr_array, vstack

    known = cover() if cover else csr_array((0, 1))
    return vstack([known, csr_array((1, known.shape[1]))], format="csr")[sources]


class _Placed(Spread):
    """Some estimates among others, which do not vary."""

    def __init__(self, inner: Spread, places: Indices, count: int) -> None:
        self.inner, self.places, self.count, self.method, self.linear = inner, places, count, inner.method, inner.linear

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        width = max(self.method.replicate_count, 1)
        for places, differences in self.inner.blocks() if len(self.places) else ():
            width = differences.shape[1]
            yield self.places[places], differences
        if len(others := np.setdiff1d(np.arange(self.count), self.places)):
            yield others, np.broadcast_to(0.0, (len(others), width))


def one_caption(captions: Sequence[str]) -> str:
    """
    >>> one_caption(["Line 1,050.5, 60% of it", "Line 990, 60% of it"])
    'Line 990 to 1,050.5, 60% of it'
    """
    pieces = [re.split(r"(\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]\d+)?)", caption) for caption in captions]
    if any(own[::2] != pieces[0][::2] for own in pieces):
        return " or ".join(dict.fromkeys(captions))

    def span(texts: set[str]) -> str:
        ordered = sorted(texts, key=lambda text: float(text.replace(",", "")))
        return f"{ordered[0]} to {ordered[-1]}"

    return "".join(span(set(texts)) if len(set(texts)) > 1 else texts[0] for texts in zip(*pieces, strict=True))
