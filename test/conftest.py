import gc
import hashlib
import os
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import pytest

from sse_ros.cli.process import one_thread
from sse_ros.ros.process.loopback import LOOPBACK

one_thread()
os.environ.update(LOOPBACK, ROS_DOMAIN_ID=str(40 + os.getpid() % 29))
ROOT = Path(__file__).resolve().parents[1]
os.environ['FASTRTPS_DEFAULT_PROFILES_FILE'] = str(ROOT / 'test' / 'quick_discovery.xml')


def pytest_collection_finish():
    gc.freeze()  # or each test would pay for searches through all the others


@pytest.fixture(scope='session', autouse=True)
def ros_home(tmp_path_factory):
    """So that no state file, and no log, lands in the real ~/.ros."""
    os.environ['ROS_HOME'] = str(tmp_path_factory.mktemp('ros_home'))


@pytest.fixture(scope='session')
def data():
    """The folder of public data: $SSE_DATA, or shared/data beside the checkout."""
    folder = Path(os.environ.get('SSE_DATA', ROOT.parent / 'shared' / 'data'))
    if not folder.is_dir():
        pytest.skip(f'no public data at {folder}; set SSE_DATA')
    return folder


@pytest.fixture(scope='session')
def fitted(tmp_path_factory):
    """The config that `sse init` writes for a public bag. Each is fitted once; do not change it."""
    from sse_ros.cli import main

    folder = tmp_path_factory.getbasetemp()
    if 'PYTEST_XDIST_WORKER' in os.environ:
        folder = folder.parent  # which the workers share

    def fit(bag, end=None):
        content = b''.join(path.read_bytes() for path in sorted(bag.glob('*.mcap'))) or bytes(bag)
        config = folder / f'{hashlib.sha256(content).hexdigest()[:16]}_{end}.yaml'
        if not config.exists():
            span = [] if end is None else ['--end', str(end)]
            with redirect_stdout(StringIO()), redirect_stderr(errors := StringIO()):
                status = main(['init', str(bag), *span, '--out', str(config), '--force'])
            assert status == 0, errors.getvalue()
        return config

    return fit


@pytest.fixture
def live(tmp_path):
    import rclpy
    from live import Live

    rclpy.init()
    harness = Live(tmp_path)
    yield harness
    harness.close()
    rclpy.try_shutdown()


@pytest.fixture
def sse(capsys):
    """Runs the command line. Returns its exit status, its output and its errors."""
    from sse_ros.cli import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
