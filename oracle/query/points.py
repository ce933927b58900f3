"""The points that a question is asked from, checked and in columns. One point is one row."""

import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from oracle._errors import InvalidRequestError, OffRoadError, QueryError, UnknownNodeError
from oracle._values import Point, PointWithSpread
from oracle.graph.locate import HEADING_SPREAD, LAT, POINT, PointRows, point_rows
from oracle.graph.streets import NAMELESS_NODE
from oracle.kernels.arrays import F64, Ints, read_only
from oracle.query import checks
from oracle.query.engine import Engine

NO_NODE = -(2**63)  # No map has this node, so a row that names it gets no place.
_pack = struct.Struct("qdddd").pack  # as POINT
_NOWHERE = _pack(NO_NODE, *[math.nan] * 4)
_SWAPPED = "lat and lon look swapped, as the reverse would fit"


@dataclass(slots=True)
class Points:
    rows: PointRows
    errors: dict[int, QueryError]  # by row, for the points that could not be read

    def take(self, chosen: Ints) -> "Points":
        kept = np.flatnonzero(np.isin(chosen, list(self.errors))).tolist() if self.errors else []
        return Points(read_only(self.rows[chosen]), {at: self.errors[chosen[at]] for at in kept})

    def has_headings(self) -> bool:
        return not np.isnan(self.rows["heading"]).all()


def _unknown_node(node: int) -> UnknownNodeError:
    return UnknownNodeError(
        f"node {checks.shown(node)} is not on a usable road of this map; "
        "give another, or coordinates"
    )


def row_of(point: Point | QueryError, prefix: str = "") -> bytes:
    """Check a point, and return its row. Errors name its fields with the prefix."""
    if not isinstance(point, Point):
        wrong = InvalidRequestError(f"a point must be an oracle.Point, not {checks.shown(point)}")
        raise point if isinstance(point, QueryError) else wrong
    node, lat, lon, heading = point.node, point.lat, point.lon, point.heading
    if node is None and lat is not None and lon is not None:
        node = 0
        if not (
            type(lat) is type(lon) is float and -90.0 <= lat <= 90.0 and -180.0 <= lon <= 180.0
        ):
            lat = checks.number(prefix + "lat", lat, -90, 90)
            lon = checks.number(prefix + "lon", lon, -180, 180)
    elif node is None or lat is not None or lon is not None:
        raise InvalidRequestError(f"give either {prefix}node, or both {prefix}lat and {prefix}lon")
    elif NAMELESS_NODE < checks.whole(prefix + "node", node, -math.inf, math.inf) < 2**63:
        lat = lon = math.nan
    else:
        raise _unknown_node(node)
    if heading is None:
        return _pack(node, lat, lon, math.nan, math.nan)
    spread = point.spread if isinstance(point, PointWithSpread) else HEADING_SPREAD
    return _pack(node, lat, lon, checks.heading(prefix + "heading", heading), spread)


def points_of(points: Iterable[Point | QueryError]) -> Points:
    """Check each point. An error may stand for one that the caller could not read."""
    rows: list[bytes] = []
    errors = {}
    for point in points:
        try:
            rows.append(row_of(point))
        except QueryError as error:
            errors[len(rows)] = error.with_traceback(None)
            rows.append(_NOWHERE)
    return Points(np.frombuffer(b"".join(rows), POINT), errors)


def points_in_columns(
    node: Ints | int, lat: F64, lon: F64, heading: F64 | None, errors: dict[int, QueryError]
) -> Points:
    """Take columns that have been checked, but for the rows that have an error."""
    if errors:
        is_bad = np.isin(np.arange(len(lat)), list(errors))
        node, lat = np.where(is_bad, NO_NODE, node), np.where(is_bad, math.nan, lat)
    return Points(point_rows(node, lat, lon, heading), errors)


def why_lost(engine: Engine, rows: PointRows, max_snap_m: float, what: str) -> Iterator[QueryError]:
    """Explain each of some points that found no place."""
    lat = np.where(np.abs(rows["lon"]) <= 90, rows["lon"], math.nan)
    swapped = engine.locate(point_rows(NO_NODE, lat, rows["lat"]), True, max_snap_m).where
    far = f"is more than {max_snap_m:g} m from a usable road"
    for (node, lat, lon, *_), other in zip(rows.tolist(), swapped[:, LAT], strict=False):
        if math.isnan(lat):
            yield _unknown_node(node)
        else:
            advice = "check the coordinates, or raise max_snap_m" if np.isnan(other) else _SWAPPED
            yield OffRoadError(f"{what} (lat {lat}, lon {lon}) {far}; {advice}")


def all_errors(
    engine: Engine, points: Points, where: F64, max_snap_m: float
) -> dict[int, QueryError]:
    """Return, by row, why each point that has no place has none."""
    unplaced = np.flatnonzero(np.isnan(where[: len(points.rows), LAT])).tolist()
    if not (lost := [row for row in unplaced if row not in points.errors]):
        return points.errors
    reasons = why_lost(engine, points.rows[lost], max_snap_m, "the point")
    return points.errors | dict(zip(lost, reasons, strict=True))


def misfit(what: str) -> str:
    return f"no road near {what} fits its heading, so the nearest road was taken"
