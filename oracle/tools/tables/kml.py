"""Reads the placemarks of KML, in all its folders. Links to other files are never followed.

GDAL is not used, because pyogrio lets it choose the driver by what a text file contains.
"""

import re
from collections.abc import Iterable, Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element

from oracle.tools.tables.containers import elements
from oracle.tools.tables.features import Position, Record, position_inside, records_table
from oracle.tools.tables.fields import Request
from oracle.tools.tables.table import Table, TableError


def read_kml(request: Request, pieces: Iterable[bytes | str], spool: IO[bytes]) -> Table:
    def records() -> Iterator[Record]:
        tags = set()
        for element in elements(request.name, pieces, ("Placemark", "NetworkLink")):
            tags.add(element.tag)
            if element.tag == "Placemark":
                yield _properties(element), _position(element)
        if "NetworkLink" in tags:
            note = f"{request.name} links to other files, which are not read"
            if "Placemark" not in tags:
                raise TableError(f"{note}; export the places themselves")
            request.warnings.append(note)

    return records_table(request, records(), spool, lambda: "EPSG:4326")


def _properties(placemark: Element) -> dict[str, object]:
    own = {
        data.get("name", ""): data.findtext("value", "") if data.tag == "Data" else data.text or ""
        for data in placemark.iter()
        if data.tag in ("Data", "SimpleData")
    }
    built_in = {tag: placemark.findtext(tag) for tag in ("name", "description", "address")}
    taken = {key.casefold() for key, text in own.items() if text.strip()}
    kept = {key: text for key, text in built_in.items() if text and key not in taken}
    return {key: text.strip() for key, text in (kept | own | kept).items()}


def _ring(element: Element) -> list[tuple[float, float]]:
    text = re.sub(r" ?, ?", ",", " ".join(element.findtext(".//coordinates", "").split()))
    return [(float(x), float(y)) for x, y, *_ in (each.split(",") for each in text.split())]


def _position(placemark: Element) -> Position:
    """Use a placemark's Point if it has one, as map viewers do, and else its other shapes."""
    import shapely

    try:
        if (pin := placemark.find(".//Point")) is not None:
            return _ring(pin)[0]
        shapes: list[Any] = [
            shapely.Polygon(
                _ring(outer), [*map(_ring, polygon.findall("innerBoundaryIs/LinearRing"))]
            )
            for polygon in placemark.iter("Polygon")
            for outer in polygon.findall("outerBoundaryIs")[:1]
        ]
        lines = (each for each in placemark.iter() if each.tag in ("LineString", "LinearRing"))
        shapes = shapes or [shapely.LineString(_ring(line)) for line in lines]
        are_areas = placemark.find(".//Polygon/outerBoundaryIs") is not None
        several = shapely.multipolygons if are_areas else shapely.multilinestrings
        whole = several(shapes) if len(shapes) > 1 else shapes[0] if shapes else shapely.Point()
    except (ValueError, IndexError, shapely.errors.ShapelyError):
        return "its coordinates are not valid"
    return position_inside(lambda: whole)
