"""Where a vehicle's clock was set forward, which in a bag looks like a pause of the recorder.

The node tells the two apart by a steady clock. A replay has only the fixes: after a step they go on
from where they were, and after a pause they are where the vehicle has driven to.
"""

from collections.abc import Iterable, Iterator
from math import isfinite
from typing import Any

from sse_ros.messages.stamps import SECOND
from sse_ros.stream.align import MAX_CLOCK_STEP
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.vehicle.judge import VehicleJudge

MIN_SILENCE = 5 * SECOND  # of all topics; a vehicle's state outlasts a shorter one anyway
LOOK_AHEAD = 5 * SECOND  # for the next fix
CLEARLY = 2.0  # times the reach of a step: how far the vehicle would have driven in a pause
TURNING_TIME = 2 * SECOND  # of a parked vehicle's silence, which count so that its heading is lost

Message = tuple[int, str, Any]


class ForwardSteps:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self.sizes: dict[int, int] = {}  # by the clock's first reading after each

    def watch(self, messages: Iterable[Message]) -> Iterable[Message]:
        """The same messages. Give each to the estimator before asking for the next."""
        judge = self._estimator.judge
        return self._watch(iter(messages), judge) if isinstance(judge, VehicleJudge) else messages

    def _watch(self, messages: Iterator[Message], judge: VehicleJudge) -> Iterator[Message]:
        clock = None
        for message in messages:
            if clock is None or message[0] - clock < MIN_SILENCE or not judge.navigator.detectors:
                clock = message[0]
                yield message
                continue
            ahead = _read_ahead(message, messages)
            size = self._size(judge, clock, ahead)
            if size:
                self.sizes[message[0]] = size
            clock = ahead[-1][0]
            yield from ahead

    def _size(self, judge: VehicleJudge, clock: int, ahead: list[Message]) -> int:
        """Of the step in the silence from `clock` until these messages; or 0."""
        now, navigator = ahead[0][0], judge.navigator
        vehicle, silence = navigator.vehicle, now - clock
        for received, topic, data in ahead:
            for index, (x, y) in self._estimator.peek(vehicle.having('position'), topic, data):
                track = self._estimator.channels[index].track
                if not track.stamps or not isfinite(x + y):
                    continue
                seconds = (received - now + max(clock - track.stamps[-1], 0)) / SECOND
                reach = vehicle.max_speed * seconds + vehicle.min_lie
                if abs(complex(x, y) - complex(*track.values[-1][:2])) > reach:
                    return 0
                if abs(navigator.finding.reading.speed) * silence / SECOND > CLEARLY * reach:
                    return silence
                return silence - TURNING_TIME if silence > MAX_CLOCK_STEP else 0
        return 0


def _read_ahead(first: Message, messages: Iterator[Message]) -> list[Message]:
    ahead = [first]
    for message in messages:
        ahead.append(message)
        if message[0] - first[0] > LOOK_AHEAD:
            break
    return ahead
