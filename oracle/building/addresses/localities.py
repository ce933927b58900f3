"""Finds towns, suburbs, postcodes and regions, and tells which of them a position lies in.

An address's own tags come first, then an outline that holds it, then the nearest place node.
"""

from typing import Any, NamedTuple

import numpy as np
import shapely

from oracle.building.addresses.names import Lexicon, names_in
from oracle.building.addresses.objects import Object
from oracle.building.addresses.space import (
    centres,
    clusters,
    in_space,
    lengths,
    on_earth,
    radii,
    tree_of,
)
from oracle.building.facilities import outlines
from oracle.building.osm.extract import BLOCK, Extract, Relation, Tags
from oracle.graph.geo import E7
from oracle.kernels.arrays import F64, I32
from oracle.store.addresses import CITY, NONE, POSTCODE, REGION, SUBURB, TOWN, Localities

# The rank of each `place`, and its usual radius in metres.
_PLACES = {
    "country": (REGION, 1_000_000),
    "state": (REGION, 300_000),
    "province": (REGION, 100_000),
    "region": (REGION, 100_000),
    "county": (REGION, 40_000),
    "island": (REGION, 10_000),
    "city": (CITY, 8000),
    "municipality": (TOWN, 3000),
    "town": (TOWN, 2500),
    "village": (TOWN, 1200),
    "borough": (SUBURB, 3000),
    "suburb": (SUBURB, 1200),
    "quarter": (SUBURB, 700),
    "neighbourhood": (SUBURB, 500),
    "hamlet": (SUBURB, 300),
}
_TOWN_LEVELS, _SUBURB_LEVELS = ("7", "8"), ("9", "10", "11")
_REACH = 2.5  # A place node names what lies within this many of its radii.
_NEAREST_NODES = 4
_SAME_TOWN_M = 10_000.0
_LEAST_RADIUS_M = 300.0
_COLUMN = {CITY: 0, TOWN: 0, SUBURB: 1, POSTCODE: 2}  # as in Districts


class Locality(NamedTuple):
    names: list[str]
    rank: int
    lat_e7: int
    lon_e7: int
    radius_m: float
    shape: Any = None


def locality_rank(tags: Tags) -> int | None:
    if tags.get("boundary") == "postal_code":
        return POSTCODE
    if tags.get("place") in _PLACES:
        return _PLACES[tags["place"]][0]
    if tags.get("boundary") != "administrative":
        return None
    level = tags.get("admin_level")
    return TOWN if level in _TOWN_LEVELS else SUBURB if level in _SUBURB_LEVELS else REGION


class Gazetteer:
    """The map's localities. Those that only addresses name are added by `tagged`."""

    def __init__(self, extract: Extract, objects: list[Object], lexicon: Lexicon) -> None:
        self.localities: list[Locality] = []
        self._lexicon, self._plane = lexicon, outlines.Plane.around(extract.lon_e7)
        self._by_name: dict[int, list[int]] = {}
        for each in objects:  # Nodes come first, so a town keeps the position of its centre.
            if (rank := locality_rank(each.tags)) is not None:
                self._add_object(extract, each, rank)
        self._mapped = list(self.localities)

    def _add_object(self, extract: Extract, found: Object, rank: int) -> None:
        tags = found.tags
        names = [tags.get("postal_code", "")] if rank == POSTCODE else names_in(tags)
        if not (names := [name for name in names if self._lexicon.name(name) != NONE]):
            return
        shape = self._area(extract, found.outline)
        if shape is not None:
            [(lat, lon)] = outlines.inner_points(np.array([shape]))
            new = Locality(names, rank, round(lat * E7), round(lon * E7), found.radius_m, shape)
        elif isinstance(found.outline, Relation):
            new = Locality(names, REGION, found.lat_e7, found.lon_e7, NONE)
        else:
            radius_m = _PLACES.get(tags.get("place", ""), (rank, found.radius_m))[1]
            new = Locality(names, rank, found.lat_e7, found.lon_e7, radius_m)
        for number in self._by_name.get(self._lexicon.name(names[0]), ()):
            old = self.localities[number]
            if new.radius_m == NONE and old.rank != REGION:
                return  # The place node says more than a piece of its boundary does.
            is_alike = _COLUMN.get(old.rank) == _COLUMN.get(rank) and old.shape is None
            [(x, y)] = self._plane.unwrap(np.array([[old.lon_e7, old.lat_e7]]) / E7)
            if is_alike and shape is not None and shapely.contains_xy(shape, x, y):
                names = list(dict.fromkeys(old.names + names))
                self.localities[number] = old._replace(
                    names=names, radius_m=new.radius_m, shape=shape
                )
                return
        self._add(new)

    def _area(self, extract: Extract, outline: Relation | int | None) -> Any:
        if outline is None:
            return None
        if isinstance(outline, Relation):
            shape = outlines.relation_shape(extract, self._plane, outline)
        else:
            [shape] = outlines.way_shapes(extract, self._plane, np.array([outline]))
        return shape if shape is not None and shape.area > 0 else None

    def _add(self, locality: Locality) -> int:
        for name in dict.fromkeys(map(self._lexicon.name, locality.names)):
            self._by_name.setdefault(name, []).append(len(self.localities))
        self.localities.append(locality)
        return len(self.localities) - 1

    def tagged(self, rank: int, text: I32, texts: list[str], lat_e7: I32, lon_e7: I32) -> I32:
        """Return the locality that each address names, or NONE."""
        name_of = np.full(len(texts), NONE, np.int32)
        used = np.unique(text)
        name_of[used] = [self._lexicon.name(texts[each]) for each in used.tolist()]
        rows = np.flatnonzero(name_of[text] != NONE)
        name = name_of[text[rows]]
        cluster = clusters(name, lat_e7[rows, None], lon_e7[rows, None], _SAME_TOWN_M)
        first = np.unique(cluster, return_index=True)[1]
        xyz = in_space(lat_e7[rows], lon_e7[rows])
        centre = centres(cluster, xyz, len(first))
        radius_m, (lat, lon) = (
            np.maximum(radii(cluster, xyz, centre), _LEAST_RADIUS_M),
            on_earth(centre),
        )
        numbers = []
        for at, row in enumerate(first.tolist()):
            number = self._nearest_named(int(name[row]), centre[at])
            if number == NONE:
                names = [texts[text[rows[row]]]]
                number = self._add(Locality(names, rank, lat[at], lon[at], radius_m[at]))
            numbers.append(number)
        found = np.full(len(text), NONE, np.int32)
        found[rows] = np.array(numbers, np.int32)[cluster]
        return found

    def _nearest_named(self, name: int, xyz: F64) -> int:
        near = []
        for number in self._by_name.get(name, ()):
            each = self.localities[number]
            gap_m = lengths(in_space(each.lat_e7, each.lon_e7) - xyz)[0]
            if each.rank != REGION and gap_m < each.radius_m + _SAME_TOWN_M:
                near.append((gap_m, number))
        return min(near, default=(0, NONE))[1]

    def around(self, lat_e7: I32, lon_e7: I32) -> I32:
        """Return a row of town, suburb and postcode for each position."""
        found = np.full((len(lat_e7), 3), NONE, np.int32)
        for column in range(3):
            own = [(n, e) for n, e in enumerate(self._mapped) if _COLUMN.get(e.rank) == column]
            areas = [(number, each.shape) for number, each in own if each.shape is not None]
            areas.sort(key=lambda area: -area[1].area)
            nodes = [(number, each) for number, each in own if each.shape is None]
            if nodes:
                self._mark_nearest(nodes, lat_e7, lon_e7, found[:, column])
            if areas:
                self._mark_inside(areas, lat_e7, lon_e7, found[:, column])
        return found

    def _mark_nearest(
        self, nodes: list[tuple[int, Locality]], lat_e7: I32, lon_e7: I32, found: I32
    ) -> None:
        number, lat, lon, radius_m = np.array([(n, *each[2:5]) for n, each in nodes]).T
        tree, nearest = tree_of(in_space(lat, lon)), [*range(1, _NEAREST_NODES + 1)][: len(nodes)]
        for start in range(0, len(found), BLOCK):
            block = slice(start, start + BLOCK)
            gap_m, node = tree.query(in_space(lat_e7[block], lon_e7[block]), nearest)
            # A city reaches further than a village, but not into the village's own streets.
            weighed = np.where(
                gap_m < _REACH * radius_m[node], gap_m / radius_m[node] ** 0.5, np.inf
            )
            best = node[np.arange(len(node)), weighed.argmin(axis=1)]
            found[block] = np.where(np.isfinite(weighed.min(axis=1)), number[best], NONE)

    def _mark_inside(
        self, areas: list[tuple[int, Any]], lat_e7: I32, lon_e7: I32, found: I32
    ) -> None:
        order = np.argsort(lat_e7, kind="stable")
        x, y = self._plane.unwrap(np.column_stack([lon_e7[order], lat_e7[order]]) / E7).T.copy()
        for number, shape in areas:  # The smallest come last, and win.
            west, south, east, north = shape.bounds
            start, stop = y.searchsorted([south, north])
            rows = start + np.flatnonzero((x[start:stop] >= west) & (x[start:stop] <= east))
            shapely.prepare(shape)
            found[order[rows[shapely.contains_xy(shape, x[rows], y[rows])]]] = number

    def columns(self) -> Localities:
        rows = [(self._lexicon.text(each.names[0]), *each[1:5]) for each in self.localities]
        text, rank, lat, lon, radius_m = np.array(rows).reshape(-1, 5).T.astype(np.int32, order="C")
        return Localities(text, rank.astype(np.uint8), lat, lon, radius_m)
