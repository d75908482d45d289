"""The vehicle model's judge: it steps the navigator along the grid, and tells its belief."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from math import inf, isfinite, nan

import numpy as np

from sse_ros.config.config import Config, Sensor
from sse_ros.core import Model, Result, Solver
from sse_ros.core.result import Status
from sse_ros.messages.angles import wrap
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.estimate import Estimate, Pose, Samples
from sse_ros.stream.reader import Reader
from sse_ros.stream.tracks import Track
from sse_ros.stream.vehicle.accuracy import UsualReport
from sse_ros.stream.vehicle.config_advice import advice
from sse_ros.stream.vehicle.roles import GeodeticReader
from sse_ros.stream.vehicle.signals import FixTrack, HeadingSignal, PoseSignal, RateSignal, Signal
from sse_ros.stream.vehicle.state_format import Saved
from sse_ros.vehicle.belief import Belief, believe
from sse_ros.vehicle.config_errors.watch import ConfigWatch
from sse_ros.vehicle.detector import Detector, Fix
from sse_ros.vehicle.navigator import Given, Navigator
from sse_ros.vehicle.protection import Readiness
from sse_ros.vehicle.restart.known_pose import KnownPose
from sse_ros.vehicle.restart.resuming import is_far, is_too_old
from sse_ros.vehicle.settings import SURE, Part, Vehicle
from sse_ros.vehicle.step import Step

LATE = 2 * SECOND  # how long after its step a fix is still judged
PATIENCE = 3.0  # seconds without a speed or a yaw rate, before the verdict says what that costs
NO_SPEED = 'no sensor gives the speed, so only a jump past max_speed is sure to be detected'
NO_RATE = 'no sensor gives the yaw rate, so spoofing that keeps to the speed is not detected'
WOKE_FAR = 'the first fix is far from where the vehicle stopped: it was moved, or this is spoofing'
WOKE_FAR_SHOWN = 60.0  # seconds
FAR = 1e9  # metres; no position is farther, and arithmetic stays finite within it


def motion_solver(config: Config, model: Model, bounds: list[float], trusted: list[int]) -> Solver:
    settings = config.max_attacked, config.epsilon, trusted, config.search, config.time_limit
    return Solver(model, 1, bounds, *settings)


def _signal(sensor: Sensor, part: Part, vehicle: Vehicle, dt: int) -> Signal:
    timeout = nanoseconds(part.timeout)
    if part.role == 'odometry':
        return PoseSignal(dt, timeout, vehicle.max_speed, part.gain)
    if part.role == 'heading':
        return HeadingSignal(1, dt, timeout)
    return RateSignal(2 if sensor.sideways else 1, dt, timeout)


def _receiver_notes(name: str, detector: Detector) -> Iterator[str]:
    if detector.alarm:
        return
    if detector.is_in_doubt and detector.part.trusted:
        yield f'{name} disagrees with the motion, but is believed since it is trusted'
    elif detector.is_in_doubt:
        yield f'{name} was accepted again, and may still be off'
    # A fix whose excess is above the normal variance counts for far less than it seems to.
    excess, reported = detector.fix.excess_variance(detector.part), detector.fix.reported_noise
    if detector.is_following and excess > reported**2 / 2:
        yield f'{name} reports a poor accuracy, so the estimate rests on dead reckoning'


class VehicleJudge:
    def __init__(self, config: Config, vehicle: Vehicle, readers: list[Reader]) -> None:
        self._config, self._vehicle, self._dt = config, vehicle, nanoseconds(config.dt)
        self.span = max(LATE, config.window * self._dt, nanoseconds(1 / config.rate)) + self._dt
        self._origin = next((r.origin for r in readers if isinstance(r, GeodeticReader)), None)
        self._config_watch = ConfigWatch(config.dt)
        self._usual_reports = {index: UsualReport() for index in vehicle.having('position')}

    def start(self) -> list[Track]:
        config, vehicle, dt = self._config, self._vehicle, self._dt
        self.navigator = Navigator(
            vehicle, config.dt, config.window, partial(motion_solver, config)
        )
        self._fixes = {index: FixTrack(dt, self.span) for index in vehicle.having('position')}
        self._signals = {
            index: _signal(config.sensors[index], part, vehicle, dt)
            for index, part in enumerate(vehicle.parts)
            if index not in self._fixes
        }
        self._config_watch.interrupt()
        self._point: int | None = None
        self._quiet = dict.fromkeys(self._fixes, inf)  # seconds since each one's last fix
        self._moved = dict.fromkeys(self._fixes, 0.0)  # and metres
        self._no_speed = self._no_rate = 0.0  # seconds without each
        self._readings: dict[int, list[float]] = {}
        self._last_fixes: dict[int, list[float]] = {}
        self._saved: Saved | None = None  # to go on from, until there is a position again
        self._known_pose: tuple[float, KnownPose] | None = None  # and the time that it is of
        self._woke_far_until = -inf  # by the navigator's time
        self._readiness = Readiness()
        tracks: dict[int, Track] = {**self._fixes, **self._signals}
        return [tracks[index] for index in range(len(tracks))]

    def restart(self, clock_step: int) -> list[Track]:
        saved, known_pose = self.save(), self._known_pose
        tracks = self.start()
        if saved:
            self._saved = saved._replace(stamp=saved.stamp + clock_step)
        if known_pose:
            self._known_pose = -inf, known_pose[1]
        return tracks

    @property
    def datum(self) -> Datum | None:
        return self._origin.datum if self._origin else None

    def save(self) -> Saved | None:
        """The state as of the last estimate, or None if there is nothing to remember."""
        if self._point is None or not self.navigator.detectors:
            return self._saved
        return Saved(self._point * self._dt, self.datum, self.navigator.remember())

    def resume(self, saved: Saved, now: int) -> None:
        """Go on from a saved state. Call this before the first message."""
        self._saved = saved
        is_recent = not is_too_old((now - saved.stamp) / SECOND, self._vehicle)
        if self._origin and self._origin.datum is None and is_recent:
            self._origin.datum = saved.datum

    def set_pose(self, pose: KnownPose, time: int) -> None:
        """The vehicle is here at this time. With no position yet, no earlier fix is believed."""
        self._known_pose = (time if self.navigator.detectors else -inf), pose

    def retune(self, config: Config) -> None:
        self._config, self._vehicle = config, config.vehicle or self._vehicle
        self.navigator.retune(self._vehicle, partial(motion_solver, config))
        for track in self._signals.values():
            if isinstance(track, PoseSignal):
                track.max_speed = self._vehicle.max_speed

    def shortfall(self) -> str:
        gives_speed, gives_rate = self.navigator.motion.tells
        if gives_speed and gives_rate:
            return ''
        return f'{NO_RATE if gives_speed else NO_SPEED}; see sse check'

    def config_advice(self) -> str:
        """Which key may be wrong, if one would explain a disagreement; or ''."""
        return advice(self._config, self._config_watch.corrections)

    def accept(self) -> list[int]:
        return self.navigator.accept()

    def estimate(self, point: int, heard_from: float) -> Estimate:
        """Dead reckoning takes every step, those of skipped estimates too."""
        self.given: list[Given] = []  # since the last estimate, for another filter to be fed
        if self._point is None and self._saved:
            gap = ((point - 1) * self._dt - self._saved.stamp) / SECOND
            self.navigator.resume(self._saved.memory, gap)
        for step in range(point if self._point is None else self._point + 1, point + 1):
            self._step(step * self._dt)
            self.given.append(self.navigator.given)
        self._point, stamp = point, point * self._dt
        for track in self._signals.values():
            if len(track.stamps) > 16:
                track.forget_before(min(stamp - 2 * self._dt, track.stamps[-3]))
        belief = believe(self.navigator)
        Y, expected, radius = np.array(self._rows(belief)).T
        full = stamp - self._config.window * self._dt >= heard_from
        result = self._result(belief, expected[None])
        self._expected, self._radius = expected, radius
        samples = Samples(stamp, Y[None], None, full)
        return Estimate(
            self._config, samples, result, belief.state, radius, self._pose(belief, stamp)
        )

    def _step(self, end: int) -> None:
        self._readings = {index: track.over(end) for index, track in self._signals.items()}
        taken = {index: track.take(end) for index, track in self._fixes.items()}
        fixes = {
            index: [self._as_fix(index, values, stamp, end) for stamp, values in some]
            for index, some in taken.items()
        }
        if self._known_pose and self._known_pose[0] < end:
            self.navigator.set_pose(self._known_pose[1])
            self._known_pose, self._woke_far_until = None, -inf
            self._readiness.has_settled = False
        passes = self.navigator.step(
            self._readings, fixes, lambda sensor: self._signals[sensor].is_stale(end)
        )
        self._config_watch.add(self.navigator)
        step = self.navigator.finding.step
        if self._saved and self.navigator.detectors:
            self._check_waking(self._saved)
            self._keep_flags()
            self._saved = None
        self._readiness.advance(self.navigator)
        if self.navigator.detectors:
            self._no_speed = 0.0 if step.has_speed else self._no_speed + step.dt
            self._no_rate = 0.0 if step.has_rate else self._no_rate + step.dt
        for index, some in taken.items():
            for (stamp, values), passed in zip(some, passes[index], strict=True):
                self._fixes[index].cleared[stamp] = passed
                self._last_fixes[index] = values[:2]
            self._count_silence(index, step, has_fix=bool(some))

    def _as_fix(self, receiver: int, values: list[float], stamp: int, now: int) -> Fix:
        x, y, reported_noise = (min(max(value, -FAR), FAR) for value in values)
        if self._vehicle.parts[receiver].reported_noise is None:
            reported_noise = self._usual_reports[receiver].if_unusual(reported_noise, stamp)
        return Fix(complex(x, y), (now - stamp) / SECOND, reported_noise)

    def _check_waking(self, saved: Saved) -> None:
        """A state that was too old to resume from still says where the vehicle stopped."""
        former, lead = self.navigator.former, self.navigator.lead
        if former is None or lead is None:
            return
        place = former.place
        if saved.datum and self.datum:  # each may be a first fix
            degrees = saved.datum.geodetic([place.real, place.imag, 0.0])
            place = complex(*self.datum.local(*degrees)[:2])
        if is_far(lead, place, former.estimate.spread):
            self._woke_far_until = self.navigator.time + WOKE_FAR_SHOWN

    def _keep_flags(self) -> None:
        """A flagged receiver must not pass for a silent one, just as its next fix is due."""
        for index, detector in self.navigator.detectors.items():
            if detector.alarm:
                self._quiet[index] = 0.0
                self._last_fixes[index] = [detector.fix.place.real, detector.fix.place.imag]

    def _count_silence(self, receiver: int, step: Step, *, has_fix: bool) -> None:
        """A localiser such as AMCL has nothing to say until the robot has moved."""
        if has_fix:
            self._quiet[receiver] = self._moved[receiver] = 0.0
            return
        drifted = self._vehicle.current * step.dt
        self._moved[receiver] += step.length + drifted if step.has_speed else inf
        has_moved = self._moved[receiver] > self._vehicle.min_lie / 2
        if has_moved or self._vehicle.parts[receiver].geodetic:
            self._quiet[receiver] += step.dt

    def _is_heard(self, receiver: int) -> bool:
        return self._quiet[receiver] <= self._vehicle.parts[receiver].timeout

    def _rows(self, belief: Belief) -> list[tuple[float, float, float]]:
        """What each row read, what it should have read, and how far apart those may be."""
        motion, rows = self.navigator.motion, []
        speed, rate = motion.mean_reading(belief.attacked)
        means = iter(zip(motion.rows, motion.heard, strict=True))
        for index, part in enumerate(self._vehicle.parts):
            if part.role == 'position':
                rows += self._receiver_rows(index)
            elif part.role == 'heading':
                yaw, variance = self._readings[index][0], belief.covariance[2, 2] + part.wander**2
                threshold = SURE * (variance + next(means)[0].noise ** 2) ** 0.5
                rows.append((yaw, yaw - wrap(yaw - float(belief.state[2])), threshold))
            else:
                for row, mean in islice(means, len(part.noise)):
                    threshold = 2 * row.tolerance * motion.leeway
                    rows.append((mean, row.expects(speed, rate), threshold))
        return rows

    def _receiver_rows(self, receiver: int) -> list[tuple[float, float, float]]:
        x, y = self._last_fixes[receiver] if self._is_heard(receiver) else (nan, nan)
        detector, lead = self.navigator.detectors.get(receiver), self.navigator.lead
        residual, threshold = 0j, self._vehicle.min_lie
        if detector:
            residual, threshold = detector.residual, detector.threshold
        elif lead:  # it started out wrong
            residual = complex(x, y) - lead.place
        return [(x, x - residual.real, threshold), (y, y - residual.imag, threshold)]

    def _result(self, belief: Belief, expected: np.ndarray) -> Result:
        finding = self.navigator.finding
        silent = finding.unchecked | {i for i in self._fixes if not self._is_heard(i)}
        attacked, suspects = belief.attacked - silent, belief.suspects - silent
        located = isfinite(belief.state[0])
        status: Status = 'ambiguous' if suspects else 'attacked' if attacked else 'ok'
        if finding.result and finding.result.state is None:
            status = finding.result.status
        elif status == 'ok' and (not located or len(silent) == len(self._vehicle.parts)):
            status = 'no_data'
        return Result(
            status,
            tuple(sorted(attacked)),
            tuple(sorted(suspects)),
            tuple(sorted(silent)),
            proven=finding.result is None or finding.result.proven,
            state=belief.state if located or attacked or suspects else None,
            initial_state=None,
            error_bound=belief.bound,
            iterations=finding.result.iterations if finding.result else 0,
            _expected=lambda: expected,
        )

    def _pose(self, belief: Belief, stamp: int) -> Pose:
        finding, lead = self.navigator.finding, self.navigator.lead
        lost = finding.result is not None and finding.result.state is None
        return Pose(
            belief.covariance,
            self.datum,
            {index: stamp - nanoseconds(age) for index, age in belief.onsets.items()},
            list(self._notes()),
            frozenset(self._signals if lost else ()),
            self._readiness.judge(self.navigator, has_fixes=any(map(self._is_heard, self._fixes))),
            lead is not None and lead.estimate.has_heading,
            belief.sideways,
            self.config_advice(),
        )

    def _notes(self) -> Iterator[str]:
        navigator = self.navigator
        for index, detector in navigator.detectors.items():
            yield from _receiver_notes(self._config.sensors[index].name, detector)
        if navigator.time < self._woke_far_until:
            yield WOKE_FAR
        gives_speed, gives_rate = navigator.motion.tells
        if gives_speed and self._no_speed > PATIENCE:
            yield NO_SPEED
        elif gives_rate and self._no_rate > PATIENCE:
            yield NO_RATE
        speed, _ = navigator.motion.mean_reading(navigator.finding.attacked)
        if abs(speed) > self._vehicle.max_speed:
            yield 'the speed is above max_speed, which the detector and the bound rely on'

    def clears(self, estimate: Estimate, sensor: int, stamp: int, values: Sequence[float]) -> bool:
        """A fix passes on its own test. Any other message must be near what was judged."""
        part, columns = self._vehicle.parts[sensor], self._config.sensors[sensor].columns
        if part.role == 'position':
            track = self._fixes[sensor]
            return track.cleared.get(stamp, False) and values in track.values
        if part.trusted:
            return True
        if len(estimate.result.silent) == len(self._vehicle.parts) - 1:
            return False  # there is nothing to check it against
        if part.role == 'odometry':
            return True
        radius = self._radius[columns][0]
        if part.role == 'heading':
            gap = wrap(values[0] - float(self._expected[columns][0]))
            return not abs(gap) > radius + abs(estimate.state[4])
        # The window's mean trails a lie, so the last step must agree by itself.
        motion, step = self.navigator.motion, self._readings[sensor][0]
        row = next(row for row in motion.rows if row.sensor == sensor)
        expected = row.expects(*self.navigator.finding.reading[:2])
        gap = abs(step) - abs(expected) if row.is_speed else step - expected
        noise = SURE * row.noise / self._config.dt**0.5
        return not (abs(gap) > radius + noise or abs(values[0] - step) > 4 * radius + noise)
