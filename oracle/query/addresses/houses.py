"""Places a house number or a block on one street."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterable

from oracle._address_words import PER_NUMBER, number_key, number_order, puts_number_first, tokens_of
from oracle._addresses import AddressKind
from oracle.query.addresses import roads
from oracle.query.addresses.atlas import Atlas, Found, Position, between, metres_apart, position_of
from oracle.store.addresses import INTERPOLATED, NONE, OWN

HOUSE_RADIUS_M = 15.0
_BLOCK_NUMBERS = 100
_MAX_RANGE = 20  # "10-14" is a range of numbers, and "10-54" one number, as in Queens.
_NEIGHBOURS = 60  # How many houses are looked at on either side of a missing number.
_MAX_GAP_M = 1000.0  # between the two houses that a number is interpolated from
_MAX_GAP_PER_NUMBER_M = 150.0
_SHARE_OF_GAP = 0.5  # of an interpolation's radius
_FLAT_FIRST = re.compile(r"\w+/(\d\w*)")


def house_title(number: str, street: str) -> str:
    return f"{number} {street}" if puts_number_first(street) else f"{street} {number}"


def house_found(atlas: Atlas, house: int, street: int, note: str = "") -> Found:
    houses = atlas.houses
    at = stop = position_of(houses, house)
    if houses.edge[house] != NONE:
        stop = roads.stop_on(atlas.streets, houses.edge[house], houses.along_cm[house])
    title = house_title(atlas.text(houses.number[house]), atlas.title(street))
    source, district = houses.source[house], houses.district[house]
    if source == INTERPOLATED:
        return Found("interpolated", title, at, 2 * HOUSE_RADIUS_M, district, stop, note)
    return Found("house", title, at, HOUSE_RADIUS_M, district, stop, note, source == OWN)


def _is_range(order: int) -> bool:
    low, high = divmod(order, PER_NUMBER)
    return 0 < high - low <= _MAX_RANGE


class Numbering:
    """The houses of a street that `counts` accepts. A *row* is a place in the street's order."""

    def __init__(self, atlas: Atlas, street: int, counts: Callable[[int], bool]) -> None:
        self._atlas, self._street, self._counts = atlas, street, counts
        self._house, self._order = atlas.features.house, atlas.features.order
        self._start, self._stop = atlas.features.first_house[street : street + 2]

    def is_empty(self) -> bool:
        return bool(self._start == self._stop)

    def _row(self, order: int) -> int:
        return bisect_left(self._order, order, self._start, self._stop)

    def _counted(self, rows: Iterable[int]) -> list[int]:
        return [row for row in rows if self._counts(self._house[row])]

    def _rows(self, low: int, high: int) -> list[int]:
        """Return the rows from one order up to, but excluding, another."""
        return self._counted(range(self._row(low), self._row(high)))

    def _key(self, row: int) -> str:
        text = self._atlas.text(self._atlas.houses.number[self._house[row]])
        return number_key([text] if text.isascii() and text.isdigit() else tokens_of(text))

    def _found(self, rows: list[int], note: str = "") -> list[Found]:
        """Keep the houses of the most trusted source. Of a block of flats, a few are enough."""
        houses, source = [self._house[row] for row in rows], self._atlas.houses.source
        best = min([source[house] for house in houses], default=0)
        houses = [house for house in houses if source[house] == best]
        some = houses[:: 1 + len(houses) // 20]
        if len(some) > 2:  # The most central stands for the others.
            spots = {house: position_of(self._atlas.houses, house) for house in some}
            some.sort(key=lambda house: sum(metres_apart(spots[house], at) for at in spots.values()))
        return [house_found(self._atlas, house, self._street, note) for house in some]

    def _is_hyphenated(self) -> bool:
        """Tell whether the street has numbers such as 90-05: a cross street, and a house."""
        step = 1 + (self._stop - self._start) // 9
        orders = self._order[self._start : self._stop : step]
        return 2 * sum(o % PER_NUMBER > 0 and not _is_range(o) for o in orders) > len(orders)

    def _exact(self, number: str) -> list[Found]:
        order = number_order(number)
        return self._found(
            [row for row in self._rows(order, order + 1) if self._key(row) == number]
        )

    def place(self, number: str, *, is_number_first: bool) -> list[Found]:
        if found := self._exact(number):
            return found
        if is_number_first and (flat := _FLAT_FIRST.fullmatch(number)) and flat[1] != "2":
            return self.place(flat[1], is_number_first=True)
        if (order := number_order(number)) < 0:
            return []
        if self._is_hyphenated():
            if number.isdigit() and len(number) > 2:  # The hyphen was left out.
                return self.place(f"{number[:-2]}-{int(number[-2:])}", is_number_first=True)
            same, unit = self._rows(order, order + 1), 1
            number = re.sub(r"-(\d)$", r"-0\1", number)
        else:
            order, unit = order - order % PER_NUMBER, PER_NUMBER
            same = self._rows(order, order + PER_NUMBER)
            if ranges := self._ranges_with(order // PER_NUMBER) if number.isdigit() else []:
                return self._found(ranges)
        if same:
            least = min(map(self._key, same))
            note = f"number {number} is not on the map, so a door that shares its digits was taken"
            found = self._found([row for row in same if self._key(row) == least], note)
            return [e._replace(kind="interpolated", radius_m=4 * HOUSE_RADIUS_M) for e in found]
        return self._interpolated(order, unit, house_title(number, self._title()), "interpolated")

    def _title(self) -> str:
        return self._atlas.title(self._street)

    def _ranges_with(self, number: int) -> list[int]:
        found = []
        for row in self._rows((number - _MAX_RANGE) * PER_NUMBER, (number + 1) * PER_NUMBER):
            low, high = divmod(self._order[row], PER_NUMBER)
            is_own_side = (number - low) % 2 == 0 or (high - low) % 2 == 1
            if _is_range(self._order[row]) and number <= high and is_own_side:
                found.append(row)
        return found

    def block(self, number: str) -> list[Found]:
        """Find the middle of the hundred numbers from `number` on."""
        low = number_order(number) // PER_NUMBER
        title = f"{low} block of {self._title()}"
        width = 1 if self._is_hyphenated() else _BLOCK_NUMBERS - low % _BLOCK_NUMBERS
        low //= _BLOCK_NUMBERS if width == 1 and low % _BLOCK_NUMBERS == 0 else 1
        rows = self._rows(low * PER_NUMBER, (low + width) * PER_NUMBER) if low >= 0 else []
        if not rows:
            return self._interpolated((low + width // 2) * PER_NUMBER, PER_NUMBER, title, "block")
        houses = self._atlas.houses
        # A long street may start its numbers again in the next town.
        towns: dict[int, list[int]] = {}
        for row in rows:
            house = self._house[row]
            towns.setdefault(self._atlas.town_of(houses.district[house]), []).append(house)
        return [self._middle(each, title) for each in towns.values()]

    def _middle(self, houses: list[int], title: str) -> Found:
        table, median = self._atlas.houses, houses[len(houses) // 2]
        some, middle = houses[:: 1 + len(houses) // 20], position_of(table, median)
        houses = [h for h in (*some, houses[-1]) if metres_apart(position_of(table, h), middle) < _MAX_GAP_M]
        spots = [position_of(table, house) for house in houses]
        first = max(spots, key=lambda spot: metres_apart(spot, spots[0]))
        last = max(spots, key=lambda spot: metres_apart(spot, first))
        centre = between(first, last, 0.5)
        house = min(zip([metres_apart(spot, centre) for spot in spots], houses, strict=True))[1]
        found = house_found(self._atlas, house, self._street)
        radius_m = max(metres_apart(found.stop, end) for end in (first, last)) + 2 * HOUSE_RADIUS_M
        return found._replace(kind="block", title=title, at=found.stop, radius_m=radius_m)

    def _interpolated(self, order: int, unit: int, title: str, kind: AddressKind) -> list[Found]:
        """Place a number between its neighbours on its own side, or else on either side."""
        row, atlas = self._row(order), self._atlas
        below = range(row - 1, max(row - 1 - _NEIGHBOURS, self._start - 1), -1)
        above = range(row, min(row + _NEIGHBOURS, self._stop))
        for step in (2, 1):
            sides: list[dict[int, int]] = [{}, {}]  # The nearest row in each town.
            for side, rows in zip(sides, (below, above), strict=True):
                for each in rows:
                    own = self._order[each]
                    if own >= 0 and (own // unit - order // unit) % step == 0:
                        town = atlas.town_of(atlas.houses.district[self._house[each]])
                        if town not in side and self._counts(self._house[each]):
                            side[town] = each
            pairs = [(low, sides[1][town]) for town, low in sides[0].items() if town in sides[1]]
            if not pairs and all(sides):
                pairs = [(max(sides[0].values()), min(sides[1].values()))]
            found = [self._between(*pair, order, unit, step == 2) for pair in pairs]
            if any(found):
                return [each._replace(title=title, kind=kind) for each in found if each]
        return []

    def _between(
        self, low: int, high: int, order: int, unit: int, is_own_side: bool
    ) -> Found | None:
        atlas, streets, houses = self._atlas, self._atlas.streets, self._atlas.houses
        one, other = self._house[low], self._house[high]
        start, wanted, stop = (
            each // unit for each in (self._order[low], order, self._order[high])
        )
        if unit == 1:  # Hyphenated numbers start again at each cross street, and stay below 100.
            start, wanted, stop = (
                n - n // PER_NUMBER * (PER_NUMBER - 100) for n in (start, wanted, stop)
            )
        ends: list[Position] = [position_of(houses, one), position_of(houses, other)]
        gap_m, share = metres_apart(*ends), min(max((wanted - start) / max(stop - start, 1), 0), 1)
        if gap_m > min(_MAX_GAP_M, _MAX_GAP_PER_NUMBER_M * (stop - start)):
            return None
        at = on_road = between(ends[0], ends[1], share)
        if NONE not in (houses.edge[one], houses.edge[other]):
            if path := roads.path_between(atlas, self._street, one, other, 100 * (3 * gap_m + 100)):
                stretch, along_cm = roads.part_way(path, share)
                left = (1 - share) * roads.setback(streets, path[0], path[0].start_cm, ends[0])
                left += share * roads.setback(streets, path[-1], path[-1].stop_cm, ends[1])
                at = roads.beside(streets, stretch, along_cm, left * is_own_side)
                on_road = roads.stop_on(streets, stretch.edge, along_cm)
                gap_m = max(gap_m, roads.path_cm(path) / 100)
            else:
                on_road = house_found(atlas, other if share > 0.5 else one, self._street).stop
        radius_m = HOUSE_RADIUS_M + _SHARE_OF_GAP * gap_m
        if not is_own_side:
            radius_m = 2 * radius_m + 2 * HOUSE_RADIUS_M
        district = houses.district[other if share > 0.5 else one]
        return Found("interpolated", "", at, radius_m, district, on_road)
