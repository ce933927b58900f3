"""Facilities before they are joined to the roads: the map's, and then the user's own."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from oracle._spelling import loose_key
from oracle.building.facilities.custom_labels import CustomLabels
from oracle.building.facilities.labels import (
    DETAIL_NAME_KEYS,
    detail_names,
    listed_labels,
    tags_by_name,
)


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
    # (lat, lon) of each way in. Each snaps to its nearest road; with none, the position does.
    entrances: tuple[tuple[float, float], ...] = ()
    # Where a user's list gave it, such as "depots.csv row 7", so that its loss can be reported.
    origin: str | None = None
    aliases: tuple[str, ...] = ()  # The ids of the other map objects that stand for it.


@dataclass
class OwnData:
    """What the user adds to the map."""

    custom: CustomLabels = field(default_factory=CustomLabels)
    # Each list's name and rows. A row has only the labels that were written for it.
    lists: list[tuple[str, list[Site]]] = field(default_factory=list)
    map_frames: list[Any] = field(default_factory=list)  # GeoDataFrames of map objects.
    warnings: list[str] = field(default_factory=list)


class Spellings:
    """Gives each label one spelling: the commonest of those it began with, or the first it sees."""

    def __init__(self, sites: Iterable[Site]) -> None:
        self.counts = Counter(label for site in sites for label in site.labels)
        self._by_key: dict[str, str] = {}
        for label in sorted(self.counts, key=lambda label: (-self.counts[label], label)):
            self._by_key.setdefault(loose_key(label), label)
        self._chosen: dict[str, str] = {}

    def _spelled(self, label: str) -> str:
        if label not in self._chosen:
            self._chosen[label] = self._by_key.setdefault(loose_key(label), label)
        return self._chosen[label]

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
    # A brand lends its short name unless that already stands for something else.
    return labels + [
        name
        for label in labels
        for name in detail_names([label], custom.names)
        if tag_of.get(loose_key(name), label).partition("=")[0] in DETAIL_NAME_KEYS
    ]


def _replacing(mapped: list[Site], listed: list[Site]) -> tuple[list[Site], list[str]]:
    """A row with any id of a map's facility takes its place, and those ids that no row has."""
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
