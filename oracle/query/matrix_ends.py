"""The sources or the targets of a matrix, on the roads.

Between points, each cell is placed as `distance` places its pair. So a point on a doubtful road
gets a second place, on a sounder road, for the cells that its own road cannot serve, and no cell
depends on what else was asked. Against a label, a point is placed as `nearest` places it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracle._errors import QueryError
from oracle._values import Facility, Point
from oracle.graph.locate import DOUBTFUL, Places, Rule
from oracle.graph.model import NO_LEG
from oracle.graph.places import joined_places, select
from oracle.kernels.arrays import F64, I32, I64
from oracle.query import checks
from oracle.query.facility_sets import FacilitySet
from oracle.query.placing import Placed, Placer, Points, points_of

_NONE = np.empty(0, np.int64)
_NOWHERE = -(2**63), np.nan, np.nan  # No map has this node.


class Ends(NamedTuple):
    """One place for each end, followed by the second places of the `doubtful` ones."""

    places: Places
    only_leg: I32  # per place, the leg of its heading or NO_LEG
    delay: I32  # per place
    where: F64  # per place, as in Located; none for facilities
    doubtful: I64  # ascending
    errors: dict[int, QueryError]  # by end; these have no spot
    misfits: Sequence[int] = ()
    facilities: Sequence[Facility] | None = None

    @property
    def size(self) -> int:
        return len(self.delay) - len(self.doubtful)


def read_ends(points: Sequence[Point | QueryError]) -> tuple[Points, dict[int, QueryError]]:
    """Check points one by one. An error stands for a point that its reader could not make."""
    rows, headings, errors = [], [], {}
    for index, point in enumerate(points):
        row, heading = _NOWHERE, checks.NO_HEADING
        if isinstance(point, QueryError):
            errors[index] = point
        else:
            try:
                row, heading = checks.point_row(point), checks.heading_of(point)
            except QueryError as error:
                errors[index] = error.with_traceback(None)
        rows.append(row)
        headings.append(heading)
    return points_of(rows, headings), errors


def _legs(placed: Placed) -> I32:
    if placed.only_leg is None:
        return np.full(len(placed.located.where), NO_LEG, np.int32)
    return placed.only_leg


def ends_of_points(
    placer: Placer,
    points: Points,
    errors: dict[int, QueryError],
    departing: bool,
    max_snap_m: float,
    against: FacilitySet | None = None,
) -> Ends:
    doubtful = _NONE
    if against is not None:
        placed = placer.place_many(points, against, max_snap_m)
    else:
        located = placer.locate(points, departing, Rule.NEAREST, max_snap_m)
        doubtful = np.flatnonzero(located.where[:, DOUBTFUL] > 0)
        placed = placer.face(points, located, departing, max_snap_m)
    (places, where), only_leg, errors = placed.located, _legs(placed), dict(errors)
    if lost := [
        at for at in np.flatnonzero(np.diff(places.first) == 0).tolist() if at not in errors
    ]:
        nowhere = Points(points.nodes[lost], points.degrees[lost])
        errors.update(zip(lost, placer.why_all_lost(nowhere, max_snap_m, "the point"), strict=True))
    if len(doubtful):
        headings = None if points.headings is None else points.headings[doubtful]
        some = Points(points.nodes[doubtful], points.degrees[doubtful], headings)
        located = placer.locate(some, departing, Rule.SOUNDER, max_snap_m)
        second = placer.face(some, located, departing, max_snap_m)
        places = joined_places(places, second.located.places)
        where = np.concatenate([where, second.located.where])
        only_leg = np.concatenate([only_leg, _legs(second)])
    return Ends(places, only_leg, np.zeros_like(only_leg), where, doubtful, errors, placed.misfits)


def ends_of_facilities(wanted: FacilitySet, members: I32) -> Ends:
    places, delay = select(wanted.sites, members), wanted.sites.delay[members]
    facilities = [wanted.describe(index) for index in members.tolist()]
    only_leg = np.full(len(members), NO_LEG, np.int32)
    return Ends(places, only_leg, delay, np.empty((0, DOUBTFUL + 1)), _NONE, {}, (), facilities)
