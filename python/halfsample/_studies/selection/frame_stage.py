"""One stage of a plan over the whole sampling frame: its strata, its units and their inclusion probabilities."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.messages import Argument, Message
from halfsample._base.types import Codes, Floats, Variables
from halfsample._data.rows.frame import Frame
from halfsample._data.rows.groups import Groups, complete_labels, group
from halfsample._inference.sample.structure import DrawnStage, per_group, selection_order
from halfsample._studies.selection.allocation import stratum_sample_sizes
from halfsample._studies.selection.joint import SampfordPolynomials
from halfsample._studies.selection.selection import Selection, SelectionMethod


@dataclass(frozen=True)
class FrameStage:
    """All the units that a stage could draw, numbered stratum by stratum.

    After the first stage, each unit of the stage above has strata of its own. The Rust kernel `_core.select` reads
    the attributes `method`, `starts`, `counts` and `probabilities` by name.
    """

    method: SelectionMethod
    # The first stratum within each unit of the stage above, and then the number of strata.
    stratum_starts: Codes
    # The first unit of each stratum, and then the number of units.
    starts: Codes
    # The number of draws from each stratum.
    counts: Codes
    # Each unit's inclusion probability, given the unit above it. With replacement it is the expected number of draws.
    probabilities: Floats
    # The columns of labels that this stage adds to those of the stages above, with a value for each row of the frame.
    stratum_labels: list[pl.Series]
    unit_labels: list[pl.Series]
    # By stratum. They are evaluated when a sample first needs them, and kept for later samples.
    _polynomials: dict[int, SampfordPolynomials] = field(default_factory=dict)

    def joint_probabilities(self, stratum: int, probabilities: Floats) -> Floats:
        """Under Sampford's method, the joint inclusion probabilities of a stratum's units with these probabilities."""
        if stratum not in self._polynomials:
            units = slice(self.starts[stratum], self.starts[stratum + 1])
            self._polynomials[stratum] = SampfordPolynomials.of(self.probabilities[units])
        return self._polynomials[stratum].joint_probabilities(probabilities)


def code_starts(codes: Codes) -> Codes:
    """The position at which each code would start if the codes were sorted, and then their number.

    >>> code_starts(np.array([1, 0, 1, 2], np.uint32)).tolist()
    [0, 1, 3, 4]
    """
    return np.concatenate([[0], np.bincount(codes).cumsum()]).astype(np.uint32)


def nested_groups(frame: Frame, outer: Groups, labels: Variables | None, role: str) -> Groups:
    """Group the rows by `labels` within the outer groups. The same label in two outer groups makes two groups."""
    keys = complete_labels(frame, labels, role)
    inner = group(keys, frame.height)
    return Groups([*outer.keys, *keys], *_core.nest(outer.codes, inner.codes, len(inner)))


def build_frame_stage(
    frame: Frame, selection: Selection, units_above: Groups, stage_index: int
) -> tuple[FrameStage, Groups]:
    """A stage of the plan, and the frame's rows grouped by its units."""
    strata = nested_groups(frame, units_above, selection.strata, "strata")
    units = _sampling_units(frame, selection, strata)
    stratum_of_unit = strata.codes[units.example_rows]
    stratum_starts = code_starts(units_above.codes[strata.example_rows])
    unit_starts = code_starts(stratum_of_unit)
    # The stage as it would be drawn if every unit were taken.
    census = DrawnStage(units, strata, stratum_of_unit, np.diff(unit_starts), np.ones(len(strata)))

    unit_sizes = _measures_of_size(frame, selection, units)
    counts = stratum_sample_sizes(frame, selection, census, unit_sizes, units_above, stratum_starts)
    _check_counts(counts, census, stage_index, selection._with_replacement)
    if not selection._with_replacement:
        counts = np.minimum(counts, census.sizes)

    if selection._by_size:
        probabilities = _core.inclusion(unit_starts, counts, unit_sizes, selection._with_replacement)
        _check_no_underflow(probabilities, counts, census)
    else:
        probabilities = (counts / census.sizes)[stratum_of_unit]

    if selection.order_by is not None:
        # Systematic selection goes through the units in the order of their numbers, so number them in list order.
        order = selection_order(frame, census, selection.order_by)
        new_numbers = np.argsort(order).astype(np.uint32)
        units = Groups(units.keys, new_numbers[units.codes], units.example_rows[order])
        probabilities = probabilities[order]

    stage = FrameStage(
        selection.method,
        stratum_starts,
        unit_starts,
        counts,
        probabilities,
        stratum_labels=list(strata.keys[len(units_above.keys) :]),
        unit_labels=list(units.keys[len(strata.keys) :]),
    )
    return stage, units


def _sampling_units(frame: Frame, selection: Selection, strata: Groups) -> Groups:
    if selection.unit is not None:
        return nested_groups(frame, strata, selection.unit, "unit")
    rows = np.arange(frame.height, dtype=np.uint32)
    return Groups(strata.keys, *_core.nest(strata.codes, rows, frame.height))


def _measures_of_size(frame: Frame, selection: Selection, units: Groups) -> Floats:
    """Each unit's size: 1 under equal probabilities, and otherwise the column `size` or the unit's number of rows."""
    if not selection._by_size:
        return np.ones(len(units))
    if selection.size is None:
        if len(units) == frame.height:
            method = Argument("method", selection.method)
            raise HalfsampleError(Message("{method} needs {size=}, as each unit is a single row.", method=method))
        return np.bincount(units.codes).astype(np.float64)
    sizes = per_group(frame, selection.size, "size", units)
    invalid = np.flatnonzero((sizes <= 0) | np.isinf(sizes))
    if len(invalid):
        raise HalfsampleError(
            Message(
                "{size} must be finite and above 0, and is {value:g} in row {row:,}. In all it is not for {units}. "
                "Give them a small size, or take them out of the frame.",
                value=sizes[invalid[0]],
                row=units.example_rows[invalid[0]] + 1,
                units=counted(len(invalid), "unit"),
            )
        )
    return sizes


def _check_counts(counts: Codes, census: DrawnStage, stage_index: int, with_replacement: bool) -> None:
    """Refuse or warn of strata that get no draws, and warn of those that have fewer units than draws."""
    strata = census.groups
    is_first_stage = stage_index == 0
    unsampled = np.flatnonzero(counts == 0)
    if len(unsampled):
        places = strata.names(unsampled)
        if not is_first_stage or len(unsampled) == len(counts):
            raise HalfsampleError(
                Message(
                    "{n} must be at least 1 at stage {stage}, and is 0 in: {places}.",
                    stage=stage_index + 1,
                    places=places,
                )
            )
        warn(Message("{n} is 0, so estimates will leave out: {places}.", places=places))
    # At later stages it is usual for a small cluster to give all its units, so that needs no warning.
    if is_first_stage and not with_replacement:
        too_small = np.flatnonzero(counts > census.sizes)
        if len(too_small):
            warn(f"There are fewer than n units, so all of them are taken, in: {strata.names(too_small)}.")


def _check_no_underflow(probabilities: Floats, counts: Codes, census: DrawnStage) -> None:
    """Refuse a probability that was rounded to 0 in a stratum that is sampled, as the unit could never be drawn."""
    impossible = np.flatnonzero((probabilities == 0) & (counts[census.parents] > 0))
    if len(impossible):
        row = census.units.example_rows[impossible[0]] + 1
        raise HalfsampleError(f"The sizes are so far apart, or so large, that row {row:,} has no chance. Cap them.")
