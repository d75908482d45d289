"""track.geojson, as RFC 7946 has it. The colours are simplestyle's, which map tools read."""

from typing import Any

from sse_ros.core.arrays import Array
from sse_ros.forensics.incidents import Incident
from sse_ros.forensics.plane import Plane
from sse_ros.forensics.report.history import History

BLUE, RED = '#1f5fbf', '#c62828'
TOLD = ('kind', 'start_utc', 'end_utc', 'onset_utc', 'start_in_bag', 'end_in_bag', 'summary')


def features(
    history: History, incidents: list[Incident], records: list[dict[str, Any]]
) -> dict[str, Any]:
    """`records` are the incidents as JSON."""
    plane = history.plane
    found: list[tuple[Any, Any]] = [
        (_lines(plane, history.places()), {'role': 'estimate', 'stroke': BLUE})
    ]
    for number, (incident, record) in enumerate(zip(incidents, records, strict=True), 1):
        told = {'incident': number} | {key: record[key] for key in TOLD}
        told |= {key: ','.join(record[key]) for key in ('sensors', 'topics')}
        for place, role in zip(history.ends(incident), ('start', 'end'), strict=True):
            found.append((_point(plane, place), {'role': role, 'marker-color': RED} | told))
        for name, claim in history.claims(incident).items():
            geometry = _lines(plane, claim) or _point(plane, incident.offsets[name][1])
            found.append((geometry, {'role': 'claim', 'sensor': name, 'stroke': RED} | told))
    return {
        'type': 'FeatureCollection',
        'features': [{'type': 'Feature', 'geometry': g, 'properties': p} for g, p in found if g],
    }


def _point(plane: Plane, place: complex | None) -> dict[str, Any] | None:
    degrees = plane.degrees(place)
    return {'type': 'Point', 'coordinates': degrees[::-1]} if degrees else None


def _lines(plane: Plane, places: Array) -> dict[str, Any] | None:
    """Broken where the place is unknown, and at the antimeridian."""
    lines: list[list[list[float]]] = [[]]
    for place in places.tolist():
        point, line = (plane.degrees(place) or [])[::-1], lines[-1]
        if not point or (line and abs(point[0] - line[-1][0]) > 180):
            lines.append(line := [])
        if point and line[-1:] != [point]:
            line.append(point)
    lines = [line for line in lines if len(line) > 1]
    if len(lines) == 1:
        return {'type': 'LineString', 'coordinates': lines[0]}
    return {'type': 'MultiLineString', 'coordinates': lines} if lines else None
