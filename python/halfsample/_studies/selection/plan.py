"""A sampling plan."""

from halfsample._base.checks import check_choice, check_flag, must_be, seed_or_new
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._base.types import Lonely
from halfsample._data.read import Data
from halfsample._design import Design
from halfsample._studies.selection.sampler import Sampler
from halfsample._studies.selection.selection import Nonresponse, Selection


class SamplingPlan:
    """How to draw a sample from a frame, stage by stage.

    Args:
        stages: A `Selection` for each stage, from the PSUs down.
        nonresponse: The non-response to simulate. Default: none.
        fpc: Whether variances allow for drawing without replacement. If not, the first units that were drawn by
            chance count as drawn with replacement, as in most published designs.
        lonely_psu: What a stratum with one unit drawn by chance adds to the variance, as in `Design`.
        prefix: Goes before the names of the columns that a sample gets: `weight`, `probability_1` and so on.

    >>> import polars as pl
    >>> frame = pl.DataFrame({"y": range(100)})
    >>> SamplingPlan(Selection(10)).draw(frame, seed=1)
    rows         10
    sample seed  1
    weight       weight
    strata       1
    PSUs         10
    fraction     0.1
    df           9
    variance     Taylor linearization
    """

    def __init__(
        self,
        *stages: Selection,
        nonresponse: Nonresponse | None = None,
        fpc: bool = True,
        lonely_psu: Lonely = "fail",
        prefix: str = "",
    ) -> None:
        if not stages or not all(isinstance(stage, Selection) for stage in stages):
            raise HalfsampleError("A plan takes one halfsample.Selection for each stage, as separate arguments.")
        if any(stage.unit is None for stage in stages[:-1]):
            raise HalfsampleError(
                Message("Every stage but the last needs {unit=}, as a single row holds nothing to draw from.")
            )
        if not isinstance(nonresponse, Nonresponse | None):
            raise must_be("nonresponse", "a halfsample.Nonresponse", type(nonresponse).__name__)
        if not isinstance(prefix, str):
            raise must_be("prefix", "text", repr(prefix))
        check_flag("fpc", fpc)
        check_choice("lonely_psu", lonely_psu, Lonely)
        self._stages = stages
        self._nonresponse = nonresponse
        self._fpc = fpc
        self._lonely_psu = lonely_psu
        self._prefix = prefix

    def _sampler(self, population: Data) -> Sampler:
        return Sampler(population, self._stages, self._nonresponse, self._fpc, self._lonely_psu, self._prefix)

    def draw(self, population: Data, *, seed: int | None = None) -> Design:
        """Draw a sample. The design's `data()` has its rows, weights and probabilities.

        Args:
            population: The sampling frame, as a table or a file.
            seed: Default: one is drawn and kept as `design.sample_seed`.
        """
        seed = seed_or_new(seed)
        return self._sampler(population).draw(seed)
