"""The units of a config's rows and states, as far as its types, roles and model tell them."""

import re
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import POSE, TWIST, Config, Sensor
from sse_ros.vehicle.settings import UNITS

MAPPED = dict(zip(POSE + TWIST, np.repeat(['m', 'rad', 'm/s', 'rad/s'], 3).tolist(), strict=True))
# On `Type:path`, as REP-103 and the standard messages have them. The first that matches counts.
BY_FIELD = {
    r'.*covariance.*': '',
    r'.*[:.](roll|pitch|yaw)|Pose2D:theta|LaserScan:angle.*': 'rad',
    r'.*[:.]linear_acceleration\.[xyz]|(Accel\w*:|.*[:.]accel\.)(accel\.)*linear\.[xyz]': 'm/s²',
    r'(Accel\w*:|.*[:.]accel\.)(accel\.)*angular\.[xyz]': 'rad/s²',
    r'.*[:.]linear\.[xyz]|(GPSFix|Ackermann\w*):(drive\.)?speed': 'm/s',
    r'.*[:.]angular(_velocity)?\.[xyz]': 'rad/s',
    r'.*[:.](position|translation|point)\.[xyz]|(Point|Pose2D):[xyz]': 'm',
    r'(NavSatFix|GPSFix):(east|north|up|altitude)|Range:range|LaserScan:ranges\b.*': 'm',
    r'.*[:.](latitude|longitude)': '°',
    r'MagneticField:magnetic_field\.[xyz]': 'T',
    r'FluidPressure:fluid_pressure': 'Pa',
    r'(Temperature|BatteryState):temperature': '°C',
    r'Illuminance:illuminance': 'lx',
    r'BatteryState:voltage': 'V',
    r'BatteryState:current': 'A',
    r'.*[:.]force\.[xyz]': 'N',
    r'.*[:.]torque\.[xyz]': 'N m',
}
RATES = {'m': 'm/s', 'm/s': 'm/s²', 'm/s²': 'm/s³', 'rad': 'rad/s', 'rad/s': 'rad/s²', 'T': 'T/s'}


class Units(NamedTuple):
    """Each is '' where nothing tells it."""

    rows: list[str]
    states: list[str]


def units_of(config: Config) -> Units:
    return _of_vehicle(config) if config.vehicle else _of_linear_model(config)


def _of_vehicle(config: Config) -> Units:
    rows = [UNITS[name] for sensor in config.sensors for name in sensor.quantities]
    return Units(rows, [UNITS[name] for name in config.states])


def _of_linear_model(config: Config) -> Units:
    rows = [_field(sensor, i) for sensor in config.sensors for i in range(len(sensor.fields))]
    states = [''] * len(config.states)
    for part, state in config.odometry.items():
        states[state] = MAPPED[part]
    # A state has the units of any row that it enters with a factor of one.
    shared = list(zip(*np.nonzero(abs(config.model.C) == 1), strict=True))
    for row, state in shared:
        states[state] = states[state] or rows[row]
    for state, rate in _integrators(config):
        states[rate] = states[rate] or RATES.get(states[state], '')
    for row, state in shared:
        rows[row] = rows[row] or states[state]
    return Units(rows, states)


def _integrators(config: Config) -> list[tuple[int, int]]:
    """Pairs of a state and its rate: each step adds dt times the second to the first."""
    A = config.model.A
    pairs = zip(*np.nonzero(np.isclose(A, config.dt, rtol=1e-6, atol=0)), strict=True)
    return [(state, rate) for state, rate in pairs if state != rate and A[state, state] == 1]


def _field(sensor: Sensor, index: int) -> str:
    if sensor.angle and sensor.angle[index]:
        return 'rad'
    name = f'{sensor.type.rpartition("/")[2]}:{sensor.fields[index]}'
    found = (unit for pattern, unit in BY_FIELD.items() if re.fullmatch(pattern, name))
    return next(found, '') if abs(sensor.scale[index]) == 1 else ''


def amount(value: float, unit: str, sign: str = '') -> str:
    """To three figures, but with no exponent for the distances of this world."""
    number = f'{value:{sign},.0f}' if 999 < abs(value) < 1e8 else f'{value:{sign}.3g}'
    return number + (unit if unit in ('', '°') else f' {unit}')
