"""All of a report's work on rows.

Classes that share no row form a layer, whose slots are domain × class. Each layer is one statistic for the engine,
and the totals of the whole sample are sums of those of its domains.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from halfsample._analysis.reports.statistic import Classes
from halfsample._base.types import NO_CODE, Codes, Mask
from halfsample._data.rows.groups import Groups, crossed
from halfsample._data.rows.indicators import indicators
from halfsample._data.rows.streaming import rowwise, sum_batches
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.ratios import Pair, by_row
from halfsample._inference.totals.table import UnitTotals, tabulate_all


@dataclass(frozen=True)
class Layer:
    # The places of its classes in the report: the whole sample, then the subclasses, then the differences.
    classes: list[int]
    by_domain: Classes
    # The same for the whole sample, if there are domains.
    whole: Classes | None


def strata_of(sample: Sample, kept: Mask | None) -> Groups:
    """The strata as domains, with those that have no row left."""
    strata = sample.structure_for("deff_components()").first.groups
    return strata if kept is None else Groups(strata.keys, np.where(kept, strata.codes, NO_CODE), strata.example_rows)


def add_up(
    sample: Sample,
    stage: int,
    pairs: Sequence[Pair],
    domains: Groups,
    conditions: Sequence[pl.Series] = (),
    differences: Sequence[tuple[int, int]] = (),
    unweighted: bool = False,
) -> list[Layer]:
    """The layers, with their totals by the units of `stage`. A difference names two classes by their places."""
    weight, members, first = sample.weight, _members(domains.codes, list(conditions)), 1 + len(conditions)
    meet = sum_batches(_meetings, members) if conditions else np.ones((1, 1), np.bool_)
    parts = [*([place] for place in range(first)), *map(list, differences)]
    packed = [[0], *_disjoint(range(1, first), parts, meet), *_disjoint(range(first, len(parts)), parts, meet)]
    codes = [_codes(members, [parts[place] for place in classes]) for classes in packed]

    single, statistics = Classes([pairs], weight, domains, unweighted=unweighted), []
    for classes, own in zip(packed, codes, strict=True):
        slots = Groups.unlabelled(crossed(domains.codes, own, len(classes)), len(domains) * len(classes))
        if classes[0] < first:
            statistics.append(single.over(slots))
        else:
            sides = [[parts[place][side] for place in classes] for side in range(2)]
            masks = [_mask(members, own, side) for side in sides]
            statistics.append(Classes([pairs] * 2, weight, slots, masks, bool(meet[*sides].any())))

    layers, tables = [], _tables(sample, stage, statistics)
    for classes, own, statistic, (table, squares) in zip(packed, codes, statistics, tables, strict=True):
        whole, count = None, len(classes)
        if domains.keys:
            sums = squares.totals.reshape(len(domains), count, -1).sum(axis=0)
            merged = statistic.over(Groups.unlabelled(own, count)).filled(_pooled(table, count), sums)
            whole = _refined(sample, stage, merged)
        layers.append(Layer(classes, _refined(sample, stage, statistic.filled(table, squares.totals)), whole))
    return layers


@rowwise
def _members(domains: Codes, conditions: list[pl.Series]) -> Mask:
    """Classes × rows. The first class has the rows of all the domains."""
    inside = domains != NO_CODE
    return np.array([inside, *(inside & column.fill_null(False).to_numpy() for column in conditions)])


def _meetings(members: Mask) -> Mask:
    """Which classes share a row."""
    bits = np.packbits(members, axis=1)
    return np.array([(bits & own).any(axis=1) for own in bits])


@rowwise
def _codes(members: Mask, unions: list[list[int]]) -> Codes:
    """The place of each row's union of classes. No row is in two of them."""
    codes = np.full(members.shape[1], NO_CODE)
    for code, classes in enumerate(unions):
        codes[members[classes].any(axis=0)] = code
    return codes


@rowwise
def _mask(members: Mask, codes: Codes, classes: list[int]) -> pl.Series:
    """A column that is missing unless the row is in the class that `classes` has for its code."""
    inside = np.logical_or.reduce([members[place] & (codes == code) for code, place in enumerate(classes)])
    return pl.Series(np.where(inside, 1, np.nan))


def _disjoint(places: range, parts: list[list[int]], meet: Mask) -> list[list[int]]:
    """Put each class in the first layer that has none of its rows. `meet` tells which subclasses share a row."""
    layers: list[tuple[list[int], Mask]] = []
    for place in places:
        free = next((layer for layer in layers if not layer[1][parts[place]].any()), None)
        if free is None:
            layers.append(free := ([], np.zeros(len(meet), np.bool_)))
        free[0].append(place)
        free[1][meet[parts[place]].any(axis=0)] = True
    return [classes for classes, _ in layers]


def _tables(sample: Sample, stage: int, statistics: Sequence[Classes]) -> list[tuple[UnitTotals, UnitTotals]]:
    """For each statistic its totals by unit, and its sums of squares, from one pass."""
    units = sample.structure.draws[stage].units if sample.structure else None
    codes, count = (units.codes, len(units)) if units else (None, 1)
    rows, squares = [one.rows for one in statistics], [one.squares for one in statistics]
    tables = tabulate_all(rows, statistics[0].weight, codes, count, squares)
    return list(zip(tables, tables[len(rows) :], strict=False))


def _pooled(table: UnitTotals, count: int) -> UnitTotals:
    """From slots of domain × class to slots of the `count` classes."""
    classes = np.repeat(np.arange(len(table.totals)) % count, np.diff(table.starts))
    keys, cells = np.unique(classes << 32 | table.units, return_inverse=True)
    values = indicators(cells.astype(np.uint32), len(keys)).T.tocsr() @ table.values
    starts = np.searchsorted(keys >> 32, np.arange(count + 1)).astype(np.uint32)
    # The cells are added in their order, as the replicates add them.
    totals = indicators((keys >> 32).astype(np.uint32), count).T.tocsr() @ values
    return UnitTotals(starts, keys.astype(np.uint32), values, totals)


def _refined(sample: Sample, stage: int, statistic: Classes) -> Classes:
    """Where digits were lost, read the rows again and add up their residuals."""
    if not (lost := statistic.lost()).any():
        return statistic
    shifts = np.where(lost, statistic.ratios, 0)

    def residual(pair: Pair, side: int, place: int) -> Pair:
        (y, x), own = pair, shifts[:, side, place]
        if not own.any():
            return pair
        slope = by_row(own, statistic.slots)
        return y.cast(pl.Float64) - (slope if x is None else slope * x.cast(pl.Float64)), x

    sides = [[residual(pair, side, at) for at, pair in enumerate(pairs)] for side, pairs in enumerate(statistic.sides)]
    exact = Classes(sides, statistic.weight, statistic.slots, *statistic.options)
    exact.shifts, exact.offset = shifts, statistic.signs @ shifts
    ((table, squares),) = _tables(sample, stage, [exact])
    statistic.exact = exact.filled(table, squares.totals)
    return statistic
