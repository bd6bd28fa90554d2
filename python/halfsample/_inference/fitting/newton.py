"""The fitting loop: a search proposes parameters, and one pass over the rows gives the sums that judge them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from halfsample import _core
from halfsample._base.progress import Progress
from halfsample._base.types import Codes, Floats
from halfsample._inference.totals.table import blocks

CONVERGED, DIVERGED, SINGULAR, UNFINISHED = range(4)
_LANES, _INFORMATION = 16, 1

# For one tile of replicates: its first, what to add up, the parameters, and any inverse of the information.
Trial = tuple[int, int, Floats, Floats]
# Makes one pass over the rows, with some weights.
Sums = Callable[[list[Trial]], Floats]


@dataclass(frozen=True)
class Settings:
    """The kernel's arguments, as `rust/core/src/fit/search.rs` describes them."""

    scales: Floats
    penalty: float
    quadratic: bool = False
    information_derivatives: Floats = field(default_factory=lambda: np.zeros(0))


def search(
    sums: Sums, count: int, start: Floats, settings: Settings, progress: Progress
) -> tuple[Codes, Floats, Floats]:
    """The outcome, the parameters and the last direction in each of `count` replicates.

    They share each pass, as far as their information matrices fit in some 130 MB.
    """
    found, group = [], 2 * _LANES
    for block in blocks(-(-count // group), group * len(start) ** 2 // 8):
        own = (group * block.start, min(group * block.stop, count))
        state, left, report = _core.Search(settings, start.tolist(), own), 1.0, progress.part(slice(*own), count)
        while trials := state.trials():
            state.step(sums(trials))
            report(1 - (left := 0.7 * left))
        found.append(state.fits())
    outcomes, parameters, directions = map(np.concatenate, zip(*found, strict=True))
    return outcomes, parameters, directions


def information(sums: Sums, point: Floats) -> Floats:
    """With the full sample's weights, as in `information_derivatives`."""
    lower = np.zeros((len(point), len(point)))
    lower[np.tril_indices(len(point))] = _triangles(sums, point[None])[0]
    return lower + np.tril(lower, -1).T


def information_derivatives(sums: Sums, point: Floats, scales: Floats) -> Floats:
    """The derivative of the information's lower triangle by each parameter in turn."""
    steps = 1e-4 / scales
    triangles = _triangles(sums, np.vstack([point, point + np.diag(steps)]))
    return ((triangles[1:] - triangles[0]) / steps[:, None]).ravel()


def _triangles(sums: Sums, points: Floats) -> Floats:
    size = points.shape[1]
    tiles = np.pad(points, [(0, -len(points) % _LANES), (0, 0)], "edge").reshape(-1, _LANES, size)
    found = sums([(0, _INFORMATION, tile.T.copy(), np.zeros((0, _LANES))) for tile in tiles])
    return np.vstack([own[size:].T for own in np.split(found, len(tiles))])[: len(points)]
