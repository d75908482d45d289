"""A Dask cluster. It runs a dead worker's bag again, which is safe: see Job."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from time import sleep
from typing import Any

import distributed

from sse_ros.errors import InputError
from sse_ros.fleet.job import Job
from sse_ros.fleet.rows import BagResult, failure

CONNECT = 10  # s
POLL = 0.02  # s between looks for a finished bag
AHEAD = 1000  # bags that the scheduler holds beyond one for each thread


@contextmanager
def cluster(address: str, warn: Callable[[str], None]) -> Iterator[Any]:
    """Connects, and gives the function from a job and its bags to their results."""
    if not address.strip():  # Dask would look in its own settings
        raise InputError('--scheduler: found nothing, expected an address such as tcp://HOST:8786')
    try:
        client = distributed.Client(address, timeout=CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f'--scheduler: cannot connect to {address}: {error}') from None
    with client:
        yield partial(_results, client, warn)


def _results(
    client: Any, warn: Callable[[str], None], job: Job, bags: Sequence[str]
) -> Generator[BagResult, None, None]:
    """Dask blames a worker's death on every bag that waited there, so each is retried alone."""
    suspects = []
    for bag, result in _attempts(client, warn, job, bags):
        if result:
            yield result
        else:
            suspects.append(bag)
    for suspect in suspects:
        for bag, result in _attempts(client, warn, job, [suspect]):
            yield result or failure(bag, 'every worker that took it died')


def _attempts(
    client: Any, warn: Callable[[str], None], job: Job, bags: Sequence[str]
) -> Iterator[tuple[str, BagResult | None]]:
    """Each bag as it finishes, with no result if Dask gave it up for killing workers."""
    waiting = deque(bags)
    running: dict[Any, str] = {}  # by future
    finished = distributed.as_completed(loop=client.loop)
    threads = sum(client.nthreads().values())
    if not threads:
        warn('the cluster has no workers yet; waiting for one')
    while waiting or running:
        while waiting and len(running) < threads + AHEAD:
            future = client.submit(job, waiting[0], pure=False)
            running[future] = waiting.popleft()
            finished.add(future)
        if finished.has_ready():
            future = next(finished)
            yield running.pop(future), _result(future)
            continue
        sleep(POLL)  # waiting inside Dask would not notice the loss of the scheduler
        if client.status != 'running':
            raise InputError('--scheduler: the connection was lost; run this again to go on')


def _result(future: Any) -> BagResult | None:
    try:
        result: BagResult = future.result()
    except distributed.KilledWorker:
        return None
    except InputError:
        raise
    except Exception as error:  # a bag's own errors are in its result, so this is the cluster's
        raise InputError(f'--scheduler: {error!r}; run this again to go on') from None
    return result
