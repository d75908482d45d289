"""The keys of a vehicle and its sensors."""

from typing import Any

from sse_ros.config.keys import Keys
from sse_ros.errors import InputError

DEFAULTS: dict[str, Any] = {}
KNOWN: dict[str, tuple[str, ...]] = {}
TUNABLE = ''


def read(keys: Keys, dt: float, window: int) -> dict[str, Any]:
    raise InputError('vehicle: not supported')
