"""The robots of the demo. Each drives laps without end, and is spoofed in every one."""

from collections.abc import Callable
from math import atan2, cos, hypot, sin, tau
from typing import Any, NamedTuple

import numpy as np

from sse_ros.sim.scenarios import Scenario

TRUTH_TOPIC = '/demo/truth'


class Demo(NamedTuple):
    config: str  # a shipped one
    scenario: Scenario
    lap: float  # seconds
    story: str


def _pull(names: str, lap: float, start: float, end: float, most: complex) -> Callable[..., Any]:
    """They are drawn off together at 3 m/s, held that far east + i north, and let go."""

    def attack(name: str, time: float) -> Any:
        if name not in names.split() or not start <= time % lap < end:
            return 0.0
        return min(3 * (time % lap - start) / abs(most), 1) * np.array([most.real, most.imag])

    return attack


def _oval(time: float) -> list[float]:
    """10 m by 6 m in 18 s: x, y, vx, vy."""
    rate = tau / 18
    angle = rate * time
    return [5 * cos(angle), 3 * sin(angle), -5 * rate * sin(angle), 3 * rate * cos(angle)]


def _eight(time: float) -> list[float]:
    """44 m by 20 m in 30 s: x, y, yaw, speed, yaw rate."""
    rate = tau / 30
    angle = rate * time
    vx, vy = 22 * rate * cos(angle), 20 * rate * cos(2 * angle)
    ax, ay = -22 * rate**2 * sin(angle), -40 * rate**2 * sin(2 * angle)
    speed = hypot(vx, vy)
    return [
        22 * sin(angle),
        10 * sin(2 * angle),
        atan2(vy, vx),
        speed,
        (vx * ay - vy * ax) / speed**2,
    ]


DEMOS = {
    'five_sensors': Demo(
        'demo',
        Scenario(
            truth=_oval,
            rates={'gnss_a': 10, 'gnss_b': 8, 'lidar': 20, 'visual': 30, 'uwb': 15},
            noise={'gnss_a': 0.15, 'gnss_b': 0.2, 'lidar': 0.08, 'visual': 0.12, 'uwb': 0.15},
            attack=_pull('gnss_a gnss_b', 18, 5, 12, 9.6 + 7.2j),
        ),
        18,
        'Five sensors see a robot drive a lap. From 5 s to 12 s, gnss_a and gnss_b are spoofed.',
    ),
    'vehicle': Demo(
        'vehicle',
        Scenario(
            truth=_eight,
            rates={'gnss': 5, 'wheels': 20, 'gyro': 50},
            noise={'gnss': 0.4, 'wheels': 0.1, 'gyro': 0.02},
            attack=_pull('gnss', 30, 14, 27, -15 + 20j),
        ),
        30,
        'A robot with one receiver, wheels and a gyro drives a figure of eight.\n'
        'From 14 s to 27 s, a spoofer drags its fixes up to 25 m away.',
    ),
}
