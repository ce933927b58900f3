"""Searches the index, and decides whether a text means just one place."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from oracle import _stopping
from oracle._addresses import Address, AmbiguousAddressError, UnknownAddressError
from oracle._caching import cached_property
from oracle._errors import InvalidRequestError, TooLargeError
from oracle._method import Arrays
from oracle.graph.geo import E7
from oracle.graph.locate import LAT, LON, SNAP_M, Rule, locate, point_rows
from oracle.graph.model import Network
from oracle.graph.streets import Names, SignReader
from oracle.kernels.arrays import InconsistentError, unpack
from oracle.kernels.handles import Handle
from oracle.query import checks
from oracle.query.addresses.atlas import (
    Atlas,
    Found,
    Position,
    metres_apart,
    nearest_row,
    position_of,
)
from oracle.query.addresses.candidates import (
    CORNER_RADIUS_M,
    Contender,
    Meaning,
    candidates_of,
    distinct,
    is_rival,
    meanings_of,
)
from oracle.query.addresses.houses import house_found
from oracle.query.addresses.localities import NEXT_DOOR, country_keys, may_skip
from oracle.query.addresses.names import LOOSE, NO_TYPE, SLIP, Effort, NameFinder
from oracle.query.addresses.reading import Reader
from oracle.store.addresses import NONE, PREFIX, AddressIndex
from oracle.store.layout import optional, too_old_for

MAX_ADDRESS_CHARS = 200
MAX_MATCHES = 100
_CANDIDATES, _SUGGESTIONS = 10, 5
_MAX_MEANINGS = 60
_CLEARLY_NEARER = 1.2  # `near` settles nothing unless the next place is this many times as far.
_SAME_M = 0.5
_AT_THE_DOOR_M = (30.0, 100.0)  # Each search for the nearest is tried with these reaches in turn.
_IN_THE_AREA_M = (100.0, 400.0, 2000.0)
# Where one name fits things of several kinds, the first of these is meant: a bus stop is named
# after its street, and a station after its town.
_PRECEDENCE = {
    "house": 0,
    "block": 0,
    "corner": 0,
    "interpolated": 1,
    "locality": 2,
    "street": 3,
    "place": 4,
}


class Resolved(NamedTuple):
    address: Address
    lat: float  # Where trips start and end: for a house, on the street of its address.
    lon: float
    note: str | None  # What was not taken just as it was written.


class Geocoder:
    """Nothing changes once it is loaded, so threads may share one."""

    def __init__(self, network: Network, arrays: Arrays) -> None:
        self._roads, self._arrays = network, arrays

    @cached_property
    def _atlas(self) -> Atlas:
        try:
            index = optional(self._arrays, PREFIX, AddressIndex)
        except InconsistentError:
            index = None
        if index is None:
            raise InvalidRequestError(too_old_for("addresses"))
        return Atlas(index, self._roads.streets)

    @cached_property
    def _finder(self) -> NameFinder:
        return NameFinder(self._atlas)

    @cached_property
    def _network(self) -> Handle[Network]:
        return Handle(self._roads)

    def warm_up(self) -> None:
        """Load whatever a first request would wait for."""
        self.search("1 rue Génie", limit=1)
        self._nearest_road((0, 0))
        country_keys()

    def search(
        self, text: str, *, near: tuple[float, float] | None = None, limit: int = 10
    ) -> list[Address]:
        """Return the best matches for a text, or for the start of one. `near` is lat and lon."""
        reader, at = self._reader(text), _position(near)
        checks.whole("limit", limit, 1, MAX_MATCHES)
        return self._addresses(self._matches(reader, at, limit))

    def resolve(self, text: str, *, near: tuple[float, float] | None = None) -> Resolved:
        """Return the one place that a text means. Raise a QueryError if it has none or several."""
        reader, at = self._reader(text), _position(near)
        for meanings in _in_order_of_cost(reader):
            candidates = [
                (candidate, meaning)
                for meaning in meanings
                for candidate in candidates_of(self._atlas, meaning, at)
                if may_skip(self._atlas, meaning.reading.context, candidate.found.district)
            ]
            if candidates:
                return self._settled(text, candidates, at)
        alike = [each.text for each in self._addresses(self._matches(reader, at, _SUGGESTIONS))]
        alike = list(dict.fromkeys(alike))
        advice = f"did you mean {alike[0]!r}?" if alike else "check it, or give coordinates"
        raise UnknownAddressError(f"the address {text!r} is not on this map; {advice}", alike)

    def reverse(self, lat: float, lon: float) -> list[Address]:
        """Return the nearest address and the nearest corner, of those that are within 2 km.

        Where no house is near, the address is that of the nearest road.
        """
        atlas, at = self._atlas, _checked(lat, lon)
        found = [
            self._nearest_house(at, _AT_THE_DOOR_M)
            or self._nearest_road(at)
            or self._nearest_house(at, _IN_THE_AREA_M[1:])
        ]
        corners = atlas.corners
        for reach_m in _IN_THE_AREA_M:
            if (corner := nearest_row(corners, at, reach_m)) != NONE:
                streets = corners.street[corner], corners.cross_street[corner]
                title, spot = " & ".join(map(atlas.title, streets)), position_of(corners, corner)
                district = corners.district[corner]
                found.append(Found("corner", title, spot, CORNER_RADIUS_M, district, spot))
                break
        return self._addresses([each for each in found if each])

    def _nearest_house(self, at: Position, reaches_m: tuple[float, ...]) -> Found | None:
        for reach_m in reaches_m:
            if (house := nearest_row(self._atlas.houses, at, reach_m)) != NONE:
                return house_found(self._atlas, house, self._atlas.houses.street[house])
        return None

    def _nearest_road(self, at: Position) -> Found | None:
        rows = point_rows(0, np.array([at[0] / E7]), np.array([at[1] / E7]))
        places, where = locate(self._network, rows, True, int(Rule.POINT), _IN_THE_AREA_M[-1])
        if np.isnan(where[0, SNAP_M]):
            return None
        sign = SignReader(unpack(self._arrays, "names", Names)).of_edge(int(places.edge[0]))
        spot, title = (float(where[0, LAT] * E7), float(where[0, LON] * E7)), sign.name or sign.ref
        corner = nearest_row(self._atlas.corners, spot, _IN_THE_AREA_M[1])
        district = NONE if corner == NONE else self._atlas.corners.district[corner]
        radius_m = CORNER_RADIUS_M + float(where[0, SNAP_M])
        return Found("street", title, spot, radius_m, district, spot) if title else None

    def _reader(self, text: str) -> Reader:
        if not isinstance(text, str):
            raise InvalidRequestError(f"an address must be text, not {checks.shown(text)}")
        if len(text) > MAX_ADDRESS_CHARS:
            raise TooLargeError(
                f"an address may have {MAX_ADDRESS_CHARS} characters, and this has {len(text):,}"
            )
        return Reader(self._atlas, self._finder, text)

    def _matches(self, reader: Reader, near: Position | None, limit: int) -> list[Found]:
        _stopping.check()  # This is too long for the event loop.
        ranked: list[tuple[tuple[float, ...], Found]] = []
        for effort in (Effort.COMPLETIONS, Effort.LIKENESSES):
            for meaning in _sorted_meanings(reader, effort):
                cost = meaning.cost
                if len(ranked) > 20 * limit and round(cost, 1) > ranked[-1][0][0]:
                    break
                for each in candidates_of(self._atlas, meaning, near):
                    order = round(cost, 1), each.misfit, *_rank(each.found, near), cost
                    ranked.append((order, each.found))
            if ranked:
                break
        ranked.sort(key=lambda each: each[0])
        return distinct(self._atlas, (found for _, found in ranked), limit)

    def _settled(
        self, text: str, candidates: list[tuple[Contender, Meaning]], near: Position | None
    ) -> Resolved:
        """Choose among the candidates of one cost, or raise AmbiguousAddressError."""
        # A suggestion that is sent back with its own position is meant, whatever shares its name.
        chosen = [it for it in candidates if near and metres_apart(it[0].found.at, near) < _SAME_M]
        candidates = chosen or candidates
        atlas, least = self._atlas, min([each.misfit for each, _ in candidates])
        fitting = [pair for pair in candidates if pair[0].misfit == least]
        if len(fitting) > 1:
            fitting.sort(key=lambda pair: _rank(pair[0].found, near))
        best, meaning = fitting[0][0].found, fitting[0][1]
        level = _PRECEDENCE[best.kind]
        rivals = [
            each.found
            for each, _ in fitting
            if _PRECEDENCE[each.found.kind] == level
            or (meaning.reading.number and is_rival(atlas, best, each, meaning.reading.number))
        ]
        if near:
            rivals.sort(key=lambda each: _distance_m(each, near))
        places = distinct(atlas, rivals, _CANDIDATES)
        if len(places) > 1 and not (
            near and _CLEARLY_NEARER * _distance_m(places[0], near) < _distance_m(places[1], near)
        ):
            listed = self._addresses(places)
            raise AmbiguousAddressError(
                f"the address {text!r} fits several places, such as {listed[0].text!r} and "
                f"{listed[1].text!r}; add a town or a postcode, or give lat and lon near it",
                listed,
            )
        found, address = places[0], self._address(places[0])
        notes = [found.note] if found.note else []
        context = meaning.reading.context
        if meaning.reading.number and not near:
            towns = {atlas.town_of(each.found.district) for each, _ in fitting}
            if towns - {NONE, atlas.town_of(found.district)}:
                notes.append("another town has a street of this name, but not this number")
        if unread := " ".join(context.preamble + context.skipped):
            notes.append(f"{unread!r} is not on the map, and was left out")
        if (
            meaning.name_cost > NO_TYPE * (1 + bool(meaning.cross_names))
            or least >= NEXT_DOOR
            or (context.cost >= SLIP and not unread)
        ):
            notes.append(f"{text!r} was taken to mean {address.text!r}")
        lat, lon = found.stop
        return Resolved(address, round(lat) / E7, round(lon) / E7, "; ".join(notes) or None)

    def _address(self, found: Found, *, with_suburb: bool = False) -> Address:
        text, (lat, lon) = self._atlas.full_text(found, with_suburb=with_suburb), found.at
        return Address(
            text, found.kind, round(lat) / E7, round(lon) / E7, float(round(found.radius_m))
        )

    def _addresses(self, found: list[Found]) -> list[Address]:
        """Those that would read alike also name their suburbs."""
        counts = Counter(texts := [self._atlas.full_text(each) for each in found])
        return [
            self._address(each, with_suburb=counts[text] > 1)
            for each, text in zip(found, texts, strict=True)
        ]


def _checked(lat: float, lon: float) -> Position:
    return checks.number("lat", lat, -90, 90) * E7, checks.number("lon", lon, -180, 180) * E7


def _position(near: tuple[float, float] | None) -> Position | None:
    return None if near is None else _checked(*near)


def _distance_m(found: Found, near: Position) -> float:
    """A long street is near if any of it may be; between two such, their middles decide."""
    gap_m = metres_apart(found.at, near)
    return max(gap_m - found.radius_m, gap_m / 4)


def _rank(found: Found, near: Position | None) -> tuple[float, ...]:
    """Among equals the nearest comes first, or without `near` the largest."""
    size = _distance_m(found, near) if near else -found.radius_m
    return _PRECEDENCE[found.kind], not found.is_own, found.is_alias, size


def _sorted_meanings(reader: Reader, effort: Effort) -> list[Meaning]:
    meanings = [meaning for reading in reader.readings(effort) for meaning in meanings_of(reading)]
    return sorted(meanings, key=lambda meaning: meaning.cost)[:_MAX_MEANINGS]


def _is_acceptable(meaning: Meaning) -> bool:
    """That two streets meet confirms a name that would be too loose a match on its own."""
    return meaning.name_cost < LOOSE + (SLIP if meaning.cross_names else 0)


def _in_order_of_cost(reader: Reader) -> Iterator[list[Meaning]]:
    """Yield groups of meanings of equal cost, and look for slips only once those are the next."""
    for effort, least, most in ((Effort.EXACT, 0, SLIP), (Effort.SLIPS, SLIP, math.inf)):
        later = []
        for reading in reader.readings(effort):
            for meaning in filter(_is_acceptable, meanings_of(reading)):
                if meaning.cost == least:  # Nothing can beat it.
                    yield [meaning]
                elif least < meaning.cost < most:
                    later.append(meaning)
        later.sort(key=lambda meaning: meaning.cost)
        for _, group in groupby(later[:_MAX_MEANINGS], key=lambda meaning: meaning.cost):
            yield list(group)
