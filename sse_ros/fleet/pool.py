"""Processes on this machine.

The standard pools hang or give up altogether when one process dies. Here that costs one bag.
"""

import io
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from threading import Thread
from typing import Any

from sse_ros.errors import InputError
from sse_ros.fleet.job import Job
from sse_ros.fleet.rows import Row, failure


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == 'linux' else os.cpu_count() or 1


def on_pool(jobs: int, job: Job, bags: Sequence[str]) -> Generator[Row, None, None]:
    """A row for each bag, as they finish."""
    waiting, died = deque(bags), set()
    processes: dict[Any, Any] = {}  # by the pipe to each
    busy: dict[Any, str] = {}
    scratch = tempfile.mkdtemp(prefix='sse-fleet-')  # a killed process cannot tidy up
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                idle = processes.keys() - busy.keys()
                pipe: Any = idle.pop() if idle else _start(job, scratch, processes)
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # a death shows below
                    pipe.send(busy[pipe])
            for pipe in wait(list(busy)):
                bag = busy.pop(pipe)
                try:
                    answer = pipe.recv()
                except (EOFError, OSError):
                    (process := processes.pop(pipe)).join()
                    if bag not in died:  # the cause may have lain elsewhere
                        died.add(bag)
                        waiting.append(bag)
                        continue
                    answer = failure(bag, f'its process died twice, with status {process.exitcode}')
                if isinstance(answer, InputError):
                    raise answer
                yield answer
    finally:
        for process in processes.values():
            process.kill()
            process.join()
        shutil.rmtree(scratch, ignore_errors=True)


def _start(job: Job, scratch: str, processes: dict[Any, Any]) -> Connection:
    context = multiprocessing.get_context('spawn')
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(job, scratch, theirs), daemon=True)
    resource_tracker.ensure_running()  # else the first start does, and lifts the block
    # Ctrl-C reaches the whole group. A new process inherits the block, and leaves it to us.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        process.start()
        processes[ours] = process
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    theirs.close()
    return ours


class _NoTerminal(io.TextIOWrapper):
    """Keeps a replay's own progress bar from being drawn over the fleet's."""

    def isatty(self) -> bool:
        return False


def _serve(job: Job, scratch: str, pipe: Connection) -> None:
    sys.stderr = _NoTerminal(sys.stderr.buffer, errors='backslashreplace', line_buffering=True)
    tempfile.tempdir = scratch
    Thread(target=_end_with_parent, args=(scratch,), daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            try:
                pipe.send(job(pipe.recv()))
            except InputError as error:
                pipe.send(error)


def _end_with_parent(scratch: str) -> None:
    """If it was killed, the next run must not find this one still writing."""
    if parent := multiprocessing.parent_process():
        parent.join()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)
