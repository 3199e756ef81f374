"""Where the trainings run. Both ways give each task's outcome as soon as it is there."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from multiprocessing.pool import ThreadPool
from typing import Any

from trainer.fleet.isolation import Outcome, Task, failure, train_isolated
from zonewatch.errors import InputError, ZonewatchError
from zonewatch.text import quoted

MEMORY_EACH = 2 << 30
WORKER_WAIT_S = 60
CONNECT_WAIT_S = 15


def usable_cores() -> int:
    """As many trainings as this machine has cores and memory for."""
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(1, min(len(os.sched_getaffinity(0)), memory // MEMORY_EACH))


def run_locally(tasks: Sequence[Task], jobs: int) -> Iterator[Outcome]:
    # Unlike ThreadPoolExecutor's, these threads do not hold up an interrupted run.
    with ThreadPool(min(jobs, len(tasks))) as pool:
        yield from pool.imap_unordered(train_isolated, tasks)


def run_on_cluster(tasks: Sequence[Task], scheduler: str) -> Iterator[Outcome]:
    """Dask gives the task of a worker that dies to another. Bundles come back here to be written."""
    import distributed

    dask: Any = distributed  # Its functions have no types.
    try:
        client = dask.Client(scheduler, timeout=CONNECT_WAIT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {quoted(scheduler)} ({error}). Give its address, as tcp://HOST:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_WAIT_S)
        except TimeoutError:
            raise InputError(f"The scheduler has no workers. Start some: dask worker {scheduler}") from None
        names = {client.submit(train_isolated, task, pure=False): task.name for task in tasks}
        for future in dask.as_completed(list(names), loop=client.loop):
            try:
                outcome = future.result()
            except (Exception, CancelledError) as error:  # Whatever a worker or the network raised.
                outcome = failure(names[future], ZonewatchError(f"The cluster failed: {error!r}. Run again."))
            future.release()  # Or Dask would train it again if the worker that holds the result died.
            yield outcome
