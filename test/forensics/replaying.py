"""Ways to spoil `steady`'s messages, and to read a replay's results."""

from math import inf

import pytest


def only(names, send):
    """These sensors send `send(time, value)`: (received, stamp, value)s, or None for the truth."""
    return lambda name, t, x: send(t, x) if name in names else None


def lie(names, start, end=inf, size=5):
    return only(names, lambda t, x: [(t, t, x + size)] if start <= t < end else None)


def mute(names, start, end=inf):
    return only(names, lambda t, x: [] if start <= t < end else None)


def named(record):
    """Each incident's kind, sensors and start."""
    return [
        (i['kind'], ','.join(i['sensors']), pytest.approx(i['start_in_bag'], abs=0.11))
        for i in record['incidents']
    ]
