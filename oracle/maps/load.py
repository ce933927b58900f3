"""From any map source to a RoadMap."""

import os
import zlib
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from oracle._errors import BuildError
from oracle.maps.custom_labels import CustomLabels, read_custom_labels
from oracle.maps.extract import Extract
from oracle.maps.formats import detect_format
from oracle.maps.labels import FACILITY_KEYS, detail_names
from oracle.maps.model import RoadMap, Site
from oracle.maps.osm_file import read_osm_file
from oracle.maps.outlines import Plane
from oracle.maps.profiles import PROFILES
from oracle.maps.sites import find_features, make_sites
from oracle.maps.streets import make_streets
from oracle.maps.turns import make_turn_rules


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
    custom = CustomLabels() if labels is None else read_custom_labels(Path(labels))
    name, extract = _read_source(source, FACILITY_KEYS | custom.keys)

    left_out: Counter[str] = Counter()
    streets = make_streets(extract, rules, left_out)
    if streets is None:
        cause = ": its ways lack their nodes" if left_out else ""
        raise BuildError(f"{name} has no roads that the {profile} profile can use{cause}")
    plane = Plane.around(extract.lon_e7)
    features = find_features(extract, plane, custom, left_out)
    sites = make_sites(features, extract, streets, plane, custom)
    return RoadMap(
        source=name,
        streets=streets,
        turn_rules=make_turn_rules(extract, streets, rules, left_out),
        sites=_with_detail_names(sites),
        u_turn_ms=round(rules.u_turn_s * 1000),
        left_out=left_out,
    )


def _read_source(source: object, keys: Collection[str]) -> tuple[str, Extract]:
    if isinstance(source, str | os.PathLike):
        return Path(source).name, _read_file(Path(source), keys)
    raise BuildError(f"cannot read a map from a {type(source).__name__}")


def _read_file(path: Path, keys: Collection[str]) -> Extract:
    try:
        return read_osm_file(path, detect_format(path), keys)
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error) as error:
        if isinstance(error, OSError) and error.strerror:
            raise BuildError(f"cannot read {path}: {error.strerror}") from error
        cause = " ".join(str(error).split())
        raise BuildError(f"{path} is damaged or truncated: {cause}") from error


def _with_detail_names(sites: list[Site]) -> list[Site]:
    taken = {label for site in sites for label in site.labels}
    return [
        replace(site, labels=tuple(dict.fromkeys((*site.labels, *names))))
        if (names := detail_names(site.labels, taken))
        else site
        for site in sites
    ]
