"""Linearization for units that were drawn without replacement and with unequal probabilities π.

Where the joint probabilities πᵢⱼ are known, a group has the variance of Sen (1953) and Yates and Grundy (1953),

    V = ½ Σᵢ Σⱼ (πᵢ πⱼ / πᵢⱼ − 1)(zᵢ − zⱼ)².

Elsewhere it has Hájek's (1964) approximation, in which z̃ is the mean of the zᵢ with the weights 1 − πᵢ:

    V = n / (n − 1) Σᵢ (1 − πᵢ)(zᵢ − z̃)².

Both are linear maps of the differences that plain linearization gives, so they are applied to those.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from halfsample._base.types import Codes, Floats, Indices
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.structure import DrawnStage
from halfsample._inference.totals.smooth import Tabulated
from halfsample._inference.variance.spread import Spread
from halfsample._inference.variance.taylor import Linearized, Taylor, kernel_stages

# The most units of a group whose joint probabilities are worked out. Beyond that, Hájek's approximation serves.
MOST_EXACT = 500

# The units of one group, and the matrix that turns their plain differences into those of Sen, Yates and Grundy.
ExactGroup = tuple[slice, Floats]


@dataclass(frozen=True)
class Sampford:
    """A stage that was drawn by Sampford's method, whose joint probabilities are known."""

    draw: DrawnStage
    # From a group of the sampling frame and the probabilities of some of its units to their joint probabilities.
    joint_probabilities: Callable[[int, Floats], Floats]
    # The frame's group for each of the sample's.
    frame_groups: Codes

    @cached_property
    def exact_groups(self) -> list[ExactGroup]:
        draw = self.draw
        ends = draw.sizes.cumsum()
        probabilities = draw.unit_probabilities()
        exact = []
        for group in np.flatnonzero(draw.adds_variance & (draw.sizes <= MOST_EXACT)):
            size = int(draw.sizes[group])
            units = slice(ends[group] - size, ends[group])
            joint = self.joint_probabilities(int(self.frame_groups[group]), probabilities[units])
            # A unit's pair with itself cancels below, whatever its value.
            np.fill_diagonal(joint, 1)
            pair_weights = np.outer(probabilities[units], probabilities[units]) / joint - 1
            quadratic_form = np.diag(pair_weights.sum(axis=1)) - pair_weights
            eigenvalues, eigenvectors = np.linalg.eigh(quadratic_form)
            # This is the form's square root, less the factor (1 − f) n / (n − 1) that the plain differences have.
            roots = np.sqrt(np.maximum(eigenvalues, 0) * (size - 1) / size / (1 - draw.fractions[group]))
            exact.append((units, (eigenvectors * roots) @ eigenvectors.T))
        return exact


@dataclass(frozen=True, eq=False)
class Unequal(Taylor):
    """Each unit has its own finite population correction, where plain linearization has one for its group."""

    exact_stages: list[Sampford]

    def __str__(self) -> str:
        return "Taylor linearization for unequal probabilities"

    def spread(self, sample: Sample, tabulated: Tabulated) -> Spread:
        structure = sample.structure_for("Linearization")
        last_stage = self.last_stage(sample)
        draws = structure.draws[: last_stage + 1]
        probabilities_above = [np.ones(len(structure.first.groups))]
        for draw in draws:
            probabilities_above.append(probabilities_above[-1][draw.parents] * draw.unit_probabilities())
        # The exact stages refer to the sampling frame, which a result may not keep.
        formula = Unequal([])
        plain = Linearized(formula, sample, tabulated, kernel_stages(structure, last_stage, probabilities_above))
        corrections = [None if draw.probabilities is None else self._correction(draw) for draw in draws]
        return _CorrectedSpread(
            plain.compacted() if sample.steps else plain, [len(draw.units) for draw in draws], corrections
        )

    def _correction(self, draw: DrawnStage) -> "_StageCorrection":
        """A stage that was regrouped after it was drawn, as by collapsing strata, has no exact groups any more."""
        exact_groups = [group for stage in self.exact_stages if stage.draw is draw for group in stage.exact_groups]
        return _StageCorrection(draw, exact_groups)


class _StageCorrection:
    """Turns one stage's plain differences into Hájek's, or into the exact ones where those are known."""

    def __init__(self, draw: DrawnStage, exact_groups: list[ExactGroup]) -> None:
        self.exact_groups = exact_groups
        self.groups = draw.parents
        self.group_starts = (draw.sizes.cumsum() - draw.sizes).astype(np.intp)
        self.adds_variance = draw.adds_variance[draw.parents]
        # Each unit's 1 − π, over the 1 − f of its group that the plain differences have already.
        self.unit_weights = np.divide(
            1 - draw.unit_probabilities(),
            1 - draw.fractions[draw.parents],
            out=np.ones(len(draw.parents)),
            where=self.adds_variance,
        )

    def applied(self, differences: Floats) -> Floats:
        weighted_sums = np.add.reduceat(differences * self.unit_weights, self.group_starts, axis=1)
        centers = weighted_sums / np.add.reduceat(self.unit_weights, self.group_starts)
        corrected = np.sqrt(self.unit_weights) * (differences - centers[:, self.groups] * self.adds_variance)
        for units, root in self.exact_groups:
            corrected[:, units] = differences[:, units] @ root
        return corrected


class _CorrectedSpread(Spread):
    def __init__(self, plain: Spread, unit_counts: list[int], corrections: list[_StageCorrection | None]) -> None:
        self.formula = plain.formula
        self.count = plain.count
        self.plain = plain
        # The differences have a column for each unit of the first stage, then for each of the second, and so on.
        self.stage_ends = np.cumsum(unit_counts)
        self.corrections = corrections

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        for places, differences in self.plain.blocks():
            by_stage = np.split(differences, self.stage_ends[:-1], axis=1)
            corrected = [
                columns if correction is None else correction.applied(columns)
                for columns, correction in zip(by_stage, self.corrections, strict=True)
            ]
            yield places, np.hstack(corrected)
