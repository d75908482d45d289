"""What keeps the solver's time and memory finite."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from math import inf
from time import perf_counter, thread_time
from typing import Any, TypeVar

Item = TypeVar('Item')


class Timeout(Exception):
    """The time limit has passed."""


class Deadline:
    def __init__(self, seconds: float | None, *, in_cpu_time: bool = False) -> None:
        self.limited = seconds is not None
        self._clock = thread_time if in_cpu_time else perf_counter
        self._end = inf if seconds is None else self._clock() + seconds

    def check(self) -> None:
        if self._clock() > self._end:
            raise Timeout


class Cache:
    """Drops the least recently used items past a count or a total of their `nbytes`."""

    def __init__(self, max_bytes: int = 96 << 20, max_items: int = 1024) -> None:
        self._items: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._max_bytes, self._max_items = max_bytes, max_items
        self.nbytes = 0

    def __contains__(self, key: Hashable) -> bool:
        return key in self._items

    def get(self, key: Hashable, make: Callable[[], Item]) -> Item:
        if key in self._items:
            self._items.move_to_end(key)
            return self._items[key][0]
        item: Any = make()
        self._items[key] = item, item.nbytes
        self.nbytes += item.nbytes
        while self.nbytes > self._max_bytes or len(self._items) > self._max_items:
            self.nbytes -= self._items.popitem(last=False)[1][1]
        return item
