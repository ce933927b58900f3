"""An open oracle file, and the questions that it answers."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Self, cast

from oracle import _limits as limits
from oracle._errors import InvalidRequestError, OracleFileError, QueryError
from oracle._info import Info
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
    UnknownHours,
    Verification,
)
from oracle.kernels.arrays import F64
from oracle.query import checks
from oracle.query.areas import viewport
from oracle.query.areas.catchments import Catchments, areas
from oracle.query.areas.coverage import coverage
from oracle.query.facility_sets import find_facility, set_of_facility
from oracle.query.matrix import Matrix, Side, matrix
from oracle.query.options import Areas, Texts, Time, excluded_ids
from oracle.query.questions import Questions
from oracle.query.road_names import name_column
from oracle.query.targets.fleet import set_of_fleet
from oracle.query.warm_up import warm_up_lookups, warm_up_searches
from oracle.store.layout import open_file
from oracle.tools.batch.asking import ColumnAsker
from oracle.tools.verify.sampling import verify


class Oracle:
    """Answers within true cost <= answer <= (1 + epsilon) x true cost. Threads may share one.

    The options mean the same in every method:

    - `direction`: "to" travels from the point to the facility, "from" the other way.
    - `k`: how many distinct facilities, best first.
    - `max_cost`: leave out results that cost more, in seconds or metres as the file was built.
    - `exclude`: ids of facilities that are busy or closed.
    - `avoid`: closed roads, as "way/ID" or "area/LAT,LON,RADIUS_M". The answer is then exact.
    - `avoid_areas`: GeoJSON polygons whose roads are closed.
    - `exact`: search the graph, guided by the oracle, for the true cost.
    - `max_snap_m`: how far coordinates may lie from a road.
    - `open_at`: "now", ISO 8601 or a datetime. Leave out facilities that are shut then.
    - `unknown_hours`: "keep" or "skip" those whose hours are unknown.
    - `details`: give both the duration and the distance, and each facility's tags.
    - `skip_unusable`: leave out a bad vehicle or an unknown id, and list it in `skipped`.

    A question that cannot be answered raises a QueryError.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._stored = open_file(path)
        self._questions = Questions(self._stored)
        self._options = self._questions.options
        self._path = Path(path).absolute()

    def __reduce__(self) -> tuple[Callable[[Path, str], "Oracle"], tuple[Path, str]]:
        """Pickle as the file's path and version."""
        return _reopened, (self._path, self.info.version)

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
        warm_up_lookups(self._questions)
        warm_up_searches(self._questions)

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
        avoid_areas: Areas = (),
        open_at: Time | None = None,
        unknown_hours: UnknownHours = "keep",
        details: bool = False,
        skip_unusable: bool = False,
    ) -> Answer:
        """Find the nearest facilities that have the label, or any of several."""
        options = self._options
        terms = options.terms(
            k, max_cost, exclude, avoid, avoid_areas, exact, max_snap_m, details, skip_unusable
        )
        wanted = options.labelled(label, direction, open_at, unknown_hours)
        return self._questions.nearest_one(point, wanted, terms)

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
        avoid_areas: Areas = (),
        open_at: Time | None = None,
        unknown_hours: UnknownHours = "keep",
        details: bool = False,
        skip_unusable: bool = False,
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
            avoid_areas=avoid_areas,
            open_at=open_at,
            unknown_hours=unknown_hours,
            details=details,
            skip_unusable=skip_unusable,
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
        avoid_areas: Areas = (),
        open_at: Time | None = None,
        unknown_hours: UnknownHours = "keep",
        details: bool = False,
        skip_unusable: bool = False,
    ) -> list[Answer | QueryError]:
        """Answer for each point, by label or among the given facilities.

        A bad point gets an error in its place, and spoils no other.
        """
        if (label is None) == (facilities is None):
            raise InvalidRequestError("give either label or facilities")
        options, points = self._options, list(points)
        own = () if label is None else exclude
        terms = options.terms(
            k, max_cost, own, avoid, avoid_areas, exact, max_snap_m, details, skip_unusable
        )
        fleet = [] if facilities is None else list(facilities)
        checks.batch_size(len(points), len(fleet), terms.k, terms.searched)
        if label is not None:
            wanted = options.labelled(label, direction, open_at, unknown_hours)
        else:
            _only_with_label(open_at=open_at)
            side, placer = checks.direction_index(direction), self._questions.placer
            wanted, excluded = set_of_fleet(
                self._stored, placer, fleet, side, excluded_ids(exclude), terms
            )
            terms = terms._replace(excluded=excluded)
        return self._questions.nearest_many(points, wanted, terms)

    def nearest_frame(self, frame: Any, label: str | Iterable[str], **options: Any) -> Any:
        """Return a pandas frame's rows with the columns of `nearest batch` added.

        It needs `lat` and `lon`, `node`, or a geometry. The options are those of `nearest`. A bad
        point gets its reason in `error`. With `k` above 1, a row and its index come once a result.
        """
        from oracle.tools.batch.frames import answer_frame

        return answer_frame(self._asker(label, **options), frame)

    def _asker(self, label: Texts, **options: Any) -> ColumnAsker:
        return ColumnAsker(self._questions, label, **options)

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
        avoid_areas: Areas = (),
        open_at: Time | None = None,
        unknown_hours: UnknownHours = "keep",
        details: bool = False,
        skip_unusable: bool = False,
        steps: bool = False,
    ) -> Route:
        """Find the path to the facility that `nearest` names, to a given one, or to a point.

        With `steps`, it has directions too.
        """
        if sum(given is not None for given in (label, facility, to)) != 1:
            raise InvalidRequestError("give one of label, facility and a point to go to")
        if label is None:
            _only_with_label(exclude=excluded_ids(exclude) or None, open_at=open_at)
        ask, options, side = self._questions, self._options, checks.direction_index(direction)
        terms = options.terms(
            1, None, exclude, avoid, avoid_areas, exact, max_snap_m, details, skip_unusable
        )
        if steps := steps is not False and checks.flag("steps", steps):
            ask.narrator.require_names()
        if to is not None:
            return ask.route(*ask.placer.place_pair(point, to, side, terms)[:2], terms, steps)
        if label is not None:
            wanted = options.labelled(label, direction, open_at, unknown_hours)
        else:
            wanted = set_of_facility(self._stored, cast(str, facility), side)
        return ask.route(ask.placer.place_one(point, wanted, terms), wanted, terms, steps)

    def distance(
        self,
        point: Point,
        to: Point,
        *,
        direction: Direction = "to",
        avoid: Texts = (),
        exact: bool = False,
        max_snap_m: float = 1000.0,
        avoid_areas: Areas = (),
        details: bool = False,
        skip_unusable: bool = False,
    ) -> Distance:
        """Find the cost between two points, without a path."""
        terms = self._options.terms(
            1, None, (), avoid, avoid_areas, exact, max_snap_m, details, skip_unusable
        )
        return self._questions.distance(point, to, checks.direction_index(direction), terms)

    def matrix(self, sources: Side, targets: Side | None = None, **options: Any) -> F64:
        """Return a row of costs for each source, in seconds or metres as the file was built.

        A cost is inf where out of reach, and for a bad point. The options are those of
        `explained_matrix`, which also says what was wrong.
        """
        full = self.explained_matrix(sources, targets, **options)
        return cast(F64, full.durations_s if self._questions.by_time else full.distances_m)

    def explained_matrix(
        self,
        sources: Side,
        targets: Side | None = None,
        *,
        label: Texts | None = None,
        direction: Direction = "to",
        max_cost: float | None = None,
        exclude: Texts = (),
        avoid: Texts = (),
        exact: bool = False,
        max_snap_m: float = 1000.0,
        avoid_areas: Areas = (),
        open_at: Time | None = None,
        unknown_hours: UnknownHours = "keep",
        details: bool = False,
        skip_unusable: bool = False,
    ) -> Matrix:
        """Price each source against each target. Either side is a list of points, or a label."""
        terms = self._options.terms(
            1, max_cost, exclude, avoid, avoid_areas, exact, max_snap_m, details, skip_unusable
        )
        hours = open_at, unknown_hours
        return matrix(self._questions, (sources, targets), label, direction, hours, terms)

    def coverage(
        self,
        label: str | Iterable[str],
        max_cost: float,
        *,
        direction: Direction = "to",
        exclude: Texts = (),
        bbox: BoundingBox | None = None,
        limit: int = 20_000,
        avoid: Texts = (),
        avoid_areas: Areas = (),
        open_at: Time | None = None,
        unknown_hours: UnknownHours = "keep",
        skip_unusable: bool = False,
    ) -> Coverage:
        """Price every road, and total the length within `max_cost`. `limit` caps the features."""
        max_cost = checks.number("max_cost", max_cost, 0, math.inf)
        terms = self._options.terms(
            1, max_cost, exclude, avoid, avoid_areas, skip_unusable=skip_unusable
        )
        limit = checks.whole("limit", limit, 0, limits.MAX_FEATURES)
        wanted = self._options.labelled(label, direction, open_at, unknown_hours)
        return coverage(self._questions, wanted, terms, bbox, limit)

    def areas(
        self,
        label: str | Iterable[str],
        max_cost: float | Iterable[float],
        *,
        direction: Direction = "to",
        exclude: Texts = (),
        split: bool = False,
        bbox: BoundingBox | None = None,
        avoid: Texts = (),
        avoid_areas: Areas = (),
        open_at: Time | None = None,
        unknown_hours: UnknownHours = "keep",
        skip_unusable: bool = False,
    ) -> Catchments:
        """Outline the land within each `max_cost`, and with `split` each facility's share of it."""
        options = self._options
        terms = options.terms(1, None, exclude, avoid, avoid_areas, skip_unusable=skip_unusable)
        wanted = options.labelled(label, direction, open_at, unknown_hours)
        return areas(self._questions, wanted, terms, max_cost, checks.flag("split", split), bbox)

    def roads(self, bbox: BoundingBox | None = None, *, limit: int = 20_000) -> Roads:
        """Return the roads that meet a box, for drawing."""
        network = self._stored.network
        edges = viewport.edges_in(network, bbox)
        limit = checks.whole("limit", limit, 0, limits.MAX_FEATURES)
        chosen, note = viewport.thin(network.streets, edges, limit)
        names = name_column(self._stored, edges[chosen])
        return Roads(viewport.features(network.streets, edges[chosen], names), bool(note), note)

    def labels(self, q: str = "") -> list[LabelCount]:
        """List the labels that contain a text: those that start with it first, then by count."""
        return self._options.labels.search(checks.texts("q", [q], 1)[0])

    def _members(self, label: Texts | None) -> Sequence[int]:
        if label is None:
            return range(self._stored.catalogue.count)
        members: list[int] = self._options.labelled(label, "to").members.tolist()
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


def _only_with_label(**options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InvalidRequestError(f"{name} goes only with label")


@lru_cache(maxsize=4)
def _reopened(path: Path, version: str) -> Oracle:
    """Open a pickled oracle's file, once in each process."""
    oracle = Oracle(path)
    if oracle.info.version != version:
        raise OracleFileError(
            f"{path} now has version {oracle.info.version}, not the {version} that was sent; "
            "give every worker the same file, and keep it until the work is done"
        )
    return oracle
