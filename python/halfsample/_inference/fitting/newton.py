"""Newton's method for many sets of weights at once: θ ← θ + J⁻¹ U, with U the weighted score and J the information.

The kernel's `Search` holds each replicate's parameters, and says at which it wants U, or U and J. One pass over the
rows then gives those sums for all the replicates. `rust/core/src/fit/search.rs` has the rules for the steps.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from halfsample import _core
from halfsample._base.progress import Progress
from halfsample._base.types import Codes, Floats
from halfsample._inference.totals.derivatives import jacobian
from halfsample._inference.totals.table import blocks

# The kernel works on this many replicates side by side, which it calls a tile.
_TILE = 16
# The kernel's code for a trial that asks for the information as well as the score.
_WITH_INFORMATION = 1
# The step for the information's derivatives, as the most that it moves a linear predictor.
_INFORMATION_STEP = 1e-4

# What one tile asks for: its first replicate, which sums, its parameters, and any inverse of the information.
Trial = tuple[int, int, Floats, Floats]
# Makes one pass over the rows, under some weights, and gives the sums of each trial.
SumsOfTrials = Callable[[list[Trial]], Floats]


class FitOutcome(IntEnum):
    """How a search ended, by the kernel's codes."""

    CONVERGED = 0
    # The likelihood kept rising as some parameters grew without bound.
    DIVERGED = 1
    SINGULAR = 2
    UNFINISHED = 3


@dataclass(frozen=True)
class Settings:
    """The kernel reads these attributes by name."""

    # For each parameter, the most that a change of 1 in it moves a linear predictor.
    scales: Floats
    # The weight of Firth's penalty, or 0.
    penalty: float
    # Whether one step reaches the maximum, as in least squares.
    quadratic: bool = False
    # What `information_derivatives` gives. With them, the first step is Halley's.
    information_derivatives: Floats = field(default_factory=lambda: np.zeros(0))


class SearchResult(NamedTuple):
    """Each has a row for every set of weights."""

    outcomes: Codes
    parameters: Floats
    # The last step. Where the search failed, it points to the parameters at fault.
    directions: Floats


def search(sums: SumsOfTrials, count: int, start: Floats, settings: Settings, progress: Progress) -> SearchResult:
    """Fit `count` sets of weights from `start`. They share each pass, as far as their matrices fit in some 130 MB."""
    group = 2 * _TILE
    results = []
    for block in blocks(-(-count // group), group * len(start) ** 2 // 8):
        first, end = group * block.start, min(group * block.stop, count)
        state = _core.Search(settings, start.tolist(), (first, end))
        on_progress = progress.part(slice(first, end), count)
        # The number of passes is not known ahead, so each is shown as 30% of what is left.
        share_left = 1.0
        while trials := state.trials():
            state.step(sums(trials))
            share_left *= 0.7
            on_progress(1 - share_left)
        results.append(state.fits())
    return SearchResult(*map(np.concatenate, zip(*results, strict=True)))


def information(sums: SumsOfTrials, parameters: Floats) -> Floats:
    """The matrix J at some parameters. `sums` must have the full sample's weights."""
    lower = np.zeros((len(parameters), len(parameters)))
    lower[np.tril_indices(len(parameters))] = _lower_triangles(sums, parameters)
    return lower + np.tril(lower, -1).T


def information_derivatives(sums: SumsOfTrials, parameters: Floats, scales: Floats) -> Floats:
    """The derivatives of J's lower triangle by each parameter in turn. `sums` must have the full sample's weights."""
    return jacobian(lambda points: _lower_triangles(sums, points), parameters, _INFORMATION_STEP / scales).ravel()


def _lower_triangles(sums: SumsOfTrials, points: Floats) -> Floats:
    """J's lower triangle at each point, from one pass. The last axis of `points` has the parameters."""
    size = points.shape[-1]
    listed = points.reshape(-1, size)
    tiles = np.pad(listed, [(0, -len(listed) % _TILE), (0, 0)], "edge").reshape(-1, _TILE, size)
    no_inverse = np.zeros((0, _TILE))
    all_sums = sums([(0, _WITH_INFORMATION, tile.T.copy(), no_inverse) for tile in tiles])
    # A tile's sums start with the score.
    triangles = np.vstack([of_tile[size:].T for of_tile in np.split(all_sums, len(tiles))])
    return triangles[: len(listed)].reshape(*points.shape[:-1], -1)
