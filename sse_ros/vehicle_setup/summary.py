"""What `sse init` and `sse calibrate` say of a vehicle, on the screen and in its config."""

from collections.abc import Iterator, Mapping

from sse_ros.config.config import Config, Sensor
from sse_ros.config.document import as_yaml
from sse_ros.config.meanings import meaning
from sse_ros.vehicle.settings import Part
from sse_ros.vehicle_setup.calibration import Calibration
from sse_ros.vehicle_setup.init import Setup

PLAIN = ('role', 'topic', 'type', 'fields')  # keys that need no comment


def commented(config: Config, command: str, reasons: Mapping[str, str]) -> str:
    """The config as a file. Each kind of key is explained where it first stands."""
    comments = {f'sensors.{name}': why[0].upper() + why[1:] for name, why in reasons.items()}
    heads = [f'{sensor.key}.' for sensor in config.sensors]
    keys = sorted(config.parameters, key=lambda key: [key.startswith(h) for h in reversed(heads)])
    firsts = {key.rpartition('.')[2]: key for key in reversed(keys)}
    comments |= {key: meaning(key, config) for last, key in firsts.items() if last not in PLAIN}
    heading = f'# Fitted to a drive by {command}. sse check says what it withstands.\n'
    return heading + as_yaml({key: config.parameters[key] for key in keys}, comments)


def chosen(setup: Setup) -> Iterator[str]:
    config = setup.calibration.config
    assert config.vehicle
    yield 'Sensors'
    for sensor, part in zip(config.sensors, config.vehicle.parts, strict=True):
        yield f'  {sensor.name}: {part.role}, from {sensor.topic} ({", ".join(sensor.fields)})'
        yield f'    {"; ".join([setup.reasons[sensor.name], *_fitted(sensor, part)])}'
        if part.trusted:
            yield '    trusted, since no other sensor can check it'
    if setup.left_out:
        yield 'Left out'
        yield from (f'  {line}' for line in setup.left_out)
    yield f'max_speed is {config.vehicle.max_speed:g} m/s, about twice the fastest of this drive.'


def _fitted(sensor: Sensor, part: Part) -> Iterator[str]:
    if part.role == 'position':
        yield f'wanders by {part.wander:.2g} m'
    for size, sides in (
        (part.lever.real, 'behind,ahead of'),
        (part.lever.imag, 'right of,left of'),
    ):
        if abs(size) >= 0.1:
            yield f'{abs(size):.2g} m {sides.split(",")[size > 0]} the centre'
    if part.role == 'yaw_rate' and abs(bias := -sum(sensor.offset)) >= 1e-4:
        yield f'bias {bias:.2g} rad/s'
    if abs(sensor.time_offset) >= 0.02:
        yield f'{abs(sensor.time_offset):.2g} s {"early" if sensor.time_offset > 0 else "late"}'


def checked(calibration: Calibration) -> Iterator[str]:
    if not calibration.checks:
        yield 'Not checked: the end of the drive, which was kept out of the first fit, has no data.'
        return
    verdict = 'passed' if max(calibration.checks.values()) <= 1 else 'failed'
    yield f'Check {verdict}. On the end of the drive, which the first fit had not seen:'
    for name, ratio in calibration.checks.items():
        yield f'  {name} reached {ratio:.0%} of its limit'
