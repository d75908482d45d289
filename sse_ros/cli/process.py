"""How a program starts and stops."""

import os
import signal
import sys
from collections.abc import Callable
from threading import Event

from sse_ros.errors import InputError

EXTRAS = {
    'ros': ('rclpy', 'rcl_interfaces', 'std_srvs', 'geometry_msgs'),
    'forensics': ('rosbags', 'mcap', 'lz4', 'zstandard', 'matplotlib', 'jinja2', 'tqdm'),
}


def one_thread() -> None:
    """Matrices this small gain nothing from BLAS's threads, which spin and cost whole cores."""
    for name in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
        os.environ.setdefault(name, '1')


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
        extra = next((extra for extra, names in EXTRAS.items() if package in names), None)
        if extra is None:
            raise
        source = 'source ROS 2, or ' if extra == 'ros' else ''
        cause = f"{package} is not installed; {source}in the checkout run pip install '.[{extra}]'"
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
