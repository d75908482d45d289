"""When a slow drift began.

The search tries an onset only every few seconds, and keeps the cheapest. That one is often late, as
the receiver's wander can hide a drift's first metres. Solution separation dates it early, on
purpose. Here every onset is weighed by its likelihood, against a track that also knows the fixes
after the drift.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.forensics.hindsight.faults import Fault
from sse_ros.forensics.hindsight.journal import Journal
from sse_ros.vehicle.detection.changes import SEPARATION, SLOW_DRIFT
from sse_ros.vehicle.kalman.filters import MAX_ADDED_VARIANCE
from sse_ros.vehicle.settings import Part

EARLIER, LATER = 45.0, 15.0  # seconds from the search's onset, within which the true one is sought
RESOLUTION = 0.5  # seconds between the onsets that are tried
CONTEXT = 30.0  # seconds of healthy fixes on each side, which show what the wander was
LONGEST = 120.0  # seconds of a drift that are used; its rate does not stay the same for ever
ROUGHER = 1.5  # times the calibrated variance, which is from one calm drive
LEAST_NOISE = 0.01  # m; it keeps the covariance well conditioned


def with_likely_onsets(faults: list[Fault], fixes: Array, journal: Journal) -> Iterator[Fault]:
    """`fixes` are those of a smoothing pass."""
    for index, fault in enumerate(faults):
        if fault.changes[0] not in (SLOW_DRIFT, SEPARATION):
            yield fault
            continue
        latest = fault.onset
        if fault.changes[0] is SEPARATION:  # which shows only well after it began
            latest = max(latest, min(journal.first_alarm(fault.onset), fault.end) - EARLIER)
        since = faults[index - 1].end if index else -inf
        until = faults[index + 1].onset if index + 1 < len(faults) else inf
        near = _near(fault, fixes, since, latest, until)
        yield replace(fault, onset=_likely_onset(fault, near, latest, journal.part))


def _near(fault: Fault, fixes: Array, since: float, latest: float, until: float) -> Array:
    """The fixes that tell of its onset, one a second. Other faults lie beyond the outer times."""
    first = max(fault.onset - EARLIER - CONTEXT, since)
    last = min(max(fault.first_lasted_until, latest), fault.end, latest + LONGEST)
    if last == fault.end and fault.has_recovered:
        last = min(last + CONTEXT, until)
    fixes = fixes[slice(*fixes['time'].searchsorted([first, last]))]
    _, each_second = np.unique(np.floor(fixes['time']), return_index=True)
    return fixes[each_second]


def _likely_onset(fault: Fault, fixes: Array, latest: float, part: Part) -> float:
    """The posterior mean, or the `latest` onset if that is earlier."""
    times, errors = fixes['time'], fixes['offset'] + fixes['wander']
    if not len(times) or times[0] >= latest:
        return fault.onset
    onsets = np.arange(max(fault.onset - EARLIER, times[0]), latest + LATER, RESOLUTION)
    ramps = np.maximum(times - onsets[:, None], 0) * (times < fault.end)
    weighted = np.linalg.solve(_covariance(fixes, part), ramps.T).T
    # The drift's rate is unknown, so it is integrated out of each onset's likelihood.
    precision = (weighted * ramps).sum(axis=1) + SLOW_DRIFT.drift**-2
    log_likelihood = abs(weighted @ errors) ** 2 / precision / 2 - np.log(precision)
    weights = np.exp(log_likelihood - log_likelihood.max())
    return min(float(np.average(onsets, weights=weights)), latest)


def _covariance(fixes: Array, part: Part) -> Array:
    """Of a healthy receiver's errors at these fixes, along one axis.

    Dead reckoning's own error is in them too. So they walk at the wander's pace, and never return.
    """
    elapsed = fixes['time'] - fixes['time'][0]
    pace = ROUGHER * 2 * part.wander**2 / part.wander_time  # m² a second
    walk = pace * np.minimum(elapsed[:, None], elapsed)
    noise = max(*part.noise, LEAST_NOISE) ** 2 + part.leap**2 + fixes['extra_noise'] ** 2
    return MAX_ADDED_VARIANCE + walk + np.diag(noise)  # the first error may be anything
