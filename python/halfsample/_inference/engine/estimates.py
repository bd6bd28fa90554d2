"""Estimates with their standard errors, before they have labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from halfsample._base.types import Floats, Indices, Mask
from halfsample._inference.variance.df import Cover
from halfsample._inference.variance.method import Interleaved, Spread

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Estimates:
    """Estimates in the order of a result's rows. NaN stands for a number that does not exist."""

    estimate: Floats
    se: Floats
    df: Floats
    # The number of replicates in which each estimate does not exist.
    lacking: Indices
    spread: Spread
    cover: Cover
    # More columns of the result, such as n and deff.
    extras: dict[str, Floats] = field(default_factory=dict)
    # What the user must know, each with the estimates that it concerns.
    cautions: dict[str, Mask] = field(default_factory=dict)
    # The lower and the upper limits, where the standard error comes from them.
    limits: Floats | None = None

    def covariance(self) -> Floats:
        """With NaN for the estimates that have no standard error."""
        deviations = self.spread.method.deviations(self.spread.differences())
        deviations[np.isnan(self.se)] = np.nan
        return deviations @ deviations.T


def interleave(parts: Sequence[Estimates], domains: int) -> Estimates:
    """Join several statistics of the same domains, domain by domain."""
    if len(parts) == 1 or not domains:
        return parts[0]
    ends = np.cumsum([len(part.estimate) // domains for part in parts])
    places = [grid.ravel() for grid in np.split(np.arange(domains * ends[-1]).reshape(domains, -1), ends[:-1], axis=1)]
    order = np.argsort(np.concatenate(places))
    limits = [part.limits for part in parts if part.limits is not None]
    return replace(
        parts[0],
        **{
            name: np.concatenate([getattr(part, name) for part in parts])[order]
            for name in ("estimate", "se", "df", "lacking")
        },
        spread=Interleaved([(part.spread, own) for part, own in zip(parts, places, strict=True)]),
        cover=partial(_stacked, [part.cover for part in parts], order),
        extras={name: np.concatenate([part.extras[name] for part in parts])[order] for name in parts[0].extras},
        cautions={text: np.concatenate([part.cautions[text] for part in parts])[order] for text in parts[0].cautions},
        limits=np.hstack(limits)[:, order] if limits else None,
    )


def _stacked(covers: list[Cover], order: Indices) -> "csr_array":
    from scipy.sparse import vstack

    return vstack([cover() for cover in covers], format="csr")[order]
