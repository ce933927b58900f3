"""Which road a question's point is put on. Single questions and batches both go by this.

A point goes to its nearest road. If that road is *doubtful*, as it leads almost nowhere, the point
moves to a sounder road nearby from which more is in reach. So a point beside an unconnected car
park or a one-way trap gets an answer, and a point whose own road serves it is never moved.
"""

import threading
from typing import NamedTuple

import numpy as np

from oracle._errors import OffRoadError, QueryError
from oracle.graph.locate import DOUBTFUL, Located, Rule, locate
from oracle.graph.places import AccessLegs
from oracle.kernels.arrays import F64, I64
from oracle.kernels.keys import NO_KEY
from oracle.query import checks
from oracle.query.checks import PointRow
from oracle.query.engine import Engine
from oracle.query.facility_sets import FacilitySet, Terms, set_of_point
from oracle.query.single import Single


class Points(NamedTuple):
    nodes: I64
    degrees: F64  # per point, its latitude and longitude, or NaN


def points_of(rows: list[PointRow]) -> Points:
    degrees = np.array([row[1:] for row in rows], np.float64).reshape(-1, 2)
    return Points(np.array([row[0] for row in rows], np.int64), degrees)


class Start(NamedTuple):
    """Points on the roads, and a row of the oracle's keys for each."""

    located: Located
    best: I64
    access: AccessLegs | None = None  # if they are at hand; they take no account of closures


class Placer:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._scratch = threading.local()

    @property
    def single(self) -> Single:
        """This thread's short cut for one point whose road is beyond doubt."""
        if not hasattr(self._scratch, "single"):
            self._scratch.single = Single(self._engine.network)
        single: Single = self._scratch.single
        return single

    def locate(self, points: Points, departing: bool, rule: Rule, max_snap_m: float) -> Located:
        network = self._engine.network
        return locate(network, *points, departing=departing, rule=rule, max_snap_m=max_snap_m)

    def place_many(self, points: Points, wanted: FacilitySet, terms: Terms) -> Start:
        departing, rank = wanted.direction == 0, self._engine.rank
        located = self.locate(points, departing, Rule.NEAREST, terms.max_snap_m)
        best = rank(located.places, wanted, terms)
        again = _in_doubt(located, best)
        if not len(again):
            return Start(located, best)
        some = Points(points.nodes[again], points.degrees[again])
        sounder = self.locate(some, departing, Rule.SOUNDER, terms.max_snap_m)
        other = rank(sounder.places, wanted, terms)
        better = np.flatnonzero((other < NO_KEY).sum(axis=1) > (best[again] < NO_KEY).sum(axis=1))
        moved = again[better]
        best[moved], located.where[moved] = other[better], sounder.where[better]
        # Coordinates have one spot each, under both rules.
        old, new = located.places.first[moved], sounder.places.first[better]
        located.places.edge[old] = sounder.places.edge[new]
        located.places.position[old] = sounder.places.position[new]
        return Start(located, best)

    def place_one(self, row: PointRow, wanted: FacilitySet, terms: Terms) -> Start:
        """Place a point or raise. What this returns is good until the thread places its next."""
        single = self.single
        if (best := single.rank(row, wanted, terms)) is not None:
            return Start(single.located(), best, single.access_legs())
        start = self.place_many(points_of([row]), wanted, terms)
        if not len(start.located.places.edge):
            raise self.why_lost(row, terms.max_snap_m, "the point")
        return start

    def place_pair(
        self, row: PointRow, to: PointRow, direction: int, terms: Terms
    ) -> tuple[Start, FacilitySet, Located]:
        """Place two points. The second comes back as a set of one facility, too."""
        found = None
        for rule in (Rule.NEAREST, Rule.SOUNDER):
            end = self.locate(points_of([to]), direction == 1, rule, terms.max_snap_m)
            if not len(end.places.edge):
                break
            wanted = set_of_point(self._engine.stored, end.places, direction)
            start = self.place_one(row, wanted, terms)
            found = start, wanted, end
            if not len(_in_doubt(end, start.best)):
                break
        if not found:
            raise self.why_lost(to, terms.max_snap_m, "the point at to_lat, to_lon")
        return found

    def why_lost(self, row: PointRow, max_snap_m: float, what: str) -> QueryError:
        """Explain a point that found no place."""
        node, lat, lon = row
        if np.isnan(lat):
            return checks.unknown_node(node)
        message = (
            f"{what} (lat {lat}, lon {lon}) is more than {max_snap_m:g} m from a usable road; "
        )
        if abs(lon) <= 90:
            swapped = self.locate(points_of([(0, lon, lat)]), True, Rule.NEAREST, max_snap_m)
            if len(swapped.places.edge):
                return OffRoadError(message + "lat and lon look swapped, as the reverse would fit")
        return OffRoadError(message + "check the coordinates, or raise max_snap_m")


def _in_doubt(located: Located, best: I64) -> I64:
    """Return the points whose road is doubtful and leaves their answer short."""
    return np.flatnonzero((located.where[:, DOUBTFUL] > 0) & (best[:, -1] >= NO_KEY))
