"""Keeps a vehicle's state over a restart of the node, a deactivation and a step of the clock."""

from collections.abc import Callable
from pathlib import Path
from time import monotonic

from rclpy.node import Node

from sse_ros.config.loading import state_file
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.outputs.verdict import OK, WARN, Report
from sse_ros.ros.restart.clock_steps import SimulatedClockWatch, SystemClockWatch
from sse_ros.ros.restart.state_file import UNKNOWN_AGE, StateFile, path_for
from sse_ros.saved_state.document import Saved
from sse_ros.stream.align import MAX_CLOCK_STEP
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.vehicle.judge import VehicleJudge
from sse_ros.vehicle.restart.checkpoint import Checkpoint
from sse_ros.vehicle.restart.waking import is_too_old

# By the node's clock. Flash wears, so a state that does not change is seldom written.
DRIVING_PERIOD, PARKED_PERIOD = 2 * SECOND, 30 * SECOND
SET_ASIDE_SHOWN = 300.0  # seconds


class StateSaver:
    """It lives from when the node is configured until it is cleaned up."""

    def __init__(self, node: Node, estimator: Estimator, judge: VehicleJudge) -> None:
        self._node, self._estimator, self.judge = node, estimator, judge
        self._log = node.get_logger()
        self._file: StateFile | None = None
        self._watch: SystemClockWatch | SimulatedClockWatch | None = None
        self._sim_time = False  # whether that watches /clock
        self._last_reading = 0
        self._saved_at, self._saved_alarms, self._was_parked = 0, '', False
        self._refusal = ''  # why the node has no file, though the config names one
        self._opened_at = monotonic()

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
        """Save now and then, and at once when an alarm changes or a parked vehicle drives off."""
        verdict, navigator = estimate.verdict, self.judge.navigator
        alarms = f'{verdict["attacked"]};{verdict["suspects"]}'
        is_parked = navigator.is_parked and self._was_parked
        is_due = abs(estimate.stamp - self._saved_at) >= (
            PARKED_PERIOD if is_parked else DRIVING_PERIOD
        )
        is_news = alarms != self._saved_alarms or (self._was_parked and not is_parked)
        if navigator.detectors and (is_due or is_news or self.judge.is_newly_placed):
            self._saved_at, self._saved_alarms = estimate.stamp, alarms
            self._was_parked = navigator.is_parked
            self.save()

    def report(self) -> Report | None:
        """For the diagnostics, once the config's file has been looked for."""
        file, node = self._file, self._node.get_fully_qualified_name().lstrip('/')
        if file is None and not self._refusal:
            return None
        trouble = self._refusal
        if file and file.failure:
            trouble = f'{file.path} {file.failure}'
        elif file and file.set_aside and monotonic() - self._opened_at < SET_ASIDE_SHOWN:
            trouble = f'{file.path} {file.set_aside}'
        message = f'saved in {file.path}' if file and not trouble else trouble
        return Report(WARN if trouble else OK, f'{node}: state_file', message, node, {})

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
            self._refusal, self._opened_at = '', monotonic()
            return self._file.read(now, sim_time=sim_time)
        except InputError as error:
            self.close()
            self._refusal = f'{path} is not used, so a restart forgets all: {error}'
            self._warn(f'state_file {self._refusal}')
            return None

    def _resume(self, saved: Saved, now: int) -> None:
        config, checkpoint, age = self._estimator.config, saved.checkpoint, now - saved.stamp
        assert self._file
        if self._file.failure and not config.require_vehicle().moved_while_off:
            # The vehicle may have driven away since, and the file would not say so.
            saved = saved._replace(checkpoint=checkpoint._replace(is_parked=False))
        self.judge.resume(saved, now)
        if not checkpoint.detectors:
            return
        when = 'of an earlier boot' if age >= UNKNOWN_AGE else f'{max(age, 0) / SECOND:.1f} s old'
        line = f'resuming from {self._file.path}, which is {when}'
        if is_too_old(age / SECOND, config.require_vehicle()) and not checkpoint.is_parked:
            line += ' and was written in motion, so the first fixes may be believed'
        flagged = config.names([index for index, one in checkpoint.detectors.items() if one.alarm])
        if flagged:
            self._warn(f'{line}; {", ".join(flagged)} was flagged then')
        else:
            self._log.info(line)

    def _warn(self, line: str) -> None:
        self._log.warning(line)
