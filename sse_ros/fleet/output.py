"""A fleet's output folder, which one run at a time may write to."""

import fcntl
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sse_ros.errors import InputError

STATE = '.sse-fleet'  # marks the folder as a fleet's
BAGS, TABLE, PAGE = 'bags', 'fleet.csv', 'index.html'


@contextmanager
def claimed(out: Path, *, force: bool) -> Iterator[None]:
    """Hold the folder. The last summaries go first, so that an interrupt leaves no stale ones."""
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


def snapshot(out: Path, files: Sequence[Path]) -> list[Path]:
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
