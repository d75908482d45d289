"""Replay on clocks that step, stand still, run slow or are not set, and its advice on stamps."""

import re

import pytest

pytest.importorskip('rosbags')

from driving import EPOCH, KIT, POINT, at, point, steady, write_bag
from forensics.replaying import lie, named, only
from rosbags.rosbag1 import Writer as Ros1Writer
from rosbags.rosbag2 import Writer as Ros2Writer
from rosbags.typesys import Stores, get_typestore

from sse_ros.messages.stamps import SECOND, header_stamp, nanoseconds


def retimed(events, received, stamp):
    """Each is a function of the true time, in nanoseconds. The order of writing stays."""
    return [
        (received(time), topic, point(stamp(header_stamp(message)), message.point.x))
        for time, topic, message in events
    ]


def stepping(*steps):
    return lambda time: time + sum(nanoseconds(by) for when, by in steps if time >= at(when))


def write_sqlite(path, events):
    store = get_typestore(Stores.ROS2_JAZZY)
    with Ros2Writer(path, version=8) as writer:
        topics = {
            t: writer.add_connection(t, POINT, typestore=store) for t in {e[1] for e in events}
        }
        for time, topic, message in events:
            writer.write(topics[topic], time, store.serialize_cdr(message, POINT))
    return path


def write_ros1(path, events):
    store, path = get_typestore(Stores.ROS1_NOETIC), path.with_suffix('.bag')
    with Ros1Writer(path) as writer:
        topics = {
            t: writer.add_connection(t, POINT, typestore=store) for t in {e[1] for e in events}
        }
        for time, topic, message in events:
            message.header.seq = 0
            writer.write(topics[topic], time, store.serialize_ros1(message, POINT))
    return path


@pytest.mark.parametrize(
    ('write', 'steps', 'words'),
    [
        (write_bag, [(3, -0.3)], 'by 0.3 s at 3.0 s'),
        (write_bag, [(3, -1000)], 'by 1000.0 s at 3.0 s'),
        (write_bag, [(2, -1), (3.5, -4), (4.5, -2)], '3 times, at most by 4.0 s at 3.5 s'),
        (write_sqlite, [(3, -2.5)], 'by 2.5 s at 3.0 s'),
        (write_ros1, [(3, -2.5)], 'by 2.5 s at 3.0 s'),
    ],
)
def test_a_step_back_hides_no_attack_and_invents_none(replay, tmp_path, write, steps, words):
    clock = stepping(*steps)
    _, errors, record = replay(
        write(tmp_path / 'bag', retimed(steady(6, lie('b', 5)), clock, clock))
    )
    assert f"the recorder's clock steps back {words}" in errors and errors.count('\n') == 1
    assert named(record) == [('attacked', 'b', 5)]


def test_a_step_forward_is_told_at_its_true_size(replay):
    clock = stepping((2, 1e5))
    _, errors, record = replay(retimed(steady(4, lie('b', 3)), clock, clock))
    assert 'no message comes for 100000.0 s from 2.0 s' in errors
    silence, attack = record['incidents']
    assert 'clock stepped forward' in silence['summary']
    assert (silence['onset_in_bag'], silence['end_in_bag']) == pytest.approx((2, 100002), abs=0.11)
    assert (attack['sensors'], attack['start_in_bag']) == (['b'], pytest.approx(100003, abs=0.1))


def ticks(seconds, wall):
    for tick in range(seconds * 50 + 1):
        clock = KIT.new('rosgraph_msgs/msg/Clock')
        clock.clock.sec, clock.clock.nanosec = divmod(tick * SECOND // 50, SECOND)
        yield wall(at(tick / 50)), '/clock', clock


@pytest.mark.parametrize(
    'wall',
    [
        lambda t: EPOCH + 3 * (t - EPOCH),
        lambda t: EPOCH + (t - EPOCH) // 10,
        lambda t: t + 30 * SECOND * (t > at(1.5)),
    ],
    ids=['slow', 'fast', 'paused'],
)
def test_a_simulation_goes_by_its_own_clock(replay, wall):
    events = retimed(steady(5, lie('b', 3), start=0.001), wall, lambda t: t - EPOCH)
    _, errors, record = replay(sorted([*ticks(5, wall), *events], key=lambda event: event[0]))
    assert named(record) == [('attacked', 'b', 3)] and not errors
    assert (record['clock'], record['seconds']) == ('/clock', 5)


def test_a_clock_topic_that_the_stamps_do_not_follow_is_ignored(replay):
    events = sorted([*ticks(4, lambda t: t), *steady(4, lie('b', 3))], key=lambda event: event[0])
    record = replay(events)[2]
    assert named(record) == [('attacked', 'b', 3)] and record['clock'] == 'recorder'


@pytest.mark.parametrize('write', [write_bag, write_sqlite])
def test_receive_times_of_zero(replay, tmp_path, write):
    events = retimed(steady(5, lie('b', 3)), lambda t: t * (t > at(0.5)), lambda t: t)
    bag = write(tmp_path / 'bag', events)
    assert named(replay(bag)[2]) == [('attacked', 'b', 3)]
    finding = replay(bag, '--force', '--start', 1, '--end', 2.5)[2]['finding']
    assert 'from 1.0 s to 2.5 s of 5.0 s' in finding


@pytest.mark.parametrize(
    ('send', 'words', 'key'),
    [
        (lambda t, x: [(t, t + 0.4, x)], 'stamps are 0.40 s ahead', 'time_offset'),
        (lambda t, x: [(t, t + 30, x)], 'stamps are 30.00 s ahead', 'time_offset'),
        (lambda t, x: [(t, t - 1000, x)], 'stamps are 1000.00 s behind', 'time_offset'),
        (lambda t, x: [(t, t - 1000, x)], 'stamps are 1000.00 s behind', 'stamp'),
        (lambda t, x: [(t, t + 9 * (t > 1), x)], 'stamps are 9.00 s ahead', 'stamp'),
        (lambda t, x: [(t, None, x)], 'stamps are zero', 'stamp'),
        (lambda t, x: [(t + 0.3, t, x)], 'come 0.30 s after their stamps', 'latency'),
        # The worst lag is neither the first nor the last.
        (
            lambda t, x: [(t + (1.5 if 1 < t < 2 else 0.4) * (t < 3), t, x)],
            'up to 1.50 s',
            'latency',
        ),
    ],
)
def test_advice_on_stamps_is_true_and_works(replay, tmp_path, send, words, key):
    errors = replay(steady(4, only('b', send)))[1]
    assert words in errors and 'use_sim_time' not in errors
    value = re.search(rf'\b{key}: ([-\w.]+)', errors)[1]
    _, errors, record = replay(
        tmp_path / 'bag', '--force', **{key if key == 'latency' else f'sensors.b.{key}': value}
    )
    assert not errors and not record['incidents']


def test_an_offset_is_not_advised_for_a_clock_that_was_right_at_first(replay):
    assert (
        'time_offset' not in replay(steady(4, only('b', lambda t, x: [(t, t + 9 * (t > 1), x)])))[1]
    )


@pytest.mark.parametrize(('bias', 'offsets'), [(0, {'b': 0.3}), (50, {})])
def test_a_clock_is_blamed_only_for_what_it_can_explain(replay, bias, offsets):
    events = steady(4, only('b', lambda t, x: [(t, t + 0.3, x + bias)]))
    (incident,) = replay(events)[2]['incidents']
    assert incident['clock_offsets'] == pytest.approx(offsets, abs=0.01)
    assert ('clock fault' in incident['summary']) == bool(offsets)
