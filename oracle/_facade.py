"""An open oracle file, and the questions that it answers."""

import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import lru_cache
from pathlib import Path
from typing import Any, Self, Unpack, cast, get_args

import numpy as np

from oracle import _limits as limits
from oracle._addresses import Address
from oracle._errors import InvalidRequestError, OracleFileError, QueryError
from oracle._timing import TripTimes
from oracle._values import (
    Answer,
    BoundingBox,
    Candidate,
    Coverage,
    Distance,
    FacilityDetails,
    Info,
    LabelCount,
    Point,
    Roads,
    Route,
    Verification,
)
from oracle.kernels.arrays import F64, I32
from oracle.query import checks, routes
from oracle.query.along.answer import along
from oracle.query.along.values import Stopovers
from oracle.query.areas import viewport
from oracle.query.areas.catchments import Catchments, areas
from oracle.query.areas.coverage import coverage
from oracle.query.desk.assign import assign
from oracle.query.desk.records import id_of, listed
from oracle.query.desk.reposition import reposition
from oracle.query.desk.reposition_values import Demand, Post, Repositioning
from oracle.query.desk.values import Call, RunCards, Unit
from oracle.query.directions.narrator import Narrator
from oracle.query.engine import Engine
from oracle.query.matrix import Matrix, PointsOrLabel, matrix
from oracle.query.options import (
    AlongOptions,
    AssignOptions,
    CoverageOptions,
    DispatchOptions,
    DistanceOptions,
    Excluding,
    Filtering,
    MatrixOptions,
    Narrowing,
    NearestOptions,
    RepositionOptions,
    RouteOptions,
    Texts,
    declared,
    read_options,
)
from oracle.query.points import points_of
from oracle.query.question import Question, Questions, cost_limit
from oracle.query.results import check_size, rank
from oracle.query.targets.finder import Finder
from oracle.query.targets.fleet import fleet_of
from oracle.query.targets.sets import Targets
from oracle.query.warm_up import warm_up_lookups, warm_up_searches
from oracle.store.layout import open_file


def _listing_options(cls: type["Oracle"]) -> type["Oracle"]:
    """Let `help` and `inspect` show each method's options by name, with their defaults and help."""
    for method in vars(cls).values():
        if inspect.isfunction(method) and method.__code__.co_flags & inspect.CO_VARKEYWORDS:
            (group,), signature = (
                get_args(method.__annotations__["options"]),
                inspect.signature(method),
            )
            parameters = list(signature.parameters.values())[:-1]
            method.__doc__ = inspect.cleandoc(method.__doc__ or "") + "\n"
            for name, (kind, option) in declared(group).items():
                keyword = inspect.Parameter.KEYWORD_ONLY
                parameters += [
                    inspect.Parameter(name, keyword, default=option.default, annotation=kind)
                ]
                method.__doc__ += f"\n{name}: {option.help}"
            vars(method)["__signature__"] = signature.replace(parameters=parameters)
    return cls


@_listing_options
class Oracle:
    """Answers within true cost <= answer <= (1 + epsilon) x true cost. Threads may share one.

    An option means the same in every method. A question that cannot be answered raises a
    QueryError.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._stored, self._path = open_file(path), Path(path).absolute()
        self._engine, self._narrator = Engine(self._stored), Narrator(self._stored)
        self._finder = Finder(self._engine)
        self._questions = Questions(
            self._engine, self._finder, TripTimes.from_meta(self._stored.meta.get("times"))
        )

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
        self, point: Point, label: Texts | None = None, **options: Unpack[NearestOptions]
    ) -> Answer:
        """Find the nearest facilities that have the label, or any of several."""
        question = self._questions.read(NearestOptions, options)
        targets = question.targets(label)
        results = rank(question, targets, points_of(self._engine, (point,)), finish=True)
        if results.errors:
            raise copy(results.errors[0])
        return results.answers()[0]  # type: ignore[return-value]

    def dispatch(
        self, point: Point, label: Texts | None = None, **options: Unpack[DispatchOptions]
    ) -> Answer:
        """Find the facilities that get to the point first: `nearest` with direction "from"."""
        return self.nearest(point, label, direction="from", **options)

    def nearest_many(
        self,
        points: Sequence[Point],
        label: Texts | None = None,
        *,
        facilities: Sequence[Candidate] | None = None,
        **options: Unpack[NearestOptions],
    ) -> list[Answer | QueryError]:
        """Answer for each point, by label or among the given facilities.

        A bad point gets an error in its place, and spoils no other.
        """
        given = points_of(self._engine, points)
        question, targets = self._among(NearestOptions, options, label, facilities, len(given.rows))
        check_size(question, targets, given)
        return rank(question, targets, given, finish=True).answers()

    def _among(
        self,
        group: type,
        options: Mapping[str, Any],
        label: Texts | None,
        facilities: Iterable[Candidate] | None,
        point_count: int | None = None,
    ) -> tuple[Question, Targets]:
        """Read a question whose targets are a label's facilities, or else the given ones."""
        if (label is None) == (facilities is None) and (
            label is not None or not options.get("where")
        ):
            raise InvalidRequestError("give either label or facilities")
        if facilities is None:
            question = self._questions.read(group, options)
            return question, question.targets(label)
        # With a fleet, `exclude` names its vehicles, and not the file's facilities.
        question = self._questions.read(group, {**options, "exclude": None})
        return question, fleet_of(question, facilities, _excluded_ids(options), point_count)

    def assign(
        self,
        calls: Iterable[Call | Mapping[str, Any]],
        units: Iterable[Unit | Mapping[str, Any]],
        **options: Unpack[AssignOptions],
    ) -> RunCards:
        """Choose the units for several calls at once. A bad call or unit spoils no other.

        Units travel to the calls, unless `direction` is "to", and `k` counts the backups of each
        need. `exclude` names units, or facilities for `then`, to which hours and `where` apply.
        """
        units, busy, not_units = _units_and_exclusions(units, options)
        shared = {name: value for name, value in options.items() if name not in declared(Narrowing)}
        question = self._questions.read(AssignOptions, {"direction": "from"} | shared)
        going_on = {"direction": "to", "k": 1, "max_cost": None, "exclude": not_units}
        onward = self._questions.read(AssignOptions, {**options, **going_on})
        return assign(question, onward, calls, units, busy)

    def reposition(
        self,
        units: Iterable[Unit | Mapping[str, Any]],
        *,
        posts: Iterable[Post | Mapping[str, Any]] | None = None,
        label: Texts | None = None,
        max_cost: float,
        max_moves: int,
        max_move_cost: float | None = None,
        busy_share: float = 0.0,
        demand: Iterable[Demand | Mapping[str, Any]] | None = None,
        time_limit_s: float = limits.USUAL_TIME_LIMIT_S,
        **options: Unpack[RepositionOptions],
    ) -> Repositioning:
        """Move units to posts, so that the most demand has a unit within `max_cost`.

        Without `demand`, the roads count by length. `exclude` names units, or facilities of the
        label, to which hours and `where` apply. A bad unit, post or point spoils no other.
        """
        units, busy, not_units = _units_and_exclusions(units, options)
        return reposition(
            self._questions.read(RepositionOptions, {**options, "exclude": not_units}),
            units,
            posts=posts,
            label=label,
            max_cost=max_cost,
            max_moves=max_moves,
            max_move_cost=max_move_cost,
            busy_share=busy_share,
            demand=demand,
            time_limit_s=time_limit_s,
            exclude=busy,
        )

    def nearest_frame(
        self, frame: Any, label: Texts | None = None, **options: Unpack[NearestOptions]
    ) -> Any:
        """Return a pandas frame's rows with the columns of `nearest batch` added.

        It needs `lat` and `lon`, `node`, a geometry or `address`. A bad point gets its reason in
        `error`. With `k` above 1, a row and its index come once a result.
        """
        from oracle.tools.batch.frames import answer_frame
        from oracle.tools.batch.nearest import Asker

        return answer_frame(Asker(self, label, options), frame)

    def route(
        self,
        point: Point,
        label: Texts | None = None,
        *,
        facility: str | None = None,
        to: Point | None = None,
        **options: Unpack[RouteOptions],
    ) -> Route:
        """Find the path to the facility that `nearest` names, to a given one, or to a point."""
        has_other_goal = facility is not None or to is not None
        is_labelled = label is not None or (not has_other_goal and bool(options.get("where")))
        if is_labelled + (facility is not None) + (to is not None) != 1:
            raise InvalidRequestError("give one of label, facility and a point to go to")
        question = self._questions.read(RouteOptions, options)
        if not is_labelled:
            question.require_no_label_options()
        if question.options["steps"]:
            self._narrator.require_names()
        if to is not None:
            return routes.route_between(routes.pair_of(question, point, to), self._narrator)
        if is_labelled:
            targets = question.targets(label)
        else:
            targets = self._finder.facility(cast(str, facility), question.direction)
        results = rank(question, targets, points_of(self._engine, (point,)))
        return routes.route(results, self._narrator)

    def distance(self, point: Point, to: Point, **options: Unpack[DistanceOptions]) -> Distance:
        """Find the cost between two points, without a path."""
        question = self._questions.read(DistanceOptions, options)
        return routes.distance(routes.pair_of(question, point, to))

    def along(
        self, point: Point, to: Point, label: Texts | None = None, **options: Unpack[AlongOptions]
    ) -> Stopovers:
        """Find the best stops on the way between two points, by the whole trip through each."""
        return along(self._questions, point, to, label, options)

    def matrix(
        self,
        sources: PointsOrLabel,
        targets: PointsOrLabel | None = None,
        *,
        label: Texts | None = None,
        **options: Unpack[MatrixOptions],
    ) -> F64:
        """Return a row of costs for each source, in seconds or metres as the file was built.

        A cost is inf where out of reach, and for a bad point. `explained_matrix` also says why.
        """
        full = self.explained_matrix(sources, targets, label=label, **options)
        return cast(F64, full.durations_s if self._engine.by_time else full.distances_m)

    def explained_matrix(
        self,
        sources: PointsOrLabel,
        targets: PointsOrLabel | None = None,
        *,
        label: Texts | None = None,
        **options: Unpack[MatrixOptions],
    ) -> Matrix:
        """Price each source against each target. Either side is a list of points, or a label."""
        return matrix(self._questions.read(MatrixOptions, options), sources, targets, label)

    def coverage(
        self,
        label: Texts | None,
        max_cost: float,
        *,
        facilities: Sequence[Candidate] | None = None,
        bbox: BoundingBox | None = None,
        limit: int | None = 20_000,
        **options: Unpack[CoverageOptions],
    ) -> Coverage:
        """Price every road, and total the length within `max_cost`.

        `limit` caps the features, and None gives them all.
        """
        question, targets = self._among(CoverageOptions, options, label, facilities)
        target = cost_limit(self._engine, checks.number("max_cost", max_cost, 0, math.inf))
        most = limits.MAX_COVERAGE_ROADS
        if limit is not None:
            most = checks.whole("limit", limit, 0, limits.MAX_FEATURES)
        return coverage(question, targets, target, bbox, most)

    def areas(
        self,
        label: Texts | None,
        max_cost: float | Iterable[float],
        *,
        facilities: Sequence[Candidate] | None = None,
        split: bool = False,
        bbox: BoundingBox | None = None,
        **options: Unpack[CoverageOptions],
    ) -> Catchments:
        """Outline the land within each `max_cost`, and with `split` each facility's share of it."""
        question, targets = self._among(CoverageOptions, options, label, facilities)
        return areas(question, targets, max_cost, checks.flag("split", split), bbox)

    def geocode(
        self, q: str, *, limit: int = 10, lat: float | None = None, lon: float | None = None
    ) -> list[Address]:
        """Find what a text, or the start of one, may mean. What is near `lat` and `lon` leads."""
        if (lat is None) != (lon is None):
            raise InvalidRequestError("give lat and lon together")
        near = None if lat is None or lon is None else (lat, lon)
        return self._engine.geocoder.search(q, near=near, limit=limit)

    def reverse(self, lat: float, lon: float) -> list[Address]:
        """Return the nearest address and the nearest corner, of those within 2 km."""
        return self._engine.geocoder.reverse(lat, lon)

    def roads(self, bbox: BoundingBox | None = None, *, limit: int = 20_000) -> Roads:
        """Return the roads that meet a box, for drawing."""
        network = self._stored.network
        edges = viewport.edges_in(network, bbox)
        limit = checks.whole("limit", limit, 0, limits.MAX_FEATURES)
        chosen, note = viewport.thin(network.streets, edges, limit)
        names = viewport.name_column(self._stored, edges[chosen])
        return Roads(viewport.features(network.streets, edges[chosen], names), bool(note), note)

    def labels(self, q: str = "") -> list[LabelCount]:
        """List the labels that contain a text: those that start with it first, then by count."""
        return self._finder.labels.search(checks.texts("q", [q], 1)[0])

    def _members(self, label: Texts | None, where: Texts, bbox: BoundingBox | None) -> I32:
        question = self._questions.read(Filtering, {"where": where})
        members = np.arange(self._stored.catalogue.count, dtype=np.int32)
        if label is not None or question.options["where"]:
            members = question.targets(label).offered.members
        if bbox is None:
            return members
        return viewport.facilities_in(self._finder.columns.positions, members, bbox)

    def facilities(
        self,
        label: Texts | None = None,
        *,
        offset: int = 0,
        limit: int = 100,
        where: Texts = (),
        bbox: BoundingBox | None = None,
    ) -> list[FacilityDetails]:
        """Return one page of the facilities that have a label, or of all, in a stable order."""
        start = checks.whole("offset", offset, 0, math.inf)
        stop = start + checks.whole("limit", limit, 0, math.inf)
        members = self._members(label, where, bbox)[start:stop]
        return self._stored.catalogue.details(members.tolist())

    def count_facilities(
        self, label: Texts | None = None, *, where: Texts = (), bbox: BoundingBox | None = None
    ) -> int:
        """Count the facilities that have a label, or all."""
        return len(self._members(label, where, bbox))

    def facility(self, id: str) -> FacilityDetails:
        """Look up one facility."""
        return self._stored.catalogue.details([self._finder.index_of(id)])[0]

    def verify(self, *, samples: int = 50, seed: int = 0) -> Verification:
        """Compare answers and routes with plain Dijkstra, at `samples` places per direction."""
        from oracle.tools.verify.sampling import verify

        # The bound is on the travel time, so the model's start-up time is left out.
        plain = object.__new__(type(self))
        vars(plain).update(
            vars(self), _questions=Questions(self._engine, self._finder, TripTimes())
        )
        return verify(plain, self._stored, checks.whole("samples", samples, 1, math.inf), seed)


def _excluded_ids(options: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(read_options(Excluding, {"exclude": options.get("exclude")})["exclude"])


def _units_and_exclusions(
    units: Iterable[Any], options: Mapping[str, Any]
) -> tuple[list[Any], list[str], list[str]]:
    """Return the units as a list, the excluded ids that name one, and the other excluded ids."""
    given, excluded = listed("units", units, limits.MAX_UNITS), _excluded_ids(options)
    ids = {id_of(unit, "") for unit in given} if excluded else set()
    return given, [it for it in excluded if it in ids], [it for it in excluded if it not in ids]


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
