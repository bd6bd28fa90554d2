"""One map over tasks, in this process or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from halfsample._base.errors import HalfsampleError, first_line, import_extra, warn

# A distributed.Client.
Client = Any
Task = TypeVar("Task")
TaskResult = TypeVar("TaskResult")


def check_client(client: Client | None) -> None:
    if client is not None and not isinstance(client, import_extra("distributed", "cluster", "client=").Client):
        raise HalfsampleError(f"client must be a distributed.Client, not {type(client).__name__}.")


@contextmanager
def connected(scheduler: str | None) -> Iterator[Client | None]:
    """A client of the scheduler at an address, if one is given."""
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
    """The answers in the order of the tasks. A cluster runs a few tasks ahead, and repeats those of a lost worker."""
    if client is None:
        yield from map(function, tasks)
        return
    from concurrent.futures import CancelledError

    if client.status != "running":
        raise HalfsampleError("The client has no connection to its cluster. Declare the design with one that has.")
    distributed, running = import_extra("distributed", "cluster", "A cluster"), deque[Any]()
    try:
        if not client.nthreads():
            warn("The cluster has no workers, so the work waits until one joins.")
        for task in tasks:
            running.append(client.submit(function, task, pure=False))
            # Workers may join or leave at any time.
            while len(running) >= 4 * max(1, sum(client.nthreads().values())):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    except distributed.KilledWorker as error:
        raise HalfsampleError(
            "A task was lost with its worker several times. The workers may lack memory, or this version of halfsample."
        ) from error
    except (CancelledError, OSError, RuntimeError) as error:
        if client.status == "running":
            raise
        raise HalfsampleError(f"The client has no connection to its cluster: {first_line(error)}") from error
    finally:
        if running and client.status == "running":
            client.cancel(list(running))
