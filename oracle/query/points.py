"""The points that a question is asked from, checked and in columns. One point is one row."""

import math
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar, cast

import numpy as np

from oracle import _stopping
from oracle._errors import InvalidRequestError, OffRoadError, QueryError, UnknownNodeError
from oracle._values import AddressedPoint, Point, PointWithSpread, RoadPoint
from oracle.graph.geo import E7, metres_between
from oracle.graph.locate import HEADING_SPREAD, LAT, LON, POINT, SNAP_M, PointRows, point_rows
from oracle.graph.streets import NAMELESS_NODE
from oracle.kernels.arrays import F64, Ints, read_only
from oracle.query import checks
from oracle.query.addresses import Resolved
from oracle.query.engine import Engine

Item = TypeVar("Item")

NO_NODE = -(2**63)  # No map has this node, so a row that names it gets no place.
_pack = struct.Struct("qdddd").pack  # as POINT
_NOWHERE = _pack(NO_NODE, *[math.nan] * 4)
_SWAPPED = "lat and lon look swapped, as the reverse would fit"


@dataclass(slots=True)
class Points:
    rows: PointRows
    errors: dict[int, QueryError]  # by row, for the points that could not be read
    addresses: dict[int, Resolved] = field(default_factory=dict)  # by row

    def take(self, chosen: Ints) -> "Points":
        rows = read_only(self.rows[chosen])
        return Points(rows, _taken(self.errors, chosen), _taken(self.addresses, chosen))

    def on_road(self, row: int, where: Sequence[float]) -> RoadPoint:
        """Describe a point, given its row of a ranking's `where`."""
        lat, lon = where[LAT], where[LON]
        if row not in self.addresses:
            return RoadPoint(lat, lon, where[SNAP_M])
        match = self.addresses[row].address
        snap_m = metres_between(lat * E7, lon * E7, match.lat * E7, match.lon * E7)
        return AddressedPoint(lat, lon, round(float(snap_m), 2), match)

    def given_degrees(self) -> F64:
        """Return each point's lat and lon: those of its match for an address, NaN for a node."""
        degrees = np.column_stack([self.rows["lat"], self.rows["lon"]])
        for row, found in self.addresses.items():
            degrees[row] = found.address.lat, found.address.lon
        return degrees

    def note(self, row: int) -> str | None:
        """Say what part of a point's address was not taken as it was written."""
        return self.addresses[row].note if row in self.addresses else None

    def has_headings(self) -> bool:
        return not np.isnan(self.rows["heading"]).all()


def _taken(by_row: dict[int, Item], chosen: Ints) -> dict[int, Item]:
    kept = np.flatnonzero(np.isin(chosen, list(by_row))).tolist() if by_row else []
    return {at: by_row[chosen[at]] for at in kept}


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
        raise InvalidRequestError(
            f"give either {prefix}node, or both {prefix}lat and {prefix}lon, or {prefix}address"
        )
    elif NAMELESS_NODE < checks.whole(prefix + "node", node, -math.inf, math.inf) < 2**63:
        lat = lon = math.nan
    else:
        raise _unknown_node(node)
    if heading is None:
        return _pack(node, lat, lon, math.nan, math.nan)
    spread = point.spread if isinstance(point, PointWithSpread) else HEADING_SPREAD
    return _pack(node, lat, lon, checks.heading(prefix + "heading", heading), spread)


def _resolved(engine: Engine, point: Point, prefix: str) -> Resolved:
    if point.node is not None:
        raise InvalidRequestError(f"give either {prefix}node or {prefix}address, but not both")
    if (point.lat is None) != (point.lon is None):
        raise InvalidRequestError(f"give {prefix}lat and {prefix}lon together")
    near = None if point.lat is None or point.lon is None else (point.lat, point.lon)
    return engine.geocoder.resolve(cast(str, point.address), near=near)


def points_of(engine: Engine, points: Iterable[Point | QueryError], second: str = "") -> Points:
    """Check each point, and find its address. An error may stand for one that could not be read.

    Errors name the fields of all but the first point with the prefix `second`.
    """
    rows: list[bytes] = []
    errors: dict[int, QueryError] = {}
    addresses: dict[int, Resolved] = {}
    for point in points:
        prefix = second if rows else ""
        try:
            if getattr(point, "address", None) is not None and isinstance(point, Point):
                if addresses:
                    _stopping.check()
                found = addresses[len(rows)] = _resolved(engine, point, prefix)
                point = Point(lat=found.lat, lon=found.lon, heading=point.heading)
            rows.append(row_of(point, prefix))
        except QueryError as error:
            errors[len(rows)] = error.with_traceback(None)
            rows.append(_NOWHERE)
    return Points(np.frombuffer(b"".join(rows), POINT), errors, addresses)


def points_in_columns(
    engine: Engine,
    columns: tuple[Ints | int, F64, F64, F64 | None],
    errors: dict[int, QueryError],
    by_address: Mapping[int, Point],
) -> Points:
    """Take checked columns of node, lat, lon and heading, and by row the points with an address."""
    node, lat, lon, heading = columns
    found, rows = points_of(engine, by_address.values()), list(by_address)
    if rows:
        lat, lon = lat.copy(), lon.copy()
        lat[rows], lon[rows] = found.rows["lat"], found.rows["lon"]
    if errors := {rows[at]: error for at, error in found.errors.items()} | errors:
        is_bad = np.isin(np.arange(len(lat)), list(errors))
        node, lat = np.where(is_bad, NO_NODE, node), np.where(is_bad, math.nan, lat)
    addresses = {rows[at]: each for at, each in found.addresses.items()}
    return Points(point_rows(node, lat, lon, heading), errors, addresses)


def points_with_texts(texts: Sequence[str | None] | None) -> dict[int, Point]:
    """Turn a table's column of addresses, if it has one, into what `points_in_columns` takes."""
    return {row: Point(address=text) for row, text in enumerate(texts or ()) if text is not None}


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
