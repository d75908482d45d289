"""How a program starts and stops."""

import gc
import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from threading import Event
from types import ModuleType

from sse_ros.errors import InputError

ROS = re.compile(r'rclpy|rcl_interfaces|ament_index_python|\w+_(msgs|srvs)')
BAG_LIBRARIES = ('rosbags', 'mcap', 'lz4', 'zstandard', 'jinja2', 'tqdm')
# NumPy is held at the version that ROS's packages were compiled against.
INSTALL = (
    'python3 -m pip install '
    """"numpy==$(python3 -c 'import numpy; print(numpy.__version__)')" """
    f"'rosbags>=0.11,<0.12' {' '.join(BAG_LIBRARIES[1:])}"
)
# Outside a venv, Ubuntu 24.04 refuses a bare pip install, and 22.04 the option that allows it.
OUTSIDE_VENV = 'PIP_BREAK_SYSTEM_PACKAGES=1'


def remedy(package: str) -> str | None:
    """How to get a library that only some of the programs need."""
    in_venv = sys.prefix != sys.base_prefix
    install = INSTALL if in_venv else f'{OUTSIDE_VENV} {INSTALL}'
    if package in (*BAG_LIBRARIES, 'markupsafe'):  # which comes with jinja2
        return f'run: {install}'
    if package in ('dask', 'distributed'):
        return f'run: {install} distributed'
    if ROS.fullmatch(package):
        return 'source ROS 2 and run rosdep, or run make install in the checkout'
    return None


def one_thread() -> None:
    """Matrices this small gain nothing from BLAS's threads, which spin and cost whole cores."""
    for name in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
        os.environ.setdefault(name, '1')


def load(name: str) -> ModuleType:
    """Import a module, and keep the garbage collector off all that this loads.

    Modules live as long as the program. Searching them, also at exit, costs a third of a start.
    """
    if name in sys.modules:
        return sys.modules[name]
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def guarded(program: str, run: Callable[[], int]) -> int:
    """Known errors are one line and exit 2. Unknown ones keep their traceback."""
    one_thread()
    try:
        status = run()
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print(f'{program}: interrupted', file=sys.stderr)
        return 130
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except InputError as error:
        cause = str(error)
    except ModuleNotFoundError as error:
        package = (error.name or '').partition('.')[0]
        if not (advice := remedy(package)):
            raise
        cause = f'{package} is not installed; {advice}'
    print(f'{program}: {cause}', file=sys.stderr)
    return 2


def stop_on_signals() -> Event:
    """Ctrl-C and SIGTERM set a flag. Raising instead would cut a callback or a shutdown in two."""
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


def command(entry: str) -> list[str]:
    """Runs one of the entry points with this Python, wherever its script was installed."""
    return [
        sys.executable,
        '-c',
        f'from sse_ros.cli.entry import {entry}; raise SystemExit({entry}())',
    ]


def as_parameter(path: Path) -> str:
    """In quotes, as ROS reads the value of `-p` as YAML, where ` #` would begin a comment."""
    return json.dumps(str(path.absolute()), ensure_ascii=False)


@contextmanager
def child(entry: str, *ros_arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """One of the nodes in a process of its own, which is interrupted and awaited afterwards."""
    with subprocess.Popen([*command(entry), '--ros-args', *ros_arguments]) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
