"""The file in which a vehicle's node keeps its state."""

import fcntl
import os
from collections.abc import Callable
from itertools import count
from pathlib import Path
from threading import Condition, Thread
from typing import IO

from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND
from sse_ros.saved_state.document import MAX_BYTES, NotForUs, Saved, decode, encode

MAX_LEAD = 2 * SECOND  # of a file over the clock: a replay's /clock may come in steps that large
LAST_WRITE = 5.0  # seconds for which the node waits for the disk when it closes


def path_for(pattern: str, node: str, *, sim_time: bool) -> Path:
    """`{node}` is the node's full name, with what else tells two nodes of that name apart."""
    name = node.strip('/').replace('/', '.')
    domain = os.environ.get('ROS_DOMAIN_ID', '').strip().lstrip('0')
    if domain.isdigit():
        name += f'-domain{domain}'
    if sim_time:  # so that a bag which is played on the robot leaves the robot's file alone
        name += '-sim'
    ros_home = Path(os.environ.get('ROS_HOME') or '~/.ros')
    try:
        path = Path(pattern.replace('{node}', name)).expanduser()
        return (path if path.is_absolute() else ros_home.expanduser() / path).resolve()
    except (RuntimeError, OSError) as error:  # an unknown user, or links in a circle
        raise InputError(_cause(error)) from None


class StateFile:
    """One node's, by a lock. A thread writes it, so a slow disk delays no verdict."""

    def __init__(self, path: Path, config: Config, warn: Callable[[str], None]) -> None:
        """Raises InputError if the node cannot have the file."""
        self.path, self._config, self._warn = path, config, warn
        self._lock = _take_lock(path)
        self._changed = Condition()
        self._next: Saved | None = None
        self._is_closing = self._is_failing = False
        self._thread = Thread(target=self._keep_writing, name='state_file', daemon=True)
        self._thread.start()

    def read(self, now: int) -> Saved | None:
        """A file that cannot be used is set aside. Raises InputError if even that fails."""
        try:
            with self.path.open('rb') as file:
                saved = decode(file.read(MAX_BYTES + 1), self._config)
            if saved.stamp - now > MAX_LEAD:
                raise NotForUs(f'it is from {(saved.stamp - now) / SECOND:.0f} s in the future')
            return saved
        except FileNotFoundError:
            return None
        except NotForUs as error:
            self._set_aside(self._beside('unused'), str(error))
        except (InputError, OSError) as error:
            # This may be any file that the key was pointed at, so it must overwrite nothing.
            names = (self._beside(f'damaged{number}') for number in count(1))
            self._set_aside(next(name for name in names if not name.exists()), _cause(error))
        return None

    def write(self, saved: Saved) -> None:
        """Returns at once. If the disk is behind, only the newest state is written."""
        with self._changed:
            self._next = saved
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        self._thread.join(LAST_WRITE)

    def _beside(self, suffix: str) -> Path:
        return self.path.with_name(f'{self.path.name}.{suffix}')

    def _set_aside(self, place: Path, cause: str) -> None:
        try:
            self.path.replace(place)
        except OSError as error:
            raise InputError(f'{cause}, and it cannot be set aside: {_cause(error)}') from None
        self._warn(f'state_file {self.path} is set aside as {place.name}: {cause}')

    def _keep_writing(self) -> None:
        with self._lock:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._next or self._is_closing)
                    saved, self._next = self._next, None
                if saved is None:
                    return
                self._try_to_write(saved)

    def _try_to_write(self, saved: Saved) -> None:
        """After a power cut the file is the old state or the new one, and never a part."""
        try:
            data, partial = encode(saved, self._config), self._beside('partial')
            with partial.open('wb') as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path)
        except (OSError, ValueError) as error:
            if not self._is_failing:
                self._warn(f'state_file {self.path} cannot be written: {_cause(error)}')
            self._is_failing = True
        else:
            self._is_failing = False


def _take_lock(path: Path) -> IO[bytes]:
    """On a file of its own, as each write replaces the other. A process that dies gives it up."""
    try:
        if path.exists() and not path.is_file():
            raise InputError('it is not a regular file')
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = path.with_name(f'{path.name}.lock').open('ab')
    except OSError as error:
        raise InputError(f'it cannot be written: {_cause(error)}') from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        lock.close()
        is_taken = isinstance(error, BlockingIOError)
        raise InputError('another node has it' if is_taken else _cause(error)) from None
    return lock


def _cause(error: Exception) -> str:
    return getattr(error, 'strerror', None) or str(error)
