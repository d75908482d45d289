"""`sse inject`'s copies, as readers that share no code with ours see them."""

import shlex
import sqlite3
import struct
from collections import Counter
from contextlib import closing

import numpy as np
import pytest
import yaml

pytest.importorskip('rosbags')
pytest.importorskip('mcap')

from driving import KIT, POINT, at, point, rig, steady, write_bag
from mcap.reader import NonSeekingReader, make_reader
from mcap.writer import Writer
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from sse_ros.bags.bag import Bag
from sse_ros.bags.writer import BagWriter
from sse_ros.messages.stamps import SECOND, set_stamp

STORE = get_typestore(Stores.ROS2_JAZZY)
FEEDBACK = 'nav2_msgs/action/Spin_FeedbackMessage'
EVENT = 'std_srvs/srv/Trigger_Event'
LATCHED = rosbag2.metadata.parse_qos(
    '- {history: 1, depth: 1, reliability: 1, durability: 1, deadline: {sec: 0, nsec: 0}, '
    'lifespan: {sec: 0, nsec: 0}, liveliness: 1, liveliness_lease_duration: {sec: 0, nsec: 0}, '
    'avoid_ros_namespace_conventions: false}'
)


def cdr(message):
    return bytes(STORE.serialize_cdr(message, message.__msgtype__))


def read(path):
    """(topic, received, bytes) by rosbags."""
    with AnyReader([path], default_typestore=STORE) as reader:
        return [(c.topic, time, bytes(data)) for c, time, data in reader.messages()]


def written(path):
    """(topic, message record) by the mcap package, in the order of writing."""
    with next(path.glob('*.mcap')).open('rb') as file:
        found = NonSeekingReader(file, validate_crcs=True).iter_messages(log_time_order=False)
        return [(channel.topic, message) for _, channel, message in found]


def about(path):
    return yaml.safe_load((path / 'metadata.yaml').read_text())['rosbag2_bagfile_information']


@pytest.fixture
def inject(sse, tmp_path):
    def run(*arguments, bag='bag', out='copy', sensors='a', config=None):
        text = yaml.safe_dump({'/**': {'ros__parameters': config or rig()}})
        (tmp_path / 'rig.yaml').write_text(text)
        places = tmp_path / bag, '--config', tmp_path / 'rig.yaml', '--out', tmp_path / out
        return sse('inject', *places, '--sensors', sensors, *arguments)

    return run


def sensor_a(kind, *fields, topic='/a'):
    own = {'topic': topic, 'type': kind, 'fields': list(fields), 'C': [1, 0] * len(fields)}
    return rig(**{f'sensors.a.{key}': value for key, value in own.items()})


def test_the_next_step_that_it_prints_can_be_run(inject, sse, tmp_path):
    write_bag(tmp_path / 'bag', steady(3))
    printed = inject('--bias', 5, '--start', 1.5, out='my copy')[1]
    command = shlex.split(printed.splitlines()[-1].partition(': ')[2])
    status, printed, _ = sse(*command[1:])
    assert command[:2] == ['sse', 'replay'] and status == 0 and 'a disagreed' in printed


def test_an_mcap_keeps_all_but_the_attack(inject, tmp_path):
    (tmp_path / 'bag').mkdir()
    with (tmp_path / 'bag' / 'bag.mcap').open('wb') as file:
        writer, keys = Writer(file), []
        writer.start('ros2')
        for topic, kind, text, encoding in [
            ('/a', POINT, STORE.generate_msgdef(POINT, ros_version=2)[0], 'cdr'),
            ('/spin/_action/feedback', FEEDBACK, 'float32 turned', 'cdr'),
            ('/reset/_service_event', EVENT, '', 'cdr'),
            ('/notes', 'Note', '{}', 'json'),
            ('/quiet', 'acme/msg/Quiet', 'bool on', 'cdr'),
        ]:
            details = {'offered_qos_profiles': '', 'topic_type_hash': f'RIHS01_{len(keys)}'}
            schema = writer.register_schema(kind, 'ros2msg', text.encode())
            keys.append(writer.register_channel(topic, encoding, schema, details))
        for i in range(40):
            data = cdr(point(at(i / 10), i)) if i % 4 == 0 else bytes([0, 1, 0, 0, i])
            writer.add_message(keys[i % 4], at(i / 10), data, at(i / 10) - 777, sequence=i + 5)
        writer.add_attachment(1, 2, 'camera.yaml', 'text/yaml', b'f: 500')
        writer.add_metadata('robot', {'serial': '17'})
        writer.finish()
    status, _, errors = inject('--bias', 100, '--start', 2, bag='bag/bag.mcap')
    assert (status, errors) == (0, '')
    before, after = written(tmp_path / 'bag'), written(tmp_path / 'copy')
    for topic, message in before:
        if topic == '/a' and message.log_time >= at(2):
            message.data = cdr(point(message.log_time, message.sequence - 5 + 100))
    assert len(after) == 40 and after == before

    def rest(path):
        with path.open('rb') as file:
            reader = make_reader(file)
            summary = reader.get_summary()
            extras = [*reader.iter_attachments(), *reader.iter_metadata()]
            return summary.schemas, summary.channels, extras

    assert rest(tmp_path / 'copy' / 'copy_0.mcap') == rest(tmp_path / 'bag' / 'bag.mcap')
    listed = about(tmp_path / 'copy')['topics_with_message_count']
    assert [t['message_count'] for t in listed] == [10, 10, 10, 10, 0]
    assert listed[2]['topic_metadata']['type_description_hash'] == 'RIHS01_2'


@pytest.mark.parametrize('mode', ['NONE', 'FILE', 'MESSAGE'])
@pytest.mark.parametrize('storage', ['SQLITE3', 'MCAP'])
def test_the_format_hashes_and_qos_are_kept(inject, tmp_path, storage, mode):
    plugin = rosbag2.StoragePlugin[storage]
    writer = rosbag2.Writer(tmp_path / 'bag', version=9, storage_plugin=plugin)
    writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    writer.set_custom_data('site', 'yard')
    with writer:
        a = writer.add_connection('/a', POINT, typestore=STORE)
        fixed = writer.add_connection('/map', POINT, typestore=STORE, offered_qos_profiles=LATCHED)
        writer.write(fixed, at(0), cdr(point(at(0), 7)))
        for i in range(5):
            writer.write(a, at(i), cdr(point(at(i), i)))
    assert inject('--scale', 3)[::2] == (0, '')
    expected = [('/a', at(i), cdr(point(at(i), 3 * i))) for i in range(5)]
    assert sorted(read(tmp_path / 'copy')) == [*expected, ('/map', at(0), cdr(point(at(0), 7)))]
    with rosbag2.Reader(tmp_path / 'bag') as old, rosbag2.Reader(tmp_path / 'copy') as new:
        assert [c[:-1] for c in new.connections] == [c[:-1] for c in old.connections]
        assert all(c.digest for c in new.connections)
    metadata = about(tmp_path / 'copy')
    assert metadata['storage_identifier'] == storage.lower()
    assert metadata['custom_data'] == {'site': 'yard'}


def humble_database(path, events, qos=''):
    path.mkdir()
    with closing(sqlite3.connect(path / 'bag_0.db3')) as database:
        database.executescript("""
            CREATE TABLE schema(schema_version INTEGER PRIMARY KEY, ros_distro TEXT NOT NULL);
            INSERT INTO schema VALUES (3, 'humble');
            CREATE TABLE metadata(id INTEGER PRIMARY KEY, metadata_version INTEGER, metadata TEXT);
            CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT,
                                serialization_format TEXT, offered_qos_profiles TEXT);
            CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER,
                                  data BLOB);""")
        topics = list(dict.fromkeys(event[:2] for event in events))
        database.executemany("INSERT INTO topics VALUES (NULL, ?, ?, 'cdr', '')", topics)
        rows = [(topics.index(event[:2]) + 1, *event[2:]) for event in events]
        database.executemany('INSERT INTO messages VALUES (NULL, ?, ?, ?)', rows)
        database.commit()
    listed = [
        {'topic_metadata': {'name': name, 'offered_qos_profiles': qos}, 'message_count': 1}
        for name, _ in topics
    ]
    metadata = {'relative_file_paths': ['bag_0.db3'], 'topics_with_message_count': listed}
    (path / 'metadata.yaml').write_text(yaml.safe_dump({'rosbag2_bagfile_information': metadata}))


def test_a_copy_of_humbles_database_is_one_that_humble_plays(inject, tmp_path):
    events = [('/a', POINT, at(i), cdr(point(at(i), i))) for i in range(3)]
    events += [('/spin/_action/feedback', FEEDBACK, at(1.5), b'\0\1\0\0abcd')]
    humble_database(tmp_path / 'bag', events, rosbag2.metadata.dump_qos_v8(LATCHED))
    assert inject('--bias', 1, '--start', 1.5)[::2] == (0, '')
    with closing(sqlite3.connect(tmp_path / 'copy' / 'copy_0.db3')) as database:
        query = (
            'SELECT name, type, timestamp, data FROM messages m JOIN topics t ON t.id = topic_id'
        )
        events[2] = '/a', POINT, at(2), cdr(point(at(2), 3))
        assert database.execute(query + ' ORDER BY m.id').fetchall() == events
        assert database.execute('SELECT * FROM schema').fetchall() == [(3, 'humble')]
        assert database.execute('PRAGMA integrity_check').fetchall() == [('ok',)]
    assert about(tmp_path / 'copy')['version'] == 5
    with rosbag2.Reader(tmp_path / 'copy') as reader:
        assert [c.ext.offered_qos_profiles for c in reader.connections] == [LATCHED] * 2
        assert len(list(reader.messages())) == 4


def test_a_database_becomes_a_bare_mcap_only_when_asked(inject, tmp_path):
    humble_database(tmp_path / 'bag', [('/a', POINT, at(i), cdr(point(1, i))) for i in range(3)])
    assert inject('--bias', 1, out='copy.mcap')[0] == 0
    with AnyReader([tmp_path / 'copy.mcap']) as reader:  # by the definitions within it
        found = [reader.deserialize(data, POINT).point.x for *_, data in reader.messages()]
    assert found == [1, 2, 3]


def test_a_ros_1_bag_keeps_its_publishers(inject, tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    with rosbag1.Writer(tmp_path / 'bag') as writer:
        for i, node in enumerate(['/one', '/two']):
            kind = 'std_msgs/msg/Float64'
            key = writer.add_connection('/a', kind, typestore=store, callerid=node, latching=i)
            writer.write(key, at(i), struct.pack('<d', i))
    assert inject('--bias', 5, out='copy.bag', config=sensor_a(kind, 'data'))[0] == 0
    with rosbag1.Reader(tmp_path / 'copy.bag') as reader:
        found = [(*c.ext, *struct.unpack('<d', data)) for c, _, data in reader.messages()]
    assert found == [('/one', 0, 5), ('/two', 1, 6)]


def test_a_ros_1_copy_opens_by_the_name_given_and_in_other_tools(inject, tmp_path):
    store, kind = get_typestore(Stores.ROS1_NOETIC), 'std_msgs/msg/Float64'
    with rosbag1.Writer(tmp_path / 'bag') as writer:
        writer.write(writer.add_connection('/a', kind, typestore=store), at(0), bytes(8))
    config = sensor_a(kind, 'data')
    for bias in (5, 7):
        assert inject('--bias', bias, '--force', out='copy', config=config)[::2] == (0, '')
        with Bag(tmp_path / 'copy') as bag, AnyReader([tmp_path / 'copy.bag']) as reader:
            assert [bag.decode(record).data for record in bag.records()] == [bias]
            assert [reader.deserialize(raw, kind).data for *_, raw in reader.messages()] == [bias]
    (tmp_path / 'mine.bag').write_text('kept')
    status, _, errors = inject('--bias', 5, '--force', out='mine', config=config)
    assert status == 0 and 'ends in .bag' in errors and (tmp_path / 'mine').is_file()
    assert (tmp_path / 'mine.bag').read_text() == 'kept'


def test_every_public_bag_is_copied_whole(data, tmp_path):
    for folder in sorted(path for path in (data / 'bags').iterdir() if path.is_dir()):
        with Bag(folder) as bag, BagWriter(tmp_path / folder.name, like=bag) as writer:
            entries = list(bag.entries())
            for entry in entries:
                writer.copy(entry)
        with rosbag2.Reader(tmp_path / folder.name) as reader:
            found = Counter((c.topic, time, bytes(raw)) for c, time, raw in reader.messages())
        assert found == Counter((e.record.topic, *e.record[2:]) for e in entries), folder.name
        suffix = '.mcap' if 'mcap' in folder.name else '.db3'
        assert (tmp_path / folder.name / f'{folder.name}_0{suffix}').is_file()
        if 'service' in folder.name:
            assert [(t, m.publish_time, m.data) for t, m in written(tmp_path / folder.name)] == [
                (t, m.publish_time, m.data) for t, m in written(folder)
            ]


def lying_times(path):
    """Of sensor a, whose honest value is its true time."""
    values = [STORE.deserialize_cdr(m.data, POINT).point.x for t, m in written(path) if t == '/a']
    return [round(x - 100, 6) for x in values if x >= 100]


def stepped(time):
    return at(time - 5 * (time >= 6))


@pytest.mark.parametrize(
    ('received', 'start'),
    [(stepped, 2), (stepped, 7), (lambda time: at(time) if time > 2.7 else 0, 2)],
    ids=['before a step back', 'after one', 'among zeros'],
)
def test_start_and_end_count_as_in_a_replay(inject, tmp_path, received, start):
    times = np.arange(100) / 10
    events = [(received(t), f'/{n}', point(received(t) or at(t), t)) for t in times for n in 'ab']
    write_bag(tmp_path / 'bag', events)
    assert inject('--bias', 100, '--start', start - 0.05, '--end', start + 0.95)[0] == 0
    late = 0.1 * (start > 6)  # the time between two legs is unknown, and does not count
    assert lying_times(tmp_path / 'copy') == pytest.approx(start + late + times[:10])


def test_on_a_simulators_clock(inject, tmp_path):
    events = []
    for time in np.arange(1, 100) / 10:
        tick = KIT.new('rosgraph_msgs/msg/Clock')
        tick.clock.sec, tick.clock.nanosec = divmod(stamp := round(time * SECOND), SECOND)
        events += [(at(2 * time), '/clock', tick), (at(2 * time), '/a', point(stamp, time))]
    write_bag(tmp_path / 'bag', events)
    assert inject('--bias', 100, '--start', 2.95, '--end', 3.25)[0] == 0
    assert lying_times(tmp_path / 'copy') == [3.1, 3.2, 3.3]


def test_what_is_missing_or_garbled_stays_so_and_padding_is_kept(inject, tmp_path):
    kind, sent = 'sensor_msgs/msg/Range', []
    for value in (1.0, 0.0, 9.5):
        message = KIT.new(kind)
        message.min_range, message.max_range, message.range = 0.2, 10.0, value
        sent.append(cdr(message) + b'pad')
    with BagWriter(tmp_path / 'bag') as writer:
        for i, data in enumerate([*sent, sent[0][:9]]):
            writer.write_raw('/a', kind, at(i), data)
    status, printed, errors = inject('--bias', 1, config=sensor_a(kind, 'range'))
    assert status == 0 and 'a: jump on 2 messages' in printed
    assert '1 messages on /a cannot be decoded' in errors
    assert '1 messages on /a now count as missing samples: the range is outside' in errors
    one, missing, _, cut = (data for *_, data in read(tmp_path / 'copy'))
    assert one == sent[0].replace(struct.pack('<f', 1), struct.pack('<f', 2))
    assert (missing, cut) == (sent[1], sent[0][:9])


@pytest.mark.parametrize('kind', ['Float32', 'Float32MultiArray', 'Int16', 'UInt8MultiArray'])
def test_a_value_too_large_for_its_field_is_refused(inject, tmp_path, kind):
    message = KIT.new(f'std_msgs/msg/{kind}')
    if array := 'Array' in kind:
        message.data = np.zeros(2, message.data.dtype)
    write_bag(tmp_path / 'bag', [(at(i), '/a', message) for i in range(2)])
    config = sensor_a(f'std_msgs/{kind}', 'data[1]' if array else 'data')
    status, _, errors = inject('--bias', 1e40 if 'Float' in kind else 40_000, config=config)
    assert status == 2 and 'does not fit' in errors and not (tmp_path / 'copy').exists()


@pytest.mark.parametrize('attack', [['--dropout'], ['--bias', 1]])
def test_another_publishers_messages_are_left_alone(inject, tmp_path, attack):
    events, kind = [], 'sensor_msgs/msg/JointState'
    for i in range(6):
        message = KIT.new(kind)
        set_stamp(message, at(i))
        message.name, message.velocity = ['left' if i % 2 else 'right'], KIT.floats([1.0])
        events.append((at(i), '/joints', message))
    write_bag(tmp_path / 'bag', events)
    config = sensor_a(kind, 'velocity[left]', topic='/joints')
    config |= {'sensors.b.topic': '/joints', 'sensors.b.type': kind}
    assert inject(*attack, config=config | {'sensors.b.fields': 'velocity[right]'})[0] == 0
    after = [STORE.deserialize_cdr(data, kind) for *_, data in read(tmp_path / 'copy')]
    expected = {('right', 1): 3} | ({('left', 2): 3} if '--bias' in attack else {})
    assert Counter((*m.name, *m.velocity) for m in after) == expected


@pytest.mark.parametrize(
    ('attack', 'words'),
    [
        (['--dropout'], 'so name b too'),
        (['--jump', 1, '--jammed-ends', 0.2], 'so name b too'),
        (['--jump', 1, '--jammed-ends', 0.6], 'less than half'),
        (['--bend', 1], 'expected an x and a y'),
    ],
)
def test_an_attack_that_cannot_be_made_is_refused(inject, tmp_path, attack, words):
    write_bag(tmp_path / 'bag', steady(1))
    status, _, errors = inject(*attack, config=rig(sensors__b__topic='/a'))
    assert status == 2 and words in errors and not (tmp_path / 'copy').exists()


@pytest.mark.parametrize(('start', 'frozen'), [(0, [0, 1]), (3.5, [2, 3])])
def test_a_freeze_holds_the_fields_of_every_publisher(inject, tmp_path, start, frozen):
    events, kind = [], 'sensor_msgs/msg/JointState'
    for i in range(8):
        message = KIT.new(kind)
        message.name, message.velocity = ['lr'[i % 2]], KIT.floats([float(i)])
        events.append((at(i), '/a', message))
    write_bag(tmp_path / 'bag', events)
    config = sensor_a(kind, 'velocity[l]', 'velocity[r]')
    assert inject('--freeze', '--start', start, config=config)[::2] == (0, '')
    after = [STORE.deserialize_cdr(data, kind).velocity[0] for *_, data in read(tmp_path / 'copy')]
    assert after[4:] == 2 * frozen
