"""From a coordinate system to WGS 84 degrees."""

import re
import warnings
from typing import Any

import numpy as np

from oracle.tools.tables.limits import MAX_CRS_CHARS
from oracle.tools.tables.table import TableError, ToDegrees

# PROJ opens the files and addresses that these name.
_NAMES_A_FILE = re.compile(
    r"""(?:init|grids|file|model)"?\s*+[=:](?!\s*(?:@null|epsg:\d+)(?![^\s"]))
      | PARAMETERFILE | PROJ4_GRIDS | GEOIDMODEL | "geoid_model | [ ]file" """,
    re.IGNORECASE | re.VERBOSE,
)


def _unescaped(crs: str) -> str:
    """JSON may spell any letter by its number."""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), crs)
    return re.sub(r"\\[ntrf]", " ", text)


def transformer(crs: str, source: str) -> ToDegrees | None:
    """Return what turns a system's x and y into WGS 84 degrees, or None if they are already."""
    import pyproj

    if len(crs) > MAX_CRS_CHARS or _NAMES_A_FILE.search(_unescaped(crs)):
        raise TableError(f"{source}: the coordinate system needs another file; use an EPSG code")
    try:
        with warnings.catch_warnings(action="ignore"):
            system = pyproj.CRS.from_user_input(crs).to_2d()
            if not (system.is_geographic or system.is_projected):
                raise pyproj.exceptions.CRSError("it is no map of the Earth")
            if system.equals("EPSG:4326", ignore_axis_order=True):
                return None
            transform = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform
    except (pyproj.exceptions.ProjError, ValueError, RecursionError) as error:
        raise TableError(
            f"{source}: {crs[:60]!r} is not a known coordinate system, as in --crs EPSG:25832"
        ) from error

    def to_degrees(x: Any, y: Any) -> tuple[Any, Any]:
        lon, lat = np.round(transform(x, y), 9)  # A tenth of a millimetre.
        return (lon, lat) if lon.ndim else (float(lon), float(lat))

    return to_degrees


def sparing_degrees(crs: str, to_degrees: ToDegrees) -> ToDegrees:
    """Leave alone what is in degrees already, where one grid is named for several tables.

    No real place lies within 180 m of a grid's origin.
    """
    import pyproj

    def spared(x: Any, y: Any) -> tuple[Any, Any]:
        is_degrees = (np.abs(x) <= 180) & (np.abs(y) <= 90)
        lon, lat = np.where(is_degrees, (x, y), to_degrees(x, y))
        return (lon, lat) if lon.ndim else (float(lon), float(lat))

    return spared if pyproj.CRS.from_user_input(crs).is_projected else to_degrees
