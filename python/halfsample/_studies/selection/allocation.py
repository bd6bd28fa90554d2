"""The number of units to draw from each stratum."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import whole_number
from halfsample._base.errors import HalfsampleError, counted, listing, warn
from halfsample._base.types import Codes, Floats, Variable
from halfsample._data.rows.columns import floats, select
from halfsample._data.rows.groups import Groups
from halfsample._inference.sample.structure import DrawnStage, per_group
from halfsample._studies.selection.selection import MAX_DRAWS, Selection


def sample_sizes(
    frame: pl.DataFrame, selection: Selection, above: Groups, firsts: Codes, listed: DrawnStage, sizes: Floats
) -> Codes:
    """`listed` holds all the stage's units, of `sizes`. `firsts` is the first stratum of each unit `above`."""
    strata, least = listed.groups, selection.minimum or 2
    if selection.sampling_fraction is not None:
        fractions = per_group(frame, selection.sampling_fraction, "sampling_fraction", strata)
        if len(outside := np.flatnonzero((fractions <= 0) | (fractions > 1))):
            raise HalfsampleError(f"sampling_fraction must be above 0 and at most 1 in: {strata.names(outside)}.")
        return np.minimum(np.maximum(np.floor(fractions * listed.sizes + 0.5), least), listed.sizes).astype(np.uint32)
    if isinstance(selection.n, Mapping):
        return _by_label(selection.n, strata, len(above.keys))
    assert selection.n is not None
    if selection.allocation is None:
        return _counts(frame, selection.n, strata)
    totals = _counts(frame, selection.n, above)
    most = np.full(len(strata), MAX_DRAWS, np.uint32) if selection._with_replacement else listed.sizes
    fewest = np.minimum(most, least)
    if len(short := np.flatnonzero(totals < (needed := np.add.reduceat(fewest, firsts[:-1], dtype=np.int64)))):
        raise HalfsampleError(
            f"n is {totals[short[0]]:,}, and it takes {needed[short[0]]:,} to give each stratum of "
            f"{above.name(short[0])} the minimum of {least:,}. Raise n, lower minimum= or merge strata."
        )
    if len(totals) == 1 and totals[0] > (there := most.sum(dtype=np.int64)):
        warn(f"n is {totals[0]:,}, and the frame has only {counted(int(there), 'unit')}, so all of them are taken.")
    shares = np.ones(len(strata)) if selection.allocation == "equal" else np.bincount(listed.parents, sizes)
    if selection.optimize is not None:
        shares = _spreads(frame, selection.optimize, listed, sizes, selection._by_size or selection._with_replacement)
    return _core.allocate(firsts, totals, shares.astype(np.float64), fewest, most)


def _counts(frame: pl.DataFrame, n: Variable | int, groups: Groups) -> Codes:
    counts = per_group(frame, n, "n", groups)
    if len(odd := np.flatnonzero((counts < 0) | (counts > MAX_DRAWS) | (counts != np.floor(counts)))):
        raise HalfsampleError(f"n must be a whole number of units, and is {counts[odd[0]]:g} in {groups.name(odd[0])}.")
    return counts.astype(np.uint32)


def _by_label(n: Mapping[Any, int], strata: Groups, inherited: int) -> Codes:
    """The strata's first `inherited` keys are those of the stages above."""
    if not (columns := [column.to_list() for column in strata.labels()[inherited:]]):
        raise HalfsampleError("A dict of sample sizes needs strata=.")
    labels = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
    present = dict.fromkeys(labels)
    if lacking := [label for label in present if label not in n]:
        names = listing(map(repr, lacking), len(lacking))
        raise HalfsampleError(f"n has no number for {counted(len(lacking), 'stratum', 'strata')}: {names}.")
    if unknown := [label for label in n if label not in present]:
        raise HalfsampleError(f"n names strata that the frame lacks: {listing(map(repr, unknown), len(unknown))}.")
    checked = {label: whole_number(f"n for {label!r}", n[label], 0, MAX_DRAWS) for label in n}
    return np.array([checked[label] for label in labels], np.uint32)


def _spreads(frame: pl.DataFrame, variable: Variable, listed: DrawnStage, sizes: Floats, replacing: bool) -> Floats:
    """Each stratum's N S, or if `replacing` the standard deviation of its total as estimated from one draw."""
    values, parents = floats(select(frame, variable, "optimize"), "optimize"), listed.parents
    # Adding in the order of the values keeps the order of the rows out of the rounding.
    order = np.argsort(values)
    totals = np.bincount(listed.units.codes[order], values[order])
    chances = sizes / np.bincount(parents, sizes)[parents]
    with np.errstate(all="ignore"):
        errors = totals / chances - np.bincount(parents, totals)[parents]
        variances = np.bincount(parents, chances * errors * errors)
    if not np.isfinite(variances).all():
        raise HalfsampleError("optimize has infinite values, so there is no Neyman allocation.")
    return np.sqrt(variances if replacing else variances * listed.sizes / np.maximum(listed.sizes - 1, 1))
