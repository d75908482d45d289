"""What a replay's finding rests on, and cannot check."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from sse_ros.config.config import Config
from sse_ros.outputs.wording import assumes_healthy, listed
from sse_ros.vehicle.settings import Vehicle


class Assumption(NamedTuple):
    """Programs read the `kind`, and people the `text`."""

    kind: str
    text: str
    sensors: tuple[str, ...] = ()  # or inputs, where it is about some only

    def as_json(self) -> dict[str, Any]:
        return {'kind': self.kind, 'sensors': list(self.sensors), 'text': self.text}


def of_linear_model(config: Config) -> Iterator[Assumption]:
    yield from _trusted(config)
    inputs = _sorted(source.name for source in config.inputs)
    if inputs:
        yield Assumption('inputs', assumes_healthy(inputs, 'input'), inputs)
    yield _few_attacked(config, 'sensors')
    yield Assumption(
        'calibration',
        'Assumes that the robot follows the model, and that healthy sensors stay within their '
        'noise limits.',
    )


def of_vehicle(config: Config, vehicle: Vehicle, restarts: bool) -> Iterator[Assumption]:
    """It `restarts` if a long gap in the recording made the replay start afresh."""
    receivers = tuple(config.names(vehicle.having('position')))
    again = ', and the first after each long gap,' if restarts else ''
    yield Assumption(
        'first_fixes',
        f'Assumes that the first fixes of {listed(receivers)} in this replay{again} were true. '
        'If they were already spoofed, the spoofed fixes look healthy and the true ones are '
        'flagged.',
        receivers,
    )
    yield from _trusted(config)
    untrusted = [s for s in config.sensors if not s.trusted and s.name not in receivers]
    if len(untrusted) > config.max_attacked:
        yield _few_attacked(config, 'motion sensors')
    yield Assumption(
        'independence',
        'Assumes that no attacker moves the fixes and the motion sensors together.',
    )
    yield Assumption(
        'motion',
        f'Assumes that the vehicle moves in a plane, no faster than {vehicle.max_speed:g} m/s, '
        f'and {_direction(config, vehicle)}.',
    )
    yield Assumption(
        'calibration', 'Assumes that healthy sensors are no noisier than the config says.'
    )


def _direction(config: Config, vehicle: Vehicle) -> str:
    tells_sideways = vehicle.having('odometry') or any(s.sideways for s in config.sensors)
    words = 'in the direction that its odometry tells' if tells_sideways else 'along its heading'
    if vehicle.current:
        return f'{words}, apart from a current of about {vehicle.current:g} m/s'
    return words


def _trusted(config: Config) -> Iterator[Assumption]:
    names = _sorted(sensor.name for sensor in config.sensors if sensor.trusted)
    if names:
        yield Assumption('trusted', assumes_healthy(names), names)


def _few_attacked(config: Config, sensors: str) -> Assumption:
    return Assumption(
        'max_attacked',
        f'Assumes that attacks or faults affect at most {config.max_attacked} of the {sensors} '
        'at a time.',
    )


def _sorted(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(names))
