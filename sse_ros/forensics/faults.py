"""What was wrong with the messages of a whole replay, with advice that works in a replay."""

from collections.abc import Iterator
from math import ceil
from statistics import median

from sse_ros.messages.stamps import SECOND
from sse_ros.stream.align import Channel
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.message_faults import Fault

RARE = 0.02  # a share of messages that is not worth a warning, if they were all judged
MAX_LATENCY = 10

# By source: from when to when its stamps were ahead of the others', and by how many seconds.
Doubts = dict[str, list[tuple[int, int, float]]]


def faults_in_words(estimator: Estimator) -> Iterator[str]:
    for channel in estimator.channels:
        total = channel.ledger.messages
        for fault in channel.ledger.faults.values():
            if fault.lost or fault.count > RARE * total:
                text, _, advice = fault.text.partition('; ')
                if abs(fault.least) < 0.99 * abs(fault.worst):
                    text = text.replace(' are ', ' are up to ').replace(' come ', ' come up to ')
                unjudged = f', {fault.lost} of them unjudged' * (0 < fault.lost < fault.count)
                advice = advice or _advice(channel, fault)
                yield (
                    f'{channel.source.key}: {text} ({fault.count} of {total} messages{unjudged}, '
                    f'{span_in_words(fault.first, fault.last)}){"; " * bool(advice)}{advice}'
                )


def span_in_words(start: int, end: int) -> str:
    first, last = (f'{max(time, 0) / SECOND:.1f} s' for time in (start, end))
    return f'at {first}' if first == last else f'from {first} to {last}'


def _advice(channel: Channel, fault: Fault) -> str:
    """On stamps. An offset would mend only what most messages suffer, and by a steady amount."""
    if not fault.worst:
        return ''
    options, lag = [], -fault.worst / SECOND
    if 0 < lag < MAX_LATENCY:
        options.append(f'if they are just late, set latency: {ceil(10 * lag) / 10:g}')
    if fault.count > 0.9 * channel.ledger.messages and abs(fault.worst - fault.least) < SECOND / 2:
        offset = channel.source.time_offset - max(fault.worst, fault.least) / SECOND
        options.append(f'if its clock is off, set time_offset: {offset:.2f} or stamp: receive')
    else:
        options.append('if its clock is unsteady, set stamp: receive')
    return '; '.join(options)


def discarded(estimator: Estimator) -> set[str]:
    """The sources of which some message came and could not be used."""
    channels = estimator.channels
    return {c.source.name for c in channels if any(f.lost for f in c.ledger.faults.values())}


def clock_doubts(estimator: Estimator) -> Doubts:
    leads = {c: c.ledger.lead / c.ledger.used for c in estimator.channels if c.ledger.used}
    least = max(2 * estimator.config.dt, 0.25) * SECOND
    doubts = {}
    for channel, lead in leads.items():
        usual = median([other for c, other in leads.items() if c is not channel] or [0])
        spells = [
            (fault.first, fault.last, (fault.worst - usual) / SECOND)
            for fault in channel.ledger.faults.values()
            if 'stamps' in fault.text and fault.worst and fault.count > 2
        ]
        # A lag within `latency` is no fault, and one that the config gives is no news.
        if abs(lead - usual) > least and not channel.time_offset:
            spells.append((0, 2**63, (lead - usual) / SECOND))
        doubts[channel.source.name] = [s for s in spells if abs(s[2]) > estimator.config.dt]
    return doubts
