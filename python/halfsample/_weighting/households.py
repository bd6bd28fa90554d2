"""One weight for all the members of a household."""

from dataclasses import replace

import numpy as np

from halfsample import _core
from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.types import NO_CODE, Codes, Floats, Indices, Mask, Variables
from halfsample._data.rows.groups import complete_labels, group
from halfsample._data.rows.indicators import indicators, scale_rows
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.step import CurrentWeights, Solution, SolvedStep, Step
from halfsample._inference.sample.step_derivatives import StepDerivatives
from halfsample._weighting.controls import Controls, build_controls
from halfsample._weighting.margins import Margin

_OFFER = "Set average=True to start them from their mean."


class Households:
    """The members of a household are its rows that have a weight."""

    def __init__(self, sample: Sample, household: Variables, live: Mask) -> None:
        keys = complete_labels(sample.frame, household, "household", live)
        if not keys:
            raise HalfsampleError("household names no column.")
        self.groups, self.live = group(keys, len(live), live), live
        self.names = [key.name for key in keys]
        members = indicators(self.groups.codes, len(self.groups)).T.tocsr()
        self.sizes = np.diff(members.indptr).astype(np.float64)
        # Households × rows: takes the mean of each household.
        self.means = scale_rows(1 / self.sizes, members)
        if sample.structure and len(split := self._varying(sample.structure.first.units.codes)):
            raise HalfsampleError(
                f"A household must lie within one PSU, and {counted(len(split), 'does', 'do')} not: "
                f"{self.groups.names(split)}. If the labels restart in each PSU, add the strata and the PSU to "
                "household=. If households were drawn directly, declare them as the PSUs."
            )

    def controls(self, persons: list[Margin], households: list[Margin]) -> Controls:
        """Each household is a pattern: its means of the person variables, and its own variables over its size."""
        from scipy.sparse import block_diag, hstack

        for margin in households:
            for column in (*margin.keys, *([] if margin.value is None else [margin.value])):
                if len(mixed := self._varying(group([column], len(column)).codes)):
                    raise HalfsampleError(
                        f"household_totals: {column.name!r} differs between the members of: {self.groups.names(mixed)}."
                    )
        parts = [self._averaged(persons)] if persons else []
        if households:
            own = self._averaged(households)
            parts.append(
                replace(own, x=scale_rows(1 / self.sizes, own.x), names=[f"households: {n}" for n in own.names])
            )
        x, totals = hstack([part.x for part in parts], format="csr"), np.concatenate([part.totals for part in parts])
        names, basis = (
            [name for part in parts for name in part.names],
            block_diag([part.basis for part in parts], "csr"),
        )
        return Controls(self.groups.codes, x, totals, names, basis)

    def check_averaging(self, sample: Sample, limited: bool) -> None:
        structure = sample.structure
        if structure and len(split := self._varying(structure.draws[structure.varying_stages() - 1].units.codes)):
            raise HalfsampleError(
                f"average=True needs each household within one unit of the last stage that adds variance, and some "
                f"are not: {self.groups.names(split)}. Leave out the stage that draws persons."
            )
        if limited and (not structure or len(self._varying(structure.draws[-1].units.codes))):
            raise HalfsampleError(
                "Where members can have different replicate factors, limits= would part the weights that "
                "average=True has joined. Use bounds=."
            )

    def check_equal(self, current: CurrentWeights) -> None:
        weights = current.weights()
        if len(uneven := self._varying(weights, 1e-12)):
            raise HalfsampleError(
                f"The members of {counted(len(uneven), 'household')} start with different weights: "
                f"{self.groups.names(uneven)}. {_OFFER}"
            )
        # Numbers that add up to 0 in each household have a weighted total of 0 only if its members' weights are equal.
        noise = np.random.default_rng(0).random(len(weights))
        noise -= (self.means @ noise).take(self.groups.codes, mode="clip")
        sums = current.totals(np.where(self.live, np.uint32(0), NO_CODE), 1, noise)[0, 1:]
        if len(sets := np.flatnonzero(np.abs(sums) > 1e-11 * np.linalg.norm(weights)) + 1):
            raise HalfsampleError(
                f"The members of a household start with different weights in {current.names(sets)}. {_OFFER}"
            )

    def _averaged(self, margins: list[Margin]) -> Controls:
        controls = build_controls(margins, self.live)
        return replace(controls, x=self.means @ indicators(controls.patterns, controls.x.shape[0]) @ controls.x)

    def _varying(self, values: Floats | Codes, tolerance: float = 0) -> Indices:
        """The households whose members' values differ."""
        codes, own = self.groups.codes[self.live], values[self.live].astype(np.float64)
        return np.unique(codes[np.abs(own - values[self.groups.example_rows][codes]) > tolerance * np.abs(own)]).astype(
            np.intp
        )


class Averaging(Step):
    def __init__(self, households: Households) -> None:
        self.households = households
        self.record = {"step": "averaging", "description": f"mean weight within {', '.join(households.names)}"}
        self.record |= {"household": households.names}

    def solve(self, current: CurrentWeights) -> Solution:
        return Solution(np.empty((current.count, 0)))

    def applied(self, weights: _core.Weights, multipliers: Floats) -> _core.Weights:
        return weights.averaged(self.households.groups.codes)

    def linearize(self, tangent: StepDerivatives, solved: SolvedStep) -> None:
        groups = self.households.groups
        tangent.slopes = indicators(groups.codes, len(groups)) @ (self.households.means @ tangent.slopes)
