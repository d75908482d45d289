"""Time, which is kept in integer nanoseconds, and the stamps of messages."""

from typing import Any

from sse_ros.messages.schema import Member

SECOND = 10**9
HEADER = Member('std_msgs/msg/Header')


def nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


def header_stamp(message: Any) -> int:
    stamp = message.header.stamp
    return stamp.sec * SECOND + stamp.nanosec


def set_stamp(message: Any, stamp: int) -> None:
    time = message.header.stamp
    time.sec, time.nanosec = divmod(stamp, SECOND)
