"""The answers of all the imputations, and the one way from them to a pooled answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from halfsample._inference.engine.labelled import LabelledEstimates, caption_text
from halfsample._inference.imputation.align import aligned
from halfsample._inference.imputation.rubin import RubinsRules
from halfsample._inference.sample.subset import AppliedCondition, ConditionLine, condition_lines
from halfsample._inference.variance.budget import shared_budget

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class PerImputation(Generic[T]):
    """What some work gave in each imputation. There is a single part if it used no imputed variable."""

    parts: Sequence[T]
    rules: RubinsRules
    # For each part, the conditions that chose its rows.
    conditions: Sequence[Sequence[AppliedCondition]]

    @shared_budget()
    def map(self, function: Callable[[T], U]) -> "PerImputation[U]":
        return PerImputation([function(part) for part in self.parts], self.rules, self.conditions)

    def condition_lines(self) -> tuple[ConditionLine, ...]:
        """Ask for these once the work has read the rows, and they cost streamed data no pass."""
        return condition_lines(self.conditions)


def pool(answers: PerImputation[LabelledEstimates]) -> LabelledEstimates:
    """Line up the imputations' estimates by their labels, and pool them by Rubin's rules."""
    first, *others = answers.parts
    caption = [caption_text([part.caption for part in answers.parts])]
    pooled = replace(first, caption=caption, conditions=answers.condition_lines())
    # A function of the whole frame is given the imputed variables, but may not use them.
    if all(_same_numbers(first, other) for other in others):
        return pooled
    labels, estimates = aligned(answers.parts)
    return replace(pooled, labels=labels, estimates=answers.rules.pool(estimates))


def _same_numbers(first: LabelledEstimates, second: LabelledEstimates) -> bool:
    if not first.labels.equals(second.labels):
        return False
    ours, theirs = (
        [estimates.estimate, estimates.se, estimates.df, *estimates.extras.values()]
        for estimates in (first.estimates, second.estimates)
    )
    return np.array_equal(ours, theirs, equal_nan=True)
