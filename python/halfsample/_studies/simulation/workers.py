"""Tasks shared between this process and others on the same machine, or among the workers of a cluster.

The other processes are fresh interpreters that get the function by value. So it may be a lambda or come from a
notebook, and the user's script is not run again, as it would be under `multiprocessing`.
"""

import os
import pickle
import subprocess
import sys
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from queue import SimpleQueue
from typing import IO, Any

from halfsample._base.errors import HalfsampleError, first_line
from halfsample._data.rows.cluster import Client, Task, TaskResult, map_tasks

# Ctrl-C reaches every process of a terminal, and only the first should answer it.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "from halfsample._studies.simulation.workers import serve; serve()"
)


def shared(function: Callable[[Task], TaskResult], tasks: Sequence[Task], workers: int) -> Iterator[TaskResult]:
    """The answers in any order. This process is one of the workers, so it loses no time while the others start."""
    waiting, replies, left = deque(tasks), SimpleQueue[Any](), len(tasks)
    with ExitStack() as stack:
        if (others := min(workers, left) - 1) > 0:
            packed = _packed(function)
            threads = {"RAYON_NUM_THREADS": str(max(1, (os.cpu_count() or 1) // workers))}
            for _ in range(others):
                command, pipe = [sys.executable, "-c", _START, *map(str, sys.path)], subprocess.PIPE
                process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=threads | os.environ)
                feeder = threading.Thread(target=_feed, args=(process, packed, waiting, replies), daemon=True)
                feeder.start()
                stack.callback(_stop, process, feeder)
        for _ in range(left):
            own = _take(waiting) if replies.empty() else []
            reply = function(own[0]) if own else replies.get()
            if isinstance(reply, Exception):
                raise reply
            yield reply


def clustered(function: Callable[[Task], TaskResult], tasks: Sequence[Task], client: Client) -> Iterator[TaskResult]:
    """The function, which may be large, goes to each worker once. The scheduler keeps it for when workers are lost."""

    def paired() -> Iterator[tuple[Any, Task]]:
        # Dask's advice for large data is to scatter it, but scattered data is lost with its workers.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = client.submit(pickle.loads, _packed(function), pure=False)
        yield from ((sent, task) for task in tasks)

    return map_tasks(_applied, paired(), client)


def _applied(pair: tuple[Callable[[Task], TaskResult], Task]) -> TaskResult:
    return pair[0](pair[1])


def _take(waiting: deque[Task]) -> list[Task]:
    """The next task, if there is one."""
    try:
        return [waiting.popleft()]
    except IndexError:
        return []


def _packed(function: object) -> bytes:
    import cloudpickle  # type: ignore[import-untyped]

    try:
        return cloudpickle.dumps(function)
    except (pickle.PickleError, TypeError, ValueError) as error:
        raise HalfsampleError(
            f"A function uses something that cannot be sent to another process ({first_line(error)}). "
            "Leave out workers= and client=."
        ) from error


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(message)
    pipe.flush()


def _feed(process: subprocess.Popen[bytes], packed: bytes, waiting: deque[Any], replies: SimpleQueue[Any]) -> None:
    assert process.stdin
    assert process.stdout
    try:
        _send(process.stdin, packed)
        if (refusal := pickle.load(process.stdout)) is not None:
            replies.put(refusal)
        while refusal is None and (task := _take(waiting)):
            _send(process.stdin, pickle.dumps(task[0]))
            replies.put(pickle.load(process.stdout))
    except (EOFError, OSError):
        replies.put(HalfsampleError("A worker process ended early, perhaps for lack of memory. Try fewer workers."))
    except Exception as error:
        replies.put(HalfsampleError(f"A worker's reply cannot be read ({first_line(error)}). Set workers=1."))


def _stop(process: subprocess.Popen[bytes], feeder: threading.Thread) -> None:
    process.kill()
    feeder.join()
    with suppress(OSError), process:
        pass


def serve() -> None:
    """A worker's life. What its function prints goes to standard error, as standard output carries the replies."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    try:
        function = pickle.load(sys.stdin.buffer)
        _send(replies, pickle.dumps(None))
        while True:
            _send(replies, pickle.dumps(function(pickle.load(sys.stdin.buffer))))
    except EOFError:
        return
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        with suppress(OSError):
            _send(replies, _packed(error))
