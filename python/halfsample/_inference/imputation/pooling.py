"""The answers of all the imputations, and the one way from them to a pooled answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from halfsample._inference.engine.labelled import LabelledEstimates, caption_text
from halfsample._inference.imputation.align import aligned
from halfsample._inference.imputation.rubin import RubinsRules
from halfsample._inference.variance.budget import shared_budget

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class PerImputation(Generic[T]):
    """What some work gave in each imputation. There is a single part if it used no imputed variable."""

    parts: Sequence[T]
    rules: RubinsRules

    @shared_budget()
    def map(self, function: Callable[[T], U]) -> "PerImputation[U]":
        return PerImputation([function(part) for part in self.parts], self.rules)


def pool(answers: PerImputation[LabelledEstimates]) -> LabelledEstimates:
    """Line up the imputations' estimates by their labels, and pool them by Rubin's rules."""
    first, *others = answers.parts
    caption = [caption_text([part.caption for part in answers.parts])]
    # A function of the whole frame is given the imputed variables, but may not use them.
    if all(_same_numbers(first, other) for other in others):
        return LabelledEstimates(first.labels, first.estimates, caption, first.absent)
    labels, estimates = aligned(answers.parts)
    return LabelledEstimates(labels, answers.rules.pool(estimates), caption, first.absent)


def _same_numbers(first: LabelledEstimates, second: LabelledEstimates) -> bool:
    if not first.labels.equals(second.labels):
        return False
    ours, theirs = (
        [estimates.estimate, estimates.se, estimates.df, *estimates.extras.values()]
        for estimates in (first.estimates, second.estimates)
    )
    return np.array_equal(ours, theirs, equal_nan=True)
