"""What the gate lets through."""

import pytest
from driving import EPOCH, drive, estimator_for, rig, steady

from sse_ros.messages.stamps import SECOND, header_stamp


def passed(events, **changes):
    """By sensor: (stamp, delay, error) of each message that was passed."""
    estimator = estimator_for(rig(gate=True, **changes))
    sent, out = {id(event[2]) for event in events}, {}
    for estimate in drive(estimator, events):
        for name, message in estimate.cleared:
            sent.remove(id(message))  # the very message, and only once
            time = (header_stamp(message) - EPOCH) / SECOND
            delay = (estimator.now - header_stamp(message)) / SECOND
            out.setdefault(name, []).append((time, delay, message.point.x - 2 * time))
    return out


def count(messages, start, end):
    return sum(start <= time < end for time, _, _ in messages)


def lying(names, lie):
    return lambda name, t, x: [(t, t, x + lie(name))] if name in names and 2 <= t < 4 else None


def test_honest_messages_pass_in_order_and_lies_do_not():
    events = steady(6, lying('ab', lambda name: 3))
    out = passed(events)
    assert count(out['a'], 2, 4) == count(out['b'], 2, 4) == 0
    assert count(out['a'], 0.5, 1.5) == count(out['a'], 4.6, 5.6) == 20
    sent = [(time - EPOCH) / SECOND for time, topic, _ in events if topic == '/e']
    assert [time for time, _, _ in out['e'] if 0.1 < time < 5] == [t for t in sent if 0.1 < t < 5]
    assert all(0.1 <= delay < 0.17 for time, delay, _ in out['e'] if time > 0.6)


def test_lies_between_the_grid_points_do_not_pass():
    def sneak(name, t, x):
        return (
            [(t, t, x), (t + 0.02, t + 0.02, 99), (t + 0.03, t + 0.03, x)] if name == 'a' else None
        )

    errors = [abs(error) for _, _, error in passed(steady(3, sneak))['a']]
    assert len(errors) > 90 and max(errors) < 0.1


@pytest.mark.parametrize(
    'tamper',
    [
        lambda name, t, x: [] if name == 'e' else lying('ab', lambda name: 3)(name, t, x),
        lying('abc', lambda name: 3 * ord(name)),
        lambda name, t, x: [] if name != 'd' and 1 <= t < 4 else None,
    ],
    ids=['ambiguous', 'inconsistent', 'alone'],
)
def test_nothing_in_doubt_passes(tamper):
    out = passed(steady(6, tamper))
    # For its first window a sudden lie contradicts itself, so it is plain who tells it.
    assert sum(count(messages, 2.55, 3.9) for messages in out.values()) == 0
    assert count(out['d'], 4.7, 5.7) == 41
