"""Downloads an area: Nominatim finds the place, and Overpass returns its roads and facilities.

OSMnx's own calls cannot serve here. They take a café's outline for a town, bring no turn
restrictions, accept a reply that a time-out cut short, and wait out a rate limit without end. Its
settings still apply.
"""

import json
import logging
import math
import time
from collections.abc import Collection
from contextlib import suppress
from email.utils import parsedate_to_datetime
from importlib import metadata
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import osmnx
import pyproj
import requests
import shapely

from oracle._errors import BuildError
from oracle._values import BoundingBox, Download
from oracle.building.osm.extract import Extract
from oracle.building.osm.sources.overpass import parse_reply, read_elements

RETRY_WAITS_S = (2, 6, 15)
RATE_LIMIT_WAIT_S = 30  # Overpass blocks a client that comes back sooner after a 429.
NOMINATIM_PAUSE_S = 1  # Nominatim allows one request a second.
_MAX_WAIT_S = 120
_BUSY_STATUSES = (429, 502, 503, 504)
_MAX_OUTLINES = 8
_MAX_CORNERS = 200

_log = logging.getLogger("oracle.download")

_AREA_CLASSES = ("boundary", "place", "landuse", "natural")
_AREA_TAGS = (
    "leisure=park",
    "leisure=nature_reserve",
    "amenity=university",
    "amenity=college",
    "aeroway=aerodrome",
)
_SPOT_TAGS = ("place=house", "place=houses", "place=farm", "place=plot", "natural=tree")
_MAX_BOX_DEGREES = 1
_SETTLEMENTS = (
    "city", "town", "village", "hamlet", "borough", "suburb", "quarter", "neighbourhood",
)  # fmt: skip


class Place(NamedTuple):
    name: str
    tag: str  # Such as boundary=administrative, or "" if the server gives none.
    shape: Any
    box: Any  # Nominatim's guess at the extent of a settlement, or else an empty shape.

    @property
    def is_area(self) -> bool:
        """Tell a town, a district or a park from a café that has its name."""
        key = self.tag.partition("=")[0]
        return self.tag in ("", *_AREA_TAGS) or (
            key in _AREA_CLASSES and self.tag not in _SPOT_TAGS
        )

    @property
    def has_outline(self) -> bool:
        return bool(self.shape.area > 0)

    def __str__(self) -> str:
        facts = [self.tag] if self.tag else []
        if self.has_outline:
            if self.shape is self.box:
                facts.append("with no outline, so a box round it")
            oriented = shapely.orient_polygons(self.shape)
            area_km2 = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(oriented)[0] / 1e6
            facts.append(f"{area_km2:,.0f} km²" if area_km2 >= 10 else f"{area_km2:.2g} km²")
        return f"{self.name[:200]} ({', '.join(facts)})" if facts else self.name[:200]


def fetch(download: Download, facility_keys: Collection[str]) -> tuple[str, Extract]:
    """Return the area's name and its objects."""
    overpass_url = _checked_url("Overpass", download.overpass_url or osmnx.settings.overpass_url)
    if download.bbox is not None and download.place is None:
        areas = _box_filters(download.bbox)
        name = ",".join(str(side) for side in download.bbox)
    elif download.bbox is None and (name := (download.place or "").strip()):
        nominatim_url = download.nominatim_url or osmnx.settings.nominatim_url
        place = _geocode(name, _checked_url("Nominatim", nominatim_url))
        _log.info("Found %s", place)
        areas = _outline_filters(place.shape)
    else:
        raise BuildError("give either a place or a bbox to download")

    reply_name = f"the Overpass reply for {name}"
    elements = []
    for area in areas:
        form = {"data": _query(area, facility_keys)}
        reply = _ask("Overpass", "POST", f"{overpass_url}/interpreter", data=form)
        elements += parse_reply(reply_name, reply)
    if not elements:
        hint = "; a bbox is west,south,east,north" if download.bbox else ""
        raise BuildError(f"{reply_name} is empty: no roads are mapped there{hint}")
    return name, read_elements(reply_name, elements)


def _checked_url(service: str, url: str) -> str:
    try:
        is_valid = urlsplit(url).scheme in ("http", "https") and bool(urlsplit(url).hostname)
    except ValueError:
        is_valid = False
    if not is_valid:
        raise BuildError(f"the {service} address {url!r} must start with http:// or https://")
    return url.rstrip("/").removesuffix("/interpreter").removesuffix("/search")


def _box_filters(bbox: BoundingBox) -> list[str]:
    try:
        west, south, east, north = map(float, bbox)
    except (TypeError, ValueError) as error:
        raise BuildError("a bbox is four numbers: west,south,east,north") from error
    if not (-90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180 and west != east):
        raise BuildError(f"bbox {bbox} is not west,south,east,north in degrees, south below north")
    spans = [(west, east)] if west < east else [(west, 180), (-180, east)]
    if west > east and west - east < 180:
        raise BuildError(f"bbox {bbox} has west and east swapped, or spans over half the globe")
    return [f"({south:.7f},{left:.7f},{north:.7f},{right:.7f})" for left, right in spans]


def _outline_filters(area: Any) -> list[str]:
    """Cover an area with a few outlines that are simple enough to go into a query."""
    margin = 1e-4
    while True:
        grown = area.buffer(2 * margin, join_style="mitre").simplify(margin)
        rings = shapely.get_exterior_ring(shapely.get_parts(grown))
        if len(rings) <= _MAX_OUTLINES and shapely.get_num_points(rings).max() <= _MAX_CORNERS:
            break
        margin *= 2
    corners = (shapely.get_coordinates(ring).clip((-180, -90), (180, 90)) for ring in rings)
    texts = (" ".join(f"{lat:.6f} {lon:.6f}" for lon, lat in ring) for ring in corners)
    return [f'(poly:"{text}")' for text in texts]


def _query(area: str, facility_keys: Collection[str]) -> str:
    selectors = [
        'way["highway"]',
        'way["route"="ferry"]',
        'way["route"="shuttle_train"]',
        'way["man_made"="pier"]',
        'way["railway"="platform"]',
        'way["public_transport"="platform"]',
        'relation["highway"]',
        'relation["railway"="platform"]',
        'relation["public_transport"="platform"]',
        'relation["route"="ferry"]',
        'relation["route"="shuttle_train"]',
        'node["entrance"]',
        'relation["type"~"^restriction"]',
        'node["name"]',
        'way["name"]',
        'relation["name"]["type"="multipolygon"]["natural"!~"."]',
        'node["addr:housenumber"]',
        'way["addr:housenumber"]',
        'relation["addr:housenumber"]',
        'way["addr:interpolation"]',
        'relation["type"="associatedStreet"]',
        'relation["admin_level"~"^(7|8|9|10)$"]',
    ]
    for key in sorted(facility_keys):
        quoted = key.replace("\\", "\\\\").replace('"', '\\"')
        selectors += [f'{kind}["{quoted}"]' for kind in ("node", "way", "relation")]
    union = "".join(f"{selector}{area};" for selector in dict.fromkeys(selectors))
    memory = osmnx.settings.overpass_memory
    header = osmnx.settings.overpass_settings.format(
        timeout=math.ceil(osmnx.settings.requests_timeout),
        maxsize=f"[maxsize:{memory}]" if memory else "",
    )
    return f"{header};({union});(._;>;);out;"


def _geocode(name: str, url: str) -> Place:
    query = {"q": name, "format": "json", "polygon_geojson": 1, "limit": 10}
    time.sleep(NOMINATIM_PAUSE_S)
    reply = _ask(
        "Nominatim", "GET", f"{url}/search", params=query | {"key": osmnx.settings.nominatim_key}
    )
    malformed = AttributeError, LookupError, RecursionError, TypeError, ValueError
    try:
        if not isinstance(results := json.loads(reply), list):
            raise TypeError("not a list")
        places = [*map(_place, sorted(results, key=lambda each: -(each.get("importance") or 0)))]
    except (*malformed, shapely.errors.ShapelyError) as error:
        raise BuildError(f"{_host(url)} did not answer as a Nominatim server does") from error
    return _best_area(name, places)


def _host(url: str) -> str:
    return urlsplit(url).netloc.rpartition("@")[2]  # Without a password.


def _user_agent() -> str:
    """Overpass and Nominatim require the application's name. OSMnx's setting, if any, leads."""
    agent = "nearest-facility"
    with suppress(metadata.PackageNotFoundError):
        agent += f"/{metadata.version(agent)}"
    own = osmnx.settings.http_user_agent
    return agent if not own or own.startswith("OSMnx") else f"{own} {agent}"


def _ask(service: str, method: str, url: str, **content: Any) -> bytes:
    server = f"the {service} server at {_host(url)}"
    waits_s = list(RETRY_WAITS_S)
    while not (response := _send(server, method, url, content)).ok:
        status = f"{response.status_code} {response.reason}"
        if response.status_code not in _BUSY_STATUSES:
            raise BuildError(f"{server} refused the request: {status}")
        asked_s = _asked_wait_s(response.headers.get("Retry-After", ""))
        if not waits_s or asked_s > _MAX_WAIT_S:
            advice = "try later, or use another server or a map file"
            raise BuildError(f"{server} is busy or rate limited ({status}); {advice}")
        wait_s = max(waits_s.pop(0), asked_s, RATE_LIMIT_WAIT_S * (response.status_code == 429))
        _log.info("Waiting %.0f s, as %s is busy (%s)", wait_s, server, status)
        time.sleep(wait_s)
    return bytes(response.content)


def _asked_wait_s(retry_after: str) -> float:
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0


def _send(server: str, method: str, url: str, content: dict[str, Any]) -> requests.Response:
    settings = osmnx.settings
    headers = {"User-Agent": _user_agent(), "Accept-Language": settings.http_accept_language}
    # The server's own time-out comes first, and its reply says more than ours could.
    timeout_s = 1.2 * settings.requests_timeout
    try:
        return requests.request(
            method, url, headers=headers, timeout=timeout_s, **content, **settings.requests_kwargs
        )
    except requests.Timeout as error:
        raise BuildError(f"{server} timed out; ask for a smaller area") from error
    except requests.exceptions.ChunkedEncodingError as error:
        raise BuildError(f"the reply of {server} was cut short; try again") from error
    except requests.RequestException as error:
        raise BuildError(f"cannot reach {server}; check the address and the network") from error


def _place(result: Any) -> Place:
    key = result.get("class") or result.get("category")
    shape = shapely.geometry.shape(result["geojson"]) if "geojson" in result else shapely.Point()
    tag = f"{key}={result.get('type')}" if key else ""
    box = shapely.Polygon()
    if key == "place" and result.get("type") in _SETTLEMENTS and "boundingbox" in result:
        south, north, west, east = map(float, result["boundingbox"])
        if 0 < north - south <= _MAX_BOX_DEGREES and 0 < east - west <= _MAX_BOX_DEGREES:
            box = shapely.box(west, south, east, north)
    return Place(str(result["display_name"]), tag, shapely.make_valid(shape), box)


def _best_area(name: str, places: list[Place]) -> Place:
    if not places:
        raise BuildError(f"Nominatim knows no place {name!r}; check its spelling")
    areas = [place for place in places if place.is_area]
    if not areas:
        raise BuildError(
            f"{name!r} is no area or settlement: Nominatim found {places[0]}; "
            "add the region or the country, or give a bbox"
        )
    # A later result may be the outline of the first one's point. If it lies elsewhere, it is not.
    first = areas[0]
    for place in areas:
        if place.has_outline and (place is first or place.shape.intersects(first.shape)):
            return place
    if not first.box.is_empty:
        return first._replace(shape=first.box)
    raise BuildError(f"{name!r} has no outline in Nominatim, which found {first}; give a bbox")
