"""Types that a bag does not define, as Humble's never do."""

import json
import os
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import yaml

pytest.importorskip('rosbags')

from driving import KIT, at, rig
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from test_bags import write_sqlite

from sse_ros.bags.bag import Bag, Record
from sse_ros.errors import InputError
from sse_ros.messages.stamps import set_stamp

CART, WHEEL = 'cart_msgs/msg/Cart', 'wheel_msgs/msg/Wheel'
TEXTS = {
    CART: """# Vitesse mesurée, in m/s
uint8 PARKED = 0  # a constant
string MAKER="a = b # c"
std_msgs/Header header
byte mode 3
string<=8 label "x=1"
int16[<=4] gears
Axle axle
""",
    'cart_msgs/msg/Axle': 'bool driven true\nwheel_msgs/Wheel[2] wheels\n',
    WHEEL: 'char side\nfloat64 speed\n',
}
IDL = """// generated from rosidl_adapter/resource/msg.idl.em
module wheel_msgs {
  module msg {
    @verbatim (language="comment", text="One wheel")
    struct Wheel {
      uint8 side;
      @default (value=0.0)
      double speed;
    };
  };
};
"""
PATH = 'axle.wheels[1].speed'
STORE = get_typestore(Stores.ROS2_HUMBLE)
for name, text in TEXTS.items():
    STORE.register(get_types_from_msg(text, name))


def cart(time, speed):
    wheels = [STORE.types[WHEEL](side, speed * side) for side in (0, 1)]
    axle, header = STORE.types['cart_msgs/msg/Axle'](True, wheels), KIT.new('std_msgs/msg/Header')
    message = STORE.types[CART](header, -94, 'abc', np.array([1], np.int16), axle)
    set_stamp(message, at(time))
    return bytes(STORE.serialize_cdr(message, CART))


@pytest.fixture
def bag(tmp_path, monkeypatch):
    monkeypatch.delenv('AMENT_PREFIX_PATH', raising=False)
    times = np.arange(0, 3, 0.05)
    records = [Record(f'/{n}', CART, at(t), cart(t, 2 * t + 1)) for t in times for n in 'abc']
    return write_sqlite(tmp_path / 'bag.db3', records)


def lay_out(top, texts=TEXTS, encode=str.encode):
    for name, text in texts.items():
        (path := top / f'{name}.msg').parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(encode(text))
    return top


def first(bag, *paths):
    with Bag(bag, paths) as opened:
        message = opened.decode(next(opened.records()))
        return message.mode, message.axle.wheels[1].speed, *opened.warnings


@pytest.mark.parametrize(
    'encode',
    [
        str.encode,
        lambda text: text.replace('\n', '\r\n').encode('utf-8-sig'),
        lambda text: text.encode('utf-16'),
        lambda text: text.replace(' ', '\t ').rstrip().encode('latin-1'),
    ],
)
def test_from_a_folder_however_its_files_were_saved(bag, tmp_path, encode):
    assert first(bag, lay_out(tmp_path / 'src', encode=encode)) == (162, 1)


def test_from_loose_files_and_idl(bag, tmp_path):
    for name in ('Cart', 'Axle'):
        (tmp_path / f'{name}.msg').write_bytes(TEXTS[f'cart_msgs/msg/{name}'].encode())
    (tmp_path / 'Wheel.idl').write_text(IDL)
    assert first(bag, *tmp_path.glob('*.msg'), tmp_path / 'Wheel.idl') == (162, 1)


def test_an_overlay_comes_before_its_underlay_and_the_option_before_both(
    bag, tmp_path, monkeypatch
):
    old = {WHEEL: 'char side\nfloat64 rate'}
    lay_out(tmp_path / 'under' / 'share', TEXTS | old)
    lay_out(tmp_path / 'over' / 'share', {WHEEL: TEXTS[WHEEL]})
    prefixes = [str(tmp_path / name) for name in ('absent', 'over', 'under')]
    monkeypatch.setenv('AMENT_PREFIX_PATH', os.pathsep.join(prefixes))
    assert first(bag) == (162, 1)
    assert 'rate' in Bag(bag, [lay_out(tmp_path / 'src', old)]).describe(WHEEL)


@pytest.mark.parametrize(
    ('texts', 'words'),
    [
        ({CART: TEXTS[CART]}, 'does not define cart_msgs/msg/Axle; source the workspace'),
        (TEXTS | {WHEEL: 'speed: float'}, r'Wheel.msg cannot be parsed'),
        (TEXTS | {WHEEL: 'cart_msgs/Axle axle'}, 'holds itself'),
        (TEXTS | {WHEEL: 'char side\nfloat64 speed\nfloat64 newer'}, 'cut short'),
        ({}, 'src does not exist'),
    ],
)
def test_a_definition_that_will_not_do_is_refused(bag, tmp_path, texts, words):
    with pytest.raises(InputError, match=words):
        first(bag, lay_out(tmp_path / 'src', texts))


def test_a_definition_of_an_older_version_is_doubted(tmp_path):
    bag = write_sqlite(tmp_path / 'bag.db3', [Record('/a', WHEEL, 1, b'\0\1\0\0' + bytes(24))])
    with Bag(bag, [lay_out(tmp_path / 'src')]) as opened:
        opened.describe(WHEEL)
        assert 'leaves 8 bytes of a message unread' in opened.warnings[0]


def test_the_commands_take_the_option(sse, bag, tmp_path):
    values = rig('abc', max_attacked=1)
    for name in 'abc':
        values |= {f'sensors.{name}.type': CART, f'sensors.{name}.fields': PATH}
    (tmp_path / 'rig.yaml').write_text(yaml.safe_dump({'/**': {'ros__parameters': values}}))
    config, msg = ('--config', tmp_path / 'rig.yaml'), ('--msg', lay_out(tmp_path / 'src'))
    status, _, errors = sse('replay', bag, *config, '--out', tmp_path / 'out')
    assert status == 2 and 'give its file with --msg' in errors
    assert 'axle.wheels[i].speed' in json.loads(sse('topics', bag, '--json', *msg)[1])[0]['fields']
    attack = '--sensors', 'b', '--bias', 5, '--out', tmp_path / 'copy'
    assert sse('inject', bag, *config, *msg, *attack)[0] == 0
    with closing(sqlite3.connect(tmp_path / 'copy' / 'copy_0.db3')) as database:
        assert database.execute('SELECT data FROM messages').fetchall()[1] == (cart(0, 6),)
    assert sse('replay', tmp_path / 'copy', *config, *msg, '--out', tmp_path / 'out')[0] == 0
    (incident,) = json.loads((tmp_path / 'out' / 'incidents.json').read_text())['incidents']
    assert (incident['kind'], incident['sensors']) == ('attacked', ['b'])


@pytest.mark.parametrize('kind', ['sensor_msgs/msg/NavSatFix', 'nav_msgs/msg/Odometry'])
@pytest.mark.parametrize('parts_kept', [0, 1, 2])
def test_a_ros_1_definition_that_lacks_standard_parts_is_filled_in(tmp_path, kind, parts_kept):
    """As the apps of phones write them. With no part kept, not even the type itself is there."""
    store, message = get_typestore(Stores.ROS1_NOETIC), KIT.new(kind)
    message.header = store.types['std_msgs/msg/Header'](7, message.header.stamp, 'phone')
    is_fix = hasattr(message, 'latitude')
    (message.position_covariance if is_fix else message.twist.covariance)[-1] = 2.5
    text, digest = store.generate_msgdef(kind)
    rule = '=' * 80 + '\n'
    text = rule.join(text.split(rule)[:parts_kept])
    with rosbag1.Writer(tmp_path / 'phone.bag') as writer:
        connection = writer.add_connection('/a', kind, msgdef=text, md5sum=digest)
        writer.write(connection, at(0), store.serialize_ros1(message, kind))
    with Bag(tmp_path / 'phone.bag') as bag:
        (found,) = map(bag.decode, bag.records())
    assert (found.header.seq, found.header.frame_id) == (7, 'phone')
    assert (found.position_covariance if is_fix else found.twist.covariance)[-1] == 2.5
