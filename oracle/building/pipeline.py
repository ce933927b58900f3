"""The offline build, from a road map to the file."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from oracle._info import Info
from oracle._machine import release_memory
from oracle._values import BoundingBox, MethodName, Metric, ProfileName
from oracle.building.facilities.attach import Attached, attach
from oracle.building.resources import Progress, Stage, Stages, check_memory
from oracle.building.road_map import RoadMap
from oracle.building.shape.assemble import assemble
from oracle.building.shape.shape import Shape, needed_by, shape_arrays
from oracle.building.speeds.weighing import Draft, network_at, weigh
from oracle.building.speeds.weights import OWN_SPEEDS, SpeedSources, utc_text, work_out
from oracle.graph.geo import E7
from oracle.graph.streets import Streets
from oracle.graph.timed import TIMED_REASONS
from oracle.planar.decompose import LEAF_VERTICES
from oracle.planar.pieces import depth_of
from oracle.store import container
from oracle.store.layout import facility_arrays, info_of, street_arrays

ATTRIBUTION = "Map data © OpenStreetMap contributors, ODbL 1.0"


def _bbox(streets: Streets) -> BoundingBox:
    """Return the narrowest box around the nodes: it leaves out the widest gap in longitude."""
    lons = np.sort(streets.lon_e7).astype(np.int64)
    gap = int(np.diff(lons, append=lons[0] + 360 * E7).argmax())
    west, east = int(lons[(gap + 1) % len(lons)]), int(lons[gap])
    return west / E7, int(streets.lat_e7.min()) / E7, east / E7, int(streets.lat_e7.max()) / E7


def _meta(
    road_map: RoadMap, shape: Shape, attached: Attached, settings: dict[str, Any]
) -> dict[str, Any]:
    """Describe the file, but for what the weighing fills in."""
    drawing, left_out = shape.drawing, {**road_map.left_out, **attached.left_out}
    left_out = {reason: count for reason, count in left_out.items() if count}
    info = {
        "source": road_map.source.encode(errors="replace").decode(),
        "built_at": utc_text(datetime.now(UTC)),
        **settings,
        "vehicle": road_map.vehicle,
        "bbox": _bbox(shape.streets),
        "counts": {
            "nodes": len(shape.streets.node_id),
            "junctions": drawing.junction_count,
            "vertices": len(shape.junctions.is_stop),
            "arcs": len(shape.arcs.head),
            "crossings": drawing.corner_count - drawing.junction_count,
            "turn_restrictions": len(road_map.turn_rules),
            "facilities": len(attached.kept),
            "labels": len(attached.label_sets),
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
    *,
    epsilon: float,
    metric: Metric,
    method: MethodName,
    profile: ProfileName,
    progress: Progress,
    sources: SpeedSources = OWN_SPEEDS,
    leaf_vertices: int = LEAF_VERTICES,
) -> Info:
    check_memory(len(road_map.streets.way_id))
    stages = Stages(progress, method)
    stages.start(Stage.DRAWING)
    cutting = stages.reporter(Stage.CUTTING)
    shape = needed_by(method, assemble(road_map, metric, profile, leaf_vertices, cutting))
    release_memory()

    stages.start(Stage.PLACING)
    weights = work_out(shape, profile, sources)
    network = network_at(shape, metric, weights)
    attached = attach(network, road_map.sites, metric, road_map.own)
    settings = {"method": method, "profile": profile, "metric": metric, "epsilon": epsilon}
    draft = Draft(
        shape.pieces,
        shape.drawing,
        attached.sites,
        shape_arrays(shape)
        | street_arrays(network, road_map.edge_names())
        | facility_arrays(attached.sites, attached.records),
        _meta(road_map, shape, attached, settings),
    )
    del road_map, shape, attached  # The weighing needs the memory.
    release_memory()

    meta, arrays = weigh(draft, network, weights, stages.start(Stage.WEIGHING))
    report = stages.start(Stage.WRITING)
    written = container.write(output, meta, arrays)
    report(1.0)
    return info_of(written)
