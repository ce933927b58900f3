"""From any map source to a RoadMap. A source's libraries are imported only when it is used."""

import os
import zlib
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import osmium

from oracle._errors import BuildError
from oracle._values import Download
from oracle.graph.streets import Streets
from oracle.maps.custom_labels import CustomLabels, read_custom_labels
from oracle.maps.extract import Extract
from oracle.maps.formats import detect_format, open_unpacked
from oracle.maps.labels import FACILITY_KEYS, detail_names
from oracle.maps.lists import join_sites, list_sites
from oracle.maps.model import RoadMap, Site
from oracle.maps.osm_file import read_osm_file
from oracle.maps.outlines import Plane
from oracle.maps.overpass import parse_reply, read_elements
from oracle.maps.profiles import PROFILES
from oracle.maps.sites import find_features, make_sites
from oracle.maps.streets import make_streets
from oracle.maps.turns import make_turn_rules
from oracle.tables.reader import open_table

_GRAPH_WARNING = "an OSMnx graph holds no turn restrictions, so routes may take banned turns"


@dataclass
class _Additions:
    """What the user adds to the map."""

    custom: CustomLabels
    sites: list[Site] = field(default_factory=list)
    map_frames: list[Any] = field(default_factory=list)  # GeoDataFrames of map objects.


def load_map(
    source: object,
    *,
    profile: str = "car",
    labels: str | os.PathLike[str] | None = None,
    facilities: Sequence[object] = (),
) -> RoadMap:
    """Read a map file, a Download or an OSMnx graph as one profile sees it, or raise BuildError.

    `facilities` holds paths of the user's lists and GeoDataFrames.
    """
    if profile not in PROFILES:
        raise BuildError(f"unknown profile {profile!r}; choose from {', '.join(PROFILES)}")
    rules = PROFILES[profile]
    left_out: Counter[str] = Counter()
    warnings: list[str] = []
    # The user's files come first, so that a slip in one shows before a long read.
    additions = _read_additions(labels, facilities, warnings)
    name, extract = _read_source(source, FACILITY_KEYS | additions.custom.keys, warnings)

    streets = make_streets(extract, rules, left_out)
    if streets is None:
        cause = ": its ways lack their nodes" if left_out else ""
        raise BuildError(f"{name} has no roads that the {profile} profile can use{cause}")
    sites = _all_sites(extract, streets, additions, left_out, warnings)
    return RoadMap(
        source=name,
        streets=streets,
        turn_rules=make_turn_rules(extract, streets, rules, left_out),
        sites=sites,
        u_turn_ms=round(rules.u_turn_s * 1000),
        left_out=left_out,
        warnings=warnings,
    )


def _read_additions(
    labels: str | os.PathLike[str] | None, facilities: object, warnings: list[str]
) -> _Additions:
    additions = _Additions(CustomLabels() if labels is None else read_custom_labels(Path(labels)))
    for source in facilities if isinstance(facilities, list | tuple) else [facilities]:
        if isinstance(source, str | os.PathLike):
            with open_table(Path(source)) as table:
                additions.sites += list_sites(table, additions.custom)
        else:
            from oracle.maps import frames

            frame = frames.in_degrees(source)
            if frames.holds_map_features(frame) or frame.empty:
                additions.map_frames.append(frame)
                continue
            table = frames.frame_table(frame)
            additions.sites += list_sites(table, additions.custom)
        warnings += table.warnings
    return additions


def _read_source(source: object, keys: Collection[str], warnings: list[str]) -> tuple[str, Extract]:
    if isinstance(source, str | os.PathLike):
        # A name that is not valid Unicode could not be stored.
        name = Path(source).name.encode(errors="replace").decode()
        return name, _read_file(Path(source), keys, warnings)
    if isinstance(source, Download):
        from oracle.maps.fetch import fetch

        return fetch(source, keys)
    if hasattr(source, "is_multigraph"):
        from oracle.maps.osmnx_graph import read_graph

        warnings.append(_GRAPH_WARNING)
        return "OSMnx graph", read_graph("the source", source)
    kind = type(source).__name__
    raise BuildError(f"the map must be a path, a Download or an OSMnx graph, not a {kind}")


def _read_file(path: Path, keys: Collection[str], warnings: list[str]) -> Extract:
    try:
        match detect_format(path):
            case "json":
                with open_unpacked(path) as file:
                    return read_elements(str(path), parse_reply(str(path), file.read()))
            case "graphml":
                from oracle.maps.osmnx_graph import read_graphml

                warnings.append(_GRAPH_WARNING)
                return read_graphml(path)
            case file_format:
                return read_osm_file(path, file_format, keys)
    except (
        OSError,
        EOFError,
        RuntimeError,
        ValueError,
        IndexError,
        zlib.error,
        osmium.InvalidLocationError,
    ) as error:
        if isinstance(error, OSError) and error.strerror:
            raise BuildError(f"cannot read {path}: {error.strerror}") from error
        cause = " ".join(str(error).split())
        raise BuildError(f"{path} is damaged or truncated: {cause}") from error


def _all_sites(
    extract: Extract,
    streets: Streets,
    additions: _Additions,
    left_out: Counter[str],
    warnings: list[str],
) -> list[Site]:
    plane = Plane.around(extract.lon_e7)
    features = {feature.id: feature for feature in find_features(extract, plane, additions.custom)}
    for frame in additions.map_frames:
        from oracle.maps.frames import frame_features

        features.update((feature.id, feature) for feature in frame_features(frame, plane))
    mapped = make_sites(list(features.values()), streets, plane, additions.custom, left_out)
    sites = join_sites(mapped, additions.sites, warnings)

    taken = {label for site in sites for label in site.labels}
    warnings += [
        f"label {label!r} matches no facility"
        for label in additions.custom.conditions
        if label not in taken
    ]
    taken.update(additions.custom.conditions)
    return [
        replace(site, labels=tuple(dict.fromkeys((*site.labels, *names))))
        if (names := detail_names(site.labels, taken))
        else site
        for site in sites
    ]
