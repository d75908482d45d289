"""What a vehicle's verdict says in words, beside its status."""

from collections.abc import Iterator

from sse_ros.config.config import Config
from sse_ros.vehicle.detection.detector import Detector
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.navigator import Navigator

PATIENCE = 3.0  # seconds without a speed or a yaw rate, before the verdict says what that costs
NO_SPEED = 'no sensor gives the speed, so only a jump past max_speed is sure to be detected'
NO_RATE = 'no sensor gives the yaw rate, so spoofing that keeps to the speed is not detected'
WOKE_FAR = 'the first fix is {:.0f} m from where the vehicle stopped: it was moved, or is spoofed'
WOKE_FAR_SHOWN = 60.0  # seconds
TOO_FAST = 'the speed is above max_speed, which the detector and the bound rely on'


class Notes:
    def __init__(self) -> None:
        self._no_speed = self._no_rate = 0.0  # seconds without each
        self._woke_away, self._awake = 0.0, 0.0  # metres, and seconds since

    def wake(self, metres_away: float) -> None:
        self._woke_away, self._awake = metres_away, 0.0

    def advance(self, step: Step) -> None:
        self._awake += step.dt
        self._no_speed = 0.0 if step.has_speed else self._no_speed + step.dt
        self._no_rate = 0.0 if step.has_rate else self._no_rate + step.dt

    def current(self, config: Config, navigator: Navigator, warning: set[int]) -> Iterator[str]:
        for name in config.names(sorted(warning)):
            yield f'{name} warns of spoofing itself, so its fixes are not used'
        for index, detector in navigator.detectors.items():
            yield from _of_receiver(config.sensors[index].name, detector)
        if self._woke_away and self._awake < WOKE_FAR_SHOWN:
            yield WOKE_FAR.format(self._woke_away)
        gives_speed, gives_rate = navigator.motion.tells
        if gives_speed and self._no_speed > PATIENCE:
            yield NO_SPEED
        elif gives_rate and self._no_rate > PATIENCE:
            yield NO_RATE
        speed, _ = navigator.motion.mean_reading(navigator.finding.attacked)
        if abs(speed) > navigator.vehicle.max_speed:
            yield TOO_FAST


def missing_motion(navigator: Navigator) -> str:
    """A warning if the config has no sensor of the speed or of the yaw rate; or ''."""
    gives_speed, gives_rate = navigator.motion.tells
    if gives_speed and gives_rate:
        return ''
    return f'{NO_RATE if gives_speed else NO_SPEED}; see sse check'


def _of_receiver(name: str, detector: Detector) -> Iterator[str]:
    if detector.alarm:
        return
    if detector.may_be_off and detector.part.trusted:
        yield f'{name} disagrees with the motion, but is believed since it is trusted'
    elif detector.may_be_off:
        yield f'{name} was accepted again, and may still be off'
    # A fix whose excess is above the normal variance counts for far less than it seems to.
    excess, reported = detector.fix.excess_variance(detector.part), detector.fix.reported_noise
    if detector.is_following and excess > reported**2 / 2:
        yield f'{name} reports a poor accuracy, so the estimate rests on dead reckoning'
