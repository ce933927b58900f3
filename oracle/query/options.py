"""Every option of a question, declared once with its type, default, limit and help.

The checks here, the HTTP models, the command line's flags, the choice of a server's pool and the
manual's table all come from these declarations. To add an option, declare it in a group, and read
it in the step that it changes.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from typing import Annotated, Any, Literal, TypedDict, cast, get_args, get_origin, get_type_hints

from oracle import _limits as limits
from oracle._values import Direction, UnknownHours
from oracle.query import checks

Texts = str | Iterable[str]
Areas = Iterable[Mapping[str, Any]]
Time = str | datetime


@dataclass(frozen=True)
class Option:
    default: Any
    help: str
    least: float = 0
    most: float = math.inf  # For a list, the most items.
    # An option that is given and not false can change how the question is answered:
    searches: bool = False  # by a search of the graph, as the oracle cannot answer it;
    quick_up_to: float = math.inf  # too slowly for a server's event loop, above this value or size.
    is_cached: bool = False  # It is as slow as that only the first time that it has some value.
    needs_label: bool = False


class Directed(TypedDict, total=False):
    direction: Annotated[
        Direction, Option("to", "`to` travels from the point, and `from` travels to the point.")
    ]


class Limited(TypedDict, total=False):
    max_cost: Annotated[
        float | None,
        Option(None, "Leave out what costs more, in seconds or metres as the file was built."),
    ]


class Snapping(TypedDict, total=False):
    max_snap_m: Annotated[
        float,
        Option(
            1000.0,
            "How far from a road a point may be.",
            most=limits.MAX_SNAP_M,
            quick_up_to=2_000,
        ),
    ]


class Excluding(TypedDict, total=False):
    exclude: Annotated[
        Texts,
        Option(
            (),
            "The id of a facility that is busy or closed.",
            most=limits.MAX_EXCLUDED,
            quick_up_to=20,
            needs_label=True,
        ),
    ]


class Filtering(TypedDict, total=False):
    where: Annotated[
        Texts,
        Option(
            (),
            "A term that a facility must meet, such as `wheelchair=yes` or `capacity>=2`.",
            most=limits.MAX_TERMS,
            is_cached=True,
        ),
    ]


class Narrowing(Excluding, Filtering, total=False):
    # The first question for a label reads the hours of all its facilities.
    open_at: Annotated[
        Time | None,
        Option(
            None,
            "Leave out what is shut then: `now`, or ISO 8601, by default in the map's local time.",
            quick_up_to=0,
            needs_label=True,
        ),
    ]
    unknown_hours: Annotated[
        UnknownHours, Option("keep", "What `open_at` does where the hours are unknown.")
    ]


class TimeOptions(TypedDict, total=False):
    at: Annotated[
        Time | None,
        Option(
            None, "Give the times of trips that start then: `now`, or ISO 8601 as for `open_at`."
        ),
    ]
    percentile: Annotated[
        float | None,
        Option(None, "Give times that this share of such trips will beat, such as 90.", 1, 99),
    ]


class Avoiding(TypedDict, total=False):
    avoid: Annotated[
        Texts,
        Option(
            (),
            "Closed roads: `way/ID`, a circle as `area/LAT,LON,RADIUS_M`, or a kind of road: "
            "`ferry`, `toll` or `motorway`.",
            most=limits.MAX_AVOIDED,
            searches=True,
        ),
    ]
    avoid_areas: Annotated[
        Areas,
        Option(
            (), "GeoJSON polygons whose roads are closed.", most=limits.MAX_AREAS, searches=True
        ),
    ]
    skip_unusable: Annotated[
        bool, Option(False, "Leave out a bad vehicle or an unknown id, and report it as skipped.")
    ]


class Travel(Avoiding, TimeOptions, Snapping, total=False):
    details: Annotated[
        bool,
        Option(False, "Give both duration and distance, and a facility's tags.", quick_up_to=0),
    ]
    exact: Annotated[
        bool, Option(False, "Search for the true cost, which takes longer.", searches=True)
    ]


class RankingOptions(Travel, Limited, Narrowing, total=False):
    k: Annotated[
        int, Option(1, "How many facilities to give, best first.", 1, limits.MAX_K, quick_up_to=10)
    ]


class DispatchOptions(RankingOptions, total=False):
    offset: Annotated[
        int,
        Option(0, "How many of the best to pass over.", most=limits.MAX_OFFSET, quick_up_to=10),
    ]


class NearestOptions(DispatchOptions, Directed):
    pass


class AlongOptions(DispatchOptions, total=False):
    max_detour: Annotated[
        float | None,
        Option(None, "Leave out a stop that adds more to the trip, in the unit of `max_cost`."),
    ]


class AssignOptions(RankingOptions, Directed):
    pass


class RepositionOptions(Travel, Narrowing):
    pass


class DistanceOptions(Travel, Directed):
    pass


class RouteOptions(DistanceOptions, Narrowing, total=False):
    steps: Annotated[
        bool, Option(False, "Give directions, whose costs add up to the route's.", quick_up_to=0)
    ]


class MatrixTableOptions(Travel, Limited, Narrowing):
    pass


class MatrixOptions(MatrixTableOptions, Directed):
    pass


class CoverageOptions(Avoiding, TimeOptions, Narrowing, Directed):
    pass


class PlanOptions(Directed, Excluding, Filtering, TimeOptions, Snapping):
    pass


class Options(NearestOptions, RouteOptions, AlongOptions):
    """All the options. `read_options` gives each one a value."""


@cache
def declared(group: type) -> dict[str, tuple[Any, Option]]:
    """Return the type and the declaration of each option of a group."""
    hints = get_type_hints(group, include_extras=True)
    return {name: cast("tuple[Any, Option]", get_args(hint)) for name, hint in hints.items()}


def _polygons(areas: Any) -> list[Any]:
    areas = getattr(areas, "__geo_interface__", areas)
    if isinstance(areas, Mapping):
        areas = areas.get("features") if areas.get("type") == "FeatureCollection" else [areas]
    return list(areas) if isinstance(areas, Iterable) else [areas]


def _check_for(name: str, kind: Any, option: Option) -> Callable[[Any], Any]:
    """Return the function that checks a value of the option, and puts it in its plain form."""
    if get_origin(kind) is Literal:
        return partial(checks.one_of, name, get_args(kind))
    number = partial(checks.number, name, low=option.least, high=option.most)
    by_type: dict[Any, Callable[[Any], Any]] = {
        bool: partial(checks.flag, name),
        int: partial(checks.whole, name, low=option.least, high=option.most),
        float: number,
        float | None: lambda value: None if value is None else number(value),
        Texts: lambda value: checks.texts(name, None if _is_blank(value) else value, option.most),
        Areas: lambda value: [] if _is_blank(value) else _polygons(value),
        Time | None: lambda value: value,  # Only the map's time zone tells what it means.
    }
    return by_type[kind]


def _is_blank(value: object) -> bool:
    return value is None or (type(value) is str and not value)


_ALL = {name: option for name, (_, option) in declared(Options).items()}
_DEFAULTS = {name: option.default for name, option in _ALL.items()}
_CHECKS = {name: _check_for(name, *declaration) for name, declaration in declared(Options).items()}
_QUICK_UP_TO = {
    name: 0 if option.searches else option.quick_up_to
    for name, option in _ALL.items()
    if option.searches or option.quick_up_to < math.inf
}
SEARCHING = [name for name, option in _ALL.items() if option.searches]
CACHED = [name for name, option in _ALL.items() if option.is_cached]
MOMENTS = [name for name, (kind, _) in declared(Options).items() if kind == Time | None]
NEEDING_LABEL = [name for name, option in _ALL.items() if option.needs_label]


def read_options(group: type, given: Mapping[str, Any]) -> Options:
    """Check the options that a caller gave, and add the defaults of all the others."""
    options, allowed = _DEFAULTS.copy(), declared(group)
    for name, value in given.items():
        if name not in allowed:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
        options[name] = _CHECKS[name](value)
    return cast(Options, options)


def is_now(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == "now"


def is_quick(given: Mapping[str, Any]) -> bool:
    """Tell whether a question with these options takes less time than handing it to a thread."""
    for name in given:
        if name in _QUICK_UP_TO and (value := given[name]):
            size = len(value) if isinstance(value, list | str) else value
            if size > _QUICK_UP_TO[name]:
                return False
    return True
