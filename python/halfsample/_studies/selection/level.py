"""One stage of a plan, worked out for the whole frame."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.types import Codes, Floats, Variables
from halfsample._data.rows.groups import Groups, complete_labels, group
from halfsample._inference.sample.structure import DrawnStage, per_group, selection_order
from halfsample._studies.selection.allocation import sample_sizes
from halfsample._studies.selection.joint import Transform
from halfsample._studies.selection.selection import Selection, SelectionMethod


@dataclass(frozen=True)
class Level:
    """The units are numbered group by group, where a group is a stratum within a unit of the stage above."""

    method: SelectionMethod
    # The first group of each unit above, and the first unit of each group. Each ends with the number there are.
    firsts: Codes
    starts: Codes
    # The draws from each group, and the number of times that each unit is expected to be drawn.
    counts: Codes
    probabilities: Floats
    # The rows' labels: of this stage's strata, and of its units.
    strata: list[pl.Series]
    labels: list[pl.Series]
    # What the joint probabilities need of the groups that samples have reached.
    transforms: dict[int, Transform] = field(default_factory=dict)

    def joint(self, group: int, probabilities: Floats) -> Floats:
        """Under Sampford's method, the joint probabilities of some units of a group."""
        if group not in self.transforms:
            self.transforms[group] = Transform.of(self.probabilities[self.starts[group] : self.starts[group + 1]])
        return self.transforms[group].joint(probabilities)


def offsets(codes: Codes) -> Codes:
    """Where each code starts once they are sorted, and then where the last one ends."""
    return np.concatenate([[0], np.bincount(codes).cumsum()]).astype(np.uint32)


def within(frame: pl.DataFrame, outer: Groups, labels: Variables | None, role: str) -> Groups:
    keys = complete_labels(frame, labels, role)
    inner = group(keys, frame.height)
    return Groups([*outer.keys, *keys], *_core.nest(outer.codes, inner.codes, len(inner)))


def build_level(frame: pl.DataFrame, selection: Selection, above: Groups, stage: int) -> tuple[Level, Groups]:
    """Also gives the stage's units."""
    groups = within(frame, above, selection.strata, "strata")
    if selection.unit is None:
        units = Groups(groups.keys, *_core.nest(groups.codes, np.arange(frame.height, dtype=np.uint32), frame.height))
    else:
        units = within(frame, groups, selection.unit, "unit")
    parents, firsts = groups.codes[units.example_rows], offsets(above.codes[groups.example_rows])
    starts = offsets(parents)
    listed = DrawnStage(units, groups, parents, np.diff(starts), np.ones(len(groups)))
    sizes = _sizes(frame, selection, units)
    counts = sample_sizes(frame, selection, above, firsts, listed, sizes)
    _check_counts(counts, listed, stage, selection._with_replacement)
    if not selection._with_replacement:
        counts = np.minimum(counts, listed.sizes)
    probabilities = (counts / listed.sizes)[parents]
    if selection._by_size:
        probabilities = _core.inclusion(starts, counts, sizes, selection._with_replacement)
        if len(dwarfed := np.flatnonzero((probabilities == 0) & (counts[parents] > 0))):
            row = units.example_rows[dwarfed[0]] + 1
            raise HalfsampleError(f"The sizes are so far apart, or so large, that row {row:,} has no chance. Cap them.")
    if selection.order_by is not None:
        order = selection_order(frame, listed, selection.order_by)
        places = np.argsort(order).astype(np.uint32)
        units, probabilities = Groups(units.keys, places[units.codes], units.example_rows[order]), probabilities[order]
    strata, labels = list(groups.keys[len(above.keys) :]), list(units.keys[len(groups.keys) :])
    return Level(selection.method, firsts, starts, counts, probabilities, strata, labels), units


def _sizes(frame: pl.DataFrame, selection: Selection, units: Groups) -> Floats:
    if not selection._by_size:
        return np.ones(len(units))
    if selection.size is None:
        if len(units) == frame.height:
            raise HalfsampleError(f"method={selection.method!r} needs size=, as each unit is a single row.")
        return np.bincount(units.codes).astype(np.float64)
    sizes = per_group(frame, selection.size, "size", units)
    if len(odd := np.flatnonzero((sizes <= 0) | np.isinf(sizes))):
        raise HalfsampleError(
            f"size must be finite and above 0, and is {sizes[odd[0]]:g} in row {units.example_rows[odd[0]] + 1:,}. "
            f"In all it is not for {counted(len(odd), 'unit')}. Give them a small size, or take them out of the frame."
        )
    return sizes


def _check_counts(counts: Codes, listed: DrawnStage, stage: int, replacing: bool) -> None:
    if len(empty := np.flatnonzero(counts == 0)):
        if stage or len(empty) == len(counts):
            raise HalfsampleError(
                f"n must be at least 1 at stage {stage + 1}, and is 0 in: {listed.groups.names(empty)}."
            )
        warn(f"n is 0, so estimates will leave out: {listed.groups.names(empty)}.")
    if not stage and not replacing and len(short := np.flatnonzero(counts > listed.sizes)):
        warn(f"There are fewer than n units, so all of them are taken, in: {listed.groups.names(short)}.")
