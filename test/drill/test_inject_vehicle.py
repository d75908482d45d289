"""`sse inject` on a sensor of each role, read back by rosbags, PROJ and SciPy."""

import numpy as np
import pytest
import yaml

pytest.importorskip('rosbags')
pytest.importorskip('pyproj')

import pyproj
from driving import KIT, at, write_bag
from rosbags.highlevel import AnyReader
from roving import BARE, bare, counts, together
from scipy.spatial.transform import Rotation

from sse_ros.messages.stamps import set_stamp

EARTH = pyproj.Geod(ellps='WGS84')
HOME = -33.9, 179.9995  # the drive crosses the date line
TIMES = np.arange(8) / 2
LYING = (TIMES >= 1) & (TIMES <= 3)
TILT = [0.1, -0.2]
TYPES = {
    '/fix': 'sensor_msgs/msg/NavSatFix',
    '/degrees': 'std_msgs/msg/Int32MultiArray',
    '/odom': 'nav_msgs/msg/Odometry',
    '/imu': 'sensor_msgs/msg/Imu',
    '/joints': 'sensor_msgs/msg/JointState',
    '/compass': 'std_msgs/msg/Float32',
}
SENSORS = {
    'gnss': ('position', '/fix', {}),
    'whole': (
        'position',
        '/degrees',
        {'fields': ['data[0]', 'data[1]'], 'scale': 1e-7, 'geodetic': True},
    ),
    'amcl': ('position', '/odom', {}),
    'speed': ('speed', '/odom', {}),
    'wheels': ('speed', '/joints', {'fields': ['velocity[l]', 'velocity[r]'], 'scale': 0.05}),
    'gyro': ('yaw_rate', '/imu', {}),
    'tilted': (
        'yaw_rate',
        '/imu',
        {'fields': ['angular_velocity.y', 'angular_velocity.z'], 'scale': [-0.6, 0.8]},
    ),
    'heading': ('heading', '/imu', {}),
    'compass': ('heading', '/compass', {'scale': -np.pi / 180, 'offset': np.pi / 2}),
    'visual': ('odometry', '/odom', {}),
}


def messages(time):
    made = {topic: KIT.new(kind) for topic, kind in TYPES.items()}
    fix, degrees, odom, imu, joints, compass = made.values()
    fix.longitude, fix.latitude, _ = EARTH.fwd(HOME[1], HOME[0], 90, 10 * time)
    fix.altitude = 31.5
    degrees.data = np.round([fix.latitude * 1e7, fix.longitude * 1e7]).astype(np.int32)
    odom.pose.pose.position.x, odom.twist.twist.linear.x = 10 * time, 10 + time
    for q in (odom.pose.pose.orientation, imu.orientation):
        q.x, q.y, q.z, q.w = Rotation.from_euler('xyz', [*TILT, 2.5 + time / 10]).as_quat()
    imu.angular_velocity.y, imu.angular_velocity.z = -0.06, 0.08
    joints.name, joints.velocity = ['r', 'caster', 'l'], np.array([101.0, 7, 99])
    compass.data = 40.0
    for message in (fix, odom, imu, joints):
        set_stamp(message, at(time))
    return [(at(time), topic, message) for topic, message in made.items()]


@pytest.fixture
def attacked(sse, tmp_path):
    """The sensor's messages after an attack from 1 s to 3 s."""
    bag = write_bag(tmp_path / 'bag', [event for time in TIMES for event in messages(time)])

    def run(name, *attack):
        role, topic, more = SENSORS[name]
        sensors = {'gnss': {'role': 'position', 'topic': '/fix', 'type': TYPES['/fix']}}
        sensors[name] = {'role': role, 'topic': topic, 'type': TYPES[topic]} | more
        values = {'vehicle': {'max_speed': 20}, 'sensors': sensors}
        values |= {'datum': [*HOME, 0]} if name == 'amcl' else {}
        (tmp_path / 'car.yaml').write_text(yaml.safe_dump({'/**': {'ros__parameters': values}}))
        options = '--config', tmp_path / 'car.yaml', '--start', 1, '--end', 3, '--sensors', name
        assert sse('inject', bag, *options, *attack, '--out', tmp_path / 'copy')[::2] == (0, '')
        with AnyReader([bag]) as old, AnyReader([tmp_path / 'copy']) as new:
            before, after = ([(c.topic, t, raw) for c, t, raw in r.messages()] for r in (old, new))
            changed = {(t, time) for t, time, _ in set(before) - set(after)}
            assert changed <= {(topic, at(time)) for time in TIMES[LYING]}
            return [new.deserialize(raw, TYPES[topic]) for t, _, raw in after if t == topic]

    return run


def from_home(latitude, longitude):
    bearing, _, distance = EARTH.inv(HOME[1], HOME[0], longitude, latitude)
    return distance * np.exp(1j * np.radians(90 - bearing))


def angles(q):
    return Rotation.from_quat([q.x, q.y, q.z, q.w]).as_euler('xyz')


@pytest.mark.parametrize(
    ('attack', 'lie'),
    [
        (['--bias', '3000,-40'], 10 * TIMES + 3000 - 40j),
        (['--drift', '0,2'], 10 * TIMES + 2j * (TIMES - 1)),
        (['--jump', 7], 10 * TIMES + 7 + 7j),
        (['--growing-drift', '0,2'], 10 * TIMES + 2j * (TIMES - 1) ** 2),
        (['--swell', '0,8'], 10 * TIMES + 1j * np.array([0, 0, 0, 4, 8, 4, 0, 0])),
        (['--smooth-jump', '0,8'], 10 * TIMES + 8j * ((TIMES > 1) & (TIMES < 3))),
        (['--flicker', '0,8'], 10 * TIMES + 8j),
        (['--fixed-place', '0,900'], 5 + 900j),
        (['--circles', '0,900'], 5 + 900j + 45 * np.exp(2j * np.pi * (TIMES - 1) / 600)),
        (['--rotation', np.pi / 2], 5 + 10j * (TIMES - 0.5)),
        (['--bend', np.pi], np.array([0, 0, 10, 10 + 5j, 5 + 5j, 5, 10, 0])),
        (['--scale', 2], 20 * TIMES),
        (['--freeze'], 5),
        (['--replay', 1], 10 * (TIMES - 1)),
    ],
)
def test_a_fix_moves_in_metres_east_and_north_and_keeps_its_altitude(attacked, attack, lie):
    fixes = attacked('gnss', *attack)
    places = [from_home(fix.latitude, fix.longitude) for fix in fixes]
    # The metres are those at the first fix's altitude, which are 5 in a million longer.
    assert places == pytest.approx(np.where(LYING, lie, 10 * TIMES), rel=1e-5, abs=1e-4)
    assert all(fix.altitude == 31.5 and abs(fix.longitude) <= 180 for fix in fixes)


def test_degrees_in_whole_numbers(attacked):
    places = [from_home(*(m.data * 1e-7)) for m in attacked('whole', '--bias', '30,-40')]
    assert places == pytest.approx(10 * TIMES + LYING * (30 - 40j), abs=0.02)


@pytest.mark.parametrize(
    ('attack', 'false'),
    [
        (['--dropout'], []),
        (['--jam-then-jump', '100,0'], [120, 125, 130]),
        (['--fixed-place', '100,0', '--jammed-ends', 0.4], [105, 105, 105]),
    ],
)
def test_jamming_removes_fixes(attacked, attack, false):
    places = [from_home(fix.latitude, fix.longitude) for fix in attacked('gnss', *attack)]
    assert places == pytest.approx([0, 5, *false, 35], abs=0.01)


def test_a_pose_as_a_position(attacked):
    poses = [m.pose.pose for m in attacked('amcl', '--bias', '3,-4')]
    places = [complex(pose.position.x, pose.position.y) for pose in poses]
    assert places == pytest.approx(10 * TIMES + LYING * (3 - 4j))


def test_a_pose_as_odometry(attacked):
    poses = [m.pose.pose for m in attacked('visual', '--drift', '1,2,0.5')]
    for time, lie, pose in zip(TIMES, LYING * (TIMES - 1), poses, strict=True):
        assert (pose.position.x, pose.position.y) == pytest.approx((10 * time + lie, 2 * lie))
        yaw = np.angle(np.exp(1j * (2.5 + time / 10 + lie / 2)))
        assert angles(pose.orientation) == pytest.approx([*TILT, yaw])


def test_a_speed(attacked):
    speeds = [m.twist.twist.linear.x for m in attacked('speed', '--scale', 1.5)]
    assert speeds == pytest.approx((10 + TIMES) * np.where(LYING, 1.5, 1))


def test_a_pair_of_wheels_gains_speed_and_turns_as_before(attacked):
    found = np.array([m.velocity for m in attacked('wheels', '--bias', 2)])
    assert found == pytest.approx(np.outer(LYING, [20, 0, 20]) + np.array([101, 7, 99]))


@pytest.mark.parametrize(('name', 'axis'), [('gyro', [0, 1]), ('tilted', [-0.6, 0.8])])
def test_a_gyro_turns_faster_about_the_vertical(attacked, name, axis):
    found = [(m.angular_velocity.y, m.angular_velocity.z) for m in attacked(name, '--bias', 0.5)]
    assert np.array(found) == pytest.approx(np.outer(LYING / 2, axis) + np.array([-0.06, 0.08]))


def test_a_heading_passes_pi_and_keeps_its_tilt(attacked):
    for time, lie, imu in zip(TIMES, LYING, attacked('heading', '--bias', 1), strict=True):
        yaw = 2.5 + time / 10 + lie * (1 - 2 * np.pi)
        assert angles(imu.orientation) == pytest.approx([*TILT, yaw])


def test_a_compass_in_degrees_clockwise(attacked):
    found = [m.data for m in attacked('compass', '--bias', np.pi / 6)]
    assert found == pytest.approx(40 - 30 * LYING)


@pytest.mark.parametrize('kind', ['Int8', 'UInt8', 'Int32'])
def test_an_encoder_counts_on_faster_and_a_steering_angle_turns_further(sse, tmp_path, kind):
    """At 2 m/s, with 100 counts a metre and a wheelbase of 1.5 m."""
    times = np.arange(80) / 10
    streams = counts((times, 200 * times + 0.5), '/ticks', kind), bare((times, 0 * times), '/steer')
    ticks = {'role': 'encoder', 'topic': '/ticks', 'type': f'std_msgs/msg/{kind}', 'scale': 0.01}
    sensors = {
        'gnss': {'role': 'position', 'topic': '/fix', 'type': TYPES['/fix']},
        'ticks': ticks | {'rollover': 2**32 if kind == 'Int32' else 256},
        'steer': {'role': 'steering', 'topic': '/steer', 'type': BARE, 'wheelbase': 1.5},
    }
    config, bag = tmp_path / 'own.yaml', write_bag(tmp_path / 'own', together(*streams))
    config.write_text(yaml.safe_dump({'vehicle': {'max_speed': 5}, 'sensors': sensors}))
    attack = '--sensors', 'ticks,steer', '--bias', 0.5, '--start', 2.95, '--out', tmp_path / 'out'
    assert sse('inject', bag, '--config', config, *attack)[0] == 0
    found = {'/ticks': [], '/steer': []}
    with AnyReader([tmp_path / 'out']) as reader:
        for connection, _, raw in reader.messages():
            found[connection.topic].append(reader.deserialize(raw, connection.msgtype).data)
    assert (np.diff(found['/ticks']) % 256).tolist() == [20] * 29 + [25] * 50
    assert found['/steer'] == pytest.approx([0] * 30 + [np.arctan(0.5 * 1.5 / 2)] * 50)
