"""The offline build, from a road map to the file."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from oracle._errors import BuildError
from oracle._info import Info
from oracle._method import BuildInput
from oracle._values import BoundingBox, MethodName, Metric, ProfileName
from oracle.building.assemble import assemble
from oracle.building.attach import MAX_WALK_M, Attached, attach
from oracle.graph.geo import E7
from oracle.graph.model import Seeds, Terminals
from oracle.graph.network import Network
from oracle.graph.places import Sites, access_legs_of, select, terminals_of
from oracle.graph.streets import Streets
from oracle.kernels.arrays import gather
from oracle.maps.model import RoadMap
from oracle.planar.decompose import LEAF_VERTICES
from oracle.planar.pieces import depth_of
from oracle.store import container
from oracle.store.catalogue import make_records
from oracle.store.layout import arrays_of, info_of
from oracle.store.methods import METHODS

Progress = Callable[[str, float], None]
ATTRIBUTION = "Map data © OpenStreetMap contributors, ODbL 1.0"


def _label_terminals(network: Network, sites: Sites, departing: bool) -> list[Terminals]:
    places = select(sites, np.arange(len(sites.delay)))
    seeds = access_legs_of(network, places, departing, np.empty(0, np.int32)).seeds
    terminals = []
    for start, stop in zip(sites.first_member[:-1], sites.first_member[1:], strict=True):
        members = sites.member[start:stop]
        first, entries = gather(seeds.first, members)
        chosen = Seeds(first, seeds.vertex[entries], seeds.cost[entries])
        terminals.append(terminals_of(chosen, members, sites.delay))
    return terminals


def _bbox(streets: Streets) -> BoundingBox:
    """Return the narrowest box around the nodes: it leaves out the widest gap in longitude."""
    lons = np.sort(streets.lon_e7).astype(np.int64)
    gap = int(np.diff(lons, append=lons[0] + 360 * E7).argmax())
    west, east = int(lons[(gap + 1) % len(lons)]), int(lons[gap])
    return west / E7, int(streets.lat_e7.min()) / E7, east / E7, int(streets.lat_e7.max()) / E7


def _losses(
    road_map: RoadMap, attached: Attached, metric: Metric
) -> tuple[dict[str, int], list[str]]:
    too_far = f"more than {MAX_WALK_M:,.0f} m from a usable road"
    left_out = {**road_map.left_out, f"facilities {too_far}": len(attached.off_road)}
    warnings = road_map.warnings + [
        f"{site.origin}: {site.id} is {too_far}, and was left out; check its lat and lon"
        for site in attached.off_road
        if site.origin
    ]
    if metric != "time" and any(site.delay_s for site in attached.kept):
        warnings.append("delay_s is not added to costs in a distance build")
    return {reason: count for reason, count in left_out.items() if count}, warnings


def build_file(
    road_map: RoadMap,
    output: Path,
    *,
    epsilon: float,
    metric: Metric,
    method: MethodName,
    profile: ProfileName,
    progress: Progress,
    leaf_vertices: int = LEAF_VERTICES,
) -> Info:
    progress("Cutting the roads into pieces", 0.35)
    network, drawing, pieces = assemble(road_map, metric, leaf_vertices)
    progress("Placing the facilities", 0.6)
    attached = attach(network, road_map.sites, metric)
    labels = (
        _label_terminals(network, attached.sites[0], departing=False),
        _label_terminals(network, attached.sites[1], departing=True),
    )
    first_vertex = network.junctions.first_vertex
    problem = BuildInput(network.graphs, labels, epsilon, first_vertex, drawing, pieces)
    progress("Building the oracle", 0.65)
    try:
        built = METHODS[method].build(
            problem, lambda share: progress("Building the oracle", 0.65 + 0.3 * share)
        )
    except OverflowError as error:
        raise BuildError(f"{error}; use a larger epsilon or a smaller area") from error

    progress("Writing the file", 0.95)
    vertex_count = int(first_vertex[-1])
    left_out, warnings = _losses(road_map, attached, metric)
    info = {
        "source": road_map.source.encode(errors="replace").decode(),
        "built_at": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "method": method,
        "profile": profile,
        "metric": metric,
        "epsilon": epsilon,
        "bbox": _bbox(network.streets),
        "counts": {
            "nodes": len(network.streets.node_id),
            "junctions": drawing.junction_count,
            "vertices": vertex_count,
            "arcs": len(network.graphs[0].head),
            "crossings": drawing.corner_count - drawing.junction_count,
            "turn_restrictions": len(road_map.turn_rules),
            "facilities": len(attached.kept),
            "labels": len(attached.label_sets),
            "levels": depth_of(pieces),
            "connections": built.connection_count,
        },
        "connections_per_vertex": round(built.connection_count / (2 * vertex_count), 2),
        "left_out": left_out,
        "warnings": warnings,
        "attribution": ATTRIBUTION,
    }
    records = make_records([site.details() for site in attached.kept], attached.label_sets)
    arrays = arrays_of(network, attached.sites, records, built.arrays)
    written = container.write(output, {"info": info, "u_turn_ms": road_map.u_turn_ms}, arrays)
    progress("Writing the file", 1.0)
    return info_of(written)
