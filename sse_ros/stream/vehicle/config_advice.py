"""Whether a wrong config may be behind a disagreement. `sse calibrate` then finds the key.

A wrong config is wrong from the start. So once the sensors have agreed over a drive with turns, no
later attack gets that excuse.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sse_ros.config.config import Config, Sensor
from sse_ros.vehicle.config_errors.corrections import SAME_GAIN, Correction
from sse_ros.vehicle.navigator import Navigator

ADVICE = (
    'the sensors have never agreed for long, so a wrong config would explain this, though so would '
    'an attack: sse calibrate, on a bag of a clean drive, names a wrong scale, sign, axis or lag'
)
LEG = 10.0  # s; a leg of the drive lasts this long, and until the fixes have moved by min_lie
DISPUTED_LEGS = 3  # from which a wrong config is likely
AGREED_LEGS, AGREED_TURNING = 4, 1.0  # in a row, and the radians in them, that bear a config out


@dataclass
class _Leg:
    start: complex  # by the fixes
    seconds: float = 0.0
    turn: float = 0.0
    has_conflict: bool = False


class ConfigAdvice:
    def __init__(self) -> None:
        self._is_borne_out = False
        self._disputed = self._agreed = 0  # legs
        self._turning = 0.0  # in those that agreed
        self._leg: _Leg | None = None

    @property
    def text(self) -> str:
        return ADVICE if self._disputed >= DISPUTED_LEGS and not self._is_borne_out else ''

    def add(self, navigator: Navigator) -> None:
        """Call this after each of its steps."""
        if self._is_borne_out or not navigator.detectors:
            return
        finding, detectors = navigator.finding, navigator.detectors.values()
        place = next(iter(detectors)).fix.place
        leg = self._leg = self._leg or _Leg(place)
        leg.seconds += finding.step.dt
        leg.turn += finding.step.turn if finding.step.length else 0.0
        leg.has_conflict |= bool(finding.result or finding.attacked)
        leg.has_conflict |= any(detector.may_be_off for detector in detectors)
        if leg.seconds >= LEG and abs(place - leg.start) > navigator.vehicle.min_lie:
            self._count(leg, must_turn=finding.step.has_rate)
            self._leg = None

    def _count(self, leg: _Leg, *, must_turn: bool) -> None:
        if leg.has_conflict:
            self._disputed += 1
            self._agreed, self._turning = 0, 0.0
            return
        self._agreed += 1
        self._turning += abs(leg.turn)
        has_turned = self._turning >= AGREED_TURNING or not must_turn
        self._is_borne_out = self._agreed >= AGREED_LEGS and has_turned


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
