"""Finds what a reading may mean, and merges the candidates that are one place."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

from oracle._addresses import AddressKind
from oracle.query.addresses import roads
from oracle.query.addresses.atlas import Atlas, Found, Position, metres_apart, position_of
from oracle.query.addresses.houses import Numbering
from oracle.query.addresses.localities import NEXT_DOOR, OUTSIDE, misfit
from oracle.query.addresses.names import EXTRA_TYPE, OTHER_WORDS, SLIP
from oracle.query.addresses.reading import Context, Reading
from oracle.store.addresses import LOCALITY, NONE, PLACE, STREET

CORNER_RADIUS_M = 15.0
_ONE_CORNER_M = 90.0  # The junctions of a divided road's crossing are nearer than this.
_ONE_PLACE_M = {"house": 220.0, "interpolated": 150.0, "block": 300.0, "place": 250.0}
_OWN_POINTS_WIN_M = 2000.0
_ONE_STREET_M = 2000.0  # A park or a railway may cut a street in two.
_KINDS: dict[int, AddressKind] = {LOCALITY: "locality", STREET: "street", PLACE: "place"}
_MAX_PLACED = 200  # Streets of one name on which a number is looked for.


class Meaning(NamedTuple):
    """One reading with one cost, and its names that have this cost."""

    cost: float
    name_cost: float
    reading: Reading
    names: list[int]
    cross_names: list[int]


class Contender(NamedTuple):
    misfit: float
    found: Found
    has_numbers: bool = True  # False for a street of which the map has no house numbers.


def _by_cost(matches: dict[int, float]) -> Iterable[tuple[float, list[int]]]:
    groups: dict[float, list[int]] = {}
    for name, cost in matches.items():
        groups.setdefault(cost, []).append(name)
    return groups.items()


def meanings_of(reading: Reading) -> list[Meaning]:
    if len(reading.names) == 1 and reading.cross_names is None:
        [(name, cost)] = reading.names.items()
        return [Meaning(reading.cost + cost, cost, reading, [name], [])]
    crossing = [(0.0, [])] if reading.cross_names is None else _by_cost(reading.cross_names)
    return [
        Meaning(reading.cost + cost + cross_cost, cost + cross_cost, reading, names, cross)
        for (cost, names), (cross_cost, cross) in product(_by_cost(reading.names), crossing)
    ]


def candidates_of(atlas: Atlas, meaning: Meaning, near: Position | None) -> list[Contender]:
    """Return what lies in or near the reading's localities."""
    if meaning.cross_names:
        return _corners(atlas, meaning)
    reading, features = meaning.reading, atlas.features
    # "Victoria Street" is not the town of Victoria.
    only_streets = reading.number or meaning.name_cost in (
        OTHER_WORDS,
        EXTRA_TYPE,
        OTHER_WORDS + SLIP,
    )
    fitting = []
    for name in meaning.names:
        for feature in atlas.features_of(name):
            if features.kind[feature] == STREET or not only_streets:
                fit, district = _best_district(atlas, reading.context, feature)
                if fit != OUTSIDE and features.radius_m[feature] != NONE:
                    fitting.append((fit, feature, district))
    if len(fitting) > _MAX_PLACED:
        fitting.sort(
            key=lambda e: (e[0], metres_apart(near, position_of(features, e[1])) if near else 0)
        )
    found = []
    for fit, feature, district in fitting[:_MAX_PLACED]:
        if reading.number:
            found += _numbered(atlas, reading, feature, fit, district)
        else:
            found.append(Contender(fit, _feature(atlas, reading.context, feature, district)))
    return found


def _best_district(atlas: Atlas, context: Context, feature: int) -> tuple[float, int]:
    districts = atlas.districts_of(feature) or [NONE]
    if not context.localities:
        return 0.0, districts[0]
    at, radius_m = position_of(atlas.features, feature), atlas.features.radius_m[feature]
    best = OUTSIDE, NONE
    for district in districts:
        if (fit := misfit(atlas, context, district, at, radius_m)) < best[0]:
            best = fit, district
            if not fit:
                break
    return best


def _feature(atlas: Atlas, context: Context, feature: int, district: int) -> Found:
    features = atlas.features
    at, radius_m = position_of(features, feature), float(features.radius_m[feature])
    is_elsewhere = district != NONE and district != atlas.districts_of(feature)[0]
    town = atlas.town_of(district)
    if is_elsewhere and town != NONE and (edges := roads.edges_of(atlas, feature)):
        # Of a road through several towns, the part in the town that was named is meant.
        centre, streets = position_of(atlas.localities, town), atlas.streets
        some = edges[:: 1 + len(edges) // 100]
        spots = [roads.stop_on(streets, edge, roads.length_cm(streets, edge) / 2) for edge in some]
        middle, at = at, min(spots, key=lambda spot: metres_apart(spot, centre))
        in_town_m = metres_apart(at, centre) + 1.5 * atlas.localities.radius_m[town]
        radius_m = min(radius_m + metres_apart(at, middle), in_town_m)
    kind, locality = _KINDS[features.kind[feature]], features.locality[feature]
    is_alias = locality != NONE and atlas.localities.text[locality] != features.text[feature]
    return Found(kind, atlas.title(feature), at, radius_m, district, at, is_alias=is_alias)


def _numbered(
    atlas: Atlas, reading: Reading, street: int, fit: float, district: int
) -> list[Contender]:
    houses, context = atlas.houses, reading.context

    def placed(worst: float) -> tuple[list[Found], bool]:
        def counts(house: int) -> bool:
            return (
                misfit(atlas, context, houses.district[house], position_of(houses, house)) <= worst
            )

        numbering = Numbering(atlas, street, counts if context.localities else lambda house: True)
        if numbering.is_empty():
            return [], False
        if reading.is_block:
            return numbering.block(reading.number), True
        return numbering.place(reading.number, is_number_first=reading.is_number_first), True

    found, has_numbers = placed(fit)
    if found:
        return [Contender(fit, each) for each in found]
    if has_numbers and context.localities:  # The house may stand just over a suburb's border.
        found = placed(fit + NEXT_DOOR / 2)[0]
    if not found:
        whole = _feature(atlas, context, street, district)
        what = f"the {reading.number} block" if reading.is_block else f"number {reading.number}"
        found = [whole._replace(note=f"{what} could not be placed, so this is only its street")]
    return [Contender(fit, each, has_numbers) for each in found]


def _corners_of(atlas: Atlas, name: int) -> Sequence[int]:
    first = atlas.names.first_corner
    return atlas.names.corner[first[name] : first[name + 1]]  # type: ignore[return-value]


def _shared(one: Sequence[int], other: Sequence[int]) -> Iterable[int]:
    """Intersect two ascending lists."""
    if len(one) > len(other):
        one, other = other, one
    if 20 * len(one) > len(other):
        return sorted(set(one).intersection(other))
    return [each for each in one if other[bisect_left(other, each, 0, len(other) - 1)] == each]


def _street_title(atlas: Atlas, name: int, at: Position) -> str:
    features = atlas.features
    streets = [each for each in atlas.features_of(name)[:20] if features.kind[each] == STREET]
    if len(streets) > 1:
        streets.sort(key=lambda street: metres_apart(at, position_of(features, street)))
    return atlas.title(streets[0] if streets else atlas.features_of(name)[0])


def _corners(atlas: Atlas, meaning: Meaning) -> list[Contender]:
    table, context, found = atlas.corners, meaning.reading.context, []
    for name, cross in product(meaning.names, meaning.cross_names):
        shared = (
            _shared(_corners_of(atlas, name), _corners_of(atlas, cross)) if name != cross else ()
        )
        crossings: list[list[tuple[Position, int]]] = []
        for corner in shared:
            at = position_of(table, corner)
            if misfit(atlas, context, table.district[corner], at) == OUTSIDE:
                continue
            for junctions in crossings[-20:]:  # Corners are in order of position.
                if any(metres_apart(at, other) < _ONE_CORNER_M for other, _ in junctions[-20:]):
                    junctions.append((at, table.district[corner]))
                    break
            else:
                crossings.append([(at, table.district[corner])])
        for junctions in crossings[:_MAX_PLACED]:
            fit = min([misfit(atlas, context, district, at) for at, district in junctions])
            spread_m, at, district = min(
                (max([metres_apart(at, other) for other, _ in junctions]), at, district)
                for at, district in junctions[:: 1 + len(junctions) // 10]
            )
            title = f"{_street_title(atlas, name, at)} & {_street_title(atlas, cross, at)}"
            corner_found = Found("corner", title, at, CORNER_RADIUS_M + spread_m, district, at)
            found.append(Contender(fit, corner_found))
    return found


def is_one_place(atlas: Atlas, one: Found, other: Found) -> bool:
    if one.kind != other.kind:
        return False
    gap_m = metres_apart(one.at, other.at)
    if one.is_own and not other.is_own:
        return gap_m < _OWN_POINTS_WIN_M
    if one.kind == "street":
        is_in_one_town = atlas.town_of(one.district) == atlas.town_of(other.district)
        return is_in_one_town and one.title == other.title and gap_m < one.radius_m + other.radius_m
    return gap_m < max(_ONE_PLACE_M.get(one.kind, _ONE_CORNER_M), one.radius_m, other.radius_m)


def distinct(atlas: Atlas, found: Iterable[Found], limit: int) -> list[Found]:
    """Return the first of each place, with a radius that takes in the others."""
    kept: list[Found] = []
    for each in found:
        for place, first in enumerate(kept):
            if is_one_place(atlas, first, each):
                if first.is_own == each.is_own and first.title == each.title:
                    reach_m = metres_apart(first.at, each.at) + each.radius_m
                    if first.kind != "locality" and reach_m > first.radius_m:
                        kept[place] = first._replace(radius_m=reach_m)
                break
        else:
            if len(kept) == limit:
                break
            kept.append(each)
    return kept


def is_rival(atlas: Atlas, best: Found, other: Contender, number: str) -> bool:
    """Tell whether a number that is placed on one street may as well be on another of its name."""
    gap_m = metres_apart(best.at, other.found.at) - other.found.radius_m
    towns = {atlas.town_of(each.district) for each in (best, other.found)} - {NONE}
    if len(towns) < 2 and gap_m < _ONE_STREET_M:
        return False
    if other.found.kind != "street":
        return True
    # The user's list is taken to be complete, and a number such as 90-05 names its cross street.
    return not (other.has_numbers or best.is_own or "-" in number)
