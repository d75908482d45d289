"""The tf chain and the correction, with no ROS graph. test/ros/test_tf.py has them over DDS."""

from cmath import rect

import numpy as np
import pytest
from driving import KIT, at, drive, estimator_for, rig, seconds
from roving import (
    BARE,
    GYRO,
    WHEELS,
    Drive,
    bare,
    changed,
    gnss,
    gyro,
    navsat,
    sensor,
    together,
    vehicle,
    wheel,
)

from sse_ros.config.loading import parse_config
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND, set_stamp
from sse_ros.messages.transforms import FrameChain, OutOfRange, Unconnected
from sse_ros.outputs.map_to_odom import MapToOdom, Unknown


def link(parent, child, time, place=0j, yaw=0.0):
    stamped = KIT.new('geometry_msgs/msg/TransformStamped')
    set_stamp(stamped, at(time))
    stamped.header.frame_id, stamped.child_frame_id = parent, child
    origin, turn = stamped.transform.translation, stamped.transform.rotation
    origin.x, origin.y = float(place.real), float(place.imag)
    turn.z, turn.w = float(np.sin(yaw / 2)), float(np.cos(yaw / 2))
    return stamped


def chain_of(*links):
    chain = FrameChain('odom', 'base_link')
    for stamped in links:
        chain.add(stamped, static=False)
    return chain


def test_a_chain_interpolates_by_the_shortest_turn_and_never_extrapolates():
    chain = chain_of(link('odom', 'base_link', 1, 2j, 3.0), link('odom', 'base_link', 2, 4j, -3.0))
    pose = chain.at(at(1.5))
    assert pose.translation == pytest.approx([0, 3, 0])
    assert pose.rotation.apply([1, 0, 0]) == pytest.approx([-1, 0, 0])
    assert chain.at(at(2)).translation == pytest.approx([0, 4, 0])
    assert chain.at(at(3)) == OutOfRange('odom', 'base_link', SECOND)
    assert chain.at(at(0)) == OutOfRange('odom', 'base_link', -2 * SECOND)


def test_a_chain_outlives_bad_transforms_and_a_clock_that_is_set_back():
    empty = link('odom', 'base_link', 1.2)
    empty.transform.rotation.w = 0.0
    chain = chain_of(link('odom', 'base_link', 1), empty, link('odom', 'base_link', 1.4, np.nan))
    chain.add(link('odom', 'base_link', 1e6, 50), static=False)
    assert isinstance(chain.at(at(1.3)), OutOfRange)
    chain.add(link('odom', 'base_link', 2, 1), static=False)
    assert chain.at(at(1.3)).translation[0] == pytest.approx(0.3)
    for time in (-60, -59):
        chain.add(link('odom', 'base_link', time, 7), static=False)
    assert chain.at(at(-59.5)).translation[0] == pytest.approx(7)
    assert isinstance(chain.at(at(1.3)), OutOfRange)


def test_a_chain_says_where_it_ends():
    assert chain_of().at(at(0)) == Unconnected('base_link')
    assert chain_of(link('map', 'base_link', 0)).at(at(0)) == Unconnected('map')
    loop = chain_of(link('a', 'base_link', 0), link('base_link', 'a', 0))
    assert loop.at(at(0)) == Unconnected('a')


def corrections(course, values, *streams, accept_at=np.inf):
    """The time, the obstacle and the error in radians. The odometry is the truth, turned."""
    estimator = estimator_for(values)
    map_to_odom = MapToOdom(estimator.config)
    events = together(*streams, wheel(course.speeds()), gyro(course.rates()))
    for estimate in drive(estimator, events):
        time = seconds(estimate)
        place, yaw = np.interp(time, course.t, course.place), np.interp(time, course.t, course.yaw)
        map_to_odom.odometry.add(
            link('odom', 'base_link', time, rect(1, -2) * place, yaw - 2), static=False
        )
        correction = map_to_odom.update(estimate)
        error = np.nan if correction is None else abs(correction.yaw - 2)
        yield time, map_to_odom.obstacle, error
        if time >= accept_at:
            assert estimator.accept()
            accept_at = np.inf


def test_nothing_is_sent_until_a_parked_robot_has_shown_its_heading():
    course = Drive(1, 35, legs=[(0, 20, 0.0)])
    rows = list(corrections(course, vehicle(course, gnss(), WHEELS, GYRO), navsat(course.track())))
    assert {obstacle for time, obstacle, _ in rows if 2 < time < 20} == {Unknown.HEADING}
    assert all(np.isnan(error) for time, _, error in rows if time < 20)
    assert all(error < 0.3 for time, _, error in rows if time > 28)


def test_a_trusted_compass_gives_a_parked_robot_its_transform():
    course = Drive(1, 8, legs=[(0, 9, 0.0)])
    compass = sensor('compass', 'heading', '/compass', BARE, trusted=True)
    values = vehicle(course, gnss(), WHEELS, GYRO, compass)
    headings = bare(course.sample(course.yaw, 10), '/compass')
    rows = list(corrections(course, values, navsat(course.track()), headings))
    assert all(error < 0.1 for time, _, error in rows if time > 4)


def test_the_transform_goes_on_while_the_heading_is_found_afresh():
    course = Drive(2, 45, legs=[(30, 46, 0.0)])
    track = changed(course.track(), 33, 46, lambda _, places: places + 50)
    values = vehicle(course, gnss(), WHEELS, GYRO)
    rows = list(corrections(course, values, navsat(track), accept_at=38))
    assert all(error < 0.2 for time, _, error in rows if time > 20)


def test_a_config_that_cannot_give_the_transform_is_refused():
    with pytest.raises(InputError, match=r'odometry\.yaw: found nothing, expected a state'):
        parse_config(rig(publish_tf=True, odometry__x='p', odometry__y='p'))
    values = vehicle(Drive(0, 1), gnss()) | {'publish_tf': True}
    with pytest.raises(InputError, match='three different frames'):
        parse_config(values | {'odometry.frame_id': '/odom'})
    assert parse_config(values | {'latency': 3}).transform_tolerance > 3.1
