"""A vehicle's state over SIGKILL, a deactivation and a step of the clock, over DDS."""

import json
import re
import signal
import time
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip('rclpy')
pytest.importorskip('rosbags')

from driving import at
from live import FIX, ROVER, verdict
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from roving import GYRO, WHEELS, Drive, gnss, vehicle
from std_srvs.srv import Trigger
from test_clock_steps import FAKETIME, clock_set_by
from test_vehicle_node import EARTH, HOME, Rover, fixed, since, truth

from sse_ros.config.loading import parse_config
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND, header_stamp, set_stamp
from sse_ros.ros.interfaces import KIT
from sse_ros.ros.restart.state_file import StateFile, path_for
from sse_ros.saved_state.document import Saved, encode
from sse_ros.vehicle.restart.checkpoint import Checkpoint

HUSKY = Path(__file__).parents[1] / 'released' / 'husky.yaml'
STORE = get_typestore(Stores.ROS2_JAZZY)
POSE = 'geometry_msgs/msg/PoseWithCovarianceStamped'
NO_SENSORS = ('summary', 'state_file')
PLACED = ROVER | {'datum': [HOME[1], HOME[0], 0.0]}
# Seconds into the Husky's drive: the attack begins, the node is killed, and the attack ends.
JUMP, DRIFT, DOWN, LAST = (50, 65, 85), (130, 155, 175), 3, 187


def husky_under_attack(live, data):
    """The events, their start, and the true fixes."""
    events, true = [], []
    with AnyReader([data / 'bags' / 'husky_ros1.bag']) as reader:
        start = reader.start_time
        for link, received, raw in reader.messages(stop=start + LAST * SECOND):
            if link.topic not in live.publishers:
                live.advertise(link.topic, link.msgtype)
            message, seconds = reader.deserialize(raw, link.msgtype), (received - start) / SECOND
            if link.msgtype == FIX:
                true.append((header_stamp(message), message.longitude, message.latitude))
                north = seconds - DRIFT[0] if DRIFT[0] <= seconds < DRIFT[2] else 0
                north = 30 if JUMP[0] <= seconds < JUMP[2] else north
                message.longitude, message.latitude, _ = EARTH.fwd(*true[-1][1:], 0, north)
            events.append((received, link.topic, bytes(STORE.serialize_cdr(message, link.msgtype))))
    return events, start, np.array(true).T


def test_sigkill_in_a_jump_and_in_a_drift_on_the_husky(live, data, tmp_path):
    events, start, (stamps, *degrees) = husky_under_attack(live, data)
    live.advertise('clock', 'rosgraph_msgs/msg/Clock')
    live.listen({'sse/fix': FIX, 'sse/trusted/gnss': FIX})
    arguments = '-p', 'gate:=true', '-p', f'state_file:={tmp_path}/state.json'
    for first, last in ((0, JUMP[1]), (JUMP[1] + DOWN, DRIFT[1]), (DRIFT[1] + DOWN, LAST)):
        live.heard['diagnostics'].clear()
        live.start(HUSKY, *arguments, sim_time=True)
        # DDS counts a killed node for a while yet, so wait until this one says that it hears.
        wake(live, start + first * SECOND, events)
        part = [event for event in events if first <= (event[0] - start) / SECOND < last]
        live.play(part, speed=12, latency=1.5)
        assert ('resuming from' in live.log) == (first > 0)
        live.stop(signal.SIGKILL)

    def during(topic, first, last):
        span = range(start + int(first * SECOND), start + int(last * SECOND))
        return [message for message in live.heard[f'sse/{topic}'] if header_stamp(message) in span]

    for _, killed, end in (DRIFT, JUMP):
        flagged = {
            verdict(one)['attacked'] for one in during('verdict', killed + DOWN + 3, end - 1)
        }
        assert flagged == {'gnss'} and not during('trusted/gnss', killed - 5, end - 0.5)
        assert during('trusted/gnss', end, end + 10)
        fixes = during('fix', killed, end + 10)
        times, *claimed = np.array([(header_stamp(m), m.longitude, m.latitude) for m in fixes]).T
        errors = EARTH.inv(*claimed, *(np.interp(times, stamps, x) for x in degrees))[2]
        assert len(fixes) > 150 and errors.max() < 15


def wake(live, now, events):
    """Send each topic's first message, whose stamp is of no use later, until all are heard."""
    firsts = {topic: data for _, topic, data in reversed(events)}

    def hears_all():
        live.set_clock(now)
        for topic, data in firsts.items():
            live.publishers[topic].publish(data)
        live.idle(0.05)
        sensors = [report for name, report in live.reports().items() if name not in NO_SENSORS]
        return all({pair.key: pair.value for pair in one.values}['age_s'] for one in sensors)

    live.until(hears_all)


def set_pose(live, seconds, offset=0j, frame='map'):
    message, place = KIT.new(POSE), truth(seconds) + offset
    pose, message.header.frame_id = message.pose.pose, frame
    pose.position.x, pose.position.y = place.real, place.imag
    pose.orientation.z, pose.orientation.w = np.sin(0.01 * seconds), np.cos(0.01 * seconds)
    lines = live.log.count('pose')
    live.publishers['sse/set_pose'].publish(message)
    live.until(lambda: live.log.count('pose') > lines)


class SteppedRover(Rover):
    """Its clock can be set, while it goes on along its circle."""

    lead = 0.0  # of the clock over the drive's own time

    def step_clock(self, seconds):
        self.lead += seconds
        self.now += seconds
        self.live.idle(0.1)
        for messages in self.live.heard.values():
            messages.clear()
        self.wake()

    def drive(self, seconds, offset=0j):
        def lie(elapsed):
            return truth(self.now - self.lead) - truth(self.now) + offset

        return super().drive(seconds, lie)

    def check_flagged(self, offset):
        began = self.drive(4, offset)
        assert self.named(began + 1.5, self.now) == {'gnss'}
        assert not self.live.heard['sse/trusted/gnss']
        fix = self.live.heard['sse/fix'][-1]
        assert fixed(fix) == pytest.approx(truth(since(fix) - self.lead), abs=5)


def test_a_spoofer_at_boot_stays_out_through_clock_steps_and_a_deactivation(live):
    live.advertise('sse/set_pose', POSE)
    rover = SteppedRover(live, PLACED | {'state_file': 'sse/{node}.json'}, program='lifecycle_node')
    assert live.change('configure')[0] and live.change('activate')[0]
    rover.wake()
    set_pose(live, 0, 40j, frame='odom')
    assert "set_pose is ignored: its frame is 'odom', expected 'map'" in live.log
    set_pose(live, 0)
    rover.drive(10, 40j)
    rover.check_flagged(40j)
    assert verdict(live.heard['sse/verdict'][-1])['protection'] == 'starting'
    for step in (-500, 3600):
        rover.step_clock(step)
        rover.check_flagged(40j)
    assert live.log.count("s; the vehicle's state is kept") == 2

    for down, up in (
        (['deactivate'], ['activate']),
        (['deactivate', 'cleanup'], ['configure', 'activate']),
    ):
        assert all(live.change(transition)[0] for transition in down)
        rover.now += 2
        live.set_clock(at(rover.now))
        live.idle(0.2)
        assert all(live.change(transition)[0] for transition in up)
        rover.wake()
        rover.check_flagged(40j)

    set_pose(live, rover.now - rover.lead, 40j)  # it was carried after all
    assert float(re.findall(r'that is (\S+) m from gnss', live.log)[-1]) < 3
    assert rover.named(rover.drive(3, 40j) + 1) == {''} and live.heard['sse/trusted/gnss']
    assert rover.named(rover.drive(2) + 1) == {'gnss'}
    assert live.call('sse/reset', Trigger, Trigger.Request()).success
    assert live.stop() == 0 and 'Traceback' not in live.log
    path = path_for('sse/{node}.json', f'{live.namespace}/sse', sim_time=True)
    assert json.loads(path.read_text())['receivers'] == {} and 'asked to reset' in live.log


@pytest.mark.skipif(not FAKETIME, reason='needs the system package libfaketime')
def test_a_step_of_the_system_clock_is_not_taken_for_time_that_has_passed(live, tmp_path):
    (offset := tmp_path / 'offset').write_text('+0')
    environment = clock_set_by(offset)
    topics = {ROVER[key]: ROVER[key.replace('topic', 'type')] for key in ROVER if 'topic' in key}
    messages = {topic: KIT.new(kind) for topic, kind in topics.items()}  # of a parked rover
    fix, step, due = messages['/fix'], 0, 0
    fix.status.status = 0
    fix.longitude, fix.latitude, _ = EARTH.fwd(*HOME, 0, 40)

    def publish():
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + 0.1
            for topic, message in messages.items():
                set_stamp(message, time.time_ns() + step * SECOND)
                live.publishers[topic].publish(message)

    for topic, kind in (topics | {'sse/set_pose': POSE}).items():
        live.advertise(topic, kind)
    live.listen({'sse/trusted/gnss': FIX})
    live.start(PLACED | {'gate': True}, environment=environment)
    live.matched()
    set_pose(live, 0)
    live.each_spin = publish
    live.until_verdict(attacked='gnss')
    for seconds, jump in ((15, '+15.0'), (-600, '-615.0')):
        (tmp_path / 'next').write_text(f'{seconds:+}')
        (tmp_path / 'next').replace(offset)
        step = seconds
        live.until(lambda jump=jump: f'the clock jumped by about {jump} s' in live.log)
        live.idle(1.5)
        live.until_verdict(attacked='gnss', silent='')
        assert live.heard['sse/error_bound'][-1].position[0] < 100
    assert not live.heard['sse/trusted/gnss']


def test_two_nodes_get_two_paths(monkeypatch, tmp_path):
    monkeypatch.setenv('ROS_HOME', str(tmp_path))
    paths = set()
    for domain in ('0', '7'):
        monkeypatch.setenv('ROS_DOMAIN_ID', domain)
        for node in ('/sse', '/a/sse', '/a_sse'):
            paths |= {path_for('s/{node}.json', node, sim_time=sim) for sim in (False, True)}
    assert len(paths) == 12 and tmp_path / 's' / 'a.sse.json' in paths


def test_a_file_that_cannot_be_used_is_set_aside_with_one_line(tmp_path):
    config, path = parse_config(ROVER), tmp_path / 'state.json'
    other = parse_config(ROVER | {'sensors.gnss.lever': [1.0, 0.0]})
    whole = encode(Saved(at(0), None, Checkpoint({})), config)
    for data, now, name, cause in (
        (b'my notes', at(0), 'damaged1', 'not whole JSON'),
        (whole[:50], at(0), 'damaged2', 'not whole JSON'),
        (whole, at(-60), 'unused', '60 s in the future'),
        (whole.replace(b'"version":2', b'"version":3'), at(0), 'unused', 'version 3'),
        (encode(Saved(at(0), None, Checkpoint({})), other), at(0), 'unused', 'sensor gnss'),
    ):
        path.write_bytes(data)
        lines = []
        file = StateFile(path, config, lines.append)
        assert file.read(now, sim_time=True) is None and len(lines) == 1 and cause in lines[0]
        assert not path.exists() and Path(f'{path}.{name}').read_bytes() == data
        file.close()
    assert Path(f'{path}.damaged1').read_bytes() == b'my notes'


def test_a_path_that_is_taken_or_cannot_be_written_is_told_of(tmp_path):
    config, lines = parse_config(ROVER), []
    file = StateFile(tmp_path / 'state.json', config, lines.append)
    for path, cause in (
        (file.path, 'another node has it'),
        (tmp_path, 'not a regular file'),
    ):
        with pytest.raises(InputError, match=cause):
            StateFile(path, config, lines.append)
    (tmp_path / 'state.json.partial').mkdir()
    for _ in range(3):
        file.write(Saved(at(0), None, Checkpoint({})))
        time.sleep(0.02)
    file.close()
    assert len(lines) == 1 and 'cannot be written' in lines[0]


def test_a_file_that_cannot_be_written_is_still_read_and_has_a_diagnostic(live, tmp_path):
    document = json.loads((HUSKY.parent / 'state_v1.json').read_text())
    (path := tmp_path / 'state.json').write_text(json.dumps(document | {'stamp': time.time_ns()}))
    (tmp_path / 'state.json.lock').mkdir()  # which stops root too
    live.start(vehicle(Drive(0, 1), gnss(), WHEELS, GYRO) | {'state_file': str(path)})
    assert live.until_report('state_file', 'cannot be written').level == b'\1'
    assert 'state_file' in live.reports()['summary'].message
    assert 'gnss was flagged then' in live.log and 'max_carry is not set' in live.log


@pytest.mark.parametrize(('boot', 'age'), [(None, 40), ('another', 40), ('another', -3600)])
def test_the_wall_clock_is_not_trusted_across_a_boot(tmp_path, boot, age):
    config, path, now = parse_config(ROVER), tmp_path / 'state.json', time.time_ns()
    file = StateFile(path, config, pytest.fail)
    file.write(Saved(now - age * SECOND, None, Checkpoint({})))
    file.close()
    if boot:
        path.write_text(json.dumps(json.loads(path.read_text()) | {'boot': boot}))
    file = StateFile(path, config, pytest.fail)
    seconds = (now - file.read(now).stamp) / SECOND
    file.close()
    assert seconds > 86_400 if boot else seconds == 40
