"""Finds the map's facilities and the ways into them."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from oracle._spelling import label_key
from oracle.graph.streets import Streets
from oracle.maps import outlines
from oracle.maps.custom_labels import CustomLabels
from oracle.maps.extract import Extract, Tags, is_area_relation
from oracle.maps.labels import FACILITY_KEYS, is_disused, kind_labels, tag_labels
from oracle.maps.model import Site
from oracle.maps.outlines import Plane

MAX_ENTRANCES = 32
_NO_WAY_IN = ("no", "exit", "emergency")  # `entrance=emergency` is a fire exit.


@dataclass(slots=True)
class Feature:
    """A tagged shape that may be a facility."""

    id: str
    tags: Tags
    shape: Any
    outline_ids: tuple[str, ...] = ()  # A relation's member ways.
    entrances: list[tuple[float, float]] = field(default_factory=list)


def labels_of(tags: Tags, custom: CustomLabels) -> list[str]:
    if is_disused(tags):
        return []
    labels = tag_labels(tags)
    if not labels and "highway" in tags and "highway" not in custom.keys:
        return []  # A road shares keys such as `emergency` and `wheelchair` with facilities.
    return custom.apply(tags, labels)


def find_features(extract: Extract, plane: Plane, custom: CustomLabels) -> list[Feature]:
    """Return the entrances and whatever has a label: nodes, ways, then relations, each by id."""
    keys = FACILITY_KEYS | custom.keys

    def is_facility(tags: Tags) -> bool:
        return not keys.isdisjoint(tags) and bool(labels_of(tags, custom))

    tagged = extract.node_tags.items()
    nodes = np.array([node for node, tags in tagged if _is_way_in(tags) or is_facility(tags)], int)
    points = shapely.points(outlines.node_xy(extract, plane, nodes))
    features = [
        Feature(f"node/{extract.node_id[node]}", extract.node_tags[node], point)
        for node, point in zip(nodes.tolist(), points, strict=True)
    ]
    ways = np.flatnonzero(np.array([*map(is_facility, extract.tag_sets)])[extract.way_tag_set])
    ways = ways[np.unique(extract.way_id[ways], return_index=True)[1]]
    features += [
        Feature(f"way/{extract.way_id[way]}", extract.tag_sets[extract.way_tag_set[way]], shape)
        for way, shape in zip(ways, outlines.way_shapes(extract, plane, ways), strict=True)
    ]
    features += [
        Feature(
            f"relation/{relation.id}",
            {key: value for key, value in relation.tags.items() if key != "type"},
            outlines.relation_shape(extract, plane, relation),
            tuple(f"way/{member.ref}" for member in relation.members if member.role == "outer"),
        )
        for relation in extract.relations
        if is_area_relation(relation.tags) and is_facility(relation.tags)
    ]
    return features


def make_sites(
    features: list[Feature],
    streets: Streets,
    plane: Plane,
    custom: CustomLabels,
    left_out: Counter[str],
) -> list[Site]:
    placed = [f for f in features if f.shape is not None and not f.shape.is_empty]
    if len(placed) < len(features):
        left_out["facilities whose outline is not in the map"] += len(features) - len(placed)
    doors = [f for f in placed if f.id.startswith("node/") and _is_way_in(f.tags)]
    features = _without_doubles([f for f in placed if labels_of(f.tags, custom)])
    areas = [features[index] for index in _area_indexes(_shapes(features))]
    _add_mapped_entrances(areas, doors)
    _add_road_entrances([area for area in areas if not area.entrances], streets, plane)
    positions = outlines.lat_lon(outlines.inner_points(_shapes(features)))
    return [
        Site(
            id=feature.id,
            name=feature.tags.get("name"),
            lat=lat,
            lon=lon,
            labels=tuple(labels),
            tags=feature.tags,
            entrances=_spread(feature.entrances),
        )
        for feature, (lat, lon) in zip(features, positions, strict=True)
        if (labels := labels_of(feature.tags, custom))
    ]


def _shapes(features: list[Feature]) -> outlines.Shapes:
    return np.fromiter((feature.shape for feature in features), object, len(features))


def _area_indexes(shapes: outlines.Shapes) -> list[int]:
    return np.flatnonzero(shapely.get_dimensions(shapes) == 2).tolist()


def _without_doubles(features: list[Feature]) -> list[Feature]:
    """Merge each node into an area around it, and each way into its relation, if they are one."""
    shapes = _shapes(features)
    areas = np.array(_area_indexes(shapes), int)
    areas = areas[np.argsort(shapely.area(shapes[areas]), kind="stable")]
    nodes = np.array([i for i, f in enumerate(features) if f.id.startswith("node/")], int)
    around, inside = shapely.STRtree(shapes[nodes]).query(shapes[areas], predicate="intersects")
    order = np.lexsort((inside, around))  # The smallest area has the first claim.
    pairs = list(zip(areas[around[order]].tolist(), nodes[inside[order]].tolist(), strict=True))
    index_of = {feature.id: index for index, feature in enumerate(features)}
    pairs += [
        (index, index_of[way])
        for index, feature in enumerate(features)
        for way in feature.outline_ids
        if way in index_of
    ]
    merged = set()
    for whole, part in pairs:
        if part not in merged and _are_one(features[whole].tags, features[part].tags):
            features[whole].tags = _merged_tags(features[whole].tags, features[part].tags)
            merged.add(part)
    return [feature for index, feature in enumerate(features) if index not in merged]


def _are_one(tags: Tags, other: Tags) -> bool:
    if "name" in tags and "name" in other and label_key(tags["name"]) != label_key(other["name"]):
        return False
    return not set(kind_labels(tags)).isdisjoint(kind_labels(other))


def _merged_tags(tags: Tags, other: Tags) -> Tags:
    """Join two descriptions of one facility so that it keeps the labels of both."""
    merged = other | tags
    for key in FACILITY_KEYS.intersection(tags, other):
        values = (value.strip() for value in f"{tags[key]};{other[key]}".split(";"))
        merged[key] = ";".join(dict.fromkeys(values))
    return merged


def _add_mapped_entrances(areas: list[Feature], doors: list[Feature]) -> None:
    """Use the entrances on an outline; else service entrances there; else a main door inside."""
    points, shapes = _shapes(doors), _shapes(areas)
    area, door = shapely.STRtree(points).query(shapes, predicate="intersects")
    is_on_outline = shapely.touches(shapes[area], points[door])

    ranked: dict[int, dict[int, list[int]]] = {}
    for index, number, on_outline in sorted(zip(area, door, is_on_outline, strict=True)):
        value = doors[number].tags.get("entrance")
        # A door inside a park or a resort is some building's, not the way in.
        is_grounds = not {"amenity", "healthcare", "shop"}.isdisjoint(areas[index].tags)
        if on_outline or (value == "main" and is_grounds):
            rank = int(value == "service") if on_outline else 2
            ranked.setdefault(index, {}).setdefault(rank, []).append(number)
    for index, by_rank in ranked.items():
        areas[index].entrances = outlines.lat_lon(
            shapely.get_coordinates(points[by_rank[min(by_rank)]])
        )


def _is_way_in(tags: Tags) -> bool:
    if tags.get("emergency") == "emergency_ward_entrance":
        return True
    return tags.get("entrance", "no") not in _NO_WAY_IN and tags.get("access") != "no"


def _add_road_entrances(areas: list[Feature], streets: Streets, plane: Plane) -> None:
    area, xy = outlines.road_crossings(streets, plane, _shapes(areas))
    for index, position in zip(area.tolist(), outlines.lat_lon(xy), strict=True):
        areas[index].entrances.append(position)


def _spread(entrances: list[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    distinct = sorted(set(entrances))
    if len(distinct) <= MAX_ENTRANCES:
        return tuple(distinct)
    return tuple(distinct[i * len(distinct) // MAX_ENTRANCES] for i in range(MAX_ENTRANCES))
