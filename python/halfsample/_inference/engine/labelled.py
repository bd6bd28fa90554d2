"""Estimates with their labels and their caption. This is what an estimator gives, and what imputations pool."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import polars as pl

from halfsample._base.limits import LEAST_SQUARABLE
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.sample.subset import ConditionLine

# What an estimate is in an imputation that has no row for it, as when no one there falls in its domain.
# - "undefined": it does not exist.
# - "total": it is 0.
# - "share": it is 0 if the imputation has other rows with the same labels but for the last, which is the level.
# - "cell": the same for a cell of a two-way table, whose last two labels are its row and its column.
# - "count": the weight in such a cell, which is 0.
Absent = Literal["undefined", "total", "count", "share", "cell"]


@dataclass(frozen=True)
class CaptionNumber:
    """A number in a caption that can differ between imputations, such as a poverty line."""

    value: float
    format_spec: str


Caption = Sequence[str | CaptionNumber]


def caption_text(captions: Sequence[Caption]) -> str:
    """One text for the captions of all the imputations, with the range of each number.

    >>> caption_text([["Line ", CaptionNumber(1050.5, ",g")], ["Line ", CaptionNumber(990, ",g")]])
    'Line 990 to 1,050.5'
    """
    words = []
    for pieces in zip(*captions, strict=True):
        numbers = sorted((piece for piece in pieces if isinstance(piece, CaptionNumber)), key=lambda piece: piece.value)
        if numbers:
            ends = (format(number.value, number.format_spec) for number in (numbers[0], numbers[-1]))
            words.append(" to ".join(dict.fromkeys(ends)))
        else:
            words.append(" or ".join(dict.fromkeys(map(str, pieces))))
    return "".join(words)


@dataclass
class LabelledEstimates:
    # A row for each estimate. The domains need not all have the same number of them.
    labels: pl.DataFrame
    estimates: Estimates
    caption: Caption = ()
    absent: Absent = "undefined"
    # What to print above a column of labels in place of its name, where that is the name that polars gave it.
    headings: Mapping[str, str] = field(default_factory=dict)
    conditions: Sequence[ConditionLine] = ()

    def __post_init__(self) -> None:
        self.estimates = _without_overflow(self.estimates)


def _without_overflow(estimates: Estimates) -> Estimates:
    """Withhold the standard errors whose squares were too large or too small for a float to hold."""
    size = np.abs(estimates.estimate)
    underflowed = (estimates.se == 0) & (size > 0) & (size < LEAST_SQUARABLE)
    lost = np.isinf(estimates.se) | underflowed
    if not lost.any():
        return estimates
    caution = "The estimate is too large or too near 0 for its variance to be computed. Rescale the variables"
    return replace(estimates, se=np.where(lost, np.nan, estimates.se)).with_cautions({caution: lost})
