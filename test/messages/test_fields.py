"""Numbers out of real message types."""

import numpy as np
import pytest
from driving import KIT, at, between, describe, drive, estimator_for, rig, seconds, verdicts
from scipy.spatial.transform import Rotation

from sse_ros.config.loading import parse_config
from sse_ros.errors import InputError
from sse_ros.messages.angles import wrap
from sse_ros.messages.stamps import set_stamp
from sse_ros.stream.reader import Reader


def reader(kind, *fields, **options):
    own = {'type': kind, 'fields': list(fields), 'C': [1, 0] * len(fields)} | options
    values = rig('a', datum=[47, 8, 400], **{f'sensors.a.{k}': v for k, v in own.items()})
    config = parse_config(values)
    return Reader(config, config.sensors[0], describe)


def test_joints_by_name_and_elements_by_index():
    message = KIT.new('sensor_msgs/msg/JointState')
    message.name, message.position = ['arm/elbow.1', 'left'], KIT.floats([3.0, 4.0])
    paths = [
        'position[left]',
        'position.left',
        "position['arm/elbow.1']",
        'position[1]',
        'position.0',
    ]
    assert reader('sensor_msgs/JointState', *paths).values(message) == ([4, 4, 3, 4, 3], '')
    values, problem = reader('sensor_msgs/JointState', 'velocity[1]', 'position[0]').values(message)
    assert np.isnan(values[0]) and values[1] == 3 and 'velocity has too few elements' in problem
    message.name = ['1', '0']
    assert reader('sensor_msgs/JointState', "position['1']", 'position[1]').values(message)[0] == [
        3,
        4,
    ]


def test_a_path_through_an_array_of_messages():
    message = KIT.new('geometry_msgs/msg/PoseArray')
    message.poses = [KIT.new('geometry_msgs/msg/Pose') for _ in range(2)]
    own = reader('geometry_msgs/PoseArray', 'poses[1].position.y', scale=2, offset=1)
    own.write(message, [9.0])
    assert message.poses[1].position.y == 4 and own.values(message)[0] == [9]


def test_euler_angles_against_scipy():
    own = reader('sensor_msgs/Imu', 'orientation.roll', 'orientation.pitch', 'orientation.yaw')
    message = KIT.new('sensor_msgs/msg/Imu')
    q = message.orientation
    for quaternion in np.random.default_rng(0).normal(size=(50, 4)):
        q.x, q.y, q.z, q.w = quaternion.tolist()
        assert own.values(message)[0] == pytest.approx(
            Rotation.from_quat(quaternion).as_euler('xyz')
        )
    own.write(message, [0.1, -0.2, 3.0])
    assert Rotation.from_quat([q.x, q.y, q.z, q.w]).as_euler('xyz') == pytest.approx([0.1, -0.2, 3])
    q.x = q.y = q.z = q.w = 0.0
    assert 'quaternion is zero' in own.values(message)[1]


def test_a_fix_in_metres():
    own = reader('sensor_msgs/NavSatFix', 'east', 'north', 'up')
    fix = KIT.new('sensor_msgs/msg/NavSatFix')
    fix.status.status, fix.latitude, fix.longitude, fix.altitude = 0, 47.001, 8.001, 410.0
    # At 47°, a degree is 76,056 m east and 111,171 m north on the ellipsoid.
    assert own.values(fix)[0] == pytest.approx([76.06, 111.18, 10.0], abs=0.01)
    own.write(fix, [-3000.0, 20000.0, 5.0])
    assert own.values(fix)[0] == pytest.approx([-3000, 20000, 5], abs=1e-6)
    fix.altitude = np.nan
    assert np.isnan(own.values(fix)[0]).tolist() == [False, False, True]
    fix.status.status = -1
    assert np.isnan(own.values(fix)[0]).all() and 'no fix' in own.values(fix)[1]


def test_stamps():
    message = KIT.new('geometry_msgs/msg/PointStamped')
    set_stamp(message, at(1))
    kind = 'geometry_msgs/PointStamped'
    assert reader(kind, 'point.x', time_offset=-0.25).stamp(message, at(2)) == at(0.75)
    assert reader(kind, 'point.x', stamp='receive').stamp(message, at(2)) == at(2)
    assert reader('std_msgs/Int32', 'data').stamp(KIT.new('std_msgs/msg/Int32'), at(2)) == at(2)


@pytest.mark.parametrize(
    ('kind', 'path', 'words'),
    [
        ('sensor_msgs/Imu', 'angular_velocty.z', 'did you mean angular_velocity'),
        ('sensor_msgs/Imu', 'angular_velocity', 'expected a number, such as angular_velocity.x'),
        ('sensor_msgs/Imu', 'header.frame_id', 'which is text'),
        ('sensor_msgs/Imu', 'orientation.x.y', 'expected it to end before y'),
        ('sensor_msgs/Imu', 'orientation_covariance', 'expected an element'),
        ('sensor_msgs/Imu', 'orientation_covariance[9]', 'expected an index below 9'),
        ('sensor_msgs/Imu', 'orientation_covariance[left]', 'expected an element'),
    ],
)
def test_bad_paths_name_the_key(kind, path, words):
    with pytest.raises(InputError, match=f'^sensors.a.fields: .*{words}'):
        reader(kind, path)


@pytest.mark.parametrize('liar', 'ace')
@pytest.mark.parametrize('lie', [0, 1, np.pi, -2, 1e9])
def test_headings_survive_crossing_pi_whoever_lies(liar, lie):
    values = rig()
    for name in 'abcd':
        values[f'sensors.{name}.type'] = 'geometry_msgs/QuaternionStamped'
        values[f'sensors.{name}.fields'] = 'quaternion.yaw'
    values['sensors.e.C'] = '-1 0'  # a compass: clockwise, from 0 to 2π
    estimator, events, rng = estimator_for(values), [], np.random.default_rng(0)
    for step, time in enumerate(np.arange(0, 6, 0.007)):
        channel = estimator.channels[step % 5]
        yaw = 3 * time + rng.uniform(-0.03, 0.03) + lie * (channel.source.name == liar)
        message = KIT.new(channel.source.type)
        set_stamp(message, at(time))
        channel.reader.write(message, [-yaw % (2 * np.pi) if step % 5 == 4 else wrap(yaw)])
        events.append((at(time), channel.source.topic, message))
    estimates = list(drive(estimator, events))
    assert verdicts(estimates, 1, 6) == {('attacked', liar) if lie else ('ok', '')}
    for estimate in between(estimates, 1, 6):
        assert abs(estimate.state[0]) <= np.pi
        assert abs(wrap(estimate.state[0] - 3 * seconds(estimate))) < 0.05
