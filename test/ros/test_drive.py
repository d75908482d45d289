"""A real drive, played over DDS with /clock, beside a replay of the same bag."""

import csv
from itertools import groupby

import numpy as np
import pytest

pytest.importorskip('rclpy')
pytest.importorskip('rosbags')

from live import verdict

from sse_ros.bags.bag import Bag
from sse_ros.config.loading import load_config
from sse_ros.messages.stamps import SECOND, header_stamp, nanoseconds

ORIGIN = 1533226488 * SECOND


def play_in_step(live, events, config):
    """/clock goes on by a step once the verdict that was due has come."""
    step = nanoseconds(config.dt)
    first = clock = events[0][0] // step * step
    diagnostics = live.heard['diagnostics']
    live.until(lambda: live.set_clock(clock) or header_stamp(diagnostics[-1]) == clock)
    for received, topic, message in events:
        while received > clock + step:
            clock += step
            if clock - nanoseconds(config.latency) < first:  # so no verdict is due yet
                live.set_clock(clock)
            else:
                live.step_clock(clock, lag=config.latency)
        live.publishers[topic].publish(message)


@pytest.mark.parametrize(
    ('name', 'alarms'), [('car_clean', []), ('car_attacked', ['front_left,front_right', 'gnss'])]
)
def test_the_car(live, sse, data, tmp_path, name, alarms):
    folder = data / 'car'
    config = load_config(folder / 'car.yaml')
    sensors = config.sensors
    with Bag(folder / name) as bag:
        events = [(r.received, r.topic, r.data) for r in bag.records(s.topic for s in sensors)]
        reference = [
            (r.received, bag.decode(r).twist.linear.x) for r in bag.records(['/reference/speed'])
        ]
    for sensor in sensors:
        live.advertise(sensor.topic, sensor.type)
    live.advertise('clock', 'rosgraph_msgs/msg/Clock')
    live.start(folder / 'car.yaml', sim_time=True)
    live.matched()
    play_in_step(live, events, config)

    verdicts = {header_stamp(message): verdict(message) for message in live.heard['sse/verdict']}
    assert len(verdicts) > 1150
    assert {v['status'] for v in verdicts.values()} <= {'ok', 'attacked', 'ambiguous', 'no_data'}
    named = [v['attacked'] for v in verdicts.values() if v['attacked'] or v['suspects']]
    assert [key for key, _ in groupby(named)] == alarms
    states = [state for state in live.heard['sse/state'] if 'speed' in state.name]
    truth = np.interp([header_stamp(state) for state in states], *np.transpose(reference))
    assert abs([state.position[0] for state in states] - truth).max() < 0.5

    sse('replay', folder / name, '--config', folder / 'car.yaml', '--out', tmp_path / 'out')
    with (tmp_path / 'out' / 'estimates.csv').open() as file:
        rows = {int(row['time'].replace('.', '')): row for row in csv.DictReader(file)}
    shared = [stamp for stamp in rows.keys() & verdicts.keys() if stamp > ORIGIN + SECOND]
    differing = [
        s
        for s in shared
        if any(rows[s][k] != verdicts[s][k] for k in ('status', 'attacked', 'suspects'))
    ]
    # DDS may hand over a message a moment later than the bag had it, which can move an edge by one.
    assert len(shared) > 1150 and len(differing) <= len(alarms)
