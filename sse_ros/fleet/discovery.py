"""The bags under a folder, each of them once."""

import os
import re
from collections.abc import Iterator
from itertools import pairwise
from math import inf
from pathlib import Path

from sse_ros.bags.bag import METADATA, STORAGE_NAME, Bag
from sse_ros.bags.storage_mcap import McapStorage
from sse_ros.bags.storage_ros1 import Ros1Storage
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND

SPLIT = re.compile(r'(.*)_([0-9]+)\.(mcap|db3)(\.zstd)?', re.DOTALL)  # as rosbag2 names its files
OVERLAP, MAX_SEAM = SECOND // 5, 5 * SECOND  # the most between two files of one recording


def find_bags(root: Path, out: Path) -> list[str]:
    """Their paths from `root`. A folder that cannot be listed is given too, so that it fails."""
    if not root.is_dir():
        raise InputError(f'{root} is not a folder')
    seen, found = {os.path.realpath(out)}, list[Path]()
    folders, links = [root], list[Path]()
    while folders or links:
        folder = (folders or links).pop()  # links last, so that a bag goes by its own path
        if (real := os.path.realpath(folder)) in seen:
            continue
        seen.add(real)
        try:
            paths = sorted(p for p in folder.iterdir() if not p.name.startswith('.'))
            inner = [path for path in reversed(paths) if path.is_dir()]
            found += _bags_in(folder, sorted(set(paths) - set(inner)))
        except OSError:
            found.append(folder)
            continue
        for path in inner:
            (links if path.is_symlink() else folders).append(path)
    if not found:
        raise InputError(f'there is no bag under {root}; expected .mcap, .db3 or .bag files')
    once = {os.path.realpath(p): p for p in sorted(found, key=os.path.islink, reverse=True)}
    return sorted(path.relative_to(root).as_posix() for path in once.values())


def _bags_in(folder: Path, files: list[Path]) -> Iterator[Path]:
    names = {path.name for path in files}
    if 'incidents.json' in names:
        names.discard('estimates.mcap')  # a replay's output
    # Playing a compressed bag leaves its file in both forms.
    names -= {f'{name}.zstd' for name in names}
    storage = [path for path in files if path.name in names and STORAGE_NAME.fullmatch(path.name)]
    metadata = (folder / METADATA).read_bytes() if (folder / METADATA).is_file() else b''
    if b'rosbag2_bagfile_information' in metadata:
        yield folder
        others = [p for p in storage if os.fsencode(p.name.removesuffix('.zstd')) not in metadata]
        yield from others if others != storage else ()
    elif _one_recording(folder, storage):
        yield folder
    else:
        yield from storage
    yield from (p for p in files if not STORAGE_NAME.fullmatch(p.name) and _starts_as_a_bag(p))
    yield from (path for path in files if not path.exists())  # a link, maybe to a disk of bags


def _starts_as_a_bag(path: Path) -> bool:
    """Whatever its name. SQLite's first bytes are those of any database, so they do not count."""
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open('rb') as file:
        return file.read(16).startswith((McapStorage.MAGIC, Ros1Storage.MAGIC))


def _one_recording(folder: Path, storage: list[Path]) -> bool:
    """Whether these are a bag's files without its metadata, and not robot_0 and robot_1."""
    parts = [match for path in storage if (match := SPLIT.fullmatch(path.name))]
    if len(parts) != len(storage) or len({part[1] for part in parts}) != 1:
        return False
    parts.sort(key=lambda part: int(part[2]))
    if len(parts) == 1:
        return parts[0][1] == folder.name or int(parts[0][2]) == 0
    spans = [span for part in parts if (span := _span(folder / part[0]))]
    most = inf if parts[0][1] == folder.name else MAX_SEAM
    return all(-OVERLAP < later[0] - earlier[1] < most for earlier, later in pairwise(spans))


def _span(path: Path) -> tuple[int, int] | None:
    try:
        with Bag(path) as bag:
            return None if bag.start is None or bag.end is None else (bag.start, bag.end)
    except InputError:
        return None
