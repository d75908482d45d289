"""`sse replay`: the node's estimator run over a bag, and what it found.

`Playback` gives the estimates. Each goes to the `IncidentLog`, to the `Coverage`, which notes what
was not checked, and to the `History`, which the report draws. At the end the `Describer` puts the
incidents into JSON and words. What differs between the two models is in the `ReplayModel`.
A vehicle also has `Hindsight`, which smooths its track and reviews the incidents before that.
"""

import gc
import hashlib
import json
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from sse_ros import __version__
from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.forensics import exports, findings
from sse_ros.forensics.coverage import Coverage, checked_span
from sse_ros.forensics.describer import Describer
from sse_ros.forensics.hindsight.hindsight import Hindsight
from sse_ros.forensics.hindsight.review import reviewed
from sse_ros.forensics.hindsight.table import write_table
from sse_ros.forensics.incident_log import IncidentLog
from sse_ros.forensics.incidents import Incident
from sse_ros.forensics.models import replay_model
from sse_ros.forensics.protection_log import ProtectionLog
from sse_ros.forensics.report.geojson import features
from sse_ros.forensics.report.history import History
from sse_ros.forensics.report.page import report
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.wording import assumes_healthy
from sse_ros.playback.playback import Playback, Selection
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.vehicle.judge import VehicleJudge

FORMAT_VERSION = 1  # of incidents.json
BATCH = 256  # estimates; a step over many in turn is quicker than every step for each
BATCH_NUMBERS = 100_000  # a batch of large windows is cut down to about this many numbers


class _Moment(NamedTuple):
    estimate: Estimate
    time: int  # into the bag
    awaited: Collection[str]  # as in Playback


class Replay:
    """Run `judge`, and then `conclude`, into a folder that exists."""

    def __init__(
        self, bag: Bag, config: Config, selection: Selection, *, looks_back: bool = True
    ) -> None:
        self._bag, self._config, self._selection = bag, config, selection
        self._playback = Playback(bag, config, selection)
        self._estimator = Estimator(config, bag.describe, bag.definitions.decode)
        self._model = replay_model(config)
        self._log, self._coverage = IncidentLog(self._model), Coverage(config)
        self._protection = ProtectionLog()
        self._trusted = sorted(sensor.name for sensor in config.sensors if sensor.trusted)
        self.history = History(self._model)
        judge = self._estimator.judge
        self._hindsight: Hindsight | None = None
        if looks_back and isinstance(judge, VehicleJudge):
            self._hindsight = Hindsight(config, judge)

    def judge(self, folder: Path, *, mcap: bool = False) -> None:
        """Writes estimates.csv, and estimates.mcap if asked."""
        config, playback = self._config, self._playback
        n, rows = len(config.states), len(config.model.C)
        size = min(BATCH, 1 + BATCH_NUMBERS // (config.window * (rows + n) + n * n))
        with ExitStack() as stack:
            stack.enter_context(_rare_collections())
            file = stack.enter_context(
                (folder / 'estimates.csv').open('w', encoding='utf-8', newline='')
            )
            write, publish = exports.table(file, config), None
            if mcap:
                from sse_ros.forensics.topics_export import topics  # slow to import

                publish = stack.enter_context(topics(folder / 'estimates.mcap', self._estimator))
            moments = self._moments(publish, size)
            while batch := list(islice(moments, size)):
                self._take_in(batch)
                for estimate, _, _ in batch:
                    write(estimate)
        timeline = playback.timeline
        if timeline.last - timeline.first < 2 * self._config.dt * SECOND:
            raise InputError('no window of the bag could be checked; it is too short')
        if not self._coverage.judged:
            causes = ['no sample fell in one', *playback.warnings]
            raise InputError(f'no window of the bag could be checked; {causes[-1]}')

    def _moments(self, publish: exports.Sink | None, ahead: int) -> Iterator[_Moment]:
        playback, hindsight = self._playback, self._hindsight
        if publish or hindsight:  # both read the estimator as it is at each estimate
            ahead = 1
        for estimate in playback.estimates(self._estimator, ahead):
            time = estimate.stamp - playback.origin
            if publish:
                publish(estimate)
            if hindsight:
                hindsight.add(estimate, time)
            yield _Moment(estimate, time, playback.awaited)

    def _take_in(self, batch: list[_Moment]) -> None:
        estimates, times, _ = zip(*batch, strict=True)
        expected = list(map(self._model.expected, estimates))
        pose = estimates[-1].pose
        if pose:
            self._model.plane.datum = pose.datum
        for (estimate, time, awaited), readings in zip(batch, expected, strict=True):
            self._log.add(estimate, time, readings, awaited)
            excused = estimate.result.silent and (awaited or self._log.is_starting())
            self._coverage.add(estimate, time, settled=not excused)
            self._protection.add(estimate, time)
        self.history.add(estimates, times, expected)

    def conclude(self, folder: Path) -> dict[str, Any]:
        """Writes the other files, and returns the content of incidents.json."""
        timeline = self._playback.timeline
        incidents = self._log.incidents(timeline.last)
        if self._hindsight:
            with _rare_collections():
                write_table(folder / 'hindsight.csv', self._hindsight, self._model.plane.datum)
            self.history.look_back(self._hindsight)
            incidents = reviewed(incidents, self._hindsight, self._model.plane)
            for incident in incidents:
                incident.cut_at(timeline.last)
        describer = Describer(self._model, self._estimator, self._playback)
        record = self._record(incidents, describer)
        page = report(record, self.history, incidents, describer)
        (folder / 'report.html').write_text(page, encoding='utf-8', errors='replace')
        if self._model.plane.datum:
            track = features(self.history, incidents, record['incidents'])
            (folder / 'track.geojson').write_text(json.dumps(track, allow_nan=False) + '\n')
        (folder / 'incidents.json').write_text(json.dumps(record, indent=2, allow_nan=False) + '\n')
        return record

    def _record(self, incidents: list[Incident], describer: Describer) -> dict[str, Any]:
        """The content of incidents.json."""
        config, timeline = self._config, self._playback.timeline
        warnings = self._warnings(incidents)
        assumptions = self._model.assumptions(restarts=self._playback.restarts)
        return {
            'version': FORMAT_VERSION,
            'package_version': __version__,
            'bag': self._bag.path.absolute().name,
            'finding': self._finding(incidents, describer, warned=bool(warnings)),
            'incidents': [
                describer.as_json(incident, self.history.onset_place(incident))
                for incident in incidents
            ],
            'warnings': warnings,
            'assumptions': [assumption.as_json() for assumption in assumptions],
            'protection': self._protection.as_json(),
            'trusted': self._trusted,
            'start': timeline.start / SECOND,
            'end': timeline.end / SECOND,
            'start_utc': timeline.utc(timeline.first),
            'end_utc': timeline.utc(timeline.last),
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

    def _warnings(self, incidents: list[Incident]) -> list[str]:
        silent = {name for one in incidents if one.kind == 'silent' for name in one.sensors}
        return [
            *self._playback.warnings,
            *self._coverage.warnings(),
            *self._model.warnings(self._estimator, silent),
        ]

    def _finding(self, incidents: list[Incident], describer: Describer, *, warned: bool) -> str:
        if incidents:
            result = findings.of_incidents(incidents, describer)
        else:
            timeline, judged = self._playback.timeline, self._coverage.judged
            assert judged  # or `judge` would have raised
            channels = self._model.steady_channels(self._estimator)
            checked = checked_span(self._estimator, channels, judged, timeline.first, timeline.last)
            result = findings.of_no_incident(checked, timeline.length, warned=warned)
        return f'{result} {assumes_healthy(self._trusted)}'.rstrip()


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
