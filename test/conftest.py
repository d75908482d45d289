import os
from pathlib import Path

import pytest

from sse_ros.cli.process import one_thread
from sse_ros.ros.loopback import LOOPBACK

one_thread()
os.environ.update(LOOPBACK, ROS_DOMAIN_ID=str(40 + os.getpid() % 29))

ROOT = Path(__file__).resolve().parents[1]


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
