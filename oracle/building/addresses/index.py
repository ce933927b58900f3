"""Puts the geocoder's index together. `oracle.store.addresses` describes it."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from oracle._address_words import number_key, number_order, tokens_of
from oracle.building.addresses import roads
from oracle.building.addresses.localities import Gazetteer, locality_rank
from oracle.building.addresses.names import Lexicon, names_in
from oracle.building.addresses.objects import HousePoints, Object, house_points, objects_of
from oracle.building.addresses.own import OwnAddresses
from oracle.building.addresses.roads import RoadNames
from oracle.building.addresses.space import (
    centres,
    clusters,
    distinct_rows,
    in_space,
    least_of_each,
    lengths,
    radii,
    whole_groups,
)
from oracle.building.osm import houses as rows
from oracle.building.osm.extract import Extract
from oracle.graph.streets import Names, Streets
from oracle.kernels.arrays import I32, Ints, offsets
from oracle.store import addresses as layout
from oracle.store.addresses import NONE, AddressIndex, row_order

NO_STREET = "house numbers that name no street"
_STREET_GAP_M = 250.0  # Roads of one name with a longer gap between them are different streets.
_LEAST_RADIUS_M = 25


class _Houses(NamedTuple):
    labels: RoadNames  # One for each house: the street in its address.
    lat_e7: I32
    lon_e7: I32
    number: I32
    order: I32
    source: np.typing.NDArray[np.uint8]
    edge: I32
    along_cm: I32
    localities: I32  # a row of town, suburb and postcode


class _Pieces(NamedTuple):
    """What streets are made of: edges, unusable ways and houses, once for each of their names."""

    labels: RoadNames
    lat_e7: I32  # a row of one end, the middle and the other end
    lon_e7: I32


class _Features(NamedTuple):
    name: I32
    kind: I32
    text: I32
    lat_e7: I32
    lon_e7: I32
    radius_m: I32
    locality: I32


def _joined(parts: list[Any]) -> Any:
    """Join bundles of columns of one kind, end to end."""
    columns = zip(*parts, strict=True)
    return type(parts[0])(
        *(_joined(list(c)) if isinstance(c[0], tuple) else np.concatenate(c) for c in columns)
    )


def _per_text(column: I32, texts: list[str], convert: Any) -> I32:
    used, inverse = np.unique(column, return_inverse=True)
    return np.array([convert(texts[each]) for each in used.tolist()], np.int32)[inverse]


def _houses(
    points: HousePoints, streets: Streets, edges: RoadNames, lexicon: Lexicon, gazetteer: Gazetteer
) -> _Houses:
    cells, source, texts = points
    kept = np.flatnonzero(_per_text(cells[:, rows.STREET], texts, lexicon.name) != NONE)
    kept = kept[row_order(cells[kept, rows.LAT], cells[kept, rows.LON])]
    lat, lon, number, street, *tagged, _ = cells[kept].T.copy()
    name = _per_text(street, texts, lexicon.name)

    edge, along_cm = roads.frontages(streets, edges.owner, edges.name, name, lat, lon)
    # An address may say "Broadway" where the road says "Broadway Street".
    core, lost = np.array(lexicon.core, np.int32), edge == NONE
    edge[lost], along_cm[lost] = roads.frontages(
        streets, edges.owner, core[edges.name], core[name[lost]], lat[lost], lon[lost]
    )
    localities = gazetteer.around(lat, lon)
    for column, rank in enumerate((layout.TOWN, layout.SUBURB, layout.POSTCODE)):
        named = gazetteer.tagged(rank, tagged[column], texts, lat, lon)
        localities[named != NONE, column] = named[named != NONE]
    owner, standing = np.arange(len(lat), dtype=np.int32), np.full_like(name, roads.OF_A_HOUSE)
    return _Houses(
        RoadNames(owner, name, _per_text(street, texts, lexicon.text), standing),
        lat,
        lon,
        _per_text(number, texts, lexicon.text),
        _per_text(number, texts, lambda text: number_order(number_key(tokens_of(text)))),
        source[kept],
        edge,
        along_cm,
        localities,
    )


def _edge_pieces(streets: Streets, labels: RoadNames, edge: I32) -> _Pieces:
    ends, (lat, lon) = roads.end_nodes(streets)[edge], roads.middles(streets, edge)
    return _Pieces(
        labels,
        np.insert(streets.lat_e7[ends], 1, lat, 1),
        np.insert(streets.lon_e7[ends], 1, lon, 1),
    )


def _house_pieces(streets: Streets, edges: RoadNames, houses: _Houses) -> _Pieces:
    """List each house under its own street's name, and then under that street's other names."""
    others = edges.of(houses.edge)
    is_new = others.name != houses.labels.name[others.owner]
    labels = _joined([houses.labels, others.take(is_new & (others.standing != roads.ROAD_NUMBER))])
    labels.standing[:] = roads.OF_A_HOUSE
    lat, lon = (axis[labels.owner, None].repeat(3, 1) for axis in (houses.lat_e7, houses.lon_e7))
    edge = houses.edge[labels.owner]
    tail = streets.point_node[streets.first_point[edge[edge != NONE]]]
    lat[edge != NONE, ::2], lon[edge != NONE, ::2] = (
        streets.lat_e7[tail, None],
        streets.lon_e7[tail, None],
    )
    return _Pieces(labels, lat, lon)


def _streets(pieces: _Pieces, preference: I32) -> tuple[I32, _Features, I32]:
    """Return each piece's street, the streets, and the piece in the middle of each."""
    labels, lat, lon = pieces
    street = clusters(labels.name, lat[:, ::2], lon[:, ::2], _STREET_GAP_M)
    count = int(street.max(initial=-1)) + 1
    middle, radius_m = np.zeros(count, np.int32), np.zeros(count, np.int32)
    for block in whole_groups(street):
        start, stop = int(street[block[0]]), int(street[block[-1]]) + 1
        own = street[block] - start
        xyz = in_space(lat[block].ravel(), lon[block].ravel())
        off_centre_m = lengths(xyz[1::3] - centres(own, xyz[1::3], stop - start)[own])
        best = least_of_each(own, preference[block], off_centre_m.round(2))
        middle[start:stop] = block[best]
        radius_m[start:stop] = np.ceil(radii(own.repeat(3), xyz, xyz[1::3][best]))
    titled = least_of_each(street, labels.standing)
    features = _Features(
        labels.name[titled],
        np.full(count, layout.STREET, np.int32),
        labels.text[titled],
        lat[middle, 1],
        lon[middle, 1],
        np.maximum(radius_m, _LEAST_RADIUS_M),
        np.full(count, NONE, np.int32),
    )
    return street, features, middle


def _named(objects: list[Object], gazetteer: Gazetteer, lexicon: Lexicon) -> _Features:
    """Return a feature for each name of each place and locality."""
    found = []

    def add(texts: list[str], kind: int, *rest: float) -> None:
        for name, text in {lexicon.name(text): text for text in reversed(texts)}.items():
            if name != NONE:
                found.append((name, kind, lexicon.text(text), *rest))

    for each in objects:
        if locality_rank(each.tags) is None:
            radius_m = max(each.radius_m, _LEAST_RADIUS_M)
            add(names_in(each.tags), layout.PLACE, each.lat_e7, each.lon_e7, radius_m, NONE)
    for number, locality in enumerate(gazetteer.localities):
        add(locality.names, layout.LOCALITY, *locality[2:5], number)
    return _Features(*np.array(found).reshape(-1, 7).T.astype(np.int32, order="C"))


def _lists(owner: Ints, count: int, value: Ints) -> tuple[I32, I32]:
    """Return offsets, and each owner's distinct values in ascending order."""
    kept = distinct_rows(owner, value)[0]
    return offsets(np.bincount(owner[kept], minlength=count)), value[kept].astype(np.int32)


def _district_lists(feature: I32, count: int, district: I32, is_main: Any) -> tuple[I32, I32]:
    kept = least_of_each(distinct_rows(feature, district)[1], ~is_main)
    kept = kept[np.lexsort((~is_main[kept], feature[kept]))]
    return offsets(np.bincount(feature[kept], minlength=count)), district[kept]


def build_index(
    extract: Extract,
    streets: Streets,
    names: Names,
    own: OwnAddresses,
    left_out: Counter[str],
    warnings: list[str],
) -> AddressIndex:
    lexicon, objects = Lexicon(), list(objects_of(extract))
    gazetteer = Gazetteer(extract, objects, lexicon)
    edges = roads.edge_labels(extract, streets, names, lexicon)
    points = house_points(extract, objects, own.houses)
    houses = _houses(points, streets, edges, lexicon, gazetteer)
    if nameless := len(points.source) - len(houses.source):
        left_out[NO_STREET] += nameless
    del points
    warnings += own.warnings
    if astray := np.count_nonzero((houses.source == layout.OWN) & (houses.edge == NONE)):
        warnings.append(
            f"{astray:,} of your address points have no usable road of their street's name nearby, "
            "so each is reached from its nearest road"
        )

    others = roads.other_roads(extract, streets, lexicon)
    way_nodes = others.ends_and_middles()
    parts = [
        _edge_pieces(streets, edges, edges.owner),
        _Pieces(others.labels, extract.lat_e7[way_nodes], extract.lon_e7[way_nodes]),
        _house_pieces(streets, edges, houses),
    ]
    sizes = [len(part.lat_e7) for part in parts]
    housed, house = slice(sizes[0] + sizes[1], None), parts[2].labels.owner
    pieces = _joined(parts)
    del parts
    street, street_features, middle = _streets(pieces, np.arange(3, dtype=np.int32).repeat(sizes))

    features = _joined([street_features, _named(objects, gazetteer, lexicon)])
    order = np.lexsort((features.kind, features.name))
    features, count = _Features(*(column[order] for column in features)), len(order)
    street = np.argsort(order).astype(np.int32)[street]
    places = np.flatnonzero(features.kind == layout.PLACE).astype(np.int32)

    met = roads.meetings(extract, streets, names, edges, others)
    by_row = row_order(extract.lat_e7[met.node], extract.lon_e7[met.node])
    corner_lat, corner_lon = extract.lat_e7[met.node[by_row]], extract.lon_e7[met.node[by_row]]

    located = [
        gazetteer.around(pieces.lat_e7[: housed.start, 1], pieces.lon_e7[: housed.start, 1]),
        houses.localities[house],
        gazetteer.around(features.lat_e7[places], features.lon_e7[places]),
        gazetteer.around(corner_lat, corner_lon),
    ]
    localities = np.concatenate(located)
    distinct, district = distinct_rows(*localities.T)
    listed = np.append(street, places)
    is_main = np.zeros(len(listed), np.bool_)
    is_main[middle] = True
    by_number = np.lexsort((houses.source[house], houses.order[house], street[housed]))
    own_name = slice(housed.start, housed.start + len(houses.source))

    locality_columns, name_count = gazetteer.columns(), len(lexicon.core)
    return AddressIndex(
        lexicon.texts(),
        lexicon.keys(),
        layout.NameLists(
            np.array(lexicon.generic, np.int32),
            offsets(np.bincount(features.name, minlength=name_count)),
            *_lists(met.listed_name, name_count, np.argsort(by_row)[met.listed_corner]),
        ),
        layout.Features(
            features.kind.astype(np.uint8),
            *features[2:],
            *_district_lists(listed, count, district[: len(listed)], is_main),
            *_lists(street[: sizes[0]], count, edges.owner),
            offsets(np.bincount(street[housed], minlength=count)),
            house[by_number],
            houses.order[house[by_number]],
        ),
        layout.Houses(
            houses.lat_e7,
            houses.lon_e7,
            houses.number,
            street[own_name],
            district[own_name],
            houses.source,
            houses.edge,
            houses.along_cm,
        ),
        layout.Corners(
            corner_lat, corner_lon, district[len(listed) :], *street[met.label[by_row]].T.copy()
        ),
        locality_columns,
        layout.Districts(*localities[distinct].T.copy()),
    )
