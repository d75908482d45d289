"""Keeps a vehicle's state over a restart of the node, a deactivation and a step of the clock."""

from collections.abc import Callable
from pathlib import Path

from rclpy.node import Node

from sse_ros.config.loading import state_file
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.ros.clock_watch import SimulatedClockWatch, SystemClockWatch
from sse_ros.ros.state_file import StateFile, path_for
from sse_ros.saved_state.document import Saved
from sse_ros.stream.align import MAX_CLOCK_STEP
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.vehicle.judge import VehicleJudge
from sse_ros.vehicle.restart.checkpoint import Checkpoint
from sse_ros.vehicle.restart.waking import is_too_old

SAVE_PERIOD = SECOND  # by the node's clock


class Keeper:
    """It lives from when the node is configured until it is cleaned up."""

    def __init__(self, node: Node, estimator: Estimator, judge: VehicleJudge) -> None:
        self._node, self._estimator, self.judge = node, estimator, judge
        self._log = node.get_logger()
        self._file: StateFile | None = None
        self._watch: SystemClockWatch | SimulatedClockWatch | None = None
        self._sim_time = False  # whether that watches /clock
        self._last_reading = 0
        self._saved_at, self._saved_flags = 0, ''

    def observe(self, now: int, *, sim_time: bool, flush: Callable[[], None]) -> None:
        """Call this with each reading of the clock, before the estimator hears of it.

        `flush` hands over the messages that came before this reading.
        """
        if self._watch is None or sim_time != self._sim_time:
            flush()
            self._begin(now, sim_time=sim_time)
        assert self._watch
        step = self._watch.step(now)
        # The estimator would take so long a silence for a step, as it has no steady clock.
        if step or now - self._last_reading > MAX_CLOCK_STEP:
            flush()
            self._estimator.restart(step)
            self.save()
        if step:
            self._log.warning(
                f"the clock jumped by about {step / SECOND:+.1f} s; the vehicle's state is kept"
            )
        self._last_reading = now

    def update(self, estimate: Estimate) -> None:
        """Save each second, and at once when a sensor is flagged or accepted again."""
        flags = estimate.verdict['attacked']
        if abs(estimate.stamp - self._saved_at) >= SAVE_PERIOD or flags != self._saved_flags:
            self._saved_at, self._saved_flags = estimate.stamp, flags
            self.save()

    def save(self) -> None:
        saved = self.judge.save() if self._file else None
        if self._file and saved:
            self._file.write(saved)

    def forget(self) -> None:
        """What was reset must not come back with the next start."""
        if self._file:
            self._file.write(Saved(self._last_reading, self.judge.datum, Checkpoint({})))

    def pause(self) -> None:
        self.save()
        if self._watch:
            self._watch.pause()

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _begin(self, now: int, *, sim_time: bool) -> None:
        """At the first reading of a clock. If the node had another before, its state goes on."""
        config, is_first = self._estimator.config, self._watch is None
        least_back = nanoseconds(max(config.dt, config.latency))
        self._watch = SimulatedClockWatch(least_back) if sim_time else SystemClockWatch()
        self.close()
        saved = self._open(now, sim_time=sim_time)
        if not is_first:
            self._estimator.restart(now - self._last_reading)
        elif saved:
            self._resume(saved, now)
        self._sim_time, self._last_reading = sim_time, now

    def _open(self, now: int, *, sim_time: bool) -> Saved | None:
        config = self._estimator.config
        pattern = state_file(config)
        if pattern is None:
            return None
        name = self._node.get_fully_qualified_name()
        path = Path(pattern)
        try:
            path = path_for(pattern, name, sim_time=sim_time)
            self._file = StateFile(path, config, self._warn)
            return self._file.read(now)
        except InputError as error:
            self.close()
            self._warn(f'state_file {path} is not used, so a restart forgets all: {error}')
            return None

    def _resume(self, saved: Saved, now: int) -> None:
        config, age = self._estimator.config, (now - saved.stamp) / SECOND
        assert self._file
        self.judge.resume(saved, now)
        detectors = saved.checkpoint.detectors
        if not detectors:
            return
        if not is_too_old(age, config.require_vehicle()):
            self._log.info(f'resuming from {self._file.path}, which is {max(age, 0):.1f} s old')
            return
        line = f'{self._file.path} is {age:.0f} s old, so only its calibration is kept'
        flagged = config.names([index for index, one in detectors.items() if one.alarm])
        if flagged:
            self._warn(f'{line}; {", ".join(flagged)} was flagged then, and is now believed')
        else:
            self._log.info(line)

    def _warn(self, line: str) -> None:
        self._log.warning(line)
