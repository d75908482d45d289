"""The node's decoder against rclpy's serialiser, on every type of seven packages."""

import struct
from importlib import import_module

import numpy as np
import pytest

pytest.importorskip('rclpy')

from rclpy.serialization import serialize_message

from sse_ros.errors import InputError
from sse_ros.ros.interfaces import decode, members, message_class

PACKAGES = ['diagnostic_msgs', 'geometry_msgs', 'nav_msgs', 'rcl_interfaces', 'sensor_msgs']
PACKAGES += ['std_msgs', 'visualization_msgs']


def kinds(package):
    return [f'{package}/msg/{n}' for n in vars(import_module(f'{package}.msg')) if n[0].isupper()]


def draw(rng, kind):
    """A random value as rclpy takes it, and in plain form."""
    if '/' not in kind:
        number = int(rng.integers(-100 * kind.startswith('int'), 100))
        plain = {'boolean': number > 50, 'string': 'é' + 'x' * (number % 9)}
        value = (plain | dict.fromkeys(['float', 'double'], number / 8)).get(kind, number)
        return bytes([value]) if kind == 'octet' else value, value
    message, plain = message_class(kind)(), {}
    for name, (item, length) in members(kind).items():
        if length is None:
            value, plain[name] = draw(rng, item)
        else:
            most = 1 if ', 1>' in message.get_fields_and_field_types()[name] else 3
            pairs = [draw(rng, item) for _ in range(length or rng.integers(most + 1))]
            value, plain[name] = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        setattr(message, name, value)
    return message, plain


def same(found, plain):
    if isinstance(plain, dict):
        return all(same(getattr(found, name), value) for name, value in plain.items())
    if isinstance(plain, list):
        return len(found) == len(plain) and all(map(same, found, plain))
    return found == plain


@pytest.mark.parametrize('package', PACKAGES)
def test_every_type_reads_back(package):
    rng = np.random.default_rng(0)
    for kind in kinds(package) * 10:
        message, plain = draw(rng, kind)
        assert same(decode(kind, serialize_message(message)), plain), kind


def test_big_endian():
    point = decode('geometry_msgs/msg/Point', bytes(4) + struct.pack('>3d', 1, 2, 3))
    assert (point.x, point.y, point.z) == (1, 2, 3)


def test_a_message_that_is_cut_off_is_refused():
    kind = 'sensor_msgs/msg/JointState'
    data = serialize_message(message_class(kind)(name=['a'], position=[1.0], effort=[2.0]))
    for end in range(2, data.index(struct.pack('<d', 2)) + 8):
        with pytest.raises(InputError):
            decode(kind, data[:end])
