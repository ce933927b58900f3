"""Downloads an area: OSMnx finds the place, and one Overpass query brings all that a file holds.

OSMnx's own Overpass calls cannot serve here. They bring no turn restrictions, accept a reply
that a time-out cut short, and wait out a rate limit without end. Its settings still apply.
"""

import math
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any, TypeVar
from urllib.parse import urlsplit

import osmnx
import requests
import shapely

from oracle._errors import BuildError
from oracle._values import BoundingBox, Download
from oracle.maps.extract import Extract
from oracle.maps.overpass import parse_reply, read_elements

RETRY_WAITS_S = (2, 6, 15)
_MAX_WAIT_S = 60
_BUSY_STATUSES = (429, 502, 503, 504)
_MAX_OUTLINES = 8
_MAX_CORNERS = 200
_settings_lock = Lock()

Result = TypeVar("Result")


def fetch(download: Download, facility_keys: Collection[str]) -> tuple[str, Extract]:
    """Return the area's name and its objects."""
    overpass_url = _checked_url("Overpass", download.overpass_url or osmnx.settings.overpass_url)
    if download.bbox is not None and download.place is None:
        areas = _box_filters(download.bbox)
        name = ",".join(str(side) for side in download.bbox)
    elif download.bbox is None and (name := (download.place or "").strip()):
        nominatim_url = download.nominatim_url or osmnx.settings.nominatim_url
        areas = _outline_filters(_geocode(name, _checked_url("Nominatim", nominatim_url)))
    else:
        raise BuildError("give either a place or a bbox to download")

    reply_name = f"the Overpass reply for {name}"
    elements = []
    for area in areas:
        elements += parse_reply(reply_name, _post(overpass_url, _query(area, facility_keys)))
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
        'node["entrance"]',
        'relation["type"~"^restriction"]',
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


def _post(url: str, query: str) -> bytes:
    def send() -> bytes:
        response = requests.post(
            f"{url}/interpreter",
            data={"data": query},
            headers={"User-Agent": osmnx.settings.http_user_agent},
            # The server's own time-out comes first, and its reply says more than ours could.
            timeout=1.2 * osmnx.settings.requests_timeout,
            **osmnx.settings.requests_kwargs,
        )
        response.raise_for_status()
        return bytes(response.content)

    return _with_retries("Overpass", url, send)


def _geocode(place: str, url: str) -> Any:
    # Raising from a hook gets ahead of OSMnx's endless retries.
    hooks = {"response": lambda response, **_: response.raise_for_status()}
    requests_kwargs = osmnx.settings.requests_kwargs | {"hooks": hooks}
    try:
        with _osmnx_settings(nominatim_url=url, use_cache=False, requests_kwargs=requests_kwargs):
            found = _with_retries("Nominatim", url, lambda: osmnx.geocode_to_gdf(place))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        if "0 results" in str(error):
            raise BuildError(f"Nominatim knows no place {place!r}; check its spelling") from error
        if "Polygon" in str(error):
            raise BuildError(f"{place!r} has no outline in Nominatim; give a bbox") from error
        raise BuildError(f"{_host(url)} did not answer as a Nominatim server does") from error
    if found.geometry.iloc[0].is_empty:
        raise BuildError(f"{place!r} has no outline in Nominatim; give a bbox")
    return shapely.make_valid(found.geometry.iloc[0])


@contextmanager
def _osmnx_settings(**settings: object) -> Iterator[None]:
    with _settings_lock:
        before = {name: getattr(osmnx.settings, name) for name in settings}
        vars(osmnx.settings).update(settings)
        try:
            yield
        finally:
            vars(osmnx.settings).update(before)


def _host(url: str) -> str:
    return urlsplit(url).netloc.rpartition("@")[2]  # Without a password.


def _with_retries(service: str, url: str, send: Callable[[], Result]) -> Result:
    server = f"the {service} server at {_host(url)}"
    waits_s = list(RETRY_WAITS_S)
    while True:
        try:
            return send()
        except requests.HTTPError as error:
            response = error.response
            assert response is not None
            status = f"{response.status_code} {response.reason}"
            if response.status_code not in _BUSY_STATUSES:
                raise BuildError(f"{server} refused the request: {status}") from error
            if not waits_s:
                advice = "try later, or use another server or a map file"
                raise BuildError(
                    f"{server} is busy or rate limited ({status}); {advice}"
                ) from error
            wait_s, asked = waits_s.pop(0), response.headers.get("Retry-After", "")
            time.sleep(min(int(asked), _MAX_WAIT_S) if asked.isdecimal() else wait_s)
        except requests.Timeout as error:
            raise BuildError(f"{server} timed out; ask for a smaller area") from error
        except requests.exceptions.ChunkedEncodingError as error:
            raise BuildError(f"the reply of {server} was cut short; try again") from error
        except requests.RequestException as error:
            raise BuildError(f"cannot reach {server}; check the address and the network") from error
