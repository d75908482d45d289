"""The antenna's place and the gyro's axis from /tf_static, held against the drive."""

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import KIT, at
from roving import Drive, gyro, navsat, wheel
from scipy.spatial.transform import Rotation
from setting_up import chosen, fit

from sse_ros.vehicle_setup.find.sensor import Kind

ROLLED = (90, 0, 0)  # so that y is up


def static(*links):
    """Each is a parent, a child, a translation, and degrees of roll, pitch and yaw."""
    message = KIT.new('tf2_msgs/msg/TFMessage')
    for parent, child, shift, angles in links:
        link = KIT.new('geometry_msgs/msg/TransformStamped')
        link.header.frame_id, link.child_frame_id = parent, child
        place, turn = link.transform.translation, link.transform.rotation
        place.x, place.y, place.z = map(float, shift)
        turn.x, turn.y, turn.z, turn.w = Rotation.from_euler('xyz', angles, degrees=True).as_quat()
        message.transforms.append(link)
    return [(at(0), '/tf_static', message)]


def framed(stream, frame):
    for _, _, message in stream:
        message.header.frame_id = frame
    return stream


def sensors(course, up, **track):
    fixes, imu = navsat(course.track(**track)), gyro(course.rates(5), up=up)
    return framed(fixes, '/gps'), framed(imu, 'imu'), wheel(course.speeds(5))


@pytest.mark.parametrize(('angles', 'up'), [(ROLLED, (0, 1, 0)), ((180, 0, 30), (0, 0, -1))])
def test_a_straight_drive_gets_the_gyros_axis_and_sign_from_its_frame(tmp_path, angles, up):
    tree = static(('base_link', 'imu', (0, 0, 0), angles))
    found = chosen(tmp_path, tree, *sensors(Drive(1, 60, turning=0), up)).sensors[-1]
    axis = int(np.argmax(np.abs(up)))
    assert (found.kind, found.fields) == (Kind.GYRO, [f'angular_velocity.{"xyz"[axis]}'])
    assert found.scale == pytest.approx([up[axis]])


def test_frames_that_the_drive_bears_out_are_used_as_they_are(sse, tmp_path):
    tree = static(
        ('base_footprint', 'base_link', (0, 0, 0.2), (0, 0, 0)),
        ('base_footprint', 'mast', (0.5, 0, 1), (0, 0, 90)),
        ('mast', 'gps', (0.2, 0.9, 0), (0, 0, 0)),
        ('base_link', 'imu', (0, 0, 0), ROLLED),
        ('a', 'b', (1, 1, 1), (0, 0, 0)),
        ('b', 'a', (1, 1, 1), (0, 0, 0)),
    )
    streams = sensors(Drive(2, 130), (0, 1, 0), lever=-0.4 + 0.2j)
    config, printed, errors = fit(sse, tmp_path, tree, *streams, options=['--start', 5])
    assert config.vehicle.parts[0].lever == -0.4 + 0.2j
    assert printed.count('(as in /tf_static)') == 2 and 'tf_static' not in errors


def test_a_straight_drive_cannot_refute_a_lever_arm(sse, tmp_path):
    tree = static(('base_link', 'gps', (2, 1, 0), (0, 0, 0)))
    streams = sensors(Drive(2, 40, turning=0), (0, 0, 1), lever=2 + 1j, wander=0.02, noise=0.02)
    config, _, errors = fit(sse, tmp_path, tree, *streams)
    assert config.vehicle.parts[0].lever == 2 + 1j and 'tf_static' not in errors


def test_frames_that_it_refutes_are_named_and_not_used(sse, tmp_path):
    tree = static(
        ('base_link', 'gps', (0, -1, 0), (0, 0, 0)), ('base_link', 'imu', (0, 0, 0), ROLLED)
    )
    streams = sensors(Drive(2, 100), (0, 0, -1), lever=0.8j, wander=0.02, noise=0.02)
    config, _, errors = fit(sse, tmp_path, tree, *streams)
    assert abs(config.vehicle.parts[0].lever - 0.8j) < 0.2
    assert "sensor 'gnss' 1.00 m right of the centre, but the drive shows it" in errors
    assert "sensor 'gyro' with y up, but the drive shows it with -z up" in errors
