"""What was wrong with the messages of a whole replay, with advice that works in a replay."""

from collections.abc import Iterator
from math import ceil
from statistics import median
from typing import NamedTuple

from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.problems import REMEDIES, problem_in_words
from sse_ros.outputs.wording import span_in_words
from sse_ros.stream.align import Channel
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.message_faults import TIMING, ProblemCount

RARE = 0.02  # a share of messages that is not worth a warning, if they were all used
MAX_LATENCY = 10  # s; a longer lag is a wrong clock, and not worth waiting for
SAME_SIZE = 0.99  # if a fault's least size is this much of its worst, one figure tells it
# A time_offset fixes only an error that most messages have, and that varies little.
MOST_MESSAGES = 0.9
STEADY_LEAD = SECOND / 2
MIN_CLOCK_ERROR = SECOND / 4  # healthy sensors' mean lags differ by about this much
MIN_MISTIMED = 3  # messages; fewer do not show a clock error
FOREVER = 2**63


class ClockError(NamedTuple):
    """From `first` to `last`, a source's stamps were `lead` seconds ahead of the others'."""

    first: int
    last: int
    lead: float


def faults_in_words(channel: Channel) -> Iterator[str]:
    total = channel.log.messages
    for fault in channel.log.faults.values():
        if not fault.lost and fault.count <= RARE * total:
            continue
        varies = abs(fault.least_size) < SAME_SIZE * abs(fault.worst.size)
        count = f'{fault.count} of {total} messages'
        if 0 < fault.lost < fault.count:
            count += f', {fault.lost} of them not checked'
        what = (
            f'{channel.source.key}: {problem_in_words(fault.worst, up_to=varies)} '
            f'({count}, {span_in_words(fault.first, fault.last)})'
        )
        yield '; '.join([what, *_advice(channel, fault)])


def _advice(channel: Channel, fault: ProblemCount) -> Iterator[str]:
    cause, lead = fault.worst.cause, fault.worst.size
    if cause in REMEDIES:
        yield REMEDIES[cause]
    if cause not in TIMING:
        return
    lag = -lead / SECOND
    if 0 < lag < MAX_LATENCY:
        yield f'if they are just late, set latency: {ceil(10 * lag) / 10:g}'
    is_common = fault.count > MOST_MESSAGES * channel.log.messages
    if is_common and abs(lead - fault.least_size) < STEADY_LEAD:
        offset = channel.source.time_offset - max(lead, fault.least_size) / SECOND
        yield f'if its clock is off, set time_offset: {offset:.2f} or stamp: receive'
    else:
        yield 'if its clock is unsteady, set stamp: receive'


def with_lost_messages(estimator: Estimator) -> set[str]:
    """The sources of which some message came and could not be used."""
    return {
        channel.source.name
        for channel in estimator.channels
        if any(fault.lost for fault in channel.log.faults.values())
    }


def clock_errors(estimator: Estimator) -> dict[str, list[ClockError]]:
    """By source. An error of one step of the grid or less is left out."""
    dt = estimator.config.dt
    leads = {c: c.log.lead / c.log.used for c in estimator.channels if c.log.used}
    errors = {}
    for channel, lead in leads.items():
        usual = median([leads[other] for other in leads if other is not channel] or [0])
        found = _clock_errors_of(channel, lead, usual, dt)
        errors[channel.source.name] = [error for error in found if abs(error.lead) > dt]
    return errors


def _clock_errors_of(
    channel: Channel, mean_lead: float, usual_lead: float, dt: float
) -> Iterator[ClockError]:
    for fault in channel.log.faults.values():
        if fault.worst.cause in TIMING and fault.count >= MIN_MISTIMED:
            yield ClockError(fault.first, fault.last, (fault.worst.size - usual_lead) / SECOND)
    # A lag within `latency` is no fault of a message, and one that the config gives is no news.
    stands_out = abs(mean_lead - usual_lead) > max(2 * dt * SECOND, MIN_CLOCK_ERROR)
    if stands_out and not channel.time_offset:
        yield ClockError(0, FOREVER, (mean_lead - usual_lead) / SECOND)
