"""A Dask cluster. It runs a dead worker's bag again, which is safe: see Job."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from time import sleep
from typing import Any

import distributed

from sse_ros.errors import InputError
from sse_ros.fleet.job import Job
from sse_ros.fleet.rows import Row, failure

CONNECT = 10  # s
AHEAD = 1000  # bags that the scheduler holds beyond one for each thread


@contextmanager
def cluster(address: str, warn: Callable[[str], None]) -> Iterator[Any]:
    """Connects, and gives the function from a job and its bags to their rows."""
    if not address.strip():  # Dask would look in its own settings
        raise InputError('--scheduler: found nothing, expected an address such as tcp://HOST:8786')
    try:
        client = distributed.Client(address, timeout=CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f'--scheduler: cannot connect to {address}: {error}') from None
    with client:
        yield partial(_rows, client, warn)


def _rows(
    client: Any, warn: Callable[[str], None], job: Job, bags: Sequence[str]
) -> Generator[Row, None, None]:
    waiting, running = iter(bags), dict[Any, str]()
    finished = distributed.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for bag in islice(waiting, count):
            future = client.submit(job, bag, pure=False)
            running[future] = bag
            finished.add(future)

    if not (threads := sum(client.nthreads().values())):
        warn('the cluster has no workers yet; waiting for one')
    submit(threads + AHEAD)
    while running:
        if not finished.has_ready():
            sleep(0.02)  # waiting inside Dask would not notice the loss of the scheduler
            if client.status != 'running':
                raise InputError('--scheduler: the connection was lost; run this again to go on')
            continue
        bag = running.pop(future := next(finished))
        try:
            row = future.result()
        except distributed.KilledWorker:
            row = failure(bag, 'every worker that took it died')
        except InputError:
            raise
        except Exception as error:  # a bag's own errors are rows, so this is the cluster's
            raise InputError(f'--scheduler: {error!r}; run this again to go on') from None
        submit(1)
        yield row
