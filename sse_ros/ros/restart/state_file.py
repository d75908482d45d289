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
from sse_ros.ros.restart.clock_steps import steady_now
from sse_ros.saved_state.document import MAX_BYTES, NotForUs, Saved, decode, encode

MAX_LEAD = 2 * SECOND  # of a file over the clock: a replay's /clock may come in steps that large
UNKNOWN_AGE = 10**6 * SECOND  # stands for any time at all
BOOT_ID = Path('/proc/sys/kernel/random/boot_id')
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
        """Raises InputError if the file is not the node's to read."""
        self.path, self._config, self._warn = path, config, warn
        self.failure = ''  # why it cannot be written now
        self.set_aside = ''  # why the file that was there is not used
        self._boot = _boot_id()
        self._lock: IO[bytes] | None = None
        try:
            self._lock = _take_lock(path)
        except OSError as error:  # what it holds may still be an alarm
            self._fail(error)
        self._changed = Condition()
        self._next: Saved | None = None
        self._is_closing = False
        self._thread = Thread(target=self._keep_writing, name='state_file', daemon=True)
        self._thread.start()

    def read(self, now: int, *, sim_time: bool = False) -> Saved | None:
        """A file that cannot be used is set aside. Raises InputError if even that fails."""
        try:
            with self.path.open('rb') as file:
                saved = decode(file.read(MAX_BYTES + 1), self._config)
            if not sim_time and self._is_of_earlier_boot(saved, now):
                checkpoint = saved.checkpoint._replace(pose=None)  # the odometry has restarted too
                return saved._replace(stamp=now - UNKNOWN_AGE, checkpoint=checkpoint)
            if saved.stamp - now > MAX_LEAD:
                raise NotForUs(f'it is from {(saved.stamp - now) / SECOND:.0f} s in the future')
            return saved
        except (FileNotFoundError, NotADirectoryError):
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

    def _is_of_earlier_boot(self, saved: Saved, now: int) -> bool:
        """With no real-time clock a computer boots where it stopped, so a night looks like 40 s."""
        if saved.boot and self._boot:
            return saved.boot != self._boot
        return now - saved.stamp > steady_now()

    def _fail(self, error: Exception) -> None:
        was_failing, self.failure = self.failure, f'cannot be written: {_cause(error)}'
        if not was_failing:
            self._warn(f'state_file {self.path} {self.failure}')

    def _beside(self, suffix: str) -> Path:
        return self.path.with_name(f'{self.path.name}.{suffix}')

    def _set_aside(self, place: Path, cause: str) -> None:
        try:
            self.path.replace(place)
        except OSError as error:
            raise InputError(f'{cause}, and it cannot be set aside: {_cause(error)}') from None
        self.set_aside = f'is set aside as {place.name}: {cause}'
        self._warn(f'state_file {self.path} {self.set_aside}')

    def _keep_writing(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._next or self._is_closing)
                saved, self._next = self._next, None
            if saved is None:
                break
            self._try_to_write(saved._replace(boot=self._boot))
        if self._lock:
            self._lock.close()

    def _try_to_write(self, saved: Saved) -> None:
        """After a power cut the file is the old state or the new one, and never a part."""
        try:
            self._lock = self._lock or _take_lock(self.path)
            data, partial = encode(saved, self._config), self._beside('partial')
            with partial.open('wb') as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path)
        except (OSError, ValueError, InputError) as error:
            self._fail(error)
        else:
            self.failure = ''


def _boot_id() -> str | None:
    try:
        return BOOT_ID.read_text().strip()
    except OSError:
        return None


def _take_lock(path: Path) -> IO[bytes]:
    """On a file of its own, as each write replaces the other. A process that dies gives it up."""
    if path.exists() and not path.is_file():
        raise InputError('it is not a regular file')
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = path.with_name(f'{path.name}.lock').open('ab')
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        lock.close()
        is_taken = isinstance(error, BlockingIOError)
        raise InputError('another node has it' if is_taken else _cause(error)) from None
    return lock


def _cause(error: Exception) -> str:
    return getattr(error, 'strerror', None) or str(error)
