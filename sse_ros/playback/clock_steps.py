"""Where the robot's clock stepped during a recording. The node can tell by a steady clock.

A bag shows a step back in its order of writing (bags/passes.py) or in its /clock. Each such step
begins a new leg. A step forward looks like a pause of the recorder, and only a vehicle's fixes
tell the two apart.
"""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any

from sse_ros.bags.passes import JITTER, Pass
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.align import MAX_CLOCK_STEP
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.vehicle.judge import VehicleJudge

TICK_SPACING = SECOND // 50  # the ticks of /clock that are kept are this far apart, or more
MIN_SILENCE = 5 * SECOND  # of all topics; a vehicle's state outlasts a shorter one anyway
LOOK_AHEAD = 5 * SECOND  # for the next fix
CLEARLY = 2.0  # times the reach of a step: how far the vehicle would have driven in a pause
TURNING_TIME = 2 * SECOND  # of a parked vehicle's silence, which count so that its heading is lost


@dataclass(frozen=True)
class Leg:
    """A stretch of a bag in which the robot's clock never steps back."""

    start: int  # by the robot's clock
    end: int
    part: Pass  # its `start` and `end` are the receive times of this leg's messages
    ticks: tuple[Sequence[int], Sequence[int]] | None = None  # when received, and what they said
    origin: int = 0  # a time less this is its time into the bag

    @property
    def length(self) -> int:
        return self.end - self.start

    def time(self, received: int) -> int:
        """From the recorder's clock to the robot's."""
        return _interpolate(received, *self.ticks) if self.ticks else received

    def received(self, time: int) -> int:
        """From the robot's clock to the recorder's."""
        return _interpolate(time, *self.ticks[::-1]) if self.ticks else time


def _interpolate(x: int, xs: Sequence[int], ys: Sequence[int]) -> int:
    """In whole numbers. It holds still beyond the ends."""
    at = bisect_right(xs, x)
    if at in (0, len(xs)):
        return ys[max(at - 1, 0)]
    return ys[at - 1] + (ys[at] - ys[at - 1]) * (x - xs[at - 1]) // (xs[at] - xs[at - 1])


class _Ticks:
    """A run of /clock that does not step back."""

    def __init__(self) -> None:
        self.received, self.times = array('q'), array('q')

    def add(self, received: int, time: int) -> None:
        if self.times:
            time = max(time, self.times[-1])
        if len(self.received) > 2:
            before, last = self.received[-2:]
            if max(last - before, received - last) < TICK_SPACING:
                del self.received[-1], self.times[-1]
        self.received.append(received)
        self.times.append(time)


def simulated_legs(part: Pass, ticks: Iterable[tuple[int, int]]) -> Iterator[Leg]:
    """Of one pass of the recorder. A tick is when a /clock message came, and what it said."""
    runs: list[_Ticks] = []
    for received, time in ticks:
        if not runs or time < runs[-1].times[-1] - JITTER:
            runs.append(_Ticks())
        runs[-1].add(received, time)
    edges = [part.start, *(run.received[0] for run in runs[1:]), part.end + 1]
    for run, first, stop in zip(runs, edges, edges[1:], strict=False):
        if run.times[-1] > run.times[0]:
            own = part._replace(start=first, end=stop - 1)
            yield Leg(run.times[0], run.times[-1], own, (run.received, run.times))


def forward_step(
    estimator: Estimator, clock: int, now: int, ahead: Iterable[tuple[int, str, Any]]
) -> int:
    """The step in the silence from `clock` to `now`, by the messages from then on; or 0.

    After a step the fixes go on from where they were. After a pause the vehicle has driven on.
    """
    judge, silence = estimator.judge, now - clock
    if not isinstance(judge, VehicleJudge) or not judge.navigator.detectors:
        return 0
    navigator, vehicle = judge.navigator, judge.navigator.vehicle
    for received, topic, data in ahead:
        for index, (x, y) in estimator.peek(vehicle.having('position'), topic, data):
            track = estimator.channels[index].track
            if not track.stamps or not isfinite(x + y):
                continue
            seconds = (received - now + max(clock - track.stamps[-1], 0)) / SECOND
            reach = vehicle.max_speed * seconds + vehicle.min_lie
            if abs(complex(x, y) - complex(*track.values[-1][:2])) > reach:
                return 0
            if abs(navigator.finding.reading.speed) * silence / SECOND > CLEARLY * reach:
                return silence
            return silence - TURNING_TIME if silence > MAX_CLOCK_STEP else 0
        if received - now > LOOK_AHEAD:
            break
    return 0
