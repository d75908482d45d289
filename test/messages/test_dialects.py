"""Messages as other middlewares and careless drivers send them, read alike by node and replay."""

import struct

import pytest

from sse_ros.errors import InputError

JOINTS = 'sensor_msgs/msg/JointState'


@pytest.fixture(params=['node', 'replay'])
def decode(request):
    if request.param == 'node':
        pytest.importorskip('rclpy')
        from sse_ros.ros.interfaces import decode

        return decode
    pytest.importorskip('rosbags')
    from sse_ros.bags.definitions import Definitions

    return Definitions({}).decode


def joint_state(kind, frame=b'base\0', name=b'wheel\0', sized=False):
    """Packed by the rules of DDS-XTypes 7.4.3. `kind` is the second byte of the encapsulation."""
    order, widest, body = '><'[kind & 1], 4 if kind > 1 else 8, bytearray()

    def put(code, value):
        body.extend(bytes(-len(body) % min(struct.calcsize(code), widest)))
        body.extend(struct.pack(order + code, value))

    put('i', 17), put('I', 5), put('I', len(frame)), body.extend(frame)
    if sized:
        put('I', 8 + len(name))
    put('I', 1), put('I', len(name)), body.extend(name)
    put('I', 0), put('I', 1), put('d', 2.5), put('I', 0)
    return bytes([0, kind, 0, 0, *body])


MESSAGES = {
    'little-endian': joint_state(1),
    'big-endian': joint_state(0),
    'padded': joint_state(1) + bytes(3),
    'padded, and it says so': b'\0\1\0\2' + joint_state(1)[4:] + bytes(2),
    'with a long tail': joint_state(1) + b'\xaa' * 61,
    'a string of length 0': joint_state(1, frame=b''),
    'a string with no end': joint_state(1, frame=b'base'),
    'Latin-1': joint_state(1, frame=b'ger\xe4t\0'),
    **{
        f'XCDR2 {kind} {sized} {len(frame)}': joint_state(kind, frame, sized=sized)
        for kind in (6, 7, 0x11)
        for sized in (False, True)
        for frame in (b'\0', b'base\0')
    },
}


@pytest.mark.parametrize('data', MESSAGES.values(), ids=MESSAGES)
def test_every_form_gives_the_same_numbers(decode, data):
    message = decode(JOINTS, data)
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (17, 5)
    assert (message.name, list(message.position), list(message.velocity)) == (['wheel'], [], [2.5])


@pytest.mark.parametrize(
    'name', [name for name in MESSAGES if 'length 0' not in name and 'no end' not in name]
)
def test_a_lie_keeps_the_form_of_its_message(name):
    pytest.importorskip('rosbags')
    from sse_ros.bags.definitions import Definitions
    from sse_ros.messages.editing import editable, rewritten

    data, decoder = MESSAGES[name], Definitions({}).decoder
    message, code = editable(decoder, JOINTS, data), '><'[data[1] & 1] + 'd'
    message.velocity[0] = -7
    expected = data.replace(struct.pack(code, 2.5), struct.pack(code, -7))
    assert rewritten(decoder, JOINTS, data, message) == expected != data


def test_bytes_and_characters_are_unsigned(decode):
    for kind, value in [('Byte', 162), ('Char', 162), ('UInt8', 162), ('Int8', -94)]:
        assert decode(f'std_msgs/msg/{kind}', b'\0\1\0\0\xa2').data == value
    array = decode('std_msgs/msg/ByteMultiArray', b'\0\1\0\0' + struct.pack('<3IB', 0, 0, 1, 162))
    assert list(array.data) == [162]


@pytest.mark.parametrize(
    'data',
    [
        b'',
        joint_state(1)[:-1],
        b'\0\3' + joint_state(1)[2:],
        b'\0\x09' + joint_state(7)[2:],
        joint_state(1).replace(b'\1\0\0\0\6', b'\xff\xff\xff\xff\6'),
    ],
    ids=['empty', 'cut short', 'a parameter list', 'delimited', 'four billion names'],
)
def test_what_cannot_be_read_is_refused(decode, data):
    with pytest.raises(InputError, match='not a valid'):
        decode(JOINTS, data)


def test_names_that_begin_alike_are_not_confused(decode):
    names = [b'wheel_left\0', b'wheel_rear\0', b'wheel_left_2\0', *(b'%d\0' % i for i in range(99))]
    for name in [*names[:3], *names, *names]:
        data = joint_state(1, name=name)
        for form in (data, memoryview(data), bytearray(data)):
            message = decode(JOINTS, form)
            assert (message.name, list(message.velocity)) == ([name[:-1].decode()], [2.5])
        with pytest.raises(InputError):
            decode(JOINTS, data[: data.index(name, 24) + len(name) - 1])
