"""Random drives with a known truth, and what sensors say of them, as real messages.

Nothing here comes from the vehicle model. Places are east + i north, and pyproj makes the fixes.
"""

from heapq import merge
from types import SimpleNamespace

import numpy as np
import pytest
from driving import KIT, at, drive, estimator_for, seconds
from scipy.signal import lfilter

from sse_ros.messages.stamps import set_stamp

EARTH = pytest.importorskip('pyproj').Geod(ellps='WGS84')
HOME = [47.0, 8.0, 400.0]
FIX, IMU = 'sensor_msgs/msg/NavSatFix', 'sensor_msgs/msg/Imu'
TWIST, ODOMETRY = 'geometry_msgs/msg/TwistStamped', 'nav_msgs/msg/Odometry'
AMCL, BARE = 'geometry_msgs/msg/PoseWithCovarianceStamped', 'std_msgs/msg/Float64'
DT = 0.02


class Drive:
    """`legs` are (start, end, speed), which override the random course. It turns as it moves."""

    def __init__(self, seed, duration, pace=2.0, legs=(), turning=0.25):
        self.rng, self.duration, self.pace = np.random.default_rng(seed), duration, pace
        t = self.t = np.arange(0, duration + 1, DT)
        knots = np.arange(0, duration + 12, 6.0)
        speed = np.interp(t, knots, pace * self.rng.uniform(0.6, 1, len(knots)))
        turns = self.rng.uniform(-turning, turning, len(knots)) * (
            self.rng.random(len(knots)) < 0.6
        )
        for start, end, value in legs:
            speed[(t >= start) & (t < end)] = value
        ramp = np.ones(round(max(1, pace / 3) / DT))
        self.speed = np.convolve(
            np.pad(speed, (len(ramp) - 1, 0), 'edge'), ramp / len(ramp), 'valid'
        )
        self.rate = np.interp(t, knots, turns) * np.minimum(abs(self.speed) / (0.6 * pace), 1)
        self.yaw = self.rng.uniform(-3, 3) + np.cumsum(self.rate) * DT - self.rate * DT / 2
        moves = self.speed * np.exp(1j * self.yaw) * DT
        self.place = np.cumsum(moves) - moves / 2
        self.sideways = np.zeros(len(t))

    def strafe(self, start, end, speed):
        """It also moves to its left."""
        added = np.interp(self.t, [start, start + 1, end, end + 1], [0, speed, speed, 0])
        self.sideways += added
        self.place += np.cumsum(1j * added * np.exp(1j * self.yaw)) * DT

    def drift(self, size):
        """A current carries it, which changes over 100 s. Returns its velocity."""
        kept = np.exp(-DT / 100)
        steps = self.noise(len(self.t), size) + 1j * self.noise(len(self.t), size)
        steps[1:] *= (1 - kept**2) ** 0.5
        current = lfilter([1], [1, -kept], steps)
        self.place += np.cumsum(current) * DT
        return current

    def sample(self, signal, hertz, lag=0.0):
        times = np.arange(self.rng.random() / hertz, self.duration, 1 / hertz)
        return times, np.interp(times - lag, self.t, signal)

    def noise(self, count, size):
        return self.rng.normal(0, size, count)

    def track(self, hertz=2, wander=0.7, noise=0.1, lever=0j, lag=0.0):
        times, places = self.sample(self.place + lever * np.exp(1j * self.yaw), hertz, lag)
        kept, count = np.exp(-1 / (30 * hertz)), len(times)
        steps = self.noise(count, wander) + 1j * self.noise(count, wander)
        steps[1:] *= (1 - kept**2) ** 0.5
        white = self.noise(count, noise) + 1j * self.noise(count, noise)
        return times, places + lfilter([1], [1, -kept], steps) + white

    def speeds(self, hertz=10, left=0.0, lag=0.0):
        times, values = self.sample(self.speed - left * self.rate, hertz, lag)
        return times, values * 1.01 + self.noise(len(times), 0.01 * self.pace) * (
            abs(values) > 1e-6
        )

    def rates(self, hertz=10, bias=0.003, noise=0.003, lag=0.0):
        times, values = self.sample(self.rate, hertz, lag)
        return times, values + bias + self.noise(len(times), noise)

    def poses(self, hertz=10):
        """Dead reckoning from 0, in rows of x, y and yaw."""
        yaw = self.yaw - self.yaw[0] + np.cumsum(self.noise(len(self.t), 0.001 * DT**0.5))
        place = np.cumsum(1.01 * (self.speed + 1j * self.sideways) * np.exp(1j * yaw)) * DT
        times, places = self.sample(place, hertz)
        return times, np.column_stack([places.real, places.imag, np.interp(times, self.t, yaw)])

    def distances(self, hertz=10, left=0.0):
        """Metres that a wheel has rolled."""
        return self.sample(np.cumsum(self.speed - left * self.rate) * DT, hertz)

    def steering(self, wheelbase, hertz=10, left=0.0):
        """The angle of a front wheel, by Ackermann's geometry."""
        curvature = self.rate / np.where(abs(self.speed) > 1e-3, self.speed, np.inf)
        angles = np.arctan(wheelbase * curvature / (1 - left * curvature))
        times, values = self.sample(angles, hertz)
        return times, values + self.noise(len(times), 0.002)


def changed(series, start, end, lie):
    """`lie(seconds since the start, honest values)` gives the false ones, or None for silence."""
    times, values = series
    during = (times >= start) & (times < end)
    if (lies := lie(times[during] - start, values[during])) is None:
        return times[~during], values[~during]
    values = values.copy()
    values[during] = lies
    return times, values


def sent(topic, kind, series, write):
    """(received, topic, message) for each sample."""
    events = []
    for time, value in zip(*(part.tolist() for part in series), strict=True):
        message = KIT.new(kind)
        if hasattr(message, 'header'):
            set_stamp(message, at(time))
        write(message, value)
        events.append((at(time + 0.005), topic, message))
    return events


def navsat(track, topic='/fix', variance=1.0):
    def write(fix, place):
        bearing = 90 - np.angle(place, deg=True)
        fix.longitude, fix.latitude, _ = EARTH.fwd(HOME[1], HOME[0], bearing, abs(place))
        fix.altitude, fix.status.status, fix.position_covariance_type = HOME[2], 0, 2
        fix.position_covariance[0] = fix.position_covariance[4] = variance

    return sent(topic, FIX, track, write)


def place_of(fix):
    bearing, _, metres = EARTH.inv(HOME[1], HOME[0], fix.longitude, fix.latitude)
    return metres * np.exp(1j * np.radians(90 - bearing))


def wheel(speeds, topic='/wheels'):
    return sent(topic, TWIST, speeds, lambda m, x: setattr(m.twist.linear, 'x', x))


def twist(course, topic='/wheels', hertz=5):
    """Forward, sideways and about z."""

    def write(message, row):
        message.twist.linear.x, message.twist.linear.y, message.twist.angular.z = row

    times, forward = course.speeds(hertz)
    others = (np.interp(times, course.t, signal) for signal in (course.sideways, course.rate))
    return sent(topic, TWIST, (times, np.column_stack([forward, *others])), write)


def bare(series, topic):
    return sent(topic, BARE, series, lambda m, x: setattr(m, 'data', x))


def counts(series, topic, kind='Int32'):
    """Whole numbers, which overflow as that type does."""
    times, values = series
    wrapped = np.floor(values).astype(np.int64).astype(kind.lower())
    return sent(topic, f'std_msgs/msg/{kind}', (times, wrapped), lambda m, x: setattr(m, 'data', x))


def joint_angles(times, **angles):
    def write(message, row):
        message.name, message.position = list(angles), KIT.floats(row)

    rows = np.column_stack(list(angles.values()))
    return sent('/joint_states', 'sensor_msgs/msg/JointState', (times, rows), write)


def gyro(rates, topic='/imu', up=(0, 0, 1), rng=None):
    """`up` is the vertical in the sensor's frame. With `rng`, the vehicle also rocks."""

    def write(imu, rate):
        turning = np.multiply(up, rate)
        if rng:
            turning += np.cross(up, rng.normal(0, 0.02, 3))
        imu.angular_velocity.x, imu.angular_velocity.y, imu.angular_velocity.z = turning.tolist()
        imu.orientation_covariance[0] = -1.0

    return sent(topic, IMU, rates, write)


def posed(poses, topic='/odom', kind=ODOMETRY, frame='odom'):
    def write(message, row):
        pose, message.header.frame_id = message.pose.pose, frame
        pose.position.x, pose.position.y = row[:2]
        pose.orientation.z, pose.orientation.w = (
            float(np.sin(row[2] / 2)),
            float(np.cos(row[2] / 2)),
        )

    return sent(topic, kind, poses, write)


def odometry(poses, twists, topic='/odom'):
    """`twists` has rows of speed and yaw rate, at the times of the messages."""
    times, rows = twists
    poses = np.column_stack([np.interp(times, poses[0], column) for column in poses[1].T])
    events = posed((times, poses), topic)
    for (_, _, message), row in zip(events, rows.tolist(), strict=True):
        message.twist.twist.linear.x, message.twist.twist.angular.z = row
    return events


def together(*streams):
    return list(merge(*streams, key=lambda event: event[0]))


def sensor(name, role, topic, kind, **more):
    keys = {'role': role, 'topic': topic, 'type': kind} | more
    return {f'sensors.{name}.{key}': value for key, value in keys.items()}


def gnss(name='gnss', topic='/fix'):
    return sensor(
        name, 'position', topic, FIX, noise=0.15, wander=0.8, wander_time=30, jitter=0.02, leap=0
    )


def vehicle(course, *sensors):
    """A config as a calibration would leave it."""
    values = {'datum': HOME, 'latency': 0.15, 'gate': True}
    own = {'max_speed': 2 * course.pace, 'slip': 0.02, 'turn_noise': 0.01, 'gyro_bias': 0.01}
    values |= {f'vehicle.{key}': x for key, x in own.items()} | {'vehicle.scale_error': 0.03}
    for keys in sensors:
        values |= keys
    return values


WHEELS = sensor('wheels', 'speed', '/wheels', TWIST, noise=0.03, signed=True, trusted=True)
GYRO = sensor('gyro', 'yaw_rate', '/imu', IMU, noise=0.002, trusted=True)


def judge(course, values, *streams, bounded=True):
    """Arrays with an entry for each estimate that has a position."""
    estimator = estimator_for(values)
    every = list(drive(estimator, together(*streams)))
    estimates = [estimate for estimate in every if np.isfinite(estimate.state[0])]
    times = np.array([seconds(estimate) for estimate in estimates])
    states = np.array([estimate.state for estimate in estimates])
    run = SimpleNamespace(estimates=estimates, times=times, states=states)
    run.errors = abs(states[:, :2] @ [1, 1j] - np.interp(times, course.t, course.place))
    run.bounds = np.array([estimate.result.error_bound[0] for estimate in estimates])
    for key in ('status', 'attacked', 'suspects', 'silent'):
        setattr(run, key, np.array([estimate.verdict[key] for estimate in estimates]))
    run.within = lambda start, end: (times >= start) & (times < end)
    run.said = lambda key, start=0, end=np.inf: set(getattr(run, key)[run.within(start, end)])
    run.passed = lambda name: [m for e in estimates for own, m in e.cleared if own == name]
    assert np.isfinite(run.bounds).all() and ((run.errors <= run.bounds).all() or not bounded)
    return run
