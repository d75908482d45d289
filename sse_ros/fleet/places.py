"""Places where several bags had a GNSS incident: the mark of a spoofer or a jammer."""

from collections import defaultdict
from collections.abc import Sequence
from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np

from sse_ros.fleet.rows import Event
from sse_ros.messages.geodesy import RADIUS

REACH = 1000.0  # m from a place's centre
CELL = 100.0  # m; nearer incidents are taken together, which keeps a crowded depot cheap
MAX_PLACES = 9
MIN_BAGS = 2  # that make a place

Sighting = tuple[str, Event]  # a bag, and what it met


class Place(NamedTuple):
    latitude: float
    longitude: float
    bags: list[str]
    events: list[Event]


class Survey(NamedTuple):
    places: list[Place]  # those with the most bags first
    elsewhere: list[Event]
    unplaced: list[Event]  # with no position


def survey(sightings: Sequence[Sighting]) -> Survey:
    from scipy.spatial import cKDTree  # slow to import, and a worker has no use for it

    cells: dict[tuple[int, ...], list[Sighting]] = defaultdict(list)
    unplaced = []
    for bag, event in sightings:
        if event.latitude is None or event.longitude is None:
            unplaced.append(event)
        else:
            cells[tuple(np.rint(_point(event) / CELL).astype(int).tolist())].append((bag, event))
    centres = CELL * np.array(list(cells)).reshape(-1, 3)
    left = list(cells.values())  # by cell, the sightings that no place has taken
    near = cKDTree(centres).query_ball_point(centres, REACH) if left else []

    def bags(cell: int) -> set[str]:
        return {bag for other in near[cell] for bag, _ in left[other]}

    # A count only falls as places are taken, so it is enough to count the best one again.
    best = [(-len(bags(cell)), cell) for cell in range(len(left))]
    heapify(best)
    places: list[Place] = []
    while best and -best[0][0] >= MIN_BAGS and len(places) < MAX_PLACES:
        count, cell = heappop(best)
        names = bags(cell)
        if len(names) < -count:
            heappush(best, (-len(names), cell))
            continue
        events = [event for other in near[cell] for _, event in left[other]]
        for other in near[cell]:
            left[other] = []
        places.append(Place(*centre(events), sorted(names), events))
    return Survey(places, [event for cell in left for _, event in cell], unplaced)


def centre(events: Sequence[Event]) -> tuple[float, float]:
    """Latitude and longitude of their mean, which is right across the 180th meridian too."""
    x, y, z = np.mean([_point(event) for event in events], axis=0)
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def _point(event: Event) -> np.ndarray:
    lat, lon = np.radians([event.latitude or 0.0, event.longitude or 0.0])
    return RADIUS * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
