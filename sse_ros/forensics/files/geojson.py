"""track.geojson, as RFC 7946 has it. The colours are simplestyle's, which map tools read."""

from collections.abc import Iterator
from typing import Any

from sse_ros.core.arrays import Array
from sse_ros.forensics.incident import Incident
from sse_ros.forensics.live.history import History
from sse_ros.outputs.plane import Plane

BLUE, GREEN, RED = '#1f5fbf', '#00796b', '#c62828'
COPIED = ('kind', 'start_utc', 'end_utc', 'onset_utc', 'start_in_bag', 'end_in_bag', 'summary')
POINTS = {'start': '', 'end': 'end_', 'onset': 'onset_'}  # by role, the prefix of incidents.json

Json = dict[str, Any]


def features(history: History, incidents: list[Incident], records: list[Json]) -> Json:
    """`records` are the incidents as JSON."""
    tracks = [('hindsight', history.smoothed, GREEN), ('estimate', history.places(), BLUE)]
    found = [
        _feature(_lines(history.plane, places), {'role': role, 'stroke': colour})
        for role, places, colour in tracks
        if places is not None
    ]
    for number, (incident, record) in enumerate(zip(incidents, records, strict=True), 1):
        found += _of_incident(history, number, incident, record)
    return {'type': 'FeatureCollection', 'features': [one for one in found if one['geometry']]}


def _of_incident(history: History, number: int, incident: Incident, record: Json) -> Iterator[Json]:
    plane = history.plane
    shared = {'incident': number} | {key: record[key] for key in COPIED}
    shared |= {key: ','.join(record[key]) for key in ('sensors', 'topics')}
    shared['hindsight'] = incident.result
    for role, prefix in POINTS.items():
        point = _point([record[f'{prefix}latitude'], record[f'{prefix}longitude']])
        yield _feature(point, {'role': role, 'marker-color': RED} | shared)
    for name, claim in history.claims(incident).items():
        geometry = _lines(plane, claim) or _point(plane.degrees(incident.offsets[name].reading))
        yield _feature(geometry, {'role': 'claim', 'sensor': name, 'stroke': RED} | shared)


def _feature(geometry: Json | None, properties: Json) -> Json:
    return {'type': 'Feature', 'geometry': geometry, 'properties': properties}


def _point(degrees: list[Any] | None) -> Json | None:
    """From a latitude and a longitude, if they are known."""
    if degrees is None or None in degrees:
        return None
    return {'type': 'Point', 'coordinates': degrees[::-1]}


def _lines(plane: Plane, places: Array) -> Json | None:
    lines = [line for line in _unbroken(plane, places) if len(line) > 1]
    if len(lines) == 1:
        return {'type': 'LineString', 'coordinates': lines[0]}
    return {'type': 'MultiLineString', 'coordinates': lines} if lines else None


def _unbroken(plane: Plane, places: Array) -> Iterator[list[list[float]]]:
    """Lines of longitudes and latitudes. They break at an unknown place and the antimeridian."""
    line: list[list[float]] = []
    for place in places.tolist():
        point = (plane.degrees(place) or [])[::-1]
        if not point or (line and abs(point[0] - line[-1][0]) > 180):
            yield line
            line = []
        if point and line[-1:] != [point]:
            line.append(point)
    yield line
