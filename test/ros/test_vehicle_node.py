"""The node with the least that a vehicle's config can hold, over DDS and on a fast /clock."""

import time
from cmath import rect
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip('rclpy')
pytest.importorskip('pyproj')

from driving import EPOCH, at
from live import FIX, IMU, ODOMETRY, ROVER, verdict
from pyproj import Geod
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger

from sse_ros.messages.stamps import SECOND, header_stamp, set_stamp
from sse_ros.outputs.markers import COLOURS, MARKERS
from sse_ros.ros.interfaces import KIT

EARTH, HOME = Geod(ellps='WGS84'), (8.0, 47.0)  # longitude first
SPEED, TURN = 1.0, 0.02  # m/s and rad/s
OK, WARN, ERROR = b'\0', b'\1', b'\2'


def truth(seconds):
    """East + i north of the first fix, on a circle."""
    return SPEED / TURN * (rect(1, TURN * seconds) - 1) / 1j


def since(message):
    return (header_stamp(message) - EPOCH) / SECOND


def place(point):
    return complex(point.x, point.y)


def fixed(fix):
    bearing, _, metres = EARTH.inv(*HOME, fix.longitude, fix.latitude)
    return rect(metres, np.radians(90 - bearing))


class Rover:
    """Sends half a second of messages at a time, as fast as the node judges them."""

    def __init__(self, live, config, **options):
        self.live, self.now, self._rng = live, 0.0, np.random.default_rng(0)
        self.messages = {'/fix': KIT.new(FIX), '/odom': KIT.new(ODOMETRY), '/imu': KIT.new(IMU)}
        self.messages['/fix'].status.status = 0
        for name, value in config.items():
            if name.endswith('.topic'):
                live.advertise(value, config[name.replace('.topic', '.type')])
        live.advertise('clock', 'rosgraph_msgs/msg/Clock')
        live.listen({'sse/odometry': ODOMETRY, 'sse/fix': FIX, 'sse/trusted/gnss': FIX})
        live.launch(config | {'gate': True}, sim_time=True, **options)

    def wake(self):
        self.live.matched()
        self.live.until(lambda: self.live.set_clock(at(self.now)) or self._has_the_time())

    def _has_the_time(self):
        heard = self.live.heard['diagnostics']
        return heard and header_stamp(heard[-1]) == at(self.now)

    def drive(self, seconds, lie=lambda elapsed: 0j, is_active=True):
        """Returns when it began."""
        began = self.now
        while self.now < began + seconds:
            self._send_fix(truth(self.now) + lie(self.now - began))
            for moment in (self.now, self.now + 0.25):
                self.messages['/odom'].twist.twist.linear.x = self._rng.normal(SPEED, 0.02)
                self.messages['/imu'].angular_velocity.z = self._rng.normal(TURN, 0.002)
                for topic in self.live.publishers.keys() & {'/odom', '/imu'}:
                    self._send(topic, moment)
            self.now += 0.5
            if is_active:
                self.live.step_clock(at(self.now), lag=0.65)
            else:
                self.live.set_clock(at(self.now))
                self.live.idle(0.2)
        return began

    def drive_until(self, levels, lie=lambda elapsed: 0j):
        """A busy machine delays a message now and then, which rightly is a WARN for a second."""
        for _ in range(50):
            if {name: self.live.reports()[name].level for name in levels} == levels:
                return
            self.drive(0.5, lie)
            next_step = time.monotonic() + 0.2  # diagnostics come each second of the wall clock
            while time.monotonic() < next_step:
                self.live.spin()
        pytest.fail(f'expected {levels}, found {self.live.reports()}')

    def _send_fix(self, where):
        fix, where = (
            self.messages['/fix'],
            where + complex(*self._rng.normal(0, 0.2, 2)) * bool(where),
        )
        bearing = 90 - np.angle(where, deg=True)
        fix.longitude, fix.latitude, _ = EARTH.fwd(*HOME, bearing, abs(where))
        self._send('/fix', self.now)

    def _send(self, topic, moment):
        set_stamp(self.messages[topic], at(moment))
        self.live.publishers[topic].publish(self.messages[topic])

    def heard(self, topic, start, end=np.inf):
        return [m for m in self.live.heard[f'sse/{topic}'] if start <= since(m) < end]

    def named(self, start, end=np.inf):
        return {verdict(message)['attacked'] for message in self.heard('verdict', start, end)}

    def worst(self, topic, start):
        """The farthest that the fixes on a topic have been from the truth."""
        return max(abs(fixed(fix) - truth(since(fix))) for fix in self.heard(topic, start))

    def accept(self):
        return self.live.call('sse/accept', Trigger, Trigger.Request())


def test_a_jump_and_a_drift_are_named_and_kept_out_and_the_receiver_is_taken_back(live):
    live.listen({'sse/trusted/wheels': ODOMETRY})
    rover = Rover(live, ROVER)
    rover.wake()
    rover.drive(30)
    rover.drive_until({'summary': OK})
    assert rover.named(0) == {''} and live.heard['sse/verdict'][-1].status[0].level == OK
    assert not rover.accept().success and len(rover.heard('trusted/gnss', 5, 25)) == 40
    odometry = live.heard['sse/odometry'][-1]
    pose, twist, when = odometry.pose.pose, odometry.twist.twist, since(odometry)
    assert (odometry.header.frame_id, odometry.child_frame_id) == ('map', 'base_link')
    assert place(pose.position) == pytest.approx(truth(when), abs=0.5)
    assert 2 * np.arcsin(pose.orientation.z) == pytest.approx(TURN * when, abs=0.1)
    assert place(twist.linear) == pytest.approx(SPEED, abs=0.15)
    assert twist.angular.z == pytest.approx(TURN, abs=0.01)
    assert np.linalg.eigvalsh(odometry.pose.covariance.reshape(6, 6)).min() > 0

    live.listen({'sse/markers': MARKERS})
    live.until(lambda: live.probe.count_publishers(f'{live.namespace}/sse/markers'))
    jump = rover.drive(6, lambda _: 40j)
    assert rover.named(jump + 0.2) == {'gnss'} and 'attacked: gnss' in live.log
    rover.drive_until({'summary': WARN, 'gnss': ERROR, 'wheels': OK, 'gyro': OK}, lambda _: 40j)
    shown = {(m.ns, m.id): m for m in live.heard['sse/markers'][-1].markers}
    live.unlisten('sse/markers')
    there, claim, bound = truth(since(shown['bound', 0])), shown['claims', 0], shown['bound', 0]
    assert place(shown['estimate', 0].pose.position) == pytest.approx(there, abs=2)
    assert place(claim.pose.position) == pytest.approx(there + 40j, abs=2)
    assert claim.color.r == pytest.approx(COLOURS['attacked'][0]) and ('heading', 0) in shown
    (radii,) = live.until(lambda: rover.heard('error_bound', since(bound), since(bound) + 0.01))
    assert bound.pose == shown['estimate', 0].pose
    assert [abs(place(point)) for point in bound.points] == pytest.approx([radii.position[0]] * 49)
    assert not rover.heard('trusted/gnss', jump) and rover.heard('trusted/wheels', jump + 1)

    honest = rover.drive(12)
    assert rover.named(honest + 8) == {''} and rover.heard('trusted/gnss', honest + 8)
    assert rover.worst('fix', 5) < 2 and rover.worst('trusted/gnss', 0) < 1

    drift = rover.drive(24, lambda elapsed: rect(2 * elapsed, TURN * 50))
    named = min(since(m) for m in rover.heard('verdict', drift) if verdict(m)['attacked'])
    assert rover.named(named) == {'gnss'} and not rover.heard('trusted/gnss', named - 0.05)
    honest = rover.drive(12)
    assert rover.named(honest + 8) == {''} and rover.heard('trusted/gnss', honest + 8)
    bounds = {since(m): m.position[0] for m in live.heard['sse/error_bound'] if 'x' in m.name}
    fixes = [fix for fix in live.heard['sse/fix'] if since(fix) in bounds]
    assert all(abs(fixed(fix) - truth(since(fix))) < bounds[since(fix)] for fix in fixes)
    assert len(fixes) > 5 * rover.now and rover.worst('fix', honest + 8) < 2

    rover.drive(2, lambda _: 40)
    assert rover.accept().message == 'believing gnss'
    accepted = rover.drive(4, lambda _: 40)
    assert rover.named(accepted + 2) == {''} and rover.heard('trusted/gnss', accepted + 2)
    assert fixed(fix := live.heard['sse/fix'][-1]) == pytest.approx(truth(since(fix)) + 40, abs=2)
    assert live.stop() == 0 and 'Traceback' not in live.log


def test_a_receiver_alone_under_a_manager_and_retuned_as_it_runs(live):
    alone = {
        key: value for key, value in ROVER.items() if 'wheels' not in key and 'gyro' not in key
    }
    rover = Rover(live, alone | {'sensors.gnss.timeout': 20}, program='lifecycle_node')
    assert live.change('configure')[0] and live.change('activate') == (True, 'active')
    assert 'only a jump past max_speed' in live.log
    rover.wake()
    rover.drive(6)
    jump = rover.drive(2, lambda _: 60)
    assert rover.named(1, jump) == {''} and rover.named(jump + 0.2) == {'gnss'}
    rover.drive(8)
    rover.now += 5
    rover.wake()
    assert live.reports()['gnss'].level == OK  # a pause that its timeout allows
    rover.drive(2)
    assert live.put('vehicle.min_lie', 100).successful
    jump = rover.drive(2, lambda _: 60)
    assert rover.named(jump) == {''} and rover.heard('trusted/gnss', jump)

    assert live.change('deactivate') == (True, 'inactive')
    resting = rover.drive(1, is_active=False)
    assert live.change('activate') == (True, 'active')
    rover.wake()
    resumed = rover.drive(4)
    for topic in ('fix', 'odometry', 'trusted/gnss'):
        assert not rover.heard(topic, resting + 0.1, resumed) and rover.heard(topic, resumed)
    odometry = live.heard['sse/odometry'][-1]  # whose origin is still the very first fix
    assert place(odometry.pose.pose.position) == pytest.approx(truth(since(odometry)), abs=2)


def test_an_offset_is_held_past_max_coast_and_the_diagnostics_call_for_a_person(live):
    rover = Rover(live, ROVER | {'vehicle.max_coast': 10.0, 'vehicle.max_carry': 50.0})
    rover.wake()
    rover.drive(40)
    began = rover.drive(35, lambda elapsed: 300j)
    assert rover.named(began + 1) == {'gnss'} and rover.worst('fix', began) < 10
    rover.drive_until({'gnss': ERROR, 'summary': WARN}, lambda elapsed: 300j)
    command = f'ros2 service call {live.namespace}/sse/accept std_srvs/srv/Trigger'
    assert all(command in live.reports()[part].message for part in ('gnss', 'summary'))
    assert live.log.count(command) == 1 and 'max_carry is not set' not in live.log
    assert rover.accept().success
    assert rover.named(rover.drive(3, lambda elapsed: 300j) + 1) == {''}


def test_a_parked_robot_starts_from_amcls_latched_pose(live):
    kind, odometry = 'geometry_msgs/msg/PoseWithCovarianceStamped', KIT.new(ODOMETRY)
    pose = KIT.new(kind)
    set_stamp(pose, time.time_ns() - 3600 * SECOND)
    pose.pose.pose.position.x, pose.pose.pose.position.y = 3.0, 4.0
    pose.pose.pose.orientation.z, pose.pose.pose.orientation.w = np.sin(1), np.cos(1)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    live.probe.create_publisher(type(pose), '/amcl_pose', latched).publish(pose)

    def stand():
        set_stamp(odometry, time.time_ns())
        live.publishers['/odom'].publish(odometry)

    live.advertise('/odom', ODOMETRY)
    live.advertise('initialpose', kind)
    live.listen({'sse/odometry': ODOMETRY})
    live.probe.create_timer(0.05, stand)
    live.start(Path(__file__).parents[2] / 'examples' / 'amcl.yaml')
    estimate = live.until(lambda: live.heard['sse/odometry'])[0].pose
    assert place(estimate.pose.position) == pytest.approx(3 + 4j, abs=0.05)
    assert 2 * np.arcsin(estimate.pose.orientation.z) == pytest.approx(2, abs=0.01)
    assert estimate.covariance[35] < 0.02

    live.matched()
    live.publishers['initialpose'].publish(KIT.new(kind))
    live.until(lambda: 'initialpose is ignored' in live.log)
    pose.pose.pose.position.x = 13.0
    live.publishers['initialpose'].publish(pose)
    live.until(lambda: 'that is 10.0 m from amcl' in live.log)
