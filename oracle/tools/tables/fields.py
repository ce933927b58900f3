"""Finds a table's header row, and the column of each field that a caller wants.

A *field* is our name for a value, such as `lat`. It is the *role* of the column that holds it.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import NamedTuple

from oracle.tools.tables import limits
from oracle.tools.tables.addresses import ADDRESS_ROLES, ADDRESS_SPELLINGS, BARE_NUMBERS
from oracle.tools.tables.shapes import transformer
from oracle.tools.tables.table import (
    Row,
    TableError,
    TableOptions,
    ToDegrees,
    cell_text,
    over_limit,
    texts_of,
)

HEADER_SEARCH_ROWS = 100
_HEADER_SEARCH_CELLS = 20_000
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\ufffd]")
_MAX_HEADER_CHARS = 200  # A longer cell names no field.
_BY_ADDRESS = 3  # The loosest match of a header: any kind of position is preferred.


class Fields(NamedTuple):
    """What a caller wants of a table."""

    needs: tuple[str, ...]  # Alternatives, such as "lat lon" or "node". One must be complete.
    optional: str = ""
    headerless: str = ""  # The fields of the first columns, if a table of numbers has no header.
    max_rows: int = 20_000_000  # Bounds the memory of a caller that keeps every row.
    takes_address: bool = False  # An address may stand in for the `needs`.
    allows_nuls: bool = True  # If not, a NUL in a text file is taken for a sign of damage.

    @property
    def names(self) -> list[str]:
        parts = (*self.needs, self.optional, *ADDRESS_ROLES * self.takes_address)
        return list(dict.fromkeys(" ".join(parts).split()))


FACILITIES = Fields(
    ("lat lon",), "id name label delay_s opening_hours", max_rows=2_000_000, takes_address=True
)
POINTS = Fields(("lat lon", "node"), "id name heading", takes_address=True)
DEMAND = POINTS._replace(optional="id name weight")
TRIPS = Fields(
    (
        "start from_lat from_lon to_lat to_lon duration_s",
        "start from_lat from_lon to_lat to_lon end",
    )
)
WAY_SPEEDS = Fields(
    ("way speed_kmh", "from_node to_node speed_kmh"),
    "direction unit",
    "from_node to_node speed_kmh",
    allows_nuls=False,
)

_LAT, _LON = "lat latitude", "lon lng long longitude"
_ENDS = {
    "from_": "from start origin orig source pickup",
    "to_": "to end destination dest target dropoff",
}

# The headers that mean each field, as groups in order of preference. The first to match is used.
_SPELLINGS = {
    "lat": (f"{_LAT} latdd latdeg decimallatitude", "y pointy ycoord"),
    "lon": (f"{_LON} londd londeg decimallongitude", "x pointx xcoord"),
    "node": ("node nodeid osmnode",),
    "id": ("id", "facilityid"),
    "name": ("name", "facilityname"),
    "label": ("label labels", "category", "type", "kind", "typ kategorie tipo categoria"),
    "delay_s": ("delays delaysec delayseconds", "delaymin delaymins delayminutes delaysmin"),
    "opening_hours": ("openinghours", "openingho hours öffnungszeiten"),
    "heading": ("heading headingdeg",),
    "weight": (
        "weight",
        "weights gewicht poids peso",
        "population einwohner bevölkerung habitants popolazione abitanti habitantes inwoners",
        "pop people residents inhabitants totalpopulation totalpop",
        "demand",
    ),
    "start": (
        "start",
        "starttime startedat departure pickuptime pickupdatetime tripstarttimestamp",
        "timestamp time",
    ),
    "end": ("end", "endtime endedat arrival dropofftime dropoffdatetime tripendtimestamp"),
    "duration_s": (
        "durations durationsec durationseconds tripseconds",
        "duration tripduration durationmin durationminutes",
    ),
    "way": ("way wayid osmway osmwayid", "osmid"),
    "speed_kmh": ("speedkmh speedkph kmh kph", "speed", "speedmph mph speedmih speedms speedmps"),
    "direction": ("direction", "dir richtung fahrtrichtung richting sens sentido direzione"),
    "unit": ("speedunit speedunits", "unit units"),
    "from_node": ("fromnode", "fromnodeid startnode startnodeid osmstartnodeid sourcenode"),
    "to_node": ("tonode", "tonodeid endnode endnodeid osmendnodeid targetnode"),
    **ADDRESS_SPELLINGS,
} | {
    end + axis: (" ".join(a + b + " " + b + a for a, b in product(ends.split(), words.split())),)
    for end, ends in _ENDS.items()
    for axis, words in (("lat", f"{_LAT} y"), ("lon", f"{_LON} x"))
}
_MAY_REPEAT = ("id", "name", "label", "opening_hours")  # The first such column counts.
# A header with one of these words may give the field, so a warning names it if it is not read.
_HINTS = {
    "heading": "heading bearing azimuth",
    "direction": "direction dir forward backward reverse reversed oneway",
    "address": "address adresse addr",
    "number": f"number {BARE_NUMBERS}",
}
_NOT_POSTAL = re.compile(r"mail|phone|\b(?:tel|fax|ip|mac|web|url|id)\b")

# Words for (lat, lon) within longer headers, such as stop_lat and stop_lon. The rest must match.
_AXIS_WORDS = (
    (_LAT, _LON),
    ("latitud latitudine breite breitengrad breedtegraad szerokość широта 緯度 纬度 위도",
     "longitud longitudine länge laenge längengrad laengengrad lengtegraad "
     "długość долгота 経度 经度 경도"),
    ("y northing hochwert nordwert", "x easting rechtswert ostwert"),
)  # fmt: skip
_BOTH_AXES = (
    "wkt geometry geom thegeom geometrywkt wktgeom",
    " ".join(a + b + " " + b + a for a, b in product(_LAT.split(), _LON.split())),
    "coordinates coordinate coords koordinaten geopoint gps",
    "location position point location1 geolocation",
)


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def words_of(header: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?=latitude|longitude))", " ", header)
    return re.findall(r"[^\W\d_]+|\d+", _fold(parted))


def _forms(header: str) -> set[str]:
    """Return a header's letters, with and without a remark in brackets such as "(WGS 84)"."""
    text = _fold(header)
    return {re.sub(r"[\W_]", "", form) for form in (text, re.sub(r"[(\[].*", "", text))}


@cache
def _groups(role: str) -> list[set[str]]:
    return [set(group.split()) for group in _SPELLINGS.get(role, (role.replace("_", ""),))]


def _spelled(forms: list[set[str]], groups: list[set[str]]) -> list[int]:
    matches = ([i for i, each in enumerate(forms) if each & group] for group in groups)
    return next(filter(None, matches), [])


def _by_words(headers: list[str], end: str) -> tuple[list[int], list[int]]:
    """Return the lat and lon columns among headers such as stop_lat and stop_lon."""
    words = [set(words_of(header)) if header else set() for header in headers]
    if end:
        words = [each if each & set(_ENDS[end].split()) else set() for each in words]
    for pair in _AXIS_WORDS:
        north, east = (set(_fold(names).split()) for names in pair)
        lats = {i: frozenset(w - north) for i, w in enumerate(words) if w & north and not w & east}
        lons = {i: frozenset(w - east) for i, w in enumerate(words) if w & east and not w & north}
        if alike := set(lats.values()) & set(lons.values()):
            return [i for i in lats if lats[i] in alike], [i for i in lons if lons[i] in alike]
        if len(lats) == len(lons) == 1 and pair is _AXIS_WORDS[0]:
            return list(lats), list(lons)
    return [], []


def _address_columns(headers: list[str], found: dict[str, list[int]]) -> dict[str, list[int]]:
    """Add the columns whose header only ends in a part of an address, as "Delivery City" does."""
    words = [words_of(header) for header in headers]
    taken = {column for columns in found.values() for column in columns}
    endings = [
        set()
        if i in taken or _NOT_POSTAL.search(" ".join(each))
        else {"".join(each[-count:]) for count in (1, 2, 3)}
        for i, each in enumerate(words)
    ]
    return {
        role: found[role] or _spelled(endings, _groups(role)[: 1 + 2 * (role == "address")])
        for role in ADDRESS_ROLES
    }


def _may_be_house_number(header: str, column: int, streets: list[int]) -> bool:
    """A bare "No." is a house number only beside a street. Elsewhere it may count the rows."""
    forms, (certain, plain, _) = _forms(header), _groups("number")
    is_bare = bool(forms & (plain | set(BARE_NUMBERS.split()))) and not forms & certain
    return not is_bare or any(forms & plain or abs(column - each) == 1 for each in streets)


class Header(NamedTuple):
    rank: tuple[int, ...]  # Of several possible header rows, the one with the lowest is used.
    row: Row  # Its number is 0 if the table has no header, and this one is made up.

    @property
    def is_by_address(self) -> bool:
        return self.rank[0] == _BY_ADDRESS


@dataclass
class Request:
    """How to read one table: the fields that the caller needs, and the user's options."""

    name: str
    fields: Fields
    options: TableOptions = field(default_factory=TableOptions)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        known = self.fields.names
        needed = " ".join(self.fields.needs).split()
        if self.fields.takes_address and any(map(dict(self.options.columns).get, ADDRESS_ROLES)):
            needed = []
        for role, header in self.options.columns:
            if role in needed and not header:
                raise TableError(f"--column {role}= needs a column's name after it")
            if role not in known and not (self.options.is_shared and role in _SPELLINGS):
                raise TableError(f"--column {role}=: the fields are {', '.join(known)}")

    def _named(self, headers: list[str]) -> dict[str, list[int]]:
        """Return the columns named by `--column`, matched exactly or else ignoring case."""
        found: dict[str, list[int]] = {}
        for role, wanted in self.options.columns:
            columns = [i for i, header in enumerate(headers) if header == wanted]
            columns = columns or [i for i, h in enumerate(headers) if _fold(h) == _fold(wanted)]
            if not wanted and role in self.fields.names:
                found[role] = []
            elif columns and role in self.fields.names:
                found.setdefault(role, columns[:1])
        return found

    def _need_met(self, found: dict[str, list[int]]) -> int | None:
        met = (i for i, need in enumerate(self.fields.needs) if all(map(found.get, need.split())))
        return next(met, None)

    def _match(
        self, cells: Sequence[object]
    ) -> tuple[tuple[int, int] | None, dict[str, list[int]]]:
        """Return a header's rank, or None if it lacks a needed field; and each field's columns."""
        headers = texts_of(cells)
        named = self._named(headers)
        taken = {columns[0] for columns in named.values() if columns}
        headers = [
            "" if i in taken or len(header) > _MAX_HEADER_CHARS else header
            for i, header in enumerate(headers)
        ]
        looseness, found = self._candidates(cells, headers, named)
        need = self._need_met(found)
        if self.fields.takes_address:
            found |= _address_columns(headers, found)
            streets = (found | named)["street"]
            found["number"] = [
                i for i in found["number"] if _may_be_house_number(headers[i], i, streets)
            ]
            found |= named
            if need is None and (found["address"] or found["street"]):
                parts = sum(bool(found[role]) for role in ADDRESS_ROLES)
                return (_BY_ADDRESS, -parts), found
        return None if need is None else (looseness, need), found

    def _candidates(
        self, cells: Sequence[object], headers: list[str], named: dict[str, list[int]]
    ) -> tuple[int, dict[str, list[int]]]:
        """Return how loose the match is, from 0 to 2, and each field's possible columns."""
        forms = [_forms(header) if header else set() for header in headers]
        found = {role: _spelled(forms, _groups(role)) for role in self.fields.names} | named
        if self._need_met(found) is not None or [] in (named.get("lat"), named.get("lon")):
            return 0, found
        for end in ("", *_ENDS):
            lat, lon = f"{end}lat", f"{end}lon"
            if lat in found and not (found[lat] and found[lon]):
                lats, lons = _by_words([cell_text(c)[:_MAX_HEADER_CHARS] for c in cells], end)
                found[lat], found[lon] = found[lat] or lats, found[lon] or lons
        if self._need_met(found) is not None or found.get("lat", True) or found["lon"]:
            return 1, found
        found["lat"] = found["lon"] = _spelled(forms, [set(g.split()) for g in _BOTH_AXES])[:1]
        return 2, found

    def find_header(self, rows: Sequence[Row]) -> Header | None:
        """Return the row that best matches the needed fields, and the first in a tie."""
        headers, cell_count = [], 0
        for row in rows:
            if cell_count > _HEADER_SEARCH_CELLS or len(row.cells) > limits.MAX_COLUMNS:
                break
            cell_count += len(row.cells)
            if rank := self._match(row.cells)[0]:
                headers.append(Header((*rank, row.number, -len(row.cells)), row))
                if rank == (0, 0):
                    break
        return min(headers, key=lambda header: header.rank, default=None) or self._made_up(rows)

    def _made_up(self, rows: Sequence[Row]) -> Header | None:
        """Make up a header from `Fields.headerless`, if the table is numbers without one."""
        names, numeric_count = self.fields.headerless.split(), 0
        starts = [texts_of(row.cells[: len(names)]) for row in rows]
        wide = [texts for texts in starts if names and len(texts) == len(names) and texts[1]]
        for texts in wide:
            are_numbers = [bool(re.fullmatch(r"-?[\d.,]+", text)) for text in texts]
            if not (numeric_count or any(are_numbers)):
                return None
            numeric_count += all(are_numbers)
        if not numeric_count or 2 * numeric_count < len(wide):
            return None
        width = max(len(row.cells) for row in rows)
        return Header((_BY_ADDRESS + 1,), Row(0, [*names, *[""] * (width - len(names))]))

    def find_roles(self, cells: Sequence[object]) -> dict[str, int]:
        """Return the column of each field that a header has."""
        headers = texts_of(cells)
        self._check_named(headers)
        rank, found = self._match(cells)
        if rank is None:
            raise self.no_header_error([Row(1, list(cells))])
        is_by_address = rank[0] == _BY_ADDRESS
        if self.fields.takes_address and not is_by_address:
            found |= {role: [] for role in ADDRESS_ROLES if len(found[role]) > 1}
        for role, columns in found.items():
            if (
                len(columns) > 1
                and role not in _MAY_REPEAT
                and not (is_by_address and role in ("lat", "lon"))
            ):
                first, second = (headers[column] for column in columns[:2])
                raise TableError(
                    f"{self.name}: columns {first!r} and {second!r} both give {role}; "
                    f"keep one, or choose with --column {role}=NAME"
                )
        roles = {role: columns[0] for role, columns in found.items() if columns}
        self._check_guesses(headers, roles, is_by_address)
        return roles

    def _check_guesses(
        self, headers: list[str], roles: dict[str, int], is_by_address: bool
    ) -> None:
        """Refuse angles in radians, and warn of each unread column that may be the one meant."""
        named, used = dict(self.options.columns), set(roles.values())
        for role, column in roles.items():
            is_angle = role.endswith(("lat", "lon", "heading"))
            if is_angle and {"rad", "radians"}.intersection(words_of(headers[column])):
                raise TableError(f"{self.name}: column {headers[column]!r} must be in degrees")
        for role in (each for each in self.fields.names if each in _HINTS and each not in named):
            if (role in roles and role != "address") or (
                role in ADDRESS_ROLES and not is_by_address
            ):
                continue
            for column, header in enumerate(headers):
                words = words_of(header[:_MAX_HEADER_CHARS])
                is_alike = set(words) & set(_HINTS[role].split()) and not _NOT_POSTAL.search(
                    " ".join(words)
                )
                if is_alike and column not in used:
                    self.warnings.append(
                        f"{self.name}: column {header!r} is not used; "
                        f"if it gives the {role}, name it with --column {role}=NAME"
                    )

    def _check_named(self, headers: list[str]) -> None:
        named = self._named(headers)
        for role, wanted in self.options.columns:
            if role in self.fields.names and role not in named:
                problem = f"{self.name} has no column {wanted!r} to give {role}"
                if not self.options.is_shared:
                    raise TableError(f"{problem}; it has {', '.join(headers)[:200]!r}")
                self.warnings.append(problem)

    def beside_geometry(self, keys: list[str]) -> tuple[list[str], dict[str, int]]:
        """Return the columns and roles of a table of shapes, with their lat and lon at the end."""
        prefix = "geometry_" if {"lat", "lon"}.intersection(map(str.casefold, keys)) else ""
        columns = [*keys, f"{prefix}lat", f"{prefix}lon"]
        # The shape gives the position, whatever the other columns are called.
        hidden = set().union(*_groups("lat"), *_groups("lon"), *_groups("node"))
        named = {_fold(header) for _, header in self.options.columns}
        shown = ["" if _forms(key) & hidden and _fold(key) not in named else key for key in keys]
        return columns, self.find_roles([*shown, "lat", "lon"])

    def to_degrees(self, declared: str | None = None) -> ToDegrees | None:
        """Return the transform to WGS 84 from the CRS that the file declares, or else `--crs`."""
        # One --crs may be meant for only some of a command's tables.
        given, is_shared = self.options.crs, self.options.is_shared
        from_given = transformer(given, "--crs", keeps_degrees=is_shared) if given else None
        if declared:
            try:
                from_declared = transformer(declared, self.name)
            except TableError:
                if not given:
                    raise
            else:
                if given:
                    self.warnings.append(f"{self.name} declares a system, so --crs is not used")
                return from_declared
        return from_given

    def warn_of_unread(self, kind: str, read: str, unread: Sequence[str]) -> None:
        """Tell the user which sheets or layers of the file were left out."""
        self.warnings += [
            f"{self.name}: only {kind} {read!r} was read; save {other!r} as its own file"
            for other in unread
        ]

    def no_header_error(self, rows: Sequence[Row]) -> TableError:
        filled = [list(filter(None, texts_of(row.cells))) for row in rows]
        widest = max(filled, key=len, default=[])
        if not widest:
            return TableError(f"{self.name} is empty")
        if max(len(row.cells) for row in rows) > limits.MAX_COLUMNS:
            return over_limit(self.name, "a row", limits.MAX_COLUMNS, "columns")
        sample = "".join(text for texts in filled for text in texts)[:2000]
        if 20 * len(_CONTROL.findall(sample)) > len(sample):
            return TableError(f"{self.name} is a binary file of an unknown kind, not a table")
        *others, last = self.fields.needs[0].split()
        absent = [repr(name) for _, name in self.options.columns if name and name not in widest]
        advice = (
            f"it has no {' or '.join(absent)}"
            if absent
            else f"name yours as in --column {last}=NAME"
        )
        instead = ", nor an address" * self.fields.takes_address
        return TableError(
            f"{self.name} has no header with {', '.join(others)} and {last} columns{instead}; "
            f"{advice}; found {', '.join(widest)[:120]!r}"
        )
