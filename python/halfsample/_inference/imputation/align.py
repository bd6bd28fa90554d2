"""Gives every imputation the same rows, though some lack a domain or a level that others have."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from halfsample._base.errors import HalfsampleError, first_line
from halfsample._base.types import Indices
from halfsample._data.rows.groups import Groups, group
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.engine.labelled import LabelledEstimates
from halfsample._inference.variance.spread import ArrangedSpread

# The label columns whose rows come in the order in which they were asked for. All others are sorted.
_IN_ORDER_ASKED = ("variable", "p", "term", "contrast")


def aligned(parts: Sequence[LabelledEstimates]) -> tuple[pl.DataFrame, list[Estimates]]:
    """The labels that any imputation has, and each imputation's estimates in their order."""
    labels, absent = [part.labels for part in parts], parts[0].absent
    if all(other.equals(labels[0]) for other in labels[1:]):
        return labels[0], [part.estimates for part in parts]
    try:
        stacked = pl.concat(labels, how="vertical_relaxed")
    except pl.exceptions.PolarsError as error:
        raise HalfsampleError(f"The imputations' labels must be of one type: {first_line(error)}") from error
    if absent in ("cell", "count"):
        stacked = pl.concat([stacked, _all_cells(stacked)])
    distinct = _distinct_in_order(stacked)
    union = stacked[distinct.example_rows]
    # The shares that add up to 1 have the same labels, but for those of their level or cell.
    distributions = group(union.get_columns()[: -2 if absent == "cell" else -1], union.height).codes
    places_by_part = np.split(distinct.codes.astype(np.intp), np.cumsum([table.height for table in labels]))
    estimates = []
    for part, places in zip(parts, places_by_part, strict=False):
        # Each row takes its n, df and cautions from its own estimate, or else from another share of its distribution.
        sources = np.full(union.height, -1)
        if absent in ("share", "cell"):
            sources[distributions[places]] = np.arange(len(places))
            sources = sources[distributions]
        sources[places] = np.arange(len(places))
        estimates.append(_expanded(part.estimates, places, sources, absent in ("total", "count")))
    return union, estimates


def _all_cells(labels: pl.DataFrame) -> pl.DataFrame:
    """Every cell of every domain's table. A row of one imputation and a column of another meet in a new cell."""
    *_, rows, columns = labels.get_columns()
    cells = rows.unique().to_frame().join(columns.unique().to_frame(), how="cross")
    if labels.width == 2:
        return cells
    return labels.drop(rows.name, columns.name).unique().join(cells, how="cross")


def _distinct_in_order(labels: pl.DataFrame) -> Groups:
    def first_occurrence(column: pl.Series) -> pl.Series:
        codes = group([column], len(column)).codes
        return pl.Series(column.name, np.unique(codes, return_index=True)[1][codes])

    keys = [first_occurrence(column) if column.name in _IN_ORDER_ASKED else column for column in labels]
    return group(keys, labels.height)


def _expanded(part: Estimates, places: Indices, sources: Indices, absent_is_zero: bool) -> Estimates:
    """One imputation's estimates, moved to their `places` among all the rows.

    A new row with a source is a share of 0. One whose source is −1 is 0 if `absent_is_zero`, and else does not exist.
    """
    is_own = np.zeros(len(sources), np.bool_)
    is_own[places] = True

    def from_sources(values: NDArray[Any], otherwise: float) -> NDArray[Any]:
        return np.append(values, np.array(otherwise, values.dtype))[sources]

    estimate = from_sources(part.estimate, 0 if absent_is_zero else np.nan)
    se = from_sources(part.se, 0 if absent_is_zero else np.nan)
    extras = {name: np.where(is_own, from_sources(values, np.nan), np.nan) for name, values in part.extras.items()}
    if "n" in extras:
        extras["n"] = from_sources(part.extras["n"], 0)
    return Estimates(
        # Multiplying by 0 keeps the NaN of a source that does not exist.
        estimate=np.where(is_own, estimate, 0 * estimate),
        se=np.where(is_own, se, 0 * se),
        df=from_sources(part.df, 0),
        missing_replicates=from_sources(part.missing_replicates, 0),
        spread=ArrangedSpread([(part.spread, places)], len(sources)),
        membership=part.membership.take(sources),
        extras=extras,
        cautions={text: from_sources(which, False) for text, which in part.cautions.items()},
    )
