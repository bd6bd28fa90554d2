"""Integrated weights: one weight for all the members of a household (Lemaître and Dufour 1987).

Each person's x is replaced by its mean over the household. Members then have the same factor F(x′λ), and so the same
weight if they start with the same. With equal weights Σ w x̄ = Σ w x, so the totals of persons are still met. A variable
z of the household enters as z / size in each member's row, which counts every household once.
"""

from dataclasses import replace

import numpy as np

from halfsample import _core
from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.messages import Message
from halfsample._base.types import NO_CODE, Codes, Floats, Indices, Mask, Variables
from halfsample._data.rows.groups import complete_labels, group
from halfsample._data.rows.indicators import indicators, scale_rows
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.step import CurrentWeights, Solution, SolvedStep, Step
from halfsample._inference.sample.step_derivatives import StepDerivatives
from halfsample._weighting.controls import Controls, build_controls
from halfsample._weighting.margins import Margin

# The weights of two members count as equal if they differ by at most this share.
_EQUAL_WEIGHT_TOLERANCE = 1e-12
# A total that is 0 when members' weights are equal counts as 0 up to this multiple of the norm of the weights.
_ZERO_TOTAL_TOLERANCE = 1e-11

_OFFER_AVERAGING = Message("Set {average=True} to start them from their mean.")


class Households:
    """The households of a sample. The members of a household are those of its rows that have a weight."""

    def __init__(self, sample: Sample, household: Variables, has_weight: Mask) -> None:
        keys = complete_labels(sample.frame, household, "household", has_weight)
        if not keys:
            raise HalfsampleError(Message("{household} names no column."))
        self.groups = group(keys, len(has_weight), has_weight)
        self.has_weight = has_weight
        # The columns that identify a household.
        self.names = [key.name for key in keys]
        members = indicators(self.groups.codes, len(self.groups)).T.tocsr()
        self.sizes = np.diff(members.indptr).astype(np.float64)
        # Households × rows. Multiplying by it takes the mean of each household.
        self.mean_matrix = scale_rows(1 / self.sizes, members)
        if sample.structure:
            self._check_within_psus(sample.structure.first.units.codes)

    def controls(self, person_margins: list[Margin], household_margins: list[Margin]) -> Controls:
        """The controls of persons and then those of households, with each household as one pattern."""
        from scipy.sparse import block_diag, hstack

        for margin in household_margins:
            self._check_same_for_members(margin)
        parts = []
        if person_margins:
            parts.append(self._household_means(person_margins))
        if household_margins:
            controls = self._household_means(household_margins)
            names = [f"households: {name}" for name in controls.names]
            parts.append(replace(controls, x=scale_rows(1 / self.sizes, controls.x), names=names))
        return Controls(
            patterns=self.groups.codes,
            x=hstack([part.x for part in parts], format="csr"),
            totals=np.concatenate([part.totals for part in parts]),
            names=[name for part in parts for name in part.names],
            centring=block_diag([part.centring for part in parts], "csr"),
        )

    def check_averaging(self, sample: Sample, has_limits: bool) -> None:
        """Refuse to average the weights where the variance or the limits would treat members separately."""
        structure = sample.structure
        if structure:
            # The linearization assumes that the weights of all members change together when a sampled unit's do.
            last_stage_with_variance = structure.draws[structure.stages_with_variance() - 1]
            split = self._where_members_differ(last_stage_with_variance.units.codes)
            if len(split):
                raise HalfsampleError(
                    Message(
                        "{average=True} needs each household within one unit of the last stage that adds variance, and "
                        "some are not: {households}. Leave out the stage that draws persons.",
                        households=self.groups.names(split),
                    )
                )
        # In a replicate, a row's limits are multiplied by its replicate factor.
        if has_limits and (not structure or len(self._where_members_differ(structure.draws[-1].units.codes))):
            raise HalfsampleError(
                Message(
                    "Where members can have different replicate factors, {limits=} would part the weights that "
                    "{average=True} has joined. Use {bounds=}."
                )
            )

    def check_equal_weights(self, current: CurrentWeights) -> None:
        """Refuse starting weights that differ within a household, in the full sample or in any replicate."""
        weights = current.weights()
        unequal = self._where_members_differ(weights, _EQUAL_WEIGHT_TOLERANCE)
        if len(unequal):
            raise HalfsampleError(
                Message(
                    "The members of {count} start with different weights: {households}. {offer}",
                    count=counted(len(unequal), "household"),
                    households=self.groups.names(unequal),
                    offer=_OFFER_AVERAGING,
                )
            )
        # One total checks all the replicates without forming their weights. Random numbers that are centred within each
        # household have a weighted total of 0 if members have equal weights, and almost surely not otherwise.
        contrast = np.random.default_rng(0).random(len(weights))
        contrast -= (self.mean_matrix @ contrast).take(self.groups.codes, mode="clip")
        single_group = np.where(self.has_weight, np.uint32(0), NO_CODE)
        replicate_totals = current.totals(single_group, 1, contrast)[0, 1:]
        is_nonzero = np.abs(replicate_totals) > _ZERO_TOTAL_TOLERANCE * np.linalg.norm(weights)
        if is_nonzero.any():
            raise HalfsampleError(
                Message(
                    "The members of a household start with different weights in {sets}. {offer}",
                    sets=current.describe_sets(np.flatnonzero(is_nonzero) + 1),
                    offer=_OFFER_AVERAGING,
                )
            )

    def _check_within_psus(self, psus: Codes) -> None:
        split = self._where_members_differ(psus)
        if len(split):
            raise HalfsampleError(
                Message(
                    "A household must lie within one PSU, and {some_do} not: {households}. If the labels restart in "
                    "each PSU, add the strata and the PSU to {household=}. If households were drawn directly, declare "
                    "them as the PSUs.",
                    some_do=counted(len(split), "does", "do"),
                    households=self.groups.names(split),
                )
            )

    def _check_same_for_members(self, margin: Margin) -> None:
        for column in margin.columns:
            mixed = self._where_members_differ(group([column], len(column)).codes)
            if len(mixed):
                raise HalfsampleError(
                    Message(
                        "{household_totals}: {column!r} differs between the members of: {households}.",
                        column=column.name,
                        households=self.groups.names(mixed),
                    )
                )

    def _household_means(self, margins: list[Margin]) -> Controls:
        """The controls of some margins, with x as households × controls: the mean over each household's members."""
        controls = build_controls(margins, self.has_weight)
        pattern_shares = self.mean_matrix @ indicators(controls.patterns, controls.x.shape[0])
        return replace(controls, patterns=self.groups.codes, x=pattern_shares @ controls.x)

    def _where_members_differ(self, values: Floats | Codes, tolerance: float = 0) -> Indices:
        """The households in which the members' values differ by more than a relative tolerance."""
        households = self.groups.codes[self.has_weight]
        member_values = values[self.has_weight].astype(np.float64)
        of_one_member = values[self.groups.example_rows]
        differs = np.abs(member_values - of_one_member[households]) > tolerance * np.abs(member_values)
        return np.unique(households[differs]).astype(np.intp)


class Averaging(Step):
    """Each member of a household gets the mean of the members' weights. There is nothing to solve."""

    def __init__(self, households: Households) -> None:
        self.households = households
        self.record = {
            "step": "averaging",
            "description": f"mean weight within {', '.join(households.names)}",
            "household": households.names,
        }

    def solve(self, current: CurrentWeights) -> Solution:
        return Solution(np.empty((current.set_count, 0)))

    def applied(self, weights: _core.Weights, multipliers: Floats) -> _core.Weights:
        return weights.averaged(self.households.groups.codes)

    def linearize(self, derivatives: StepDerivatives, solved: SolvedStep) -> None:
        """The step is linear and has no equations, so the derivatives are averaged just as the weights are."""
        groups = self.households.groups
        by_household = self.households.mean_matrix @ derivatives.of_weights
        derivatives.of_weights = indicators(groups.codes, len(groups)) @ by_household
