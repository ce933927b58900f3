"""The roads in a box, as GeoJSON."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from oracle._values import BoundingBox
from oracle.graph.boxes import edges_meeting
from oracle.graph.geo import E7
from oracle.graph.model import Network
from oracle.graph.streets import ROAD_CLASSES, Names, SignReader, Streets
from oracle.kernels.arrays import F64, I32, I64, gather
from oracle.query import checks
from oracle.store.layout import Stored


class Selection(NamedTuple):
    chosen: I64  # indexes into the edges that were offered
    note: str | None  # what was left out


def edges_in(network: Network, bbox: BoundingBox | None) -> I64:
    if bbox is None:
        return np.arange(len(network.streets.way_id))
    west, south, east, north = checks.bounding_box(bbox)
    spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
    parts = [np.rint(np.array([w, south, e, north]) * E7).astype(np.int32) for w, e in spans]
    return edges_meeting(network.streets, network.boxes, parts)


def facilities_in(positions: F64, members: I32, bbox: BoundingBox) -> I32:
    west, south, east, north = checks.bounding_box(bbox)
    lat, lon = positions[members].T
    between = (lon >= west) & (lon <= east) if west <= east else (lon >= west) | (lon <= east)
    return members.compress(between & (lat >= south) & (lat <= north))


def thin(streets: Streets, edges: I64, limit: int) -> Selection:
    """Keep whole classes, the most important first, so that the map thins evenly."""
    if len(edges) <= limit:
        return Selection(np.arange(len(edges)), None)
    classes = streets.road_class[edges]
    by_class = np.argsort(classes, kind="stable")
    cut = classes[by_class[limit]]
    chosen, missing = np.flatnonzero(classes < cut), "left out"
    # Half a class beats a map that is nearly bare: its longest roads fill the room.
    if len(chosen) < limit // 4 or not len(chosen):
        length_cm = streets.point_offset_cm[streets.first_point[edges + 1] - 1]
        chosen = np.sort(np.lexsort((-length_cm, classes))[:limit])
        missing = "left out, but for the longest"
    return Selection(
        chosen,
        f"{len(chosen):,} of {len(edges):,} roads are shown, as the limit is {limit:,}: "
        f"{ROAD_CLASSES[cut]} and lesser roads are {missing}. A smaller bbox shows them all.",
    )


def name_column(stored: Stored, edges: I64) -> dict[str, list[str | None]]:
    """Give each edge its name, or else its ref. A file without names has no such column."""
    names = stored.optional("names", Names)
    if names is None:
        return {}
    _, first, sign = np.unique(names.edge_sign[edges], return_index=True, return_inverse=True)
    signs = map(SignReader(names).of_edge, edges[first].tolist())
    called = [each.name or each.ref or None for each in signs]
    return {"name": [called[index] for index in sign.tolist()]}


def features(
    streets: Streets, edges: I64, columns: Mapping[str, list[Any]]
) -> list[dict[str, Any]]:
    """Return a line feature per edge, with its way, its class and a property per column."""
    first, points = gather(streets.first_point, edges)
    nodes = streets.point_node[points]
    line = (np.stack([streets.lon_e7[nodes], streets.lat_e7[nodes]], axis=1) / E7).tolist()
    table = {
        "way": [f"way/{way}" for way in streets.way_id[edges].tolist()],
        "class": [ROAD_CLASSES[index] for index in streets.road_class[edges].tolist()],
        **columns,
    }
    rows = zip(first[:-1].tolist(), first[1:].tolist(), *table.values(), strict=True)
    return [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": line[start:stop]},
            "properties": dict(zip(table, values, strict=True)),
        }
        for start, stop, *values in rows
    ]
