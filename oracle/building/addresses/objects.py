"""Finds the map's house numbers, and its other objects that have a name."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from oracle.building.addresses.space import centres, in_space, lengths, on_earth, radii
from oracle.building.osm.extract import (
    ABSENT,
    Extract,
    Relation,
    Tags,
    find_all,
    is_area_relation,
    is_street_relation,
)
from oracle.building.osm.houses import KIND, KINDS, LAT, LON, NUMBER, NUMBER_KEY, STREET, HouseRows
from oracle.kernels.arrays import I32, I64, U8, gather, owners
from oracle.store.addresses import INTERPOLATED, MAPPED, OWN

_MAX_INTERPOLATED = 500  # between two numbered nodes
_STEPS = {"odd": 2, "even": 2, "all": 1}
_LINE_KEYS = ("highway", "railway", "waterway", "route", "boundary", "power")
_LIST = re.compile(r"[;,]\s*(?=\d)")


class Object(NamedTuple):
    kind: str
    osm_id: int
    tags: Tags
    lat_e7: int
    lon_e7: int
    radius_m: float
    outline: Relation | int | None  # A relation, or the index of a way.


class HousePoints(NamedTuple):
    """House numbers. `cells` has the columns of `HouseRows`."""

    cells: I32
    source: U8
    texts: list[str]


def _is_wanted(tags: Tags) -> bool:
    return "name" in tags or NUMBER_KEY in tags or "name:en" in tags or "postal_code" in tags


def objects_of(extract: Extract) -> Iterator[Object]:
    """Yield what has a name or a house number, but for roads, rivers and other lines."""
    for node, tags in extract.node_tags.items():
        if _is_wanted(tags):
            position = int(extract.lat_e7[node]), int(extract.lon_e7[node])
            yield Object("node", int(extract.node_id[node]), tags, *position, 0.0, None)

    def is_site(tags: Tags) -> bool:
        is_line = not tags.keys().isdisjoint(_LINE_KEYS) and "building" not in tags
        is_stop = tags.get("highway") in ("services", "rest_area") or "public_transport" in tags
        return _is_wanted(tags) and (not is_line or is_stop or "place" in tags)

    ways = np.flatnonzero(extract.ways_where(is_site))
    for index, extent in _extents(extract, ways, np.arange(len(ways)), len(ways)):
        way = int(ways[index])
        yield Object("way", int(extract.way_id[way]), extract.way_tags(way), *extent, way)

    areas = [r for r in extract.relations if is_area_relation(r.tags) and _is_wanted(r.tags)]
    members = [(way, at) for at, area in enumerate(areas) for way in extract.member_ways(area)]
    ways, owner = np.array(members, np.int64).reshape(-1, 2).T
    for index, extent in _extents(extract, ways, owner, len(areas)):
        yield Object("relation", areas[index].id, areas[index].tags, *extent, areas[index])


def _extents(
    extract: Extract, ways: I64, owner: I64, count: int
) -> Iterator[tuple[int, tuple[int, int, float]]]:
    """Yield the number, centre and radius of each owner of ways that has a node on the map."""
    first, refs = gather(extract.first_ref, ways)
    node, way = extract.ref_node[refs], owners(first)
    is_closing = (node == node[first[way]]) & (np.arange(len(node)) > first[way])
    kept = (node != ABSENT) & ~is_closing
    group, xyz = owner[way[kept]], in_space(extract.lat_e7[node[kept]], extract.lon_e7[node[kept]])
    centre, found = centres(group, xyz, count), np.unique(group)
    (lat, lon), radius_m = on_earth(centre[found]), radii(group, xyz, centre)[found]
    extents = zip(lat.tolist(), lon.tolist(), radius_m.tolist(), strict=True)
    yield from zip(found.tolist(), extents, strict=True)


def house_points(extract: Extract, objects: list[Object], own: HouseRows) -> HousePoints:
    """Gather the user's points, the map's, and those that interpolation ways stand for."""
    tagged = HouseRows()
    for each in objects:
        if NUMBER_KEY in each.tags:
            tagged.add(each.kind, each.osm_id, each.lat_e7, each.lon_e7, each.tags)
    parts = [rows.columns(tagged) for rows in (own, extract.houses, tagged)]
    cells, osm_id = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    finder = _Finder(cells[:, KIND], osm_id)
    for relation in extract.relations:
        if is_street_relation(relation.tags):
            street = tagged.number_of(_street_name(extract, relation))
            for kind in KINDS[:3]:
                rows = finder.rows(kind, [m.ref for m in relation.members if m.kind == kind])
                rows = rows[rows != ABSENT]
                cells[rows[cells[rows, STREET] == 0], STREET] = street
    between = _interpolated(extract, cells, finder, tagged)
    source = np.where(cells[:, KIND] == KINDS.index("row"), OWN, MAPPED)
    source = np.append(source, np.full(len(between), INTERPOLATED)).astype(np.uint8)
    cells = np.concatenate([cells, between])

    # A door with "3;5" is two houses.
    lists = [[*map(tagged.number_of, _LIST.split(text))] for text in list(tagged.texts)]
    first = np.cumsum([0, *map(len, lists)])
    first_part, part = gather(first, cells[:, NUMBER])
    row = owners(first_part)
    cells = cells[row]
    cells[:, NUMBER] = np.array([number for each in lists for number in each])[part]
    return HousePoints(cells, source[row], list(tagged.texts))


class _Finder:
    """Finds houses by their OSM ids."""

    def __init__(self, kind: I32, osm_id: I64) -> None:
        self._by_kind = {}
        for number, name in enumerate(KINDS[:3]):
            rows = np.flatnonzero(kind == number)
            rows = rows[np.argsort(osm_id[rows], kind="stable")]
            self._by_kind[name] = osm_id[rows], np.append(rows, ABSENT)

    def rows(self, kind: str, wanted: list[int] | I64) -> I64:
        ids, rows = self._by_kind[kind]
        return rows[find_all(ids, np.asarray(wanted, np.int64))]


def _street_name(extract: Extract, relation: Relation) -> str:
    roads = relation._replace(members=[m for m in relation.members if m.role == "street"])
    names = (extract.way_tags(way).get("name") for way in extract.member_ways(roads))
    return relation.tags.get("name") or next(filter(None, names), "")


def _numbers_between(low: str, high: str, rule: str) -> list[tuple[str, float]]:
    """Return the numbers between two others, each with its share of the way."""
    if rule == "alphabetic":
        stem = low.rstrip("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ")
        if high[:-1] != stem or len(low) > len(high) or not high[-1:].isalpha():
            return []
        stop = ord(high[-1].lower())
        start = ord(low[-1].lower()) if low != stem else ord("a") - 1
        codes = range(start + 1, min(stop, ord("z")))
        return [(stem + chr(code), (code - start) / (stop - start)) for code in codes]
    step = _STEPS.get(rule) or (int(rule) if re.fullmatch("[1-9][0-9]?", rule) else 0)
    if not (step and all(re.fullmatch("[0-9]{1,6}", each) for each in (low, high))):
        return []
    start, stop = int(low), int(high)
    numbers = range(start, stop, step if stop > start else -step)[1:]
    if len(numbers) > _MAX_INTERPOLATED:
        return []
    return [(str(number), (number - start) / (stop - start)) for number in numbers]


def _interpolated(extract: Extract, cells: I32, finder: _Finder, texts: HouseRows) -> I32:
    found, known = [cells[:0]], list(texts.texts)
    for way in np.flatnonzero(extract.ways_where(lambda tags: "addr:interpolation" in tags)):
        tags, nodes = extract.way_tags(int(way)), extract.way_nodes(int(way))
        nodes = nodes[nodes != ABSENT]
        rows = finder.rows("node", extract.node_id[nodes])
        numbered = np.flatnonzero(rows != ABSENT)
        streets = cells[rows[numbered], STREET]
        street = streets.max(initial=0) or texts.number_of(tags.get("addr:street", ""))
        cells[rows[numbered[streets == 0]], STREET] = street
        xyz = in_space(extract.lat_e7[nodes], extract.lon_e7[nodes])
        along_m = np.append(0, np.cumsum(lengths(np.diff(xyz, axis=0))))
        for start, stop in pairwise(numbered.tolist()):
            low, high = (known[cells[rows[end], NUMBER]] for end in (start, stop))
            if between := _numbers_between(low, high, tags["addr:interpolation"]):
                numbers, shares = zip(*between, strict=True)
                at_m = along_m[start] + np.array(shares) * (along_m[stop] - along_m[start])
                new = cells[rows[[start] * len(between)]]
                new[:, NUMBER] = [*map(texts.number_of, numbers)]
                spots = np.column_stack([np.interp(at_m, along_m, axis) for axis in xyz.T])
                new[:, LAT], new[:, LON] = on_earth(spots)
                found.append(new)
    return np.concatenate(found)
