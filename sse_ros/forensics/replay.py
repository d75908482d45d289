"""`sse replay`: the node's estimator run over a bag, and what it found."""

import hashlib
import json
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from sse_ros import __version__
from sse_ros.bags.bag import Bag
from sse_ros.bags.writer import BagWriter
from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.forensics import exports
from sse_ros.forensics.incidents import Incident, IncidentLog
from sse_ros.forensics.playback import Playback, Selection
from sse_ros.forensics.report.history import History
from sse_ros.forensics.report.page import render
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.verdict import unguaranteed
from sse_ros.stream.estimator import Estimator

FORMAT_VERSION = 1  # of incidents.json


class Replay:
    """Run `judge`, and then `conclude`, into a folder that exists."""

    def __init__(self, bag: Bag, config: Config, selection: Selection) -> None:
        self._bag, self._config, self._selection = bag, config, selection
        self._playback = Playback(bag, config, selection)
        self._estimator = Estimator(config, bag.describe, bag.definitions.decode)
        self._origin = self._playback.origin
        self._log, self.history = IncidentLog(config), History(config, self._origin)
        self._statuses: Counter[str] = Counter()
        self._settled = 0  # full windows that gave an estimate
        self._loose: Counter[str] = Counter()  # how many of them left each state unguaranteed

    def judge(self, folder: Path, *, mcap: bool = False) -> None:
        """Writes estimates.csv, and estimates.mcap if asked."""
        estimator = self._estimator
        with ExitStack() as stack:
            file = stack.enter_context(
                (folder / 'estimates.csv').open('w', encoding='utf-8', newline='')
            )
            sinks = [exports.table(file, self._config), self._log.add, self.history.add]
            if mcap:
                writer = stack.enter_context(BagWriter(folder / 'estimates.mcap'))
                sinks.append(exports.topics(writer, estimator))
            for estimate in self._playback.estimates(estimator):
                self._statuses[estimate.result.status] += 1
                if estimate.samples.full and estimate.result.state is not None:
                    self._settled += 1
                    self._loose.update(unguaranteed(estimate))
                for sink in sinks:
                    sink(estimate)
        timeline = self._playback.timeline
        brief = timeline.last - timeline.first < 2 * self._config.dt * SECOND
        if brief or not self._statuses.keys() - {'no_data'}:
            causes = ['it is too short', *self._playback.warnings]
            raise InputError(f'no window of the bag could be judged; {causes[-1]}')

    def conclude(self, folder: Path) -> dict[str, Any]:
        """Writes incidents.json and report.html, and returns the former."""
        incidents, warnings = self._log.incidents(), self._warnings()
        record = {
            'version': FORMAT_VERSION,
            'package_version': __version__,
            'finding': self._finding(incidents, warnings),
            'incidents': [
                incident.as_json(self._origin) | {'summary': incident.sentence(self._origin)}
                for incident in incidents
            ],
            'warnings': warnings,
            'start': self._playback.start / SECOND,
            'end': self._playback.end / SECOND,
            'estimates': self._statuses.total(),
            'inputs': [
                {'path': path.name, 'sha256': _sha256(path)}
                for path in (*self._bag.files, *self._config.files)
            ],
            'remap': dict(self._selection.remap),
            'config': self._config.parameters,
        }
        page = render(self._bag.path.absolute().name, record, self._config, self.history)
        (folder / 'report.html').write_text(page, encoding='utf-8', errors='replace')
        (folder / 'incidents.json').write_text(json.dumps(record, indent=2, allow_nan=False) + '\n')
        return record

    def _warnings(self) -> list[str]:
        warnings, total = self._playback.warnings, self._statuses.total()
        if late := self._statuses['timeout']:
            warnings.append(f'{late} of {total} windows ran past time_limit and were not judged')
        shares = ((state, count / self._settled) for state, count in self._loose.items())
        if loose := [
            f'{state} ({share:.0%} of the time)' for state, share in shares if share > 0.1
        ]:
            warnings.append(f'not guaranteed, so a lie may go unseen: {", ".join(loose)}')
        return warnings

    def _finding(self, incidents: list[Incident], warnings: list[str]) -> str:
        if not incidents and warnings:
            return 'No incident in what could be read and judged, but see the warnings.'
        if not incidents:
            return 'No incident: the sensors agreed with each other and with the model throughout.'
        attacks_first = sorted(incidents, key=lambda incident: incident.kind == 'silent')
        told = '; '.join(incident.sentence(self._origin) for incident in attacks_first[:2])
        if len(incidents) > 2:
            return f'{len(incidents)} incidents, among them: {told}.'
        return f'{told[0].upper()}{told[1:]}.'


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open('rb') as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
