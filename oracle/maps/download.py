"""Names an area to download. Importing this loads neither OSMnx nor an HTTP client."""

from dataclasses import dataclass

from oracle._values import BoundingBox


@dataclass(frozen=True, slots=True, kw_only=True)
class Download:
    """An area to fetch from OpenStreetMap: a place's name, or (west, south, east, north).

    The addresses default to OSMnx's settings, which name the public servers.
    """

    place: str | None = None
    bbox: BoundingBox | None = None
    overpass_url: str | None = None
    nominatim_url: str | None = None
