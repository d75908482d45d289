"""A robot that, as under Nav2, moves only while it has a fresh map -> odom, and steers by it."""

import json
import signal
import time
from cmath import phase, rect

import numpy as np
import pytest

pytest.importorskip('rclpy')

import built_types
import roving
from driving import at
from live import FIX, IMU, ODOMETRY, verdict
from roving import EARTH, GYRO, HOME
from test_tf import TF, flat, matrix, matrix_of, ours, since, tf

from sse_ros.messages.stamps import set_stamp
from sse_ros.ros.interfaces import KIT

POSE = 'geometry_msgs/msg/PoseWithCovarianceStamped'
RADIUS, SPEED, AHEAD = 40.0, 2.0, 6.0  # the route is a circle about 0; m, m/s and m
DT, STEPS_PER_FIX, DAY = 0.1, 5, 86_400
PATIENCE = 0.15  # seconds by the wall, for each step


class Robot:
    def __init__(self, live, path, environment):
        self.live, self._environment, self._rng = live, environment, np.random.default_rng(0)
        wheels = roving.sensor('wheels', 'speed', '/odom', ODOMETRY, signed=True, trusted=True)
        self._config = roving.vehicle(roving.Drive(0, 1), roving.gnss(), wheels, GYRO)
        self._config |= {'publish_tf': True, 'vehicle.max_carry': 50, 'state_file': str(path)}
        self.now, self.place, self.yaw = 0.0, complex(RADIUS), np.pi / 2
        self.driven = self.off_route = 0.0
        self.offset, self.drift, self.has_goal = 0j, 0j, True
        self._sent = None  # the last map -> odom
        self.boot()
        topics = {'/fix': FIX, '/odom': ODOMETRY, '/imu': IMU, '/tf': TF, 'sse/set_pose': POSE}
        for topic, kind in (topics | {'clock': 'rosgraph_msgs/msg/Clock'}).items():
            live.advertise(topic, kind)
        live.listen({'/tf': TF})

    def boot(self):
        self._odom_place, self._odom_yaw, self._bias = 0j, 0.0, self._rng.normal(0, 0.004)

    def start_node(self):
        live, heard = self.live, self.live.heard['diagnostics']
        heard.clear()
        live.launch(self._config, sim_time=True, environment=self._environment)

        def hears_all():
            """DDS counts a killed node for a while yet, so ask this one."""
            self._publish(0.0, 0.0, stamp=0)  # which is of no use to it
            live.set_clock(at(self.now))
            live.idle(0.05)
            reports = [live.reports().get(name) for name in ('gnss', 'wheels', 'gyro')]
            return all(one and {x.key: x.value for x in one.values}['age_s'] for one in reports)

        live.until(hears_all)

    def run(self, seconds, *, node_is_up=True, is_heard=True):
        """Returns the metres that it drove."""
        before = self.driven
        for step in range(round(seconds / DT)):
            speed, rate = self._command()
            self._move(speed, rate)
            if is_heard:
                self._publish(speed, rate, at(self.now), with_fix=step % STEPS_PER_FIX == 0)
            self.live.set_clock(at(self.now))
            patience = time.monotonic() + PATIENCE * node_is_up
            while time.monotonic() < patience:
                self.live.spin(0.001)
                if self._has_caught_up():
                    break
        return self.driven - before

    def _has_caught_up(self):
        """The clock waits for the node, so that a busy machine does not make the robot stand."""
        verdicts = self.live.heard['sse/verdict']
        return verdicts and since(verdicts[-1]) > self.now - 0.3 and self._has_transform()

    def _has_transform(self):
        """One is fresh until its stamp, which is a second ahead."""
        sent = ours(self.live)
        del self.live.heard['/tf'][:-20]
        self._sent = sent[-1] if sent else self._sent
        return self._sent and since(self._sent) >= self.now

    def _command(self):
        """Pure pursuit."""
        if not (self.has_goal and self._has_transform()):
            return 0.0, 0.0
        correction = matrix_of(self._sent.transform.translation, self._sent.transform.rotation)
        place, yaw = flat(correction @ self._odometry())
        goal = (rect(RADIUS, phase(place) + AHEAD / RADIUS) - place) * rect(1, -yaw)
        return SPEED, float(np.clip(2 * SPEED * goal.imag / abs(goal) ** 2, -0.6, 0.6))

    def _odometry(self):
        return matrix(self._odom_place.real, self._odom_place.imag, yaw=self._odom_yaw)

    def _move(self, speed, rate):
        self.place += rect(speed * DT, self.yaw + rate * DT / 2)
        self._odom_place += rect(1.01 * speed * DT, self._odom_yaw + rate * DT / 2)
        self.yaw += rate * DT
        self._odom_yaw += 1.02 * rate * DT
        self.now, self.driven = round(self.now + DT, 6), self.driven + speed * DT
        self.offset += self.drift * DT
        self.off_route = max(self.off_route, abs(abs(self.place) - RADIUS))

    def _publish(self, speed, rate, stamp, with_fix=True):
        fix, odometry, imu = (KIT.new(kind) for kind in (FIX, ODOMETRY, IMU))
        place = self.place + self.offset + complex(*self._rng.normal(0, 0.15, 2))
        bearing = 90 - np.angle(place, deg=True)
        fix.longitude, fix.latitude, _ = EARTH.fwd(HOME[1], HOME[0], bearing, abs(place))
        fix.status.status = 0
        write_pose(odometry, self._odom_place, self._odom_yaw)
        odometry.twist.twist.linear.x = 1.01 * speed
        imu.angular_velocity.z = self._rng.normal(rate + self._bias, 0.003)
        messages = {'/odom': odometry, '/imu': imu} | ({'/fix': fix} if with_fix else {})
        for topic, message in messages.items():
            set_stamp(message, stamp)
            self.live.publishers[topic].publish(message)
        level = tf('odom', 'base_link', matrix(self._odom_place.real, self._odom_place.imag), stamp)
        level.transforms[0].transform.rotation = odometry.pose.pose.orientation
        self.live.publishers['/tf'].publish(level)

    def flagged(self, seconds):
        recent = (one for one in self.live.heard['sse/verdict'] if since(one) > self.now - seconds)
        return {verdict(one)['attacked'] for one in recent}


def write_pose(message, place, yaw):
    pose = message.pose.pose
    pose.position.x, pose.position.y = place.real, place.imag
    pose.orientation.z, pose.orientation.w = float(np.sin(yaw / 2)), float(np.cos(yaw / 2))
    return message


def test_it_keeps_to_its_route_through_a_crash_a_pause_and_a_night_on_its_dock(live, tmp_path):
    robot = Robot(live, path := tmp_path / 'state.json', built_types.provide('tf2_msgs'))
    robot.start_node()
    assert robot.run(3) == 0  # on its first day, nothing tells it which way it faces
    live.publishers['sse/set_pose'].publish(write_pose(KIT.new(POSE), robot.place, robot.yaw))
    assert robot.run(60) > 110

    robot.drift = 1.2 + 0.5j
    robot.run(15)
    assert robot.flagged(3) == {'gnss'}
    live.stop(signal.SIGKILL)
    assert robot.run(3, node_is_up=False) < 2.5
    robot.start_node()
    assert robot.run(10) > 16 and robot.flagged(8) == {'gnss'}

    robot.run(3, is_heard=False)
    assert robot.run(10) > 16 and robot.flagged(8) == {'gnss'}
    robot.drift = robot.offset = 0j
    robot.run(10)
    assert robot.flagged(5) == {''}

    robot.has_goal, writes = False, set()
    robot.run(4)
    for _ in range(20):
        robot.run(1)
        writes.add(json.loads(path.read_text())['stamp'])
    assert len(writes) <= 2
    assert live.stop() == 0

    robot.now += DAY
    robot.boot()
    robot.has_goal = True
    robot.start_node()
    assert robot.run(20) > 35 and robot.flagged(20) == {''}
    assert robot.off_route < 10
    assert live.stop() == 0 and 'Traceback' not in live.log
