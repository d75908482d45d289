"""Small fleets, and what a run made of them."""

import csv
import shutil
import time

from driving import rig, steady, write_bag

from sse_ros.config.document import as_yaml


def lying(name, time, value):
    return [(time, time, value + 5)] if name == 'b' and time > 1 else None


def absent(name, time, value):
    return [] if name == 'b' and time > 0.5 else None


def make_bag(path, tamper=None, seconds=2, start=0.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_bag(path, steady(seconds, tamper, names='abc', start=start))


def copies(root, count):
    names = [f'bag_{index:02}' for index in range(count)]
    make_bag(root / names[0], lying)
    for name in names[1:]:
        shutil.copytree(root / names[0], root / name)
    return names


def arguments(folder, **changes):
    """For the bags under folder/in, into folder/out."""
    config = folder / 'rig.yaml'
    config.write_text(as_yaml(rig('abc', max_attacked=1, time_limit=60, **changes)))
    return ['fleet', folder / 'in', '--config', config, '--out', folder / 'out']


def rows(folder):
    with (folder / 'out' / 'fleet.csv').open(encoding='utf-8', newline='') as file:
        return list(csv.DictReader(file))


def results(folder):
    return [(row['bag'], row['result']) for row in rows(folder)]


def reports(folder):
    """When each finished bag's report was written."""
    found = (folder / 'out' / 'bags').glob('*/report.html')
    return {p.parent.name: p.stat().st_mtime_ns for p in found if p.parent.name[0] != '.'}


def until(condition, seconds=120):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end
        time.sleep(0.005)
    return value
