"""What the variance methods ask of a statistic that is no function of a few totals."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from halfsample import _core
from halfsample._base.progress import Progress
from halfsample._base.types import Floats, Mask
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.variance.method import Spread

# Gives the spread of a smooth statistic under the design's own method.
SpreadOf = Callable[[SmoothStatistic], Spread]


class RowStatistic(ABC):
    """The same few estimates in every domain, worked out from the weights of the rows."""

    # Why an estimate may not exist although it has rows.
    undefined = SmoothStatistic.undefined
    # Whether a slight change in the weights can make an estimate jump.
    jumps = False

    # Domains × estimates.
    estimates: Floats
    # A statistic of the same shape and the same rows, by which those are counted.
    counter: SmoothStatistic

    @abstractmethod
    def replicates(self, weights: _core.Weights, progress: Progress) -> Floats:
        """Domains × estimates × replicates."""

    @abstractmethod
    def linearized(self, spread_of: SpreadOf) -> Spread: ...

    def cautions(self) -> dict[str, Mask]:
        """What the user must know, each with the estimates that it concerns, as domains × estimates."""
        return {}
