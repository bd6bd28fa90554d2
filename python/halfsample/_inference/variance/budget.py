"""The room that one call has for whole matrices of replicates, which all its statistics and imputations share."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from halfsample._base.limits import MAX_KEPT_REPLICATES
from halfsample._base.types import Floats


class ReplicateBudget:
    def __init__(self) -> None:
        # How many more numbers may be kept.
        self.room = MAX_KEPT_REPLICATES

    def charge(self, matrix: Floats) -> None:
        """A matrix takes room only while it exists, so those that serve for a moment cost the result nothing."""
        self.room -= matrix.size
        weakref.finalize(matrix, self._refund, matrix.size)

    def _refund(self, size: int) -> None:
        self.room += size


_SHARED: ContextVar[ReplicateBudget | None] = ContextVar("replicate budget", default=None)


@contextmanager
def shared_budget() -> Iterator[None]:
    """All the estimates that are made within it draw on one budget."""
    token = _SHARED.set(ReplicateBudget())
    try:
        yield
    finally:
        _SHARED.reset(token)


def current_budget() -> ReplicateBudget:
    return _SHARED.get() or ReplicateBudget()
