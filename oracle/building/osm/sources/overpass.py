"""Reads Overpass API replies in JSON."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from typing import Any

import orjson

from oracle._errors import BuildError
from oracle.building.osm.extract import (
    Extract,
    Member,
    Relation,
    Tags,
    Way,
    make_extract,
    pack_nodes,
    pack_ways,
)
from oracle.graph.streets import NAMELESS_NODE

Element = dict[str, Any]


def parse_reply(name: str, data: bytes) -> list[Element]:
    """Return a reply's elements. Raise BuildError if the server reports that it stopped early."""
    try:
        is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        reply = orjson.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except ValueError as error:
        if "depth limit" in str(error):
            raise BuildError(f"{name} is not a map: it nests over 1,024 levels deep") from error
        raise BuildError(f"{name} is cut short or is not JSON: {error}") from error
    if not isinstance(reply, dict) or not isinstance(reply.get("elements"), list):
        is_geojson = isinstance(reply, dict) and "features" in reply
        hint = "; GeoJSON can only be a list of facilities" if is_geojson else ""
        raise BuildError(f"{name} is not an Overpass reply: it has no list of elements{hint}")
    remark = " ".join(text.split()) if isinstance(text := reply.get("remark"), str) else ""
    if any(word in remark.lower() for word in ("error", "timed out", "out of memory")):
        raise BuildError(f"{name} is incomplete ({remark[:200]}); ask for a smaller area")
    return list(reply["elements"])


def read_elements(name: str, elements: Iterable[Element]) -> Extract:
    found = _Objects()
    try:
        listed = list(elements)
        versions, deleted = _newest_versions(listed)
        for element in listed:
            if not _is_outdated(element, versions, deleted):
                found.add(element)
        ways = pack_ways(found.ways.values())
        nodes = pack_nodes(found.positions)
        extract = make_extract(nodes, found.node_tags, ways, found.relations.values())
        return replace(extract, versions=versions)
    except (
        AttributeError,
        LookupError,
        OverflowError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise BuildError(f"{name} has an element that is not valid: {error!r:.200}") from error


def _name(element: Element) -> str:
    return f"{element['type'][0]}{int(element['id'])}"


def _newest_versions(elements: list[Element]) -> tuple[dict[str, int], set[str]]:
    """Return each versioned object's newest version, and the objects deleted in that version."""
    versions: dict[str, int] = {}
    deleted = set()
    for element in elements:
        if "version" in element and element["type"] in ("node", "way", "relation"):
            name, version = _name(element), int(element["version"])
            if version >= versions.get(name, 0):
                versions[name] = version
                deleted.discard(name)
                if element.get("visible") is False:
                    deleted.add(name)
    return versions, deleted


def _is_outdated(element: Element, versions: dict[str, int], deleted: set[str]) -> bool:
    if element.get("visible") is False:
        return True
    if not versions or "id" not in element or (name := _name(element)) not in versions:
        return False
    return name in deleted or int(element.get("version", versions[name])) < versions[name]


class _Objects:
    """Gathers elements. A reply often repeats an object without tags; the tagged one is kept."""

    def __init__(self) -> None:
        self.positions: dict[int, tuple[float, float]] = {}
        self.node_tags: dict[int, Tags] = {}
        self.ways: dict[int, Way] = {}
        self.relations: dict[int, Relation] = {}
        self._nameless = count(NAMELESS_NODE, -1)

    def add(self, element: Element) -> None:
        tags = {key: str(value) for key, value in (element.get("tags") or {}).items() if value}
        match element["type"]:
            case "node":
                self._place(int(element["id"]), element)
                if tags:
                    self.node_tags[int(element["id"])] = tags
            case "way":
                self._add_way(int(element["id"]), tags, element)
            case "relation" if tags:
                self._add_relation(int(element["id"]), tags, element)

    def _place(self, node_id: int, position: Element | None) -> int:
        if position and "lat" in position:
            self.positions[node_id] = float(position["lat"]), float(position["lon"])
        return node_id

    def _add_way(self, way_id: int, tags: Tags, element: Element) -> None:
        """Take positions from `out geom` and `out center` as well as from nodes."""
        geometry = element.get("geometry") or []
        refs = [int(ref) for ref in element.get("nodes", [])]
        refs = refs or [next(self._nameless) for _ in geometry]
        for ref, position in zip(refs, geometry, strict=False):
            self._place(ref, position)
        if "center" in element and not geometry and "highway" not in tags:
            refs = [self._place(next(self._nameless), element["center"])]
        if way_id not in self.ways or (tags and refs):
            self.ways[way_id] = Way(way_id, tags, refs)
        elif not self.ways[way_id].refs:
            self.ways[way_id] = Way(way_id, self.ways[way_id].tags, refs)

    def _add_relation(self, relation_id: int, tags: Tags, element: Element) -> None:
        members = []
        for member in element.get("members", []):
            members.append(Member(member["type"], int(member["ref"]), member.get("role", "")))
            if member["type"] == "way" and "geometry" in member:
                self._add_way(int(member["ref"]), {}, member)
        if "center" in element:
            members.append(Member("way", next(self._nameless), ""))
            self._add_way(members[-1].ref, {}, {"center": element["center"]})
        self.relations[relation_id] = Relation(relation_id, tags, members)
