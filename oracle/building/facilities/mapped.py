"""Finds the map's facilities and their entrances."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import shapely

from oracle.building.facilities import outlines
from oracle.building.facilities.brands import infer_brands
from oracle.building.facilities.custom_labels import CustomLabels
from oracle.building.facilities.labels import (
    FACILITY_KEYS,
    OUT_OF_USE,
    kind_labels,
    living_tags,
    refusal,
    tag_labels,
)
from oracle.building.facilities.merging import (
    Feature,
    is_named_as_door,
    is_named_as_emergency_room,
    merge_doubles,
    shapes_of,
)
from oracle.building.facilities.outlines import Plane
from oracle.building.facilities.sites import OwnData, Site, settle_labels
from oracle.building.osm.extract import Extract, Tags, is_area_relation
from oracle.building.osm.roads.profiles import Profile
from oracle.graph.streets import Streets

MAX_ENTRANCES = 32
_NO_WAY_IN = ("no", "exit", "emergency")  # `entrance=emergency` is a fire exit.


class Door(NamedTuple):
    """A way into a facility that a trip can be sent to."""

    id: str
    lat: float
    lon: float
    is_emergency: bool


@dataclass(slots=True)
class MappedSite(Site):
    doors: tuple[Door, ...] = ()


def map_sites(
    extract: Extract,
    streets: Streets,
    profile: Profile,
    own: OwnData,
    left_out: Counter[str],
    warnings: list[str],
) -> list[Site]:
    """Return the facilities of a map and of the user's frames of map objects."""
    plane = Plane.around(extract.lon_e7)
    by_id = {feature.id: feature for feature in _find_features(extract, plane, own.custom)}
    for frame in own.map_frames:
        from oracle.building.facilities.frames import frame_features

        by_id.update((feature.id, feature) for feature in frame_features(frame, plane))
    placed = [f for f in by_id.values() if f.shape is not None and not f.shape.is_empty]
    if len(placed) < len(by_id):
        left_out["facilities whose outline is not in the map"] += len(by_id) - len(placed)

    doors = [f for f in placed if f.id.startswith("node/") and _is_way_in(f.tags)]
    features = merge_doubles(_living(placed, own.custom, left_out), own.custom.keys)
    warnings += infer_brands(features)
    _add_entrances(features, doors, streets, plane)
    positions = outlines.inner_points(shapes_of(features))
    sites: list[Site] = []
    for feature, (lat, lon) in zip(features, positions, strict=True):
        labels = tag_labels(feature.tags)
        if labels and (reason := refusal(feature.tags, profile)):
            left_out[reason] += 1
            labels = []
        # The user's own rules see the tags of a private facility, as they may want just those.
        if labels := own.custom.apply(feature.tags, labels):
            name = feature.tags.get("name")
            site = MappedSite(feature.id, name, lat, lon, tuple(labels), feature.tags)
            site.doors = _doors_of(feature)
            site.entrances = _spread(feature.entrances)
            site.aliases = tuple(sorted(part.id for part in feature.parts()))
            sites.append(site)
    settle_labels(sites, own.custom)
    return sites


def _has_label(tags: Tags, custom: CustomLabels) -> bool:
    if kind_labels(tags) or tag_labels(tags):  # The first test is only a shortcut.
        return True
    # A road shares keys such as `emergency` and `wheelchair` with facilities.
    return ("highway" not in tags or "highway" in custom.keys) and bool(custom.apply(tags, []))


def _find_features(extract: Extract, plane: Plane, custom: CustomLabels) -> list[Feature]:
    """Return the entrances and whatever has a label: nodes, ways, then relations, each by id."""
    keys = FACILITY_KEYS | custom.keys

    def is_facility(tags: Tags) -> bool:
        return not keys.isdisjoint(tags) and _has_label(tags, custom)

    tagged = extract.node_tags.items()
    nodes = np.array([node for node, tags in tagged if _is_way_in(tags) or is_facility(tags)], int)
    points = shapely.points(plane.xy(extract, nodes))
    features = [
        Feature(f"node/{extract.node_id[node]}", extract.node_tags[node], point)
        for node, point in zip(nodes.tolist(), points, strict=True)
    ]
    ways = np.flatnonzero(extract.ways_where(is_facility))
    ways = ways[np.unique(extract.way_id[ways], return_index=True)[1]]
    features += [
        Feature(f"way/{extract.way_id[way]}", extract.way_tags(int(way)), shape)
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


def _living(features: list[Feature], custom: CustomLabels, left_out: Counter[str]) -> list[Feature]:
    """Return the facilities that are there today, and count the others."""
    today, living = date.today(), []
    for feature in features:
        if _has_label(feature.tags, custom):
            tags = living_tags(feature.tags, today)
            is_disused = "yes" in (tags.get("disused"), tags.get("abandoned"))
            if tags is feature.tags:
                living.append(feature)
            elif not is_disused and _has_label(tags, custom):
                living.append(replace(feature, tags=tags))
            else:
                left_out[OUT_OF_USE] += 1
    return living


def _add_entrances(
    features: list[Feature], doors: list[Feature], streets: Streets, plane: Plane
) -> None:
    everything = [*features, *(part for feature in features for part in feature.parts())]
    is_area = shapely.get_dimensions(shapes_of(everything)) == 2
    areas = [everything[index] for index in np.flatnonzero(is_area).tolist()]
    _add_mapped_entrances(areas, doors)
    # A road that enters a building inside the grounds has come through their gate already.
    enclosed = {part for feature in everything for part in feature.inner}
    doorless = [area for area in areas if not (area.entrances or area in enclosed)]
    for index, position in outlines.road_crossings(streets, plane, shapes_of(doorless)):
        doorless[index].entrances.append(position)
    for feature in features:
        if feature.inner or feature.beside:
            feature.entrances = _ways_into(feature)


def _ways_into(feature: Feature, *, is_enclosed: bool = False) -> list[tuple[float, float]]:
    """Return a feature's own entrances, and those of the features merged into it."""
    found = [
        *feature.entrances,
        *(door for part in feature.inner for door in _ways_into(part, is_enclosed=True)),
    ]
    if not found and (not is_enclosed or (_is_door(feature) and feature.id.startswith("node/"))):
        found = outlines.inner_points(shapes_of([feature]))
    return found + [door for part in feature.beside for door in _ways_into(part)]


def _doors_of(feature: Feature) -> tuple[Door, ...]:
    """Return a facility's entrance nodes, and the parts of it that are named as doors.

    A hospital's emergency doors are those so tagged, or else the parts that are so named.
    """
    parts = list(feature.parts())
    found = [door for each in (feature, *parts) for door in each.doors]
    found += [part for part in parts if _is_door(part) and part.id.startswith("node/")]
    wards: list[Feature] = []
    if found + parts and "hospital" in feature.kinds():
        # A part that has the whole's name is its double, even in an "Emergency Hospital".
        wings = [part for part in parts if part.tags.get("name") != feature.tags.get("name")]
        wards = [door for door in found if _is_ward_entrance(door.tags)]
        wards = wards or list(filter(is_named_as_emergency_room, found + wings))
    doors = {
        Door(each.id, lat, lon, each in wards)
        for each in found + wards
        for lat, lon in each.entrances or outlines.inner_points(shapes_of([each]))
    }
    return tuple(sorted(doors))


def _is_door(feature: Feature) -> bool:
    return _is_way_in(feature.tags) or is_named_as_door(feature)


def _is_ward_entrance(tags: Tags) -> bool:
    return tags.get("emergency") == "emergency_ward_entrance"


def _note_ward(feature: Feature, door: Feature) -> None:
    """Give a hospital its emergency entrance, and `emergency=yes` unless it has that key."""
    if _is_ward_entrance(door.tags) and "hospital" in kind_labels(feature.tags):
        feature.tags = {"emergency": "yes"} | feature.tags
        feature.doors.append(door)


def _add_mapped_entrances(areas: list[Feature], doors: list[Feature]) -> None:
    """Give each area the entrances on its outline; else its service ones; else main ones inside."""
    points, shapes = shapes_of(doors), shapes_of(areas)
    area, door = shapely.STRtree(points).query(shapes, predicate="intersects")
    is_on_outline = shapely.touches(shapes[area], points[door])

    ranked: dict[int, dict[int, list[int]]] = {}
    for index, number, on_outline in sorted(zip(area, door, is_on_outline, strict=True)):
        _note_ward(areas[index], doors[number])
        value = doors[number].tags.get("entrance")
        # A door inside a park or a resort is some building's, not the way in.
        is_grounds = not {"amenity", "healthcare", "shop"}.isdisjoint(areas[index].tags)
        if on_outline or (value == "main" and is_grounds):
            rank = int(value == "service") if on_outline else 2
            ranked.setdefault(index, {}).setdefault(rank, []).append(number)
    for index, by_rank in ranked.items():
        areas[index].doors += [doors[number] for rank in by_rank.values() for number in rank]
        areas[index].entrances = outlines.lat_lon(
            shapely.get_coordinates(points[by_rank[min(by_rank)]])
        )


def _is_way_in(tags: Tags) -> bool:
    if _is_ward_entrance(tags):
        return True
    return tags.get("entrance", "no") not in _NO_WAY_IN and tags.get("access") != "no"


def _spread(entrances: list[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    distinct = sorted(set(entrances))
    count = min(len(distinct), MAX_ENTRANCES)
    return tuple(distinct[i * len(distinct) // count] for i in range(count))
