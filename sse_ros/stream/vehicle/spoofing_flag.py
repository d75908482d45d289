"""A receiver's own warning of spoofing."""

from bisect import bisect_right
from math import isnan
from typing import Any

from sse_ros.config.config import SpoofingFlag
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.reader import Reader
from sse_ros.stream.tracks import Track


class FlagReader(Reader):
    """1 while it is raised, and else 0."""

    source: SpoofingFlag

    def values(self, message: Any) -> tuple[list[float], str]:
        (value,), problem = super().values(message)
        if isnan(value):
            return [value], problem
        mask = self.source.mask
        return [float((int(value) & mask if mask else value) in self.source.values)], ''


class FlagTrack(Track):
    def __init__(self, flag: SpoofingFlag) -> None:
        super().__init__(1, SECOND // 100)
        self._timeout = nanoseconds(flag.timeout)

    def is_raised(self, time: int) -> bool:
        """Then, or in a message that has come since: a warning follows the fix that it is about."""
        self.forget_before(time)
        first = bisect_right(self.stamps, time - self._timeout)
        return any(value for (value,) in self.values[first:])
