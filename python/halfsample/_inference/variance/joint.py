"""Linearization for units drawn without replacement and with unequal probabilities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from halfsample._base.types import Codes, Floats, Indices
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.structure import DrawnStage
from halfsample._inference.totals.smooth import Tabulated
from halfsample._inference.variance.method import Spread
from halfsample._inference.variance.taylor import Linearized, Taylor

# The most units of a group whose joint probabilities are worked out. Beyond that, Hájek's approximation serves.
MOST_EXACT = 500


@dataclass(frozen=True)
class Sampford:
    """A stage that was drawn by Sampford's method, with the level's group for each of the draw's."""

    draw: DrawnStage
    # From a group of the frame and the probabilities of some of its units to their joint probabilities.
    joint: Callable[[int, Floats], Floats]
    groups: Codes

    @cached_property
    def roots(self) -> list[tuple[slice, Floats]]:
        """For a group's units, the matrix that turns their deviations into those of Sen, Yates and Grundy."""
        draw, roots = self.draw, []
        ends, probabilities = draw.sizes.cumsum(), draw.unit_probabilities()
        for own in np.flatnonzero((draw.sizes > 1) & (draw.sizes <= MOST_EXACT) & (draw.fractions < 1)):
            count = int(draw.sizes[own])
            units = slice(ends[own] - count, ends[own])
            joint = self.joint(int(self.groups[own]), probabilities[units])
            np.fill_diagonal(joint, 1)
            pulls = np.outer(probabilities[units], probabilities[units]) / joint - 1
            values, vectors = np.linalg.eigh(np.diag(pulls.sum(axis=1)) - pulls)
            scales = np.sqrt(np.maximum(values, 0) * (count - 1) / count / (1 - draw.fractions[own]))
            roots.append((units, (vectors * scales) @ vectors.T))
        return roots


@dataclass(frozen=True, eq=False)
class Unequal(Taylor):
    """Each unit has its own finite population correction, where plain linearization has one for its group."""

    exact: list[Sampford]

    def __str__(self) -> str:
        return "Taylor linearization for unequal probabilities"

    def spread(self, sample: Sample, tabulated: Tabulated) -> Spread:
        return _Corrected(self, sample, tabulated)


class _Corrected(Linearized):
    def __init__(self, method: Unequal, sample: Sample, tabulated: Tabulated) -> None:
        super().__init__(method, sample, tabulated)
        self.exact, self.draws = method.exact, sample.structure_for("Linearization").draws[: len(self.stages)]
        reach = np.ones(len(self.draws[0].groups))
        for stage, draw in enumerate(self.draws):
            self.stages[stage] = (*self.stages[stage][:3], reach * (1 - draw.fractions))
            reach = reach[draw.parents] * draw.unit_probabilities()

    def variances(self) -> tuple[Floats, Indices]:
        return Spread.variances(self)

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        ends = np.cumsum([len(draw.units) for draw in self.draws])
        for places, deviations in super().blocks():
            for draw, own in zip(self.draws, np.split(deviations, ends[:-1], axis=1), strict=True):
                if draw.probabilities is not None:
                    own[:] = self._corrected(draw, own)
            yield places, deviations

    def _corrected(self, draw: DrawnStage, deviations: Floats) -> Floats:
        """Hájek's form weights each unit by 1 − π, about a mean with those weights. It serves regrouped strata too."""
        parents, starts = draw.parents, (draw.sizes.cumsum() - draw.sizes).astype(np.intp)
        varying = ((draw.sizes > 1) & (draw.fractions < 1))[parents]
        weights = np.divide(
            1 - draw.unit_probabilities(), 1 - draw.fractions[parents], out=np.ones(len(parents)), where=varying
        )
        centers = np.add.reduceat(deviations * weights, starts, axis=1) / np.add.reduceat(weights, starts)
        corrected = np.sqrt(weights) * (deviations - centers[:, parents] * varying)
        for units, root in (pair for exact in self.exact if exact.draw is draw for pair in exact.roots):
            corrected[:, units] = deviations[:, units] @ root
        return corrected
