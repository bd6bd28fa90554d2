"""Running a function on a series of tasks, in this process or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from halfsample._base.checks import must_be
from halfsample._base.errors import HalfsampleError, first_line, import_extra, warn
from halfsample._base.messages import Message

# A `distributed.Client`. Dask is an optional extra, so its class cannot be imported here.
Client = Any
Task = TypeVar("Task")
TaskResult = TypeVar("TaskResult")

# How many tasks are submitted ahead for each thread of a cluster. A few keep the workers busy, and more would only
# pile up results that wait for their turn.
_TASKS_PER_THREAD = 4


def check_client(client: Client | None) -> None:
    if client is None:
        return
    distributed = import_extra("distributed", "cluster", Message("{client=}"))
    if not isinstance(client, distributed.Client):
        raise must_be("client", "a distributed.Client", type(client).__name__)


@contextmanager
def connected(scheduler: str | None) -> Iterator[Client | None]:
    """A client of the scheduler at an address, which is closed after the block. Without an address it is None."""
    if scheduler is None:
        yield None
        return
    distributed = import_extra("distributed", "cluster", "A cluster")
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HalfsampleError(f"Cannot reach a Dask scheduler at {scheduler}: {first_line(error)}") from error
    with client:
        yield client


def map_tasks(
    function: Callable[[Task], TaskResult], tasks: Iterable[Task], client: Client | None
) -> Iterator[TaskResult]:
    """The function's result for each task, in the order of the tasks.

    Without a client, each task runs here when its result is asked for. A cluster works a few tasks ahead, and runs
    again those of a worker that it loses.
    """
    if client is None:
        yield from map(function, tasks)
        return
    from concurrent.futures import CancelledError

    if client.status != "running":
        raise HalfsampleError("The client has no connection to its cluster. Declare the design with one that has.")
    distributed = import_extra("distributed", "cluster", "A cluster")
    futures: deque[Any] = deque()
    try:
        if not client.nthreads():
            warn("The cluster has no workers, so the work waits until one joins.")
        for task in tasks:
            futures.append(client.submit(function, task, pure=False))
            # The threads are counted each time, since workers may join or leave.
            while len(futures) >= _TASKS_PER_THREAD * max(1, sum(client.nthreads().values())):
                yield futures.popleft().result()
        while futures:
            yield futures.popleft().result()
    except distributed.KilledWorker as error:
        raise HalfsampleError(
            "A task was lost with its worker several times. The workers may lack memory, or this version of halfsample."
        ) from error
    except (CancelledError, OSError, RuntimeError) as error:
        if client.status == "running":
            # The connection is sound, so the error is the task's own.
            raise
        raise HalfsampleError(f"The client has no connection to its cluster: {first_line(error)}") from error
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))
