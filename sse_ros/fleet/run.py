"""`sse fleet`: every bag under a folder replayed, and summed up."""

import os
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path

from sse_ros.bags.staging import staged
from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.fleet.discovery import find_bags
from sse_ros.fleet.job import Job
from sse_ros.fleet.output import BAGS, PAGE, TABLE, claimed, snapshot
from sse_ros.fleet.rows import BagResult, failure
from sse_ros.fleet.summary import write_page, write_table
from sse_ros.messages.msg_files import NamedFiles
from sse_ros.playback.playback import Selection
from sse_ros.pool import on_processes, with_bar

Workers = Callable[[Job, Sequence[str]], Generator[BagResult, None, None]]


def on_pool(jobs: int, job: Job, bags: Sequence[str]) -> Generator[BagResult, None, None]:
    """This machine's processes as the `Workers`."""

    def died(bag: str, status: int) -> BagResult:
        return failure(bag, f'its process died twice, with status {status}')

    return on_processes(job, bags, jobs, on_death=died)


def run_fleet(
    root: Path,
    out: Path,
    config: Config,
    selection: Selection,
    workers: Workers,
    *,
    msg: Sequence[Path] = (),
    mcap: bool = False,
    force: bool = False,
) -> list[BagResult]:
    """A result for each bag, the most severe first. With `force`, no earlier result is used."""
    # What would fail every bag alike is bad input.
    selection.check_remap(config)
    if config.vehicle is None:
        config.solver()
    definitions = NamedFiles(msg).files
    root, out = (Path(os.path.realpath(path)) for path in (root, out))
    if root.is_relative_to(out):
        how = 'is' if root == out else 'holds'
        raise InputError(f'the output {out} {how} the input {root}; choose another')
    bags = find_bags(root, out)
    with claimed(out, force=force):
        config_files = snapshot(out, config.files)
        job = Job(root, out / BAGS, config.parameters, config_files, selection, definitions, mcap)
        if force:
            for bag in bags:
                job.forget(bag)
        with closing(workers(job, bags)) as finished:
            rows = sorted(with_bar(finished, len(bags), 'bag'), key=lambda row: row.rank)
        with staged(out / TABLE, overwrite=True, inputs=()) as path:
            write_table(path, rows)
        with staged(out / PAGE, overwrite=True, inputs=()) as path:
            write_page(path, root, rows)
    return rows
