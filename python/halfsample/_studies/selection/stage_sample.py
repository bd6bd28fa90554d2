"""The units that one sample draws at one stage."""

import numpy as np

from halfsample import _core
from halfsample._base.types import Codes, Floats, Indices
from halfsample._studies.selection.frame_stage import FrameStage


def members_of(groups: Codes, starts: Codes) -> tuple[Codes, Codes]:
    """The members of each of `groups` in turn, and for each member the position of its group in `groups`.

    The members of group g are the numbers from `starts[g]` up to `starts[g + 1]`.

    >>> members, positions = members_of(np.array([2, 0], np.uint32), np.array([0, 1, 4, 6], np.uint32))
    >>> members.tolist(), positions.tolist()
    ([4, 5, 0], [0, 0, 1])
    """
    first_members = starts[groups]
    lengths = starts[1:][groups] - first_members
    positions = np.repeat(np.arange(len(groups), dtype=np.uint32), lengths)
    # What to add to an index of the result to get the member there. A negative shift wraps around, and so does the sum.
    shifts = first_members + lengths - lengths.cumsum(dtype=np.uint32)
    return np.arange(len(positions), dtype=np.uint32) + shifts[positions], positions


class StageSample:
    """The units drawn at one stage, sorted into variance strata.

    A variance stratum is a stratum of the frame, within one draw of the stage above. Under unequal probabilities its
    certainty units, which add no variance at this stage, are split off as a variance stratum that follows the rest.
    """

    def __init__(self, stage: FrameStage, units_above: Codes, seed: int, stage_index: int) -> None:
        self.stage = stage
        self.with_replacement = stage.method.endswith("with_replacement")
        # Whether the units are drawn with unequal probabilities and without replacement.
        self.is_unequal = stage.method in ("pps", "pps_systematic")

        strata, parent_of_stratum = members_of(units_above, stage.stratum_starts)
        units = _core.select(stage, strata, seed, stage_index)

        # A unit's key is twice the position of its stratum in `strata`, plus 1 if it is a certainty unit.
        sort_keys = 2 * np.repeat(np.arange(len(strata)), stage.counts[strata])
        if self.is_unequal:
            is_certain = stage.probabilities[units] == 1
            if is_certain.any():
                sort_keys[is_certain] += 1
                order = np.argsort(sort_keys, kind="stable")
                units = units[order]
                sort_keys = sort_keys[order]
        starts_variance_stratum = np.concatenate([[True], sort_keys[1:] != sort_keys[:-1]])
        stratum_positions = sort_keys[starts_variance_stratum] // 2

        # For each drawn unit: its number in the frame, its probability and its variance stratum.
        self.units = units
        self.probabilities = stage.probabilities[units]
        self.variance_strata = starts_variance_stratum.cumsum(dtype=np.uint32) - 1
        # For each variance stratum: its stratum of the frame, and the position in `units_above` of its parent unit.
        self.frame_strata = strata[stratum_positions]
        self.parent_units = parent_of_stratum[stratum_positions]
        # Whether some stratum has both certainty units and others.
        self.has_split_strata = bool((stratum_positions[1:] == stratum_positions[:-1]).any())

    def columns(self, stage_number: int) -> dict[str, Floats | Indices]:
        """The columns that the sample gets for this stage, with a value for each drawn unit."""
        starts = self.stage.starts
        strata = self.frame_strata[self.variance_strata]
        columns: dict[str, Floats | Indices] = {
            f"probability_{stage_number}": self.probabilities,
            f"population_size_{stage_number}": (starts[1:][strata] - starts[strata]).astype(np.intp),
        }
        if self.with_replacement:
            first_in_stratum = np.searchsorted(self.variance_strata, self.variance_strata)
            columns[f"draw_{stage_number}"] = np.arange(len(self.units)) - first_in_stratum + 1
        return columns

    def sampling_fractions(self, fpc: bool) -> Floats:
        """The fraction in each variance stratum's finite population correction, or 0 where it has none.

        It is the mean probability of the drawn units, which under equal probabilities is n / N. Without `fpc`, only
        the strata that are taken whole keep their correction.
        """
        if self.with_replacement:
            return np.zeros(len(self.frame_strata))
        fractions = np.bincount(self.variance_strata, self.probabilities) / np.bincount(self.variance_strata)
        return fractions if fpc else (fractions == 1).astype(np.float64)
