"""What the user says about one stage of selection, and about non-response."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from halfsample._base.checks import check_choice, is_several, real_number, whole_number
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._base.series import is_column
from halfsample._base.types import Variable, Variables

SelectionMethod = Literal["srs", "srs_with_replacement", "systematic", "pps", "pps_with_replacement", "pps_systematic"]
Allocation = Literal["equal", "proportional", "neyman"]

# The most draws from one stratum. Counts of units are held in 32 bits.
MAX_DRAWS = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Selection:
    """One stage of a sampling plan. It takes place within each unit that the stage above drew.

    Args:
        n: The units to draw from each stratum: one number, a dict or pandas Series by their labels, or a column.
            With `allocation`, it is the number for all the strata together. A stratum with too few gives them all.
        sampling_fraction: The share of each stratum's units to draw, in place of `n`. The number is rounded.
        unit: The labels of the units, within their stratum. Default: each row.
        strata: The labels of the strata. Default: one stratum.
        method: Simple random, systematic, or with probability proportional to size. `"pps"` is Sampford's method.
        size: The measure of size for the pps methods, the same in all the rows of a unit. Default: its rows.
        order_by: The order of the list, for the systematic methods. Default: that of the labels.
        allocation: How the strata share `n`. `"proportional"` follows their units, or under pps their sizes.
        optimize: The variable whose total the Neyman allocation is to estimate best.
        minimum: The fewest units that `allocation` or `sampling_fraction` may give a stratum. Default: 2.
    """

    n: int | Mapping[Any, int] | Variable | None = None
    _: KW_ONLY
    sampling_fraction: Variable | float | None = None
    unit: Variables | None = None
    strata: Variables | None = None
    method: SelectionMethod = "srs"
    size: Variable | None = None
    order_by: Variables | None = None
    allocation: Allocation | None = None
    optimize: Variable | None = None
    minimum: int | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, SelectionMethod)
        if (self.n is None) == (self.sampling_fraction is None):
            raise HalfsampleError(Message("Give either {n} or {sampling_fraction}."))
        if not (isinstance(self.n, Mapping | None) or is_column(self.n)):
            whole_number("n", self.n, 1, MAX_DRAWS)
        if self.sampling_fraction is not None and not is_column(self.sampling_fraction):
            real_number("sampling_fraction", self.sampling_fraction, 0, 1, "(]")
        if self.minimum is not None:
            whole_number("minimum", self.minimum, 1, MAX_DRAWS)
        if self.allocation is not None:
            check_choice("allocation", self.allocation, Allocation)
        if any(
            is_several(labels) and isinstance(labels, Sized) and not len(labels)
            for labels in (self.unit, self.order_by)
        ):
            raise HalfsampleError(
                Message("{unit=} or {order_by=} names no column. Leave it out for the rows as they are.")
            )
        self._check_options_go_together()

    def _check_options_go_together(self) -> None:
        """Refuse an option that would have no effect, or that lacks another which it needs."""
        if self.size is not None and not self._by_size:
            raise HalfsampleError(Message("{size=} goes with the pps methods."))
        if self.order_by is not None and "systematic" not in self.method:
            raise HalfsampleError(Message("{order_by=} goes with the systematic methods."))
        if self.optimize is not None and self.allocation != "neyman":
            raise HalfsampleError(Message("{optimize=} goes with {allocation='neyman'}."))
        if self.minimum is not None and self.allocation is None and self.sampling_fraction is None:
            raise HalfsampleError(Message("{minimum=} goes with {allocation=} or {sampling_fraction=}."))
        if self.allocation is not None and self.strata is None:
            raise HalfsampleError(Message("{allocation=} needs {strata=}."))
        if self.allocation is not None and isinstance(self.n, Mapping | None):
            raise HalfsampleError(Message("{allocation=} shares one number {n}."))
        if self.allocation == "neyman" and self.optimize is None:
            raise HalfsampleError(
                Message("{allocation='neyman'} needs {optimize=}, the variable whose spread it follows.")
            )

    @property
    def _by_size(self) -> bool:
        return self.method.startswith("pps")

    @property
    def _with_replacement(self) -> bool:
        return self.method.endswith("with_replacement")


@dataclass(frozen=True, eq=False)
class Nonresponse:
    """Non-response to simulate. The sample gets a column `responded`, and nulls for what the others did not tell.

    Args:
        probability: Each unit's probability of responding, as a column or one number.
        unit: The labels of those who respond as one: a stage's `unit`, or units within those of the last stage.
            Default: each row.
        known: The columns that are known without a response, besides those that the selection uses.
    """

    probability: Variable | float
    _: KW_ONLY
    unit: Variables | None = None
    known: str | Sequence[str] = ()
