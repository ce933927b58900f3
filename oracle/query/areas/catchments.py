"""The land within some costs of a label's facilities, as polygons."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from oracle._errors import InvalidRequestError
from oracle._limits import MAX_BANDS
from oracle._values import BoundingBox, Direction, Facility, Skipped
from oracle.graph.places import select
from oracle.graph.streets import Streets, edge_lengths_cm
from oracle.kernels.arrays import I64, Bools, gather, owners
from oracle.query import checks
from oracle.query.areas.coverage import Rays, common_fields, land_roads, rays_on
from oracle.query.areas.samples import Projection, sample_roads
from oracle.query.engine import Engine
from oracle.query.question import Question, cost_limit
from oracle.query.targets.sets import Targets

_SPACING_M = 25.0
_CELL_M = 75.0  # An outline keeps a little more than this from the outermost road.
_FINE_LENGTH_M = 10_000_000  # With more road than this, both of those grow.
_MAX_PARTS = 2_500  # polygons of single facilities, where there are several bands
_MAX_CORNERS = 400_000  # of all polygons together
_ASK_FOR_LESS = "ask for fewer values of max_cost at a time, or give a smaller bbox"


@dataclass(frozen=True)
class Catchments:
    """A MultiPolygon for each `max_cost`, in the order given. Each holds the smaller ones.

    The properties are `max_cost`, `facility`, `name` and `area_km2`. Facility and name are None,
    but for the catchments of single facilities, which follow with `split`.
    """

    label: str
    direction: Direction
    epsilon: float
    note: str | None
    skipped: list[Skipped]
    features: list[dict[str, Any]]
    type: Literal["FeatureCollection"] = "FeatureCollection"


def _beside(
    streets: Streets, edges: I64, is_reached: Bools, projection: Projection, margin_m: float
) -> Bools:
    """Mark the edges whose box meets the box round the reached ones."""
    first, points = gather(streets.first_point, edges)
    xy = projection.of_nodes(streets, streets.point_node[points].astype(np.int64))
    reached = xy[is_reached[owners(first)]]
    low, high = np.minimum.reduceat(xy, first[:-1]), np.maximum.reduceat(xy, first[:-1])
    meets = (high >= reached.min(axis=0) - margin_m) & (low <= reached.max(axis=0) + margin_m)
    return np.asarray(meets.all(axis=1))


def _at_junctions(streets: Streets, targets: Targets, edges: I64) -> Rays:
    """Give each facility at a junction a ray of no length, as no road need lead to it."""
    first_point, sites, members = streets.first_point, targets.offered.sites, targets.members
    first, edge, position = select(sites, members)
    at_head = position == first_point[edge + 1] - 1
    kept = (at_head | (position == first_point[edge])) & np.isin(edge, edges)
    facility, start = members[owners(first)[kept]].astype(np.int64), 1.0 * at_head[kept]
    base, whole = sites.delay[facility].astype(np.int64), np.ones(len(start), np.int32)
    return Rays(
        edges.searchsorted(edge[kept]),
        start,
        2 * start - 1,
        base,
        whole,
        facility,
        sites.delay[facility],
    )


def _feature(coordinates: list[Any], area_m2: float, cost: float, of: Facility | None) -> Any:
    return {
        "type": "Feature",
        "geometry": {"type": "MultiPolygon", "coordinates": coordinates},
        "properties": {
            "max_cost": cost,
            "facility": of and of.id,
            "name": of and of.name,
            "area_km2": round(area_m2 / 1e6, 4),
        },
    }


def _draw(
    question: Question, edges: I64, rays: Rays, limits: list[int], split: bool
) -> tuple[dict[int, dict[int | None, tuple[list[Any], float]]], str | None]:
    """Return the coordinates and the area, by limit and by facility or None; and any remark."""
    from oracle.query.areas import mesh, shapes  # A server starts without scipy and shapely.

    streets, clock = question.engine.network.streets, question.cost_clock
    least = rays.timed(clock, rays.base.astype(np.float64))
    if split and len(limits) > 1:
        count = sum(len(np.unique(rays.facility[least <= limit])) for limit in limits)
        checks.at_most("with split, facilities times bands", count, _MAX_PARTS, _ASK_FOR_LESS)
    is_reached = np.bincount(rays.edge[least <= limits[-1]], minlength=len(edges)) > 0
    # The origin is among the facilities, so that it does not depend on the limits.
    nodes = streets.point_node[streets.first_point[edges[rays.edge[rays.base == rays.base.min()]]]]
    projection = Projection(
        float(streets.lon_e7[nodes[0]]), float(np.median(streets.lat_e7[nodes]))
    )
    length_m, coarseness = edge_lengths_cm(streets)[edges] / 100, 1.0
    for _ in range(2):  # A coarser outline looks further for other roads.
        sight_m = mesh.SIGHT_CELLS * _CELL_M * coarseness
        is_near = _beside(streets, edges, is_reached, projection, sight_m)
        coarseness = max(float(length_m[is_near].sum()) / _FINE_LENGTH_M, 1.0)
    rays = Rays._make(column[is_near[rays.edge]] for column in rays)
    rays = rays._replace(edge=np.cumsum(is_near)[rays.edge] - 1)
    samples = sample_roads(
        streets, edges[is_near], rays, clock, projection, _SPACING_M * coarseness
    )
    cell_m = _CELL_M * coarseness
    triangulated = mesh.triangulate(samples, limits, split, cell_m)
    bands = [shapes.Band(samples, triangulated, limit) for limit in limits]
    corners = sum(band.corner_count(each) for band in bands for each in {False, split})
    checks.at_most("the number of the polygons' corners", corners, _MAX_CORNERS, _ASK_FOR_LESS)
    drawn = dict(zip(limits, shapes.draw(samples, bands, split, projection), strict=True))
    coarse = (
        f"so large an area is drawn to about {cell_m:.0f} m; a smaller bbox gives finer outlines"
    )
    return drawn, coarse if coarseness > 1 else None


def _limits_of(engine: Engine, max_cost: float | Iterable[float]) -> list[int]:
    is_many = isinstance(max_cost, Iterable) and not isinstance(max_cost, str)
    given = list(cast("Iterable[float]", max_cost)) if is_many else [max_cost]
    if not given:
        raise InvalidRequestError("give at least one max_cost")
    checks.at_most("the number of values of max_cost", len(given), MAX_BANDS, "send fewer")
    numbers = (checks.number("max_cost", each, 0, math.inf) for each in given)
    return [cost_limit(engine, each) for each in numbers]


def areas(
    question: Question,
    targets: Targets,
    max_cost: float | Iterable[float],
    split: bool,
    bbox: BoundingBox | None,
) -> Catchments:
    network, per_unit = question.engine.network, question.engine.per_unit
    limits, edges = _limits_of(question.engine, max_cost), land_roads(network, bbox)
    both: list[Any] = [
        rays_on(question, targets, edges),
        _at_junctions(network.streets, targets, edges),
    ]
    rays = Rays._make(map(np.concatenate, zip(*both, strict=True)))
    drawn: dict[int, dict[int | None, tuple[list[Any], float]]] = {
        limit: {None: ([], 0.0)} for limit in limits
    }
    note: str | None = "no road is within max_cost of a facility"
    if (rays.base <= rays.most_costs(question, max(limits))).any():
        drawn, note = _draw(question, edges, rays, sorted(drawn), split)
    features = [_feature(*drawn[limit][None], limit / per_unit, None) for limit in limits]
    features += [
        _feature(*shape, limit / per_unit, targets.offered.describe(facility))
        for limit in limits
        for facility, shape in drawn[limit].items()
        if facility is not None and shape[0]
    ]
    return Catchments(**common_fields(question, targets, note), features=features)
