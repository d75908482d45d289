"""map -> odom and /fromLL over DDS, with the real types. The checks use plain 4x4 matrices."""

import time
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

pytest.importorskip('rclpy')

import built_types
import roving
from driving import EPOCH, at, rig
from live import ODOMETRY, run_node, verdict
from rclpy.qos import DurabilityPolicy, QoSProfile
from roving import EARTH, GYRO, HOME, WHEELS, Drive, changed

from sse_ros.config.document import as_yaml
from sse_ros.messages.stamps import SECOND, header_stamp, set_stamp
from sse_ros.ros.interfaces import KIT, message_class

TF = 'tf2_msgs/msg/TFMessage'
TF_HASH = 'e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087'  # of ROS's own
STEP = 0.5  # seconds of messages that are sent at a time


def since(message):
    return (header_stamp(message) - EPOCH) / SECOND


def matrix(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    result = np.eye(4)
    for angle, (i, j) in ((yaw, (0, 1)), (pitch, (2, 0)), (roll, (1, 2))):
        turn = np.eye(4)
        turn[i, i] = turn[j, j] = np.cos(angle)
        turn[j, i], turn[i, j] = np.sin(angle), -np.sin(angle)
        result = result @ turn
    result[:3, 3] = x, y, z
    return result


def matrix_of(place, turn):
    axis = np.array([turn.x, turn.y, turn.z])
    cross = np.cross(np.eye(3), axis)
    result = matrix(place.x, place.y, place.z)
    result[:3, :3] += 2 * turn.w * cross + 2 * cross @ cross
    return result


def flat(pose):
    """x + iy, and the heading."""
    return complex(*pose[:2, 3]), np.arctan2(pose[1, 0], pose[0, 0])


def gap(first, second):
    """Metres and radians between two flat poses."""
    return abs(first[0] - second[0]), abs(np.angle(np.exp(1j * (first[1] - second[1]))))


def tf(parent, child, pose, stamp):
    stamped = KIT.new('geometry_msgs/msg/TransformStamped')
    set_stamp(stamped, stamp)
    stamped.header.frame_id, stamped.child_frame_id = parent, child
    place, turn = stamped.transform.translation, stamped.transform.rotation
    place.x, place.y, place.z = pose[:3, 3].tolist()
    turn.w = float(np.sqrt(1 + np.trace(pose[:3, :3])) / 2)
    skew = (pose - pose.T) / (4 * turn.w)
    turn.x, turn.y, turn.z = float(skew[2, 1]), float(skew[0, 2]), float(skew[1, 0])
    return message_class(TF)(transforms=[stamped])


def latch(live, topic, message):
    qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    live.probe.create_publisher(message_class(TF), topic, qos).publish(message)


def ours(live, topic='/tf'):
    return [t for m in live.heard[topic] for t in m.transforms if t.header.frame_id == 'map']


class Robot:
    """A random drive on uneven ground, whose odometry drifts in a frame of its own."""

    MOUNT = matrix(0.4, -0.2, 0.3, 0.0, 0.1, 0.5)  # base_footprint -> base_link

    def __init__(self, live, monkeypatch, duration, spoof=lambda track: track):
        monkeypatch.setattr(roving, 'KIT', KIT)  # so that its messages can be published
        self.live, self.now = live, 0.0
        self.course = course = Drive(3, duration)
        self.config = roving.vehicle(course, roving.gnss(), WHEELS, GYRO) | {'publish_tf': True}
        self._yaw = course.yaw - course.yaw[0] + 2.5 + 0.004 * course.t
        moves = 1.04 * course.speed * np.exp(1j * self._yaw) * roving.DT
        self._place = 30 - 70j + np.cumsum(moves)
        self._events = roving.together(
            roving.navsat(spoof(course.track(wander=0.3))),
            roving.wheel(course.speeds()),
            roving.gyro(course.rates()),
        )
        for name in ('gnss', 'wheels', 'gyro'):
            live.advertise(*(self.config[f'sensors.{name}.{key}'] for key in ('topic', 'type')))
        live.advertise('clock', 'rosgraph_msgs/msg/Clock')
        live.advertise('/tf', TF)
        latch(live, '/tf_static', tf('/base_footprint', 'base_link', self.MOUNT, 0))
        live.listen({'/tf': TF, 'sse/odometry': ODOMETRY})

    def truth(self, seconds):
        course = self.course
        return np.interp(seconds, course.t, course.place), np.interp(seconds, course.t, course.yaw)

    def odometry(self, seconds):
        """odom -> base_link."""
        place = np.interp(seconds, self.course.t, self._place)
        yaw = np.interp(seconds, self.course.t, self._yaw)
        tilt = 0.2 * np.sin(seconds / 3), 0.25 * np.cos(seconds / 4)
        return matrix(place.real, place.imag, 5 + 0.1 * seconds, *tilt, yaw)

    def wake(self):
        live, heard = self.live, self.live.heard['diagnostics']
        live.matched()
        live.until(lambda: live.publishers['/tf'].get_subscription_count() == 2)
        live.until(lambda: live.set_clock(at(self.now)) or (heard and since(heard[-1]) == self.now))

    def drive_to(self, end, lag=0.0):
        """The odometry's transforms come `lag` seconds late, or not at all if that is None."""
        live = self.live
        while self.now < end:
            if lag is not None:
                for seconds in self.now - lag + np.arange(0.03, STEP, 0.1):
                    pose = self.odometry(seconds) @ np.linalg.inv(self.MOUNT)
                    live.publishers['/tf'].publish(tf('odom', 'base_footprint', pose, at(seconds)))
            self.now += STEP
            while self._events and self._events[0][0] < at(self.now):
                _, topic, message = self._events.pop(0)
                live.publishers[topic].publish(message)
            live.step_clock(at(self.now), lag=0.65)


def test_odometry_composed_with_our_transform_is_the_present_pose_through_an_attack(
    live, monkeypatch
):
    def spoof(track):
        jumped = changed(track, 40, 50, lambda _, places: places + 40j)
        return changed(jumped, 70, 90, lambda elapsed, places: places + 3 * elapsed)

    environment = built_types.provide('tf2_msgs')
    robot = Robot(live, monkeypatch, 106, spoof)
    live.launch(robot.config, sim_time=True, environment=environment)
    robot.wake()
    robot.drive_to(30)
    robot.drive_to(105, lag=0.4)  # which is later than the estimates, so that those must wait
    live.until(lambda: since(ours(live)[-1]) > 104)
    live.until(lambda: since(live.heard['sse/odometry'][-1]) >= since(ours(live)[-1]) - 1)
    flagged = [since(m) for m in live.heard['sse/verdict'] if verdict(m)['attacked'] == 'gnss']
    assert any(41 < t < 50 for t in flagged) and any(80 < t < 90 for t in flagged)
    for endpoint in live.probe.get_publishers_info_by_topic('/tf'):
        if hasattr(endpoint, 'topic_type_hash'):  # Humble's has none
            assert bytes(endpoint.topic_type_hash.value).hex() == TF_HASH

    sent = ours(live)
    stamps = np.array([since(stamped) for stamped in sent])
    poses = [matrix_of(t.transform.translation, t.transform.rotation) for t in sent]
    assert {stamped.child_frame_id for stamped in sent} == {'odom'}
    assert stamps[0] < 10
    assert np.diff(stamps).min() > 0 and np.diff(stamps).max() < 2

    # Each is stamped 1 s ahead of an estimate, and gives just that estimate at its time.
    estimates = {header_stamp(m): m.pose.pose for m in live.heard['sse/odometry']}
    for stamped, pose in zip(sent, poses, strict=True):
        estimate = estimates[header_stamp(stamped) - SECOND]
        in_odom = robot.odometry(since(stamped) - 1)
        in_map = pose @ in_odom
        metres, radians = gap(
            flat(in_map), flat(matrix_of(estimate.position, estimate.orientation))
        )
        assert metres < 0.01 and radians < 0.002
        assert in_map[2] == pytest.approx(in_odom[2])  # the height and the tilt are the odometry's

    # A listener looks both transforms up at the present time.
    errors, unaided = [], []
    for now in np.arange(stamps[0], 104, 0.25):
        pose = poses[np.searchsorted(stamps, now, 'right') - 1]
        errors.append((now, *gap(flat(pose @ robot.odometry(now)), robot.truth(now))))
        unaided.append(gap(flat(poses[30] @ robot.odometry(now)), robot.truth(now))[0])
    times, metres, radians = np.array(errors).T
    before_it_is_flagged = (times > 70) & (times < min(t for t in flagged if t > 70) + 2)
    assert metres[~before_it_is_flagged].max() < 3 and metres.max() < 10
    assert radians.max() < 0.5 and radians[(times > 15) & ~before_it_is_flagged].max() < 0.15
    assert max(unaided) > 15  # so a transform that stood still would fail
    assert 'another node' not in live.log
    assert live.stop() == 0 and 'Traceback' not in live.log


def test_what_keeps_the_transform_from_nav2_is_told(live, monkeypatch):
    environment = built_types.provide('tf2_msgs')
    robot = Robot(live, monkeypatch, 200)
    live.launch(robot.config, sim_time=True, environment=environment)
    robot.wake()

    def drive_until_told(words, **options):
        while words not in getattr(live.reports().get('tf'), 'message', ''):
            assert robot.now < 199, live.reports()['tf']
            robot.drive_to(robot.now + STEP, **options)
            live.idle(0.1)
        return live.reports()['tf']

    missing = 'tf has no odom -> base_link, as the parents of base_link end at base_footprint'
    assert drive_until_told(missing, lag=None).level == b'\1' and not ours(live)
    assert missing in live.reports()['summary'].message
    live.until(lambda: missing in live.log)
    assert drive_until_told('broadcasting map -> odom').level == b'\0'

    stopped = robot.now
    drive_until_told('s behind the estimate', lag=None)
    assert 'odom -> base_footprint' in live.reports()['tf'].message
    assert since(ours(live)[-1]) < stopped + 1
    drive_until_told('broadcasting')

    live.publishers['/tf'].publish(tf('world', 'odom', matrix(), at(robot.now)))
    drive_until_told('another node also publishes world -> odom on /tf;')
    latch(live, '/tf_static', tf('map', 'odom', matrix(), 0))
    drive_until_told('another node also publishes map -> odom on /tf_static')
    live.until(lambda: 'another node' in live.log)
    assert live.log.count(missing) == 1
    live.until_report('tf', 'there is no estimate')  # since /clock has stopped


def test_from_ll_waits_for_the_datum_and_both_follow_the_lifecycle(live, monkeypatch):
    environment = built_types.provide('robot_localization')
    FromLL = import_module('robot_localization.srv').FromLL
    robot = Robot(live, monkeypatch, 60, lambda track: (track[0], track[1] - track[1][0]))
    del robot.config['datum']  # so it is the first fix, which is at HOME
    live.launch(robot.config, sim_time=True, program='lifecycle_node', environment=environment)
    client = live.probe.create_client(FromLL, '/fromLL')

    def convert(latitude, longitude):
        request = FromLL.Request()
        point = request.ll_point
        point.latitude, point.longitude, point.altitude = latitude, longitude, 1234.0
        point = live.call('/fromLL', FromLL, request).map_point
        return [point.x, point.y, point.z]

    assert live.change('configure')[0] and live.change('activate')[0]
    robot.wake()
    assert not client.service_is_ready()
    robot.drive_to(12)
    for bearing, metres in ((0, 0), (30, 250), (200, 4000)):
        longitude, latitude, _ = EARTH.fwd(HOME[1], HOME[0], bearing, metres)
        expected = metres * np.sin(np.radians(bearing)), metres * np.cos(np.radians(bearing)), 0
        assert convert(latitude, longitude) == pytest.approx(expected, rel=1e-4, abs=0.001)
    assert np.isnan(convert(91.0, 8.0)[:2]).all() and '91, 8 is no place' in live.log
    assert live.until_report('tf', 'so the goal is NaN').level == b'\1'

    rival = live.probe.create_service(FromLL, '/fromLL', lambda _, response: response)
    if hasattr(live.probe, 'count_services'):
        live.until_report('tf', 'another node also offers /fromLL')
    live.probe.destroy_service(rival)

    assert ours(live) and live.change('deactivate')[0]
    live.until(lambda: not client.service_is_ready() and live.probe.count_publishers('/tf') == 1)
    assert live.change('activate')[0]
    robot.wake()
    robot.drive_to(24)
    live.until(lambda: since(ours(live)[-1]) > 23)
    assert 'also publishes' not in live.reports()['tf'].message
    assert convert(*HOME[:2]) == pytest.approx([0, 0, 0], abs=0.001)
    assert live.stop() == 0 and 'Traceback' not in live.log


def test_a_linear_model_with_frames_and_a_tf_tree_of_its_own(live):
    environment = built_types.provide('tf2_msgs')
    frames = {'odom_frame_id': 'r1/odom', 'odometry.child_frame_id': 'r1/base'}
    parts = {f'odometry.{part}': 'p' for part in ('x', 'y', 'yaw')}
    config = rig(publish_tf=True, transform_tolerance=30) | frames | parts
    live.listen({'tf': TF})
    latch(live, 'tf_static', tf('r1/odom', 'r1/base', matrix(2, 1, yaw=1), 0))
    remaps = ['-r', '/tf:=tf', '-r', '/tf_static:=tf_static']
    live.start_five(config, *remaps, environment=environment)
    stamped = live.until(lambda: ours(live, 'tf'))[-1]
    pose = matrix_of(stamped.transform.translation, stamped.transform.rotation)
    assert max(gap(flat(pose @ matrix(2, 1, yaw=1)), (5 + 5j, 5))) < 1e-6
    assert stamped.child_frame_id == 'r1/odom' and not live.probe.count_publishers('/tf')
    assert 20 < header_stamp(stamped) / SECOND - time.time() < 30


def test_without_tf2_msgs_only_publish_tf_is_refused(tmp_path):
    spec = find_spec('tf2_msgs')
    if spec and str(built_types.SITE) not in spec.origin:
        pytest.skip('tf2_msgs is installed')
    course = Drive(0, 1)
    path = tmp_path / 'robot.yaml'
    path.write_text(as_yaml(roving.vehicle(course, roving.gnss())))
    result = run_node('--params-file', path, '-p', 'publish_tf:=true')
    assert result.returncode == 2
    assert result.stderr == 'sse_node: publish_tf: it needs tf2_msgs, which is not installed\n'
