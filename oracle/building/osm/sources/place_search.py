"""Chooses among the places that Nominatim found for a name."""

from typing import Any, NamedTuple

import pyproj
import shapely

from oracle._errors import BuildError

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


def places_of(results: Any) -> list[Place]:
    """Read a reply, with the most important place first. A malformed one raises ValueError."""
    try:
        if not isinstance(results, list):
            raise TypeError("not a list")
        return [_place(each) for each in sorted(results, key=lambda r: -(r.get("importance") or 0))]
    except (AttributeError, KeyError, IndexError, TypeError, shapely.errors.ShapelyError) as error:
        raise ValueError(str(error)) from error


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


def best_area(name: str, places: list[Place]) -> Place:
    if not places:
        raise BuildError(f"Nominatim knows no place {name!r}; check its spelling")
    areas = [place for place in places if place.is_area]
    if not areas:
        raise BuildError(
            f"{name!r} is no area or settlement: Nominatim found {places[0]}; "
            "add the region or the country, or give a bbox"
        )
    # A town that is only a point may have a boundary further down, but so may a namesake abroad.
    first = areas[0]
    for place in areas:
        if place.has_outline and (place is first or place.shape.intersects(first.shape)):
            return place
    if not first.box.is_empty:
        return first._replace(shape=first.box)
    raise BuildError(f"{name!r} has no outline in Nominatim, which found {first}; give a bbox")
