"""Coordinate systems, and the point that stands for a shape."""

import re
import warnings
from typing import Any

from oracle.tables.table import TableError, ToDegrees

MAX_CRS_CHARS = 100_000

# PROJ opens the files and addresses that these name.
_NAMES_A_FILE = re.compile(
    r"""\b(?:init|nadgrids|geoidgrids|\w*grids|file|model)\s*=(?!\s*(?:@null|epsg:\d+)(?![^\s"]))
      | PARAMETERFILE | PROJ4_GRIDS | GEOIDMODEL | "(?:bound_?crs|geoid_model)" """,
    re.IGNORECASE | re.VERBOSE,
)


def transformer(crs: str, source: str) -> ToDegrees | None:
    """Return what turns a system's x and y into WGS 84 degrees, or None if they are already."""
    import pyproj

    if len(crs) > MAX_CRS_CHARS or _NAMES_A_FILE.search(crs):
        raise TableError(f"{source}: the coordinate system needs another file; use an EPSG code")
    try:
        with warnings.catch_warnings(action="ignore"):
            system = pyproj.CRS.from_user_input(crs).to_2d()
            if not (system.is_geographic or system.is_projected):
                raise pyproj.exceptions.CRSError("it is no map of the Earth")
            if system.equals("EPSG:4326", ignore_axis_order=True):
                return None
            transform = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform
    except (pyproj.exceptions.ProjError, ValueError) as error:
        raise TableError(
            f"{source}: {crs[:60]!r} is not a known coordinate system, such as EPSG:25832"
        ) from error

    def to_degrees(x: Any, y: Any) -> tuple[Any, Any]:
        import numpy as np

        lon, lat = np.round(transform(x, y), 9)  # A tenth of a millimetre.
        return (lon, lat) if lon.ndim else (float(lon), float(lat))

    return to_degrees


def shape_from_text(text: str) -> Any:
    """Read WKT, GeoJSON, or WKB in hexadecimal. Return None for anything else."""
    import shapely

    if text.startswith("{"):
        return shapely.from_geojson(text, on_invalid="ignore")
    if text.startswith("0"):
        return shapely.from_wkb(text, on_invalid="ignore")
    return shapely.from_wkt(re.sub(r"(?i)^srid=\d+;", "", text), on_invalid="ignore")


def point_inside(shape: Any) -> tuple[float, float]:
    """Return the x and y of a shape's centre or, if that lies outside it, of a point within."""
    if shape is None or shape.is_empty:
        raise ValueError("its geometry is not valid")
    inside = shape.centroid if shape.contains(shape.centroid) else shape.point_on_surface()
    return inside.x, inside.y
