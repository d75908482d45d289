"""The life of a node's process."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from sse_ros.errors import InputError
from sse_ros.ros.process.quoting import quoted

SPIN_TIME = 0.1  # seconds, and so how long a signal may wait


def _executor() -> Any:
    """The events executor costs a third as much per message. Humble does not have it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def _explain(error: Exception) -> str:
    """rcl's error, without the places in its source. Its text is all that rclpy passes on."""
    cause = re.sub(r',? at \S+:\d+', '', str(error))
    file_is_unparsed = 'params file' in cause and 'opening' not in cause
    if file_is_unparsed:
        cause += '; -p config_file:=FILE may read it, or else say more'
    return cause


@contextmanager
def running(
    make: Callable[[], Node], *, as_text: bool = False
) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A node, and a function that serves it for a moment. Signals are left to the caller.

    With `as_text`, its parameters reach it as they were written, and not as ROS would type them.
    """
    try:
        with quoted(sys.argv) if as_text else nullcontext(sys.argv) as arguments:
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # its class is private, and differs between distributions
        raise InputError(_explain(error)) from None
    try:
        node, executor = make(), _executor()
        executor.add_node(node)
        try:
            yield node, lambda: executor.spin_once(timeout_sec=SPIN_TIME)  # its spin() can hang
        finally:
            executor.shutdown()
            node.destroy_node()
    finally:
        rclpy.try_shutdown()
