"""Whether a wrong config may be behind a disagreement. `sse calibrate` then finds the key.

A wrong config is wrong from the start. So once the sensors have agreed over a drive with turns, no
later attack gets that excuse.
"""

from dataclasses import dataclass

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
        leg.has_conflict |= any(detector.alarm for detector in detectors)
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
