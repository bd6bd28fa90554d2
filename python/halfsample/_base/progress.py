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
# The bar that is showing holds this lock, so that a step inside a longer job does not show a second bar.
_SCREEN = threading.Lock()


class Progress:
    """The progress of one job. Use it in a `with` block, which clears the bar, and call it with the share done."""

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
        if self._bar is None and time.monotonic() - self._start >= DELAY:
            self._show_bar()
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=share)

    def _show_bar(self) -> None:
        """Start the bar, unless nobody would see it or another is showing."""
        if not _watched() or not _SCREEN.acquire(blocking=False):
            return
        import rich.console
        import rich.progress

        console = rich.console.Console(stderr=True)
        self._bar = rich.progress.Progress(console=console, transient=True, redirect_stdout=False)
        self._bar.add_task(self._label, total=1, completed=0)
        self._bar.start()

    def part(self, items: slice, count: int) -> OnProgress:
        """A function that reports the progress within some of a job's `count` items. Those before them are done."""
        self(items.start / count)
        return lambda share: self((items.start + share * (items.stop - items.start)) / count)


def half_of(report: OnProgress | None, index: int) -> OnProgress | None:
    """A function that reports the progress within the first half of some work (`index` 0), or the second (1)."""
    if report is None:
        return None
    return lambda share: report((index + share) / 2)


def _watched() -> bool:
    """Whether the output goes to a notebook or a terminal, and not to a file or a pipe."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
