"""Large maps as PBF files: copies of a real district laid side by side, and a plain grid."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np
import osmium
from osmium.osm.mutable import Node, Relation, Way

from oracle import Oracle
from oracle.graph.geo import E7
from oracle.graph.snap import SOUND
from oracle.graph.streets import RESTRICTED
from oracle.kernels.arrays import F64

Tags = dict[str, str]
JOINS_PER_SIDE = 30
LABEL_COUNT = 2000
_DISTRICT_JUNCTIONS = 10_300  # Ways that leave the square are dropped, and some junctions too.
_BRANDED_SHARE = 0.3
_GRID_STEP_DEGREES = 0.001
_JOINING_ROAD = {"highway": "secondary"}


@dataclass
class District:
    """A square of a real map. Nodes are numbered from 0."""

    side: float  # in degrees
    places: list[tuple[float, float]] = field(default_factory=list)  # per node: lon, lat
    node_tags: list[Tags] = field(default_factory=list)
    ways: list[tuple[list[int], Tags]] = field(default_factory=list)
    restrictions: list[tuple[list[tuple[str, int, str]], Tags]] = field(default_factory=list)
    # Per axis, pairs of a node on the high side and one on the low side of the next copy.
    joins: list[list[tuple[int, int]]] = field(default_factory=list)
    facilities: list[int] = field(default_factory=list)
    label_count: int = 0


def _public_junctions(oracle: Oracle) -> tuple[F64, list[int], F64]:
    """Return all junctions' (lon, lat), and the ids and places of those on sound public roads."""
    streets, junctions = oracle._stored.network.streets, oracle._stored.network.junctions
    ends = streets.point_node[np.stack([streets.first_point[:-1], streets.first_point[1:] - 1])]
    sound = (junctions.reach_class.min(axis=1) >= SOUND) & (streets.flags & RESTRICTED == 0)
    places = np.stack([streets.lon_e7, streets.lat_e7], axis=1) / E7
    good = np.unique(ends[:, sound])
    return places[np.unique(ends)], streets.node_id[good].tolist(), places[good]


def _joins(places: F64, nodes: list[int], axis: int) -> list[tuple[int, int]]:
    """Cut the square into bands of equal weight, and take the outermost junctions of each."""
    bands = np.array_split(np.argsort(places[:, 1 - axis]), JOINS_PER_SIDE)
    ends = (
        (band[places[band, axis].argmax()], band[places[band, axis].argmin()]) for band in bands
    )
    return [(nodes[high], nodes[low]) for high, low in ends]


def cut_district(
    source: Path, oracle: Oracle, junction_count: int = _DISTRICT_JUNCTIONS
) -> District:
    """Take the square round the median junction that holds so many junctions."""
    junctions, good_ids, good_places = _public_junctions(oracle)
    centre = np.median(junctions, axis=0)
    if len(junctions) <= junction_count:
        raise SystemExit(f"the part growth needs a map of over {junction_count:,} junctions")
    radius = float(np.sort(abs(junctions - centre).max(axis=1))[junction_count])
    district, number = District(2.02 * radius), {}
    west, south, east, north = map(float, np.concatenate([centre - radius, centre + radius]))

    def add_node(lon: float, lat: float, tags: Tags) -> int:
        district.places.append((lon, lat))
        district.node_tags.append(tags)
        return len(district.places) - 1

    inside: dict[int, tuple[float, float, Tags]] = {}
    for item in osmium.FileProcessor(source):
        if isinstance(item, osmium.osm.Node):
            if west <= item.lon <= east and south <= item.lat <= north:
                on_road = "barrier" in item.tags or item.tags.get("highway") == "traffic_signals"
                inside[item.id] = item.lon, item.lat, dict(item.tags) if on_road else {}
        elif isinstance(item, osmium.osm.Way):
            refs = [node.ref for node in item.nodes]
            if "highway" in item.tags and all(ref in inside for ref in refs):
                for ref in refs:
                    if ("n", ref) not in number:
                        number["n", ref] = add_node(*inside[ref])
                number["w", item.id] = len(district.ways)
                district.ways.append(([number["n", ref] for ref in refs], dict(item.tags)))
        elif isinstance(item, osmium.osm.Relation) and "restriction" in item.tags:
            members = [(each.type, each.ref, each.role) for each in item.members]
            if all((kind, ref) in number for kind, ref, _ in members):
                renamed = [(kind, number[kind, ref], role) for kind, ref, role in members]
                district.restrictions.append((renamed, dict(item.tags)))

    labels = set()
    for facility in oracle.facilities(limit=10**9):
        if west <= facility.lon <= east and south <= facility.lat <= north:
            district.facilities.append(add_node(facility.lon, facility.lat, facility.tags))
            labels.update(facility.labels)
    district.label_count = len(labels)
    kept = [index for index, node in enumerate(good_ids) if ("n", node) in number]
    nodes = [number["n", good_ids[index]] for index in kept]
    district.joins = [_joins(good_places[kept], nodes, axis) for axis in range(2)]
    return district


def _brands(rng: random.Random, count: int) -> Iterator[str]:
    """Yield each of so many invented brands once, and then the first ones most often."""
    yield from (f"chain {number}" for number in range(count))
    while True:
        yield f"chain {int(count ** rng.random()) - 1}"


def write_tiles(district: District, columns: int, rows: int, path: Path) -> None:
    """Lay copies side by side. Invented brands, found all over the map, add to the labels."""
    rng, tiles = random.Random(1), list(product(range(columns), range(rows)))
    brands = _brands(rng, max(1, (LABEL_COUNT - district.label_count + 1) // 2))  # Two labels each.
    facilities = set(district.facilities)
    stride = len(district.places) + len(district.ways) + 2 * JOINS_PER_SIDE

    def base(column: int, row: int) -> int:
        return 1 + (column * rows + row) * stride

    with osmium.SimpleWriter(path, overwrite=True) as writer:
        for column, row in tiles:
            for node, (lon, lat) in enumerate(district.places):
                tags = district.node_tags[node]
                if node in facilities and "brand" not in tags and rng.random() < _BRANDED_SHARE:
                    tags = tags | {"brand": next(brands)}
                place = lon + column * district.side, lat + row * district.side
                writer.add_node(Node(id=base(column, row) + node, location=place, tags=tags))
        for column, row in tiles:
            here = base(column, row)
            ways = [([here + node for node in nodes], tags) for nodes, tags in district.ways]
            for joins, onward in zip(
                district.joins, [(column + 1, row), (column, row + 1)], strict=True
            ):
                if onward in tiles:
                    ways += [([here + a, base(*onward) + b], _JOINING_ROAD) for a, b in joins]
            for way, (nodes, tags) in enumerate(ways):
                writer.add_way(Way(id=here + way, nodes=nodes, tags=tags))
        for here in (base(*tile) for tile in tiles):
            for relation, (members, tags) in enumerate(district.restrictions):
                moved = [(kind, here + ref, role) for kind, ref, role in members]
                writer.add_relation(Relation(id=here + relation, members=moved, tags=tags))


def write_grid(side: int, path: Path) -> None:
    """Write streets that all cross at junctions, with a speed each, and scattered facilities."""
    rng, count = random.Random(1), side * side
    brands = _brands(rng, LABEL_COUNT // 2)
    with osmium.SimpleWriter(path, overwrite=True) as writer:
        for node in range(count):
            row, column = divmod(node, side)
            tags = {"amenity": "hospital"} if rng.random() < 0.001 else {}
            if not tags and rng.random() < 0.1:
                tags = {"shop": "convenience", "brand": next(brands)}
            place = column * _GRID_STEP_DEGREES, row * _GRID_STEP_DEGREES
            writer.add_node(Node(id=1 + node, location=place, tags=tags))
        streets = [range(1 + row * side, 1 + (row + 1) * side) for row in range(side)]
        streets += [range(1 + column, 1 + count, side) for column in range(side)]
        for way, nodes in enumerate(streets, start=1):
            tags = {"highway": "residential", "maxspeed": rng.choice(["30", "40", "50"])}
            writer.add_way(Way(id=way, nodes=list(nodes), tags=tags))
