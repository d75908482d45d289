import json
import shutil
import sqlite3
import struct
import tempfile
import tracemalloc
from collections import Counter
from contextlib import closing

import numpy as np
import pytest
import yaml

pytest.importorskip('rosbags')
pytest.importorskip('mcap')

import zstandard
from mcap.reader import make_reader
from mcap.writer import CompressionType
from mcap_files import CDR, write_mcap
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from sse_ros.bags.bag import Bag, Record
from sse_ros.bags.definitions import describe_standard, standard_store
from sse_ros.bags.writer import BagWriter
from sse_ros.errors import InputError
from sse_ros.messages.schema import Member

FLOAT = 'std_msgs/msg/Float64'
RULE = '=' * 80


def numbers(times, topic='/x', prefix=CDR):
    return [Record(topic, FLOAT, t, prefix + struct.pack('<d', t / 7)) for t in times]


def fill_database(database, records):
    """The tables as Foxy made them."""
    database.executescript("""
        CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT,
                            serialization_format TEXT, offered_qos_profiles TEXT);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER,
                              data BLOB);
        CREATE INDEX timestamp_idx ON messages (timestamp ASC);""")
    keys = {pair: i for i, pair in enumerate(dict.fromkeys(r[:2] for r in records), 1)}
    topics = [(i, *pair) for pair, i in keys.items()]
    database.executemany("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '')", topics)
    rows = [(keys[r[:2]], r.received, r.data) for r in records]
    database.executemany('INSERT INTO messages VALUES (NULL, ?, ?, ?)', rows)
    database.commit()


def write_sqlite(path, records):
    with closing(sqlite3.connect(path)) as database:
        fill_database(database, records)
    return path


def write_ros1(path, records, compression=None):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 4096
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    with writer:
        connections = {
            topic: writer.add_connection(topic, FLOAT, msgdef='float64 data', md5sum='0' * 32)
            for topic in dict.fromkeys(r.topic for r in records)
        }
        for record in records:
            writer.write(connections[record.topic], record.received, record.data)
    return path


def compress(path):
    path.write_bytes(zstandard.compress(path.read_bytes()))
    return path


FORMATS = {
    'mcap': lambda p, r: write_mcap(p, r, compression=CompressionType.NONE),
    'mcap zstd': write_mcap,
    'mcap lz4': lambda p, r: write_mcap(p, r, compression=CompressionType.LZ4),
    'mcap unchunked': lambda p, r: write_mcap(p, r, use_chunking=False),
    'sqlite': write_sqlite,
    'ros1': write_ros1,
    'ros1 bz2': lambda p, r: write_ros1(p, r, 'BZ2'),
    'ros1 lz4': lambda p, r: write_ros1(p, r, 'LZ4'),
}
every_format = pytest.mark.parametrize('write', FORMATS.values(), ids=FORMATS)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_public_bags_give_their_counts(data):
    for name, counts in json.loads((data / 'bags' / 'counts.json').read_text()).items():
        with Bag(data / 'bags' / name) as bag:
            records = list(bag.records())
            times = [record.received for record in records]
            assert Counter(record.topic for record in records) == counts, name
            assert times == sorted(times)
            assert not times or bag.start <= times[0] <= times[-1] <= bag.end
            assert len(bag.warnings) == ('no_metadata' in name or 'dashing' in name), name
            for record in {record.topic: record for record in records}.values():
                if 'dashing' not in name:  # its types are neither standard nor defined
                    assert bag.decode(record).__msgtype__ == bag.topics[record.topic]


@pytest.mark.parametrize('name', ['car/car_clean', 'bags/husky_ros1.bag'])
def test_agrees_with_rosbags(data, name):
    with AnyReader([data / name]) as reader:
        expected = [(c.topic, c.msgtype, time, bytes(raw)) for c, time, raw in reader.messages()]
    assert sorted(Bag(data / name).records()) == sorted(expected)


@pytest.mark.parametrize('name', ['assembled_zstd_file', 'assembled_zstd_message'])
def test_compression_needs_no_metadata(data, tmp_path, monkeypatch, name):
    for path in (data / 'bags' / name).glob('*.db3*'):
        shutil.copyfile(path, tmp_path / path.name)
    (tmp_path / 'temp').mkdir()
    monkeypatch.setattr(tempfile, 'tempdir', str(tmp_path / 'temp'))
    with Bag(tmp_path) as bare, Bag(data / 'bags' / name / 'metadata.yaml') as whole:
        assert list(bare.records()) == list(whole.records())
    assert not contents(tmp_path / 'temp')


@every_format
def test_records_come_sorted_and_filtered_and_the_input_is_untouched(tmp_path, write):
    times = (np.arange(5000) * 10 + np.random.default_rng(0).integers(0, 900, 5000)).tolist()
    records = numbers(times[:4500]) + numbers(times[4500:], '/y')
    path = write(tmp_path / 'file', records).rename(tmp_path / 'a b?#%41é[*]')
    before, bag = contents(tmp_path), Bag(path)
    assert list(bag.records()) == sorted(records, key=lambda record: record.received)
    assert list(bag.records(['/y', '/absent'])) == sorted(records[4500:])
    assert not list(bag.records([]))
    assert [entry.record for entry in bag.entries()] == records
    assert (bag.start, bag.end, bag.files, bag.warnings) == (min(times), max(times), [path], [])
    assert contents(tmp_path) == before


def test_split_files_merge_by_time_and_then_by_number(tmp_path):
    for i in range(12):
        write_mcap(tmp_path / f'bag_{i}.mcap', numbers([5, 100 - i], f'/t{i}'))
    shutil.copyfile(tmp_path / 'bag_3.mcap', tmp_path / 'bag_3.mcap.zstd')
    compress(tmp_path / 'bag_3.mcap.zstd')
    topics = [f'/t{i}' for i in range(12)]
    assert [record.topic for record in Bag(tmp_path).records()] == topics + topics[::-1]


@pytest.mark.parametrize('write', [*FORMATS.values(), lambda p, r: compress(write_sqlite(p, r))])
def test_a_cut_file_gives_its_beginning(tmp_path, write):
    records = numbers(range(1000, 4000), prefix=CDR + bytes(range(150)))
    path = write(tmp_path / 'file', records)
    whole = path.read_bytes()
    for size, least in [(len(whole) * 6 // 10, 900), (len(whole) - 10, 2000)]:
        path.write_bytes(whole[:size])
        with Bag(path) as bag:
            found = list(bag.records())
            assert len(found) >= least and found == records[: len(found)]
            assert list(bag.records()) == found
            assert bag.warnings == ['file is cut off or damaged, so messages may be missing']


@every_format
def test_zeros_after_a_power_cut_are_not_taken_for_data(tmp_path, write):
    records = numbers(range(1000, 4000), prefix=CDR + bytes(range(150)))
    path = write(tmp_path / 'file', records)
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2 // 512 * 512].ljust(len(whole), b'\0'))
    bag = Bag(path)
    found = list(bag.records())
    assert len(found) > 1000 and found == records[: len(found)] and bag.warnings


def test_a_large_database_cut_early_gives_its_beginning(tmp_path):
    records = numbers(range(3000), prefix=bytes(range(256)) * 6)
    records[5:9] = numbers(range(5, 9), prefix=bytes(range(256)) * 50)
    path = write_sqlite(tmp_path / 'file', records)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 4])
    found = list(Bag(path).records())
    assert len(found) > 700 and found == records[: len(found)]


@every_format
def test_reading_goes_on_after_a_hole(tmp_path, write):
    records = numbers(range(1000, 4000), prefix=CDR + bytes(100))
    path = write(tmp_path / 'file', records)
    damaged = bytearray(path.read_bytes())
    middle = len(damaged) // 2 // 4096 * 4096
    damaged[middle : middle + 8192] = b'\xff' * 8192
    path.write_bytes(damaged)
    bag = Bag(path)
    found = list(bag.records())
    assert 1400 < len(found) < 3000 and len(bag.warnings) == 1
    assert len(set(found) - set(records)) <= 1  # with no checksum, the one torn by the hole
    assert found[-1] == records[-1] or write is FORMATS['mcap unchunked']


def test_a_flipped_bit_is_not_passed_on(tmp_path):
    records = numbers(range(1000))
    path = FORMATS['mcap'](tmp_path / 'file', records)
    path.write_bytes(path.read_bytes().replace(records[500].data, records[501].data))
    bag = Bag(path)
    assert set(bag.records()) < set(records) and bag.warnings


def test_messages_left_in_the_log_are_recovered(tmp_path):
    records, cut = numbers(range(100)), tmp_path / 'cut'
    cut.mkdir()
    with closing(sqlite3.connect(tmp_path / 'a.db3')) as database:
        database.execute('PRAGMA journal_mode = WAL')
        fill_database(database, records)
        for name in ('a.db3', 'a.db3-wal'):
            shutil.copyfile(tmp_path / name, cut / name)
    before = contents(cut)
    with Bag(cut) as bag:
        assert list(bag.records()) == records
        assert {path.name for path in bag.files} == set(before)
    assert contents(cut) == before


def test_the_metadata_is_checked_against_the_files(tmp_path):
    write_mcap(tmp_path / 'a_0.mcap', numbers(range(3)))
    (tmp_path / 'a_2.mcap').touch()
    metadata = {
        'relative_file_paths': ['old/a_0.mcap', 'old/a_1.mcap', 'old/a_2.mcap'],
        'topics_with_message_count': [{'topic_metadata': {'name': '/x'}, 'message_count': 9}],
    }
    (tmp_path / 'metadata.yaml').write_text(yaml.dump({'rosbag2_bagfile_information': metadata}))
    bag = Bag(tmp_path)
    assert list(bag.records()) == list(bag.records()) == numbers(range(3))
    assert bag.warnings == [
        'a_1.mcap is named in metadata.yaml but is missing',
        'a_2.mcap is empty',
        '/x has 3 of the 9 messages in metadata.yaml',
    ]
    for text in (b'', b'a: [', b'\xff\xfe\0', b'rosbag2_bagfile_information: 3'):
        (tmp_path / 'metadata.yaml').write_bytes(text)
        bag = Bag(tmp_path)
        assert list(bag.records()) == numbers(range(3)) and 'unreadable' in bag.warnings[0]


@pytest.mark.parametrize(
    ('content', 'cause'),
    [
        (b'', 'is empty'),
        (b'some text', 'is not an MCAP'),
        (b'\x89MCAP0\r\n', 'cut off'),
        (b'\x89MCAP0\r\n' + bytes(99), 'cut off'),
        (b'#ROSBAG V2.0\n', 'cut off'),
        (b'SQLite format 3\0' + b'x' * 5000, 'damaged'),
        (b'\x28\xb5\x2f\xfd', 'cut off'),
    ],
    ids=range(7),
)
def test_an_unreadable_file_is_refused(tmp_path, content, cause):
    (tmp_path / 'a.mcap').write_bytes(content)
    for path in (tmp_path, tmp_path / 'a.mcap'):
        with pytest.raises(InputError, match=cause):
            Bag(path)


def test_what_is_no_bag_is_refused(tmp_path):
    with pytest.raises(InputError, match='No such file'):
        Bag(tmp_path / 'absent')
    with pytest.raises(InputError, match='holds no'):
        Bag(tmp_path)
    with closing(sqlite3.connect(tmp_path / 'other.db3')) as database:
        database.execute('CREATE TABLE other(a)')
    with pytest.raises(InputError, match='is not a bag file'):
        Bag(tmp_path)


@pytest.mark.parametrize('name', ['mcap', 'mcap unchunked', 'sqlite', 'ros1'])
def test_images_that_are_not_asked_for_are_never_loaded(tmp_path, name):
    image = Record('/camera', FLOAT, 5, bytes(2**21))
    path = FORMATS[name](tmp_path / 'file', [*numbers([1]), image, *numbers([9]), image])
    tracemalloc.start()
    found = list(Bag(path).records(['/x']))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == numbers([1, 9]) and peak < 2**20


CUSTOM = {
    'acme/msg/Wheel': f'Inner inner\nint16[2] pair\nstring[<=3] tags\n{RULE}\n'
    'MSG: acme/Inner\nfloat64 speed',
    'acme/msg/Idl': f'{RULE}\nIDL: acme/msg/Idl\n#include "acme/msg/Part.idl"\n'
    'module acme { module msg { struct Idl { acme::msg::Part part; }; }; };\n'
    f'{RULE}\nIDL: acme/msg/Part\n'
    'module acme { module msg { struct Part { double speed; }; }; };\n',
    'acme/msg/Broken': '?? no definition',
    'acme/msg/Partial': 'acme/Absent absent',
    FLOAT: 'float64 renamed',
}
LATCHED = """\
- history: keep_last
  depth: 1
  reliability: reliable
  durability: transient_local
  deadline: {sec: 0, nsec: 0}
  lifespan: {sec: 0, nsec: 0}
  liveliness: automatic
  liveliness_lease_duration: {sec: 0, nsec: 0}
  avoid_ros_namespace_conventions: false
"""


@pytest.fixture
def custom(tmp_path):
    records = [
        Record(f'/t{i}', name, i, CDR + struct.pack('<d', 2.5) + bytes(0 if i else 8))
        for i, name in enumerate(CUSTOM)
    ]
    return Bag(write_mcap(tmp_path / 'custom.mcap', records, CUSTOM, LATCHED))


def test_embedded_definitions_win_and_fail_alone(custom):
    wheel, idl, broken, partial, number = custom.records()
    assert custom.describe('acme/msg/Part') == {'speed': Member('number')}
    assert custom.describe(wheel.type) == {
        'inner': Member('acme/msg/Inner'),
        'pair': Member('number', 2),
        'tags': Member('text', 0),
    }
    for record, cause in [
        (broken, 'cannot be parsed'),
        (partial, 'lacks'),
        (number._replace(data=CDR), 'not a valid'),
        (number._replace(type='acme/msg/Other'), 'does not define'),
    ]:
        with pytest.raises(InputError, match=cause):
            custom.decode(record)
    assert custom.decode(wheel).inner.speed == custom.decode(idl).part.speed == 2.5
    assert custom.decode(number).renamed == 2.5


def test_definitions_in_a_database_are_used(tmp_path):
    with rosbag2.Writer(tmp_path / 'bag', version=9) as writer:
        topic = writer.add_connection('/x', 'acme/msg/A', msgdef='float64 a', rihs01='RIHS01_0')
        writer.write(topic, 1, CDR + struct.pack('<d', 2.5))
    bag = Bag(tmp_path / 'bag')
    assert [bag.decode(record).a for record in bag.records()] == [2.5]


def test_an_old_bag_gets_the_types_of_its_time(tmp_path):
    name, store = 'sensor_msgs/msg/Range', get_typestore(Stores.ROS2_HUMBLE)
    stamp = store.types['builtin_interfaces/msg/Time'](1, 2)
    message = store.types[name](store.types['std_msgs/msg/Header'](stamp, ''), 0, 1, 0, 9, 2.5)
    record = Record('/sonar', name, 1, bytes(store.serialize_cdr(message, name)))
    bag = Bag(write_sqlite(tmp_path / 'a.db3', [record]))
    assert set(describe_standard(name)) - set(bag.describe(name)) == {'variance'}
    assert bag.decode(record).range == 2.5


def test_standard_types_are_described_without_a_bag():
    assert describe_standard('sensor_msgs/Imu')['orientation_covariance'] == Member('number', 9)
    assert describe_standard('std_msgs/msg/Empty') == {}
    with pytest.raises(InputError, match='did you mean sensor_msgs/msg/Imu'):
        describe_standard('sensor_msgs/msg/Imuu')


@pytest.mark.parametrize('name', ['bag', 'bare.mcap'])
def test_a_written_bag_is_read_by_others(tmp_path, name):
    with BagWriter(tmp_path / name) as writer:
        writer.write('/x', standard_store().types[FLOAT](1.0), 7)
        writer.write_raw('/y', FLOAT, 14, CDR + struct.pack('<d', 2))
    with AnyReader([tmp_path / name]) as reader:
        found = [(t, reader.deserialize(raw, c.msgtype).data) for c, t, raw in reader.messages()]
        assert (found, reader.message_count, reader.start_time) == ([(7, 1), (14, 2)], 2, 7)
    bag = Bag(tmp_path / name)
    assert list(bag.records()) == numbers([7]) + numbers([14], '/y') and not bag.warnings


def test_an_empty_bag_is_empty_and_an_interrupted_one_is_not_a_bag(tmp_path):
    with BagWriter(tmp_path / 'empty'):
        pass
    bag = Bag(tmp_path / 'empty')
    assert (list(bag.records()), bag.warnings, bag.start) == ([], [], None)
    with pytest.raises(KeyboardInterrupt), BagWriter(tmp_path / 'cut'):
        raise KeyboardInterrupt
    with pytest.raises(InputError):
        Bag(tmp_path / 'cut')


def test_a_copy_keeps_definitions_qos_and_bytes(tmp_path, custom):
    first, *others = custom.entries()
    with BagWriter(tmp_path / 'copy', like=custom) as writer:
        message = custom.decode(first.record)
        message.inner.speed += 1
        writer.copy(first, message)
        for entry in others:
            writer.copy(entry)
    copy = Bag(tmp_path / 'copy')
    changed, *rest = copy.records()
    assert copy.decode(changed).inner.speed == 3.5 and rest == [entry.record for entry in others]
    with (tmp_path / 'copy' / 'copy_0.mcap').open('rb') as file:
        schemas = make_reader(file).get_summary().schemas.values()
    assert {schema.name: schema.data.decode() for schema in schemas} == CUSTOM
    metadata = yaml.safe_load((tmp_path / 'copy' / 'metadata.yaml').read_text())
    for topic in metadata['rosbag2_bagfile_information']['topics_with_message_count']:
        assert yaml.safe_load(topic['topic_metadata']['offered_qos_profiles'])[0]['durability'] == 1


def test_a_copy_of_a_ros1_bag_is_one(tmp_path):
    records = numbers([7, 14], prefix=b'')
    bag = Bag(write_ros1(tmp_path / 'a.bag', records))
    with BagWriter(tmp_path / 'b.bag', like=bag) as writer:
        first, second = bag.entries()
        writer.copy(first)
        writer.copy(second, bag.decode(records[0]))
    with rosbag1.Reader(tmp_path / 'b.bag') as reader:
        found = [(c.digest, time, raw) for c, time, raw in reader.messages()]
    assert found == [('0' * 32, time, records[0].data) for time in (7, 14)]
