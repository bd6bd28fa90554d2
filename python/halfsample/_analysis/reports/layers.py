"""The totals of all a report's classes, which one pass adds up together. Values that lose their digits take another.

A report's classes are all the rows, the subclasses, and the differences between two of those. Classes that share no
row form a layer. A layer is one statistic, whose slots are domain × class. The totals of the whole sample are the sums
of those of its domains.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from halfsample._base.types import NO_CODE, Codes, Floats, Indices, Mask
from halfsample._data.batches.streaming import rowwise, sum_batches
from halfsample._data.rows.groups import Groups, crossed
from halfsample._data.rows.indicators import indicators
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.differences import RatioDifferences
from halfsample._inference.totals.ratios import Pair, Ratios
from halfsample._inference.totals.table import UnitTotals, tabulate_all


class ClassTotals:
    """Some ratios, or differences of ratios, with the further totals that a report shows or needs.

    Each attribute that ends in `_terms` has a term for every variable.
    """

    def __init__(self, statistic: Ratios, weight: pl.Series, for_anova: bool = False) -> None:
        self.statistic = statistic = copy.copy(statistic)
        self.for_anova = for_anova
        slots, slot_count = statistic.rows.slots, statistic.rows.slot_count
        variables = [(ratio.y, *ratio.x) for ratio in statistic.ratio_columns[: len(statistic.count_terms)]]
        anova_variables = variables if for_anova else []

        # These are added up for each sampled unit, with the statistic's own terms.
        by_unit = statistic.rows.extended()
        self.all_rows_term = by_unit.add(counts=True)
        self.unweighted_terms = [by_unit.add(y, within=[y, *x], counts=True) for y, *x in anova_variables]
        statistic.rows = by_unit.rows(slots, slot_count)

        # These are added up over all the units, with the terms of the design effects.
        overall = statistic.residual_terms().rows.extended(weight)
        w = len(overall.columns) - 1
        self.weight_terms = [overall.add(within=columns) for columns in variables]
        self.squared_weight_terms = [overall.add(w, within=columns) for columns in variables]
        self.square_terms = [overall.add(y, y, within=[y, *x]) for y, *x in variables]
        self.unweighted_square_terms = [overall.add(y, y, within=[y, *x], counts=True) for y, *x in anova_variables]
        self.overall_rows = overall.rows(slots, slot_count)

    @property
    def table(self) -> UnitTotals:
        assert self.statistic.table is not None
        return self.statistic.table

    @property
    def overall_totals(self) -> Floats:
        assert self.statistic.residual_totals is not None
        return self.statistic.residual_totals

    def in_slots(self, slots: Groups) -> "ClassTotals":
        """The same terms in other slots, not yet added up."""
        moved = copy.copy(self)
        moved.statistic = copy.copy(self.statistic)
        moved.statistic.rows = replace(self.statistic.rows, slots=slots.codes, slot_count=len(slots))
        moved.overall_rows = replace(self.overall_rows, slots=slots.codes, slot_count=len(slots))
        return moved

    def fill(self, table: UnitTotals, overall_totals: Floats) -> None:
        self.statistic.table = table
        self.statistic.residual_totals = overall_totals

    def accurate(self, sample: Sample, stage: int) -> "ClassTotals":
        """These totals, or if some have lost their digits, those of centred values from a further pass."""
        statistic = self.statistic.accurate()
        if statistic is self.statistic:
            return self
        centred = ClassTotals(statistic, sample.weight, self.for_anova)
        _add_up(sample, stage, [centred])
        return centred


@dataclass(frozen=True)
class Layer:
    # The places of its classes in the report.
    classes: list[int]
    by_domain: ClassTotals
    # The same for the whole sample, if there are domains.
    of_whole_sample: ClassTotals | None


def tabulated_layers(
    sample: Sample,
    stage: int,
    pairs: Sequence[Pair],
    domains: Groups,
    subclasses: Sequence[pl.Series] = (),
    differences: Sequence[tuple[int, int]] = (),
    for_anova: bool = False,
) -> list[Layer]:
    """The layers, with their totals by the units of `stage`. The first has the one class of all the rows.

    Args:
        subclasses: The condition of each. Their places in the report count from 1.
        differences: The places of the two classes of each. Their own places follow those of the subclasses.
    """
    membership = _membership(domains.codes, list(subclasses))
    overlaps = sum_batches(_overlaps, membership) if subclasses else np.ones((1, 1), np.bool_)
    first_difference = 1 + len(subclasses)
    # For each class of the report, the one or two whose rows it has.
    sources = [*([place] for place in range(first_difference)), *map(list, differences)]
    classes_by_layer = [
        [0],
        *_pack_disjoint(range(1, first_difference), sources, overlaps),
        *_pack_disjoint(range(first_difference, len(sources)), sources, overlaps),
    ]
    of_ratios = ClassTotals(Ratios(pairs, domains), sample.weight, for_anova)
    layers = []
    for classes in classes_by_layer:
        class_of_row = _class_codes(membership, [sources[place] for place in classes])
        slots = Groups.unlabelled(crossed(domains.codes, class_of_row, len(classes)), len(domains) * len(classes))
        if classes[0] < first_difference:
            by_domain = of_ratios.in_slots(slots)
        else:
            firsts, seconds = ([sources[place][side] for place in classes] for side in range(2))
            in_first, in_second = (_inside(membership, class_of_row, side) for side in (firsts, seconds))
            within = [in_first] * len(pairs) + [in_second] * len(pairs)
            overlap = bool(overlaps[firsts, seconds].any())
            by_domain = ClassTotals(RatioDifferences([*pairs, *pairs], slots, within, overlap), sample.weight)
        of_whole_sample = by_domain.in_slots(Groups.unlabelled(class_of_row, len(classes))) if domains.keys else None
        layers.append(Layer(classes, by_domain, of_whole_sample))

    _add_up(sample, stage, [layer.by_domain for layer in layers])
    for layer in layers:
        if layer.of_whole_sample:
            overall = layer.by_domain.overall_totals.reshape(len(domains), len(layer.classes), -1).sum(axis=0)
            layer.of_whole_sample.fill(_summed_over_domains(layer.by_domain.table, len(layer.classes)), overall)
    return layers


def _add_up(sample: Sample, stage: int, all_totals: Sequence[ClassTotals]) -> None:
    units = sample.structure.draws[stage].units if sample.structure else None
    tables = tabulate_all(
        [totals.statistic.rows for totals in all_totals],
        sample.weight,
        units=units.codes if units else None,
        unit_count=len(units) if units else 1,
        overall=[totals.overall_rows for totals in all_totals],
    )
    for totals, by_unit, overall in zip(all_totals, tables, tables[len(all_totals) :], strict=False):
        totals.fill(by_unit, overall.totals)


@rowwise
def _membership(domains: Codes, subclasses: list[pl.Series]) -> Mask:
    """Classes × rows. The first class has the rows of all the domains."""
    in_a_domain = domains != NO_CODE
    return np.array([in_a_domain, *(in_a_domain & column.fill_null(False).to_numpy() for column in subclasses)])


def _overlaps(membership: Mask) -> Mask:
    """Classes × classes: whether the two share a row."""
    bits = np.packbits(membership, axis=1)
    return np.array([(bits & of_class).any(axis=1) for of_class in bits])


def _pack_disjoint(places: range, sources: list[list[int]], overlaps: Mask) -> list[list[int]]:
    """Put each class in the first layer that has none of its rows."""
    layers = list[list[int]]()
    # For each layer, the subclasses that share a row with it.
    blocked = list[Mask]()
    for place in places:
        free = [layer for layer in range(len(layers)) if not blocked[layer][sources[place]].any()]
        if not free:
            free = [len(layers)]
            layers.append([])
            blocked.append(np.zeros(len(overlaps), np.bool_))
        layers[free[0]].append(place)
        blocked[free[0]] |= overlaps[sources[place]].any(axis=0)
    return layers


@rowwise
def _class_codes(membership: Mask, sources: list[list[int]]) -> Codes:
    """Each row's class within a layer, whose classes have the rows of these `sources`."""
    codes = np.full(membership.shape[1], NO_CODE)
    for code, subclasses in enumerate(sources):
        codes[membership[subclasses].any(axis=0)] = code
    return codes


@rowwise
def _inside(membership: Mask, class_of_row: Codes, subclasses: list[int]) -> pl.Series:
    """A column that is missing unless the row is in the one of `subclasses` that goes with its class of the layer."""
    is_inside = np.logical_or.reduce(
        [membership[place] & (class_of_row == code) for code, place in enumerate(subclasses)]
    )
    return pl.Series(np.where(is_inside, 1, np.nan))


def pair_keys(first: Indices | Codes, second: Indices | Codes) -> Indices:
    """One number for each pair of codes, which sorts as the pairs do."""
    return first.astype(np.intp) << 32 | second


def split_keys(keys: Indices) -> tuple[Indices, Indices]:
    return keys >> 32, keys & (2**32 - 1)


def _summed_over_domains(table: UnitTotals, class_count: int) -> UnitTotals:
    """From slots of domain × class to slots of the classes alone."""
    class_of_cell = np.repeat(np.arange(len(table.totals)) % class_count, np.diff(table.starts))
    keys, new_cells = np.unique(pair_keys(class_of_cell, table.units), return_inverse=True)
    classes, units = split_keys(keys)
    values = indicators(new_cells.astype(np.uint32), len(keys)).T.tocsr() @ table.values
    starts = np.searchsorted(classes, np.arange(class_count + 1)).astype(np.uint32)
    # The cells are added in their order, as the replicates add them, so that a constant has exactly no variance.
    totals = indicators(classes.astype(np.uint32), class_count).T.tocsr() @ values
    return UnitTotals(starts, units.astype(np.uint32), values, totals)
