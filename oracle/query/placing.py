"""Which road a question's point is put on. Single questions and batches both go by this.

A point goes to its nearest road. If that road is *doubtful*, as it leads almost nowhere, and no
wanted facility is in reach of it, the point moves to a sounder road nearby that has one in reach.
So a point beside an unconnected car park or a one-way trap gets an answer, and a point whose own
road serves it is never moved. How many are asked for, how near, and which are busy, shut or behind
a closure has no part in this. A heading then picks among the roads close by.
"""

import math
import threading
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oracle._errors import OffRoadError, QueryError
from oracle._values import Point
from oracle.graph.headings import face
from oracle.graph.locate import DOUBTFUL, Located, Places, Rule, locate
from oracle.graph.model import NO_LEG, AccessLegs
from oracle.graph.places import select
from oracle.kernels.arrays import F64, I32, I64, Bools
from oracle.kernels.keys import NO_COST, NO_KEY
from oracle.query import checks
from oracle.query.checks import NO_HEADING, Heading, PointRow
from oracle.query.engine import Engine
from oracle.query.facility_sets import FacilitySet, set_of_point
from oracle.query.single import OnRoad, Single
from oracle.query.terms import NOTHING, Terms
from oracle.store.layout import Stored

_NEAREST, _SOUNDER = Rule.NEAREST.value, Rule.SOUNDER.value
_SWAPPED = "lat and lon look swapped, as the reverse would fit"


class Points(NamedTuple):
    nodes: I64
    degrees: F64  # per point, its latitude and longitude, or NaN
    headings: F64 | None = None  # per point, a Heading; if any has one


def points_of(rows: Sequence[PointRow], headings: Sequence[Heading] = ()) -> Points:
    degrees = np.array([row[1:] for row in rows], np.float64).reshape(-1, 2)
    headed = np.array(headings) if any(each is not NO_HEADING for each in headings) else None
    return Points(np.array([row[0] for row in rows], np.int64), degrees, headed)


class Placed(NamedTuple):
    """Points on the roads."""

    located: Located
    only_leg: I32 | None = None  # per point, the leg of its heading or NO_LEG; if any has one
    misfits: Sequence[int] = ()  # the points whose heading fits no road nearby
    # What the short cut for one point has at hand: the oracle's keys, and the access legs.
    best: I64 | None = None
    access: AccessLegs | None = None


class _Scratch(threading.local):
    """Each thread's short cuts: for a point, and for the other end of a pair."""

    def __init__(self, stored: Stored) -> None:
        self.first, self.second = (Single(stored.network, stored.sites[0]) for _ in range(2))


class Placer:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    @cached_property
    def _scratch(self) -> _Scratch:
        return _Scratch(self._engine.stored)

    def rank_one(
        self, row: PointRow, wanted: FacilitySet, terms: Terms
    ) -> tuple[I64, Single] | None:
        """Take the short cut for one point, or return None."""
        single = self._scratch.first
        best = single.rank(row, _NEAREST, wanted, terms)
        if best is not None and single.is_doubtful and best.item(0) >= NO_KEY:
            everyone, plain = wanted.at_any_time or wanted, Terms(max_snap_m=terms.max_snap_m)
            for rule in (_NEAREST, _SOUNDER):
                served = single.rank(row, rule, everyone, plain)
                if served is not None and served.item() < NO_KEY:
                    break
            else:
                return None
            best = single.rank(row, rule, wanted, terms)
        return None if best is None else (best, single)

    def price_pair(
        self, point: Point, to: Point, direction: int, max_snap_m: float
    ) -> tuple[int, OnRoad, OnRoad] | None:
        """Take the short cut for two points, or return None. Roads are tried as in `place_pair`."""
        end, start = checks.point_row(to, "to_"), checks.point_row(point)
        if point.heading is not None or to.heading is not None:
            return None
        first, second = self._scratch.first, self._scratch.second
        index, departing = self._engine.stored.indexes[direction], direction == 0
        for end_rule in (_NEAREST, _SOUNDER):
            if not second.place(end, end_rule, not departing, max_snap_m):
                return None
            for start_rule in (_NEAREST, _SOUNDER):
                if not first.place(start, start_rule, departing, max_snap_m):
                    return None
                if (cost := first.cost_to(second, index, departing)) < NO_COST:
                    return cost, first.on_road, second.on_road
                if not first.is_doubtful:
                    break
            if not second.is_doubtful:
                break
        return None

    def locate(self, points: Points, departing: bool, rule: Rule, max_snap_m: float) -> Located:
        network, (nodes, degrees, _) = self._engine.network, points
        return locate(
            network, nodes, degrees, departing=departing, rule=rule, max_snap_m=max_snap_m
        )

    def face(self, points: Points, located: Located, departing: bool, max_snap_m: float) -> Placed:
        """Let the points' headings choose their legs."""
        if points.headings is None:
            return Placed(located)
        located, only_leg = face(
            self._engine.network, located, points.degrees, points.headings, departing, max_snap_m
        )
        misfits = np.flatnonzero((only_leg == NO_LEG) & ~np.isnan(points.headings[:, 0]))
        return Placed(located, only_leg if (only_leg != NO_LEG).any() else None, misfits.tolist())

    def _is_served(self, places: Places, wanted: FacilitySet) -> Bools:
        best = self._engine.rank(places, wanted.at_any_time or wanted, 1, NOTHING)
        return best[:, 0] < NO_KEY

    def place_many(self, points: Points, wanted: FacilitySet, max_snap_m: float) -> Placed:
        departing = wanted.direction == 0
        places, where = located = self.locate(points, departing, Rule.NEAREST, max_snap_m)
        again = np.flatnonzero(where[:, DOUBTFUL] > 0)
        if len(again) and len(again := again[~self._is_served(select(places, again), wanted)]):
            some = Points(points.nodes[again], points.degrees[again])
            sounder = self.locate(some, departing, Rule.SOUNDER, max_snap_m)
            better = np.flatnonzero(self._is_served(sounder.places, wanted))
            where[again[better]] = sounder.where[better]
            # Coordinates have one spot each, under both rules.
            old, new = places.first[again[better]], sounder.places.first[better]
            places.edge[old] = sounder.places.edge[new]
            places.position[old] = sounder.places.position[new]
        return self.face(points, located, departing, max_snap_m)

    def place_one(self, point: Point, wanted: FacilitySet, terms: Terms) -> Placed:
        """Place a point or raise. What this returns is good until the thread places its next."""
        row, is_plain = checks.point_row(point), point.heading is None and not terms.searched
        if is_plain and (ranked := self.rank_one(row, wanted, terms)):
            best, single = ranked
            return Placed(single.located(), best=best, access=single.access_legs())
        points = points_of([row], [checks.heading_of(point)])
        placed = self.place_many(points, wanted, terms.max_snap_m)
        if not len(placed.located.places.edge):
            raise self.why_lost(row, terms.max_snap_m, "the point")
        return placed

    def place_pair(
        self, point: Point, to: Point, direction: int, terms: Terms
    ) -> tuple[Placed, FacilitySet, Located]:
        """Place two points. The second comes back as a set of one facility, too."""
        stored, departing, max_snap_m = self._engine.stored, direction == 1, terms.max_snap_m
        row = checks.point_row(to, "to_")
        points, found = points_of([row], [checks.heading_of(to, "to_")]), None
        for rule in (Rule.NEAREST, Rule.SOUNDER):
            end = self.locate(points, departing, rule, max_snap_m)
            if not len(end.places.edge):
                break
            end, only_leg, misfits, *_ = self.face(points, end, departing, max_snap_m)
            wanted = set_of_point(stored, end.places, direction)
            wanted.only_leg, wanted.note = only_leg, misfit("the second point") if misfits else None
            start = self.place_one(point, wanted, terms)
            found = start, wanted, end
            if not end.where[0, DOUBTFUL] or self._is_served(start.located.places, wanted)[0]:
                break
        if not found:
            raise self.why_lost(row, max_snap_m, "the point at to_lat, to_lon")
        return found

    def why_lost(self, row: PointRow, max_snap_m: float, what: str) -> QueryError:
        """Explain a point that found no place."""
        return next(self.why_all_lost(points_of([row]), max_snap_m, what))

    def why_all_lost(self, points: Points, max_snap_m: float, what: str) -> Iterator[QueryError]:
        may_fit = np.abs(points.degrees[:, 1]) <= 90
        swapped = Points(points.nodes[may_fit], points.degrees[may_fit, ::-1].copy())
        fits = np.zeros(len(may_fit), np.bool_)
        fits[may_fit] = np.diff(self.locate(swapped, True, Rule.NEAREST, max_snap_m).places.first)
        far = f"is more than {max_snap_m:g} m from a usable road"
        rows = points.nodes.tolist(), points.degrees.tolist(), fits.tolist()
        for node, (lat, lon), is_swapped in zip(*rows, strict=True):
            if math.isnan(lat):
                yield checks.unknown_node(node)
            else:
                advice = _SWAPPED if is_swapped else "check the coordinates, or raise max_snap_m"
                yield OffRoadError(f"{what} (lat {lat}, lon {lon}) {far}; {advice}")


def misfit(what: str) -> str:
    return f"no road near {what} fits its heading, so the nearest road was taken"
