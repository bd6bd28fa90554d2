"""Estimates with their covariance, before they have labels. They hold no rows of the data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from halfsample._base.types import Floats, Indices, Mask
from halfsample._inference.variance.df import Membership, join_memberships
from halfsample._inference.variance.spread import ArrangedSpread, MatrixSpread, Spread, VarianceFormula


@dataclass(frozen=True)
class Estimates:
    """Estimates in the order of a result's rows. NaN stands for a number that does not exist."""

    estimate: Floats
    se: Floats
    df: Floats
    # The number of replicates in which each estimate does not exist.
    missing_replicates: Indices
    spread: Spread
    membership: Membership
    # More columns of the result, such as n and deff.
    extras: dict[str, Floats] = field(default_factory=dict)
    # What the user must know, each with the estimates that it concerns.
    cautions: dict[str, Mask] = field(default_factory=dict)
    # The lower and the upper limits as two rows, where they are not to be found from the standard error.
    limits: Floats | None = None

    @classmethod
    def without_covariance(
        cls,
        formula: VarianceFormula,
        estimate: Floats,
        se: Floats,
        df: Floats,
        extras: dict[str, Floats],
        cautions: dict[str, Mask],
    ) -> "Estimates":
        """Estimates that can be pooled and given intervals, but not combined, as those of a report."""
        spread = MatrixSpread(formula, np.empty((len(se), 0)))
        return cls(estimate, se, df, np.zeros(len(se), np.intp), spread, Membership.unknown(), extras, cautions)

    def with_cautions(self, cautions: dict[str, Mask]) -> "Estimates":
        return replace(self, cautions=self.cautions | cautions)

    def covariance(self) -> Floats:
        """The covariance matrix, with NaN for the estimates that have no standard error."""
        deviations = self.spread.deviations()
        deviations[np.isnan(self.se)] = np.nan
        return deviations @ deviations.T

    # Estimates that are pooled over imputations override the rest.

    @property
    def pooling(self) -> str:
        """How they were pooled, in words, or nothing."""
        return ""

    @property
    def by_imputation(self) -> Sequence["Estimates"]:
        return [self]

    def derive(self, function: Callable[["Estimates"], "Estimates"]) -> "Estimates":
        """Other estimates that follow from these, such as contrasts."""
        return function(self)

    def sampling_deviations(self) -> Iterator[Floats]:
        """The matrix D of which D D′ is the sampling covariance, as successive blocks of its rows."""
        for _, differences in self.spread.blocks():
            yield self.spread.formula.deviations(differences)


def join(parts: Sequence[Estimates], order: Indices) -> Estimates:
    """The estimates of several statistics as one. `order` picks them from all the parts, one part after another."""

    def joined(arrays: list[Floats]) -> Floats:
        return np.concatenate(arrays, axis=-1)[..., order]

    first = parts[0]
    part_ends = np.cumsum([len(part.estimate) for part in parts])
    new_places = np.split(np.argsort(order), part_ends[:-1])
    limits = [part.limits for part in parts if part.limits is not None]
    cautions = {}
    for text in dict.fromkeys(text for part in parts for text in part.cautions):
        by_part = [part.cautions.get(text, np.zeros(len(part.estimate), np.bool_)) for part in parts]
        cautions[text] = np.concatenate(by_part)[order]
    return Estimates(
        estimate=joined([part.estimate for part in parts]),
        se=joined([part.se for part in parts]),
        df=joined([part.df for part in parts]),
        missing_replicates=np.concatenate([part.missing_replicates for part in parts])[order],
        spread=ArrangedSpread(list(zip((part.spread for part in parts), new_places, strict=True)), len(order)),
        membership=join_memberships([part.membership for part in parts], order),
        extras={name: joined([part.extras[name] for part in parts]) for name in first.extras},
        cautions=cautions,
        limits=joined(limits) if limits else None,
    )
