"""When a flagged receiver is accepted with its offset still there.

A vehicle that was carried, or whose wheels spun, looks just like a spoofed jump. So does a receiver
that settles after its boot. Only time can decide for them, and only up to `max_carry`.
"""

from math import inf

from sse_ros.vehicle.detection.alarm import Alarm
from sse_ros.vehicle.detection.changes import CHANGES, ERRATIC
from sse_ros.vehicle.detection.search import Search, accepted
from sse_ros.vehicle.detection.separation import separation
from sse_ros.vehicle.kalman.filters import LEAP
from sse_ros.vehicle.kalman.reckoning import SPACING, Odometer
from sse_ros.vehicle.kalman.state import DRIFT, OFFSET, ROUGH_HEADING
from sse_ros.vehicle.settings import BY_BOUND, Part, Vehicle, receiver_error

PROBATION = 20.0  # seconds for which the fixes must have moved as the wheels say
FIRST_FIXES = 3.0  # seconds after its first fix in which a receiver may still correct itself,
SETTLING = 30.0  # or these, while the vehicle has not moved
PORTABLE = 4.0  # m/s; a vehicle with a higher max_speed is not turned round by hand


def confirming_distance(vehicle: Vehicle, part: Part) -> float:
    """Fixes that follow the wheels for so many metres have shown that they are of this vehicle."""
    return max(part.threshold[BY_BOUND] * receiver_error(part), vehicle.min_lie)


def review_offset(alarm: Alarm, search: Search, odometer: Odometer) -> bool:
    """Whether the leader's offset has waited long enough. This also brings the alarm up to date."""
    vehicle, leader, time = search.vehicle, search.table[0], odometer.time
    if leader['origin'] != alarm.origin:
        return False
    changed = float(leader['born']) if _is_steady(search, time) else time
    if changed > alarm.steady_since:
        alarm.steady_since, alarm.steady_from = changed, odometer.rolled
    steady_for = time - alarm.steady_since
    is_steady = steady_for >= min(PROBATION, vehicle.max_coast)
    # Dead reckoning grows unsure enough to admit any turn, so one that it has shown is remembered.
    turned_by = _turned_by(search, alarm.origin)
    alarm.has_turned |= is_steady and turned_by > search.part.threshold[BY_BOUND]
    is_only_moved = turned_by <= LEAP and not alarm.has_turned
    has_waited = time - alarm.raised >= vehicle.max_coast
    is_small = abs(search.filters.point(OFFSET)[0] + leader['carried']) <= vehicle.max_carry
    was_carried = is_small and has_waited and (is_only_moved or _was_picked_up(search))

    # A place that motion never confirmed has no authority over a track that it has confirmed.
    distance = confirming_distance(vehicle, search.part)
    is_confirmed = search.copies.read(alarm.origin).anchor.is_confirmed
    has_moved = odometer.rolled - alarm.steady_from >= distance
    replaces = not is_confirmed and has_moved and search.filters[:1].knows_heading(ROUGH_HEADING)[0]
    is_too_far = is_confirmed and not was_carried and (has_waited or not is_small)
    alarm.needs_person = bool(is_too_far or vehicle.max_coast == inf)

    is_parked = alarm.steady_from < vehicle.min_lie
    if alarm.steady_since <= (SETTLING if is_parked else FIRST_FIXES):
        return steady_for >= alarm.steady_since  # as long as the receiver had been running
    if not is_steady:
        return False
    if replaces and alarm.began_in_place:  # the first fixes were seen to be false
        return True
    if steady_for < min(leader['born'] - leader['onset'], vehicle.max_coast):
        return False  # a slow drift that seems to have stopped takes time to show again
    return bool(was_carried or (replaces and has_waited))


def _is_steady(search: Search, time: float) -> bool:
    """A drift still runs if its present rate would have made half of the offset."""
    offset, drift = (abs(search.filters.point(slot)[0]) for slot in (OFFSET, DRIFT))
    is_erratic = CHANGES[search.table['kind'][0]] is ERRATIC
    return not is_erratic and drift * (time - search.table['onset'][0]) <= offset / 2


def _turned_by(search: Search, origin: int) -> float:
    """The test ratio of all but the place. Where that is high, the offset will go on growing."""
    vehicle, copy = search.vehicle, search.copies.filter(origin)
    if vehicle.max_carry == inf or not copy.is_on_circle()[0]:
        return 0.0
    return float(separation(accepted(search.filters[:1]), copy, vehicle, vehicle.max_carry)[0])


def _was_picked_up(search: Search) -> bool:
    """A small robot may be, and is then both moved and turned."""
    vehicle, onset = search.vehicle, search.table['onset'][0]
    was_turned = any(CHANGES[kind].turns for time, kind in search.histories[0] if time >= onset)
    by_turn_alone = 2 * vehicle.max_speed * SPACING  # as it is dated only to the nearest fix
    was_moved = abs(search.filters.point(OFFSET)[0]) > max(vehicle.min_lie, by_turn_alone)
    return was_turned and was_moved and vehicle.max_speed <= PORTABLE
