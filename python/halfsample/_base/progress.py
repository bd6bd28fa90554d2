"""A progress bar for long work, on a terminal or in a notebook."""

import sys
import threading
import time
from typing import TYPE_CHECKING, Self

from halfsample._base.types import OnProgress

if TYPE_CHECKING:
    import rich.progress

# The seconds of work after which the bar appears.
DELAY = 0.5
# Held by the one bar that is showing. Work within work shows no second.
_SCREEN = threading.Lock()


class Progress:
    """Call it with the share that is done. It clears its bar on leaving a `with` block."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._start = time.monotonic()
        self._bar: rich.progress.Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()
            _SCREEN.release()

    def __call__(self, share: float) -> None:
        if self._bar is None and time.monotonic() - self._start >= DELAY and _watched() and _SCREEN.acquire(False):
            import rich.console
            import rich.progress

            console = rich.console.Console(stderr=True)
            self._bar = rich.progress.Progress(console=console, transient=True, redirect_stdout=False)
            self._bar.add_task(self._label, total=1, completed=0)
            self._bar.start()
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=share)

    def part(self, part: slice, whole: int) -> OnProgress:
        """Report that the work before `part` is done, and give the reporter for `part` itself."""
        self(part.start / whole)
        return lambda share: self((part.start + share * (part.stop - part.start)) / whole)


def half_of(report: OnProgress | None, index: int) -> OnProgress | None:
    """The reporter for the first or the second of two equal parts of some work, by `index` 0 or 1."""
    return report and (lambda share: report((index + share) / 2))


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
