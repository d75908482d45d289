"""`sse fleet`: every bag under a folder replayed, and summed up."""

import fcntl
import os
import shutil
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sse_ros.bags.staging import staged
from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.fleet.discovery import find_bags
from sse_ros.fleet.job import Job
from sse_ros.fleet.rows import BagResult, failure
from sse_ros.fleet.summary import BAGS, PAGE, TABLE, write_page, write_table
from sse_ros.messages.msg_files import NamedFiles
from sse_ros.playback.playback import Selection
from sse_ros.pool import on_processes, with_bar

STATE = '.sse-fleet'  # marks a folder as a fleet's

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
        config_files = _snapshot(out, config.files)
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


@contextmanager
def claimed(out: Path, *, force: bool) -> Iterator[None]:
    """One run at a time holds it. Its summaries go first, or an interrupt would leave them."""
    try:
        if not (force or (out / STATE).is_dir()) and out.exists() and any(out.iterdir()):
            raise InputError(f"{out} is not a fleet's output; pass --force to write into it")
        (out / STATE).mkdir(parents=True, exist_ok=True)
        with (out / STATE / 'lock').open('w') as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f'another sse fleet is writing to {out}') from None
            except OSError:
                pass  # some network file systems have no locks
            for name in (TABLE, PAGE):
                (out / name).unlink(missing_ok=True)
            try:
                yield
            finally:
                _sweep(out)
    except OSError as error:
        raise InputError(f'cannot write {out}: {error.strerror}') from error


def _snapshot(out: Path, files: Sequence[Path]) -> list[Path]:
    """Copies that every worker sees, and that an edit during the run does not reach."""
    copies = [out / STATE / str(index) / path.name for index, path in enumerate(files)]
    for path, copy in zip(files, copies, strict=True):
        copy.parent.mkdir(exist_ok=True)
        copy.write_bytes(path.read_bytes())
    return copies


def _sweep(out: Path) -> None:
    """Remove what killed processes left half written, and the folders of bags that failed."""
    for folder, _, _ in os.walk(out / BAGS, topdown=False):
        if Path(folder).name.startswith('.sse-partial-'):
            shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            Path(folder).rmdir()
