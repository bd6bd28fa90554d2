"""Strata, PSUs and later stages, as codes."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import real_number
from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.types import Codes, Floats, Indices, Lonely, Mask, Variable, Variables
from halfsample._data.rows.columns import as_list, floats, select, select_all
from halfsample._data.rows.frame import FileFrame, Frame, columns_needed, has_selector, separable
from halfsample._data.rows.groups import Groups, as_labels, check_complete, complete_labels, group, recoded
from halfsample._data.rows.streaming import load_all, stream_of


@dataclass(frozen=True)
class Stage:
    """A stage of sampling after the first.

    Args:
        unit: The labels of the units that were drawn, within those of the stage above. Default: each row.
        population_size: The number of such units that there were to draw from, as a column or one number.
        sampling_fraction: The share of them that was drawn, in place of `population_size`.
        probability: Each unit's probability of being drawn, given that the unit above it was.
    """

    unit: Variables | None = None
    _: KW_ONLY
    population_size: Variable | float | None = None
    sampling_fraction: Variable | float | None = None
    probability: Variable | float | None = None


@dataclass(frozen=True)
class DrawnStage:
    """One stage as it was drawn: units within groups, which are the strata or the units of the stage above."""

    units: Groups
    groups: Groups
    # The group of each unit.
    parents: Codes
    # For each group, the units drawn and their share of its population (0 where that is not known).
    sizes: Codes
    fractions: Floats
    # For each unit, the probability that it had within its group, if that was given.
    probabilities: Floats | None = None

    def unit_probabilities(self) -> Floats:
        """Each unit's probability within its group, or 0 where that is not known."""
        return self.fractions[self.parents] if self.probabilities is None else self.probabilities

    @property
    def lonely(self) -> Mask:
        return (self.sizes == 1) & (self.fractions < 1)


@dataclass(frozen=True)
class Structure:
    """The first draw is that of the PSUs, which are numbered stratum by stratum."""

    draws: tuple[DrawnStage, ...]
    lonely_psu: Lonely

    @property
    def first(self) -> DrawnStage:
        return self.draws[0]

    @property
    def df(self) -> int:
        return len(self.first.units) - len(self.first.groups)

    def units_above(self, stage: int, of: int) -> Codes:
        """The unit of `stage` that holds each unit of the stage `of`."""
        units = np.arange(len(self.draws[of].units), dtype=np.uint32)
        for draw in self.draws[of:stage:-1]:
            units = draw.parents[units]
        return units

    def fractions_above(self) -> list[Floats]:
        """For each stage's groups, the product of the sampling fractions above them."""
        reaches = [np.ones(len(self.first.groups))]
        for draw in self.draws[:-1]:
            reaches.append((reaches[-1] * draw.fractions)[draw.parents])
        return reaches

    def varying_stages(self) -> int:
        """The stages down to the first that counts as drawn with replacement. Later ones add no variance."""
        return sum(bool(reach.any()) for reach in self.fractions_above())

    def check_lonely(self, stages: int) -> None:
        """Refuse a group of one unit in the first `stages` stages, unless the policy covers it."""
        for stage, (draw, reach) in enumerate(zip(self.draws[:stages], self.fractions_above(), strict=False)):
            lonely = np.flatnonzero(draw.lonely & (reach > 0))
            if len(lonely) and self.lonely_psu in ("fail", "collapse"):
                raise HalfsampleError(lonely_problem(draw, stage, lonely))


def lonely_problem(draw: DrawnStage, stage: int, lonely: Indices) -> str:
    if stage:
        return (
            f"Stage {stage + 1} has a single unit in {counted(len(lonely), 'unit')} of the stage above, so its "
            f"variance is unknown there: {draw.groups.names(lonely)}. "
            "Set lonely_psu to 'certainty', 'center' or 'average'."
        )
    return (
        f"There is only one PSU in {counted(len(lonely), 'stratum', 'strata')}, so the variance is unknown there: "
        f"{draw.groups.names(lonely)}. Set lonely_psu to 'collapse' (join the next stratum), 'center' (measure from "
        "the mean of all PSUs), 'average' (assume the other strata's variance) or 'certainty' (assume none)."
    )


def _variables(strata: Variables | None, stages: Sequence[Stage]) -> list[tuple[str, Variable]]:
    """The columns and expressions that declare a structure, each with its role."""
    given: list[tuple[str, object]] = [("strata", one) for one in as_list(strata)]
    for number, stage in enumerate(stages):
        given += [("unit" if number else "psu", one) for one in as_list(stage.unit)]
        given += [(name, value) for name, value in vars(stage).items() if name != "unit"]
    return [(role, one) for role, one in given if isinstance(one, str | pl.Expr)]


def can_stream(frame: FileFrame, strata: Variables | None, stages: Sequence[Stage]) -> bool:
    """Where each row is a unit, the table of totals is as long as the data, and streaming would save nothing.

    The units are found among the distinct rows of the columns that are named, so there must be some, and no selector.
    """
    variables = [one for _, one in _variables(strata, stages)]
    expressions = [one for one in variables if isinstance(one, pl.Expr)]
    named = any(isinstance(one, str) or one.meta.root_names() for one in variables)
    alone = (separable(frame, one) and not has_selector(one) for one in expressions)
    return all(as_list(stage.unit) for stage in stages) and named and all(alone)


def build_structure(frame: Frame, strata: Variables | None, stages: Sequence[Stage], lonely_psu: Lonely) -> Structure:
    """`stages` starts with that of the PSUs. On streamed data, rows that agree in all the columns count as one."""
    variables = _variables(strata, stages)
    if not isinstance(frame, FileFrame) or stream_of(frame) is None:
        return _structure_of(frame, strata, stages, lonely_psu)
    columns = [(role, variable, select_all(frame, variable, role)) for role, variable in variables]
    distinct = group(frame.fetch(columns_needed(frame, [variable for _, variable in variables])), 0)
    few = pl.DataFrame(distinct.keys)
    for role, variable, own in columns:
        if any(as_labels(column).has_nulls() for column in select_all(few, variable, role)):
            check_complete(own, role, None)
    structure = _structure_of(few, strata, stages, lonely_psu)
    groups, *units = (
        replace(one, codes=recoded(distinct.codes, one.codes))
        for one in (structure.first.groups, *(draw.units for draw in structure.draws))
    )
    draws = zip(structure.draws, units, [groups, *units], strict=False)
    return replace(structure, draws=tuple(replace(draw, units=own, groups=above) for draw, own, above in draws))


def _structure_of(frame: Frame, strata: Variables | None, stages: Sequence[Stage], lonely_psu: Lonely) -> Structure:
    labels = complete_labels(frame, strata, "strata")
    labels = [*labels, *_certainty(frame, labels, stages[0])]
    groups, draws = group(labels, frame.height), list[DrawnStage]()
    for stage in stages:
        keys = complete_labels(frame, stage.unit, "unit" if draws else "psu")
        rows = np.arange(frame.height if not keys else 0, dtype=np.uint32)
        own = group(keys, frame.height) if keys else Groups((), rows, rows)
        units = Groups([*groups.keys, *keys], *_core.nest(groups.codes, own.codes, len(own)))
        parents = groups.codes.take(units.example_rows)
        sizes = np.diff(parents.searchsorted(np.arange(len(groups) + 1, dtype=np.uint32))).astype(np.uint32)
        draw = DrawnStage(units, groups, parents, sizes, _fractions(frame, stage, groups, sizes))
        draws.append(draw if stage.probability is None else _with_probabilities(frame, draw, stage.probability))
        groups = units
    return Structure(tuple(draws), lonely_psu)


def _certainty(frame: Frame, labels: list[pl.Series], first: Stage) -> list[pl.Series]:
    """A key that parts the PSUs which were certain to be drawn from the rest of their stratum, if there are both."""
    if not isinstance(first.probability, str | pl.Expr):
        return []
    certain = pl.Series("certain", floats(select(frame, first.probability, "probability"), "probability") == 1)
    if certain.n_unique() == 1:
        return []
    if first.population_size is not None or first.sampling_fraction is not None:
        raise HalfsampleError(
            "Some PSUs have probability 1, so no one sampling fraction fits their strata. "
            "Leave out population_size and sampling_fraction."
        )
    if keys := complete_labels(frame, first.unit, "psu"):
        per_group(frame, first.probability, "probability", group([*labels, *keys], frame.height))
    return [certain]


def _with_probabilities(frame: Frame, draw: DrawnStage, probability: Variable | float) -> DrawnStage:
    """A group whose units were all certain to be drawn counts as fully enumerated."""
    given = per_group(frame, probability, "probability", draw.units)
    if len(outside := np.flatnonzero((given <= 0) | (given > 1))):
        row = f"row {draw.units.example_rows[outside[0]] + 1:,}"
        place = row if len(draw.units.keys) == len(draw.groups.keys) else draw.units.name(outside[0])
        raise HalfsampleError(
            f"probability must be above 0 and at most 1, and is {given[outside[0]]:g} in {place}. "
            f"In all it is outside for {counted(len(outside), 'unit')}."
        )
    certain = np.bincount(draw.parents, given < 1) == 0
    return replace(draw, fractions=np.where(certain, 1, draw.fractions), probabilities=given)


def _fractions(frame: Frame, stage: Stage, groups: Groups, sizes: Codes) -> Floats:
    if stage.population_size is not None and stage.sampling_fraction is not None:
        raise HalfsampleError("Give population_size or sampling_fraction, not both.")
    if stage.population_size is not None:
        population = per_group(frame, stage.population_size, "population_size", groups)
        if len(short := np.flatnonzero(population < sizes)):
            raise HalfsampleError(
                f"population_size is below the number of units sampled in: {groups.names(short)}. In the first it is "
                f"{population[short[0]]:g}, with {sizes[short[0]]:,} sampled. For a fraction, use sampling_fraction."
            )
        return sizes / population
    if stage.sampling_fraction is None:
        return np.zeros(len(groups))
    fractions = per_group(frame, stage.sampling_fraction, "sampling_fraction", groups)
    if len(outside := np.flatnonzero((fractions < 0) | (fractions > 1))):
        raise HalfsampleError(f"sampling_fraction must lie from 0 to 1, and does not in: {groups.names(outside)}.")
    return fractions


def per_group(frame: Frame, value: Variable | float, role: str, groups: Groups) -> Floats:
    """The one value that each group has."""
    if not isinstance(value, str | pl.Expr):
        return np.full(len(groups), real_number(role, value, 0, math.inf, "[]"))
    column = select(frame, value, role)
    values = floats(column, role)
    shared = values[groups.example_rows]
    if len(mixed := np.unique(groups.codes[values != shared[groups.codes]]).astype(np.intp)):
        raise HalfsampleError(f"{role} {column.name!r} must be constant, and varies within: {groups.names(mixed)}.")
    return shared


def selection_order(frame: Frame, draw: DrawnStage, order_by: Variables | None) -> Codes:
    """The PSUs stratum by stratum, each placed by its first row in the order of `order_by`, or else by its label."""
    if not (keys := complete_labels(frame, order_by, "order_by")):
        return np.arange(len(draw.units), dtype=np.uint32)
    keys, units = load_all((keys, draw.units.codes))
    places = np.full(len(draw.units), frame.height, np.uint32)
    np.minimum.at(places, units, group(keys, frame.height).codes)
    return np.lexsort((places, draw.parents)).astype(np.uint32)
