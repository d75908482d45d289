"""What a wrong config would explain, in words."""

from collections.abc import Sequence

from sse_ros.config.config import Config, Sensor
from sse_ros.vehicle.config_errors.corrections import SAME_GAIN, Correction


def advice(config: Config, corrections: Sequence[Correction]) -> str:
    """'' if there are none."""
    if not corrections:
        return ''
    # Of two sensors whose times differ, it is more often the late one that is wrong.
    in_order = sorted(corrections, key=lambda one: one.key == 'time_offset' and one.size > 0)
    causes = ', or '.join(_cause(config.sensors[one.sensor], one) for one in in_order)
    return f'a wrong config would explain the disagreement, though so would an attack: {causes}'


def _cause(sensor: Sensor, correction: Correction) -> str:
    size, key = correction.size, str(correction.key)
    if key == 'fields':
        symptom = 'does not follow the motion, as if it read the wrong axis'
    elif key == 'time_offset':
        symptom = f'is about {abs(size):.1f} s {"late" if size < 0 else "early"}'
    else:
        symptom = _wrong_scale(size)
        if sensor.wheelbase and size > 0:
            key = f'scale and {sensor.key}.wheelbase'
    return f'{sensor.name} {symptom} (check {sensor.key}.{key})'


def _wrong_scale(factor: float) -> str:
    if abs(factor + 1) < SAME_GAIN:
        return 'has the wrong sign'
    times = float(f'{max(abs(factor), 1 / abs(factor)):.2g}')
    words = f'reads about {times:g} times too {"much" if abs(factor) < 1 else "little"}'
    return words if factor > 0 else f'{words}, with the wrong sign'
