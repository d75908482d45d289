"""Copies of the filter that get no more fixes, and so cannot be led astray by later ones."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import Filters, widest
from sse_ros.vehicle.kalman.state import HEADING, POSITION, pair

NONE = -1  # in place of a copy's serial number
COPY = np.dtype([
    ('serial', int),  # rising
    ('time', float),  # of its last fix
    ('place', complex),  # where the vehicle was then,
    ('spread', float),  # within this standard deviation
    ('driven', float),  # the odometer then
    ('is_confirmed', bool),  # by motion, or by a person
    ('is_reference', bool),  # kept for the error bound
    ('is_tested', bool),  # a reference that heard the same healthy fixes as the estimate
    ('has_heading', bool),  # it had one, and has not lost it in a gap of the gyro
])  # fmt: skip


class Anchor(NamedTuple):
    """Where the vehicle was at a fix. However it turned, it is no farther than it has driven."""

    time: float
    place: complex
    spread: float
    driven: float
    is_confirmed: bool


class Copy(NamedTuple):
    """One copy as plain numbers: its anchor, and where it has coasted to."""

    serial: int
    anchor: Anchor
    has_heading: bool
    place: complex
    spread: float
    heading: complex
    heading_variance: float


@dataclass
class Copies:
    filters: Filters = field(
        default_factory=lambda: Filters(
            np.zeros((0, state.SIZE)), np.zeros((0, state.SIZE, state.SIZE))
        )
    )
    table: Array = field(default_factory=lambda: np.zeros(0, COPY))
    made: int = 0

    def add(self, one: Filters, anchor: Anchor, *, is_reference: bool = False) -> int:
        """Returns the new copy's serial number."""
        has_heading = one.knows_heading(state.ROUGH_HEADING)[0]
        is_tested = is_reference and not one.P[0, state.DIRECTION, state.DIRECTION]
        entry = np.array([(self.made, *anchor, is_reference, is_tested, has_heading)], COPY)
        self.table = np.concatenate([self.table, entry], dtype=COPY)
        self.filters = self.filters.joined(one)
        self.filters[-1:].reset(state.FAULT)
        self.made += 1
        return self.made - 1

    def rows(self, serials: Any) -> Any:
        return self.table['serial'].searchsorted(serials)

    def filter(self, serial: int) -> Filters:
        """A view."""
        row = self.rows(serial)
        return self.filters[row : row + 1]

    def read(self, serial: int) -> Copy:
        row = self.rows(serial)
        x, P = self.filters.x[row].tolist(), self.filters.P[row]
        _, *anchor, _, _, has_heading = self.table[row].item()
        return Copy(
            serial,
            Anchor(*anchor),
            has_heading,
            complex(*x[pair(POSITION)]),
            float(widest(P)),
            complex(*x[pair(HEADING)]),
            float(P[HEADING, HEADING] + P[HEADING + 1, HEADING + 1]),
        )

    def reference_before(self, time: float) -> Copy | None:
        """The newest that has heard no fix from this time on."""
        rows = np.flatnonzero(self.table['is_reference'] & (self.table['time'] < time))
        return self.read(int(self.table['serial'][rows[-1]])) if len(rows) else None

    def stop_testing(self, since: float) -> None:
        """Those from this time on have heard fixes that the estimate now leaves out."""
        self.table['is_tested'] &= self.table['time'] < since

    def drop_reference(self, rows: Any) -> None:
        self.table['is_reference'][rows] = self.table['is_tested'][rows] = False

    def keep(self, serials: list[int]) -> None:
        """These, and the references."""
        kept = self.table['is_reference'].copy()
        kept[self.rows([serial for serial in serials if serial != NONE])] = True
        if not kept.all():
            self.table, self.filters = self.table[kept], self.filters[kept]
