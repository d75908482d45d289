"""One bag's share of the work. It may run on any machine that sees the folders, and run twice."""

import hashlib
import json
import os
import platform
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from threading import Lock
from typing import Any

from sse_ros import __version__
from sse_ros.bags.bag import METADATA, STORAGE_NAME, Bag
from sse_ros.bags.sqlite_repair import journals
from sse_ros.bags.staging import staged
from sse_ros.config.loading import parse_config
from sse_ros.errors import InputError
from sse_ros.fleet.rows import BagResult, failure, summarise
from sse_ros.forensics.replay import Replay, sha256
from sse_ros.playback.playback import Selection

RECEIPT = '.receipt.json'  # what the results beside it were made from
RESULTS = (
    'estimates.csv',
    'estimates.mcap',
    'hindsight.csv',
    'report.html',
    'track.geojson',
    'incidents.json',  # the last to go, since it tells the version of them all
)
ONE_AT_A_TIME = Lock()  # a Dask worker may have threads, which would use up each other's time_limit


@dataclass(frozen=True)
class Job:
    """What all the bags of a run have in common. Paths are absolute."""

    root: Path
    results: Path  # has a folder for each bag, at the bag's path from `root`
    parameters: dict[str, Any]  # of the config
    config_files: list[Path]
    selection: Selection
    definitions: Sequence[Path] = ()  # .msg and .idl files
    mcap: bool = False
    version: str = __version__

    @cached_property
    def _settings(self) -> str:
        """A digest of all that decides a bag's results, but for the bag."""
        files = [sha256(path) for path in (*self.config_files, *self.definitions)]
        settings = self.version, self.parameters, files, asdict(self.selection), self.mcap
        return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()

    def __call__(self, name: str) -> BagResult:
        """Raises only if this worker is unfit for any bag."""
        worker = f'the worker on {platform.node()}'
        if self.version != __version__:
            raise InputError(f'{worker} has sse_ros {__version__}, expected {self.version}')
        for path in (self.root, *self.config_files, *self.definitions):
            if not path.exists():
                raise InputError(f'{worker} does not see {path}; share it at that path')
        with ONE_AT_A_TIME:
            try:
                return self._row(name)
            except InputError as error:
                return failure(name, str(error))
            except OSError as error:
                return failure(name, f'{error.filename or name}: {error.strerror or error}')
            except Exception as error:
                return failure(name, f'{error!r}; sse replay on this bag gives the traceback')

    def forget(self, name: str) -> None:
        """Remove a bag's results, which would otherwise pass for those of what it now holds.

        Another version's cannot be made again, so they move to a folder that is named after it.
        """
        folder = self.results / name
        version = _version_of(folder)
        kept = self.results.with_name(f'{self.results.name}-{version}') / name
        for path in filter(os.path.isfile, (folder / file for file in (RECEIPT, *RESULTS))):
            if version in (None, self.version):
                path.unlink(missing_ok=True)
            else:
                kept.mkdir(parents=True, exist_ok=True)
                shutil.move(path, kept / path.name)

    def _row(self, name: str) -> BagResult:
        path, folder = self.root / name, self.results / name
        receipt = {'settings': self._settings, 'files': _fingerprint(path)}
        with suppress(OSError, ValueError, LookupError, TypeError):  # damaged results are redone
            record = self._earlier(path, folder, receipt)
            if record:
                return summarise(name, record, reused=True)
        self.forget(name)
        return summarise(name, self._replay(path, folder, receipt), reused=False)

    def _earlier(self, path: Path, folder: Path, receipt: dict[str, Any]) -> dict[str, Any] | None:
        """The incidents.json of an earlier run, if its results are whole and still hold."""
        old = json.loads((folder / RECEIPT).read_bytes())
        sizes = {file: (folder / file).stat().st_size for file in old['results']}
        if (old['settings'], old['results']) != (receipt['settings'], sizes):
            return None
        record = json.loads((folder / 'incidents.json').read_bytes())
        if old['files'] != receipt['files']:  # it may only have been copied or touched
            read = {(entry['path'], entry['sha256']) for entry in record['inputs']}
            files = _files(path)
            same_count = len(files) == len(old['files'])
            if not (same_count and all((file.name, sha256(file)) in read for file in files)):
                return None
            (folder / RECEIPT).write_text(json.dumps(old | receipt))
        return record

    def _replay(self, path: Path, folder: Path, receipt: dict[str, Any]) -> dict[str, Any]:
        config = replace(parse_config(self.parameters), files=self.config_files)
        with Bag(path, self.definitions) as bag:
            replay = Replay(bag, config, self.selection)
            folder.mkdir(parents=True, exist_ok=True)
            with staged(folder, overwrite=True, inputs=()) as made:
                made.mkdir()
                replay.judge(made, mcap=self.mcap)
                record = replay.conclude(made)
                if _fingerprint(path) != receipt['files']:
                    raise InputError(f'{path} changed while it was read; is it still being copied?')
                sizes = {file.name: file.stat().st_size for file in made.iterdir()}
                (made / RECEIPT).write_text(json.dumps(receipt | {'results': sizes}))
        return record


def _version_of(results: Path) -> str | None:
    with suppress(OSError, ValueError, LookupError, TypeError):
        version = json.loads((results / 'incidents.json').read_bytes())['package_version']
        return re.sub(r'[^\w.+]', '_', version)
    return None


def _files(bag: Path) -> list[Path]:
    """All that a replay could read, without opening the bag."""
    files = [bag]
    if bag.is_dir():
        files = [p for p in bag.iterdir() if p.name == METADATA or STORAGE_NAME.fullmatch(p.name)]
    return sorted(found for file in files if file.is_file() for found in (file, *journals(file)))


def _fingerprint(bag: Path) -> list[list[str | int]]:
    """These change with any write. A copy can keep a file's size and mtime, but not its ctime."""
    stats = ((file.name, file.stat()) for file in _files(bag))
    return [[name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns] for name, stat in stats]
