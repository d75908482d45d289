"""`sse replay`: the node's estimator run over a bag, and what it found."""

import gc
import hashlib
import json
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from sse_ros import __version__
from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.forensics.files.geojson import features
from sse_ros.forensics.files.tables import Sink, estimates_table, write_hindsight
from sse_ros.forensics.findings import caveats, summary
from sse_ros.forensics.findings.describer import Describer
from sse_ros.forensics.hindsight.hindsight import Hindsight
from sse_ros.forensics.hindsight.review import reviewed
from sse_ros.forensics.incident import Incident
from sse_ros.forensics.live.coverage import Coverage
from sse_ros.forensics.live.history import History
from sse_ros.forensics.live.incident_log import IncidentLog
from sse_ros.forensics.live.models import LinearModel, VehicleModel
from sse_ros.forensics.report.page import report
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.wording import assumes_healthy
from sse_ros.playback.playback import Playback
from sse_ros.playback.timeline import Selection, Timeline
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.vehicle.judge import VehicleJudge
from sse_ros.vehicle.restart.known_pose import KnownPose

FORMAT_VERSION = 1  # of incidents.json
BATCH = 256  # estimates; a step over many in turn is quicker than every step for each
BATCH_NUMBERS = 100_000  # a batch of large windows is cut down to about this many numbers


class _Moment(NamedTuple):
    estimate: Estimate
    time: int  # into the bag
    awaited: Collection[str]  # as in Playback


class Replay:
    """Run `judge`, and then `conclude`, into a folder that exists.

    Up to `warm_up` seconds before the selection are run too, but not reported. A vehicle is at
    `pose` when the run begins.
    """

    def __init__(
        self,
        bag: Bag,
        config: Config,
        selection: Selection,
        *,
        warm_up: float = 0.0,
        pose: KnownPose | None = None,
    ) -> None:
        self._bag, self._config, self._selection, self._pose = bag, config, selection, pose
        played = replace(selection, start=max((selection.start or 0) - warm_up, 0))
        self._playback = playback = Playback(bag, config, played)
        self._reported = playback.timeline
        if warm_up:
            self._reported = Timeline(bag, playback.topics.values(), selection)
        self._estimator = Estimator(config, bag.describe, bag.definitions.decode)
        vehicle, judge = config.vehicle, self._estimator.judge
        self._model = VehicleModel(config, vehicle) if vehicle else LinearModel(config)
        self._log, self._coverage = IncidentLog(self._model), Coverage(config)
        self.history = History(self._model)
        self._hindsight: Hindsight | None = None
        self._can_warm_up = bool(vehicle and played.start and not pose)
        if isinstance(judge, VehicleJudge):
            if pose:
                judge.set_pose(pose, playback.timeline.start)
            self._hindsight = Hindsight(
                config, judge, has_known_start=bool(pose), starts_late=bool(played.start)
            )

    def judge(self, folder: Path, *, mcap: bool = False) -> None:
        """Writes estimates.csv, and estimates.mcap if asked."""
        config = self._config
        n, rows = len(config.states), len(config.model.C)
        size = min(BATCH, 1 + BATCH_NUMBERS // (config.window * (rows + n) + n * n))
        with ExitStack() as stack:
            stack.enter_context(_rare_collections())
            path = folder / 'estimates.csv'
            file = stack.enter_context(path.open('w', encoding='utf-8', newline=''))
            write, publish = estimates_table(file, config), None
            if mcap:
                from sse_ros.forensics.files.topics import topics  # slow to import

                publish = stack.enter_context(topics(folder / 'estimates.mcap', self._estimator))
            moments = self._moments(publish, size)
            while batch := list(islice(moments, size)):
                self._take_in(batch)
                for estimate, _, _ in batch:
                    write(estimate)
        if self._reported.last - self._reported.first < 2 * config.dt * SECOND:
            raise InputError('no window of the bag could be checked; it is too short')
        if not self._coverage.judged:
            causes = ['no sample fell in one', *self._playback.warnings]
            raise InputError(f'no window of the bag could be checked; {causes[-1]}')

    def _moments(self, publish: Sink | None, ahead: int) -> Iterator[_Moment]:
        """Those that are reported."""
        playback, hindsight = self._playback, self._hindsight
        if publish or hindsight:  # both read the estimator as it is at each estimate
            ahead = 1
        for estimate in playback.estimates(self._estimator, ahead):
            time = estimate.stamp - playback.origin
            if hindsight:
                hindsight.add(estimate, time)
            if playback.timeline.first <= time < self._reported.first:
                self._log.move_to(estimate, time)
                continue
            if publish:
                publish(estimate)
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
        self.history.add(estimates, times, expected)

    def conclude(self, folder: Path) -> dict[str, Any]:
        """Writes the other files, and returns the content of incidents.json."""
        hindsight, datum = self._hindsight, self._model.plane.datum
        incidents = self._log.incidents(self._estimator.channels)
        if hindsight:
            rows = range(len(hindsight.times))[-self._coverage.windows :]
            with _rare_collections():
                write_hindsight(folder / 'hindsight.csv', hindsight, rows, datum)
            self.history.smoothed = hindsight.poses(self.history.thinned(rows)).place
            incidents = reviewed(incidents, hindsight, rows.start)
        place_at = hindsight.place_at if hindsight else self.history.place_at
        for incident in incidents:
            incident.cut_at(self._reported.last)  # the last window may end after the recording
            if self._model.began_earlier(incident):
                incident.onset_place = place_at(incident.since)
        describer = Describer(self._model, self._estimator, self._playback, self._reported.first)
        record = self._record(incidents, describer)
        page = report(record, self.history, incidents, describer)
        (folder / 'report.html').write_text(page, encoding='utf-8', errors='replace')
        if datum:
            track = features(self.history, incidents, record['incidents'])
            (folder / 'track.geojson').write_text(json.dumps(track, allow_nan=False) + '\n')
        (folder / 'incidents.json').write_text(json.dumps(record, indent=2, allow_nan=False) + '\n')
        return record

    def _record(self, incidents: list[Incident], describer: Describer) -> dict[str, Any]:
        """The content of incidents.json."""
        config, playback, timeline = self._config, self._playback, self._reported
        trusted = sorted(sensor.name for sensor in config.sensors if sensor.trusted)
        warnings, protection = list(self._warnings(incidents)), self._coverage.protection()
        if incidents:
            headline, finding = summary.of_incidents(incidents, describer)
        else:
            span = timeline.first, timeline.last
            checked = self._coverage.checked_span(self._estimator, self._model.steady, *span)
            headline, finding = summary.of_no_incident(
                checked, timeline.length, warned=bool(warnings)
            )
        assumptions = caveats.assumptions(
            config, self._pose, restarts=playback.restarts, can_warm_up=self._can_warm_up
        )
        return {
            'version': FORMAT_VERSION,
            'package_version': __version__,
            'bag': self._bag.path.absolute().name,
            'headline': headline,
            'finding': f'{finding} {assumes_healthy(trusted)}'.rstrip(),
            'incidents': [describer.as_json(incident) for incident in incidents],
            'warnings': warnings,
            'could_be_missed': list(caveats.could_be_missed(config, protection)),
            'assumptions': list(assumptions),
            'protection': protection,
            'trusted': trusted,
            'start': timeline.start / SECOND,
            'end': timeline.end / SECOND,
            'start_utc': timeline.utc(timeline.first),
            'end_utc': timeline.utc(timeline.last),
            'seconds': (timeline.last - timeline.first) / SECOND,
            'warm_up': (timeline.first - playback.timeline.first) / SECOND,
            'clock': '/clock' if timeline.simulated else 'recorder',
            'estimates': self._coverage.windows,
            'inputs': [
                {'path': path.name, 'sha256': sha256(path)}
                for path in (*self._bag.files, *config.files)
            ],
            'remap': dict(self._selection.remap),
            'config': config.parameters,
        }

    def _warnings(self, incidents: list[Incident]) -> Iterator[str]:
        doubt = 'this replay may begin inside a fault; to find out,'
        is_unconfirmed = any(incident.result == 'unconfirmed' for incident in incidents)
        if self._can_warm_up and (is_unconfirmed or any(one.is_reversible for one in incidents)):
            yield f'{doubt} run the earlier part of the bag first, with --warm-up'
        elif is_unconfirmed:
            yield f"{doubt} give the vehicle's true start, with --pose"
        yield from self._playback.warnings
        yield from self._coverage.warnings()
        silent = {name for one in incidents if one.kind == 'silent' for name in one.sensors}
        yield from self._model.warnings(self._estimator, silent)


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
