"""Ask sampled questions as a user would, and judge the replies by a reference of their own."""

import math
import random
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from oracle._errors import NoRouteError, OffRoadError, QueryError
from oracle._spelling import EMERGENCY_ROOM
from oracle._values import Answer, Direction, Distance, Match, Point, RoadPoint, Route, Verification
from oracle.graph.geo import E7, METRES_PER_UNIT
from oracle.graph.model import NO_LEG
from oracle.graph.streets import FERRY, NAMELESS_NODE
from oracle.kernels.arrays import I32, I64, gather, owners
from oracle.kernels.keys import NO_COST
from oracle.store.doors import read_doors
from oracle.store.layout import Stored
from oracle.store.schedules import HOURS_KEYS, ParsedHours, schedule_of
from oracle.tools.verify.closures import Closures
from oracle.tools.verify.costs import TrueCosts
from oracle.tools.verify.driving import can_be_driven
from oracle.tools.verify.positions import Positions, Scan, Whereabouts, lat_lon_e7, wrapped

_K = 3
_LABELS_PER_DRAW = 2
_OFF_THE_ROAD_M = (0.0, 3.0, 100.0)  # Coordinates lie up to one of these from their road.
_FIRST_MOMENT, _MINUTES = datetime(2026, 1, 1, tzinfo=UTC), 365 * 24 * 60  # for `open_at`


class PublicCalls(Protocol):
    """The part of `Oracle` that is checked."""

    @property
    def nearest(self) -> Callable[..., Answer]: ...

    @property
    def distance(self) -> Callable[..., Distance]: ...

    @property
    def route(self) -> Callable[..., Route]: ...


class _WrongReplyError(Exception):
    """A reply differs from the reference."""


class _Goals(NamedTuple):
    """The facilities of a label, or a second point."""

    facility: I32  # ascending
    delay: I32  # per facility
    spots: Positions
    owner: I32  # per spot, an index into the facilities


def _goal_at(place: Positions) -> _Goals:
    zero = np.zeros(1, np.int32)
    return _Goals(zero, zero, place, zero.repeat(len(place.edge)))


def _first_to_pass(checks: Iterable[Callable[[], list[float]]]) -> list[float]:
    """Return the result of the first check to pass. Roads can coincide, so each has a check."""
    complaint = _WrongReplyError("a point is not put on its nearest road")
    for check in checks:
        try:
            return check()
        except _WrongReplyError as error:
            complaint = error
    raise complaint


def _is_open(stored: Stored, facility: int, moment: datetime) -> bool | None:
    """Read one facility's hours afresh. None means that they are unknown."""
    text, at = (
        next(stored.catalogue.tag_values([facility], HOURS_KEYS)),
        stored.catalogue.facility(facility),
    )
    if not text:
        return None
    schedule = schedule_of(text, lat=at.lat, lon=at.lon)
    local = moment.astimezone(schedule.zone)
    changes = ParsedHours(schedule).changes_on(local.date())
    return [state for minute, state in changes if minute <= 60 * local.hour + local.minute][-1]


def _named(point: Point) -> str:
    return f"node/{point.node}" if point.node is not None else f"({point.lat}, {point.lon})"


class _Sample:
    """Checks one point in one direction. A check returns stretches: each answer / the true cost."""

    def __init__(
        self,
        oracle: PublicCalls,
        stored: Stored,
        here: Whereabouts,
        truth: TrueCosts,
        heading: float | None = None,
        **options: Any,
    ) -> None:
        self.oracle, self.stored, self.here, self.truth = oracle, stored, here, truth
        self.point, self.options = replace(here.point, heading=heading), options
        self.direction = options["direction"]
        self.epsilon = 0.0 if truth.prices_turns else stored.info.epsilon
        self.routes = 0

    def _cost(self, reply: Match | Distance | Route) -> int:
        if self.stored.info.metric == "time":
            return NO_COST if reply.duration_s is None else round(1000 * reply.duration_s)
        return NO_COST if reply.distance_m is None else round(100 * reply.distance_m)

    def _is_allowed(self, facility: int, narrowing: dict[str, Any]) -> bool:
        if self.stored.catalogue.facility(facility).id in narrowing.get("exclude", ()):
            return False
        if "open_at" not in narrowing:
            return True
        is_open = _is_open(self.stored, facility, datetime.fromisoformat(narrowing["open_at"]))
        return narrowing["unknown_hours"] == "keep" if is_open is None else is_open

    def _goals(self, label: str, narrowing: dict[str, Any]) -> _Goals:
        sites = self.stored.sites[self.direction == "from"]
        members = self.stored.catalogue.label_sets[label]
        facility = sites.member[sites.first_member[members] : sites.first_member[members + 1]]
        if narrowing:
            facility = facility.compress(
                [self._is_allowed(at, narrowing) for at in facility.tolist()]
            )
        if label == EMERGENCY_ROOM and (doors := read_doors(self.stored.arrays)):
            chosen = doors.to_emergency_rooms(facility)
            sites = doors.moved(sites, self.direction == "from", facility, chosen)
        first, spot = gather(sites.first, facility)
        spots = Positions(sites.edge[spot].astype(np.int64), sites.position[spot])
        return _Goals(facility, sites.delay[facility], spots, owners(first).astype(np.int32))

    def _index(self, goals: _Goals, facility_id: str) -> int:
        found = np.flatnonzero(goals.facility == self.stored.catalogue.find(facility_id))
        if not len(found):
            raise _WrongReplyError(f"{facility_id} does not have the label, or is excluded or shut")
        return int(found[0])

    def _truth(self, place: Positions, goals: _Goals) -> I64:
        truth = np.full(len(goals.facility), NO_COST, np.int64)
        costs = self.truth.between(place, goals.spots) + goals.delay[goals.owner]
        np.minimum.at(truth, goals.owner, costs)
        return truth

    def _judge(
        self, place: Positions, goals: _Goals, k: int, ranked: list[tuple[int, int]]
    ) -> list[float]:
        """Check that the i-th (goal, cost) is within 1 + epsilon of the i-th least true cost."""
        truth = self._truth(place, goals)
        best = np.sort(truth[truth < NO_COST])[:k].tolist()
        if len(best) != len(ranked):
            raise _WrongReplyError(f"there are {len(ranked)} results in place of {len(best)}")
        if len(dict(ranked)) < len(ranked) or ranked != sorted(ranked, key=lambda pair: pair[1]):
            raise _WrongReplyError("the results repeat a facility or are out of order")
        stretches = []
        for (goal, cost), least in zip(ranked, best, strict=True):
            if not truth[goal] <= cost <= (1 + self.epsilon) * least:
                raise _WrongReplyError(f"the answer {cost} breaks the bound on {least}")
            stretches.append(max(cost / least, 1.0) if least else 1.0)
        return stretches

    def _keep_promise(self, route: Route, point: RoadPoint, promised: int) -> None:
        self.routes += 1
        if route.point != point or self._cost(route) > promised:
            raise _WrongReplyError(f"the route does not keep the answer's promise of {promised}")

    def check_label(self, label: str, k: int, **narrowing: Any) -> list[float]:
        point, goals, options = self.point, self._goals(label, narrowing), self.options | narrowing
        answer = self.oracle.nearest(point, label, k=k, **options)
        ranked = [(self._index(goals, at.facility.id), self._cost(at)) for at in answer.results]
        route = None
        if k == 1 and ranked:
            route = self.oracle.route(point, label, **options)
            self._keep_promise(route, answer.point, ranked[0][1])
            if route.facility != answer.results[0].facility:
                raise _WrongReplyError("the route leads to another facility than the answer names")
        places = self.here.reported_as(answer.point)
        return _first_to_pass(partial(self._check, at, goals, k, ranked, route) for at in places)

    def check_pair(self, there: Whereabouts) -> list[float]:
        here, ranked, route = self.here, [], None
        try:
            answer = self.oracle.distance(self.point, there.point, **self.options)
        except NoRouteError:
            places, others = here.nearest, there.nearest
        else:
            ranked = [(0, self._cost(answer))]
            route = self.oracle.route(self.point, to=there.point, **self.options)
            self._keep_promise(route, answer.point, ranked[0][1])
            places, others = here.reported_as(answer.point), there.reported_as(answer.to_point)
        return _first_to_pass(
            partial(self._check, place, _goal_at(other), 1, ranked, route)
            for place in places
            for other in others
        )

    def _check(
        self,
        place: Positions,
        goals: _Goals,
        k: int,
        ranked: list[tuple[int, int]],
        route: Route | None,
    ) -> list[float]:
        stretches = self._judge(place, goals, k, ranked)
        if route:
            goal, cost = ranked[0][0], self._cost(route)
            ends = place, goals.spots.pick(goals.owner == goal)
            ends = ends if self.direction == "to" else ends[::-1]
            if not can_be_driven(self.stored, self.truth, route, ends, int(goals.delay[goal])):
                raise _WrongReplyError(f"the route cannot be driven at its cost of {cost}")
        return stretches


class _Verifier:
    def __init__(self, oracle: PublicCalls, stored: Stored, seed: int) -> None:
        self.oracle, self.stored, self.random = oracle, stored, random.Random(seed)
        self.streets, self.scan = stored.network.streets, Scan(stored.network)
        self.labels = list(stored.catalogue.label_sets)
        self.closures = Closures(stored.network)
        self.failures: list[str] = []
        self.stretches: list[float] = []
        self.answers = self.routes = 0

    def _point_by(self, edge: int, departing: bool) -> Whereabouts:
        """Pick a node of an edge, or coordinates on the edge or beside it."""
        streets, rng = self.streets, self.random
        first, stop = streets.first_point[edge : edge + 2].tolist()
        nodes = streets.node_id[streets.point_node[first:stop]]
        nodes, off_m = nodes[nodes > NAMELESS_NODE], rng.choice(_OFF_THE_ROAD_M) * rng.random()
        # Coordinates never snap to a ferry, and there may be no road near one.
        if streets.flags[edge] & FERRY or (len(nodes) and rng.random() < 1 / 3):
            point = Point(node=rng.choice(nodes.tolist()))
        else:
            share = rng.choice([0.0, 1.0]) if rng.random() < 1 / 4 else rng.random()
            lat_e7, lon_e7 = lat_lon_e7(streets, rng.randrange(first, stop - 1) + share)
            bearing, off_e7 = rng.uniform(0, math.tau), off_m / METRES_PER_UNIT
            lat = min(max(float(lat_e7 + off_e7 * math.cos(bearing)) / E7, -90.0), 90.0)
            east_e7 = off_e7 * math.sin(bearing) / math.cos(math.radians(lat))
            point = Point(lat=lat, lon=float(wrapped(lon_e7 + east_e7)) / E7)
        return Whereabouts(self.stored.network, self.scan, point, departing, off_m + 1)

    def _draw(self, direction: Direction) -> tuple[int, list[str]]:
        """Pick an edge to ask from, and labels to ask for."""
        rng, catalogue = self.random, self.stored.catalogue
        edge = rng.randrange(len(self.streets.way_id))
        if not self.labels:
            return edge, []
        # Most labels are rare, so others are drawn through their facilities.
        facilities = [rng.randrange(catalogue.count) for _ in range(_LABELS_PER_DRAW)]
        labels = [rng.choice(each.labels) for each in catalogue.details(facilities) if each.labels]
        labels += rng.sample(self.labels, min(len(self.labels), _LABELS_PER_DRAW))
        # Left to chance, a point would hardly ever share its road with a facility.
        sites = self.stored.sites[direction == "from"]
        edges = sites.edge[sites.first[facilities[0]] : sites.first[facilities[0] + 1]].tolist()
        if edges and rng.random() < 1 / 3:
            edge = rng.choice(edges)
        return edge, list(dict.fromkeys(labels))

    def _record(self, what: str, check: Callable[[], list[float]], may_be_lost: bool) -> None:
        stretches = []
        try:
            stretches = check()
        # The route search asserts that it finds what the oracle promised.
        except (_WrongReplyError, QueryError, AssertionError) as error:
            if not (may_be_lost and isinstance(error, OffRoadError)):
                self.failures.append(f"{what}: {error}")
        self.stretches += stretches
        self.answers += max(len(stretches), 1)

    def _narrowing(self, sample: _Sample, label: str) -> dict[str, Any]:
        """Pick some of the nearest facilities to exclude, or a time, or both."""
        rng, narrowing = self.random, dict[str, Any]()
        with suppress(QueryError):
            nearest = self.oracle.nearest(sample.point, label, k=_K, **sample.options).results
            narrowing["exclude"] = [at.facility.id for at in nearest if rng.random() < 1 / 2]
        if rng.random() < 1 / 2:
            moment = _FIRST_MOMENT + timedelta(minutes=rng.randrange(_MINUTES))
            narrowing |= {
                "open_at": moment.isoformat(),
                "unknown_hours": rng.choice(["keep", "skip"]),
            }
        return narrowing

    def _searching(self, plain: _Sample, edge: int, labels: list[str]) -> _Sample:
        """Give a sample a heading, or close ways that its trips would take, or both."""
        rng, headings, ways = self.random, plain.here.headings(), []
        facing, heading = rng.choice([*headings, (NO_LEG, None)])
        if heading is None or rng.random() < 1 / 2:
            ways = [self.streets.way_id.item(edge)]
            for label in labels[:1]:
                with suppress(QueryError, AssertionError):
                    taken = self.oracle.route(plain.point, label, **plain.options).ways
                    ways += np.compress(np.isin(taken, self.streets.way_id), taken).tolist()
            ways = [
                way for way in dict.fromkeys(ways[:6] + ways[-2:]) if rng.random() < 1 / 2
            ] or ways[:1]
        closures = Closures(self.stored.network, ways) if ways else self.closures
        departing, avoid = plain.direction == "to", [f"way/{way}" for way in ways]
        truth = TrueCosts(self.stored, departing, closures, facing=facing, prices_turns=True)
        return _Sample(
            self.oracle, self.stored, plain.here, truth, heading, **plain.options, avoid=avoid
        )

    def _ask(self, sample: _Sample, edge: int, labels: list[str]) -> None:
        here, asked = sample.here, {"heading": sample.point.heading, **sample.options}
        what = " ".join(
            [
                _named(here.point),
                *(f"{name}={at}" for name, at in asked.items() if at not in (None, [])),
            ]
        )
        for index, label in enumerate(labels):
            for narrowing in [{}] if index else [{}, self._narrowing(sample, label)]:
                for k in (1, _K):
                    check = partial(sample.check_label, label, k, **narrowing)
                    self._record(f"{what} {label!r}, {narrowing | {'k': k}}", check, here.is_shut)
        for other in (edge, self.random.randrange(len(self.streets.way_id))):
            there = self._point_by(other, sample.direction == "from")
            check = partial(sample.check_pair, there)
            self._record(f"{what} {_named(there.point)}", check, here.is_shut or there.is_shut)
        self.routes += sample.routes

    def sample(self, direction: Direction) -> None:
        edge, labels = self._draw(direction)
        here = self._point_by(edge, direction == "to")
        truth = TrueCosts(self.stored, direction == "to", self.closures)
        plain = _Sample(self.oracle, self.stored, here, truth, direction=direction)
        self._ask(plain, edge, labels)
        self._ask(self._searching(plain, edge, labels), edge, labels[:1])


def verify(oracle: PublicCalls, stored: Stored, samples: int, seed: int) -> Verification:
    verifier = _Verifier(oracle, stored, seed)
    for _ in range(samples):
        verifier.sample("to")
        verifier.sample("from")
    stretches = verifier.stretches or [1.0]
    mean = sum(stretches) / len(stretches)
    return Verification(verifier.answers, verifier.routes, mean, max(stretches), verifier.failures)
