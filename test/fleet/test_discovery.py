"""Which files make a bag."""

import sqlite3

import pytest

pytest.importorskip('rosbags')

import zstandard
from fleets import make_bag

from sse_ros.bags.bag import Bag
from sse_ros.fleet.discovery import find_bags


def test_each_bag_once(tmp_path):
    root = tmp_path / 'in'
    make_bag(root / 'day' / 'whole')
    make_bag(tmp_path / 'disk' / 'far')
    for name, start in [
        *[('renamed/rec_0.mcap', 0), ('renamed/rec_1.mcap', 1)],  # one after the other
        *[('robot/robot_0.mcap', 0), ('robot/robot_1.mcap', 0)],  # at the same time
        *[('runs/run_0.mcap', 0), ('runs/run_1.mcap', 600)],
    ]:
        make_bag(root / name, seconds=1, start=start)
    for name in [
        *('a.bag', 'b.bag.active', 'c.db3', 'c.db3.zstd', 'notes.txt', 'metadata.yaml'),
        *('cut/cut_0.db3', 'day/whole/stray.bag', 'day/whole/inner/x.mcap'),
        *('.trash/old.mcap', 'out/x.mcap', 'replayed/estimates.mcap', 'replayed/incidents.json'),
    ]:
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).touch()
    links = {'again': 'day', 'day/loop': '..', '0.bag': 'a.bag', 'disk': '../disk', 'gone': '../no'}
    for name, target in links.items():
        (root / name).symlink_to(target)
    assert find_bags(root, root / 'out') == [
        *('a.bag', 'b.bag.active', 'c.db3', 'cut'),
        *('day/whole', 'day/whole/inner/x.mcap', 'day/whole/stray.bag', 'disk/far', 'gone'),
        *('renamed', 'robot/robot_0.mcap', 'robot/robot_1.mcap'),
        *('runs/run_0.mcap', 'runs/run_1.mcap'),
    ]
    assert find_bags(tmp_path / 'disk' / 'far', root / 'out') == ['.']


def test_a_bag_file_without_its_ending_is_found(data, tmp_path):
    make_bag(tmp_path / 'copy.mcap')
    (tmp_path / 'copy.mcap').rename(tmp_path / 'copy')
    (tmp_path / 'attacked').symlink_to(data / 'bags' / 'husky_ros1.bag')
    (tmp_path / 'notes').write_text('#ROSBAG is not enough')
    (tmp_path / 'contacts').write_bytes(b'SQLite format 3\0')
    assert find_bags(tmp_path, tmp_path / 'out') == ['attacked', 'copy']


def test_a_database_or_a_compressed_file_without_its_ending_is_found(data, tmp_path):
    with sqlite3.connect(tmp_path / 'mail') as database:
        database.execute('CREATE TABLE messages(id INTEGER, data BLOB)')
    originals = [tmp_path / 'mail', make_bag(tmp_path / 'a.mcap')]
    originals += [path for path in (data / 'bags').rglob('*.db3') if path.stat().st_size < 1e6]
    root, expected = tmp_path / 'in', []
    root.mkdir()
    for index, path in enumerate(originals):
        (root / f'{index}_plain').write_bytes(path.read_bytes())
        (root / f'{index}_packed').write_bytes(zstandard.compress(path.read_bytes()))
        expected += [f'{index}_plain', f'{index}_packed']
    (root / 'cut').write_bytes(zstandard.compress(b'notes')[:6])
    (root / '1_plain.zstd').write_bytes((root / '1_packed').read_bytes())  # the same bag again
    assert len(originals) > 3 and find_bags(root, tmp_path / 'out') == sorted(expected[2:])
    with Bag(root / '2_packed') as packed, Bag(originals[2]) as original:
        assert list(packed.records()) == list(original.records())


def test_bags_as_ros_wrote_them(data, tmp_path):
    root, found = data / 'bags', find_bags(data / 'bags', tmp_path)
    bags = [path for path in root.iterdir() if path.is_dir() or path.suffix == '.bag']
    assert sorted(name.partition('/')[0] for name in found) == sorted(path.name for path in bags)
    for name in found:
        with Bag(root / name) as ours, Bag(root / name.partition('/')[0]) as whole:
            assert ours.files == whole.files
