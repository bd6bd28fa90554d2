"""What the variance methods ask of a statistic that is no function of a few totals, such as a quantile or a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from halfsample import _core
from halfsample._base.progress import Progress
from halfsample._base.types import Floats, Mask
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.variance.spread import Spread

# Gives the spread of a smooth statistic under the design's own method.
SpreadOf = Callable[[SmoothStatistic], Spread]


class RowStatistic(ABC):
    """The same few estimates in every domain, worked out directly from the rows and their weights."""

    # What to tell the user of an estimate that does not exist although its domain has rows.
    why_undefined = SmoothStatistic.why_undefined
    # Whether a slight change in the weights can make an estimate jump, as it can a quantile.
    jumps = False

    # Domains × estimates.
    estimates: Floats
    # A smooth statistic with the same estimates' rows, such as their means. It gives their n, PSUs and df.
    row_counter: SmoothStatistic

    @abstractmethod
    def replicates(self, weights: _core.Weights, progress: Progress) -> Floats:
        """The estimates under each set of weights, as domains × estimates × replicates."""

    @abstractmethod
    def linearized(self, spread_of: SpreadOf) -> Spread:
        """The spread under linearization, which is most often that of the total of a linearized variable."""

    def cautions(self) -> dict[str, Mask]:
        """What the user must know, each with the estimates that it concerns, as domains × estimates."""
        return {}
