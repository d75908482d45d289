"""What a message says about itself: absent values, its own time, and whose part it carries."""

import json
from math import inf, isnan, nan

import numpy as np
import pytest
import yaml

pytest.importorskip('rosbags')

from driving import KIT, at, between, drive, estimator_for, rig, seconds, verdicts, write_bag
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from sse_ros.bags.definitions import Definitions
from sse_ros.config.loading import parse_config
from sse_ros.errors import InputError
from sse_ros.messages.stamps import set_stamp
from sse_ros.stream.reader import Reader
from sse_ros.stream.tracks import InputTrack, SensorTrack

JOINTS, TF = 'sensor_msgs/msg/JointState', 'tf2_msgs/msg/TFMessage'
GPS = 'px4_msgs/msg/Gps'
OWN = {
    GPS: 'uint64 timestamp\nfloat64 seconds\nbuiltin_interfaces/Time taken\nint32 lat\n'
    'uint8 fix_type\nuint8 flags\nbool sure\nfloat32 eph',
    'gps_msgs/msg/GPSStatus': 'int16 status',
    'gps_msgs/msg/GPSFix': 'GPSStatus status\nfloat64 latitude\nfloat64 longitude\nfloat64 speed',
    'acme/msg/Sonars': 'sensor_msgs/Range[2] ring',
}
STORE = get_typestore(Stores.ROS2_JAZZY)
for name, text in OWN.items():
    STORE.register(get_types_from_msg(text, name))
TYPES = Definitions({name: STORE.generate_msgdef(name, ros_version=2)[0] for name in OWN})


def make(kind, **members):
    message = KIT.new(kind)
    for path, value in members.items():
        *parents, last = path.split('__')
        owner = message
        for parent in parents:
            owner = getattr(owner, parent)
        if isinstance(old := getattr(owner, last), np.ndarray):
            value = np.array([*value, *old[len(value) :]], old.dtype)
        setattr(owner, last, value)
    return message


def sent(message):
    """As the node and the replay see it."""
    return TYPES.decode(
        message.__msgtype__, bytes(STORE.serialize_cdr(message, message.__msgtype__))
    )


def reader(kind, *fields, **options):
    own = {'type': kind, 'fields': list(fields), 'C': [1, 0] * len(fields)} | options
    values = rig('a', datum=[47, 8, 400], **{f'sensors.a.{k}': v for k, v in own.items()})
    config = parse_config(values)
    return Reader(config, config.sensors[0], TYPES.describe)


RANGE = {'min_range': 0.5, 'max_range': 4, 'range': 4}
SCAN = {'range_min': 0.5, 'range_max': 4}
FIX = {'status__status': 0, 'latitude': 47, 'longitude': 8, 'altitude': 402}
TURNED = {'orientation__z': 1}


def echo(value):
    return [make('sensor_msgs/msg/LaserEcho', echoes=[value])]


@pytest.mark.parametrize(
    ('kind', 'path', 'good', 'value', 'bad'),
    [
        ('Imu', 'orientation.yaw', TURNED, np.pi, {'orientation_covariance': [-1]}),
        ('Imu', 'orientation.z', TURNED, 1, {'orientation_covariance': [-1]}),
        ('Imu', 'orientation.yaw', TURNED, np.pi, {'orientation__z': 0}),
        ('Imu', 'angular_velocity.z', {}, 0, {'angular_velocity_covariance': [-1]}),
        (
            'Imu',
            'linear_acceleration.x',
            {'orientation_covariance': [-1], 'angular_velocity_covariance': [-1]},
            0,
            {'linear_acceleration_covariance': [-1]},
        ),
        (
            'Imu',
            'orientation_covariance[8]',
            {'orientation_covariance': [1]},
            0,
            {'orientation_covariance': [0]},
        ),
        *(('Range', 'range', RANGE, 4, {'range': x}) for x in (0, 0.49, 4.01, inf, -inf, nan)),
        ('Range', 'range', {'range': 7}, 7, {'max_range': 5}),
        ('LaserScan', 'ranges[1]', SCAN | {'ranges': [0, 0.5]}, 0.5, {'ranges': [1, 0]}),
        ('LaserScan', 'intensities[0]', {'intensities': [9]}, 9, {'intensities': []}),
        (
            'MultiEchoLaserScan',
            'ranges[0].echoes[0]',
            SCAN | {'ranges': echo(2)},
            2,
            {'ranges': echo(5)},
        ),
        *(('NavSatFix', 'up', FIX, 2, {'status__status': status}) for status in (-1, -2)),
        ('NavSatFix', 'latitude', FIX, 47, {'status__status': -1}),
        ('NavSatFix', 'altitude', FIX, 402, {'altitude': nan}),
        ('NavSatFix', 'north', FIX | {'altitude': nan}, 0, {'latitude': 91}),
        (
            'NavSatFix',
            'position_covariance[0]',
            {'position_covariance_type': 1},
            0,
            {'position_covariance_type': 0},
        ),
        (
            'MagneticField',
            'magnetic_field.x',
            {'magnetic_field__z': nan},
            0,
            {'magnetic_field__x': nan},
        ),
        ('BatteryState', 'voltage', {'present': True, 'current': nan}, 0, {'present': False}),
        ('CameraInfo', 'p[2]', {'k': [500], 'p': [0, 0, 3]}, 3, {'k': [0]}),
        ('Temperature', 'variance', {'variance': 2}, 2, {'variance': 0}),
        ('nav_msgs/msg/OccupancyGrid', 'data[0]', {'data': [100]}, 100, {'data': [-1]}),
    ],
)
def test_a_value_that_its_message_disowns_is_missing(kind, path, good, value, bad):
    kind = kind if '/' in kind else f'sensor_msgs/msg/{kind}'
    own = reader(kind, path)
    assert own.values(sent(make(kind, **good))) == ([pytest.approx(value, abs=1e-9)], '')
    (found,), problem = own.values(sent(make(kind, **good | bad)))
    assert isnan(found) and problem


def test_the_rules_reach_into_other_types_and_can_be_turned_off():
    ring = [make('sensor_msgs/msg/Range', **RANGE | {'range': x}) for x in (2, 9)]
    message, paths = sent(STORE.types['acme/msg/Sonars'](ring)), ('ring[0].range', 'ring[1].range')
    values, problem = reader('acme/Sonars', *paths).values(message)
    assert values[0] == 2 and isnan(values[1]) and 'outside' in problem
    assert reader('acme/Sonars', *paths, standard_rules=False).values(message) == ([2, 9], '')
    for status in (0, -1):
        fix = STORE.types['gps_msgs/msg/GPSFix'](
            STORE.types['gps_msgs/msg/GPSStatus'](status), 1, 2, 3
        )
        assert (reader('gps_msgs/GPSFix', 'speed').values(sent(fix))[0] == [3]) == (status == 0)


def gps(**changes):
    taken = STORE.types['builtin_interfaces/msg/Time'](1_700_000_000, 7)
    usual = {'timestamp': 1_700_000_000_123_457, 'seconds': 1_700_000_000.25, 'taken': taken}
    usual |= {'lat': 5, 'fix_type': 3, 'flags': 6, 'sure': True, 'eph': 0.5}
    return sent(STORE.types[GPS](**usual | changes))


@pytest.mark.parametrize(
    ('condition', 'bad'),
    [
        ('fix_type >= 3', {'fix_type': 2}),
        ('fix_type==3', {'fix_type': 4}),
        ('fix_type != 0', {'fix_type': 0}),
        ('flags & 0x2', {'flags': 5}),
        ('sure', {'sure': False}),
        ('sure == true', {'sure': False}),
        ('eph < 1.5', {'eph': 1.5}),
        ('eph != 0', {'eph': nan}),
    ],
)
def test_a_condition_of_the_users(condition, bad):
    own = reader(GPS, 'lat', 'flags', valid=['lat > -1', condition])
    assert own.values(gps()) == ([5, 6], '')
    values, problem = own.values(gps(**bad))
    assert np.isnan(values).all() and condition in problem


@pytest.mark.parametrize(
    ('keys', 'nanoseconds'),
    [
        ({'stamp': 'timestamp', 'stamp_scale': '1e-6'}, 123_457_000),
        ({'stamp': 'timestamp', 'stamp_scale': 1e-6, 'time_offset': -0.1}, 23_457_000),
        ({'stamp': 'seconds'}, 250_000_000),
        ({'stamp': 'taken'}, 7),
    ],
)
def test_time_from_a_field_is_exact(keys, nanoseconds):
    assert reader(GPS, 'lat', **keys).stamp(gps(), at(9)) == at(0) + nanoseconds


def test_a_time_that_is_no_number_counts_as_none():
    assert reader(GPS, 'lat', stamp='seconds').stamp(gps(seconds=nan), at(9)) == 0


@pytest.mark.parametrize(
    ('keys', 'words'),
    [
        ({'stamp': 'timestmp'}, 'a.stamp: .*did you mean timestamp'),
        ({'stamp': 'header'}, 'a.stamp: .*has no header'),
        ({'stamp': 'taken', 'stamp_scale': 1e-6}, 'takes no stamp_scale'),
        ({'stamp_scale': 1e-6}, 'the field that stamp_scale is for'),
        ({'valid': 'fix_type => 3'}, 'a.valid: found'),
        ({'valid': 'fix_typ >= 3'}, 'a.valid: .*did you mean fix_type'),
    ],
)
def test_bad_keys_are_named(keys, words):
    with pytest.raises(InputError, match=words):
        reader(GPS, 'lat', **keys)


def joints(time, **velocities):
    message = make(JOINTS, name=list(velocities), velocity=list(velocities.values()))
    set_stamp(message, at(time))
    return message


@pytest.mark.parametrize('lie', [0, 3])
@pytest.mark.parametrize('apart', [0, 0.004], ids=['with the same stamps', 'in turn'])
def test_the_fields_of_one_sensor_from_two_publishers(apart, lie):
    values = rig('abc', max_attacked=1)
    for name in 'abc':
        own = {'topic': '/joints', 'type': JOINTS, 'C': '1 0; 1 0'}
        own['fields'] = [f'velocity[{name}1]', f'velocity[{name}2]']
        values |= {f'sensors.{name}.{key}': value for key, value in own.items()}
    events = []
    for time in np.arange(0, 4, 0.03):
        later = time + apart
        first = joints(time, **{f'{name}1': 2 * time for name in 'abc'})
        second = joints(later, a2=2 * later, b2=2 * later + lie, c2=2 * later)
        events += [(at(time), '/joints', first), (at(later), '/joints', second)]
        events += [(at(later), '/joints', joints(later, steering=0))]
    estimator = estimator_for(values)
    estimates = list(drive(estimator, events))
    assert verdicts(estimates, 1, 4) == {('attacked', 'b') if lie else ('ok', '')}
    for estimate in between(estimates, 1, 4):
        assert estimate.state[0] == pytest.approx(2 * seconds(estimate))
        assert np.isfinite(estimate.samples.Y).all()
    assert not any(channel.problem for channel in estimator.channels)


@pytest.mark.parametrize(
    'track',
    [lambda n: SensorTrack([False] * n, 1000), lambda n: InputTrack(n, 1000, 3000, None)],
    ids=['sensor', 'input'],
)
def test_a_gap_in_one_field_makes_none_in_another(track):
    rng, both, alone = np.random.default_rng(0), track(2), [track(1), track(1)]
    for index, stamp in enumerate(range(0, 60_000, 730)):
        values = [nan if index > 9 and rng.random() < 0.4 else rng.normal() for _ in alone]
        both.add(stamp, values)
        for one, value in zip(alone, values, strict=True):
            if not isnan(value):
                one.add(stamp, [value])
    for time in range(0, 60_000, 1000):
        np.testing.assert_equal(both.sample(time), [one.sample(time)[0] for one in alone])


def test_a_name_that_never_comes_is_reported():
    own = reader(JOINTS, 'velocity[lfet]')
    problems = [own.values(joints(time, left=1))[1] for time in (1, 2.9, 3.1)]
    assert problems == ['', '', 'the message has no lfet in its names']
    own = reader(JOINTS, 'velocity[left]')
    own.values(joints(1, left=1))
    assert [own.values(joints(time, steering=1))[1] for time in (2, 9)] == ['', '']


def test_a_vehicles_sensor_that_is_split_between_messages_says_so():
    sensors = {
        'fix': {'role': 'position', 'topic': '/fix', 'type': 'sensor_msgs/NavSatFix'},
        'wheels': {'role': 'speed', 'topic': '/joints', 'type': JOINTS},
    }
    sensors['wheels']['fields'] = ['velocity[left]', 'velocity[right]']
    values = {f'sensors.{n}.{k}': v for n, own in sensors.items() for k, v in own.items()}
    estimator = estimator_for(values | {'vehicle.max_speed': 2})
    assert estimator.add('/joints', joints(1, left=1, right=1), at(1))
    assert not estimator.add('/joints', joints(1.1, steering=1), at(1.1))
    assert not estimator.channels[1].problem
    assert not estimator.add('/joints', joints(1.2, left=1), at(1.2))
    assert 'come in different messages' in estimator.channels[1].problem.detail


def transform(time, child, x):
    one = make(
        'geometry_msgs/msg/TransformStamped', child_frame_id=child, transform__translation__x=x
    )
    set_stamp(one, at(time))
    return make(TF, transforms=[one])


def test_frames_of_several_publishers_are_listed_and_read(sse, tmp_path):
    events = [
        (at(time + 0.3 * (name == 'c')), '/tf', transform(time, name, 2 * time + (name == 'b') * 3))
        for time in np.arange(0, 4, 0.02)
        for name in 'abc'
    ]
    bag = write_bag(tmp_path / 'bag', sorted(events, key=lambda event: event[0]))
    listed = sse('topics', bag)[1]
    values = rig('abc', max_attacked=1, latency=0.4)
    for name in 'abc':
        own = {'topic': '/tf', 'type': TF, 'stamp': f'transforms[{name}].header'}
        own['fields'] = f'transforms[{name}].transform.translation.x'
        values |= {f'sensors.{name}.{key}': value for key, value in own.items()}
        assert own['fields'] in listed
    (tmp_path / 'tf.yaml').write_text(yaml.safe_dump({'/**': {'ros__parameters': values}}))
    _, _, errors = sse('replay', bag, '--config', tmp_path / 'tf.yaml', '--out', tmp_path / 'o')
    (incident,) = json.loads((tmp_path / 'o' / 'incidents.json').read_text())['incidents']
    assert (incident['kind'], incident['sensors']) == ('attacked', ['b'])
    assert 'sensors.' not in errors


def test_an_unknown_status_is_named_with_a_way_round_that_works():
    kind = 'sensor_msgs/msg/NavSatFix'
    unknown, lost = (sent(make(kind, **FIX | {'status__status': status})) for status in (-2, -1))
    (value,), problem = reader(kind, 'latitude').values(unknown)
    assert isnan(value) and 'STATUS_UNKNOWN' in problem
    advised = yaml.safe_load(problem.partition(', set ')[2].replace(' and ', '\n'))
    assert reader(kind, 'latitude', **advised).values(unknown) == ([47], '')
    assert isnan(reader(kind, 'latitude', **advised).values(lost)[0][0])
