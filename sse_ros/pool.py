"""Work shared among processes on this machine, for the drill and the fleet.

The standard pools hang or give up altogether when one process dies. Here that costs one item.
"""

import io
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from threading import Thread
from typing import Any, Literal, TypeVar

from tqdm import tqdm

from sse_ros.errors import InputError

Item = TypeVar('Item')
Answer = TypeVar('Answer')
StartMethod = Literal['spawn', 'fork']  # only a fork can be given work that cannot be pickled


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == 'linux' else os.cpu_count() or 1


def with_bar(answers: Iterable[Answer], total: int, unit: str) -> Iterator[Answer]:
    """The answers, with a progress bar on standard error if that is a terminal."""
    yield from tqdm(answers, total=total, unit=unit, leave=False, disable=not sys.stderr.isatty())


def on_processes(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    jobs: int,
    *,
    on_death: Callable[[Item, int], Answer],
    method: StartMethod = 'spawn',
) -> Generator[Answer, None, None]:
    """An answer for each item, as they finish. An InputError from `work` ends them all.

    An item whose process dies is tried again, as the cause may have lain elsewhere. After a second
    death, `on_death` gives its answer from the item and the exit status.
    """
    waiting = deque(range(len(items)))
    retried: set[int] = set()
    busy: dict[Any, int] = {}  # by the pipe to each process
    with closing(_Processes(work, method)) as processes:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                pipe: Any = processes.idle(busy)
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # a death shows below
                    pipe.send(items[busy[pipe]])
            for pipe in wait(list(busy)):
                index = busy.pop(pipe)
                try:
                    answer = pipe.recv()
                except (EOFError, OSError):
                    status = processes.remove(pipe)
                    if index not in retried:
                        retried.add(index)
                        waiting.append(index)
                        continue
                    answer = on_death(items[index], status)
                if isinstance(answer, InputError):
                    raise answer
                yield answer


class _Processes:
    """Each is known by the pipe to it."""

    def __init__(self, work: Callable[[Any], Any], method: StartMethod) -> None:
        self._work = work
        self._context: Any = multiprocessing.get_context(method)
        self._by_pipe: dict[Connection, Any] = {}
        self._scratch = tempfile.mkdtemp(prefix='sse-pool-')  # a killed process cannot tidy up

    def idle(self, busy: Iterable[Connection]) -> Connection:
        """A new one if all are busy."""
        idle = self._by_pipe.keys() - busy
        return idle.pop() if idle else self._start()

    def remove(self, pipe: Connection) -> int:
        """Returns the exit status of that process, which has died."""
        process = self._by_pipe.pop(pipe)
        process.join()
        return int(process.exitcode)

    def close(self) -> None:
        for process in self._by_pipe.values():
            process.kill()
            process.join()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _start(self) -> Connection:
        ours: Connection
        ours, theirs = self._context.Pipe()
        arguments = self._work, self._scratch, theirs
        process = self._context.Process(target=_serve, args=arguments, daemon=True)
        resource_tracker.ensure_running()  # else the first start does, and lifts the block
        # Ctrl-C reaches the whole group. A new process inherits the block, and leaves it to us.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            process.start()
            self._by_pipe[ours] = process
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        theirs.close()
        return ours


class _NoTerminal(io.TextIOWrapper):
    """Keeps a process's own progress bar from being drawn over the pool's."""

    def isatty(self) -> bool:
        return False


def _serve(work: Callable[[Any], Any], scratch: str, pipe: Connection) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a fork has its parent's handler
    if sys.stderr.isatty():
        sys.stderr = _NoTerminal(sys.stderr.buffer, errors='backslashreplace', line_buffering=True)
    tempfile.tempdir = scratch
    Thread(target=_end_with_parent, args=(scratch,), daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            try:
                pipe.send(work(pipe.recv()))
            except InputError as error:
                pipe.send(error)


def _end_with_parent(scratch: str) -> None:
    """If it was killed, the next run must not find this one still writing."""
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)
