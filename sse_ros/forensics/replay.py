"""`sse replay`: the node's estimator run over a bag, and what it found."""

import gc
import hashlib
import json
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from sse_ros import __version__
from sse_ros.bags.bag import Bag
from sse_ros.bags.writer import BagWriter
from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.forensics import exports
from sse_ros.forensics.coverage import Coverage, holes, reach
from sse_ros.forensics.findings import Teller
from sse_ros.forensics.incidents import IncidentLog
from sse_ros.forensics.least_squares import PlainFit
from sse_ros.forensics.plane import Plane
from sse_ros.forensics.playback import Playback, Selection
from sse_ros.forensics.report.geojson import features
from sse_ros.forensics.report.history import History
from sse_ros.forensics.report.page import report
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.linear_warnings import caveats

FORMAT_VERSION = 1  # of incidents.json
BATCH = 256  # estimates; a step over many in turn is quicker than every step for each

Moment = tuple[Estimate, int, Collection[str]]  # with its time into the bag, and who is awaited


class Replay:
    """Run `judge`, and then `conclude`, into a folder that exists."""

    def __init__(self, bag: Bag, config: Config, selection: Selection) -> None:
        self._bag, self._config, self._selection = bag, config, selection
        self._playback = Playback(bag, config, selection)
        self._estimator = Estimator(config, bag.describe, bag.definitions.decode)
        self._plane = Plane(config)
        self._fit = PlainFit(config.model, 1 if config.vehicle else config.window)
        self._log, self._coverage = IncidentLog(config, self._plane), Coverage(config)
        self.history = History(config, self._plane, self._fit)

    def judge(self, folder: Path, *, mcap: bool = False) -> None:
        """Writes estimates.csv, and estimates.mcap if asked."""
        config, playback = self._config, self._playback
        n, rows = len(config.states), len(config.model.C)
        size = min(BATCH, 1 + 100_000 // (config.window * (rows + n) + n * n))
        with ExitStack() as stack:
            stack.enter_context(_rare_collections())
            file = stack.enter_context(
                (folder / 'estimates.csv').open('w', encoding='utf-8', newline='')
            )
            write, publish = exports.table(file, config), None
            if mcap:
                writer = stack.enter_context(BagWriter(folder / 'estimates.mcap'))
                publish = exports.topics(writer, self._estimator)
            moments = self._moments(publish, size)
            while batch := list(islice(moments, size)):
                self._take_in(batch)
                for estimate, _, _ in batch:
                    write(estimate)
        timeline = playback.timeline
        if timeline.last - timeline.first < 2 * self._config.dt * SECOND:
            raise InputError('no window of the bag could be judged; it is too short')
        if not self._coverage.judged:
            causes = ['no sample fell in one', *playback.warnings]
            raise InputError(f'no window of the bag could be judged; {causes[-1]}')

    def _moments(self, publish: exports.Sink | None, ahead: int) -> Iterator[Moment]:
        playback = self._playback
        for estimate in playback.estimates(self._estimator, 1 if publish else ahead):
            if publish:  # at once, as its diagnostics tell of the estimator as it is now
                publish(estimate)
            yield estimate, estimate.stamp - playback.origin, playback.awaited

    def _take_in(self, batch: list[Moment]) -> None:
        estimates, times, _ = zip(*batch, strict=True)
        expected = list(map(self._fit.expected, estimates))
        if pose := estimates[-1].pose:
            self._plane.datum = pose.datum
        for (estimate, time, awaited), readings in zip(batch, expected, strict=True):
            self._log.add(estimate, time, readings, awaited)
            settled = not (estimate.result.silent and (awaited or self._log.is_opening()))
            self._coverage.add(estimate, time, settled=settled)
        self.history.add(estimates, times, expected)

    def conclude(self, folder: Path) -> dict[str, Any]:
        """Writes incidents.json, report.html and any track.geojson, and returns the first."""
        config, plane, timeline = self._config, self._plane, self._playback.timeline
        estimator, incidents = self._estimator, self._log.incidents(timeline.last)
        silent = {name for one in incidents if one.kind == 'silent' for name in one.sensors}
        warnings = [*self._playback.warnings, *holes(estimator, silent), *self._coverage.warnings()]
        if config.vehicle is None:
            warnings += caveats(config)
        elif shortfall := estimator.judge.shortfall():
            warnings.append(shortfall)
        teller = Teller(estimator, self._playback, plane)
        assert self._coverage.judged  # or `judge` would have raised
        judged = reach(estimator, self._coverage.judged, timeline.first, timeline.last)
        record: dict[str, Any] = {
            'version': FORMAT_VERSION,
            'package_version': __version__,
            'finding': teller.finding(incidents, judged, warned=bool(warnings)),
            'incidents': [teller.as_json(incident) for incident in incidents],
            'warnings': warnings,
            'trusted': sorted(sensor.name for sensor in config.sensors if sensor.trusted),
            'start': timeline.start / SECOND,
            'end': timeline.end / SECOND,
            'start_utc': teller.utc(timeline.first),
            'seconds': (timeline.last - timeline.first) / SECOND,
            'clock': '/clock' if timeline.simulated else 'recorder',
            'estimates': self._coverage.windows,
            'inputs': [
                {'path': path.name, 'sha256': sha256(path)}
                for path in (*self._bag.files, *config.files)
            ],
            'remap': dict(self._selection.remap),
            'config': config.parameters,
        }
        name, deviations = self._bag.path.absolute().name, map(teller.deviations, incidents)
        page = report(name, record, self.history, incidents, list(deviations))
        (folder / 'report.html').write_text(page, encoding='utf-8', errors='replace')
        if plane.datum:
            track = features(self.history, incidents, record['incidents'])
            (folder / 'track.geojson').write_text(json.dumps(track, allow_nan=False) + '\n')
        (folder / 'incidents.json').write_text(json.dumps(record, indent=2, allow_nan=False) + '\n')
        return record


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Batches outlive the young generations, so Python would keep searching all of its heap."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open('rb') as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
