"""How a sample was drawn: its strata, PSUs and later stages, as codes."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from halfsample._base.checks import real_number
from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.messages import Argument, Message
from halfsample._base.series import is_column
from halfsample._base.types import Codes, Floats, Indices, Lonely, Mask, Variable, Variables
from halfsample._data.batches.streaming import load_all
from halfsample._data.rows.columns import floats, select
from halfsample._data.rows.frame import Frame
from halfsample._data.rows.groups import Groups, complete_labels, group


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
    """One stage as it was drawn: units within groups. The groups are the strata, or the units of the stage above."""

    units: Groups
    groups: Groups
    # The group of each unit.
    parents: Codes
    # For each group, the number of units drawn, and their share of its population (0 where that is not known).
    sizes: Codes
    fractions: Floats
    # For each unit, the probability that it had within its group, if that was given.
    probabilities: Floats | None = None

    def unit_probabilities(self) -> Floats:
        """Each unit's probability within its group, or 0 where that is not known."""
        return self.fractions[self.parents] if self.probabilities is None else self.probabilities

    @property
    def lonely(self) -> Mask:
        """The groups from which a single unit was drawn by chance. They have a variance, but cannot show it."""
        return (self.sizes == 1) & (self.fractions < 1)

    @property
    def adds_variance(self) -> Mask:
        """The groups that show their variance: those of several units that were not fully enumerated."""
        return (self.sizes > 1) & (self.fractions < 1)

    @property
    def has_rows_as_units(self) -> bool:
        """Whether the units have no labels of their own, as each is a row."""
        return len(self.units.keys) == len(self.groups.keys)


@dataclass(frozen=True)
class Structure:
    """The stages of a sample. The first is that of the PSUs, which are numbered stratum by stratum."""

    draws: tuple[DrawnStage, ...]
    lonely_psu: Lonely

    @property
    def first(self) -> DrawnStage:
        return self.draws[0]

    @property
    def df(self) -> int:
        return len(self.first.units) - len(self.first.groups)

    def units_above(self, stage: int, of: int) -> Codes:
        """For each unit of the stage `of`, the unit of the earlier `stage` that holds it."""
        units = np.arange(len(self.draws[of].units), dtype=np.uint32)
        for draw in self.draws[of:stage:-1]:
            units = draw.parents[units]
        return units

    def first_sampled_units(self, stage: int) -> Codes:
        """For each unit of a stage, a code for the highest unit around it that was drawn by chance, or else for itself.

        In a take-all stratum the PSUs are certain, and it is the units within them that were sampled.
        """
        unit_count = len(self.draws[stage].units)
        if stage == 0:
            return np.arange(unit_count, dtype=np.uint32)
        codes = np.arange(unit_count)
        for earlier in reversed(range(stage)):
            draw = self.draws[earlier]
            units = self.units_above(earlier, stage)
            is_sampled = draw.fractions[draw.parents[units]] < 1
            # Each stage has its own range of codes.
            codes = np.where(is_sampled, units.astype(np.intp) + (earlier + 1) * unit_count, codes)
        return np.unique(codes, return_inverse=True)[1].astype(np.uint32)

    def fractions_above(self) -> list[Floats]:
        """For the groups of each stage, the product of the sampling fractions of the stages above them."""
        products = [np.ones(len(self.first.groups))]
        for draw in self.draws[:-1]:
            products.append((products[-1] * draw.fractions)[draw.parents])
        return products

    def stages_with_variance(self) -> int:
        """The number of stages down to the first that counts as drawn with replacement. Later ones add no variance."""
        return sum(bool(fractions.any()) for fractions in self.fractions_above())

    def check_lonely(self, stages: int) -> None:
        """Refuse a group of one unit in the first `stages` stages, unless `lonely_psu` says what it adds."""
        if self.lonely_psu not in ("fail", "collapse"):
            return
        for stage, fractions_above in enumerate(self.fractions_above()[:stages]):
            lonely = np.flatnonzero(self.draws[stage].lonely & (fractions_above > 0))
            if len(lonely):
                raise HalfsampleError(lonely_problem(self.draws[stage], stage, lonely))


def lonely_problem(draw: DrawnStage, stage: int, lonely: Indices) -> Message:
    if stage:
        return Message(
            "Stage {number} has a single unit in {count} of the stage above, so its variance is unknown there: "
            "{groups}. Set {lonely_psu} to 'certainty', 'center' or 'average'.",
            number=stage + 1,
            count=counted(len(lonely), "unit"),
            groups=draw.groups.names(lonely),
        )
    return Message(
        "There is only one PSU in {count}, so the variance is unknown there: {groups}. Set {lonely_psu} to 'collapse' "
        "(join the next stratum), 'center' (measure from the mean of all PSUs), 'average' (assume the other strata's "
        "variance) or 'certainty' (assume none).",
        count=counted(len(lonely), "stratum", "strata"),
        groups=draw.groups.names(lonely),
    )


def per_group(frame: Frame, value: Variable | float, role: str, groups: Groups) -> Floats:
    """The one value that each group has, from a number or from a column that must be constant within the groups."""
    if not is_column(value):
        return np.full(len(groups), real_number(role, value, 0, math.inf, "[]"))
    column = select(frame, value, role)
    by_row = floats(column, role)
    by_group = by_row[groups.example_rows]
    varying = np.unique(groups.codes[by_row != by_group[groups.codes]]).astype(np.intp)
    if len(varying):
        raise HalfsampleError(
            Message(
                "{role} {name!r} must be constant, and varies within: {groups}.",
                role=Argument(role),
                name=column.name,
                groups=groups.names(varying),
            )
        )
    return by_group


def selection_order(frame: Frame, draw: DrawnStage, order_by: Variables | None) -> Codes:
    """The PSUs stratum by stratum, each placed by its first row in the order of `order_by`, or else by its label."""
    keys = complete_labels(frame, order_by, "order_by")
    if not keys:
        return np.arange(len(draw.units), dtype=np.uint32)
    keys, unit_of_row = load_all((keys, draw.units.codes))
    first_rank = np.full(len(draw.units), frame.height, np.uint32)
    np.minimum.at(first_rank, unit_of_row, group(keys, frame.height).codes)
    return np.lexsort((first_rank, draw.parents)).astype(np.uint32)
