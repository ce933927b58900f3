"""The build: from map sources to a RoadMap, and from that to the oracle file."""

from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oracle._errors import BuildError
from oracle._machine import release_memory
from oracle._method import Report
from oracle._values import BoundingBox, Info, MethodName, Metric, ProfileName
from oracle.building.addresses.index import build_index
from oracle.building.addresses.listed import with_positions
from oracle.building.addresses.own import OwnAddresses
from oracle.building.facilities.attach import Attached, attach
from oracle.building.facilities.labels import FACILITY_KEYS
from oracle.building.facilities.mapped import map_sites
from oracle.building.facilities.sites import OwnData
from oracle.building.osm.roads.implied import with_implied_roads
from oracle.building.osm.roads.profiles import Profile
from oracle.building.osm.roads.restrictions import TimedTurn, make_turn_rules
from oracle.building.osm.roads.streets import CLIPPED, CutRoads, doubtful_ferries, make_streets
from oracle.building.osm.sources.read import read_sources
from oracle.building.resources import Progress, Stage, Stages, check_memory
from oracle.building.road_map import RoadMap
from oracle.building.shape.shape import Shape, assemble, needed_by, shape_arrays
from oracle.building.speeds.weighing import Draft, SpeedSources, utc_text, weigh, weights_of
from oracle.graph.geo import E7
from oracle.graph.streets import TIMED_REASONS, Streets, TimedRules, pack_timed_rules
from oracle.kernels.arrays import pack
from oracle.planar.decompose import LEAF_VERTICES
from oracle.planar.pieces import depth_of
from oracle.query.addresses import Geocoder
from oracle.store import container
from oracle.store.addresses import PREFIX
from oracle.store.layout import info_of, street_arrays

_SHARE_READ, _SHARE_CUT = 0.4, 0.6  # Progress once the sources are read, and the streets made.

ATTRIBUTION = "Map data © OpenStreetMap contributors, ODbL 1.0"


class BuildSettings(NamedTuple):
    method: MethodName
    profile: ProfileName
    metric: Metric
    epsilon: float


def load_map(
    source: object,
    profile: Profile,
    own: OwnData,
    report: Report = lambda share: None,
    addresses: OwnAddresses | None = None,
) -> RoadMap:
    """Read a map file, a Download, an OSMnx graph or a list of those, or raise BuildError."""
    left_out: Counter[str] = Counter()
    warnings: list[str] = []
    keys = FACILITY_KEYS | own.custom.keys
    name, extract = read_sources(source, keys, warnings, is_vehicle=profile.is_vehicle)
    report(_SHARE_READ)

    roads = with_implied_roads(extract, profile, left_out)
    cut = make_streets(roads, profile, left_out)
    if cut is None:
        cause = ": its ways lack their nodes" if CLIPPED in left_out else ""
        raise BuildError(f"{name} has no roads that the {profile.name} profile can use{cause}")
    turn_rules, timed_turns = make_turn_rules(roads, cut.streets, profile, left_out)
    conditions, timed_rules = _numbered(cut, timed_turns)
    report(_SHARE_CUT)
    index = build_index(
        extract, cut.streets, cut.names, addresses or OwnAddresses(), left_out, warnings
    )
    return RoadMap(
        source=name,
        streets=cut.streets,
        own_times=cut.own_times,
        names=cut.names,
        turn_rules=turn_rules,
        u_turn_ms=round(profile.u_turn_s * 1000),
        conditions=conditions,
        timed_rules=timed_rules,
        timed_turns=[turn.rule for turn in timed_turns],
        vehicle={measure: size for measure, size in profile.vehicle._asdict().items() if size},
        sites=map_sites(extract, cut.streets, profile, own, left_out, warnings),
        own=own,
        addresses=pack(PREFIX, index),
        left_out=left_out,
        warnings=warnings + doubtful_ferries(cut.streets),
    )


def _numbered(cut: CutRoads, turns: list[TimedTurn]) -> tuple[tuple[str, ...], TimedRules]:
    """Return the distinct opening-hours expressions, and the timed rules that index them."""
    numbers: dict[str, int] = {}

    def number(hours: str) -> int:
        return numbers.setdefault(hours, len(numbers))

    timed_rules = pack_timed_rules(
        [(leg, number(hours), closes) for leg, (hours, closes) in cut.closures],
        [(leg, number(hours), moving_ms) for leg, hours, moving_ms in cut.limits],
        [(rule.legs, rule.only, number(hours), binds) for rule, hours, binds in turns],
    )
    return tuple(numbers), timed_rules


def _bbox(streets: Streets) -> BoundingBox:
    """Return the narrowest box around the nodes: it leaves out the widest gap in longitude."""
    lons = np.sort(streets.lon_e7).astype(np.int64)
    gap = int(np.diff(lons, append=lons[0] + 360 * E7).argmax())
    west, east = int(lons[(gap + 1) % len(lons)]), int(lons[gap])
    return west / E7, int(streets.lat_e7.min()) / E7, east / E7, int(streets.lat_e7.max()) / E7


def _meta(
    road_map: RoadMap, shape: Shape, attached: Attached, settings: BuildSettings
) -> dict[str, Any]:
    """Return the file's metadata, except what `weigh` adds."""
    drawing, left_out = shape.drawing, {**road_map.left_out, **attached.left_out}
    left_out = {reason: count for reason, count in left_out.items() if count}
    info = {
        "source": road_map.source,
        "built_at": utc_text(datetime.now(UTC)),
        **settings._asdict(),
        "vehicle": road_map.vehicle,
        "bbox": _bbox(shape.streets),
        "counts": {
            "nodes": len(shape.streets.node_id),
            "junctions": drawing.junction_count,
            "vertices": len(shape.junctions.is_stop),
            "arcs": len(shape.arcs.head),
            "crossings": drawing.corner_count - drawing.junction_count,
            "turn_restrictions": len(road_map.turn_rules),
            **attached.counts,
            "levels": depth_of(shape.pieces),
        },
        "left_out": left_out,
        "warnings": road_map.warnings + attached.warnings,
        "attribution": ATTRIBUTION,
    }
    timed = {reason: count for reason, count in left_out.items() if reason in TIMED_REASONS}
    return {"info": info, "u_turn_ms": road_map.u_turn_ms, "timed_left_out": timed}


def build_file(
    road_map: RoadMap,
    output: Path,
    settings: BuildSettings,
    sources: SpeedSources,
    progress: Progress,
    leaf_vertices: int = LEAF_VERTICES,
) -> Info:
    method, profile, metric, _ = settings
    check_memory(len(road_map.streets.way_id))
    stages = Stages(progress, method)
    stages.start(Stage.DRAWING)
    cutting = stages.reporter(Stage.CUTTING)
    shape = needed_by(method, assemble(road_map, metric, profile, leaf_vertices, cutting))
    release_memory()

    stages.start(Stage.PLACING)
    weights = weights_of(shape, profile, metric, sources)
    own = with_positions(road_map.own, Geocoder(weights.network, road_map.addresses))
    attached = attach(weights.network, road_map.sites, metric, own)
    arrays = shape_arrays(shape) | street_arrays(weights.network, road_map.names) | attached.arrays
    arrays |= container.with_small_squeezed(road_map.addresses)
    meta = _meta(road_map, shape, attached, settings)
    draft = Draft(shape.pieces, shape.drawing, attached.sites, arrays, meta)
    del road_map, shape, attached  # The weighing needs the memory.
    release_memory()

    weighed = weigh(draft, weights, stages.start(Stage.WEIGHING))
    report = stages.start(Stage.WRITING)
    written = container.write(output, *weighed)
    report(1.0)
    return info_of(written)
