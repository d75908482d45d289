"""What is known of a vehicle and its sensors. docs/vehicle.md has each key."""

from dataclasses import dataclass

STATES = ('x', 'y', 'yaw', 'speed', 'yaw_rate')
UNITS = {'x': 'm', 'y': 'm', 'yaw': 'rad', 'speed': 'm/s', 'yaw_rate': 'rad/s'}
READS = {
    'position': ('x', 'y'),
    'speed': ('speed',),
    'yaw_rate': ('yaw_rate',),
    'odometry': ('speed', 'yaw_rate'),
    'heading': ('yaw',),
}


@dataclass(frozen=True)
class Part:
    """One sensor."""

    role: str
    trusted: bool = False
    geodetic: bool = False


@dataclass(frozen=True)
class Vehicle:
    parts: tuple[Part, ...]
    max_speed: float
