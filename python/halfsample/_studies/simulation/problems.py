"""Catching the errors and warnings that arise in a sample, and telling which of them have the same cause.

Messages with one cause differ from sample to sample in their counts and labels, so each also gets a topic. A topic is
made of names and numbers, so that it is the same in every process that works on the study.
"""

import threading
import traceback
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from halfsample._base.errors import HalfsampleError, HalfsampleWarning

# A process has one set of warning filters, and a cluster's worker may run studies in several threads.
_FILTERS_LOCK = threading.RLock()


class SampleProblem(NamedTuple):
    kind: Literal["error", "warning"]
    topic: Hashable
    message: str


def error_problem(error: HalfsampleError) -> SampleProblem:
    """A caught error, whose topic is the line that raised it."""
    *_, (frame, line) = traceback.walk_tb(error.__traceback__)
    # The module is named in place of its file, whose path may differ between the machines of a cluster.
    topic = (frame.f_globals.get("__name__"), frame.f_code.co_name, line)
    return SampleProblem("error", topic, str(error))


def _warning_problem(warning: Warning | str, category: type[Warning], filename: str, line: int) -> SampleProblem:
    # Our own warnings all point at the user's call, so the line would not tell them apart. They carry a topic.
    topic = warning._topic if isinstance(warning, HalfsampleWarning) else None
    if topic is None:
        # The category is given by name, since a class that is defined inside a function cannot be pickled.
        topic = (category.__module__, category.__name__, filename, line)
    return SampleProblem("warning", topic, str(warning))


@contextmanager
def collecting_warnings() -> Iterator[list[SampleProblem]]:
    """Collect this thread's warnings in a list, in place of showing them. Other threads' are shown as usual."""
    collected: list[SampleProblem] = []
    thread = threading.get_ident()
    with _FILTERS_LOCK, warnings.catch_warnings():
        show = warnings.showwarning

        def collect(
            message: Warning | str, category: type[Warning], filename: str, lineno: int, *others: Any, **keywords: Any
        ) -> None:
            if threading.get_ident() == thread:
                collected.append(_warning_problem(message, category, filename, lineno))
            else:
                show(message, category, filename, lineno, *others, **keywords)

        warnings.simplefilter("always")
        # These come with an import or a collection of garbage, and so do not belong to a sample.
        for category in (DeprecationWarning, ImportWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)
        warnings.showwarning = collect
        yield collected
