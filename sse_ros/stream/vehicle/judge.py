"""The vehicle model's judge: it steps the navigator along the grid, and tells its belief."""

from collections.abc import Sequence
from functools import partial
from math import inf, isfinite

import numpy as np

from sse_ros.config.config import Config, Sensor
from sse_ros.core import Model, Result, Solver
from sse_ros.core.result import Status
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.schema import Describe
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.saved_state.document import Saved
from sse_ros.stream.estimate import Estimate, Pose, Samples
from sse_ros.stream.reader import Reader
from sse_ros.stream.tracks import Track
from sse_ros.stream.vehicle.accuracy import UsualReport
from sse_ros.stream.vehicle.config_advice import ConfigAdvice
from sse_ros.stream.vehicle.handover import Handover
from sse_ros.stream.vehicle.notes import Notes, missing_motion
from sse_ros.stream.vehicle.own_poses import OwnPoses, own_poses
from sse_ros.stream.vehicle.receivers import Receiver, silent_among
from sse_ros.stream.vehicle.residuals import is_heading_near, is_rate_near, residuals_of
from sse_ros.stream.vehicle.roles import GeodeticReader
from sse_ros.stream.vehicle.signals import FixTrack, HeadingSignal, PoseSignal, RateSignal, Signal
from sse_ros.stream.vehicle.spoofing_flag import FlagTrack
from sse_ros.vehicle.belief import YAW_RATE, Belief, believe
from sse_ros.vehicle.navigator import Given, Navigator
from sse_ros.vehicle.protection import Readiness
from sse_ros.vehicle.restart.known_pose import KnownPose
from sse_ros.vehicle.settings import Part, Vehicle

LATE = 2 * SECOND  # how long after its step a fix is still judged
MAX_KEPT = 16  # messages in a motion sensor's track, before the old ones are dropped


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


class VehicleJudge:
    def __init__(
        self, config: Config, vehicle: Vehicle, readers: list[Reader], describe: Describe
    ) -> None:
        self._config, self._vehicle, self._dt = config, vehicle, nanoseconds(config.dt)
        self.span = max(LATE, config.window * self._dt, nanoseconds(1 / config.rate)) + self._dt
        self._origin = next((r.origin for r in readers if isinstance(r, GeodeticReader)), None)
        self._config_advice = ConfigAdvice()
        self._usual_reports = {index: UsualReport() for index in vehicle.having('position')}
        self._own_poses: dict[int, OwnPoses] = {}
        for index, part in enumerate(vehicle.parts):
            poses = own_poses(config.sensors[index], part.role, describe)
            if poses:
                self._own_poses[index], readers[index].tap = poses, poses.hear

    def start(self) -> list[Track]:
        config, vehicle, dt = self._config, self._vehicle, self._dt
        self.navigator = Navigator(
            vehicle, config.dt, config.window, partial(motion_solver, config)
        )
        flags = {flag.sensor: FlagTrack(flag) for flag in config.spoofing_flags}
        self._receivers = {
            index: Receiver(index, FixTrack(dt, self.span), usual_report, flags.get(index))
            for index, usual_report in self._usual_reports.items()
        }
        self._signals = {
            index: _signal(config.sensors[index], part, vehicle, dt)
            for index, part in enumerate(vehicle.parts)
            if index not in self._receivers
        }
        self._point: int | None = None
        self._readings: dict[int, list[float]] = {}  # of the motion sensors, in the last step
        for poses in self._own_poses.values():
            poses.clear()
        self._handover = Handover(self.navigator, self._own_poses, dt)
        self._notes, self._readiness = Notes(), Readiness()
        tracks: dict[int, Track] = {index: one.track for index, one in self._receivers.items()}
        tracks |= self._signals
        return [*(tracks[index] for index in range(len(tracks))), *flags.values()]

    def restart(self, clock_step: int) -> list[Track]:
        saved, pose = self.save(), self._handover.pose
        if saved:
            saved = saved._replace(stamp=saved.stamp + clock_step)
        tracks = self.start()
        self._handover.saved, self._handover.pose = saved, pose
        return tracks

    @property
    def datum(self) -> Datum | None:
        return self._origin.datum if self._origin else None

    def save(self) -> Saved | None:
        """The state as of the last estimate, or None if there is nothing to remember."""
        if self._point is None or not self.navigator.detectors:
            return self._handover.saved
        return self._handover.save(self._point * self._dt, self.datum)

    def resume(self, saved: Saved, now: int) -> None:
        """Go on from a saved state. Call this before the first message."""
        if not saved.checkpoint.detectors:
            return
        self._handover.saved = saved
        if self._origin and self._origin.datum is None:
            self._origin.datum = saved.datum

    def set_pose(self, pose: KnownPose, time: int) -> None:
        """The vehicle is here at this time. With no position yet, no earlier fix is believed."""
        self._handover.pose = pose
        self._handover.pose_time = time if self.navigator.detectors else -inf

    def last_fixes(self) -> dict[str, complex]:
        """By the name of each receiver that is heard."""
        sensors, vehicle = self._config.sensors, self._vehicle
        heard = {index: one for index, one in self._receivers.items() if one.is_heard(vehicle)}
        return {sensors[index].name: one.place(vehicle) for index, one in heard.items()}

    def awaited_localisers(self) -> list[int]:
        """Those that have given no pose yet, unless the vehicle moves, and so they soon will."""
        if self._point is None or (
            self.navigator.finding.step.has_speed and not self.navigator.is_parked
        ):
            return []
        localisers = (index for index in self._receivers if not self._vehicle.parts[index].geodetic)
        return [index for index in localisers if not self._receivers[index].track.stamps]

    def retune(self, config: Config) -> None:
        self._config, self._vehicle = config, config.require_vehicle()
        self.navigator.retune(self._vehicle, partial(motion_solver, config))
        for track in self._signals.values():
            if isinstance(track, PoseSignal):
                track.max_speed = self._vehicle.max_speed

    def shortfall(self) -> str:
        return missing_motion(self.navigator)

    def config_advice(self) -> str:
        """What to run, if a wrong config would explain a disagreement; or ''."""
        return self._config_advice.text

    def accept(self) -> list[int]:
        return self.navigator.accept()

    def estimate(self, point: int, heard_from: float) -> Estimate:
        """Dead reckoning takes every step, those of skipped estimates too."""
        self.is_newly_placed = False  # by a known pose, or by waking
        self.given: list[Given] = []  # since the last estimate, for another filter to be fed
        if self._point is None:
            self._point = point - 1
            self._handover.give_state(self._point * self._dt)
        for step in range(self._point + 1, point + 1):
            self._step(step * self._dt)
            self.given.append(self.navigator.given)
        self._point, stamp = point, point * self._dt
        for track in self._signals.values():
            if len(track.stamps) > MAX_KEPT:
                track.forget_before(min(stamp - 2 * self._dt, track.stamps[-3]))

        belief = believe(self.navigator)
        self._residuals = residuals_of(self.navigator, belief, self._receivers, self._readings)
        measured, expected, threshold = self._residuals
        is_full = stamp - self._config.window * self._dt >= heard_from
        samples = Samples(stamp, measured[None], None, is_full)
        silent_receivers = silent_among(self._receivers, self._vehicle)
        result = self._result(belief, expected[None], silent_receivers)
        has_fixes = len(silent_receivers | self._warning()) < len(self._receivers)
        pose = self._pose(belief, stamp, has_fixes=has_fixes)
        state = np.array(belief.state) if result.state is None else result.state
        return Estimate(self._config, samples, result, state, threshold, pose)

    def clears(self, estimate: Estimate, sensor: int, stamp: int, values: Sequence[float]) -> bool:
        """A fix passes on its own test. Any other message must be near what was judged."""
        part, column = self._vehicle.parts[sensor], self._config.sensors[sensor].columns.start
        if part.role == 'position':
            return self._receivers[sensor].clears(stamp, values)
        if part.trusted:
            return True
        if len(estimate.result.silent) == len(self._vehicle.parts) - 1:
            return False  # there is nothing to check it against
        if part.role == 'odometry':
            return True
        threshold = self._residuals.threshold[column]
        if part.role == 'heading':
            expected = float(self._residuals.expected[column])
            return is_heading_near(values[0], expected, threshold, estimate.state[YAW_RATE])
        return is_rate_near(self.navigator, sensor, values[0], self._readings[sensor][0], threshold)

    def _step(self, end: int) -> None:
        navigator, vehicle, receivers = self.navigator, self._vehicle, self._receivers
        self._readings = {index: track.over(end) for index, track in self._signals.items()}
        fixes = {index: one.take(end, vehicle.parts[index]) for index, one in receivers.items()}
        is_new_pose = self._handover.prepare(end)
        if is_new_pose:
            self._readiness.has_settled = False
            self._notes.wake(0.0)
            self.is_newly_placed = True

        passes = navigator.step(
            self._readings, fixes, lambda sensor: self._signals[sensor].is_stale(end)
        )

        step = navigator.finding.step
        self._config_advice.add(navigator)
        self._readiness.advance(navigator)
        for index, receiver in receivers.items():
            receiver.finish_step(passes[index], step, vehicle)
        if navigator.detectors:
            self._notes.advance(step)
        if navigator.detectors and self._handover.saved:
            self._finish_waking()

    def _finish_waking(self) -> None:
        navigator, self._handover.saved = self.navigator, None
        self._notes.wake(navigator.woke_away)
        self.is_newly_placed = True
        # A flagged receiver must not pass for a silent one, just as its next fix is due.
        for index, detector in navigator.detectors.items():
            if detector.alarm:
                self._receivers[index].count_as_heard(detector.fix.place)
        if navigator.expired and self._origin and self._config.datum is None:
            # The vehicle may be on another site, so the next fix is a new datum.
            self._origin.datum, navigator.detectors = None, {}
            for receiver in self._receivers.values():
                receiver.track.forget_after(0)

    def _result(self, belief: Belief, expected: np.ndarray, silent_receivers: set[int]) -> Result:
        finding = self.navigator.finding
        silent = finding.unchecked | silent_receivers
        attacked = belief.attacked - silent
        is_located = isfinite(belief.state[0])
        warning = self._warning() - attacked if is_located else set()
        suspects = (belief.suspects - silent) | warning
        status: Status = 'ok'
        if finding.result and finding.result.state is None:
            status = finding.result.status
        elif suspects:
            status = 'ambiguous'
        elif attacked:
            status = 'attacked'
        elif not is_located or len(silent) == len(self._vehicle.parts):
            status = 'no_data'
        return Result(
            status,
            tuple(sorted(attacked)),
            tuple(sorted(suspects)),
            tuple(sorted(silent)),
            proven=finding.result is None or finding.result.proven,
            state=np.array(belief.state) if is_located or attacked or suspects else None,
            initial_state=None,
            error_bound=np.array(belief.bound),
            iterations=finding.result.iterations if finding.result else 0,
            _expected=lambda: expected,
        )

    def _pose(self, belief: Belief, stamp: int, *, has_fixes: bool) -> Pose:
        navigator = self.navigator
        result, lead = navigator.finding.result, navigator.lead
        is_motion_lost = result is not None and result.state is None
        return Pose(
            belief.covariance,
            self.datum,
            {index: stamp - nanoseconds(age) for index, age in belief.onsets.items()},
            list(self._notes.current(self._config, navigator, self._warning())),
            frozenset(self._signals if is_motion_lost else ()),
            self._readiness.judge(navigator, has_fixes=has_fixes),
            lead is not None and lead.estimate.has_heading,
            belief.sideways,
            self.config_advice(),
            navigator.needing_a_person(),
            frozenset(self._warning()),
        )

    def _warning(self) -> set[int]:
        """The receivers that warn of spoofing themselves."""
        return {index for index, receiver in self._receivers.items() if receiver.warns}
