"""An open oracle file, and the questions that it answers."""

import math
import os
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from oracle import _limits as limits
from oracle._errors import InvalidRequestError, QueryError
from oracle._info import Info
from oracle._spelling import label_key
from oracle._values import (
    Answer,
    BoundingBox,
    Candidate,
    Coverage,
    Direction,
    Distance,
    FacilityDetails,
    LabelCount,
    Point,
    Roads,
    Route,
    Verification,
)
from oracle.query import checks, viewport
from oracle.query.coverage import coverage
from oracle.query.facility_sets import NOTHING, find_facility, set_of_facility
from oracle.query.fleet import set_of_fleet
from oracle.query.questions import Questions, Texts
from oracle.query.verify import verify
from oracle.query.warm_up import warm_up
from oracle.store.layout import open_file


class Oracle:
    """Answers within true cost <= answer <= (1 + epsilon) x true cost. Threads may share one.

    The options mean the same in every method:

    - `direction`: "to" travels from the point to the facility, "from" the other way.
    - `k`: how many distinct facilities, best first.
    - `max_cost`: leave out results that cost more, in seconds or metres as the file was built.
    - `exclude`: ids of facilities that are busy or closed.
    - `avoid`: closed roads, as "way/ID". The answer is then exact.
    - `exact`: search the graph, guided by the oracle, for the true cost.
    - `max_snap_m`: how far coordinates may lie from a road.

    A question that cannot be answered raises a QueryError.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._stored = open_file(path)
        self._questions = Questions(self._stored)

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """Check a file and map it into memory, or raise OracleFileError.

        While it is open, replace the file only by a rename, as `build` does.
        """
        return cls(path)

    @property
    def info(self) -> Info:
        """How the file was built and what it holds."""
        return self._stored.info

    def warm_up(self) -> None:
        """Load or compile every query kernel now, so that no later question waits for one."""
        warm_up(self._questions)

    def nearest(
        self,
        point: Point,
        label: str | Iterable[str],
        *,
        direction: Direction = "to",
        k: int = 1,
        max_cost: float | None = None,
        exclude: Texts = (),
        avoid: Texts = (),
        exact: bool = False,
        max_snap_m: float = 1000.0,
    ) -> Answer:
        """Find the nearest facilities that have the label, or any of several."""
        ask = self._questions
        terms = ask.terms(k, max_cost, ask.excluded(exclude), avoid, exact, max_snap_m)
        return ask.nearest_one(point, ask.labelled(label, direction), terms)

    def dispatch(
        self,
        point: Point,
        label: str | Iterable[str],
        *,
        k: int = 1,
        max_cost: float | None = None,
        exclude: Texts = (),
        avoid: Texts = (),
        exact: bool = False,
        max_snap_m: float = 1000.0,
    ) -> Answer:
        """Find the facilities that get to the point first: `nearest` with direction "from"."""
        return self.nearest(
            point,
            label,
            direction="from",
            k=k,
            max_cost=max_cost,
            exclude=exclude,
            avoid=avoid,
            exact=exact,
            max_snap_m=max_snap_m,
        )

    def nearest_many(
        self,
        points: Sequence[Point],
        label: str | Iterable[str] | None = None,
        *,
        facilities: Sequence[Candidate] | None = None,
        direction: Direction = "to",
        k: int = 1,
        max_cost: float | None = None,
        exclude: Texts = (),
        avoid: Texts = (),
        exact: bool = False,
        max_snap_m: float = 1000.0,
    ) -> list[Answer | QueryError]:
        """Answer for each point, by label or among the given facilities.

        A bad point gets an error in its place, and spoils no other.
        """
        ask = self._questions
        if (label is None) == (facilities is None):
            raise InvalidRequestError("give either label or facilities")
        terms = ask.terms(k, max_cost, NOTHING, avoid, exact, max_snap_m)
        checks.batch_size(len(points), len(facilities or ()), terms.k, terms.searched)
        if facilities is None:
            wanted = ask.labelled(label or (), direction)
        else:
            side = checks.direction_index(direction)
            wanted = set_of_fleet(self._stored, ask.placer, facilities, side, terms.max_snap_m)
        terms = terms._replace(excluded=ask.excluded(exclude, facilities))
        rows, errors = [], {}
        for index, point in enumerate(points):
            try:
                rows.append(checks.point_row(point))
            except QueryError as error:
                errors[index] = error.with_traceback(None)
        answers = iter(ask.nearest(rows, wanted, terms))
        return [errors.get(index) or next(answers) for index in range(len(points))]

    def route(
        self,
        point: Point,
        label: str | Iterable[str] | None = None,
        *,
        facility: str | None = None,
        to: Point | None = None,
        direction: Direction = "to",
        exclude: Texts = (),
        avoid: Texts = (),
        exact: bool = False,
        max_snap_m: float = 1000.0,
    ) -> Route:
        """Find the path to the facility that `nearest` names, to a given one, or to a point."""
        ask = self._questions
        if sum(given is not None for given in (label, facility, to)) != 1:
            raise InvalidRequestError("give one of label, facility and a point to go to")
        if exclude and label is None:
            raise InvalidRequestError("exclude goes only with label")
        terms = ask.terms(1, None, ask.excluded(exclude), avoid, exact, max_snap_m)
        if to is not None:
            return ask.route_between(point, to, direction, terms)
        if facility is not None:
            wanted = set_of_facility(self._stored, facility, checks.direction_index(direction))
            return ask.route(point, wanted, terms)
        return ask.route(point, ask.labelled(label or (), direction), terms)

    def distance(
        self,
        point: Point,
        to: Point,
        *,
        direction: Direction = "to",
        avoid: Texts = (),
        exact: bool = False,
        max_snap_m: float = 1000.0,
    ) -> Distance:
        """Find the cost between two points, without a path."""
        terms = self._questions.terms(1, None, NOTHING, avoid, exact, max_snap_m)
        return self._questions.distance(point, to, direction, terms)

    def coverage(
        self,
        label: str | Iterable[str],
        max_cost: float,
        *,
        direction: Direction = "to",
        exclude: Texts = (),
        bbox: BoundingBox | None = None,
        limit: int = 20_000,
    ) -> Coverage:
        """Price every road, and total the length within `max_cost`. `limit` caps the features."""
        ask = self._questions
        max_cost = checks.number("max_cost", max_cost, 0, math.inf)
        terms = ask.terms(1, max_cost, ask.excluded(exclude), (), False, 0.0)
        limit = checks.whole("limit", limit, 0, limits.MAX_FEATURES)
        return coverage(ask, ask.labelled(label, direction), terms, bbox, limit)

    def roads(self, bbox: BoundingBox | None = None, *, limit: int = 20_000) -> Roads:
        """Return the roads that meet a box, for drawing."""
        network = self._stored.network
        edges = viewport.edges_in(network, bbox)
        limit = checks.whole("limit", limit, 0, limits.MAX_FEATURES)
        chosen, note = viewport.thin(network.streets, edges, limit)
        return Roads(viewport.features(network.streets, edges[chosen], {}), bool(note), note)

    def labels(self, q: str = "") -> list[LabelCount]:
        """List the labels that contain a text: those that start with it first, then by count."""
        text = label_key(checks.texts("q", [q], 1)[0]).replace("_", " ")
        counts = np.diff(self._stored.sites[0].first_member).tolist()
        found = [
            (spaced != text, not spaced.startswith(text), -counts[members], len(label), label)
            for label, members in self._stored.catalogue.label_sets.items()
            if text in (spaced := label.replace("_", " "))
        ]
        return [LabelCount(label, -count) for _, _, count, _, label in sorted(found)]

    def _members(self, label: Texts | None) -> Sequence[int]:
        if label is None:
            return range(self._stored.catalogue.count)
        members: list[int] = self._questions.labelled(label, "to").members().tolist()
        return members

    def facilities(
        self, label: str | Iterable[str] | None = None, *, offset: int = 0, limit: int = 100
    ) -> list[FacilityDetails]:
        """Return one page of the facilities that have a label, or of all, in a stable order."""
        start = checks.whole("offset", offset, 0, math.inf)
        stop = start + checks.whole("limit", limit, 0, math.inf)
        return self._stored.catalogue.details(self._members(label)[start:stop])

    def count_facilities(self, label: str | Iterable[str] | None = None) -> int:
        """Count the facilities that have a label, or all."""
        return len(self._members(label))

    def facility(self, id: str) -> FacilityDetails:
        """Look up one facility."""
        return self._stored.catalogue.details([find_facility(self._stored, id)])[0]

    def verify(self, *, samples: int = 50, seed: int = 0) -> Verification:
        """Compare answers and routes with plain Dijkstra, at `samples` places per direction."""
        return verify(self, self._stored, checks.whole("samples", samples, 1, math.inf), seed)
