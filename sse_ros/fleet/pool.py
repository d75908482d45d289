"""A fleet's bags on this machine's processes."""

from collections.abc import Generator, Sequence

from sse_ros.fleet.job import Job
from sse_ros.fleet.rows import BagResult, failure
from sse_ros.pool import on_processes


def on_pool(jobs: int, job: Job, bags: Sequence[str]) -> Generator[BagResult, None, None]:
    """A result for each bag, as they finish."""
    return on_processes(job, bags, jobs, on_death=_died)


def _died(bag: str, status: int) -> BagResult:
    return failure(bag, f'its process died twice, with status {status}')
