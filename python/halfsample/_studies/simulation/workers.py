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
from halfsample._base.messages import Message
from halfsample._data.batches.cluster import Client, Task, TaskResult, map_tasks

# The program of a worker process. Ctrl-C reaches every process of a terminal, and only the parent should answer it.
# The arguments are the parent's `sys.path`, so that the worker imports the same modules.
_WORKER_PROGRAM = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "from halfsample._studies.simulation.workers import serve; serve()"
)


def map_on_processes(
    function: Callable[[Task], TaskResult], tasks: Sequence[Task], workers: int
) -> Iterator[TaskResult]:
    """The results of the tasks, in any order, from `workers` processes on this machine.

    This process is one of the workers, so no time is lost while the others start. Each of the others has a thread
    here that feeds it tasks from the common queue, and passes its replies back.
    """
    pending = deque(tasks)
    replies: SimpleQueue[Any] = SimpleQueue()
    with ExitStack() as stack:
        other_workers = min(workers, len(tasks)) - 1
        if other_workers > 0:
            pickled_function = _pickle_by_value(function)
            for _ in range(other_workers):
                process = _start_worker(workers)
                feeder = threading.Thread(target=_feed, args=(process, pickled_function, pending, replies), daemon=True)
                feeder.start()
                stack.callback(_stop, process, feeder)
        for _ in range(len(tasks)):
            # Pass on a reply if one is waiting. Otherwise do a task here, or wait for a reply if no task is left.
            task = _next_task(pending) if replies.empty() else None
            reply = replies.get() if task is None else function(task)
            if isinstance(reply, Exception):
                raise reply
            yield reply


def map_on_cluster(
    function: Callable[[Task], TaskResult], tasks: Sequence[Task], client: Client
) -> Iterator[TaskResult]:
    """The results of the tasks, from a Dask cluster.

    The function holds the whole population, so it is a task of its own on which the others depend. It then goes to
    each worker once, and the scheduler can make it again if workers are lost.
    """

    def tasks_with_function() -> Iterator[tuple[Any, Task]]:
        # Dask's advice for large data is to scatter it, but scattered data is lost with its workers.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            function_future = client.submit(pickle.loads, _pickle_by_value(function), pure=False)
        yield from ((function_future, task) for task in tasks)

    return map_tasks(_apply, tasks_with_function(), client)


def _apply(function_and_task: tuple[Callable[[Task], TaskResult], Task]) -> TaskResult:
    function, task = function_and_task
    return function(task)


def _next_task(pending: deque[Task]) -> Task | None:
    # Another thread could take the last task between a check of the length and the pop.
    try:
        return pending.popleft()
    except IndexError:
        return None


def _pickle_by_value(value: object) -> bytes:
    """A pickle that includes the code of lambdas, and of functions and classes from the user's script."""
    import cloudpickle  # type: ignore[import-untyped]

    try:
        return cloudpickle.dumps(value)
    except (pickle.PickleError, TypeError, ValueError) as error:
        raise HalfsampleError(
            Message(
                "A function uses something that cannot be sent to another process ({cause}). "
                "Leave out {workers=} and {client=}.",
                cause=first_line(error),
            )
        ) from error


def _start_worker(workers: int) -> subprocess.Popen[bytes]:
    """Start a process whose kernels use its share of the cores, unless the user has set their number of threads."""
    threads = max(1, (os.cpu_count() or 1) // workers)
    environment = {"RAYON_NUM_THREADS": str(threads)} | os.environ
    command = [sys.executable, "-c", _WORKER_PROGRAM, *map(str, sys.path)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(message)
    pipe.flush()


def _feed(
    process: subprocess.Popen[bytes], pickled_function: bytes, pending: deque[Any], replies: SimpleQueue[Any]
) -> None:
    """Send a worker the function, and then one task at a time. Its results, or an error, go into `replies`."""
    assert process.stdin
    assert process.stdout
    try:
        # No task is taken until the worker is ready, so a short study does not wait for it to start.
        _send(process.stdin, pickled_function)
        loading_error = pickle.load(process.stdout)
        if loading_error is not None:
            replies.put(loading_error)
            return
        while (task := _next_task(pending)) is not None:
            _send(process.stdin, pickle.dumps(task))
            replies.put(pickle.load(process.stdout))
    except (EOFError, OSError):
        replies.put(HalfsampleError("A worker process ended early, perhaps for lack of memory. Try fewer workers."))
    except Exception as error:
        message = Message("A worker's reply cannot be read ({cause}). Set {workers=1}.", cause=first_line(error))
        replies.put(HalfsampleError(message))


def _stop(process: subprocess.Popen[bytes], feeder: threading.Thread) -> None:
    process.kill()
    feeder.join()
    # Leaving a process's context closes its pipes and waits for it. Closing a broken pipe may fail.
    with suppress(OSError), process:
        pass


def serve() -> None:
    """The main loop of a worker: load the function, reply None when ready, and then reply to each task."""
    # Standard output carries the replies, so whatever the user's function prints is sent to standard error.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    try:
        function = pickle.load(sys.stdin.buffer)
        _send(replies, pickle.dumps(None))
        while True:
            task = pickle.load(sys.stdin.buffer)
            _send(replies, pickle.dumps(function(task)))
    except EOFError:
        return
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        with suppress(OSError):
            _send(replies, _pickle_by_value(error))
