"""The bags under a folder, each of them once."""

import os
import re
from collections.abc import Iterator
from itertools import pairwise
from math import inf
from pathlib import Path

from sse_ros.bags.bag import METADATA, STORAGE_NAME, Bag, is_bag_file
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND

# As rosbag2 names its files.
SPLIT = re.compile(r'(?P<stem>.*)_(?P<number>[0-9]+)\.(mcap|db3)(\.zstd)?', re.DOTALL)
MAX_OVERLAP = SECOND // 5  # of two files of one recording
MAX_GAP = 5 * SECOND  # between them, unless they bear the name of their folder


def find_bags(root: Path, out: Path) -> list[str]:
    """Their paths from `root`. A folder that cannot be listed is given too, so that it fails."""
    if not root.is_dir():
        raise InputError(f'{root} is not a folder')
    found = _walk(root, out)
    if not found:
        raise InputError(f'there is no bag under {root}; expected .mcap, .db3 or .bag files')
    once = {os.path.realpath(p): p for p in sorted(found, key=os.path.islink, reverse=True)}
    return sorted(path.relative_to(root).as_posix() for path in once.values())


def _walk(root: Path, out: Path) -> list[Path]:
    """The bags in every folder but `out`. No folder is entered twice."""
    seen = {os.path.realpath(out)}
    folders = [root]
    links: list[Path] = []
    found: list[Path] = []
    while folders or links:
        folder = (folders or links).pop()  # links last, so that a bag goes by its own path
        real = os.path.realpath(folder)
        if real in seen:
            continue
        seen.add(real)
        try:
            paths = sorted(p for p in folder.iterdir() if not p.name.startswith('.'))
            inner = [path for path in reversed(paths) if path.is_dir()]
            found += _bags_in(folder, sorted(set(paths) - set(inner)))
        except OSError:
            found.append(folder)
            continue
        links += [path for path in inner if path.is_symlink()]
        folders += [path for path in inner if not path.is_symlink()]
    return found


def _without_by_products(files: list[Path]) -> list[Path]:
    names = {path.name for path in files}
    if 'incidents.json' in names:
        names.discard('estimates.mcap')  # a replay's output
    # Playing a compressed bag leaves its file in both forms.
    names -= {f'{name}.zstd' for name in names}
    return [path for path in files if path.name in names]


def _bags_in(folder: Path, files: list[Path]) -> Iterator[Path]:
    files = _without_by_products(files)
    storage = [path for path in files if STORAGE_NAME.fullmatch(path.name)]
    metadata = (folder / METADATA).read_bytes() if (folder / METADATA).is_file() else b''
    if b'rosbag2_bagfile_information' in metadata:
        yield folder
        unlisted = [p for p in storage if os.fsencode(p.name.removesuffix('.zstd')) not in metadata]
        if unlisted != storage:  # where none is listed, the folder's replay reads them all
            yield from unlisted
    elif _one_recording(folder, storage):
        yield folder
    else:
        yield from storage
    for path in files:
        is_broken_link = not path.exists()  # maybe to a disk of bags, so it must fail
        if is_broken_link or (not STORAGE_NAME.fullmatch(path.name) and is_bag_file(path)):
            yield path


def _one_recording(folder: Path, storage: list[Path]) -> bool:
    """Whether these are a bag's files without its metadata, and not robot_0 and robot_1."""
    parts = list(filter(None, (SPLIT.fullmatch(path.name) for path in storage)))
    if len(parts) != len(storage) or len({part['stem'] for part in parts}) != 1:
        return False
    parts.sort(key=lambda part: int(part['number']))
    named_as_folder = parts[0]['stem'] == folder.name
    if len(parts) == 1:
        return named_as_folder or int(parts[0]['number']) == 0
    spans = filter(None, (_span(folder / part.string) for part in parts))
    gaps = [start - end for (_, end), (start, _) in pairwise(spans)]
    longest = inf if named_as_folder else MAX_GAP
    return all(-MAX_OVERLAP < gap < longest for gap in gaps)


def _span(path: Path) -> tuple[int, int] | None:
    try:
        with Bag(path) as bag:
            return None if bag.start is None or bag.end is None else (bag.start, bag.end)
    except InputError:
        return None
