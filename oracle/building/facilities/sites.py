"""Facilities before they are attached to the roads: reads the user's lists, and adds the map's."""

import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from oracle._errors import BuildError
from oracle._spelling import label_key, loose_key
from oracle.building.facilities.custom_labels import CustomLabels
from oracle.building.facilities.labels import (
    DETAIL_NAME_KEYS,
    detail_names,
    kind_labels,
    listed_labels,
    tag_labels,
    tags_by_name,
)
from oracle.building.osm.extract import Tags, values_of
from oracle.store.schedules import is_readable
from oracle.tools.tables.addresses import ADDRESS_ROLES, read_address
from oracle.tools.tables.cells import read_delay_s, read_lat_lon
from oracle.tools.tables.points import rows_error
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.shapes import NO_GEOMETRY
from oracle.tools.tables.table import Row, Table, TableOptions, cell_text

_REMEDY = "--facility-label LABEL (from Python, facility_label)"
_HOURS = "opening_hours"


@dataclass(slots=True)
class Site:
    """A facility before it is joined to the roads."""

    id: str
    name: str | None
    lat: float
    lon: float
    labels: tuple[str, ...]  # Tags and short names alike, each passed through `label_key`.
    tags: dict[str, str] = field(default_factory=dict)
    delay_s: float = 0.0
    # (lat, lon) of each entrance. Each snaps to its nearest road; with none, the position does.
    entrances: tuple[tuple[float, float], ...] = ()
    # Where a user's list gave it, such as "depots.csv row 7", so that its loss can be reported.
    origin: str | None = None
    aliases: tuple[str, ...] = ()  # The ids of the other map objects that stand for it.
    address: str | None = None  # Of a listed row without a position, whose lat and lon are NaN.


@dataclass
class OwnData:
    """What the user adds to the map."""

    custom: CustomLabels = field(default_factory=CustomLabels)
    # Each list's name and rows. A row has only the labels that were written for it.
    lists: list[tuple[str, list[Site]]] = field(default_factory=list)
    map_frames: list[Any] = field(default_factory=list)  # GeoDataFrames of map objects.
    warnings: list[str] = field(default_factory=list)


class Spellings:
    """Gives each label one spelling: the commonest among `sites`, or else the first one asked."""

    def __init__(self, sites: Iterable[Site]) -> None:
        self.counts = Counter(label for site in sites for label in site.labels)
        by_key: dict[str, str] = {}
        for label in sorted(self.counts, key=lambda label: (-self.counts[label], label)):
            by_key.setdefault(loose_key(label), label)
        self._spelled = cache(lambda label: by_key.setdefault(loose_key(label), label))

    def of(self, labels: Iterable[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(self._spelled, labels)))


def settle_labels(mapped: list[Site], custom: CustomLabels) -> None:
    """Give the map's labels one spelling each, and its brands and cuisines their short names."""
    spellings = Spellings(mapped)
    taken = {*map(loose_key, spellings.counts), *custom.names}

    @cache  # Facilities with the same labels then share one tuple.
    def settled(labels: tuple[str, ...]) -> tuple[str, ...]:
        spelled = spellings.of(labels)
        return spellings.of((*spelled, *detail_names(spelled, taken)))

    for site in mapped:
        site.labels = settled(site.labels)


def join_sites(mapped: list[Site], own: OwnData) -> tuple[list[Site], list[str]]:
    """Put the user's facilities after the map's, which keep their labels. Also return warnings."""
    spellings = Spellings(mapped)
    tag_of = tags_by_name(spellings.counts, own.custom.names)
    listed = [
        replace(site, labels=spellings.of(_labels_of_row(site, tag_of, own.custom)))
        for _, rows in own.lists
        for site in rows
    ]
    sites, warnings = _replacing(mapped, listed)
    in_use = {*map(loose_key, {label for site in sites for label in site.labels})}
    warnings += [
        f"label {name!r} matches no facility"
        for key, name in own.custom.names.items()
        if key not in in_use
    ]
    return sites, warnings


def _labels_of_row(site: Site, tag_of: dict[str, str], custom: CustomLabels) -> list[str]:
    labels = custom.apply(site.tags, listed_labels(site.labels, site.tags, tag_of), site.labels)
    # A brand's name is a short name too, unless that already stands for another kind of tag.
    return labels + [
        name
        for label in labels
        for name in detail_names([label], custom.names)
        if tag_of.get(loose_key(name), label).partition("=")[0] in DETAIL_NAME_KEYS
    ]


def _replacing(mapped: list[Site], listed: list[Site]) -> tuple[list[Site], list[str]]:
    """A row with the id or an alias of a map's facility replaces it, and inherits its spare ids."""
    site_of = {each: site for site in mapped for each in (site.id, *site.aliases)} if listed else {}
    row_ids = {row.id for row in listed}
    replaced, rows, warnings = set(), [], []
    for row in listed:
        if earlier := site_of.get(row.id):
            warnings.append(f"{row.origin} replaces the map's {earlier.id}")
            if earlier.id not in replaced:
                ids = (earlier.id, *earlier.aliases)
                row = replace(row, aliases=tuple(each for each in ids if each not in row_ids))
            replaced.add(earlier.id)
        rows.append(row)
    return [site for site in mapped if site.id not in replaced] + rows, warnings


class FacilityLists(NamedTuple):
    """The user's lists of facilities, as given."""

    sources: Sequence[object]  # paths and GeoDataFrames
    label: str | None  # for rows that have none
    options: TableOptions


def read_lists(lists: FacilityLists, custom: CustomLabels) -> OwnData:
    sources, label, options = lists
    if label is not None and not (isinstance(label, str) and _split_labels(label)):
        raise BuildError(f"--facility-label must be a label such as depot, not {label!r}")
    own = OwnData(custom)
    for source in sources:
        if isinstance(source, str | os.PathLike):
            with open_table(Path(source), options) as table:
                own.lists.append((table.name, list_sites(table, custom, label)))
        else:
            from oracle.building.facilities import frames

            frame = frames.in_degrees(source)
            if frames.holds_map_features(frame) or frame.empty:
                own.map_frames += [] if frame.empty else [frame]
                continue
            table = frames.frame_table(frame, options)
            own.lists.append((table.name, list_sites(table, custom, label)))
        own.warnings += table.warnings
    if label is not None and not own.lists:
        raise BuildError("--facility-label is for the rows of --facilities, and no list was given")
    _check_ids([site for _, sites in own.lists for site in sites])
    return own


def _check_ids(sites: list[Site]) -> None:
    by_id: dict[str, Site] = {}
    for site in sites:
        if (earlier := by_id.setdefault(site.id, site)) is not site:
            raise BuildError(f"{site.origin}: id {site.id!r} is also that of {earlier.origin}")


def list_sites(table: Table, custom: CustomLabels, default_label: str | None = None) -> list[Site]:
    """Return a site for every row, or raise BuildError naming the rows that are wrong."""
    keys, default_labels = _tag_keys(table), _split_labels(default_label or "")
    sites, problems, unlabelled, bad_hours = [], [], [], []
    for row in table.rows:
        try:
            site = _site(table, row, keys, default_labels)
        except ValueError as error:
            problems.append(f"{table.row_word} {row.number}: {error}")
            continue
        sites.append(site)
        if not (site.labels or custom.apply(site.tags, tag_labels(site.tags))):
            unlabelled.append(row.number)
        if _HOURS in site.tags and not is_readable(site.tags[_HOURS]):
            bad_hours.append(row.number)
    if problems:
        raise rows_error(table, problems)
    if not sites:
        raise BuildError(f"{table.name} lists no facilities")
    if unlabelled and "label" not in table.roles:
        raise BuildError(f"{table.name} has no label column; add one, or give {_REMEDY}")
    if unlabelled:
        raise BuildError(f"{_rows(table, unlabelled)}: label is empty; fill it, or give {_REMEDY}")
    table.warnings += _warnings(table, bad_hours)
    return sites


def _rows(table: Table, numbers: list[int]) -> str:
    others = f" and {len(numbers) - 1:,} more" if len(numbers) > 1 else ""
    return f"{table.name} {table.row_word} {numbers[0]}{others}"


def _warnings(table: Table, bad_hours: list[int]) -> list[str]:
    warnings = [
        f"{table.name}: column {column!r} is only a tag; name it delay_s to add it to costs"
        for column in table.columns
        if "delay_s" not in table.roles and column.casefold().startswith(("delay", "turnout"))
    ]
    if bad_hours:
        warnings.append(
            f"{_rows(table, bad_hours)}: the opening hours cannot be read, and count as unknown; "
            "write them like Mo-Fr 08:00-18:00; Sa 09:00-13:00"
        )
    return warnings


def _tag_keys(table: Table) -> dict[int, str]:
    """Return the tag key for each column that has no other use, by the column's index."""
    used = {column for role, column in table.roles.items() if role not in ADDRESS_ROLES}
    # A column such as `type` stands in for the label, but label definitions may ask for it too.
    used -= {i for i in used if table.columns[i].casefold() in ("category", "type", "kind")}
    keys = {table.roles[_HOURS]: _HOURS} if _HOURS in table.roles else {}
    for column, header in enumerate(table.columns):
        if column not in used:
            key = _clean(header).lower() or "column"
            is_taken = key in keys.values() or key in ("column", "name")
            keys[column] = f"{key}_{column + 1}" if is_taken else key
    return dict(sorted(keys.items()))


def _clean(text: str) -> str:
    # JSON can hold half of a surrogate pair, which no UTF-8 file or reply can.
    whole = text.encode(errors="replace").decode()
    return unicodedata.normalize("NFC", whole).replace("\xa0", " ").replace("\0", "").strip()


def _place(table: Table, row: Row) -> tuple[float, float, str | None]:
    """Return a row's position or, where it has none, NaN and its address."""
    is_placed = table.text(row, "lat") or table.text(row, "lon")
    has_address = table.text(row, "address") or table.text(row, "street")
    if table.is_by_address or (has_address and not is_placed):
        checked = row._replace(problem=None) if row.problem == NO_GEOMETRY else row
        return math.nan, math.nan, _clean(read_address(table, checked))
    return *read_lat_lon(table, row), None


def _site(table: Table, row: Row, keys: dict[int, str], default_labels: list[str]) -> Site:
    lat, lon, address = _place(table, row)
    name = _clean(table.text(row, "name"))
    tags: Tags = {"name": name} if name else {}
    for column, key in keys.items():
        if value := _clean(cell_text(row.cells[column])):
            tags[key] = value
    cell = row.cells[table.roles["label"]] if "label" in table.roles else ""
    texts = map(cell_text, cell if isinstance(cell, list) else [cell])
    labels = [label for text in texts for label in _split_labels(text)]
    return Site(
        id=_clean(table.text(row, "id")) or f"{PurePath(table.name).stem}/{row.number}",
        name=name or None,
        lat=lat,
        lon=lon,
        labels=tuple(dict.fromkeys(labels if labels or kind_labels(tags) else default_labels)),
        tags=tags,
        delay_s=read_delay_s(table, row),
        origin=f"{table.name} {table.row_word} {row.number}",
        address=address,
    )


def _split_labels(text: str) -> list[str]:
    labels = []
    for part in values_of(re.sub(r"[|\n]", ";", _clean(text))):
        # A brand's name may hold a comma.
        is_brand = label_key(part).startswith("brand=") and part.count("=") == 1
        labels += [part] if is_brand else part.split(",")
    return [key for label in labels if (key := label_key(label))]
