"""A sum over streamed rows that costs no pass of its own."""

from typing import Any


class SideSum:
    """A sum that is taken on the side, in the first pass that other work makes. `streaming.sum_on_the_side` makes one.

    It has slots and no `__dict__`, so the search for streamed values does not look inside it. A sample that holds one
    is thus never copied with a batch's sum in place of the whole.
    """

    __slots__ = ("of_batch", "total")

    def __init__(self, of_batch: Any) -> None:
        # The deferred sum of one batch, until the total is known. From then on nothing refers to the rows.
        self.of_batch = of_batch
        self.total: Any = None

    def settle(self, total: Any) -> None:
        self.total = total
        self.of_batch = None
