"""The programs that need ROS. NumPy and ROS are imported late, after their settings."""

import os

from sse_ros.cli.process import guarded, load, stop_on_signals
from sse_ros.ros.loopback import LOOPBACK


def _serve(program: str, module: str, node_class: str, *, as_text: bool = False) -> int:
    stop = stop_on_signals()

    def run() -> int:
        kind = getattr(load(module), node_class)
        with load('sse_ros.ros.running').running(kind, as_text=as_text) as (_, spin):
            while not stop.is_set():
                spin()
        return 0

    return guarded(program, run)


def node() -> int:
    return _serve('sse_node', 'sse_ros.ros.node', 'SseNode', as_text=True)


def lifecycle_node() -> int:
    return _serve('sse_lifecycle_node', 'sse_ros.ros.lifecycle', 'SseLifecycleNode', as_text=True)


def simulator() -> int:
    os.environ.update(LOOPBACK)
    return _serve('sse_simulator', 'sse_ros.ros.demo.simulator', 'Simulator')


def demo() -> int:
    stop = stop_on_signals()
    return guarded('sse_demo', lambda: load('sse_ros.cli.demo').main(stop))
